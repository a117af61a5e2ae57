"""The reordering window: puts the cameras' frames in time order, and says with a Tick when an instant is complete.

Each camera is expected to deliver its next frame one period after its last. Frames are released up to the earliest
frame still expected, so a complete group leaves the moment that its last packet arrives. An expected frame is given
up once it is later than its camera has lately been, and a camera that misses three in a row is no longer expected.
"""

import heapq


cdef enum:
    LONGEST_WAIT_NS = 100_000_000  # from a frame's exposure; nothing is waited for longer
    TICK_LEAD_NS = 2_000_000  # how far a Tick may lie beyond the newest frame
    MARGIN_NS = 3_000_000  # on top of a camera's recent worst latency
    GUARD_NS = 1_000_000  # how much earlier than expected a frame may be stamped
    IDLE_TICK_NS = 10_000_000
    MEMORY_NS = 1_000_000_000  # the worst latency is remembered for one to two of these
    MISSES = 3

MAX_WAIT_NS, LEAD_NS = LONGEST_WAIT_NS, TICK_LEAD_NS  # for Python
cdef int64_t NEVER = 1 << 62
cdef object heappush = heapq.heappush, heappop = heapq.heappop


cdef class Cadence:
    """When one camera's next frame is due, in rig time, and how long to wait for it."""

    def __init__(self, int64_t period_ns):
        self.period_ns, self.early = period_ns, []
        self.due_ns = self.safe_ns = self.give_up_ns = self.index = self.t_ns = -NEVER

    cdef int arrived(self, int64_t t_ns, int64_t index, int64_t arrived_ns) except -1:
        cdef int64_t latency_ns = arrived_ns - t_ns
        cdef int i, known = min(self.interval_count, <int64_t>INTERVALS)
        if arrived_ns > self.forget_ns:
            self.worst_before_ns, self.worst_ns, self.forget_ns = self.worst_ns, 0, arrived_ns + MEMORY_NS
            if known:  # a trigger or a busy node may give another rate than the mode's
                self.period_ns = max(sorted([self.intervals_ns[i] for i in range(known)])[known // 2], GUARD_NS)
        if self.worst_ns < latency_ns < LONGEST_WAIT_NS:
            self.worst_ns = latency_ns
        if self.misses >= MISSES or t_ns > self.due_ns + LONGEST_WAIT_NS + self.period_ns:
            self.due_ns = t_ns
        self.misses = 0
        if self.early or not self.follow(t_ns, index):
            heappush(self.early, (t_ns, index))
        return self.advance()

    cdef int give_up(self) except -1:
        self.due_ns += self.period_ns
        self.misses = 0 if self.early else self.misses + 1
        return self.advance()

    cdef bint follow(self, int64_t t_ns, int64_t index) noexcept:
        """Takes a frame unless one is due before it.

        A frame that directly follows the last one sent proves that the camera dropped whatever was due between.
        """
        if index != self.index + 1 and t_ns >= self.due_ns + self.period_ns // 2:
            return False
        if t_ns > self.t_ns:
            if index == self.index + 1:
                self.intervals_ns[self.interval_count % INTERVALS] = t_ns - self.t_ns
                self.interval_count += 1
            self.index, self.t_ns, self.due_ns = index, t_ns, t_ns + self.period_ns
        return True

    cdef int advance(self) except -1:
        cdef int64_t worst_ns = max(self.worst_ns, self.worst_before_ns)
        while self.early and self.follow(self.early[0][0], self.early[0][1]):
            heappop(self.early)
        self.safe_ns = self.due_ns - min(<int64_t>GUARD_NS, self.period_ns // 4)
        self.give_up_ns = self.due_ns + min(worst_ns + worst_ns // 4 + MARGIN_NS, <int64_t>LONGEST_WAIT_NS)
        return 0


cdef class Window:
    """`tick` makes a Tick of a time."""

    def __init__(self, tick):
        self.tick, self.ticked_ns, self.frames, self.expected = tick, -NEVER, [], []

    cdef int add(self, Cadence cadence, frame, bint flooded, int64_t t_ns, int64_t index, int64_t arrived_ns) except -1:
        """Takes a frame whose rig time is `t_ns`. One that comes after its Tick is counted and dropped."""
        cadence.latency_ns += (arrived_ns - t_ns - cadence.latency_ns) / 16
        if arrived_ns - t_ns < LONGEST_WAIT_NS and not flooded:  # only what can be used may hold the others back
            cadence.arrived(t_ns, index, arrived_ns)
            if not cadence.expected:
                cadence.expected = True
                self.expected.append(cadence)
        if t_ns <= self.ticked_ns:
            cadence.late += not flooded
        else:
            self.added += 1
            heappush(self.frames, (t_ns, self.added, frame))
        return 0

    cdef int forget(self, Cadence cadence) except -1:
        if cadence.expected:
            self.expected.remove(cadence)
        cadence.expected, self.blocker = False, None
        return 0

    def start(self, int64_t now_ns):
        """Lets Ticks run from now on, even if no camera ever delivers."""
        if self.ticked_ns == -NEVER:
            self.ticked_ns = now_ns - LONGEST_WAIT_NS

    cpdef int64_t wake_ns(self) noexcept:
        """When `release` may give something even if no packet arrives."""
        if self.frames and self.blocker is not None:
            return self.blocker.give_up_ns
        return NEVER if self.ticked_ns == -NEVER else self.ticked_ns + LONGEST_WAIT_NS + IDLE_TICK_NS

    def expects_by(self, int64_t t_ns):
        """Whether some camera's next frame should have arrived by then."""
        cdef Cadence cadence
        for cadence in self.expected:
            if cadence.due_ns + cadence.latency_ns <= t_ns:
                return True
        return False

    def awaited(self):
        """How many cameras hold back the frames that have come."""
        cdef int64_t oldest_ns = self.oldest_ns() if self.frames else -NEVER
        cdef int count = 0
        cdef Cadence cadence
        for cadence in self.expected:
            count += cadence.safe_ns < oldest_ns
        return count

    def release(self, int64_t now_ns, list events not None):
        """Appends the frames that nothing can overtake any more, and their Tick. All that arrived must be added."""
        cdef Cadence blocker = self.blocker
        cdef int64_t safe_ns, t_ns = -NEVER
        if not self.frames:
            if self.ticked_ns != -NEVER and now_ns >= self.wake_ns():
                self.ticked_ns = now_ns - LONGEST_WAIT_NS
                events.append(self.tick(self.ticked_ns))
            return
        if blocker is not None and blocker.safe_ns < self.oldest_ns() and now_ns < blocker.give_up_ns:
            return
        safe_ns = self.safe_ns(now_ns)
        while self.frames and self.oldest_ns() <= safe_ns:
            t_ns, _, frame = <tuple>heappop(self.frames)
            events.append(frame)
        if t_ns != -NEVER:
            self.ticked_ns = min(safe_ns, t_ns + TICK_LEAD_NS)
            events.append(self.tick(self.ticked_ns))

    cdef int64_t oldest_ns(self) except? -1:
        return (<tuple>self.frames[0])[0]

    cdef int64_t safe_ns(self, int64_t now_ns) except? -1:
        cdef int64_t oldest_ns = self.oldest_ns()
        cdef Cadence first, cadence
        while self.expected:
            first = self.expected[0]
            for cadence in self.expected:
                if cadence.safe_ns < first.safe_ns:
                    first = cadence
            if now_ns < first.give_up_ns:
                # Of the cameras that hold the oldest frame back, watch the one that is likely to come last.
                self.blocker = first
                for cadence in self.expected:
                    if cadence.safe_ns < oldest_ns and cadence.give_up_ns > self.blocker.give_up_ns:
                        self.blocker = cadence
                return first.safe_ns
            while now_ns >= first.give_up_ns and first.misses < MISSES:
                first.give_up()
            if first.misses >= MISSES:
                self.forget(first)
        self.blocker = None
        return NEVER
