"""How far a spot's shape says that its centre may be from its marker's.

With z = x + iy, a round spot's means of z² and z³ are zero, however soft the lens. A straight edge that hides a share f
of a disc of radius r makes them f r² and f r³, and moves the centre by f r across the cut. A smear, or a sphere far off
the lens's axis, is long as well, but its mean of z³ stays zero. A reflection beside a spot makes it long and lopsided
along one axis, and moves the centre along that.
"""

from libc.math cimport INFINITY, M_PI, fabs, sqrt
from libc.stdint cimport int64_t
from libc.stdlib cimport abs

from .centres cimport Blob, Scene, Shape, Weighing, is_round
from .groups cimport Group
from .simd cimport Frame, pixel


cdef enum:
    TIP_AREA = 10  # so few pixels show no shape
    TIP_RATIO = 4  # of the area of a tip's neighbours to its own, at least
    NEIGHBOURHOOD = 16  # groups on each side, in reading order

cdef struct Light:  # the moments of a group's light above the threshold
    double total, x, y
    double major, minor  # variances
    double along_x, along_y  # the major axis
    double lopsided_across, lopsided_along  # the parts of the mean of z³ that point along each axis
    int peak


cdef inline double least_px() noexcept nogil:
    """A smaller uncertainty is not reported, since every camera scatters by as much."""
    return 0.05


cdef inline double pixel_noise(const Frame* frame) noexcept nogil:
    """From steps between pixels two apart, which on a Bayer sensor are of one colour. Edges are left out."""
    cdef int k, i, x, y, step, total = 0, count = 0, pairs = min(frame.width - 2, 16)
    for k in range(1, 5 if frame.height else 0):
        x, y = (frame.width - 2 - pairs) // 4 * (2 * k % 5), frame.height // 5 * k
        for i in range(x, x + pairs):
            step = abs(pixel(frame, i, y) - pixel(frame, i + 2, y))
            total, count = total + step * (2 * step < frame.threshold), count + (2 * step < frame.threshold)
    return max(0.886 * total / max(count, 1), 0.5)


cdef inline double widest_of(const Group* groups, int count, double max_area) noexcept nogil:
    """The greatest width of any group, taken as an ellipse."""
    cdef double widest = 0, length
    cdef int i
    for i in range(count):
        length = max(groups[i].box.x1 - groups[i].box.x0, groups[i].box.y1 - groups[i].box.y0)
        if groups[i].area <= max_area:
            widest = max(widest, 4 / M_PI * groups[i].area / length)
    return widest


cdef inline Light light_of(const Scene* scene, const Group* group, const Shape* shape) noexcept nogil:
    cdef double n = 0, sx = 0, sy = 0, xx = 0, xy = 0, yy = 0, real = 0, imaginary = 0, m0, m1, m2, m3, x, y, w
    cdef int column, value, i = group.last_run
    cdef Light light
    light.peak = 0
    while i >= 0:
        m0 = m1 = m2 = m3 = 0
        x, y = scene.runs[i].x0 - shape.x, scene.runs[i].y - shape.y
        for column in range(scene.runs[i].x0, scene.runs[i].x1):
            value = pixel(&scene.frame, column, scene.runs[i].y)
            w, light.peak = value - scene.frame.threshold, max(light.peak, value)
            m0, m1, m2, m3, x = m0 + w, m1 + w * x, m2 + w * x * x, m3 + w * x * x * x, x + 1
        n, sx, sy, xx, xy, yy = n + m0, sx + m1, sy + m0 * y, xx + m2, xy + m1 * y, yy + m0 * y * y
        real, imaginary = real + m3 - 3 * m1 * y * y, imaginary + (3 * m2 - m0 * y * y) * y
        i = scene.runs[i].previous
    n = max(n, 1.0)  # a camera may write into the frame meanwhile
    x, y = sx / n, sy / n
    xx, xy, yy = xx / n - x * x, xy / n - x * y, yy / n - y * y
    real = real / n - 3 * (x * (xx - yy) - 2 * y * xy) - x * (x * x - 3 * y * y)
    imaginary = imaginary / n - 3 * (y * (xx - yy) + 2 * x * xy) - y * (3 * x * x - y * y)
    cdef double half = sqrt((xx - yy) * (xx - yy) / 4 + xy * xy), cosine = (xx - yy) / (2 * half + 1e-12)
    light.total, light.x, light.y = n, shape.x + x, shape.y + y
    light.major, light.minor = (xx + yy) / 2 + half + 1.0 / 12, max((xx + yy) / 2 - half, 0.0) + 1.0 / 12
    light.along_x = sqrt(max(1 + cosine, 0.0) / 2)
    light.along_y = sqrt(max(1 - cosine, 0.0) / 2) * (-1 if xy < 0 else 1)
    x, y = -light.along_y, light.along_x
    x, y = x * (x * x - 3 * y * y), y * (3 * x * x - y * y)
    light.lopsided_across, light.lopsided_along = fabs(real * x + imaginary * y), fabs(imaginary * x - real * y)
    return light


cdef inline void widen(Blob* blob, double along, double across, double x, double y) noexcept nogil:
    """Adds variances along and across a unit vector."""
    blob.xx += along * x * x + across * y * y
    blob.xy += (along - across) * x * y
    blob.yy += along * y * y + across * x * x


cdef inline double noise_variance(const Scene* scene, const Weighing* w) noexcept nogil:
    """Of the centre along each axis. The factor is the integral of the mask's squared slope."""
    cdef double reach = w.radius_x * w.radius_y, curvature = <double>w.sums.uu + w.sums.vv
    return min(4 * 0.0272 * (scene.noise * reach) ** 2 / (curvature * curvature + 1e-9), 0.25)


cdef inline bint looks_plain(const Shape* shape, const Weighing* w) noexcept nogil:
    """Whether the mask's curvature is so alike all round that no cut can have moved the centre much."""
    cdef double sum = <double>w.sums.uu + w.sums.vv, difference = <double>w.sums.uu - w.sums.vv
    cdef double uneven = difference * difference + 4.0 * w.sums.uv * w.sums.uv
    return is_round(shape) and uneven * w.radius_x * w.radius_x < (2.5 * least_px() * sum) ** 2


cdef inline void widen_by_shape(
    const Scene* scene, const Group* group, const Light* light, bint merged, double widest_px, Blob* blob
) noexcept nogil:
    """`widest_px` is the width of the frame's widest spot."""
    cdef double stretch = light.major - light.minor, radius = 2 * sqrt(light.major)
    cdef double blur = scene.noise * sqrt(group.area / 8.0) / light.total * radius * radius  # the noise of `stretch`
    stretch = max(stretch - 2 * blur, 0.0)
    cdef double shift = min(stretch / radius * (2 + 2 * stretch / light.minor), radius)  # if it is cut
    cdef double cut = min(light.lopsided_across / (0.2 * stretch * radius + 1e-9), 1.0)
    # A sliver is too thin to show a lopsided shape. Unlike a small marker's smear, it is no longer than a spot is wide.
    cdef double thin = min(max(2.5 - 2.5 * light.minor, 0.0), 1.0)
    cdef double across = max(cut * shift, thin * (1.5 * shift if 2 * radius < 1.1 * widest_px else min(shift, 0.5)))
    cdef double along = (0.15 * across) ** 2 + (stretch if merged else 0.003 * stretch)
    along += min(max(3 * light.lopsided_along / (radius * radius) - 6 * blur / radius, 0.0), 2 * stretch / radius) ** 2
    widen(blob, along, across * across, light.along_x, light.along_y)


cdef inline void widen_tip(
    const Group* groups, int count, const Group* group, int64_t min_area, int64_t max_area, Blob* blob
) noexcept nogil:
    """A tiny spot may be the tip of a hidden marker, up to a radius from its centre, if two of the three nearest are
    much larger. The markers of a far body have their like beside them."""
    cdef double near2[3]
    cdef int areas[3]
    cdef double x, y, apart2
    cdef int i, k, own = group - groups
    near2[:], areas[:] = [INFINITY, INFINITY, INFINITY], [0, 0, 0]
    for i in range(max(own - NEIGHBOURHOOD, 0), min(own + NEIGHBOURHOOD + 1, count)):
        x = 0.5 * (groups[i].box.x0 + groups[i].box.x1) - blob.x
        y = 0.5 * (groups[i].box.y0 + groups[i].box.y1) - blob.y
        apart2, k = x * x + y * y, 0 if near2[0] >= max(near2[1], near2[2]) else 1 if near2[1] >= near2[2] else 2
        if i != own and min_area <= groups[i].area <= max_area and apart2 < near2[k]:
            near2[k], areas[k] = apart2, groups[i].area if apart2 < 30 * 30 * groups[i].area else 0  # as on one body
    cdef int middle = max(min(areas[0], areas[1]), min(max(areas[0], areas[1]), areas[2]))
    cdef double variance = min(0.2 * middle / M_PI, 9.0)
    if middle >= TIP_RATIO * group.area:
        widen(blob, variance, variance, 1, 0)


cdef inline void settle(Blob* blob) noexcept nogil:
    """Leaves zero, or a covariance that is still one when it is rounded to half floats."""
    if not blob.split and blob.xx + blob.yy < 2 * least_px() * least_px():
        blob.xx = blob.xy = blob.yy = 0
        return
    cdef double shrink = 100 / max(blob.xx + blob.yy, 100.0), floor = 0.002 * shrink * (blob.xx + blob.yy)
    blob.xx, blob.xy, blob.yy = shrink * blob.xx + floor, shrink * blob.xy, shrink * blob.yy + floor
