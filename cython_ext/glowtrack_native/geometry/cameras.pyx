"""Fills the camera structs from their Python counterparts, and inverts the lens models."""

import numpy as np

from libc.math cimport M_PI, NAN, cos, fabs, sin, sqrt, tan
from libc.string cimport memset

from .linalg cimport normalise

cdef double START_SIGMA_PX = 0.5
cdef double LEAST_SLOPE = 0.02  # of the distorted radius; below this a pixel no longer pins its ray down


cdef double fold_limit(const Lens* lens) noexcept nogil:
    """Walks out from the axis for as long as the distorted radius keeps growing."""
    cdef double step = 0.002, angle = 0, slope, radius = 0, turn = tan(step)
    cdef Lens radial = lens[0]
    cdef double d[2]
    cdef double J[4]
    radial.k[2] = radial.k[3] = radial.k[8] = radial.k[9] = 0  # these cancel between the two sides of the axis
    while angle + step < (M_PI if lens.fisheye else 1.5):
        if lens.fisheye:
            fisheye_radius(lens.k, angle + step, &slope)
        else:
            radius = (radius + turn) / (1 - radius * turn)  # the tangent of the next angle
            distort(&radial, radius, 0, d, J)
            slope = J[0]
        if not slope > LEAST_SLOPE:
            break
        angle += step
    return angle if lens.fisheye else tan(angle) ** 2


cdef int fill_lens(Lens* lens, object source) except -1:
    cdef int i
    memset(lens, 0, sizeof(Lens))
    (lens.fx, lens.skew, lens.cx), (_, lens.fy, lens.cy) = source.K[0], source.K[1]
    lens.fisheye = source.model == "fisheye"
    for i, term in enumerate(source.dist[:12]):
        lens.k[i] = term
        lens.rational |= i > 4 and lens.k[i] != 0
    lens.limit = fold_limit(lens)
    return 0


cdef bint unproject(const Lens* lens, const double* xy, double* ray) noexcept nogil:
    """The unit vector in camera axes toward a pixel, by Newton's method. False if no ray reaches the pixel."""
    cdef double v = (xy[1] - lens.cy) / lens.fy, u = (xy[0] - lens.cx - lens.skew * v) / lens.fx
    cdef double x = u, y = v, radius, angle, slope, miss, dx, dy, scale
    cdef double d[2]
    cdef double J[4]
    cdef int _
    if lens.fisheye:
        radius = sqrt(u * u + v * v)
        angle = min(radius, 0.9 * lens.limit)
        for _ in range(40):
            miss = fisheye_radius(lens.k, angle, &slope) - radius
            if fabs(miss) < 1e-11:
                scale = sin(angle) / radius if radius > 0 else 0
                ray[0], ray[1], ray[2] = scale * u, scale * v, cos(angle)
                return True
            angle = max(angle / 2, min(angle - miss / slope, (angle + lens.limit) / 2))
        return False
    for _ in range(40):
        radius = x * x + y * y
        if radius >= lens.limit:
            scale = 0.9 * sqrt(lens.limit / radius)
            x, y = scale * x, scale * y
        distort(lens, x, y, d, J)
        dx, dy = u - d[0], v - d[1]
        scale = 1 / (J[0] * J[3] - J[1] * J[2])
        x, y = x + scale * (J[3] * dx - J[1] * dy), y + scale * (J[0] * dy - J[2] * dx)
        if dx * dx + dy * dy < 1e-12:  # the step just taken squared this error
            ray[0], ray[1], ray[2] = x, y, 1
            normalise(ray)
            return True
    return False


cdef class CameraSet:
    """A rig's cameras, by index, shared by the kernels of one tracker."""

    def __init__(self, cameras):
        if len(cameras) > MAX_CAMERAS:
            raise ValueError(f"at most {MAX_CAMERAS} cameras")
        self.count = len(cameras)
        for index, camera in enumerate(cameras):
            self.cameras[index].sigma_px = START_SIGMA_PX
            self.replace(index, camera)

    def replace(self, int index, source):
        """Takes a new calibration for one camera, and trusts it if it is complete."""
        cdef Camera* camera = &self.cameras[range(self.count)[index]]
        camera.width, camera.height, camera.line_time_s = source.width, source.height, source.line_time_s
        camera.trusted = source.calibrated
        if camera.trusted:
            fill_lens(&camera.lens, source.lens)
            camera.R = np.ravel(source.R)
            camera.t = source.t
            camera.centre = source.centre

    def distrust(self, int index):
        self.cameras[range(self.count)[index]].trusted = False

    @property
    def sigmas_px(self):
        return [self.cameras[index].sigma_px for index in range(self.count)]


def project_points(source, const double[:, ::1] points):
    cdef Lens lens
    cdef Py_ssize_t i
    result = np.empty((points.shape[0], 2))
    cdef double[:, ::1] xy = result
    fill_lens(&lens, source)
    with nogil:
        for i in range(points.shape[0]):
            if not project_local(&lens, &points[i, 0], &xy[i, 0], NULL):
                xy[i, 0] = xy[i, 1] = NAN
    return result


def projection_jacobians(source, const double[:, ::1] points):
    """d pixel / d point (n, 2, 3), for points in camera coordinates."""
    cdef Lens lens
    cdef Py_ssize_t i
    cdef double xy[2]
    result = np.full((points.shape[0], 2, 3), np.nan)
    cdef double[:, :, ::1] J = result
    fill_lens(&lens, source)
    with nogil:
        for i in range(points.shape[0]):
            project_local(&lens, &points[i, 0], xy, &J[i, 0, 0])
    return result


def pixel_rays(source, const double[:, ::1] xy):
    cdef Lens lens
    cdef Py_ssize_t i
    result = np.full((xy.shape[0], 3), np.nan)
    cdef double[:, ::1] rays = result
    fill_lens(&lens, source)
    with nogil:
        for i in range(xy.shape[0]):
            unproject(&lens, &xy[i, 0], &rays[i, 0])
    return result
