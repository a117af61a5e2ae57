"""From the devices' stamps to rig time."""

from glowtrack.rig.checks import imu_mounts
from glowtrack.rig.model import Camera, ImuMount, Rig
from glowtrack.tracking.events import ImuSamples
from glowtrack.tracking.imu_clock import ImuClock

HOLD_NS = 1_000_000_000
SETTLES_NS = 100_000_000
NEVER_NS = -(2**63)


def offset_ns(device: Camera | ImuMount) -> int:
    """What is added to its stamps. Whoever orders events for the tracker must agree with it to the nanosecond."""
    return round(device.time_offset_s * 1e9)


class Clocks:
    """`cameras` and `imus` give the nanoseconds that are added to each device's stamps.

    Recalibration may change the cameras' offsets, while the source of the events still orders them, and says when an
    instant is complete, by the old ones. Frames are then waited for longer, for as long as some come after their Tick.
    """

    def __init__(self, rig: Rig) -> None:
        self.cameras = self._first = _camera_offsets_ns(rig)
        self.imus = {imu.name: offset_ns(imu) for imu in imu_mounts(rig)}
        self._imu_clocks = {imu.name: ImuClock(imu) for imu in imu_mounts(rig)}
        self.disorder_ns = 0  # how far the changes may put frames out of order
        self.settled_ns = NEVER_NS  # until then a frame may fall behind through no fault of its source
        self._tick_ns = self._hold_until_ns = NEVER_NS

    def imu_due_ns(self, samples: ImuSamples) -> int:
        """When a batch is to be fed, among frames."""
        clock, stamp_ns = self._imu_clocks.get(samples.imu), int(samples.t_ns[0])
        return clock.due_ns(stamp_ns) if clock else stamp_ns

    def follow(self, rig: Rig, t_ns: int) -> None:
        if (cameras := _camera_offsets_ns(rig)) != self.cameras:
            changes = [0, *(cameras[name] - first for name, first in self._first.items())]
            self.cameras, self.disorder_ns = cameras, max(changes) - min(changes)
            self.settled_ns, self._hold_until_ns = t_ns + SETTLES_NS, t_ns + HOLD_NS

    def note_frame(self, t_ns: int) -> None:
        if t_ns <= self._tick_ns:
            self._hold_until_ns = t_ns + HOLD_NS

    def complete_until(self, tick_ns: int) -> int:
        self._tick_ns = tick_ns
        return tick_ns - self.disorder_ns if tick_ns < self._hold_until_ns else tick_ns


def _camera_offsets_ns(rig: Rig) -> dict[str, int]:
    return {camera.name: offset_ns(camera) for camera in rig.cameras}
