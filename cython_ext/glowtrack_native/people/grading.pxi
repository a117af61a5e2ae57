# What a step leaves behind: rates, the markers' paths, and each segment's status.


cdef void motion_of(const Person* person, const Posture* posture, double (*velocity)[3], double (*rate)[3]
                    ) noexcept nogil:
    """Each segment's velocity and angular rate, in world axes."""
    cdef double arm[3]
    cdef int s, k, up
    memcpy(velocity[0], person.velocity, sizeof(arm))
    memcpy(rate[0], person.rates[0], sizeof(arm))
    for s in range(1, person.model.segments):
        up = person.model.parent[s]
        subtract(posture.p[s], posture.p[up], arm)
        cross(rate[up], arm, velocity[s])
        add_scaled(velocity[s], 1, velocity[up])
        memcpy(rate[s], rate[up], sizeof(arm))
        for k in range(3):
            add_scaled(rate[s], person.rates[s][k], posture.axes[s][k])


cdef void learn_rates(Person* person, double dt) noexcept nogil:
    """A correction counts as motion only as far as the angle was known before it."""
    cdef double turn[3]
    cdef double kept = exp(-dt / COASTING_S), gain
    cdef int s, k
    quat_between(person.posture.q[0], person.prior.q, turn)
    for k in range(3):
        gain = 0.6 * ROOT_NOISE * person.prior.p_weight
        person.velocity[k] = kept * person.velocity[k] + gain * (person.posture.p[0][k] - person.prior.p[k])
        person.rates[0][k] = kept * person.rates[0][k] + 0.6 * JOINT_NOISE * person.prior.q_weight * turn[k]
        for s in range(1, person.model.segments):
            if person.model.sigma[s][k] > 0.15:
                gain = 0.6 * min(JOINT_NOISE * person.prior.weight[s][k], 1 / dt)
                person.rates[s][k] *= kept
                person.rates[s][k] += gain * (person.posture.angles[s][k] - person.prior.angles[s][k])


cdef void remember_markers(Room* room, Person* person) noexcept nogil:
    cdef double velocity[MOST_SEGMENTS][3]
    cdef double rate[MOST_SEGMENTS][3]
    cdef double arm[3]
    cdef double change
    cdef const double* x
    cdef Marker* marker
    cdef int m, s, k
    motion_of(person, &person.posture, velocity, rate)
    for m in range(person.model.markers):
        if person.labels.point[m] < 0:
            continue
        marker, x, s = &person.markers[m], room.points[person.labels.point[m]].x, person.model.segment[m]
        marker.moving = marker.since_s < room.t_s
        if marker.moving:
            add_scaled(marker.x, room.dt, marker.velocity)
            change = distance2(x, marker.x) / 3 / (0.5 * room.dt ** 2) ** 2
            marker.acceleration2 += (0.7 if change > marker.acceleration2 else 0.2) * (change - marker.acceleration2)
            for k in range(3):
                marker.velocity[k] += (x[k] - marker.x[k]) / room.dt
        else:
            marker.acceleration2 = min(VIOLENT, 0.5 * WIDEST_GATE_M / room.dt ** 2) ** 2
            subtract(x, person.posture.p[s], arm)
            cross(rate[s], arm, marker.velocity)
            add_scaled(marker.velocity, 1, velocity[s])
        memcpy(marker.x, x, sizeof(arm))
        marker.history.own = room.points[person.labels.point[m]].id
        marker.history.newest = room.newest_id if room.t_s - marker.since_s > FRESH_S else -1


cdef void grade(const Room* room, Person* person) noexcept nogil:
    """A segment is tracked if it has a labelled marker, and its origin, axes and markers are well known.

    One with no markers in the set is tracked between two tracked ones. One with a single marker is not asked for its
    twist, which nothing can show.
    """
    cdef const Model* model = person.model
    cdef double x[3]
    cdef double S[9]
    cdef double turn
    cdef int own[MOST_SEGMENTS]
    cdef int m, s, carried = 0  # the segments with a tracked child
    for s in range(model.segments):
        point_covariance(&person.posture, &person.spread, s, person.posture.p[s], S)
        person.status[s] = TRACKED if S[0] + S[4] + S[8] < TRACKED_SIGMA_M ** 2 else PREDICTED
        person.rays[s] = own[s] = 0
        person.scores[s] = 0
    for m in range(model.markers):
        s = model.segment[m]
        own[s] += 1
        if person.labels.point[m] >= 0 and not person.markers[m].contested:
            person.rays[s] += 1
            person.scores[s] -= 1.5 * log(2 * M_PI * model.variance[m]) + log(STRAYS)
            person.scores[s] -= miss_cost(miss(model, &person.posture, m, room.points[person.labels.point[m]].x))
            continue
        locate(model, &person.posture, m, x)
        point_covariance(&person.posture, &person.spread, s, x, S)
        if S[0] + S[4] + S[8] > TRACKED_SIGMA_M ** 2:
            person.status[s] = PREDICTED
    for s in range(model.segments - 1, -1, -1):
        turn = person.spread.twist[s][21] + person.spread.twist[s][28] + person.spread.twist[s][35]
        turn -= person.spread.angles[s][model.long_axis[s]] if s and own[s] < 2 else 0
        if turn > (TRACKED_SIGMA_RAD if person.rays[s] < own[s] else ALL_SEEN_SIGMA_RAD) ** 2:
            person.status[s] = PREDICTED
        if person.rays[s] == 0 and (own[s] or not among(carried, s)):
            person.status[s] = PREDICTED
        if s and person.status[s] == TRACKED:
            carried |= 1 << model.parent[s]


cdef void hold(const Room* room, Person* person) noexcept nogil:
    """A segment is held by a labelled marker on it or beyond it, and a stub by its parent too."""
    cdef const Model* model = person.model
    cdef int s, held = 0
    for s in range(model.segments - 1, -1, -1):
        if person.rays[s] or among(held, s):
            held |= 1 << s | (1 << model.parent[s] if s else 0)
    for s in range(model.segments):
        if among(held, s) or s and among(person.stubs, s) and among(held, model.parent[s]):
            person.held_s[s] = room.t_s


cdef void conclude(Room* room, Person* person) noexcept nogil:
    cdef const Model* model = person.model
    cdef int m, count = labelled(model, &person.labels, WHOLE)
    cdef double cost = misfit(room, model, &person.labels, &person.posture)
    cdef double share = min(1.0, room.dt / PATIENCE_S)
    person.cost += (cost - person.cost) * share
    person.strangeness += (strangeness(room, person, &person.labels) - person.strangeness) * share
    if person.cost < EASY_COST and not is_sought(person):
        person.searches, person.recheck_s = 0, FIRST_RECHECK_S
    if count >= max(4, model.markers // 6):
        person.confirmed_s = room.t_s
    else:  # so few fit anything
        for m in range(model.markers):
            release(room, person, m)
    if (
        person.cost > DROP_COST or person.strangeness > DROP_STRANGENESS or not isfinite(cost)
        or room.t_s - person.confirmed_s > room.predicted_limit_s
    ):
        drop(room, person)
        person.searches = 0
        return
    learn_rates(person, room.dt)
    remember_markers(room, person)
    grade(room, person)
    hold(room, person)
