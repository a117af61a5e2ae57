"""Turns one device's packets into the tracker's events."""

import heapq

import numpy as np

from glowtrack.geometry.arrays import Floats, Ints
from glowtrack.link.clock import NodeClock
from glowtrack.rig.model import Camera
from glowtrack.tracking.clocks import offset_ns
from glowtrack.tracking.events import Event, Frame, ImuSamples
from glowtrack_edge.messages import ImuStatus, Status
from glowtrack_edge.protocol import Refused
from glowtrack_edge.samples import IMU, INDEX_MASK
from glowtrack_native.formats.packets import unpack_samples
from glowtrack_native.link.frames import FUTURE_NS, SLOW_TRANSIT_NS, FrameFeed
from glowtrack_native.link.window import Window

IMU_WAIT_NS = 30_000_000  # for a packet that others have overtaken


class CameraFeed(FrameFeed):
    def __init__(self, name: str, clock: NodeClock, window: Window) -> None:
        super().__init__(name, clock, window, Frame)
        self.mismatch = ""  # why the calibration does not fit this camera

    def prepare(self, status: Status | None, calibration: Camera | None, used: bool) -> None:
        """Takes in a change of the node's mode, of the rig, or of the node's right to its name."""
        self.mismatch = _mismatch(status, calibration) if status and status.width and calibration else ""
        self.use(
            status.mode_number if status and status.width and used and not self.mismatch else -1,
            round(1e9 / status.fps) if status and status.width else self.cadence.period_ns,
            offset_ns(calibration) if calibration else 0,
        )


def _mismatch(status: Status, camera: Camera) -> str:
    if (status.width, status.height) != (camera.width, camera.height):
        runs, calibrated = f"{status.width}x{status.height}", f"{camera.width}x{camera.height}"
    elif camera.mode is not None and camera.mode != status.mode:
        runs, calibrated = repr(status.mode), repr(camera.mode)
    else:
        return ""
    return (
        f"Its sensor runs in the mode {runs}, but it was calibrated in {calibrated}, so its frames are not used. "
        "Set that mode in its node file, or calibrate it again."
    )


class ImuFeed:
    """Gives one IMU's samples in order, at once unless a packet is missing before them."""

    def __init__(self, name: str, index: int, clock: NodeClock) -> None:
        self.name = name
        self.status = ImuStatus(index)
        self.used = False
        self.samples = 0
        # A heap of the first time, a tie-breaker, the packet's index, its arrival, the times and the samples.
        self.held: list[tuple[int, int, int, int, Ints, Floats]] = []
        self._clock = clock
        self._index: int | None = None
        self._last_ns = -(1 << 62)

    def receive(self, index: int, node_ns: int, body: bytes, arrived_ns: int) -> None:
        """`node_ns` is the time of the packet's first sample."""
        first_ns = self._clock.to_host(node_ns)
        usable = self.used and self._clock.settled and -FUTURE_NS < arrived_ns - first_ns < 1 << 40
        if (samples := unpack_samples(body[IMU.size :], first_ns if usable else 0)) is None:
            raise Refused("malformed")
        self.samples += len(samples[0])
        if usable and samples[0][-1] < arrived_ns + FUTURE_NS:
            heapq.heappush(self.held, (first_ns, self.samples, index, arrived_ns, *samples))

    def release(self, now_ns: int, events: list[Event]) -> None:
        held = self.held
        while held and (self._index in (None, (held[0][2] - 1) & INDEX_MASK) or now_ns >= self.wake_ns()):
            first_ns, _, index, _, t_ns, accel_gyro = heapq.heappop(held)
            if first_ns <= self._last_ns:  # it came too late, or the clock's estimate has moved back
                start = int(np.searchsorted(t_ns, self._last_ns, "right"))
                t_ns, accel_gyro = t_ns[start:], accel_gyro[start:]
            if len(t_ns):
                self._index, self._last_ns = index, int(t_ns[-1])
                events.append(ImuSamples(self.name, t_ns, accel_gyro))

    def wake_ns(self) -> int:
        """When the missing packet is given up. A link without jitter does not reorder, so there it is lost."""
        return min(held[3] for held in self.held) + (IMU_WAIT_NS if self._clock.jittery else SLOW_TRANSIT_NS)
