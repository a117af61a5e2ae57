from libc.stdint cimport uint64_t

from .candidates cimport MAX_CANDIDATES, Candidate, Judge


# A candidate as a certain body or, with a negative `body`, as something that is none of the rig's.
cdef struct Claim:
    int candidate, body
    double past  # what the body's past adds to the candidate's score
    double total
    int flaw  # the reason to give to a body that it outbids


# What the blobs say of one body.
cdef struct Finding:
    int own  # the candidate that it is following, or -1
    int claim  # its claim in the best account of all the blobs, or -1
    double lead  # of that account over the best one without this claim
    int rival  # the candidate that it has in the other, or -1
    int reason
    bint guessed  # among equals that nothing can tell apart
    bint outbid  # the blobs that it is following are clearly something else


cdef class Arbiter(Judge):
    cdef double now_s  # the tracker's time; the sight may be a frame older
    cdef Claim* claims  # best first
    cdef int claim_count
    cdef Finding* findings  # by body
    cdef uint64_t[MAX_CANDIDATES] overlaps
    cdef unsigned char* barred  # by claim
    cdef unsigned char* placed  # by body

    cdef void find_overlaps(self) noexcept nogil
    cdef void arbitrate(self) noexcept nogil
    cdef void list_claims(self) noexcept nogil
    cdef double past(self, int body, int index) noexcept nogil
    cdef double assign(self, int first, int* chosen) noexcept nogil
    cdef double assign_without(self, const Claim* claim, int* chosen) noexcept nogil
    cdef bint equal(self, const Claim* a, const Claim* b) noexcept nogil
    cdef void measure(self, int index, double best, const int* chosen) noexcept nogil
    cdef bint follows(self, int body, const Candidate* candidate) noexcept nogil
    cdef bint trespasses(self, const Candidate* candidate) noexcept nogil
