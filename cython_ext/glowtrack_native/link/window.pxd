from libc.stdint cimport int64_t


cdef enum:
    INTERVALS = 9


cdef class Cadence:
    cdef readonly int64_t period_ns
    cdef readonly double latency_ns  # from exposure to arrival, smoothed
    cdef readonly int64_t late
    cdef int64_t due_ns, give_up_ns
    cdef int64_t safe_ns  # no frame up to this is still to come
    cdef int misses
    cdef bint expected
    cdef int64_t index, t_ns  # of the last frame that was in order
    cdef list early  # a heap of the frames that have overtaken the one that is due
    cdef int64_t[INTERVALS] intervals_ns  # a ring
    cdef int64_t interval_count
    cdef int64_t worst_ns, worst_before_ns, forget_ns

    cdef int arrived(self, int64_t t_ns, int64_t index, int64_t arrived_ns) except -1
    cdef int give_up(self) except -1
    cdef bint follow(self, int64_t t_ns, int64_t index) noexcept
    cdef int advance(self) except -1


cdef class Window:
    cdef object tick
    cdef int64_t ticked_ns, added
    cdef list frames  # a heap of rig time, order of arrival and frame
    cdef list expected
    cdef Cadence blocker  # saves looking at every camera for every packet

    cdef int add(self, Cadence cadence, frame, bint flooded, int64_t t_ns, int64_t index, int64_t arrived_ns) except -1
    cdef int forget(self, Cadence cadence) except -1
    cpdef int64_t wake_ns(self) noexcept
    cdef int64_t oldest_ns(self) except? -1
    cdef int64_t safe_ns(self, int64_t now_ns) except? -1
