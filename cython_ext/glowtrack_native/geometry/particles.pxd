from libc.stdint cimport uint64_t

from .cameras cimport Camera


cdef struct Particle:
    double p[3]  # x_world = R(q) x_body + p
    double q[4]
    double R[9]
    double log_weight


cdef class ParticleCloud:
    cdef readonly int count
    cdef Particle* particles
    cdef Particle* spare
    cdef uint64_t random

    cdef void gather(self, const double* p, const double* q) noexcept nogil
    cdef void walk(
        self, const double* shift, const double* turn, const double* reach_m, double reach_rad, const double* pivot
    ) noexcept nogil
    cdef bint ellipse(self, const Camera* camera, const double* point, double* centre, double* S) noexcept nogil
    cdef void weigh(
        self, const Camera* camera, const double* point, const double* xy, int count, double sigma_px, double worst
    ) noexcept nogil
    cdef const Particle* best(self) noexcept nogil
    cdef void resample(self) noexcept nogil
    cdef void mean(self, double* p, double* q, double* covariance) noexcept nogil
