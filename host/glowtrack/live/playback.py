"""A take as a live host's feed, at the take's own pace."""

import math
import time
from collections.abc import Iterator
from concurrent.futures import Future

from glowtrack.link.health import Health
from glowtrack.live.feed import Rewind
from glowtrack.rig.model import Camera, Rig
from glowtrack.takes.take import Take
from glowtrack.tracking.clocks import Clocks
from glowtrack.tracking.events import Event, Frame, ImuSamples, RigChange, Tick
from glowtrack_edge.calls import Message, answer
from glowtrack_edge.errors import GlowtrackError
from glowtrack_native.link.window import LEAD_NS
from glowtrack_native.points.instants import SPAN_NS

SLIP_NS = 50_000_000  # a computer that falls this far behind plays more slowly, and skips nothing
RUN_UP_NS = 500_000_000  # tracked before the time that is sought, so that there are poses at once
MOST_SKIPPED = 500  # events in one poll


def _timed(take: Take) -> Iterator[tuple[int, Event]]:
    """Each event with the rig time at which it is due, which never goes back."""
    clocks = Clocks(take.rig)
    due_ns = -(1 << 63)
    for event in take.events():
        if isinstance(event, Frame):
            due_ns = max(due_ns, event.t_ns + clocks.cameras.get(event.camera, 0))
        elif not isinstance(event, ImuSamples):
            due_ns = max(due_ns, event.t_ns - LEAD_NS)  # a Tick may lie ahead of the frames that it came with
        elif len(event.t_ns):
            due_ns = max(due_ns, clocks.imu_due_ns(event))
        else:
            continue
        if isinstance(event, RigChange):
            clocks = Clocks(event.rig)
        yield due_ns, event


def elapsed_s(take: Take) -> Iterator[float]:
    """Each event's time from the take's start, as `seek` counts it."""
    start_ns = None
    for due_ns, _ in _timed(take):
        start_ns = due_ns if start_ns is None else start_ns
        yield (due_ns - start_ns) / 1e9


def _with_ticks(timed: Iterator[tuple[int, Event]]) -> Iterator[tuple[int, Event]]:
    """Closes each instant of a CSV take at once, as the link would. The tracker would wait for later frames."""
    frame_ns, before_ns = None, 0
    for due_ns, event in timed:
        if frame_ns is not None and due_ns > frame_ns + SPAN_NS:
            yield before_ns, Tick(frame_ns)
            frame_ns = None
        frame_ns, before_ns = due_ns if isinstance(event, Frame) else frame_ns, due_ns
        yield due_ns, event


class Playback:
    """`ended` is set at the take's end, unless it loops. For one thread."""

    def __init__(self, take: Take, loop: bool = False) -> None:
        self._take, self._loop = take, loop
        self._rig = take.rig  # as the take has it, without the tracker's recalibration
        self._restart()
        if self._next is None:
            raise GlowtrackError(f"{take.path} holds no frames. Name a take that has some.")
        self._start_ns = self._sought_ns = self._next[0]
        self._paused = self._rewinding = False
        self._held_ns: int | None = self._start_ns  # the time, while the clock stands
        self._epoch_ns = 0

    @property
    def ended(self) -> bool:
        return self._next is None and not self._loop

    def now_ns(self) -> int:
        return time.monotonic_ns() + self._epoch_ns if self._held_ns is None else self._held_ns

    def poll(self, timeout_s: float) -> list[Event | Rewind]:
        """At most one round of the cameras, which a host never sheds."""
        if self._next is None and self._loop:
            self._seek(self._start_ns)
        if self._rewinding:
            return self._skip()
        if self._next is None:
            self._held_ns = self.now_ns()
        elif self._next[0] >= self._sought_ns and not self._paused:
            late = self.now_ns() - self._next[0] > SLIP_NS
            if late or self._held_ns is not None:
                self._epoch_ns = (self._next[0] if late else self.now_ns()) - time.monotonic_ns()
                self._held_ns = None
        wait_s = (self._next[0] - self.now_ns()) / 1e9 if self._next else math.inf
        if wait_s > 0:
            time.sleep(timeout_s if self._paused else min(wait_s, timeout_s))
        events: list[Event | Rewind] = []
        now_ns, cameras = self.now_ns(), set()
        while self._next and self._next[0] <= now_ns:
            if isinstance(event := self._next[1], Frame):
                if event.camera in cameras:
                    break
                cameras.add(event.camera)
            events.append(self._advance())
        return events

    def request(self, request: Message) -> "Future[Message]":
        return answer(lambda: self._obey(request), Future())

    def set_rig(self, rig: Rig) -> None:
        """There are no nodes to tell."""

    def health(self) -> Health:
        return Health()

    def cameras(self) -> tuple[Camera, ...]:
        return ()

    def _obey(self, request: Message) -> Message:
        do, time_s = request.get("do"), request.get("time_s")
        if do in ("pause", "resume"):
            self._paused, self._held_ns = do == "pause", self.now_ns()
        elif do == "seek" and isinstance(time_s, int | float) and 0 <= time_s < 1e9:
            self._seek(self._start_ns + round(time_s * 1e9))
        elif do == "seek":
            raise GlowtrackError("seek needs a time_s, in seconds from the take's start.")
        elif do != "position":
            raise GlowtrackError(f"a replay has no nodes, and does not know the request {do!r}.")
        return {"time_s": (self.now_ns() - self._start_ns) / 1e9, "paused": self._paused, "ended": self.ended}

    def _seek(self, t_ns: int) -> None:
        if t_ns - RUN_UP_NS < self.now_ns() or self._next is None or t_ns < self._next[0]:
            self._restart()
        self._held_ns = self._sought_ns = t_ns
        self._rewinding = True

    def _skip(self) -> list[Event | Rewind]:
        for _ in range(MOST_SKIPPED):
            if self._next is None or self._next[0] >= self._sought_ns - RUN_UP_NS:
                self._rewinding = False
                return [Rewind(self._rig)]
            self._advance()
        return []

    def _restart(self) -> None:
        self._events, self._rig = _timed(self._take), self._take.rig
        if not self._take.recorded:
            self._events = _with_ticks(self._events)
        self._next = next(self._events, None)

    def _advance(self) -> Event:
        assert self._next
        event, self._next = self._next[1], next(self._events, None)
        if isinstance(event, RigChange):
            self._rig = event.rig
        return event
