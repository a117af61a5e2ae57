"""What the tracker knows of a rig. Values are immutable: change one with `dataclasses.replace`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from glowtrack.geometry.arrays import Floats
from glowtrack.geometry.lens import Lens
from glowtrack.rig.settings import TrackingSettings

if TYPE_CHECKING:
    from glowtrack.rig.person import Person


@dataclass(frozen=True, eq=False)
class ImuMount:
    """An IMU on a body or camera: x_carrier = R x_imu + position. Without `R` it is not yet calibrated."""

    name: str
    R: Floats | None = None
    position: Floats = field(default_factory=lambda: np.zeros(3))
    time_offset_s: float = 0.0
    accel_time_offset_s: float = 0.0  # added to the accelerometer's stamps on top of time_offset_s
    extra: Mapping[str, Any] = field(default_factory=dict)  # keys of the file that we do not read, kept for writing
    clock_rate: float = 1.0  # seconds of its stamps in a second of rig time; see tracking/imu_clock.py


@dataclass(frozen=True, eq=False)
class Camera:
    """x_camera = R x_world + t."""

    name: str
    width: int
    height: int
    lens: Lens | None = None
    R: Floats | None = None
    t: Floats | None = None
    line_time_s: float = 0.0
    time_offset_s: float = 0.0
    mount: str | None = None
    imu: ImuMount | None = None
    mode: str | None = None  # the sensor mode that the lens was calibrated in, as its node reports it
    masks: tuple[tuple[int, int, int, int], ...] = ()  # x, y, width, height of rectangles whose blobs are ignored
    extra: Mapping[str, Any] = field(default_factory=dict)
    node: str | None = None  # what its node calls itself, if that is not `name`
    sigma_m: float = 0.0  # the error of a marker's position that the wand left open in this calibration

    @property
    def calibrated(self) -> bool:
        return self.lens is not None and self.R is not None and self.t is not None

    @property
    def centre(self) -> Floats:
        """Where the calibrated camera stands in the world."""
        assert self.R is not None and self.t is not None
        return -self.R.T @ self.t

    def same_place_as(self, other: "Camera") -> bool:
        """Whether both are the one camera, in the one pose."""
        if self.name != other.name or self.R is None or other.R is None or self.t is None or other.t is None:
            return False
        return np.allclose(self.R, other.R, rtol=0, atol=1e-6) and np.allclose(self.t, other.t, rtol=0, atol=1e-6)

    def local(self, points_world: ArrayLike) -> Floats:
        """Points (n, 3) in the calibrated camera's coordinates."""
        assert self.R is not None and self.t is not None
        return np.asarray(np.asarray(points_world, float) @ self.R.T + self.t)

    def project(self, points_world: ArrayLike) -> Floats:
        """Pixels (n, 2) in the calibrated camera, as `Lens.project` gives them."""
        assert self.lens is not None
        return self.lens.project(self.local(points_world))


@dataclass(frozen=True, eq=False)
class Body:
    """A rigid set of markers (n, 3), in the body's own frame."""

    name: str
    markers: Floats
    labels: tuple[str, ...] | None = None
    imu: ImuMount | None = None
    start_position: Floats | None = None  # near where it is first found; tells identical bodies apart
    extra: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Rig:
    """Everything besides its events that decides what a tracker gives."""

    cameras: tuple[Camera, ...] = ()
    bodies: tuple[Body, ...] = ()
    settings: TrackingSettings = field(default_factory=TrackingSettings)
    floor: bool = False  # z = 0 of the cameras' world is a solid floor
    people: tuple["Person", ...] = ()

    @cached_property
    def posed(self) -> tuple[Body, ...]:
        """All that has a pose, in the order of a step's rows: the bodies, then each person's segments."""
        return self.bodies + tuple(segment for person in self.people for segment in person.segments)
