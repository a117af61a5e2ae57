"""The normal equations of bundle adjustment, with each target's pose eliminated (the Schur complement).

A target is a rigid set of markers at one instant; with one marker it is a free point. The residual is

    r = project(camera, R_target marker + p_target) - (xy + v s + a s² / 2),

where s is how far the instant lies from the blob's own time, given the camera's clock offset and line time.
Residuals are weighted by Cauchy's loss. Steps are defined in glowtrack.calibration.bundle.
"""

import numpy as np

from libc.math cimport NAN, atan2, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memset

from ..geometry.cameras cimport Camera, CameraSet, Lens, project_local
from ..geometry.linalg cimport cholesky, cholesky_solve, cross, forward_solve, rotate_back, transform


cdef enum:  # a camera's terms
    TURN = 0
    SHIFT = 3
    OFFSET = 6
    LINE_TIME = 7
    FOCAL = 8
    ASPECT = 9
    CENTRE = 10
    DISTORTION = 12
    TERMS = 17
    SHARED = 20  # with the three of a marker


cdef struct Rows:  # one sighting's two rows, already weighted
    double r[2]
    double target[2][6]
    double shared[2][SHARED]  # by the free terms only
    int64_t columns[SHARED]
    int count


cdef struct Own:  # one target's normal equations
    double V[36]
    double g[6]


cdef void lens_jacobian(const Lens* lens, const double* p, const double* xy, double* dx, double* dy) noexcept nogil:
    cdef double x, y, r2, radius, angle, term, below
    cdef int i
    dx[FOCAL], dy[FOCAL] = xy[0] - lens.cx, xy[1] - lens.cy
    dx[ASPECT], dy[ASPECT] = 0, xy[1] - lens.cy
    dx[CENTRE], dy[CENTRE], dx[CENTRE + 1], dy[CENTRE + 1] = 1, 0, 0, 1
    dx, dy = dx + DISTORTION, dy + DISTORTION
    if lens.fisheye:
        radius = sqrt(p[0] * p[0] + p[1] * p[1]) + 1e-300
        angle = atan2(radius, p[2])
        term = angle / radius
        for i in range(4):
            term *= angle * angle
            dx[i], dy[i] = term * p[0], term * p[1]
        dx[4] = dy[4] = 0
    else:
        x, y = p[0] / p[2], p[1] / p[2]
        r2 = x * x + y * y
        below = r2 / (1 + r2 * (lens.k[5] + r2 * (lens.k[6] + r2 * lens.k[7])))
        dx[0], dy[0] = x * below, y * below
        dx[1], dy[1] = dx[0] * r2, dy[0] * r2
        dx[2], dy[2] = 2 * x * y, r2 + 2 * y * y
        dx[3], dy[3] = r2 + 2 * x * x, 2 * x * y
        dx[4], dy[4] = dx[1] * r2, dy[1] * r2
    for i in range(5):
        dx[i], dy[i] = lens.fx * dx[i] + lens.skew * dy[i], lens.fy * dy[i]


cdef inline void weigh(const double* D, double weight, double* x, double* y, int count) noexcept nogil:
    """Scales a sighting's two rows, and takes off its discount unless that is NULL."""
    cdef double u, v
    cdef int k
    for k in range(count):
        u, v = weight * x[k], weight * y[k]
        x[k], y[k] = u, v
        if D != NULL:
            x[k], y[k] = u - D[0] * u - D[1] * v, v - D[1] * u - D[2] * v


cdef class Linearisation:
    """A bundle at one value of its unknowns.

    Sightings are sorted by target; those of target i are `starts[i]` to `starts[i + 1]`. Each has a camera, a marker
    and a `track` row: x, y, their rates and accelerations, the instant less the frame's stamp, and perhaps a discount.
    `camera_columns` (cameras, 17) and `marker_columns` (markers, 3) number the free terms, in order; -1 is held.
    """

    cdef CameraSet cameras
    cdef const double[::1] offsets_s
    cdef const double[:, ::1] markers, positions, track
    cdef const double[:, :, ::1] rotations
    cdef const int64_t[::1] starts, camera, marker
    cdef const int64_t[:, ::1] camera_columns, marker_columns
    cdef int size, freedoms

    def __init__(
        self, cameras, offsets_s, markers, rotations, positions, starts, camera, marker, track,
        camera_columns, marker_columns, hold_targets,
    ):
        self.cameras, self.offsets_s, self.markers = CameraSet(cameras), offsets_s, markers
        self.rotations, self.positions = rotations, positions
        self.starts, self.camera, self.marker, self.track = starts, camera, marker, track
        self.camera_columns, self.marker_columns = camera_columns, marker_columns
        self.size = 1 + max(camera_columns.max(), marker_columns.max())
        self.freedoms = 0 if hold_targets else 3 if len(markers) == 1 else 6

    cdef bint evaluate(self, Py_ssize_t target, Py_ssize_t i, double scale_px, Rows* rows) noexcept nogil:
        """Fills the plain residual, or with a scale the weighted residual and Jacobians. False if there is no pixel."""
        cdef int64_t c = self.camera[i], m = self.marker[i], column
        cdef const Camera* camera = &self.cameras.cameras[c]
        cdef const double* seen = &self.track[i, 0]
        cdef const double* R = &self.rotations[target, 0, 0]
        cdef double world[3]
        cdef double local[3]
        cdef double xy[2]
        cdef double J[6]
        cdef double full[2][SHARED]
        cdef double stretch = 1 / (1 + camera.line_time_s * seen[3]), weight
        cdef double s = (seen[6] - self.offsets_s[c] - camera.line_time_s * seen[1]) * stretch
        cdef int axis, k
        transform(R, &self.positions[target, 0], &self.markers[m, 0], world)
        transform(camera.R, camera.t, world, local)
        if not project_local(&camera.lens, local, xy, J if scale_px > 0 else NULL):
            return False
        for axis in range(2):
            rows.r[axis] = xy[axis] - seen[axis] - s * (seen[2 + axis] + 0.5 * s * seen[4 + axis])
        cdef const double* D = seen + 7 if self.track.shape[1] > 7 and seen[7] + seen[9] > 0 else NULL
        weigh(D, 1, &rows.r[0], &rows.r[1], 1)
        if not scale_px > 0:
            return True
        weight = scale_px / sqrt(scale_px * scale_px + rows.r[0] * rows.r[0] + rows.r[1] * rows.r[1])
        if self.camera_columns[c, FOCAL] >= 0:
            lens_jacobian(&camera.lens, local, xy, full[0], full[1])
        for axis in range(2):
            cross(local, J + 3 * axis, &full[axis][TURN])
            for k in range(3):
                full[axis][SHIFT + k] = J[3 * axis + k]
            full[axis][OFFSET] = (seen[2 + axis] + s * seen[4 + axis]) * stretch
            full[axis][LINE_TIME] = full[axis][OFFSET] * (seen[1] + s * seen[3])
            rotate_back(camera.R, J + 3 * axis, rows.target[axis])
            rotate_back(R, rows.target[axis], &full[axis][TERMS])
            cross(&self.markers[m, 0], &full[axis][TERMS], &rows.target[axis][3])
        rows.count = 0
        for k in range(SHARED):
            column = self.camera_columns[c, k] if k < TERMS else self.marker_columns[m, k - TERMS]
            if column >= 0:
                rows.columns[rows.count] = column
                rows.shared[0][rows.count], rows.shared[1][rows.count] = full[0][k], full[1][k]
                rows.count += 1
        rows.r[0], rows.r[1] = weight * rows.r[0], weight * rows.r[1]
        weigh(D, weight, rows.target[0], rows.target[1], 6)
        weigh(D, weight, rows.shared[0], rows.shared[1], rows.count)
        return True

    cdef void add_target_rows(self, const Rows* rows, Own* own) noexcept nogil:
        cdef int j, k, n = self.freedoms
        for j in range(n):
            own.g[j] += rows.target[0][j] * rows.r[0] + rows.target[1][j] * rows.r[1]
            for k in range(j + 1):
                own.V[j * n + k] += rows.target[0][j] * rows.target[0][k] + rows.target[1][j] * rows.target[1][k]

    cdef bint factor(self, double* V, double damping) noexcept nogil:
        """The small constant holds what nothing observes, such as the roll of a straight wand."""
        cdef int j
        for j in range(self.freedoms):
            V[j * (self.freedoms + 1)] = V[j * (self.freedoms + 1)] * (1 + damping) + 1e-6
        return cholesky(V, self.freedoms)

    def residuals(self):
        """Predicted less seen pixels (n, 2). NaN where the lens gives no pixel."""
        result = np.empty((self.track.shape[0], 2))
        cdef double[:, ::1] out = result
        cdef Py_ssize_t target, i
        cdef Rows rows
        with nogil:
            for target in range(self.positions.shape[0]):
                for i in range(self.starts[target], self.starts[target + 1]):
                    if not self.evaluate(target, i, 0, &rows):
                        rows.r[0] = rows.r[1] = NAN
                    out[i, 0], out[i, 1] = rows.r[0], rows.r[1]
        return result

    def reduce(self, double scale_px, double damping):
        """The reduced matrix and gradient of the shared terms, and the diagonal before reduction."""
        lower, gradient, diagonal = np.zeros((self.size, self.size)), np.zeros(self.size), np.zeros(self.size)
        cdef double[:, ::1] S = lower, W = np.zeros((self.size, 6))
        cdef double[::1] b = gradient, U = diagonal
        cdef int64_t[::1] touched = np.empty(self.size, np.int64)
        cdef unsigned char[::1] is_touched = np.zeros(self.size, np.uint8)
        cdef Own own
        cdef double x, y
        cdef double* w
        cdef double* other
        cdef Py_ssize_t target, i, j, k, row, count
        cdef Rows rows
        with nogil:
            for target in range(self.positions.shape[0]):
                memset(&own, 0, sizeof(own))
                for i in range(self.starts[target], self.starts[target + 1]):
                    if not self.evaluate(target, i, scale_px, &rows):
                        continue
                    self.add_target_rows(&rows, &own)
                    for j in range(rows.count):
                        row, x, y = rows.columns[j], rows.shared[0][j], rows.shared[1][j]
                        is_touched[row] = True
                        b[row] += x * rows.r[0] + y * rows.r[1]
                        U[row] += x * x + y * y
                        for k in range(j + 1):
                            S[row, rows.columns[k]] += x * rows.shared[0][k] + y * rows.shared[1][k]
                        for k in range(self.freedoms):
                            W[row, k] += x * rows.target[0][k] + y * rows.target[1][k]
                count = 0
                for row in range(self.size):
                    touched[count] = row
                    count += is_touched[row]
                if self.factor(own.V, damping):
                    forward_solve(own.V, self.freedoms, own.g, 1)
                    for j in range(count):
                        row = touched[j]
                        w = &W[row, 0]
                        forward_solve(own.V, self.freedoms, w, 1)
                        b[row] -= dot6(w, own.g)
                        for k in range(j + 1):
                            other = &W[touched[k], 0]
                            S[row, touched[k]] -= dot6(w, other)
                for j in range(count):
                    is_touched[touched[j]] = False
                    memset(&W[touched[j], 0], 0, 6 * sizeof(double))
        return lower + np.tril(lower, -1).T, gradient, diagonal

    def target_steps(self, double scale_px, double damping, const double[::1] shared_step):
        """Each target's step (targets, 6) that goes with a step of the shared terms: shift, then turn."""
        result = np.zeros((self.positions.shape[0], 6))
        cdef double[:, ::1] steps = result
        cdef Own own
        cdef Py_ssize_t target, i, j
        cdef Rows rows
        with nogil:
            for target in range(self.positions.shape[0]):
                memset(&own, 0, sizeof(own))
                for i in range(self.starts[target], self.starts[target + 1]):
                    if self.evaluate(target, i, scale_px, &rows):
                        for j in range(rows.count):
                            rows.r[0] += rows.shared[0][j] * shared_step[rows.columns[j]]
                            rows.r[1] += rows.shared[1][j] * shared_step[rows.columns[j]]
                        self.add_target_rows(&rows, &own)
                if self.factor(own.V, damping):
                    cholesky_solve(own.V, self.freedoms, own.g, 1)
                    for j in range(self.freedoms):
                        steps[target, j] = -own.g[j]
        return result


cdef inline double dot6(const double* a, const double* b) noexcept nogil:
    return (a[0] * b[0] + a[2] * b[2] + a[4] * b[4]) + (a[1] * b[1] + a[3] * b[3] + a[5] * b[5])
