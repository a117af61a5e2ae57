from libc.stdint cimport int64_t

from ..geometry.neighbours cimport Cloud
from .triangulation cimport Fit


cdef struct Trail:  # one marker through time
    double leapt_s  # when it last turned up so far from where it was expected that it may be another marker
    double position[3]
    double velocity[3]
    double t_s  # when it was last seen
    double variance  # of that position, summed over the axes
    int64_t id  # -1 until it is believed
    int label
    int seen  # in how many sets, up to a few
    int missed  # sets since then
    int fit  # its fit in this set, or -1


cdef class Trails:
    cdef Trail* trails
    cdef int* of_fit  # each fit's trail

    cdef int count, capacity
    cdef double t_s
    cdef int64_t next_id
    cdef int* by_label
    cdef Cloud expected, queue
    cdef bint sorted
    cdef list memory

    cdef void advance(self, double t_s) noexcept nogil
    cdef const Cloud* cloud(self) noexcept nogil
    cdef double familiarity(self, const Fit* fit) noexcept nogil
    cdef int nearest(self, const Fit* fit, double* cost) noexcept nogil
    cdef void extend(self, const Fit* fits, int count) noexcept nogil
    cdef void record(self, Trail* trail, const Fit* fit) noexcept nogil
