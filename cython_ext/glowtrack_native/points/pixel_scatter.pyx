"""Learns each camera's pixel noise, calibration error included, from how far its blobs miss their markers."""

from libc.math cimport exp, sqrt

from ..geometry.blob_noise cimport widest
from .triangulation cimport Sighting, freedom, own_cost

cdef double MEMORY_S = 2
cdef double START_FREEDOM = 2  # how many degrees of freedom the starting value counts for
cdef double LEAST_FREEDOM = 100  # nothing is forgotten below this
cdef double CLIP = 12  # variances that one blob's squared miss may count for
cdef double POOLED = 0.25  # two cameras alone cannot tell whose error it is, so each leans on the rig's mean
cdef double LEAST_PX = 0.02, MOST_PX = 3


cdef class Scatter:
    cdef void attach(self, Camera* cameras, int count) noexcept:
        cdef int c
        self.cameras, self.count = cameras, count
        for c in range(count):
            self.variances[c] = cameras[c].sigma_px ** 2
            self.squares[c], self.freedoms[c] = START_FREEDOM * self.variances[c], START_FREEDOM

    cdef void learn(self, const Fit* fit) noexcept nogil:
        cdef const Sighting* s
        cdef double left, plain
        cdef int k, c
        for k in range(fit.views):
            s = &fit.sightings[k]
            c, left = s.camera - self.cameras, max(freedom(fit, s), 0.0)
            plain = s.variance / (s.variance + widest(s.extra))  # how far its miss is the camera's doing
            self.squares[c] += plain * min(own_cost(s, 0), CLIP * left) * self.variances[c]
            self.freedoms[c] += plain * left
            self.fresh[c] = True

    cdef void update(self, double t_s) noexcept nogil:
        cdef double fade = exp(-min(max(t_s - self.t_s, 0.0), 0.1) / MEMORY_S), squares = 0, freedoms = 0, variance
        cdef int c
        self.t_s, self.sets = t_s, self.sets + 1
        for c in range(self.count):
            if self.fresh[c]:
                squares += self.squares[c]
                freedoms += self.freedoms[c]
        for c in range(self.count):
            if self.fresh[c]:
                self.fresh[c] = False
                variance = (1 - POOLED) * self.squares[c] / self.freedoms[c] + POOLED * squares / freedoms
                self.variances[c] = min(max(variance, LEAST_PX * LEAST_PX), MOST_PX * MOST_PX)
                self.cameras[c].sigma_px = sqrt(self.variances[c])
                if self.freedoms[c] > LEAST_FREEDOM:
                    self.squares[c] *= fade
                    self.freedoms[c] *= fade
