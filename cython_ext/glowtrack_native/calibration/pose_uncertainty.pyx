"""Adds what is unknown of the calibration, and the jitter of the cameras' stamps, to the poses' covariances.

The calibration's uncertainty comes as draws: errors of the cameras' terms, whose outer products sum to its covariance.
"""

import numpy as np

from cpython.buffer cimport PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int32_t
from libc.string cimport memset

from ..geometry.cameras cimport MAX_CAMERAS, Camera, in_image
from ..geometry.linalg cimport add_scaled, cross, distance2, invert3, rotate
from ..geometry.memory cimport reserve
from ..geometry.motion cimport Pose
from .camera_terms cimport TERMS, project_terms
from .lookout cimport Lookout

cdef enum:
    MOST_DRAWS = 32

cdef double STALE_S = 0.2
cdef double LEAST_JITTER_S = 3e-4
cdef double DEPTH_FROM_SIZE = 1e-3  # what a body's size tells of its distance, as a share of what its image tells
cdef double BENDS_OVER = 0.3  # the share of its distance from the cameras over which an error of position changes


cdef struct Added:
    double t_s
    double position[9]
    double rotation


cdef class PoseUncertainty:
    cdef list memory
    cdef Lookout lookout
    cdef object dtype
    cdef Added* added
    cdef const double[:, :, ::1] draws
    cdef const double[:, ::1] motions
    cdef double weights[MAX_CAMERAS]
    cdef public double misfit  # the share by which each covariance grows, for a calibration that is known to be off
    cdef int count
    cdef Py_ssize_t covariance_at
    cdef double jitter_s2, jitter_due_s

    def __init__(self, Lookout lookout, dtype):
        self.memory, self.lookout, self.covariance_at = [], lookout, dtype.fields["covariance"][1]
        self.added = <Added*>reserve(self.memory, lookout.body_count, sizeof(Added))
        self.dtype, self.jitter_due_s = dtype, -INFINITY
        self.weigh([1] * lookout.keyframes.cameras)

    def weigh(self, sigmas_px):
        """By each camera's scatter, as the tracker has it."""
        for c in range(self.lookout.keyframes.cameras):
            self.weights[<int>c] = sigmas_px[c] ** -2.0

    def use(self, const double[:, :, ::1] draws, const double[:, ::1] motions):
        """Draws (n, cameras, TERMS), and for each a shift and turn (n, 6) of the whole world that is no error."""
        cdef int b
        wanted = (min(draws.shape[0], MOST_DRAWS), self.lookout.keyframes.cameras, TERMS, draws.shape[0], 6)
        if (draws.shape[0], draws.shape[1], draws.shape[2], motions.shape[0], motions.shape[1]) != wanted:
            raise ValueError(f"at most {MOST_DRAWS} draws of every camera's terms, each with a motion")
        self.draws, self.motions, self.count = draws, motions, draws.shape[0]
        for b in range(self.lookout.body_count):
            self.added[b].t_s = -INFINITY

    def shifts(self, const double[:, :, ::1] draws, const double[:, ::1] points):
        """How each draw moves still points: (points, draws, 3)."""
        cdef PoseUncertainty other = PoseUncertainty(self.lookout, self.dtype)
        result = np.zeros((points.shape[0], draws.shape[0], 3))
        cdef double[:, :, ::1] out = result
        cdef double[3] still = [0, 0, 0]
        cdef Py_ssize_t i
        other.weights = self.weights
        other.use(draws, np.zeros((draws.shape[0], 6)))
        for i in range(points.shape[0] if draws.shape[0] and points.shape[1] == 3 else 0):
            other.carry(&points[i, 0], still, &out[i, 0, 0])
        return result

    def widen(self, rows):
        """For the step that the lookout was last shown."""
        cdef Py_buffer buffer
        cdef char* row
        cdef int b
        if fabs(self.lookout.t_s - self.jitter_due_s) > STALE_S:
            self.pool_jitter()
        if not self.count and not self.jitter_s2:
            return
        PyObject_GetBuffer(rows, &buffer, PyBUF_WRITABLE)
        for b in range(min(self.lookout.body_count, buffer.len // self.lookout.row_size)):
            row = <char*>buffer.buf + b * self.lookout.row_size
            if (<int32_t*>row)[0]:
                self.add(b, <Pose*>(row + self.lookout.pose_at), <double*>(row + self.covariance_at))
        PyBuffer_Release(&buffer)

    cdef void pool_jitter(self) noexcept nogil:
        """A pose may rest on its latest frame or two, so the cameras' jitters do not average out."""
        cdef int c
        self.jitter_s2, self.jitter_due_s = 0, self.lookout.t_s
        for c in range(self.lookout.keyframes.cameras):
            if self.lookout.watches[c].in_use and self.lookout.watches[c].jitter_s2 > LEAST_JITTER_S ** 2:
                self.jitter_s2 += self.lookout.watches[c].jitter_s2 / self.lookout.in_use

    cdef void add(self, int body, const Pose* pose, double* P) noexcept nogil:
        cdef Added* added = &self.added[body]
        cdef double errors[3 * MOST_DRAWS]
        cdef double range2
        cdef int k, i
        if self.count and fabs(self.lookout.t_s - added.t_s) > STALE_S * (1 + 0.1 * (body % 8)):
            added.t_s, range2 = self.lookout.t_s, self.carry(pose.p, pose.v, errors)
            if range2:
                memset(added.position, 0, sizeof(added.position))
                for k in range(self.count):
                    for i in range(3):
                        add_scaled(added.position + 3 * i, errors[3 * k + i], errors + 3 * k)
                added.rotation = (added.position[0] + added.position[4] + added.position[8]) / 3
                added.rotation /= BENDS_OVER * BENDS_OVER * range2
        for i in range(144 if self.misfit else 0):
            P[i] *= 1 + self.misfit
        for i in range(3):
            add_scaled(P + 12 * i, self.jitter_s2 * pose.v[i], pose.v)
            add_scaled(P + 39 + 12 * i, self.jitter_s2 * pose.w[i], pose.w)
            if self.count:
                add_scaled(P + 12 * i, 1, added.position + 3 * i)
                P[39 + 13 * i] += added.rotation

    cdef double carry(self, const double* point, const double* velocity, double* errors) noexcept nogil:
        """Triangulates each draw's shifts of a point's images. Returns its mean squared range, or 0 if unseen."""
        cdef const Camera* camera
        cdef double information[9]
        cdef double covariance[9]
        cdef double pulls[3 * MOST_DRAWS]
        cdef double xy[2]
        cdef double J[6]
        cdef double T[2 * TERMS]
        cdef double swing[3]
        cdef double shift_px, range2 = 0, total
        cdef int c, k, axis, i, views = 0
        memset(information, 0, sizeof(information))
        memset(pulls, 0, sizeof(pulls))
        for c in range(self.lookout.keyframes.cameras):
            camera = &self.lookout.keyframes.used.cameras[c]
            if not self.lookout.watches[c].in_use or not project_terms(camera, point, velocity, xy, J, T):
                continue
            if not in_image(camera, xy):
                continue
            views, range2 = views + 1, range2 + distance2(point, camera.centre)
            for axis in range(2):
                for i in range(3):
                    add_scaled(information + 3 * i, self.weights[c] * J[3 * axis + i], J + 3 * axis)
                for k in range(self.count):
                    shift_px = 0
                    for i in range(TERMS):
                        shift_px += T[TERMS * axis + i] * self.draws[k, c, i]
                    add_scaled(pulls + 3 * k, self.weights[c] * shift_px, J + 3 * axis)
        total = information[0] + information[4] + information[8]
        for i in range(3):
            information[4 * i] += DEPTH_FROM_SIZE * total
        if not views or not invert3(information, covariance):
            return 0
        for k in range(self.count):
            rotate(covariance, pulls + 3 * k, errors + 3 * k)
            cross(&self.motions[k, 3], point, swing)
            add_scaled(errors + 3 * k, -1, swing)
            add_scaled(errors + 3 * k, -1, &self.motions[k, 0])
        return range2 / views
