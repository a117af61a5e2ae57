"""A bounded set of labelled frames, and what they say about the cameras once the bodies' motions are eliminated.

The normal equations of every camera's terms, and then of every body's scale, are running sums: a keyframe is added as
it comes. A sweep sums the whole set afresh, for when its weights are out of date or much of it has been replaced.
"""

import numpy as np

from libc.math cimport log
from libc.string cimport memset

from ..geometry.cameras cimport Camera
from ..geometry.linalg cimport forward_solve
from ..geometry.memory cimport reserve
from .camera_terms cimport TERMS, change_camera
from .keyframe_fit cimport MISS, SIGHTINGS, VIEWS, WIDTH, fit_motion, squared_miss, weighted_product

cdef int PER_CELL = 8
cdef double SETTLED = 30  # a step that lowers the cost by less, in variances, has hardly changed the weights
cdef double EXACT = 0.5  # where two fits are compared
cdef double USUAL_MISS = 2  # variances; the geometric mean of squared misses is about half of this
cdef double SURPRISE = 20  # the sum of a camera's latest log squared misses, each over the usual one
cdef double[12] MINUS = [-1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1]


cdef inline bint shows(const Keyframe* keyframe, int camera) noexcept nogil:
    cdef int i
    for i in range(keyframe.count):
        if keyframe.sightings[i].camera == camera:
            return True
    return False


cdef class Keyframes:
    """The arrays are shared with the caller. Of `information`, only the upper triangle and diagonal blocks are kept.

    It and `gradient` count each sighting by `share`, and hold at the trial.
    `scatter` (cameras, 3) sums the same sightings, their log squared misses and their degrees of freedom.
    `scores` (cameras, 3) sums new sightings, and their log squared misses as used and on trial. Unless `comparing`,
    both are the latter. It is `surprised` once a camera's new sightings miss by clearly more than `sigmas_px`.
    """

    def __init__(self, CameraSet base, markers, int capacity, double share, sigmas_px, sums):
        self.memory, self.base, self.cameras, self.capacity, self.markers = [], base, base.count, capacity, markers
        self.share, self.sigmas_px, self.waiting, self.fitted = share, sigmas_px, -1, -1
        self.information, self.gradient, self.scatter, self.scores = sums
        size = TERMS * base.count + len(markers)
        wanted = [(size, size), (size,), (base.count, 3), (base.count, 3), (base.count,)]
        if [each.shape for each in (*sums, sigmas_px)] != wanted:
            raise ValueError(f"the arrays must have the shapes {wanted}")
        self.kept = <Keyframe*>reserve(self.memory, capacity, sizeof(Keyframe))
        self.tags, self.values = np.zeros((capacity, 2), np.int64), np.zeros(size)
        self.used.cameras = <Camera*>reserve(self.memory, base.count, sizeof(Camera))
        self.trial.cameras = <Camera*>reserve(self.memory, base.count, sizeof(Camera))
        self.used.terms, self.trial.terms = <double*>reserve(self.memory, size, sizeof(double)), &self.values[0]
        self.used.sigmas_px = self.trial.sigmas_px = &self.sigmas_px[0]

    def calibrate(self, const double[:, ::1] used, const double[::1] values):
        """Takes the terms (cameras, TERMS) in use, and the trial's terms and scales in one row. The sums follow."""
        cdef double change
        cdef int c, i, j, size = self.values.shape[0], changed = size if self.summed else 0
        if used.shape[0] != self.cameras or used.shape[1] != TERMS or values.shape[0] != size:
            raise ValueError("each camera needs its terms, and each body its scale")
        while changed and values[changed - 1] == self.values[changed - 1]:
            changed -= 1
        for i in range(size if changed else 0):
            change = values[i] - self.values[i]
            self.gradient[i] -= self.information[i, i] * change
            for j in range(i + 1, size):
                self.gradient[i] -= self.information[i, j] * (values[j] - self.values[j])
                self.gradient[j] -= self.information[i, j] * change
        self.values[:], self.fitted = values, -1
        for c in range(self.cameras):
            change_camera(&self.base.cameras[c], &used[c, 0], &self.used.cameras[c])
            change_camera(&self.base.cameras[c], &values[TERMS * c], &self.trial.cameras[c])
            for i in range(TERMS):
                self.used.terms[TERMS * c + i] = used[c, i]

    def begin_sweep(self, cameras):
        """From now on the sums are of the keyframes that show one of these cameras."""
        cdef int c
        self.next, self.due, self.waiting, self.fitted, self.summed = 0, self.count, -1, -1, 0
        for c in range(self.cameras):
            self.wanted[c] = c in cameras
        memset(&self.information[0, 0], 0, self.values.shape[0] ** 2 * sizeof(double))
        self.gradient[:] = 0
        self.scatter[:, :] = 0

    def set_aside(self, int kept):
        """All but the latest `kept` count no more, until they are recalled or forgotten. Sweep afterwards."""
        self.aside = self.serial - kept if kept < self.count else 0

    def recall(self):
        self.aside = 0

    def forget(self, int camera, double share=1):
        """Drops the oldest share of what a camera saw, or else what is set aside of it. Sweep afterwards.

        Keyframes that then have one view go too.
        """
        cdef Keyframe* keyframe
        cdef int k, i, count, kept = 0
        serials = sorted([self.tags[k, 1] for k in range(self.count) if shows(&self.kept[k], camera)])
        cdef int64_t last = self.aside or (serials[<int>(share * (len(serials) - 1))] if serials else 0)
        for k in range(self.count):
            keyframe, count = &self.kept[k], 0
            for i in range(keyframe.count):
                if keyframe.sightings[i].camera != camera or self.tags[k, 1] > last:
                    keyframe.sightings[count] = keyframe.sightings[i]
                    count += 1
            keyframe.count = count
            if count and keyframe.sightings[0].camera != keyframe.sightings[count - 1].camera:
                if kept != k:
                    self.kept[kept] = keyframe[0]
                    self.tags[kept, 0], self.tags[kept, 1] = keyframe.cell, self.tags[k, 1]
                kept += 1
        self.count, self.due, self.waiting, self.aside = kept, 0, -1, 0

    def calm(self):
        """Ends a surprise."""
        self.surprised = False
        memset(self.surprises, 0, sizeof(self.surprises))

    @property
    def swept(self):
        return self.next >= self.due

    @property
    def growing(self):
        """Whether one of the last few keyframes has been added without replacing another."""
        return self.serial - self.grown_at < PER_CELL

    def cells(self, int camera):
        """In how many cells of the volume a camera, or any if it is negative, has seen a body."""
        cdef int k
        cells = set()
        for k in range(self.count):
            if self.tags[k, 1] > self.aside and (camera < 0 or shows(&self.kept[k], camera)):
                cells.add(self.tags[k, 0])
        return len(cells)

    cdef void add(self, Keyframe* keyframe) noexcept nogil:
        """Scores it. It then replaces the oldest of a full cell, or of a full set, and waits to be summed."""
        cdef double as_used[SIGHTINGS]
        cdef int i, oldest = 0, oldest_here = -1, here = 0
        if self.waiting >= 0:
            self.work(1)
        if self.comparing:
            if not self.fit_to(keyframe, &self.used, EXACT):
                return
            for i in range(keyframe.count):
                as_used[i] = squared_miss(&self.fit, i)
        if not self.fit_to(keyframe, &self.trial, EXACT if self.comparing else SETTLED):
            return
        self.score(keyframe, as_used if self.comparing else NULL)
        for i in range(self.count):
            if self.tags[i, 1] < self.tags[oldest, 1]:
                oldest = i
            if self.tags[i, 0] == keyframe.cell:
                here += 1
                if oldest_here < 0 or self.tags[i, 1] < self.tags[oldest_here, 1]:
                    oldest_here = i
        if here >= PER_CELL:
            oldest = oldest_here
        elif self.count < self.capacity:
            oldest, self.count, self.grown_at = self.count, self.count + 1, self.serial
        self.serial += 1
        self.kept[oldest], self.tags[oldest, 0], self.tags[oldest, 1] = keyframe[0], keyframe.cell, self.serial
        if not self.next <= oldest < self.due:
            self.waiting = self.fitted = oldest

    cdef void score(self, const Keyframe* keyframe, const double* as_used) noexcept nogil:
        cdef double floor, on_trial, usual = 0
        cdef double least_px = max(self.sigmas_px[0], self.sigmas_px[1]) if self.cameras == 2 else 0  # either may miss
        cdef int i, c = -1
        for i in range(keyframe.count):
            if c != keyframe.sightings[i].camera:
                c = keyframe.sightings[i].camera
                usual = log(USUAL_MISS * max(self.sigmas_px[c], least_px) ** 2)
            floor = 0.1 * min(self.sigmas_px[c], 0.3) ** 2
            on_trial = log(squared_miss(&self.fit, i) + floor)
            self.scores[c, 0] += 1
            self.scores[c, 1] += on_trial if as_used == NULL else log(as_used[i] + floor)
            self.scores[c, 2] += on_trial
            self.surprises[c] = max(0.0, self.surprises[c] + on_trial - usual)
            self.surprised |= self.surprises[c] > SURPRISE

    cdef int work(self, int most) noexcept nogil:
        """Sums the newest keyframe, and goes on with a sweep, up to so many in all. Returns how many it did."""
        cdef int done = 0
        if self.waiting >= 0:
            done, self.waiting = self.sum_up(self.waiting), -1
        while done < most and self.next < self.due:
            done, self.next = done + self.sum_up(self.next), self.next + 1
        return done

    cdef bint fit_to(self, Keyframe* keyframe, const Calibration* calibration, double settled) noexcept nogil:
        cdef double scale = 1 + self.values[TERMS * self.cameras + keyframe.body]
        self.fitted = -1
        return fit_motion(&self.fit, keyframe, calibration, &self.markers[keyframe.body, 0, 0], scale, settled)

    cdef bint sum_up(self, int index) noexcept nogil:
        """False if it is set aside, or shows no camera that is wanted."""
        cdef Keyframe* keyframe = &self.kept[index]
        cdef int s
        for s in range(keyframe.count if self.tags[index, 1] > self.aside else 0):
            if self.wanted[keyframe.sightings[s].camera]:
                if index == self.fitted or self.fit_to(keyframe, &self.trial, SETTLED):
                    self.reduce(keyframe)
                    self.summed += 1
                return True
        return False

    cdef void reduce(self, const Keyframe* keyframe) noexcept nogil:
        """Adds the fit to the sums, with its motion eliminated by the Schur complement."""
        cdef const Fit* fit = &self.fit
        cdef double B[VIEWS][WIDTH * WIDTH]
        cdef double block[WIDTH * WIDTH]
        cdef double own[WIDTH * WIDTH]
        cdef double by_scale[VIEWS][WIDTH]  # the scale has a column in every view
        cdef double* row
        cdef int columns[VIEWS]
        cdef const double* weights
        cdef const double* P
        cdef const double* E
        cdef double* sums
        cdef double product, share = self.share
        cdef int i, j, u, c, seen, rows, s = 0, v = 0, scale = TERMS * self.cameras + keyframe.body
        memset(by_scale, 0, sizeof(by_scale))
        while s < keyframe.count:
            c, rows, seen, product = keyframe.sightings[s].camera, 0, 0, 1
            weights, P, E = &fit.weights[2 * s], &fit.motion[2 * WIDTH * s], &fit.terms[2 * WIDTH * s]
            while s < keyframe.count and keyframe.sightings[s].camera == c:
                if fit.visible[s]:
                    seen, product = seen + 1, product * (squared_miss(fit, s) + 1e-6)
                s, rows = s + 1, rows + 2
            self.scatter[c, 0] += seen
            self.scatter[c, 1] += log(product)
            self.scatter[c, 2] += seen * max(0.2, 1 - 6.0 / keyframe.count)
            columns[v] = TERMS * c
            weighted_product(weights, P, E, rows, WIDTH, B[v])
            weighted_product(weights, E, E, rows, WIDTH, own)
            forward_solve(fit.factor, 12, B[v], WIDTH)
            for j in range(WIDTH):
                self.gradient[columns[v] + j if j < TERMS else scale] += share * B[v][WIDTH * MISS + j]
            for u in range(v + 1):
                weighted_product(MINUS, B[u], B[v], 12, WIDTH, block)
                for i in range(WIDTH * WIDTH if u == v else 0):
                    block[i] += own[i]
                for i in range(WIDTH):
                    by_scale[u][i] += block[WIDTH * i + TERMS]
                    by_scale[v][i] += block[WIDTH * TERMS + i] * (u < v)
                for i in range(TERMS):
                    sums, row = &self.information[columns[u] + i, columns[v]], block + WIDTH * i
                    for j in range(TERMS):
                        sums[j] += share * row[j]
            v += 1
        for u in range(v):
            for i in range(WIDTH):
                self.information[columns[u] + i if i < TERMS else scale, scale] += share * by_scale[u][i]
