# Labels one part of a followed person anew.


cdef int gather(Room* room, const Person* person, const Labels* labels, const Posture* posture, int part
                ) noexcept nogil:
    """Makes candidates of the points in the part's reach that neither other people nor its other parts have.

    With no posture, all are in reach. Returns how many of them are free and new to some unlabelled marker.
    """
    cdef const Model* model = person.model
    cdef Beam* beam = &room.beam
    cdef double lengths[MOST_SEGMENTS]
    cdef bint taken[MOST_POINTS]
    cdef double reach = 0
    cdef int64_t oldest = room.newest_id
    cdef int s, m, p, base = -1, news = 0
    memset(taken, 0, room.point_count * sizeof(bint))
    for s in range(model.segments):
        if among(part, s):
            lengths[s] = 0 if base < 0 else lengths[model.parent[s]] + norm(model.offset[s])
            base = s if base < 0 else base
    for m in range(model.markers):
        beam.histories[m] = person.markers[m].history if posture != NULL and labels.point[m] < 0 else History(-1, -1)
        if among(part, model.segment[m]):
            reach = max(reach, lengths[model.segment[m]] + norm(model.local[m]) + 0.1)
            if labels.point[m] < 0:
                oldest = min(oldest, beam.histories[m].newest)
        elif labels.point[m] >= 0:
            taken[labels.point[m]] = True
    beam.points, beam.candidate_count = room.points, 0
    for p in range(room.point_count):
        if not taken[p] and (room.points[p].owner < 0 or room.points[p].owner == person - room.people):
            if posture == NULL or distance2(room.points[p].x, posture.p[base]) < reach * reach:
                beam.candidates[beam.candidate_count] = p
                beam.candidate_count += 1
                news += room.points[p].owner < 0 and room.points[p].id > oldest
    return news


cdef void restart(Person* person, const Posture* posture, int part) noexcept nogil:
    """Moves a part to where a fit with no past has put it."""
    cdef int s, k
    for s in range(1, person.model.segments):
        if among(part, s):
            for k in range(3):
                person.posture.angles[s][k] = person.prior.angles[s][k] = posture.angles[s][k]
                person.prior.weight[s][k], person.rates[s][k] = 1 / person.model.sigma[s][k] ** 2, 0
    if among(part, 0):
        memcpy(person.posture.p[0], posture.p[0], sizeof(person.prior.p))
        memcpy(person.posture.q[0], posture.q[0], sizeof(person.prior.q))
        person.prior.p, person.prior.q = person.posture.p[0], person.posture.q[0]
        person.prior.p_weight = person.prior.q_weight = 1
    articulate(person.model, &person.posture, WHOLE)


cdef int part_due(Room* room, Person* person) noexcept nogil:
    """The part whose audit is most overdue, or -1."""
    cdef int k, due = -1
    cdef double late, latest = 0
    for k in range(person.part_count):
        late = room.t_s - person.audited_s[k] - EAGER_AUDIT_S
        if late > latest and not person.against[k]:
            if not gather(room, person, &person.labels, &person.posture, person.parts[k]):
                late -= CALM_AUDIT_S - EAGER_AUDIT_S
        if late > latest:
            due, latest = k, late
    return due


cdef void audit(Room* room, Person* person, int k) noexcept nogil:
    """Labels a part anew. Labels are added at once, but one that is held is first withheld, and only then changed."""
    cdef const Model* model = person.model
    cdef Verdict verdict
    cdef int m, part = person.parts[k]
    cdef bint differs = False, strained = mean_cost(room, model, &person.labels, &person.posture, part) > FOUND_COST
    cdef bint changed = strained
    person.audited_s[k] = room.t_s
    gather(room, person, &person.labels, &person.posture, part)
    propose(&room.beam, &person.shape, &person.labels, part, -1, PART_WIDTH)
    if not decide(
        &room.beam, &person.shape, &person.labels, &person.posture, part, True, strained or person.against[k] > 0,
        &verdict,
    ):
        return
    for m in range(model.markers):
        if among(part, model.segment[m]):
            person.markers[m].contested = False
            if person.labels.point[m] >= 0 and verdict.labels.point[m] != person.labels.point[m]:
                differs, person.markers[m].contested = True, verdict.lead > SURE
    person.against[k] = person.against[k] + verdict.lead if differs and verdict.lead > SURE else 0
    if differs and person.against[k] < OVERTURN:
        return
    person.against[k] = 0
    for m in range(model.markers):
        if verdict.labels.point[m] != person.labels.point[m]:
            changed |= person.labels.point[m] >= 0
            release(room, person, m)
    for m in range(model.markers):
        if person.labels.point[m] < 0 <= verdict.labels.point[m] and verdict.margin[m] > SURE_ANEW:
            give(room, person, m, verdict.labels.point[m], True)
            changed = True
    if changed:
        restart(person, &verdict.posture, part)
        fit(room, person)
