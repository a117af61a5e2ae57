from libc.stdint cimport int64_t

from .candidates cimport Candidate
from .identity cimport Arbiter
from .motion_model cimport Track


cdef class Adopter(Arbiter):
    cdef bint exact  # the sight's blobs are as they were seen, now; otherwise they were moved to a common time
    cdef int64_t swept  # how many loose points the search has been through, in turn

    cdef void decide(self) noexcept nogil
    cdef void expose_images(self) noexcept nogil
    cdef double look_for_mirror(self, Track* track, const Candidate* found, bint as_image) noexcept nogil
    cdef int same_points(self, int body) noexcept nogil
    cdef void extend_tenure(self, int body, int own) noexcept nogil
    cdef void conclude(self, int body) noexcept nogil
    cdef bint waited(self, const Track* track, const Candidate* found, double past, bint following) noexcept nogil
    cdef void refute(self, int body) noexcept nogil
    cdef void restart(self, int body, const Candidate* candidate, bint believed) noexcept nogil
    cdef void relabel(self) noexcept nogil
    cdef int64_t first_id(self, const Candidate* candidate) noexcept nogil
