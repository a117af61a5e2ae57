"""Turns one camera's packets into frames on the host's clock. docs/reference/protocol.md gives their bytes."""

from collections import deque

from ..formats.packets import unpack_blobs

from libc.math cimport fabs

from ..formats.words cimport read32, read64


cdef enum:
    BLOB_BYTES = 8
    MAX_BLOBS = 1024
    MAX_PARTS = 15
    MAX_UNFINISHED = 16  # split frames of one camera that wait for parts
    MAX_SUSPECTS = 64  # packets that wait for the clock to be checked
    MOST_AHEAD_NS = 20_000_000  # no exposure is stamped this long after its packet left
    SLOW_NS = 2_000_000  # in transit
    EARLY_NS = 500_000
    OUTDATED_NS = 2_000_000_000  # a clock without an exchange

FUTURE_NS, SLOW_TRANSIT_NS = MOST_AHEAD_NS, SLOW_NS  # for Python
cdef int64_t MAX_TIME_NS = 1 << 61  # as in glowtrack_edge.messages
cdef int64_t MOST_BEHIND_NS = 1 << 40


cdef inline int64_t clipped(int64_t t_ns, int64_t most_ns) noexcept:
    return max(-most_ns, min(t_ns, most_ns))


cdef bint read_header(bytes body, Header* header) noexcept:
    cdef const uint8_t* at = body
    if len(body) < FRAME_BYTES or (len(body) - FRAME_BYTES) % BLOB_BYTES:
        return False
    header.t_ns, header.sent_ns = <int64_t>read64(at), <int64_t>read64(at + 8)
    header.index, header.mode_number, header.flooded = read32(at + 16), at[20], at[21] != 0
    header.part, header.parts = at[PART_AT], at[PART_AT + 1]
    return header.part < header.parts <= MAX_PARTS


def unpack_header(bytes body not None):
    """Exposed, sent, index, mode number, flooded, part and parts; None for a body that the host refuses."""
    cdef Header h
    if read_header(body, &h):
        return h.t_ns, h.sent_ns, h.index, h.mode_number, bool(h.flooded), h.part, h.parts


cdef class ClockMap:
    """What each packet needs to know of its node's clock. A subclass measures it, and has the method `stepped`."""

    cpdef int64_t to_host(self, int64_t node_ns) noexcept:
        """A time that is decades off is given as less so, and still far enough to be refused."""
        cdef int64_t since_ns = clipped(clipped(node_ns, MAX_TIME_NS) - self.at_ns, MAX_TIME_NS)
        return self.host_ns + since_ns + <int64_t>(self.drift * since_ns)


cdef class FrameFeed:
    """Passes whole frames to the window. `frame` makes a Frame of its fields."""

    def __init__(self, name, ClockMap clock not None, Window window not None, frame):
        self.name, self.clock, self.window, self.frame = name, clock, window, frame
        self.cadence, self.mode_number = Cadence(1_000_000_000), -1
        self.unfinished, self.suspects = {}, deque(maxlen=MAX_SUSPECTS)

    def use(self, int mode_number, period_ns, offset_ns):
        """From now on takes the frames of this mode, if any, and orders them with this offset added."""
        if mode_number != self.mode_number or abs(offset_ns - self.offset_ns) > self.cadence.period_ns // 2:
            self.restart(period_ns)
        self.mode_number, self.offset_ns = mode_number, offset_ns

    cdef int receive(self, bytes body, int64_t arrived_ns) except -1:
        """False if the body is malformed."""
        cdef ClockMap clock = self.clock
        cdef Header header
        cdef double transit_ns
        if not read_header(body, &header):
            return False
        self.frames += not header.part
        if header.mode_number != self.mode_number or not clock.settled:
            return True
        # Every frame checks the clock, so that a step is caught by the first frame after it, not by the next ping.
        transit_ns = arrived_ns - clock.to_host(header.sent_ns)
        if transit_ns < -EARLY_NS - 2 * clock.error_ns:
            clock.stepped()
        elif header.sent_ns > clock.at_ns + OUTDATED_NS or (
            transit_ns > SLOW_NS + 2 * clock.error_ns and not clock.jittery
        ):
            self.suspects.append((body, arrived_ns))  # only an exchange tells a slow packet from a step back
        else:
            return self.pass_on(&header, body, arrived_ns)
        self.wants_ping = True
        return True

    def clock_checked(self, asked_ns, int64_t answered_ns):
        """Settles the suspect packets that had arrived when a telling exchange began, and asks again for the rest."""
        cdef Header header
        while self.suspects and self.suspects[0][1] <= asked_ns:
            body, _ = self.suspects.popleft()
            if read_header(body, &header) and self.clock.settled and header.mode_number == self.mode_number:
                self.pass_on(&header, body, answered_ns)
        self.wants_ping |= len(self.suspects) > 0

    cdef int pass_on(self, const Header* header, bytes body, int64_t arrived_ns) except -1:
        cdef int64_t sent_ns = self.clock.to_host(header.sent_ns), age_ns = MOST_BEHIND_NS
        cdef bint flooded = header.flooded
        cdef bytes records = body[FRAME_BYTES:]
        if self.clock.steps != self.steps:
            self.restart(self.cadence.period_ns)
        if max(fabs(header.t_ns), fabs(header.sent_ns)) < MAX_TIME_NS and fabs(arrived_ns - sent_ns) < MOST_BEHIND_NS:
            age_ns = header.sent_ns - header.t_ns
        if not -MOST_AHEAD_NS < age_ns < MOST_BEHIND_NS:
            self.misdated += 1
            return True
        if header.parts > 1:
            parts = self.unfinished.setdefault(header.index, {})
            parts[header.part] = records
            if len(parts) < header.parts:  # some of a frame's blobs would mislead, so it is whole or dropped
                if len(self.unfinished) > MAX_UNFINISHED:
                    del self.unfinished[next(iter(self.unfinished))]
                return True
            del self.unfinished[header.index]
            if max(parts) >= header.parts:
                return False
            records = b"".join([parts[part] for part in range(header.parts)])
        xy_px, area_px, covariance_px2, split = unpack_blobs(records)
        if flooded or len(area_px) > MAX_BLOBS:
            flooded, self.flooded = True, self.flooded + 1
            xy_px, area_px, covariance_px2, split = unpack_blobs(b"")
        self.blobs = len(area_px)
        frame = self.frame(self.name, sent_ns - age_ns, xy_px, area_px, flooded, covariance_px2, split)
        self.window.add(self.cadence, frame, flooded, sent_ns - age_ns + self.offset_ns, header.index, arrived_ns)
        return True

    cdef int restart(self, int64_t period_ns) except -1:
        cdef int64_t late = self.cadence.late
        self.window.forget(self.cadence)
        self.cadence, self.steps = Cadence(period_ns), self.clock.steps
        self.cadence.late = late
        return 0
