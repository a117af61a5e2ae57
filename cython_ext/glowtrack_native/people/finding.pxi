# Finds a person who is not being followed.


cdef double fit_whole(const Room* room, const Person* person, const Labels* labels, Posture* posture, bint warm
                      ) noexcept nogil:
    cdef Targets targets
    cdef int k
    aim(person.model, labels, room.points, &targets)
    for k in range(0 if warm else person.part_count):
        judge(person.model, posture, &targets, person.parts[k], False, STARTS)
    return judge(person.model, posture, &targets, WHOLE, True, 0)


cdef void grow(Room* room, Person* person, Verdict* whole) noexcept nogil:
    """Adds the limbs to a trunk, and gives up as soon as they are plainly somebody else's."""
    cdef const Model* model = person.model
    cdef Verdict limb
    cdef int k, m
    for k in range(1, person.part_count):
        if mean_cost(room, model, &whole.labels, &whole.posture, WHOLE) > DROP_COST:
            whole.score = -INFINITY
            return
        gather(room, person, &whole.labels, &whole.posture, person.parts[k])
        memset(room.beam.histories, -1, sizeof(room.beam.histories))
        propose(&room.beam, &person.shape, &whole.labels, person.parts[k], -1, PART_WIDTH)
        articulate(model, &whole.posture, WHOLE)
        decide(&room.beam, &person.shape, &whole.labels, &whole.posture, person.parts[k], False, True, &limb)
        whole.labels, whole.posture = limb.labels, limb.posture
        for m in range(model.markers):
            if among(person.parts[k], model.segment[m]):
                whole.margin[m] = limb.margin[m]
    whole.score = fit_whole(room, person, &whole.labels, &whole.posture, True)


cdef bint is_convincing(const Room* room, const Person* person, const Verdict* verdict) noexcept nogil:
    cdef const Model* model = person.model
    return labelled(model, &verdict.labels, WHOLE) >= FOUND_SHARE * model.markers and (
        misfit(room, model, &verdict.labels, &verdict.posture)
        < EASY_COST + (FOUND_COST - EASY_COST) * min(1.0, 2.0 * person.searches / EAGER_SEARCHES)
    )


cdef bint search(Room* room, Person* person, Verdict* best) noexcept nogil:
    """Looks for the whole person among the free points. Each try begins at another marker, since any may be hidden."""
    cdef const Model* model = person.model
    cdef Verdict trunks[TRUNKS]
    cdef Verdict* trunk
    cdef Labels nothing
    cdef Posture blank
    cdef int t, m, g, kept, shared, count = 0, first = -1, part = person.parts[0], size = 0, leader = 0
    memset(&nothing, -1, sizeof(nothing))
    memset(&blank, 0, sizeof(blank))
    gather(room, person, &nothing, NULL, part)
    if room.beam.candidate_count < FOUND_SHARE * model.markers:
        return False
    for m in range(model.markers):
        size += among(part, model.segment[m])
    t = person.searches * (7 if size % 7 else 5) % max(size, 1)
    for m in range(model.markers):
        if among(part, model.segment[m]):
            first, t = m if t == 0 else first, t - 1
    propose(&room.beam, &person.shape, &nothing, part, first, WIDEST)
    while count < TRUNKS and room.beam.count:
        trunk = &trunks[count]
        decide(&room.beam, &person.shape, &nothing, &blank, part, False, True, trunk)
        if trunk.score <= 0 or trunk.score < trunks[0].score - 4 * SURE or labelled(model, &trunk.labels, part) < 3:
            break
        count, kept = count + 1, 0
        for g in range(room.beam.count):  # the next trunk must be another one, and not this with a marker changed
            shared = 0
            for m in range(model.markers):
                shared += 0 <= trunk.labels.point[m] == room.beam.found[g].labels.point[m]
            if 2 * shared <= size:
                room.beam.found[kept] = room.beam.found[g]
                kept += 1
        room.beam.count = kept
    for t in range(count):
        grow(room, person, &trunks[t])
        leader = t if trunks[t].score > trunks[leader].score else leader
    if not count or trunks[leader].score == -INFINITY:
        return False
    best[0] = trunks[leader]
    for t in range(count):
        for m in range(model.markers):
            if trunks[t].labels.point[m] != best.labels.point[m]:
                best.margin[m] = min(best.margin[m], best.score - trunks[t].score)
    return is_convincing(room, person, best)


cdef inline bint is_sought(const Person* person) noexcept nogil:
    return not person.present or labelled(person.model, &person.labels, WHOLE) < WEAK_SHARE * person.model.markers


cdef void borrow(const Room* room, const Person* finder, const Verdict* found, const Person* other, Verdict* out
                 ) noexcept nogil:
    """What another person makes of the same points under the same labels."""
    cdef int m, n
    memset(out, 0, sizeof(Verdict))
    memset(&out.labels, -1, sizeof(Labels))
    for m in range(other.model.markers):
        for n in range(finder.model.markers):
            if other.markers[m].code == finder.markers[n].code:
                out.labels.point[m], out.margin[m] = found.labels.point[n], found.margin[n]
    out.score = -INFINITY
    if labelled(other.model, &out.labels, other.parts[0]) >= 3:
        out.score = fit_whole(room, other, &out.labels, &out.posture, False)


cdef void find(Room* room, Person* finder) noexcept nogil:
    """Searches for one person, and gives what is found to whoever of the missing people fits it clearly best."""
    cdef Verdict found, rival, best
    cdef Person* winner = finder
    cdef Person* second = NULL
    cdef double second_score = -INFINITY
    cdef int i, m, sure = 0
    cdef bint held = not is_sought(finder)
    finder.searched_s, finder.recheck_s = room.t_s, min(1.5 * finder.recheck_s, LAST_RECHECK_S)
    finder.searches += 1
    if not search(room, finder, &found):
        return
    if held:
        rival.posture = finder.posture
        if found.score < fit_whole(room, finder, &finder.labels, &rival.posture, True) + OVERTURN:
            return
    best = found
    for i in range(room.count):
        if &room.people[i] != finder and is_sought(&room.people[i]):
            borrow(room, finder, &found, &room.people[i], &rival)
            if rival.score > best.score:
                second, second_score, winner, best = winner, best.score, &room.people[i], rival
            elif rival.score > second_score:
                second, second_score = &room.people[i], rival.score
    if best.score - second_score < NAME_MARGIN:
        room.alike[0], room.alike[1] = winner - room.people, second - room.people
        return
    for m in range(winner.model.markers):
        sure += best.labels.point[m] >= 0 and best.margin[m] > SURE
    if sure < WEAK_SHARE * winner.model.markers or not (winner == finder or is_convincing(room, winner, &best)):
        return
    drop(room, finder)
    drop(room, winner)
    for m in range(winner.model.markers):
        if best.labels.point[m] >= 0 and best.margin[m] > SURE:
            give(room, winner, m, best.labels.point[m], True)
    winner.present, winner.searches, winner.recheck_s = True, 0, FIRST_RECHECK_S
    winner.cost = misfit(room, winner.model, &best.labels, &best.posture)
    restart(winner, &best.posture, WHOLE)
    fit(room, winner)


cdef void drop(Room* room, Person* person) noexcept nogil:
    cdef int m
    for m in range(person.model.markers):
        release(room, person, m)
        person.markers[m].history.newest = -1
    person.present = False
    memset(person.against, 0, sizeof(person.against))
    memset(person.rates, 0, sizeof(person.rates))
    memset(person.velocity, 0, sizeof(person.velocity))


cdef Person* person_due(Room* room) noexcept nogil:
    cdef Person* due = NULL
    cdef Person* person
    cdef double late, latest = 0
    cdef int i
    for i in range(room.count):
        person = &room.people[i]
        late = room.t_s - person.searched_s
        if is_sought(person):
            late -= EAGER_SEARCH_S if person.searches < EAGER_SEARCHES else CALM_SEARCH_S
        else:
            late -= person.recheck_s if person.cost > EASY_COST else INFINITY
        if late > latest:
            due, latest = person, late
    return due
