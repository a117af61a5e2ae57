"""Labels a part of a person with no past: a beam search over pair distances proposes, and the skeleton decides."""

from libc.math cimport INFINITY, fabs, log, sqrt
from libc.string cimport memcmp, memcpy, memset

from ..geometry.linalg cimport cross, distance2, dot, normalise, subtract
from .skeleton cimport STARTS, WHOLE, among, articulate, judge, locate

cdef enum:
    PARTNERS = 6  # labelled markers that a new one is measured against
    JUDGED = 16  # the most guesses that the skeleton is fitted to
    THOROUGH = 4  # of those, how many get every start

cdef double CHANCE_M = 0.4  # the span of distances that a wrong point would have
cdef double SEEN_GAIN = 2
cdef double WORST_MISS = 5  # sigmas
cdef double MIRROR_COST = 8
cdef double CONTENDING = 12  # a guess this far behind in the beam is not fitted


cdef void measure(Shape* shape, const Model* model, const double* angles, int count) noexcept nogil:
    """Finds each pair's span of distances over `count` sets of joint angles. The first is the rest pose."""
    cdef Posture posture
    cdef double x[MOST_MARKERS][3]
    cdef double d, sigma
    cdef Pair* pair
    cdef int f, a, b, k, size = 3 * model.segments
    shape.model = model
    memset(&posture, 0, sizeof(posture))
    posture.q[0][0] = 1
    for f in range(count):
        memcpy(posture.angles, angles + f * size, size * sizeof(double))
        articulate(model, &posture, WHOLE)
        for a in range(model.markers):
            locate(model, &posture, a, x[a])
            for b in range(a):
                d, pair = sqrt(distance2(x[a], x[b])), &shape.pairs[a][b]
                pair.low, pair.high = (min(pair.low, d), max(pair.high, d)) if f else (d, d)
        if f == 0:
            memcpy(shape.rest, x, sizeof(x))
    for a in range(model.markers):
        for b in range(a):
            pair, sigma = &shape.pairs[a][b], sqrt(model.variance[a] + model.variance[b])
            pair.inverse_sigma = 1 / sigma
            pair.gain = log(CHANCE_M / (pair.high - pair.low + 2.5 * sigma))
            shape.pairs[b][a] = pair[0]
        shape.pairs[a][a].gain = -INFINITY
    for a in range(model.markers):
        for b in range(model.markers):
            k = b
            while k and shape.pairs[a][shape.partners[a][k - 1]].gain < shape.pairs[a][b].gain:
                shape.partners[a][k] = shape.partners[a][k - 1]
                k -= 1
            shape.partners[a][k] = b


cdef void aim(const Model* model, const Labels* labels, const Point* points, Targets* targets) noexcept nogil:
    cdef int m
    for m in range(model.markers):
        targets.at[m] = &points[labels.point[m]].x[0] if labels.point[m] >= 0 else NULL


cdef int nearest_partners(const Shape* shape, const Labels* labels, int m, int* partners) noexcept nogil:
    cdef int k, count = 0
    for k in range(shape.model.markers - 1):
        if labels.point[shape.partners[m][k]] >= 0:
            partners[count] = shape.partners[m][k]
            count += 1
            if count == PARTNERS:
                break
    return count


cdef int best_joined(const Shape* shape, const Labels* placed, int part) noexcept nogil:
    """The part's next marker: the one that those placed so far pin down best. -1 if there is none left."""
    cdef int partners[PARTNERS]
    cdef int m, k, best = -1
    cdef double gain, most = -INFINITY
    for m in range(shape.model.markers):
        if placed.point[m] < 0 and among(part, shape.model.segment[m]):
            gain = 0
            for k in range(min(3, nearest_partners(shape, placed, m, partners))):
                gain += shape.pairs[m][partners[k]].gain
            if gain > most:
                best, most = m, gain
    return best


cdef double plane(const double* a, const double* b, const double* c, double* normal) noexcept nogil:
    """Returns the triangle's least height, about."""
    cdef double u[3]
    cdef double v[3]
    subtract(b, a, u)
    subtract(c, a, v)
    cross(u, v, normal)
    return normalise(normal) / sqrt(max(dot(u, u), dot(v, v), distance2(b, c), 1e-12))


cdef bint handed(const Beam* beam, const Shape* shape, const Labels* labels, int m, const int* by, double* normal
                 ) noexcept nogil:
    """Whether marker m keeps to one side of the plane of three partners. If so `normal` points to that side."""
    cdef double arm[3]
    cdef double height, base, play = INFINITY
    cdef int k
    for k in range(3):
        play = min(play, shape.pairs[m][by[k]].gain, shape.pairs[by[k]][by[(k + 1) % 3]].gain)
    if play < 1.5:  # the four are not rigid enough
        return False
    base = plane(shape.rest[by[0]], shape.rest[by[1]], shape.rest[by[2]], normal)
    subtract(shape.rest[m], shape.rest[by[0]], arm)
    height = dot(arm, normal)
    if min(base, fabs(height)) * shape.pairs[m][by[0]].inverse_sigma < 3:
        return False
    plane(
        beam.points[labels.point[by[0]]].x, beam.points[labels.point[by[1 if height > 0 else 2]]].x,
        beam.points[labels.point[by[2 if height > 0 else 1]]].x, normal,
    )
    return True


cdef void sink(Branch* heap, int count, Branch branch) noexcept nogil:
    """Puts `branch` in place of the top of a heap that has its lowest score on top."""
    cdef int k = 0, child = 1
    while child < count:
        child += child + 1 < count and heap[child + 1].score < heap[child].score
        if heap[child].score >= branch.score:
            break
        heap[k] = heap[child]
        k, child = child, 2 * child + 1
    heap[k] = branch


cdef int keep(Branch* heap, int count, int width, Branch branch) noexcept nogil:
    cdef int k = count
    if count == width:
        if branch.score > heap[0].score:
            sink(heap, count, branch)
        return count
    while k and heap[(k - 1) // 2].score > branch.score:
        heap[k] = heap[(k - 1) // 2]
        k = (k - 1) // 2
    heap[k] = branch
    return count + 1


cdef int branch_out(Beam* beam, const Shape* shape, int g, const int* order, int depth, int count, int width
                    ) noexcept nogil:
    """Offers the heap every way to give marker order[depth] a point in guess g. Returns the heap's new size."""
    cdef const Guess* guess = &beam.found[g]
    cdef int partners[PARTNERS]
    cdef const double* anchors[PARTNERS]
    cdef double normal[3]
    cdef double arm[3]
    cdef const Pair* pair
    cdef const Point* point
    cdef int c, k, m = order[depth], known = nearest_partners(shape, &guess.labels, m, partners)
    cdef bint sided = known >= 3 and handed(beam, shape, &guess.labels, m, partners, normal)
    cdef double score, d, z, most = guess.score + SEEN_GAIN, least
    count = keep(beam.heap, count, width, Branch(guess.score, g, -1))
    for k in range(known):
        anchors[k] = beam.points[guess.labels.point[partners[k]]].x
        most += max(shape.pairs[m][partners[k]].gain, 0)
    for c in range(beam.candidate_count):
        point = &beam.points[beam.candidates[c]]
        score = most - companion_cost(&beam.histories[m], point)
        least = max(guess.score - 4, beam.heap[0].score if count == width else -INFINITY)
        for k in range(known):
            pair, d = &shape.pairs[m][partners[k]], sqrt(distance2(point.x, anchors[k]))
            z = max(pair.low - d, d - pair.high, 0.0) * pair.inverse_sigma
            score -= INFINITY if z > WORST_MISS else 0.5 * z * z if z < 2 else 2 * z - 2
            if score <= least:
                break
        if score <= least:
            continue
        if sided:
            subtract(point.x, anchors[0], arm)
            score -= MIRROR_COST * (dot(arm, normal) < 0)
        for k in range(depth):
            if guess.labels.point[order[k]] == beam.candidates[c]:
                break
        else:
            count = keep(beam.heap, count, width, Branch(score, g, beam.candidates[c]))
    return count


cdef void propose(Beam* beam, const Shape* shape, const Labels* known, int part, int first, int width) noexcept nogil:
    """Fills `beam.found` with ways to label the part from the candidates, given the other parts' labels.

    The search begins at marker `first`, or with -1 at the one that the other parts pin down best.
    """
    cdef int order[MOST_MARKERS]
    cdef Labels placed = known[0]
    cdef Guess* grown
    cdef int m, g, count, depth = 0
    for m in range(shape.model.markers):
        if among(part, shape.model.segment[m]):
            placed.point[m] = -1
    beam.found, beam.count = beam.guesses[0], 1
    beam.found[0] = Guess(0, placed)
    m = first if first >= 0 else best_joined(shape, &placed, part)
    while m >= 0:
        order[depth], placed.point[m], count = m, 0, 0
        for g in range(beam.count):
            if beam.found[g].score > beam.found[0].score - 3 * CONTENDING:
                count = branch_out(beam, shape, g, order, depth, count, width)
        depth += 1
        grown = beam.guesses[depth % 2]
        for g in range(count - 1, -1, -1):
            grown[g] = Guess(beam.heap[0].score, beam.found[beam.heap[0].guess].labels)
            grown[g].labels.point[m] = beam.heap[0].point
            sink(beam.heap, g, beam.heap[g])
        beam.found, beam.count = grown, count
        m = best_joined(shape, &placed, part)


cdef double weigh(
    const Beam* beam, const Model* model, const Labels* labels, Posture* posture, int part, bint warm, int starts
) noexcept nogil:
    cdef Targets targets
    cdef double score
    cdef int m
    aim(model, labels, beam.points, &targets)
    score = judge(model, posture, &targets, part, warm, starts)
    for m in range(model.markers):
        if labels.point[m] >= 0 and among(part, model.segment[m]):
            score -= companion_cost(&beam.histories[m], &beam.points[labels.point[m]])
    return score


cdef bint decide(
    Beam* beam, const Shape* shape, const Labels* held, const Posture* posture, int part, bint warm, bint always,
    Verdict* verdict
) noexcept nogil:
    """Fits the skeleton to the labels that are held and to the leading guesses, and gives the best.

    False, with nothing fitted, if the beam itself puts the held labels first, unless `always`.
    """
    cdef const Model* model = shape.model
    cdef const Labels* tried[JUDGED + 1]
    cdef double scores[JUDGED + 1]
    cdef Posture trial
    cdef size_t size = model.markers * sizeof(short)
    cdef int g, m, count = 1
    if not always and memcmp(&beam.found[0].labels, held, size) == 0:
        return False
    tried[0] = held
    for g in range(min(beam.count, JUDGED)):
        if beam.found[g].score > beam.found[0].score - CONTENDING and memcmp(&beam.found[g].labels, held, size):
            tried[count] = &beam.found[g].labels
            count += 1
    for g in range(count):
        if g < THOROUGH:
            trial = posture[0]
            scores[g] = weigh(beam, model, tried[g], &trial, part, warm, STARTS)
        else:
            trial = verdict.posture
            scores[g] = weigh(beam, model, tried[g], &trial, part, not among(part, 0), 1)
        if g == 0 or scores[g] > verdict.score:
            verdict.score, verdict.labels, verdict.posture = scores[g], tried[g][0], trial
    verdict.lead = verdict.score - scores[0]
    for m in range(model.markers):
        verdict.margin[m] = INFINITY
        for g in range(count):
            if tried[g].point[m] != verdict.labels.point[m]:
                verdict.margin[m] = min(verdict.margin[m], verdict.score - scores[g])
    return True
