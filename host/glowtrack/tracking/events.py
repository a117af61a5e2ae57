"""What a tracker is fed. Stamps are integer nanoseconds, before the device's `time_offset_s` is added."""

from dataclasses import dataclass

from glowtrack.geometry.arrays import Bools, Floats, Ints
from glowtrack.rig.model import Rig


@dataclass(slots=True, eq=False)
class Frame:
    """One camera's blobs (n, 2), in raw pixels. `t_ns` is the middle of row 0's exposure.

    `covariance_px2` (n, 3) is the xx, xy and yy that a cut, merged, smeared or faint spot adds to its camera's scatter.
    """

    camera: str
    t_ns: int
    xy_px: Floats
    area_px: Floats | None = None
    flooded: bool = False  # the camera saw too much light for its blobs to mean anything
    covariance_px2: Floats | None = None
    split: Bools | None = None  # which blobs were parted from one that they touched


@dataclass(slots=True, eq=False)
class ImuSamples:
    """Samples (n, 6) of one IMU in its own axes: specific force in m/s², then angular rate in rad/s."""

    imu: str
    t_ns: Ints
    accel_gyro: Floats


@dataclass(slots=True, eq=False)
class Markers:
    """Markers (n, 3) that another system has triangulated. Ids last while a marker is seen, and rise with time."""

    t_ns: int
    positions: Floats
    ids: Ints


@dataclass(slots=True)
class Tick:
    """Says that every frame up to this rig time has been fed, so the tracker need not wait for more."""

    t_ns: int


@dataclass(slots=True, eq=False)
class RigChange:
    """Replaces the calibration, the bodies or the settings."""

    t_ns: int
    rig: Rig


Event = Frame | ImuSamples | Markers | Tick | RigChange
