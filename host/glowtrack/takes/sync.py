"""Takes whose cameras were started by hand: puts them on the first camera's clock."""

import heapq
import logging
from collections.abc import Iterator
from dataclasses import replace

from glowtrack.calibration.clock_offsets import LONGEST_OFFSET_S, find_offsets
from glowtrack.rig.model import Rig
from glowtrack.takes.take import Take
from glowtrack.tracking.clocks import NEVER_NS, Clocks
from glowtrack.tracking.events import Event, Frame, ImuSamples, RigChange
from glowtrack_edge.errors import GlowtrackError

log = logging.getLogger("glowtrack")

FOLLOWED_S = 0.02  # the tracker finds a smaller offset by itself
SLACK_NS = 200_000_000  # how far a take's own events may be out of order


def synchronised(take: Take) -> Take:
    """The take with the offsets that its blobs show."""
    cameras = [camera for camera in take.whole_rig().cameras if camera.calibrated]
    if len(cameras) < 2:
        raise GlowtrackError(f"{take.path}: --sync needs two calibrated cameras. Leave it out, or give --cameras.")
    offsets_s = find_offsets(cameras, take.events())
    unknown = [camera.name for camera in cameras if camera.name not in offsets_s]
    if len(offsets_s) < 2:
        raise GlowtrackError(
            f"{take.path}: --sync finds no clock offset for {', '.join(unknown)}. It needs markers that move in the "
            f"view of two cameras, the right calibration, and starts within {LONGEST_OFFSET_S:g} s of each other."
        )
    if unknown:
        log.warning("--sync finds no clock offset for %s. Those stamps stay as they are.", ", ".join(unknown))
    source = _Retimed(take, offsets_s)
    return replace(take, rig=source.retimed(take.rig), _source=source)


def sync_advice(take: Take) -> str | None:
    """For a take that tracked badly: says so if its cameras' clocks are the cause."""
    cameras = [camera for camera in take.rig.cameras if camera.calibrated]
    offsets_s = find_offsets(cameras, take.events()) if len(cameras) > 1 else {}
    apart = [f"{name} by {offset_s:+.2f} s" for name, offset_s in offsets_s.items() if abs(offset_s) > FOLLOWED_S]
    return f"The cameras' clocks differ: {', '.join(apart)}. Track this take with --sync." if apart else None


class _Retimed:
    """A take's events in the order of their new times. Its Ticks spoke of the old ones, and are left out."""

    def __init__(self, take: Take, offsets_s: dict[str, float]) -> None:
        self._take, self._offsets_s = take, offsets_s
        self.progress = 0.0

    def retimed(self, rig: Rig) -> Rig:
        moved = (replace(c, time_offset_s=c.time_offset_s + self._offsets_s.get(c.name, 0)) for c in rig.cameras)
        return replace(rig, cameras=tuple(moved))

    def later_rigs(self) -> Iterator[Rig]:
        return map(self.retimed, self._take._source.later_rigs())

    def __iter__(self) -> Iterator[Event]:
        moves_ns = {name: round(offset_s * 1e9) for name, offset_s in self._offsets_s.items()}
        earliest_ns = min([0, *moves_ns.values()])
        clocks, old_ns = Clocks(self._take.rig), NEVER_NS
        waiting: list[tuple[int, int, Event]] = []
        for order, event in enumerate(self._take.events()):
            if isinstance(event, Frame):
                old_ns = event.t_ns + clocks.cameras.get(event.camera, 0)
                heapq.heappush(waiting, (old_ns + moves_ns.get(event.camera, 0), order, event))
            elif isinstance(event, ImuSamples) and len(event.t_ns):
                heapq.heappush(waiting, (clocks.imu_due_ns(event), order, event))
            elif isinstance(event, RigChange):
                clocks = Clocks(event.rig)
                heapq.heappush(waiting, (event.t_ns, order, RigChange(event.t_ns, self.retimed(event.rig))))
            self.progress = self._take.progress
            while waiting and waiting[0][0] < old_ns + earliest_ns - SLACK_NS:
                yield heapq.heappop(waiting)[2]
        yield from (event for *_, event in sorted(waiting))
        self.progress = 1.0
