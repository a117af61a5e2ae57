"""A group's shape, and its centre to a fraction of a pixel.

The centre is where a Gaussian mask gathers most light, which is the point that the iterated Gaussian-mask centroid
settles on. Newton's method gets there from the middle of the lit pixels, nearly always in one step. The mask is
(1 - u²)⁴ in each axis: a Gaussian's bell that needs no exponential, and so is the same on every processor.

A mask is pulled inward where part of a spot is missing. For a cut spot, concentric circles are fitted to what is left
of its contours, which assumes that it is round and nothing of its profile.
"""

from libc.math cimport M_PI, fabs, sqrt
from libc.string cimport memset

from .groups cimport Group, Hidden, Run, is_hidden
from .simd cimport Bell, Box, Frame, Path, Sums, pixel


cdef enum:
    SKIRT_PX = 2  # the unlit rim of a spot that still counts toward its centre
    MAX_STEPS = 6
    CONTOURS = 6

cdef struct Scene:
    Frame frame
    Hidden hidden
    Path path
    Run* runs
    double noise  # of one pixel

cdef struct Shape:  # of the lit pixels, each taken as a square
    double x, y, spread_x, spread_y, elongation, fill

cdef struct Blob:  # QUALITY_BLOB in scanner.pyx
    double x, y
    int area, peak
    float elongation
    unsigned char cut, split
    float xx, xy, yy  # the covariance that its shape adds to its centre

cdef struct Weighing:  # the search for a centre, and what its last mask gathered
    Box window
    Bell bell
    Sums sums
    double x, y, radius_x, radius_y
    bint alone  # no other lit pixel lies in the window

cdef struct Contour:  # sums over its points, with z = x² + y²
    double n, x, y, z, xx, xy, yy, xz, yz, zz


cdef inline Shape shape_of(const Group* group) noexcept nogil:
    cdef double each = 1.0 / group.area, x = group.x2 * each / 2, y = group.y * each
    cdef double xx = (group.xx12 * each + 1) * (1.0 / 12) - x * x, yy = group.yy * each + 1.0 / 12 - y * y
    cdef double xy = group.xy2 * each / 2 - x * y
    cdef double major = (xx + yy) / 2 + sqrt((xx - yy) * (xx - yy) / 4 + xy * xy)
    cdef double inverse = 1 / sqrt(xx * yy - xy * xy)  # of the product of the two axes' deviations
    return Shape(
        group.origin_x + x, group.box.y0 + y, sqrt(xx), sqrt(yy), major * inverse, group.area * inverse * (0.25 / M_PI)
    )


cdef inline double mask_radius(double spread) noexcept nogil:
    """Matched to a small spot, where noise decides; wider on a large one, where uneven brightness would."""
    return 1.5 + spread * (2.2 + 0.3 * spread)


cdef inline int rim_level(const Frame* frame, const Box* window, int x, int y) noexcept nogil:
    """The brightness at which a spot leaves its window. Light below it would be cut off unevenly."""
    cdef int across = max(pixel(frame, window.x0, y), pixel(frame, window.x1 - 1, y))
    cdef int down = max(pixel(frame, x, window.y0), pixel(frame, x, window.y1 - 1))
    return min(max(across, down), frame.threshold)


cdef inline void weigh_runs(const Scene* scene, const Group* group, const Bell* bell, Sums* sums) noexcept nogil:
    cdef Box box
    cdef int i = group.last_run
    while i >= 0:
        box = Box(scene.runs[i].x0, scene.runs[i].x1, scene.runs[i].y, scene.runs[i].y + 1)
        scene.path.weigh(&scene.frame, &box, bell, sums)
        i = scene.runs[i].previous


cdef inline Box window_of(const Frame* frame, const Group* group) noexcept nogil:
    return Box(
        max(group.box.x0 - SKIRT_PX, 0), min(group.box.x1 + SKIRT_PX, frame.width),
        max(group.box.y0 - SKIRT_PX, 0), min(group.box.y1 + SKIRT_PX, frame.height),
    )


cdef inline bint is_round(const Shape* shape) noexcept nogil:
    """As far as whole pixels tell. Such a spot gets a round mask, under which its grey levels tell more."""
    return shape.elongation < 1.3


cdef inline void aim(Weighing* w) noexcept nogil:
    w.bell.x, w.bell.y = w.x - w.bell.origin_x, w.y - w.bell.origin_y
    w.bell.scale_x, w.bell.scale_y = 1 / w.radius_x, 1 / w.radius_y
    memset(&w.sums, 0, sizeof(Sums))


cdef inline void begin_weighing(const Frame* frame, const Group* group, const Shape* shape, Weighing* w) noexcept nogil:
    cdef double spread = (shape.spread_x + shape.spread_y) / 2
    w.window, w.x, w.y = window_of(frame, group), shape.x, shape.y
    # A thin, sprawling group is weighed by its runs too, so that the work stays in proportion to the lit pixels.
    w.alone = <double>(w.window.x1 - w.window.x0) * (w.window.y1 - w.window.y0) <= 256 + 8.0 * group.area
    w.radius_x = mask_radius(spread if is_round(shape) else shape.spread_x)
    w.radius_y = mask_radius(spread if is_round(shape) else shape.spread_y)
    w.bell.origin_x, w.bell.origin_y = group.box.x0, group.box.y0
    w.bell.level = rim_level(frame, &w.window, <int>(w.x + 0.5), <int>(w.y + 0.5))
    aim(w)


cdef inline void weigh(const Scene* scene, const Group* group, Weighing* w) noexcept nogil:
    if w.alone:
        scene.path.weigh(&scene.frame, &w.window, &w.bell, &w.sums)
        if w.sums.lit == group.area:
            return
    w.alone, w.bell.level = False, scene.frame.threshold
    memset(&w.sums, 0, sizeof(Sums))
    weigh_runs(scene, group, &w.bell, &w.sums)


cdef inline bint newton_step(const Group* group, Weighing* w) noexcept nogil:
    """Returns whether the centre is found."""
    cdef double uu = w.sums.uu, uv = w.sums.uv, vv = w.sums.vv, scale, step_u, step_v
    cdef double least = 0.25 * w.sums.light  # of the curvature: a point of light under the mask's middle gives 1
    if uu >= -least or (uu + least) * (vv + least) <= uv * uv:
        w.radius_x, w.radius_y = 2 * w.radius_x, 2 * w.radius_y  # a ring or a broken spot has no top under this mask
        return False
    scale = 1 / (uu * vv - uv * uv)
    step_u, step_v = scale * (uv * w.sums.v - vv * w.sums.u), scale * (uv * w.sums.u - uu * w.sums.v)
    w.x = min(max(w.x + step_u * w.radius_x, group.box.x0 - 0.5), group.box.x1 - 0.5)
    w.y = min(max(w.y + step_v * w.radius_y, group.box.y0 - 0.5), group.box.y1 - 0.5)
    return max(fabs(step_u), fabs(step_v)) < 0.04  # what is left goes with the cube


cdef inline void find_centre(const Scene* scene, const Group* group, Weighing* w) noexcept nogil:
    """Goes on from the first weighing."""
    cdef int steps = 1
    while not newton_step(group, w) and steps < MAX_STEPS:
        steps += 1
        aim(w)
        weigh(scene, group, w)


cdef inline bint is_blind(const Scene* scene, int x, int y) noexcept nogil:
    """Outside the frame, or under a mask."""
    return not (0 <= x < scene.frame.width and 0 <= y < scene.frame.height) or is_hidden(&scene.hidden, x, y)


cdef inline bint borders_blindness(const Scene* scene, int x, int y) noexcept nogil:
    return (
        is_blind(scene, x - 1, y) or is_blind(scene, x + 1, y) or is_blind(scene, x, y - 1) or is_blind(scene, x, y + 1)
    )


cdef inline bint hides_light(const Scene* scene, int x, int y) noexcept nogil:
    return is_hidden(&scene.hidden, x, y) and pixel(&scene.frame, x, y) > scene.frame.threshold


cdef inline bint runs_into_mask(const Scene* scene, const Group* group) noexcept nogil:
    """For a group that does not touch the frame's edge."""
    cdef int x, i = group.last_run
    cdef Run* run
    while i >= 0:
        run = &scene.runs[i]
        if hides_light(scene, run.x0 - 1, run.y) or hides_light(scene, run.x1, run.y):
            return True
        for x in range(run.x0, run.x1):
            if hides_light(scene, x, run.y - 1) or hides_light(scene, x, run.y + 1):
                return True
        i = run.previous
    return False


cdef inline void add_crossings(
    const Scene* scene, const Blob* blob, int x, int y, int dx, int dy, Contour* contours
) noexcept nogil:
    """Adds the points at which contours pass between a lit pixel and its neighbour."""
    cdef const Frame* frame = &scene.frame
    if is_blind(scene, x + dx, y + dy):
        return
    cdef int k, inner = pixel(frame, x, y), outer = pixel(frame, x + dx, y + dy)
    cdef double level, part, px, py, pz
    cdef Contour* c
    if outer >= inner:
        return
    for k in range(CONTOURS):
        level = frame.threshold + 0.5 + (blob.peak - frame.threshold - 0.5) * k / (CONTOURS + 1)
        if outer <= level < inner:
            part = (inner - level) / (inner - outer)
            px, py = x + part * dx - blob.x, y + part * dy - blob.y
            pz, c = px * px + py * py, &contours[k]
            c[0] = Contour(
                c.n + 1, c.x + px, c.y + py, c.z + pz, c.xx + px * px, c.xy + px * py, c.yy + py * py,
                c.xz + px * pz, c.yz + py * pz, c.zz + pz * pz,
            )


cdef inline bint fit_circles(const Scene* scene, const Group* group, Blob* blob) noexcept nogil:
    """Moves the centre to the (a, b) that best fits z = 2ax + 2by + c, with one c for each contour, if one does."""
    cdef Contour contours[CONTOURS]
    cdef Contour* c
    cdef int k, x, i = group.last_run
    cdef double n = 0, xx = 0, xy = 0, yy = 0, xz = 0, yz = 0, zz = 0
    memset(contours, 0, sizeof(contours))
    while i >= 0:
        for x in range(scene.runs[i].x0, scene.runs[i].x1):
            for k in range(4):
                add_crossings(scene, blob, x, scene.runs[i].y, (k == 0) - (k == 1), (k == 2) - (k == 3), contours)
        i = scene.runs[i].previous
    for k in range(CONTOURS):
        c = &contours[k]
        if c.n:
            n += c.n
            xx, xy, yy = xx + c.xx - c.x * c.x / c.n, xy + c.xy - c.x * c.y / c.n, yy + c.yy - c.y * c.y / c.n
            xz, yz, zz = xz + c.xz - c.x * c.z / c.n, yz + c.yz - c.y * c.z / c.n, zz + c.zz - c.z * c.z / c.n
    cdef double determinant = xx * yy - xy * xy, spread = xx + yy
    if determinant <= 1e-3 * spread * spread + 1e-9:  # the points lie on a line
        return False
    cdef double a = (yy * xz - xy * yz) / (2 * determinant), b = (xx * yz - xy * xz) / (2 * determinant)
    cdef double misfit = zz - 2 * (a * xz + b * yz)
    if misfit * n >= 0.1 * spread * spread:  # it is no round spot
        return False
    blob.x, blob.y = blob.x + a, blob.y + b
    return True
