"""Reads the host's socket and checks each packet, so that the host stays current however far it has fallen behind.

The envelope is that of glowtrack_edge.protocol. Nothing behind the magic is believed before the tag.
"""

import time
from hashlib import blake2b
from hmac import compare_digest

from libc.stdint cimport int64_t, uint8_t, uint64_t

from ..formats.words cimport read64
from .frames cimport FRAME_BYTES, PART_AT, FrameFeed


cdef enum:
    VERSION = 1
    VERSION_AT = 2
    KIND_AT = 3
    BOOT_AT = 4
    SESSION_AT = 12
    SEQUENCE_AT = 20
    HEADER_BYTES = 28
    TAG_BYTES = 16
    MAX_PACKET_BYTES = 1232
    HELLO = 0x01
    FRAME = 0x06
    FROM_HOST = 0x80
    WINDOW = 1024  # how many sequence numbers a packet may lag and still be told from a replay


cdef enum:
    MOST_PACKETS = 16384  # in one read, so that a flood of them cannot keep it from ending
    STRIDE = 64  # packets between looks at the clock
    BACKLOG_NS = 100_000_000  # when a packet has waited this long to be read, the host is overloaded,
    FRESH_NS = 20_000_000  # and skips to the frames that arrived within this time
    ALLOWANCE_NS = 100_000_000  # the packet rate is limited over spans of this length


cdef class Sender:
    """What is known of one session's packets."""

    cdef readonly uint64_t number
    cdef readonly object address
    cdef public FrameFeed camera  # takes its frames
    cdef readonly int64_t heard_ns  # when a packet was last read, so that a stalled host takes nobody for silent
    cdef readonly int64_t passed, shed_packets, shed_frames
    cdef readonly int64_t excess  # packets over the rate limit
    cdef uint64_t first, highest
    cdef int64_t allowance, allowed, refill_ns
    cdef uint64_t[WINDOW] seen  # the complement of the latest sequence number with each remainder

    def __init__(self, uint64_t number, address, int64_t packets_per_s):
        self.number, self.address, self.allowance = number, address, packets_per_s * ALLOWANCE_NS // 1_000_000_000

    @property
    def sent(self):
        """How many packets it has sent from the first that passed."""
        return <object>self.highest - self.first + 1 if self.passed else 0

    cpdef bint is_new(self, uint64_t sequence) noexcept:
        """Lets each sequence number pass once, in any order within WINDOW of the highest."""
        if self.seen[sequence % WINDOW] == ~sequence or (sequence < self.highest and self.highest - sequence >= WINDOW):
            return False
        if not self.passed:
            self.first = sequence
        self.seen[sequence % WINDOW], self.highest = ~sequence, max(self.highest, sequence)
        self.passed += 1
        return True

    cdef bint within_rate(self, int64_t arrived_ns) noexcept:
        if arrived_ns >= self.refill_ns:
            self.allowed, self.refill_ns = self.allowance, arrived_ns + ALLOWANCE_NS
        self.allowed -= 1
        self.excess += self.allowed < 0
        return self.allowed >= 0


cdef class Intake:
    """Gives frames to their sessions' cameras. A subclass has the methods that take all else:

    `welcome(boot, sequence, body, address)`, `accept(boot, number, address, arrived_ns)`, which may give a new
    session, `take(session, kind, body, arrived_ns)` and `refuse(reason, address)`.
    """

    cdef readonly dict open  # the sessions, by boot id
    cdef readonly int64_t read_ns  # the last look at the clock
    cdef readonly int64_t known_ns  # whatever arrived up to this time has been read
    cdef readonly int64_t shed_frames
    cdef public bint wants_ping  # some camera does
    cdef object receive, keyed
    cdef int64_t epoch_ns
    cdef bint slow  # the last read alone took longer than FRESH_NS, so this one is to skip sooner

    def __init__(self, key, receive, int64_t epoch_ns):
        self.open, self.receive, self.epoch_ns = {}, receive, epoch_ns
        self.keyed = blake2b(key=key, digest_size=TAG_BYTES).copy

    def read(self):
        """Takes the packets that are waiting. Old frames are shed before their tags are checked, which costs more."""
        cdef int64_t until_ns = time.monotonic_ns(), arrived_ns = 0, now_ns
        cdef int64_t backlog_ns = 2 * FRESH_NS if self.slow else BACKLOG_NS
        cdef int count = 0, before = -1
        cdef bint behind = False
        cdef bytes packet
        self.read_ns, self.slow = until_ns, False
        while count > before:
            before = count
            for packet, address, arrived_ns in self.receive(STRIDE - count % STRIDE):
                behind = until_ns - arrived_ns > (FRESH_NS if behind else backlog_ns) and (behind or not count)
                count += 1
                if behind and len(packet) > KIND_AT and packet[KIND_AT] == FRAME:
                    self.shed(packet)
                elif reason := self.admit(packet, address, arrived_ns):
                    self.refuse(reason, address)
            if count > before and count % STRIDE == 0:
                now_ns = time.monotonic_ns()
                self.slow = now_ns - self.read_ns > FRESH_NS
                if behind:
                    self.read_ns = until_ns = now_ns  # skipping takes time too
                if arrived_ns > until_ns or count >= MOST_PACKETS:
                    until_ns = arrived_ns
                    break
        self.known_ns = until_ns

    cdef int shed(self, bytes packet) except -1:
        """Counts a frame's packet by its unchecked header, so that it is not taken for the network's loss."""
        cdef const uint8_t* at = packet
        cdef Sender session = self.open.get(read64(at + BOOT_AT)) if len(packet) >= HEADER_BYTES + FRAME_BYTES else None
        if session is not None:
            session.shed_packets += 1
            session.shed_frames += not at[HEADER_BYTES + PART_AT]
            self.shed_frames += not at[HEADER_BYTES + PART_AT]
        return 0

    cdef str admit(self, bytes packet, address, int64_t arrived_ns):
        """Gives the word that a refused packet is counted under, or else None."""
        cdef const uint8_t* at = packet
        cdef Py_ssize_t end = len(packet) - TAG_BYTES
        cdef Sender session
        cdef uint64_t sequence
        if not 2 <= len(packet) <= MAX_PACKET_BYTES or at[0] != c"G" or at[1] != c"T":
            return "foreign"
        if end < HEADER_BYTES:
            return "truncated"
        tag = self.keyed()
        tag.update(packet[:end])
        if not compare_digest(tag.digest(), packet[end:]):
            return "forged"
        if at[VERSION_AT] != VERSION:
            return "newer" if at[VERSION_AT] > VERSION else "malformed"
        if at[KIND_AT] & FROM_HOST:
            return "foreign"
        boot, sequence, body = read64(at + BOOT_AT), read64(at + SEQUENCE_AT), packet[HEADER_BYTES:end]
        if at[KIND_AT] == HELLO:
            self.welcome(boot, sequence, body, address)
            return None
        session = self.open.get(boot)
        if session is None or session.number != read64(at + SESSION_AT):
            session = self.accept(boot, read64(at + SESSION_AT), address, arrived_ns)
            if session is None:
                return None
        if not session.is_new(sequence):
            return "replayed"
        if sequence == session.highest:
            session.address = address  # it may have got a new one
        if not session.within_rate(arrived_ns):
            return "excess"
        session.heard_ns = self.read_ns
        if at[KIND_AT] != FRAME or session.camera is None:
            self.take(session, at[KIND_AT], body, arrived_ns)
        elif session.camera.receive(body, arrived_ns + self.epoch_ns):
            self.wants_ping |= session.camera.wants_ping
        else:
            return "malformed"
        return None
