from .multi_view_matching cimport Matcher
from ..geometry.neighbours cimport Cloud
from .trails cimport Trails


cdef struct Option:  # two rays that may be one marker's
    int rays[2]
    int next[2]  # the next option of each ray, or -1
    double worth


cdef class Pairing:
    cdef Matcher matcher
    cdef Trails trails
    cdef Option* options
    cdef int* first  # each ray's first option, or -1
    cdef int* chosen  # and the one that it has, or -1
    cdef Cloud ranking
    cdef list memory

    cdef void match(self) noexcept nogil
    cdef double worth(self, int o) noexcept nogil
    cdef double distance(self, int i, int j, const double* point) noexcept nogil
    cdef void assign(self, int o, int value) noexcept nogil
    cdef bint trade(self, int o) noexcept nogil
    cdef void keep(self, int o) noexcept nogil
