"""Adds what is unknown of the calibration, and the jitter of the cameras' stamps, to the poses' covariances.

The calibration's uncertainty comes as draws: errors of the cameras' terms, whose outer products sum to its covariance.
"""

from cpython.buffer cimport PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memset

from ..geometry.cameras cimport MAX_CAMERAS, Camera, in_image
from ..geometry.linalg cimport add_scaled, cholesky, cholesky_solve, cross, distance2, invert3, rotate, subtract
from ..geometry.memory cimport reserve
from ..geometry.motion cimport Pose, too_turned
from .camera_terms cimport SHIFT, TERMS, TURN, project_terms
from .recent cimport PREDICTED, TRACKED, Feed, Recent

cdef enum:
    MOST_DRAWS = 32
    ANCHORS = 24  # keyframes that stand for the volume
    VAGUE = 7  # as REASONS in glowtrack.tracking.results

cdef double STALE_S = 0.2
cdef double SETTLES_S = 0.15  # in which the bodies' filters forget a calibration that has been replaced
cdef double SHARED_BY = 10  # sightings of a body in one camera's last two frames
cdef double MOST_MISFIT = 15  # variances
cdef double LEAST_JITTER_S = 3e-4
cdef double DEPTH_FROM_SIZE = 1e-3  # what a body's size tells of its distance, as a share of what its image tells
cdef double BENDS_OVER = 0.3  # the share of its distance from the cameras over which an error of position changes


cdef struct Added:
    double due_s
    double position[9]
    double rotation


cdef class PoseUncertainty:
    """A tracked pose whose position it leaves less certain than `limit_m` becomes a predicted one.

    `offset_s2` is the variance of a clock that has yet to be checked. Cameras that are in step end it.
    """

    cdef list memory
    cdef Recent recent
    cdef Added* added
    cdef const double[:, :, ::1] draws
    cdef double motions[6 * MOST_DRAWS]  # for each, a shift and turn of the whole world that is no error
    cdef double weights[MAX_CAMERAS]
    cdef double misfit, next_misfit  # the share by which covariances grow, for a calibration that is known to be off
    cdef double settled_s  # until then nothing shrinks
    cdef int count
    cdef bint widening, unchecked
    cdef Py_ssize_t covariance_at, reason_at
    cdef double limit_m, jitter_s2, jitter_due_s
    cdef public double offset_s2

    def __init__(self, Recent recent, dtype, double limit_m):
        self.memory, self.recent, self.limit_m, self.jitter_due_s = [], recent, limit_m, -INFINITY
        self.covariance_at, self.reason_at = dtype.fields["covariance"][1], dtype.fields["reason"][1]
        self.added = <Added*>reserve(self.memory, recent.body_count, sizeof(Added))
        self.weigh([1] * recent.cameras)

    def weigh(self, sigmas_px):
        """By each camera's scatter, as the tracker has it."""
        for c in range(self.recent.cameras):
            self.weights[<int>c] = sigmas_px[c] ** -2.0

    def use(self, const double[:, :, ::1] draws, bint floating, double misfit):
        """Takes draws (n, cameras, TERMS). If the world is `floating`, its own motion is no error.

        `misfit` is what a correction that is not yet in use would take off a squared residual, in variances. A body's
        markers share that error, and a weak geometry magnifies it as it does noise.
        """
        cdef int b
        if draws.shape[0] > MOST_DRAWS or draws.shape[1] != self.recent.cameras or draws.shape[2] != TERMS:
            raise ValueError(f"at most {MOST_DRAWS} draws of every camera's terms")
        self.draws, self.count, self.next_misfit = draws, draws.shape[0], min(SHARED_BY * misfit, MOST_MISFIT)
        self.misfit, self.settled_s = max(self.misfit, self.next_misfit), self.recent.t_s + SETTLES_S
        self.widening = self.widening or self.count or self.misfit
        memset(self.motions, 0, sizeof(self.motions))
        if floating and self.count:
            self.fit_motions(&draws[0, 0, 0], self.count, self.motions)
        for b in range(self.recent.body_count):
            self.added[b].due_s = -INFINITY

    def hold_world(self, const double[:, ::1] used, double[:, ::1] trial):
        """Moves the trial's cameras as a whole, so that the bodies stay where the terms in use have them."""
        cdef const Camera* base
        cdef double change[MAX_CAMERAS * TERMS]
        cdef double motion[6]
        cdef double swing[3]
        cdef int c, i
        if not used.shape[0] == trial.shape[0] == self.recent.cameras or not used.shape[1] == trial.shape[1] == TERMS:
            raise ValueError("each camera needs its terms")
        for c in range(self.recent.cameras):
            for i in range(TERMS):
                change[TERMS * c + i] = trial[c, i] - used[c, i]
        self.fit_motions(change, 1, motion)
        for c in range(self.recent.cameras):
            if self.recent.feeds[c].in_use:
                base = &self.recent.keyframes.base.cameras[c]
                cross(motion + 3, base.centre, swing)
                add_scaled(&trial[c, SHIFT], 1, swing)
                add_scaled(&trial[c, SHIFT], 1, motion)
                rotate(base.R, motion + 3, swing)
                add_scaled(&trial[c, TURN], -1, swing)

    def widen(self, rows):
        """For the step that the lookout was last shown."""
        cdef Py_buffer buffer
        cdef char* row
        cdef int b
        if fabs(self.recent.t_s - self.jitter_due_s) > STALE_S or self.unchecked:
            self.pool_jitter()
        if self.recent.t_s >= self.settled_s:
            self.misfit, self.widening = self.next_misfit, self.count or self.next_misfit
        if not self.widening and not self.jitter_s2:
            return
        PyObject_GetBuffer(rows, &buffer, PyBUF_WRITABLE)
        for b in range(min(self.recent.body_count, buffer.len // self.recent.row_size)):
            row = <char*>buffer.buf + b * self.recent.row_size
            if (<int32_t*>row)[0]:
                self.widen_row(b, row)
        PyBuffer_Release(&buffer)

    cdef void pool_jitter(self) noexcept nogil:
        """A pose may rest on its latest frame or two, so the cameras' jitters do not average out."""
        cdef const Feed* feed
        cdef double first_s = INFINITY, last_s = -INFINITY
        cdef int c, fresh = 0
        self.jitter_s2, self.jitter_due_s, self.unchecked = 0, self.recent.t_s, self.offset_s2 > 0
        for c in range(self.recent.cameras):
            feed = &self.recent.feeds[c]
            if feed.in_use and feed.jitter_s2 > LEAST_JITTER_S ** 2:
                self.jitter_s2 += feed.jitter_s2 / self.recent.in_use
            if feed.in_use and self.recent.fresh(c):
                first_s, last_s, fresh = min(first_s, feed.latest_s), max(last_s, feed.latest_s), fresh + 1
        if last_s - first_s < LEAST_JITTER_S and fresh == self.recent.in_use:
            self.offset_s2 = 0
        self.jitter_s2 += self.offset_s2 * (fresh > 1)

    cdef void widen_row(self, int body, char* row) noexcept nogil:
        """A line of markers is tracked with any roll."""
        cdef double* P = <double*>(row + self.covariance_at)
        cdef double before = P[39] + P[52] + P[65]
        self.add(body, <Pose*>(row + self.recent.pose_at), P)
        if P[0] + P[13] + P[26] > self.limit_m ** 2 or too_turned(P[39] + P[52] + P[65]) and not too_turned(before):
            if (<int32_t*>row)[0] == TRACKED:
                (<int32_t*>row)[0], (<int64_t*>(row + self.reason_at))[0] = PREDICTED, VAGUE

    cdef void add(self, int body, const Pose* pose, double* P) noexcept nogil:
        cdef Added* added = &self.added[body]
        cdef int i
        if self.recent.t_s >= added.due_s:
            self.renew(body, pose)
        for i in range(144 if self.misfit else 0):
            P[i] *= 1 + self.misfit
        for i in range(3):
            add_scaled(P + 12 * i, self.jitter_s2 * pose.v[i], pose.v)
            add_scaled(P + 12 * i, min(self.offset_s2, self.jitter_s2), P + 78 + 12 * i)  # it may only just be found
            add_scaled(P + 39 + 12 * i, self.jitter_s2 * pose.w[i], pose.w)
            if self.widening:
                add_scaled(P + 12 * i, 1, added.position + 3 * i)
                P[39 + 13 * i] += added.rotation

    cdef void renew(self, int body, const Pose* pose) noexcept nogil:
        """A body that no camera sees keeps what it had."""
        cdef Added* added = &self.added[body]
        cdef double errors[3 * MOST_DRAWS]
        cdef double position[9]
        cdef double swing[3]
        cdef double variance, range2 = 1
        cdef int k, i
        added.due_s = self.recent.t_s + STALE_S * (max(1.0, self.recent.cameras / 16.0) + 0.1 * (body % 8))
        if self.count:
            range2 = self.carry(&self.draws[0, 0, 0], self.count, pose.p, pose.v, errors)
        if not range2:
            return
        memset(position, 0, sizeof(position))
        for k in range(self.count):
            cross(&self.motions[6 * k + 3], pose.p, swing)
            add_scaled(errors + 3 * k, -1, swing)
            add_scaled(errors + 3 * k, -1, &self.motions[6 * k])
            for i in range(3):
                add_scaled(position + 3 * i, errors[3 * k + i], errors + 3 * k)
        variance = position[0] + position[4] + position[8]
        if self.recent.t_s < self.settled_s and variance < added.position[0] + added.position[4] + added.position[8]:
            added.due_s = self.settled_s
        else:
            added.position, added.rotation = position, variance / (3 * BENDS_OVER * BENDS_OVER * range2)

    cdef void fit_motions(self, const double* draws, int count, double* motions) noexcept nogil:
        """For each draw, the shift and turn of the keyframes' volume that comes nearest to what it does there."""
        cdef double errors[3 * MOST_DRAWS]
        cdef double normal[36]
        cdef double row[6]
        cdef double arm[3]
        cdef double axis[3]
        cdef double[3] still = [0, 0, 0]
        cdef const double* middle = self.recent.keyframes.kept[0].pose.p
        cdef const double* point
        cdef int a, k, i, j, n, kept = self.recent.keyframes.count, anchors = min(kept, <int>ANCHORS)
        memset(motions, 0, 6 * count * sizeof(double))
        for i in range(36):
            normal[i] = 0 if i % 7 else 1e-3
        for a in range(anchors):
            point = self.recent.keyframes.kept[a * kept // anchors].pose.p
            subtract(point, middle, arm)
            for n in range(3 if self.carry(draws, count, point, still, errors) else 0):
                for i in range(3):
                    row[i] = axis[i] = i == n
                cross(arm, axis, row + 3)
                for i in range(6):
                    for j in range(6):
                        normal[6 * i + j] += row[i] * row[j]
                    for k in range(count):
                        motions[6 * k + i] += row[i] * errors[3 * k + n]
        for k in range(count if cholesky(normal, 6) else 0):
            cholesky_solve(normal, 6, motions + 6 * k, 1)
            cross(middle, motions + 6 * k + 3, arm)
            add_scaled(motions + 6 * k, 1, arm)

    cdef double carry(
        self, const double* draws, int count, const double* point, const double* velocity, double* errors
    ) noexcept nogil:
        """Triangulates each draw's shifts of a point's images. Returns its mean squared range, or 0 if unseen."""
        cdef const Camera* camera
        cdef double information[9]
        cdef double covariance[9]
        cdef double pulls[3 * MOST_DRAWS]
        cdef double xy[2]
        cdef double J[6]
        cdef double T[2 * TERMS]
        cdef const double* draw
        cdef double shift_px, range2 = 0, total
        cdef int c, k, axis, i, views = 0
        memset(information, 0, sizeof(information))
        memset(pulls, 0, sizeof(pulls))
        for c in range(self.recent.cameras):
            camera = &self.recent.keyframes.used.cameras[c]
            if not self.recent.feeds[c].in_use or not project_terms(camera, point, velocity, xy, J, T):
                continue
            if not in_image(camera, xy):
                continue
            views, range2 = views + 1, range2 + distance2(point, camera.centre)
            for axis in range(2):
                for i in range(3):
                    add_scaled(information + 3 * i, self.weights[c] * J[3 * axis + i], J + 3 * axis)
                for k in range(count):
                    draw, shift_px = draws + TERMS * (k * self.recent.cameras + c), 0
                    for i in range(TERMS):
                        shift_px += T[TERMS * axis + i] * draw[i]
                    add_scaled(pulls + 3 * k, self.weights[c] * shift_px, J + 3 * axis)
        total = information[0] + information[4] + information[8]
        for i in range(3):
            information[4 * i] += DEPTH_FROM_SIZE * total
        if not views or not invert3(information, covariance):
            return 0
        for k in range(count):
            rotate(covariance, pulls + 3 * k, errors + 3 * k)
        return range2 / views
