from .beam_matching cimport Associator
from .recovery cimport Recovery
from .roster cimport Roster


cdef enum Verdict:
    NOTHING
    WORTH_AN_UPDATE
    DONE


cdef class Follower(Associator):
    cdef Roster roster
    cdef Recovery recovery
    cdef Verdict* verdicts
    cdef short* wanted_by  # (FEW_VIEWS, MAX_BLOBS)

    cdef void follow(self) noexcept nogil
    cdef void spoil_shared(self) noexcept nogil
    cdef bint follow_closely(self, int body) noexcept nogil
    cdef Verdict follow_widely(self, int body) noexcept nogil
    cdef bint lasting(self, int body) noexcept nogil
    cdef Verdict recover(self, int body, Verdict verdict) noexcept nogil
    cdef void settle_disputes(self) noexcept nogil
    cdef void take(self, int body) noexcept nogil
    cdef void spoil_merged(self, int body) noexcept nogil
