# Carries people and their labels from one set of points to the next.


cdef void advance(const Person* person, Posture* posture, double dt) noexcept nogil:
    cdef double turn[3]
    cdef int s, k
    dt = COASTING_S * (1 - exp(-dt / COASTING_S))
    add_scaled(posture.p[0], dt, person.velocity)
    for k in range(3):
        turn[k] = dt * person.rates[0][k]
    quat_turn(posture.q[0], turn)
    for s in range(1, person.model.segments):
        add_scaled(posture.angles[s], dt, person.rates[s])


cdef void predict(Person* person, double dt) noexcept nogil:
    """Each angle diffuses within its usual spread (Ornstein-Uhlenbeck), so a hinge's stiff angles have no memory."""
    cdef const Model* model = person.model
    cdef const double* C = person.spread.twist[0]
    cdef double usual, kept, angle
    cdef int s, k
    advance(person, &person.posture, dt)
    for s in range(1, model.segments):
        for k in range(3):
            usual = model.sigma[s][k] ** 2
            kept = usual / (usual + JOINT_NOISE * dt + (person.rates[s][k] * dt) ** 2)
            angle = model.usual[s][k] + sqrt(kept) * (person.posture.angles[s][k] - model.usual[s][k])
            person.posture.angles[s][k] = person.prior.angles[s][k] = angle
            person.prior.weight[s][k] = 1 / (kept * person.spread.angles[s][k] + (1 - kept) * usual)
    memcpy(person.prior.p, person.posture.p[0], sizeof(person.prior.p))
    memcpy(person.prior.q, person.posture.q[0], sizeof(person.prior.q))
    person.prior.p_weight = 1 / ((C[0] + C[7] + C[14]) / 3 + ROOT_NOISE * dt)
    person.prior.q_weight = 1 / ((C[21] + C[28] + C[35]) / 3 + JOINT_NOISE * dt)
    articulate(model, &person.posture, WHOLE)


cdef inline void link(Room* room, Person* person, int m, int point, double gain) noexcept nogil:
    if gain > -2 and room.link_count < MOST_LINKS:
        room.links[room.link_count] = Link((person - room.people) * MOST_MARKERS + m, point, exp(gain), 0, 1)
        room.link_count += 1


cdef int settle(Room* room, bint anew) noexcept nogil:
    """Takes the links that are sure, by belief propagation over the matchings (Williams and Lau). Returns how many."""
    cdef double point_sums[MOST_POINTS]
    cdef double* slot_sums = room.slot_sums
    cdef double share, least = exp(SURE)
    cdef Link* each
    cdef int i, _, taken = 0
    for _ in range(3):
        for i in range(room.link_count):
            slot_sums[room.links[i].slot] = point_sums[room.links[i].point] = 0
        for i in range(room.link_count):
            slot_sums[room.links[i].slot] += room.links[i].odds * room.links[i].to_marker
        for i in range(room.link_count):
            each = &room.links[i]
            share = each.odds * each.to_marker
            each.to_point = each.odds / (1 + max(slot_sums[each.slot] - share, 0.0))
            point_sums[each.point] += each.to_point
        for i in range(room.link_count):
            each = &room.links[i]
            each.to_marker = 1 / (1 + max(point_sums[each.point] - each.to_point, 0.0))
    for i in range(room.link_count):
        each = &room.links[i]
        if each.to_point * each.to_marker > least and room.points[each.point].owner < 0:
            if room.people[each.slot // MOST_MARKERS].labels.point[each.slot % MOST_MARKERS] < 0:
                give(room, &room.people[each.slot // MOST_MARKERS], each.slot % MOST_MARKERS, each.point, anew)
                taken += 1
    room.link_count = 0
    return taken


cdef void link_paths(Room* room, Person* person) noexcept nogil:
    """Links each marker of the last set to the points near the end of its own path."""
    cdef double x[3]
    cdef double own, variance, d2, dt = room.dt
    cdef Marker* marker
    cdef int m, p
    for m in range(person.model.markers):
        if person.labels.point[m] < 0:
            continue
        person.labels.point[m], marker = -1, &person.markers[m]
        own = JITTER_M ** 2 + (0.5 * dt * dt) ** 2 * (GENTLE ** 2 + marker.acceleration2)
        own += 0 if marker.moving else dt * dt  # its segment's velocity may be 1 m/s off
        if own > WIDEST_GATE_M ** 2:
            continue
        x = marker.x
        add_scaled(x, dt, marker.velocity)
        for p in range(room.point_count):
            d2, variance = distance2(x, room.points[p].x), own + room.points[p].variance
            if room.points[p].id == marker.history.own and d2 > 9 * variance:
                variance += GLITCH_M ** 2
            if d2 < WORST_MISS * variance:
                link(room, person, m, p, -1.5 * log(2 * M_PI * variance) - log(STRAYS) - miss_cost(d2 / variance))


cdef void link_missing(Room* room, Person* person) noexcept nogil:
    """Links each marker that has no point to the free points where the skeleton has it."""
    cdef const Model* model = person.model
    cdef double x[3]
    cdef double error[3]
    cdef double scaled[3]
    cdef double S[9]
    cdef double inverse[9]
    cdef double peak, chi2, cost
    cdef int m, p, k
    for m in range(model.markers):
        if person.labels.point[m] >= 0:
            continue
        locate(model, &person.posture, m, x)
        point_covariance(&person.posture, &person.spread, model.segment[m], x, S)
        if S[0] + S[4] + S[8] > 3 * WIDEST_GATE_M ** 2:
            continue
        for k in range(3):
            S[4 * k] += model.variance[m]
        if not invert3(S, inverse):
            continue
        cross(S + 3, S + 6, scaled)
        peak = -0.5 * log((2 * M_PI) ** 3 * dot(S, scaled)) - log(STRAYS)
        for p in range(room.point_count):
            if room.points[p].owner < 0:
                subtract(room.points[p].x, x, error)
                rotate(inverse, error, scaled)
                chi2 = dot(error, scaled)
                if chi2 < WORST_MISS:
                    cost = miss_cost(chi2) + companion_cost(&person.markers[m].history, &room.points[p])
                    link(room, person, m, p, peak - cost)


cdef void fit(Room* room, Person* person) noexcept nogil:
    """Fits the skeleton to its labelled points, and takes the label from any that it cannot reach."""
    cdef const Model* model = person.model
    cdef Targets targets
    cdef double occam
    cdef int i, m
    person.gained = False
    aim(model, &person.labels, room.points, &targets)
    for i in range(5):
        if improve(model, &person.posture, &person.prior, &targets, WHOLE, i > 0, NULL, &occam) < 0.08:
            break
    improve(model, &person.posture, &person.prior, &targets, WHOLE, True, &person.spread, &occam)
    for m in range(model.markers):
        if targets.at[m] != NULL and miss(model, &person.posture, m, targets.at[m]) > WORST_MISS:
            release(room, person, m)


cdef double mean_cost(const Room* room, const Model* model, const Labels* labels, const Posture* posture, int part
                      ) noexcept nogil:
    cdef double total = 0
    cdef int m
    for m in range(model.markers):
        if labels.point[m] >= 0 and among(part, model.segment[m]):
            total += miss_cost(miss(model, posture, m, room.points[labels.point[m]].x))
    return total / max(1, labelled(model, labels, part))


cdef double strangeness(const Room* room, const Person* person, const Labels* labels) noexcept nogil:
    """The share of the distances within segments that are not this person's.

    No pose changes them, so they tell a lookalike from a person in a pose that the skeleton fits badly.
    """
    cdef const Model* model = person.model
    cdef const Pair* pair
    cdef const Point* one
    cdef const Point* other
    cdef double error
    cdef int m, n, strange = 0, count = 4  # a few pairs prove nothing
    for m in range(model.markers):
        for n in range(m - person.markers[m].number, m):
            if labels.point[m] >= 0 and labels.point[n] >= 0:
                pair = &person.shape.pairs[m][n]
                one, other = &room.points[labels.point[m]], &room.points[labels.point[n]]
                error = sqrt(distance2(one.x, other.x)) - pair.low
                strange += error * error > (OWN_MISS / pair.inverse_sigma) ** 2 + (one.variance + other.variance) / 3
                count += 1
    return strange / <double>count


cdef double misfit(const Room* room, const Model* model, const Labels* labels, const Posture* posture) noexcept nogil:
    """The mean cost of the markers' misses. Leaving a marker unlabelled beside a spare point does not hide its miss."""
    cdef bint taken[MOST_POINTS]
    cdef double x[3]
    cdef double nearest, total
    cdef int m, p, count = labelled(model, labels, WHOLE)
    total = count * mean_cost(room, model, labels, posture, WHOLE)
    for p in range(room.point_count):
        taken[p] = room.points[p].owner >= 0
    for m in range(model.markers):
        if labels.point[m] >= 0:
            taken[labels.point[m]] = True
    for m in range(model.markers):
        if labels.point[m] < 0:
            locate(model, posture, m, x)
            nearest = INFINITY
            for p in range(room.point_count):
                nearest = nearest if taken[p] else min(nearest, distance2(x, room.points[p].x))
            if nearest < UNEXPLAINED_M ** 2:
                total, count = total + min(miss_cost(nearest / model.variance[m]), UNEXPLAINED_COST), count + 1
    return total / max(1, count)
