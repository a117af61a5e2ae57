# Lens models, calibrated cameras, and one camera's blobs at one time.

from libc.math cimport atan2, sqrt

from .linalg cimport rotate_back, transform


cdef enum:
    MAX_CAMERAS = 128
    MAX_MARKERS = 64  # on one body
    MAX_BLOBS = 1024  # in one view
    FREE = -1  # the label of a blob that no body has claimed
    SPOILT = -2  # claimed, but no marker's true position: two merged spots, say


cdef struct Lens:
    double fx, fy, cx, cy, skew
    double k[12]  # OpenCV's order
    double limit  # the distortion folds back past this r² (opencv) or angle from the axis (fisheye)
    bint fisheye
    bint rational  # any term past k3 is in use


cdef struct Camera:
    Lens lens
    double R[9]  # x_camera = R x_world + t
    double t[3]
    double centre[3]
    double width, height, line_time_s
    double sigma_px  # the scatter of a blob along each axis, calibration error included; the tracker adapts it
    bint trusted  # false while it is uncalibrated or knocked: nothing may be measured with it


cdef struct View:
    int camera
    int count
    double t_s  # of row 0; a blob in row y was seen y * line_time_s later
    double* xy  # (count, 2) raw pixels
    int* labels  # body * MAX_MARKERS + marker, FREE or SPOILT
    double* extra  # (count, 3) covariances, as in blob_noise.pxd; NULL if all are zero


cdef class CameraSet:
    cdef Camera[MAX_CAMERAS] cameras
    cdef readonly int count


cdef int fill_lens(Lens* lens, object source) except -1
cdef bint unproject(const Lens* lens, const double* xy, double* ray) noexcept nogil


cdef inline double fisheye_radius(const double* k, double angle, double* slope) noexcept nogil:
    cdef double a2 = angle * angle
    slope[0] = 1 + a2 * (3 * k[0] + a2 * (5 * k[1] + a2 * (7 * k[2] + a2 * 9 * k[3])))
    return angle * (1 + a2 * (k[0] + a2 * (k[1] + a2 * (k[2] + a2 * k[3]))))


cdef inline void distort(const Lens* lens, double x, double y, double* out, double* J) noexcept nogil:
    """The opencv model on the plane z = 1, and its Jacobian (2, 2)."""
    cdef const double* k = &lens.k[0]
    cdef double r2 = x * x + y * y, below
    cdef double gain = 1 + r2 * (k[0] + r2 * (k[1] + r2 * k[4]))
    cdef double slope = k[0] + r2 * (2 * k[1] + r2 * 3 * k[4])  # d gain / d r²
    if lens.rational:
        below = 1 / (1 + r2 * (k[5] + r2 * (k[6] + r2 * k[7])))
        gain *= below
        slope = (slope - gain * (k[5] + r2 * (2 * k[6] + r2 * 3 * k[7]))) * below
    out[0] = x * gain + 2 * k[2] * x * y + k[3] * (r2 + 2 * x * x)
    out[1] = y * gain + k[2] * (r2 + 2 * y * y) + 2 * k[3] * x * y
    J[0] = gain + 2 * x * x * slope + 2 * k[2] * y + 6 * k[3] * x
    J[1] = 2 * (x * y * slope + k[2] * x + k[3] * y)
    J[2] = J[1]
    J[3] = gain + 2 * y * y * slope + 6 * k[2] * y + 2 * k[3] * x
    if lens.rational:
        out[0] += r2 * (k[8] + r2 * k[9])
        out[1] += r2 * (k[10] + r2 * k[11])
        J[0] += 2 * x * (k[8] + 2 * r2 * k[9])
        J[1] += 2 * y * (k[8] + 2 * r2 * k[9])
        J[2] += 2 * x * (k[10] + 2 * r2 * k[11])
        J[3] += 2 * y * (k[10] + 2 * r2 * k[11])


cdef inline bint project_local(const Lens* lens, const double* p, double* xy, double* J) noexcept nogil:
    """The pixel of a point in camera coordinates and, unless J is NULL, the Jacobian (2, 3).

    False where the lens gives no pixel. The pixel may lie outside the image.
    """
    cdef double d[2]
    cdef double D[4]
    cdef double along[2]  # d (distorted point) / dz
    cdef double x, y, r, scale, angle, slope, gain, bend
    r = sqrt(p[0] * p[0] + p[1] * p[1]) if lens.fisheye else 0
    if r > 1e-9:
        angle = atan2(r, p[2])
        if not angle < lens.limit:
            return False
        gain = fisheye_radius(lens.k, angle, &slope) / r
        x, y = p[0] / r, p[1] / r
        slope /= r * r + p[2] * p[2]
        bend = slope * p[2] - gain
        d[0], d[1] = gain * p[0], gain * p[1]
        D[0], D[1], D[2], D[3] = gain + bend * x * x, bend * x * y, bend * x * y, gain + bend * y * y
        along[0], along[1] = -slope * p[0], -slope * p[1]
    else:
        if not p[2] > 1e-6:
            return False
        scale = 1 / p[2]
        x, y = p[0] * scale, p[1] * scale
        if not x * x + y * y < lens.limit:
            return False
        if lens.fisheye:  # on the axis, where it is a pinhole
            d[0], d[1], D[0], D[1], D[2], D[3] = x, y, 1, 0, 0, 1
        else:
            distort(lens, x, y, d, D)
        D[0], D[1], D[2], D[3] = D[0] * scale, D[1] * scale, D[2] * scale, D[3] * scale
        along[0], along[1] = -D[0] * x - D[1] * y, -D[2] * x - D[3] * y
    xy[0] = lens.fx * d[0] + lens.skew * d[1] + lens.cx
    xy[1] = lens.fy * d[1] + lens.cy
    if J != NULL:
        J[0] = lens.fx * D[0] + lens.skew * D[2]
        J[1] = lens.fx * D[1] + lens.skew * D[3]
        J[2] = lens.fx * along[0] + lens.skew * along[1]
        J[3], J[4], J[5] = lens.fy * D[2], lens.fy * D[3], lens.fy * along[1]
    return True


cdef inline bint project(const Camera* camera, const double* point, double* xy, double* J) noexcept nogil:
    """As project_local, for a point in the world."""
    cdef double local[3]
    cdef double J_local[6]
    transform(camera.R, camera.t, point, local)
    if J == NULL:
        return project_local(&camera.lens, local, xy, NULL)
    if not project_local(&camera.lens, local, xy, J_local):
        return False
    rotate_back(camera.R, J_local, J)
    rotate_back(camera.R, J_local + 3, J + 3)
    return True


cdef inline bint world_ray(const Camera* camera, const double* xy, double* ray) noexcept nogil:
    """The unit vector in world axes from the camera's centre through a pixel."""
    cdef double local[3]
    if not unproject(&camera.lens, xy, local):
        return False
    rotate_back(camera.R, local, ray)
    return True


cdef inline bint in_image(const Camera* camera, const double* xy) noexcept nogil:
    return -0.5 <= xy[0] <= camera.width - 0.5 and -0.5 <= xy[1] <= camera.height - 0.5
