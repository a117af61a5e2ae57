from .pose_update cimport Fitter
from .guesses cimport Guess
from ..geometry.motion cimport Motion
from .proposals cimport Proposal, Shortlist
from .roster cimport Roster


cdef enum:
    MAX_CANDIDATES = 12


# A kind of body in a pose, fitted as if nothing were known of its past.
cdef struct Candidate:
    Guess guess
    int kind
    double slack_m
    double score  # log odds against a coincidence
    double solitude  # what may be added because few other blobs are near
    bint patchy  # a marker has no blob, and yet a blob beside it has no marker
    bint whole  # every marker is triangulated, and next to nothing else is near


cdef class Judge(Fitter):
    cdef Roster roster
    cdef Candidate[MAX_CANDIDATES] candidates
    cdef int count
    cdef int** used_by  # as in PointFinder

    cdef int hear(self, const Shortlist* shortlist) noexcept nogil
    cdef bint admit(self, const Proposal* proposal, bint followed) noexcept nogil
    cdef int contradictions(self, const Guess* guess) noexcept nogil
    cdef bint fit_freely(self, const Proposal* proposal, Candidate* candidate) noexcept nogil
    cdef bint fit_under(self, const Candidate* candidate, const Motion* prior, Guess* guess) noexcept nogil
    cdef bint alike(self, const Candidate* candidate, const Motion* motion, bint any_order) noexcept nogil
