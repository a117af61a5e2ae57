# Finds a person who is not being followed.


cdef double fit_whole(const Room* room, const Person* person, const Labels* labels, Posture* posture, bint warm
                      ) noexcept nogil:
    cdef Targets targets
    cdef int k
    aim(person.model, labels, room.points, &targets)
    for k in range(0 if warm else person.part_count):
        judge(person.model, posture, &targets, person.parts[k], False, STARTS)
    return judge(person.model, posture, &targets, WHOLE, True, 0)


cdef void label_limb(Room* room, const Person* person, const Verdict* whole, int part, Verdict* limb) noexcept nogil:
    gather(room, person, &whole.labels, &whole.posture, part)
    memset(room.beam.histories, -1, sizeof(room.beam.histories))
    propose(&room.beam, &person.shape, &whole.labels, part, -1, PART_WIDTH)
    decide(&room.beam, &person.shape, &whole.labels, &whole.posture, part, False, True, limb)


cdef int holder(const Model* model, const Labels* labels, int point, int part) noexcept nogil:
    """The part's marker that has this point, or -1."""
    cdef int m
    for m in range(model.markers):
        if 0 <= point == labels.point[m] and among(part, model.segment[m]):
            return m
    return -1


cdef void add_limb(const Model* model, const Verdict* limb, int part, Verdict* whole) noexcept nogil:
    cdef int m, s
    for m in range(model.markers):
        if among(part, model.segment[m]):
            whole.labels.point[m], whole.margin[m] = limb.labels.point[m], limb.margin[m]
    for s in range(model.segments):
        if among(part, s):
            memcpy(whole.posture.angles[s], limb.posture.angles[s], 3 * sizeof(double))
    articulate(model, &whole.posture, part)


cdef void grow(Room* room, Person* person, Verdict* whole) noexcept nogil:
    """Adds the limbs to a trunk, and gives up as soon as they are plainly somebody else's.

    All choose from the same points. Where two want one, the limb with the better account keeps it, and the label's
    margin falls by what the other limb loses.
    """
    cdef const Model* model = person.model
    cdef Verdict limbs[MOST_PARTS]
    cdef bint disputed[MOST_MARKERS]
    cdef double loss
    cdef int k, m, n, _, best, added = 0, disputes
    whole.score = -INFINITY
    if mean_cost(room, model, &whole.labels, &whole.posture, WHOLE) > DROP_COST:
        return
    articulate(model, &whole.posture, WHOLE)
    for k in range(1, person.part_count):
        for m in range(model.markers):
            if among(person.parts[k], model.segment[m]):
                whole.labels.point[m] = -1
    for k in range(1, person.part_count):
        label_limb(room, person, whole, person.parts[k], &limbs[k])
    for _ in range(1, person.part_count):
        best = 0
        for k in range(1, person.part_count):
            if not added & person.parts[k] and (best == 0 or limbs[k].score > limbs[best].score):
                best = k
        disputes = 0
        for m in range(model.markers):
            n = holder(model, &limbs[best].labels, whole.labels.point[m], person.parts[best])
            disputed[m], disputes = n >= 0, disputes + (n >= 0)
        if disputes:
            loss = limbs[best].score
            label_limb(room, person, whole, person.parts[best], &limbs[best])
            for m in range(model.markers):
                whole.margin[m] -= disputed[m] * max(0.0, loss - limbs[best].score)
        add_limb(model, &limbs[best], person.parts[best], whole)
        added |= person.parts[best]
        if mean_cost(room, model, &whole.labels, &whole.posture, WHOLE) > DROP_COST:
            return
    whole.score = fit_whole(room, person, &whole.labels, &whole.posture, True)


cdef int spare(const Room* room, const Model* model, const Labels* labels) noexcept nogil:
    """How many of the markers without a point may be among the free points beside the others."""
    cdef int m, p, count = 0
    for p in range(room.point_count):
        if room.points[p].owner < 0 and holder(model, labels, p, WHOLE) < 0:
            for m in range(model.markers):
                if labels.point[m] >= 0:
                    if distance2(room.points[p].x, room.points[labels.point[m]].x) < BESIDE_M ** 2:
                        count += 1
                        break
    return min(count, model.markers - labelled(model, labels, WHOLE))


cdef bint is_convincing(const Room* room, const Person* person, const Verdict* verdict) noexcept nogil:
    """The first tries are held to more, since a later one may begin at a better marker."""
    cdef const Model* model = person.model
    if 2 * person.searches < EAGER_SEARCHES and spare(room, model, &verdict.labels) > SPARE_SHARE * model.markers:
        return False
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
    cdef double strange, second_score = -INFINITY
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
        sure += best.labels.point[m] >= 0 and best.margin[m] > SURE_ANEW
    if sure < WEAK_SHARE * winner.model.markers or not (winner == finder or is_convincing(room, winner, &best)):
        return
    strange = strangeness(room, winner, &best.labels)
    if strange > FOUND_STRANGENESS:
        if not winner.present and winner.searches >= 2 * EAGER_SEARCHES:
            room.alike[0] = room.alike[1] = winner - room.people
        return
    drop(room, finder)
    drop(room, winner)
    for m in range(winner.model.markers):
        if best.labels.point[m] >= 0 and best.margin[m] > SURE_ANEW:
            give(room, winner, m, best.labels.point[m], True)
    begin(room, winner, &best.posture, misfit(room, winner.model, &best.labels, &best.posture), strange)
    fit(room, winner)


cdef void begin(Room* room, Person* person, const Posture* posture, double cost, double strange) noexcept nogil:
    cdef int s
    person.present, person.searches, person.recheck_s = True, 0, FIRST_RECHECK_S
    person.cost, person.strangeness = cost, strange
    for s in range(person.model.segments):
        person.held_s[s] = room.t_s
    restart(person, posture, WHOLE)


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
