"""The stamps of an IMU with a clock of its own, as rig time.

    rig time = first + (stamp - first) / clock_rate + time_offset_s

`first` is the first stamp of the take or stream. A rate belongs to the oscillator and holds for the next take, while
the lag that it has built up does not, so no absolute time is stored with it.
"""

import numpy as np

from glowtrack.geometry.arrays import Floats, Ints
from glowtrack.rig.model import ImuMount
from glowtrack_native.inertial.samples import ImuRing

RESTART_NS = 1_000_000_000  # a stamp this far behind the latest means that the clock has started again
RATE_ERROR = 0.001  # by which warmth may have changed a calibrated rate. The filter follows that.
LONGEST_LEAD_NS = 2_000_000_000


class ImuClock:
    """Is shown the stamps in about their order."""

    def __init__(self, mount: ImuMount) -> None:
        self.rate, self.offset_ns = mount.clock_rate, round(mount.time_offset_s * 1e9)
        self.first_ns: int | None = None
        self.latest_ns = 0

    def rig_ns(self, stamps_ns: Ints) -> Ints:
        lag_ns: Ints = np.rint(self._elapsed_ns(stamps_ns) * (1 / self.rate - 1)).astype(np.int64)
        return stamps_ns + lag_ns + self.offset_ns

    def due_ns(self, stamp_ns: int) -> int:
        """The earliest rig time that a stamp may stand for. A sample that is fed by then is never late."""
        if self.rate == 1:
            return stamp_ns + self.offset_ns
        elapsed_ns = int(self._elapsed_ns(np.array([stamp_ns]))[0])
        lead_ns = min(RATE_ERROR * elapsed_ns, LONGEST_LEAD_NS)
        return stamp_ns + self.offset_ns + round(elapsed_ns * (1 / self.rate - 1) - lead_ns)

    def _elapsed_ns(self, stamps_ns: Ints) -> Ints:
        if self.first_ns is None or stamps_ns[0] < self.latest_ns - RESTART_NS:
            self.first_ns = int(stamps_ns[0])
        self.latest_ns = int(stamps_ns[-1])
        return stamps_ns - self.first_ns


class RetimedRing:
    """Stands before a ring, and corrects the stamps for the clock's rate."""

    def __init__(self, ring: ImuRing, clock: ImuClock) -> None:
        self._ring, self.clock = ring, clock
        self.latest_ns: int | None = None  # in rig time

    def push(self, t_ns: Ints, accel_gyro: Floats, zero_ns: int) -> int:
        """As the ring's. The stamp that it returns tells the tracker how far time has come, so it is never too late:
        a rate that does not suit these stamps must not make the cameras' frames seem overdue.
        """
        stamps_ns, clock = np.asarray(t_ns, np.int64), self.clock
        times_ns = clock.rig_ns(stamps_ns)
        self._ring.push(times_ns, accel_gyro, zero_ns + clock.offset_ns)
        self.latest_ns = int(times_ns[-1])
        return min(clock.latest_ns, clock.due_ns(clock.latest_ns) - clock.offset_ns)
