"""What a host does when it has more frames than time: it skips to the newest."""

import time
from collections.abc import Iterator, Sequence
from typing import TypeVar

from glowtrack.tracking.events import Frame

T = TypeVar("T")

LOST_NS = 10_000_000  # a host that has fallen this much further behind while it worked on a backlog gives it up
OVERLOADED = (
    "The host is overloaded, and skips old frames to stay current. Close other programs, or lower the cameras' "
    "frame rate."
)


class Shedder:
    """A backlog loses nothing for as long as the host gains on it.

    Its slowest round of the cameras is not counted. That may be a hiccup, or the step after a skip, which has to look
    for every body anew: if that caused the next skip, shedding would outlast its reason.
    """

    def __init__(self) -> None:
        self.frames = 0  # shed so far

    def affordable(self, events: Sequence[T]) -> Iterator[T]:
        """The events, until the caller has lost too much time on them. Of the rest, only the newest frames."""
        fed: dict[str, int] = {}  # the stamps of this round
        began_ns, lost_ns, worst_ns = time.monotonic_ns(), 0, 0
        for index, event in enumerate(events):
            if isinstance(event, Frame):
                if event.camera in fed:  # a new round of the cameras: the one place where a cut tears no instant
                    now_ns = time.monotonic_ns()
                    over_ns = now_ns - began_ns - (event.t_ns - fed[event.camera])
                    began_ns, lost_ns, worst_ns = now_ns, lost_ns + over_ns, max(worst_ns, over_ns)
                    if lost_ns - worst_ns > LOST_NS:
                        yield from self._newest(events[index:])
                        return
                    fed.clear()
                fed[event.camera] = event.t_ns
            yield event

    def _newest(self, events: Sequence[T]) -> list[T]:
        """Every camera's last frame. IMU samples all stay: they are cheap, and carry the bodies over the skip."""
        last = {event.camera: event for event in events if isinstance(event, Frame)}
        kept = [event for event in events if not isinstance(event, Frame) or last[event.camera] is event]
        self.frames += len(events) - len(kept)
        return kept
