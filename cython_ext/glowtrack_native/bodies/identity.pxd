from .candidates cimport Candidate, Judge


cdef struct Claim:
    int candidate, body
    double familiarity  # with what the body's IMU says of it
    double total


cdef class Adopter(Judge):
    cdef double now_s  # the tracker's time; the sight may be a frame older
    cdef bint exact  # the sight's blobs are as they were seen, now; otherwise they were moved to a common time
    cdef int trusted  # cameras

    cdef int award(self) noexcept nogil
    cdef Claim best_claim(self, int candidate, int excepted) noexcept nogil
    cdef bint uncontested(self, const Claim* claim) noexcept nogil
    cdef bint adopt(self, const Claim* claim) noexcept nogil
    cdef void restart(self, int body, const Candidate* candidate, bint strong) noexcept nogil
    cdef bint incumbent(self, int body, const Candidate* candidate) noexcept nogil
    cdef bint trespasses(self, int body, const Candidate* candidate) noexcept nogil
