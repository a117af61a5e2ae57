from libc.stdint cimport int64_t, uint8_t

from .window cimport Cadence, Window


cdef enum:  # as FRAME in glowtrack_edge.samples
    FRAME_BYTES = 24
    PART_AT = 22


cdef struct Header:
    int64_t t_ns, sent_ns, index
    int mode_number, flooded, part, parts


cdef class ClockMap:
    cdef public int64_t at_ns, host_ns  # one moment, by the node's clock and by the host's
    cdef public double drift  # of the offset, in seconds per second
    cdef public double error_ns  # a bound: it holds however the delay is split between the two directions
    cdef public bint settled, jittery
    cdef public int64_t steps

    cpdef int64_t to_host(self, int64_t node_ns) noexcept


cdef class FrameFeed:
    cdef public object name
    cdef public bint wants_ping
    cdef readonly int64_t frames, blobs, flooded, misdated
    cdef readonly Cadence cadence
    cdef ClockMap clock
    cdef Window window
    cdef object frame
    cdef int mode_number  # of the frames that are used
    cdef int64_t offset_ns, steps
    cdef dict unfinished
    cdef object suspects

    cdef int receive(self, bytes body, int64_t arrived_ns) except -1
    cdef int pass_on(self, const Header* header, bytes body, int64_t arrived_ns) except -1
    cdef int restart(self, int64_t period_ns) except -1
