"""Sorts frames into instants, and adds empty instants where no camera reports."""

from bisect import insort
from collections.abc import Iterator

from glowtrack.geometry.arrays import Floats

SPAN_NS = 2_000_000  # frames this close make one step; each still counts at its own time
LONGEST_FILL_NS = 10_000_000_000  # a longer silence is a jump of the clock, and only its start is filled

View = tuple[int, int, Floats, Floats | None, Floats | None]  # rig time, camera index, pixels, areas, covariances
Instant = tuple[int, list[View]]


class Instants:
    def __init__(self) -> None:
        self.last_ns: int | None = None  # of the latest instant given
        self.fill_period_ns = 10_000_000
        self._waiting: list[View] = []

    @property
    def newest_ns(self) -> int:
        """The time that closes every waiting frame."""
        return self._waiting[-1][0] if self._waiting else self.last_ns or 0

    def add(self, view: View) -> bool:
        """False if its instant has passed, or the camera has a frame at this time already."""
        waiting, key = self._waiting, view[:2]
        if self.last_ns is not None and view[0] <= self.last_ns:
            return False
        if not waiting or waiting[-1][:2] < key:
            waiting.append(view)
        elif any(other[:2] == key for other in waiting):
            return False
        else:
            insort(waiting, view)
        return True

    def is_due(self, until_ns: int, cameras: int) -> bool:
        """Whether `close` has anything to give. It is cheap."""
        if self._waiting and (self._waiting[0][0] <= until_ns or self._complete(cameras)):
            return True
        return self.last_ns is not None and until_ns - self.last_ns >= 1.5 * self.fill_period_ns

    def close(self, until_ns: int, cameras: int, *, last: bool = False) -> Iterator[Instant]:
        """The instants that begin by `until_ns`, and any after it for which all the cameras have reported."""
        waiting = self._waiting
        while waiting and (waiting[0][0] <= until_ns or self._complete(cameras)):
            t_ns = waiting[0][0]
            yield from self._fill(t_ns)
            views: dict[int, View] = {}
            for view in waiting:
                if view[0] > t_ns + SPAN_NS or view[1] in views:
                    break
                views[view[1]] = view
            del waiting[: len(views)]
            self.last_ns = t_ns
            yield t_ns, list(views.values())
        yield from self._fill(until_ns + last * (self.fill_period_ns // 2))

    def _complete(self, cameras: int) -> bool:
        waiting = self._waiting
        return len(waiting) >= cameras and waiting[cameras - 1][0] <= waiting[0][0] + SPAN_NS

    def _fill(self, until_ns: int) -> Iterator[Instant]:
        """Stays half a period short, where a frame may yet come."""
        if self.last_ns is None:
            return
        end_ns = self.last_ns + LONGEST_FILL_NS
        while until_ns - self.last_ns >= 1.5 * self.fill_period_ns:
            periods = 1 if self.last_ns < end_ns else max(1, (until_ns - self.last_ns) // self.fill_period_ns - 1)
            self.last_ns += periods * self.fill_period_ns
            yield self.last_ns, []
