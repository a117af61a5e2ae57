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
from .simd cimport Bell, Box, Frame, Path, Sums, pixel_in


cdef enum:
    SKIRT_PX = 2  # the unlit rim of a spot that still counts toward its centre
    MAX_STEPS = 6
    CONTOURS = 6

cdef struct Scene:
    Frame frame
    Hidden hidden
    Path path
    Run* runs

cdef struct Shape:  # of the lit pixels, each taken as a square
    double x, y, spread_x, spread_y, elongation, fill

cdef struct Blob:  # BLOB in scanner.pyx
    double x, y
    int area, peak
    float elongation
    unsigned char cut

cdef struct Contour:  # sums over its points, with z = x² + y²
    double n, x, y, z, xx, xy, yy, xz, yz, zz


cdef inline int pixel(const Frame* frame, int x, int y) noexcept nogil:
    return pixel_in(frame.pixels + y * frame.stride, x, frame.deep)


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


cdef inline bint find_centre(const Scene* scene, const Group* group, const Shape* shape, Blob* blob) noexcept nogil:
    """Sets x, y and peak. Returns whether the spot lies alone in its window."""
    cdef const Frame* frame = &scene.frame
    cdef Box window = Box(
        max(group.box.x0 - SKIRT_PX, 0), min(group.box.x1 + SKIRT_PX, frame.width),
        max(group.box.y0 - SKIRT_PX, 0), min(group.box.y1 + SKIRT_PX, frame.height),
    )
    # A thin, sprawling group is weighed by its runs too, so that the work stays in proportion to the lit pixels.
    cdef bint alone = <double>(window.x1 - window.x0) * (window.y1 - window.y0) <= 256 + 8.0 * group.area
    cdef double radius_x = mask_radius(shape.spread_x), radius_y = mask_radius(shape.spread_y)
    cdef double x = shape.x, y = shape.y, determinant, least, step_x, step_y
    cdef Sums sums
    cdef Bell bell
    bell.origin_x, bell.origin_y = group.box.x0, group.box.y0
    bell.level = rim_level(frame, &window, <int>(x + 0.5), <int>(y + 0.5))
    for _ in range(MAX_STEPS):
        bell.x, bell.y, bell.scale_x, bell.scale_y = x - bell.origin_x, y - bell.origin_y, 1 / radius_x, 1 / radius_y
        if alone:
            memset(&sums, 0, sizeof(sums))
            scene.path.weigh(frame, &window, &bell, &sums)
            alone = sums.lit == group.area
        if not alone:
            bell.level = frame.threshold
            memset(&sums, 0, sizeof(sums))
            weigh_runs(scene, group, &bell, &sums)
        least = 0.25 * sums.light  # of the curvature: a point of light under the mask's middle gives 1
        if sums.uu >= -least or (sums.uu + least) * (sums.vv + least) <= <double>sums.uv * sums.uv:
            radius_x, radius_y = 2 * radius_x, 2 * radius_y  # a ring or a split spot has no top under so small a mask
            continue
        determinant = <double>sums.uu * sums.vv - <double>sums.uv * sums.uv
        step_x = radius_x * (<double>sums.uv * sums.v - <double>sums.vv * sums.u) / determinant
        step_y = radius_y * (<double>sums.uv * sums.u - <double>sums.uu * sums.v) / determinant
        x = min(max(x + step_x, group.box.x0 - 0.5), group.box.x1 - 0.5)
        y = min(max(y + step_y, group.box.y0 - 0.5), group.box.y1 - 0.5)
        if fabs(step_x) < 0.04 * radius_x and fabs(step_y) < 0.04 * radius_y:  # what is left goes with the cube
            break
    blob.x, blob.y, blob.peak = x, y, <int>sums.peak
    return alone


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
    if not (0 <= x + dx < frame.width and 0 <= y + dy < frame.height) or is_hidden(&scene.hidden, x + dx, y + dy):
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


cdef inline void fit_circles(const Scene* scene, const Group* group, Blob* blob) noexcept nogil:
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
        return
    cdef double a = (yy * xz - xy * yz) / (2 * determinant), b = (xx * yz - xy * xz) / (2 * determinant)
    cdef double misfit = zz - 2 * (a * xz + b * yz)
    if misfit * n < 0.1 * spread * spread:  # or else it is no round spot
        blob.x, blob.y = blob.x + a, blob.y + b


cdef inline bint measure(const Scene* scene, const Group* group, const Shape* shape, Blob* blob) noexcept nogil:
    """Fills in a blob. Returns False if its centre is under a mask, or too far outside the frame to be known well."""
    cdef int width = scene.frame.width, height = scene.frame.height
    cdef bint alone = find_centre(scene, group, shape, blob)
    blob.area, blob.elongation = group.area, shape.elongation
    blob.cut = (
        group.box.x0 == 0 or group.box.y0 == 0 or group.box.x1 == width or group.box.y1 == height
        or (not alone and scene.hidden.bits != NULL and runs_into_mask(scene, group))
    )
    if blob.cut:
        fit_circles(scene, group, blob)
        if not (-2 <= blob.x <= width + 1 and -2 <= blob.y <= height + 1):
            return False
    return scene.hidden.bits == NULL or not is_hidden(
        &scene.hidden, min(max(<int>(blob.x + 0.5), 0), width - 1), min(max(<int>(blob.y + 0.5), 0), height - 1)
    )
