"""A bounded set of labelled frames, and what they say about the cameras once the bodies' motions are eliminated.

A sweep over the set sums the normal equations of every camera's terms, and then of every body's scale.
"""

import numpy as np

from libc.math cimport log
from libc.string cimport memcpy, memset

from ..geometry.kalman cimport nudge
from ..geometry.linalg cimport cholesky, cholesky_solve, cross, dot, forward_solve, quat_to_matrix, rotate
from ..geometry.memory cimport reserve
from .camera_terms cimport OFFSET, TERMS, change_camera, project_terms

cdef enum:
    WIDTH = VIEWS * TERMS + 2  # a keyframe's cameras' terms, its body's scale, and the residual

cdef int PER_CELL = 8
cdef double CAUCHY = 4  # standard deviations at which a blob counts half
cdef double STILL_M_S = 0.05  # a slower marker's velocity is mostly noise, and says nothing of clocks
cdef double[4] DAMPING = [1, 4, 1, 0.1]  # of position, rotation and their rates: a wand's roll is never seen
cdef double SETTLED = 1  # a step that lowers the cost by less, in variances, is the last
cdef double EXACT = 0.02  # where two fits are compared
cdef double UNSEEN_PX2 = 1e6


cdef inline void begin_motion(double* A) noexcept nogil:
    cdef int i
    memset(A, 0, 144 * sizeof(double))
    for i in range(12):
        A[13 * i] = DAMPING[i // 3]


cdef inline void add_motion(double* A, double weight, const double* P) noexcept nogil:
    """To the lower triangle, which is all that `cholesky` reads."""
    cdef double a, b
    cdef int i, j
    for i in range(12):
        a, b = weight * P[i], weight * P[12 + i]
        for j in range((i | 1) + 1):
            A[12 * i + j] += a * P[j] + b * P[12 + j]


cdef inline bint shows(const Keyframe* keyframe, int camera) noexcept nogil:
    cdef int i
    for i in range(keyframe.count):
        if keyframe.sightings[i].camera == camera:
            return True
    return False


cdef class Keyframes:
    """The arrays are shared with the caller, which may change `scales` and `sigmas_px` between sweeps.

    `scatter` (cameras, 3) sums sightings, their log squared misses and their degrees of freedom over a sweep.
    `scores` (cameras, 3) sums new sightings, and their log squared misses as used and on trial.
    """

    def __init__(self, CameraSet base, markers, int capacity, scales, sigmas_px, sums):
        self.memory, self.base, self.cameras, self.capacity, self.markers = [], base, base.count, capacity, markers
        self.scales, self.sigmas_px = scales, sigmas_px
        self.information, self.gradient, self.scatter, self.scores = sums
        size = TERMS * base.count + len(markers)
        wanted = [(size, size), (size,), (base.count, 3), (base.count, 3), (len(markers),), (base.count,)]
        if [each.shape for each in (*sums, scales, sigmas_px)] != wanted:
            raise ValueError(f"the arrays must have the shapes {wanted}")
        self.kept = <Keyframe*>reserve(self.memory, capacity, sizeof(Keyframe))
        self.used.cameras = <Camera*>reserve(self.memory, base.count, sizeof(Camera))
        self.trial.cameras = <Camera*>reserve(self.memory, base.count, sizeof(Camera))
        self.used.terms = <double*>reserve(self.memory, TERMS * base.count, sizeof(double))
        self.trial.terms = <double*>reserve(self.memory, TERMS * base.count, sizeof(double))

    def begin(self, const double[:, ::1] used, const double[:, ::1] trial):
        """Starts a sweep. Both calibrations are terms (cameras, TERMS) from the base."""
        cdef int c, i
        if not used.shape[0] == trial.shape[0] == self.cameras or not used.shape[1] == trial.shape[1] == TERMS:
            raise ValueError("each camera needs its terms")
        self.differs, self.next, self.due = False, 0, self.count
        for c in range(self.cameras):
            change_camera(&self.base.cameras[c], &used[c, 0], &self.used.cameras[c])
            change_camera(&self.base.cameras[c], &trial[c, 0], &self.trial.cameras[c])
            for i in range(TERMS):
                self.revision += self.trial.terms[TERMS * c + i] != trial[c, i]
                self.used.terms[TERMS * c + i], self.trial.terms[TERMS * c + i] = used[c, i], trial[c, i]
                self.differs |= used[c, i] != trial[c, i]
        self.information[:, :] = 0
        self.gradient[:] = 0
        self.scatter[:, :] = 0

    def forget(self, int camera, double share=1):
        """Drops the oldest share of what a camera saw, and the keyframes that then have one view."""
        cdef Keyframe* keyframe
        cdef int k, i, count, kept = 0
        serials = sorted([self.kept[k].serial for k in range(self.count) if shows(&self.kept[k], camera)])
        cdef int64_t last = serials[<int>(share * (len(serials) - 1))] if serials else 0
        for k in range(self.count):
            keyframe, count = &self.kept[k], 0
            for i in range(keyframe.count):
                if keyframe.sightings[i].camera != camera or keyframe.serial > last:
                    keyframe.sightings[count] = keyframe.sightings[i]
                    count += 1
            keyframe.count = count
            if count and keyframe.sightings[0].camera != keyframe.sightings[count - 1].camera:
                self.kept[kept] = keyframe[0]
                kept += 1
        self.count = kept

    @property
    def swept(self):
        """Whether the sweep has passed the keyframes that it began with. It goes on to newer ones."""
        return self.next >= min(self.due, self.count)

    @property
    def growing(self):
        """Whether one of the last few keyframes has been added without replacing another."""
        return self.serial - self.grown_at < PER_CELL

    def positions(self):
        result = np.empty((self.count, 3))
        cdef double[:, ::1] rows = result
        cdef int k
        for k in range(self.count):
            memcpy(&rows[k, 0], self.kept[k].pose.p, 3 * sizeof(double))
        return result

    def cells(self, int camera):
        """In how many cells of the volume a camera, or any if it is negative, has seen a body."""
        cdef int k
        return len({self.kept[k].cell for k in range(self.count) if camera < 0 or shows(&self.kept[k], camera)})

    cdef void add(self, Keyframe* keyframe) noexcept nogil:
        """Scores both calibrations on it. It then replaces the oldest of a full cell, or of a full set."""
        cdef double as_used[SIGHTINGS]
        cdef double on_trial[SIGHTINGS]
        cdef double floor
        cdef int i, c, oldest = 0, oldest_here = -1, here = 0
        cdef Pose start = keyframe.pose
        if self.differs:
            self.fit(keyframe, &self.used, EXACT, as_used)
            keyframe.pose = start
        if not self.fit(keyframe, &self.trial, EXACT if self.differs else SETTLED, on_trial):
            return
        for i in range(keyframe.count):
            c = keyframe.sightings[i].camera
            floor = 0.1 * min(self.sigmas_px[c], 0.3) ** 2
            self.scores[c, 0] += 1
            self.scores[c, 1] += log((as_used[i] if self.differs else on_trial[i]) + floor)
            self.scores[c, 2] += log(on_trial[i] + floor)
        for i in range(self.count):
            if self.kept[i].serial < self.kept[oldest].serial:
                oldest = i
            if self.kept[i].cell == keyframe.cell:
                here += 1
                if oldest_here < 0 or self.kept[i].serial < self.kept[oldest_here].serial:
                    oldest_here = i
        if here >= PER_CELL:
            oldest = oldest_here
        elif self.count < self.capacity:
            oldest, self.count, self.grown_at = self.count, self.count + 1, self.serial
        self.serial += 1
        keyframe.serial, keyframe.fitted = self.serial, self.revision
        self.kept[oldest] = keyframe[0]

    cdef int work(self, int sightings) noexcept nogil:
        """Goes on with the sweep until about this many sightings are done. Returns how many were."""
        cdef double misses[SIGHTINGS]
        cdef Keyframe* keyframe
        cdef int done = 0
        while done < sightings and self.next < self.count:
            keyframe = &self.kept[self.next]
            if keyframe.fitted == self.revision or self.fit(keyframe, &self.trial, SETTLED, misses):
                keyframe.fitted = self.revision
                self.reduce(keyframe)
            self.next, done = self.next + 1, done + keyframe.count
        return done

    cdef double linearise(
        self, const Keyframe* keyframe, int index, const Calibration* calibration, double* miss, double* P, double* T
    ) noexcept nogil:
        """One sighting's weight, or 0, and its Jacobians by the motion (2, 12) and the terms (2, TERMS).

        `miss` gets seen - projected, and then the pixel's derivative by the body's scale.
        """
        cdef const Sighting* seen = &keyframe.sightings[index]
        cdef const Camera* camera = &calibration.cameras[seen.camera]
        cdef double R[9]
        cdef double arm[3]
        cdef double point[3]
        cdef double velocity[3]
        cdef double xy[2]
        cdef double J[6]
        cdef double after_s = seen.after_s + calibration.terms[TERMS * seen.camera + OFFSET]
        cdef int k, i
        after_s += seen.xy[1] * camera.line_time_s
        quat_to_matrix(keyframe.pose.q, R)
        rotate(R, &self.markers[keyframe.body, seen.marker, 0], arm)
        for i in range(3):
            arm[i] *= 1 + self.scales[keyframe.body]
        place_marker(&keyframe.pose, arm, after_s, point, velocity)
        if dot(keyframe.pose.v, keyframe.pose.v) < STILL_M_S * STILL_M_S:
            velocity[0] = velocity[1] = velocity[2] = 0
        if not project_terms(camera, point, velocity, xy, J, T):
            return 0
        for k in range(2):
            miss[k], miss[2 + k] = seen.xy[k] - xy[k], dot(J + 3 * k, arm)
            memcpy(P + 12 * k, J + 3 * k, 3 * sizeof(double))
            cross(arm, J + 3 * k, P + 12 * k + 3)
            for i in range(6):
                P[12 * k + 6 + i] = after_s * P[12 * k + i]
        return 1 / (self.sigmas_px[seen.camera] ** 2 + (miss[0] * miss[0] + miss[1] * miss[1]) / (CAUCHY * CAUCHY))

    cdef bint fit(
        self, Keyframe* keyframe, const Calibration* calibration, double settled, double* misses
    ) noexcept nogil:
        """Fits the body's motion by reweighted Gauss-Newton steps, and gives each sighting's squared miss."""
        cdef double A[144]
        cdef double pull[12]
        cdef double step[12]
        cdef double miss[4]
        cdef double P[24]
        cdef double T[2 * TERMS]
        cdef double weight, gain
        cdef int _, s, i
        for _ in range(8):
            begin_motion(A)
            memset(pull, 0, sizeof(pull))
            for s in range(keyframe.count):
                weight, misses[s] = self.linearise(keyframe, s, calibration, miss, P, T), UNSEEN_PX2
                if weight > 0:
                    misses[s] = miss[0] * miss[0] + miss[1] * miss[1]
                    add_motion(A, weight, P)
                    for i in range(12):
                        pull[i] += weight * (P[i] * miss[0] + P[12 + i] * miss[1])
            if not cholesky(A, 12):
                return False
            step, gain = pull, 0
            cholesky_solve(A, 12, step, 1)
            for i in range(12):
                gain += step[i] * pull[i]
            if not gain < 1e9:
                return False
            nudge(&keyframe.pose, step)
            if gain < settled:
                break
        return True

    cdef void reduce(self, const Keyframe* keyframe) noexcept nogil:
        """Adds a keyframe to the sums, with its motion eliminated by the Schur complement."""
        cdef double A[144]
        cdef double B[12 * WIDTH]
        cdef double row[WIDTH]
        cdef double own[VIEWS][TERMS + 2][TERMS + 2]
        cdef int columns[VIEWS]
        cdef double miss[4]
        cdef double P[24]
        cdef double T[2 * TERMS]
        cdef double E[2][TERMS + 2]
        cdef double weight, a, b
        cdef double* sums
        cdef int s, i, j, k, c, v, at, views = 0, scale = TERMS * self.cameras + keyframe.body
        for s in range(keyframe.count):
            if not s or keyframe.sightings[s].camera != keyframe.sightings[s - 1].camera:
                columns[views] = TERMS * keyframe.sightings[s].camera
                views += 1
        cdef int last = TERMS * views, width = last + 2
        begin_motion(A)
        memset(B, 0, 12 * width * sizeof(double))
        memset(own, 0, views * sizeof(own[0]))
        v = 0
        for s in range(keyframe.count):
            c = keyframe.sightings[s].camera
            v += TERMS * c != columns[v]
            weight = self.linearise(keyframe, s, &self.trial, miss, P, T)
            if not weight > 0:
                continue
            self.scatter[c, 0] += 1
            self.scatter[c, 1] += log(miss[0] * miss[0] + miss[1] * miss[1] + 1e-6)
            self.scatter[c, 2] += max(0.2, 1 - 6.0 / keyframe.count)
            add_motion(A, weight, P)
            for k in range(2):
                memcpy(E[k], T + TERMS * k, TERMS * sizeof(double))
                E[k][TERMS], E[k][TERMS + 1] = miss[2 + k], miss[k]
            for i in range(TERMS + 1):
                a, b = weight * E[0][i], weight * E[1][i]
                for j in range(TERMS + 2):
                    own[v][i][j] += a * E[0][j] + b * E[1][j]
            for i in range(12):
                a, b, sums = weight * P[i], weight * P[12 + i], &B[width * i]
                for j in range(TERMS):
                    sums[TERMS * v + j] += a * E[0][j] + b * E[1][j]
                for j in range(2):
                    sums[last + j] += a * E[0][TERMS + j] + b * E[1][TERMS + j]
        if not cholesky(A, 12):
            return
        forward_solve(A, 12, B, width)
        for i in range(last + 1):  # the upper triangle alone
            v = i // TERMS
            memset(row, 0, width * sizeof(double))
            for k in range(12):
                a, sums = B[width * k + i], &B[width * k]
                for j in range(TERMS * v, width):
                    row[j] -= a * sums[j]
            if i < last:
                at = columns[v] + i % TERMS
                for j in range(TERMS):
                    row[TERMS * v + j] += own[v][i % TERMS][j]
                for j in range(2):
                    row[last + j] += own[v][i % TERMS][TERMS + j]
                for k in range(v, views):
                    for j in range(TERMS):
                        self.information[at, columns[k] + j] += row[TERMS * k + j]
            else:
                at = scale
                for k in range(views):
                    for j in range(2):
                        row[last + j] += own[k][TERMS][TERMS + j]
            self.information[at, scale] += row[last]
            self.gradient[at] += row[last + 1]
