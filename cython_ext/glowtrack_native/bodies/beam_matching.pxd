from .pose_update cimport Fitter
from .guesses cimport Guess
from ..geometry.motion cimport Motion


cdef enum:
    WIDTH = 24  # branches kept
    DEPTH = 20  # sightings that are branched on
    CHOICES = 5  # blobs tried for each
    SETTLED = 4  # branches that get an exact fit


cdef struct Branch:
    double x[6]  # the error of position and rotation
    double P[36]
    double score
    short blobs[DEPTH]


cdef class Associator(Fitter):
    cdef Branch[2 * WIDTH] store
    cdef Branch* branches  # best first
    cdef int branch_count
    cdef int[DEPTH] levels  # indices of the sightings
    cdef int depth
    cdef Guess rival, calm

    cdef double explain(
        self, const Motion* prior, const Motion* wide, double since_s, double slack_m, Guess* guess
    ) noexcept nogil
    cdef bint fit_warily(self, const Motion* prior, double since_s, double slack_m, Guess* guess) noexcept nogil
    cdef void grow(self, const Motion* wide, double slack_m) noexcept nogil
    cdef void split(self, int index, const int* blobs, int count, double blur_m) noexcept nogil
    cdef bint settle(
        self, const Branch* branch, const Motion* prior, double since_s, double slack_m, Guess* guess
    ) noexcept nogil
