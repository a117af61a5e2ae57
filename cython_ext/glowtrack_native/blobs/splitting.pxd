"""Parts a group into the round spots that touch in it.

Its outline is traced at half its height, to a fraction of a pixel, which also works on saturated spots. The pixels
deepest inside propose circles, and those are fitted to the outline. Where glare has filled the middle of a cluster,
the outline's lobes propose them. The group is split only if every circle fits, they are of about one size, and the
outline narrows between neighbours. A smear has no such waist, and neither a glare nor the pieces of a broken spot are
round. The frame's edge and a mask just leave a part of the outline out.
"""

from libc.math cimport INFINITY, fabs, sqrt, sqrtf
from libc.stdint cimport int64_t
from libc.string cimport memset

from .centres cimport Blob, Contour, Scene, Shape, borders_blindness, is_blind, rim_level, window_of
from .groups cimport Group
from .simd cimport Box, pixel
from .uncertainty cimport Light, widen


cdef enum:
    MAX_PARTS = 6
    MAX_POINTS = 384
    MAX_TRIES = 32

cdef enum Verdict:
    WHOLE
    NARROWS  # a little
    MERGED  # it has a waist, but no circles fit
    CLUSTERED  # three circles or more fit, but it narrows too little
    PARTED

cdef struct Circle:
    double x, y, radius, misfit

cdef struct Parting:  # positions count from the corner of the group's box
    double level
    bint cut  # a part of the outline is missing
    int points, samples, stride, count
    float x[MAX_POINTS]  # the outline
    float y[MAX_POINTS]
    float sample_x[MAX_POINTS]  # pixels inside it, `stride` apart
    float sample_y[MAX_POINTS]
    float depth2[MAX_POINTS]  # their squared distances from the outline
    float promise[MAX_POINTS]  # the same, or 0 for one that can be no centre
    Circle circles[MAX_PARTS]
    int64_t budget  # distances that may yet be worked out in this frame


cdef inline bint has_gaps(const Group* group, const Shape* shape) noexcept nogil:
    return (1 - shape.fill - 0.015) * group.area > 1.2


cdef inline bint may_touch(const Group* group, const Shape* shape) noexcept nogil:
    """Spots in a row are long, and those in a cluster leave gaps."""
    return group.area >= 12 and (shape.elongation > 1.4 or has_gaps(group, shape))


cdef inline bint trace(const Scene* scene, const Group* group, Parting* p) noexcept nogil:
    """False if the outline is too ragged to hold. Of a large one it takes a share of the points."""
    cdef const Box* box = &group.box
    cdef int every = 1 + (box.x1 - box.x0 + box.y1 - box.y0) // 80, i = group.last_run, x, y, k, dx, dy, inner, outer
    cdef double part
    p.points, p.samples, p.stride = 0, 0, 1 + <int>sqrt(group.area / 300.0)
    while i >= 0:
        y = scene.runs[i].y
        for x in range(scene.runs[i].x0, scene.runs[i].x1):
            inner = pixel(&scene.frame, x, y)
            if inner < p.level:
                continue
            if p.samples == MAX_POINTS or p.points > MAX_POINTS - 4:
                return False
            if p.stride == 1 or (x % p.stride == 0 and y % p.stride == 0):
                p.sample_x[p.samples], p.sample_y[p.samples] = x - box.x0, y - box.y0
                p.samples += 1
            for k in range(4):
                dx, dy = (k == 0) - (k == 1), (k == 2) - (k == 3)
                if p.cut and is_blind(scene, x + dx, y + dy):
                    continue
                outer = pixel(&scene.frame, x + dx, y + dy)
                if outer < p.level and (every == 1 or (y if dx else x) % every == 0):
                    part = (inner - p.level) / (inner - outer)
                    p.x[p.points], p.y[p.points] = x - box.x0 + part * dx, y - box.y0 + part * dy
                    p.points += 1
        i = scene.runs[i].previous
    return p.points >= 12


cdef inline bint is_summit(const Parting* p, int i) noexcept nogil:
    cdef float dx, dy, near = 2.5 * p.stride * p.stride
    cdef int j, deeper = 0
    for j in range(p.samples):
        dx, dy = p.sample_x[j] - p.sample_x[i], p.sample_y[j] - p.sample_y[i]
        deeper |= (dx * dx + dy * dy < near) & (p.depth2[j] > p.depth2[i])
    return not deeper


cdef inline bint propose_summits(Parting* p) noexcept nogil:
    """Circles about the deepest pixels, largest first. False if there are too many."""
    cdef int i, j, best, _
    cdef float x, y, dx, dy, depth2, reach2
    for i in range(p.samples):
        p.depth2[i] = INFINITY
    for j in range(p.points):
        x, y = p.x[j], p.y[j]
        for i in range(p.samples):
            dx, dy = p.sample_x[i] - x, p.sample_y[i] - y
            depth2 = dx * dx + dy * dy
            p.depth2[i] = min(p.depth2[i], depth2)
    p.promise, p.count = p.depth2, 0
    p.budget -= (p.points + 4 * MAX_TRIES) * p.samples
    for _ in range(MAX_TRIES):
        best, depth2 = -1, max(0.5, 0.16 * p.circles[0].radius ** 2 if p.count else 0)
        for i in range(p.samples):
            if p.promise[i] > depth2:
                best, depth2 = i, p.promise[i]
        if best < 0:
            break
        p.promise[best] = 0
        if not is_summit(p, best):
            continue
        if p.count == MAX_PARTS:
            return False
        x, y, reach2 = p.sample_x[best], p.sample_y[best], 1.5 * depth2 + 1
        p.circles[p.count] = Circle(x, y, sqrt(depth2), 0)
        p.count += 1
        for i in range(p.samples):
            dx, dy = p.sample_x[i] - x, p.sample_y[i] - y
            p.promise[i] *= dx * dx + dy * dy > reach2
    return True


cdef inline double apart(const Circle* circle, double x, double y) noexcept nogil:
    return sqrt((x - circle.x) * (x - circle.x) + (y - circle.y) * (y - circle.y))


cdef inline int nearest(const Parting* p, double x, double y, int skipped, double* gap) noexcept nogil:
    """The circle that a point is least far outside, and by how much."""
    cdef int k, best = 0
    cdef double outside
    gap[0] = INFINITY
    for k in range(p.count):
        if k != skipped:
            outside = apart(&p.circles[k], x, y) - p.circles[k].radius
            if outside < gap[0]:
                best, gap[0] = k, outside
    return best


cdef inline bint propose_lobes(Parting* p) noexcept nogil:
    """Circles just inside the outline's farthest points, until all of it is near one. False if there are too many."""
    cdef float far2[MAX_POINTS]  # from the middle, or 0 for a point that needs no more circles
    cdef float x = 0, y = 0, dx, dy, depth, fit, best_fit
    cdef double gap
    cdef Circle circle
    cdef int i, j, best, tip, _
    for j in range(p.points):
        x, y = x + p.x[j], y + p.y[j]
    x, y, p.count = x / p.points, y / p.points, 0
    for j in range(p.points):
        far2[j] = (p.x[j] - x) * (p.x[j] - x) + (p.y[j] - y) * (p.y[j] - y)
    for _ in range(MAX_TRIES):
        tip, best, best_fit = 0, 0, -INFINITY
        for j in range(p.points):
            tip = j if far2[j] > far2[tip] else tip
        if not far2[tip]:
            break
        for i in range(p.samples):  # the deepest whose circle about reaches the tip
            dx, dy = p.sample_x[i] - p.x[tip], p.sample_y[i] - p.y[tip]
            depth = sqrtf(p.depth2[i])
            fit = depth - 4 * max(sqrtf(dx * dx + dy * dy) - depth - 0.8 * p.stride, 0.0)
            if fit > best_fit:
                best, best_fit = i, fit
        p.budget -= 16 * (p.samples + p.points)
        circle = Circle(p.sample_x[best], p.sample_y[best], 0, 0)
        circle.radius = (sqrt(p.depth2[best]) + apart(&circle, p.x[tip], p.y[tip])) / 2
        far2[tip] = 0
        for j in range(p.points):
            far2[j] *= apart(&circle, p.x[j], p.y[j]) > 1.2 * circle.radius + p.stride
        nearest(p, circle.x, circle.y, -1, &gap)
        if gap > 0:
            if p.count == MAX_PARTS:
                return False
            p.circles[p.count] = circle
            p.count += 1
    return True


cdef inline double neck(
    const Scene* scene, const Group* group, const Parting* p, const Circle* a, const Circle* b
) noexcept nogil:
    """The outline's half width between two circles, over the lesser radius."""
    cdef double least = INFINITY
    cdef double share = 0.5 + 0.5 * (a.radius - b.radius) / max(apart(b, a.x, a.y), a.radius + b.radius)
    cdef double x = a.x + share * (b.x - a.x), y = a.y + share * (b.y - a.y)
    cdef int j
    cdef int column = <int>(group.box.x0 + x + 0.5), row = <int>(group.box.y0 + y + 0.5)
    if not is_blind(scene, column, row) and pixel(&scene.frame, column, row) < p.level:
        return 0
    for j in range(p.points):
        least = min(least, (p.x[j] - x) * (p.x[j] - x) + (p.y[j] - y) * (p.y[j] - y))
    return sqrt(least) / min(a.radius, b.radius)


cdef inline double waist(const Scene* scene, const Group* group, const Parting* p, int k) noexcept nogil:
    """A circle's narrowest neck to those about as near as its nearest. A neck within a cluster may be full of glare."""
    cdef const Circle* circle = &p.circles[k]
    cdef double gap, least = INFINITY
    cdef int j
    nearest(p, circle.x, circle.y, k, &gap)
    for j in range(p.count):
        if j != k and apart(&p.circles[j], circle.x, circle.y) - p.circles[j].radius < gap + 0.5 * circle.radius:
            least = min(least, neck(scene, group, p, circle, &p.circles[j]))
    return least


cdef inline bint stands_apart(const Parting* p, int k) noexcept nogil:
    """The pieces of a spot behind a wire fit nearly the same circle, and have a dark neck."""
    cdef double gap
    cdef const Circle* other = &p.circles[nearest(p, p.circles[k].x, p.circles[k].y, k, &gap)]
    return gap + other.radius > 0.58 * (p.circles[k].radius + other.radius)


cdef inline bint refit(const Group* group, Parting* p) noexcept nogil:
    """Fits each circle to its own points, except those that another's light reaches. False if one fails."""
    cdef Contour sums[MAX_PARTS]
    cdef Contour* c
    cdef Circle* circle
    cdef double gap, x, y, z, xx, xy, yy, xz, yz, determinant, a, b, radius2
    cdef int j, k, other
    memset(sums, 0, sizeof(sums))
    for j in range(p.points):
        k = nearest(p, p.x[j], p.y[j], -1, &gap)
        other = nearest(p, p.x[j], p.y[j], k, &gap)
        if gap > 0.7 + 0.15 * p.circles[other].radius:
            x, y, c = p.x[j] - p.circles[k].x, p.y[j] - p.circles[k].y, &sums[k]
            z = x * x + y * y
            c[0] = Contour(
                c.n + 1, c.x + x, c.y + y, c.z + z, c.xx + x * x, c.xy + x * y, c.yy + y * y, c.xz + x * z,
                c.yz + y * z, c.zz + z * z,
            )
    p.budget -= 16 * p.points * p.count
    for k in range(p.count):
        c, circle = &sums[k], &p.circles[k]
        if c.n < 5:
            return False
        x, y, z = c.x / c.n, c.y / c.n, c.z / c.n
        xx, xy, yy, xz, yz = c.xx - c.x * x, c.xy - c.x * y, c.yy - c.y * y, c.xz - c.x * z, c.yz - c.y * z
        determinant = xx * yy - xy * xy
        if determinant <= 0.02 * (xx + yy) * (xx + yy):
            return False
        a, b = (yy * xz - xy * yz) / (2 * determinant), (xx * yz - xy * xz) / (2 * determinant)
        radius2 = max(z - 2 * (a * x + b * y) + a * a + b * b, 1e-6)
        circle[0] = Circle(
            circle.x + a, circle.y + b, sqrt(radius2),
            sqrt(fabs(c.zz - c.z * z - 2 * (a * xz + b * yz)) / (4 * c.n * radius2)),
        )
        gap = max(
            -circle.x, circle.x - (group.box.x1 - group.box.x0 - 1),
            -circle.y, circle.y - (group.box.y1 - group.box.y0 - 1),
        )
        if gap > (circle.radius if p.cut else 0):
            return False
    return True


cdef inline Verdict judge(const Scene* scene, const Group* group, Parting* p) noexcept nogil:
    """Fits the proposed circles."""
    cdef double width, narrowest = INFINITY, widest = 0, smallest = INFINITY, largest = 0
    cdef bint circular = True
    cdef Verdict otherwise
    cdef int k, _
    for k in range(p.count):
        width = waist(scene, group, p, k)
        narrowest, widest = min(narrowest, width), max(widest, width)
    otherwise = MERGED if narrowest < 0.7 else WHOLE
    if widest > 1.05:
        return otherwise
    for _ in range(3):
        if not refit(group, p):
            return otherwise
    widest = 0
    for k in range(p.count):
        widest = max(widest, waist(scene, group, p, k))
        smallest, largest = min(smallest, p.circles[k].radius), max(largest, p.circles[k].radius)
        circular &= p.circles[k].misfit < 0.04 + 0.05 * p.circles[k].radius and stands_apart(p, k)
    if not circular or smallest < 1.2 or largest > 2.2 * smallest:
        return otherwise
    return PARTED if widest < 0.85 else NARROWS if widest < 0.95 else otherwise


cdef inline Verdict part_at(
    const Scene* scene, const Group* group, const Shape* shape, double level, Parting* p
) noexcept nogil:
    cdef Verdict verdict = WHOLE, by_lobes
    p.level = max(<int>level, scene.frame.threshold) + 0.5
    if p.budget < 0 or not trace(scene, group, p):
        return WHOLE
    if propose_summits(p) and p.count >= 2:
        verdict = judge(scene, group, p)
    if verdict != PARTED and shape.elongation < 2.5 and has_gaps(group, shape) and propose_lobes(p) and p.count >= 3:
        by_lobes = judge(scene, group, p)
        return PARTED if by_lobes == PARTED else CLUSTERED if by_lobes == NARROWS else verdict
    return verdict


cdef inline Verdict part(
    const Scene* scene, const Group* group, const Shape* shape, const Light* light, bint cut, Parting* p
) noexcept nogil:
    cdef Box window = window_of(&scene.frame, group)
    cdef double base = rim_level(&scene.frame, &window, <int>(shape.x + 0.5), <int>(shape.y + 0.5))
    cdef double height = light.peak - base
    cdef Verdict verdict = WHOLE
    p.cut = cut
    if (light.x - shape.x) ** 2 + (light.y - shape.y) ** 2 > 0.03 * light.major:  # one of them may be dim
        verdict = part_at(scene, group, shape, base + 0.25 * height, p)
    if verdict != PARTED:
        verdict = part_at(scene, group, shape, base + 0.5 * height, p)
    if verdict in (NARROWS, CLUSTERED) and part_at(scene, group, shape, base + 0.75 * height, p) == PARTED:
        verdict = PARTED  # soft spots part higher up
    if shape.elongation <= 1.4 and not cut and (verdict < CLUSTERED or (verdict == PARTED and p.count == 2)):
        return WHOLE  # a round spot in pieces
    return MERGED if verdict == NARROWS else verdict


cdef inline void describe_parts(const Scene* scene, const Group* group, const Parting* p, Blob* blobs) noexcept nogil:
    """One blob for each circle, top first."""
    cdef const Circle* circle
    cdef const Circle* other
    cdef Blob blob
    cdef double gap, distance, across
    cdef int k, x, i = group.last_run
    for k in range(p.count):
        circle = &p.circles[k]
        other = &p.circles[nearest(p, circle.x, circle.y, k, &gap)]
        distance, across = apart(other, circle.x, circle.y) + 1e-9, (0.05 + 0.5 * circle.misfit) ** 2
        blobs[k] = Blob(group.box.x0 + circle.x, group.box.y0 + circle.y, 0, 0, 1, False, True, 0, 0, 0)
        widen(
            &blobs[k], across + (0.1 * max(circle.radius + 1.5 - gap, 0.0)) ** 2, across,
            (other.x - circle.x) / distance, (other.y - circle.y) / distance,
        )
    while i >= 0:
        for x in range(scene.runs[i].x0, scene.runs[i].x1):
            k = nearest(p, x - group.box.x0, scene.runs[i].y - group.box.y0, -1, &gap)
            blobs[k].area += 1
            blobs[k].cut |= p.cut and borders_blindness(scene, x, scene.runs[i].y)
            blobs[k].peak = max(blobs[k].peak, pixel(&scene.frame, x, scene.runs[i].y))
        i = scene.runs[i].previous
    for k in range(p.count):
        across = blobs[k].cut * (0.06 * p.circles[k].radius) ** 2
        widen(&blobs[k], across, across, 1, 0)
    for k in range(1, p.count):
        blob, i = blobs[k], k
        while i and blobs[i - 1].y > blob.y:
            blobs[i] = blobs[i - 1]
            i -= 1
        blobs[i] = blob
