"""The world's origin and level, from markers that lie on the floor or from gravity in the cameras' IMUs."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from glowtrack.calibration.placing import lengths, place, unit
from glowtrack.calibration.spots import frames_by_camera, still_spots
from glowtrack.calibration.world_frame import moved
from glowtrack.geometry.arrays import Floats
from glowtrack.geometry.rotations import matrix_from_rotvec
from glowtrack.rig.model import Body, Camera, Rig
from glowtrack.tracking.events import Event, Frame, ImuSamples
from glowtrack.tracking.tracker import Tracker
from glowtrack_edge.errors import GlowtrackError

SETS_FED, SET_PERIOD_NS = 10, 10_000_000  # the point finder believes a marker once it has lasted
SQUARE_WITHIN_DEG = 6.0
ARMS_M = (0.05, 2.0)
MOST_POINTS = 64
LARGEST_MISFIT = 0.02  # of a shape's size
GRAVITY, GRAVITY_WITHIN = 9.81, 1.0
LARGEST_SHAKE = 0.5  # m/s², the scatter of a still accelerometer
IMUS_AGREE_DEG = 3.0
SAME_FLOOR_DEG = 0.25  # 13 mm at 3 m from the origin


@dataclass(frozen=True, eq=False)
class Levelled:
    """The cameras in the new world, x_new = R x_old + t, and in a sentence what that world was taken from."""

    cameras: tuple[Camera, ...]
    R: Floats
    t: Floats
    finding: str
    on_floor: bool  # z = 0 was measured on the floor. Gravity gives a level, but no height.

    def has_floor(self, had_floor: bool) -> bool:
        """Whether z = 0 is the floor in the new world, given whether it was in the old."""
        return self.on_floor or (had_floor and self.tilt_deg < SAME_FLOOR_DEG)

    @property
    def tilt_deg(self) -> float:
        """How far the old world was from level."""
        return _angle_deg(self.R[2], np.array([0, 0, 1.0]))


def floor_from_markers(
    cameras: Sequence[Camera], frames: Iterable[Frame], shape: Body | None = None, height_m: float = 0.0
) -> Levelled:
    """The world takes the axes of `shape`. Without one, of an L: x along its longer arm, and z toward the cameras.

    The floor is `height_m` below that origin.
    """
    posed = [camera for camera in cameras if camera.calibrated]
    if len(posed) < 2:
        raise GlowtrackError("finding the floor takes two calibrated cameras. Run glowtrack calibrate wand first.")
    points = _still_points(posed, frames)
    needed = 3 if shape is None else len(shape.markers)
    if not needed <= len(points) <= MOST_POINTS:
        raise GlowtrackError(
            f"the cameras see {len(points)} still markers, and the floor's shape has {needed}. Lay it where two "
            "cameras see all of it, clear of masks, and take other markers away."
        )
    above = np.mean([camera.centre for camera in posed], axis=0)
    axes, origin, finding = _any_l(points, above) if shape is None else _known_shape(points, shape, above)
    return _levelled(cameras, axes, np.array([0, 0, height_m]) - axes @ origin, finding, on_floor=True)


def level_from_imus(cameras: Sequence[Camera], events: Iterable[Event]) -> Levelled:
    """Turns the world about its origin, by as little as will make z point up."""
    forces: dict[str, list[Floats]] = {}
    for event in events:
        if isinstance(event, ImuSamples):
            forces.setdefault(event.imu, []).append(event.accel_gyro[:, :3])
    ups = {
        camera.name: camera.R.T @ camera.imu.R @ _up(camera.imu.name, np.concatenate(forces[camera.imu.name]))
        for camera in cameras
        if camera.R is not None and camera.imu and camera.imu.R is not None and camera.imu.name in forces
    }
    if not ups:
        raise GlowtrackError(
            "there are no samples from an IMU on a calibrated camera. Give a camera an 'imu' with its 'name' and 'R', "
            "or use an L of markers."
        )
    up = unit(np.median(list(ups.values()), axis=0))
    worst = max(ups, key=lambda name: _angle_deg(ups[name], up))
    if (apart_deg := _angle_deg(ups[worst], up)) > IMUS_AGREE_DEG:
        raise GlowtrackError(
            f"the IMU of camera {worst!r} puts up {apart_deg:.1f} degrees from where the IMUs together do. "
            "Check each camera's imu 'R', and that none has moved since the wand wave."
        )
    up = unit(np.mean(list(ups.values()), axis=0))
    axis = np.cross(up, [0, 0, 1]) if up[:2].any() else np.array([1.0, 0, 0])
    R = matrix_from_rotvec(unit(axis) * np.arccos(np.clip(up[2], -1, 1)))
    agreement = f"{len(ups)} IMUs, which agree within {apart_deg:.2f} degrees" if len(ups) > 1 else "one IMU, unchecked"
    return _levelled(cameras, R, np.zeros(3), f"Level is from {agreement}. The origin has not moved.")


def _levelled(cameras: Sequence[Camera], R: Floats, t: Floats, finding: str, on_floor: bool = False) -> Levelled:
    return Levelled(tuple(moved(camera, R, t) for camera in cameras), R, t, finding, on_floor)


def _still_points(cameras: Sequence[Camera], frames: Iterable[Frame]) -> Floats:
    spots = [still_spots(*each) for each in zip(cameras, frames_by_camera(cameras, frames), strict=True)]
    tracker = Tracker(Rig(tuple(replace(camera, time_offset_s=0.0) for camera in cameras)))
    steps = [
        step
        for count in range(SETS_FED)
        for camera, (xy, extras) in zip(cameras, spots, strict=True)
        for step in tracker.feed(Frame(camera.name, count * SET_PERIOD_NS, xy, covariance_px2=extras))
    ]
    return np.array([*steps, *tracker.finish()][-1].points["position"], float)


def _any_l(points: Floats, above: Floats) -> tuple[Floats, Floats, str]:
    """Stray markers often make a right angle by chance, so an L must lie clear of them by its own longer arm."""
    found, apart = [], lengths(points[:, None] - points)
    for index, (near, far, *others) in enumerate(np.argsort(apart, axis=1)[:, 1:]):
        long, short = points[far] - points[index], points[near] - points[index]
        clear = apart[[index, near, far]][:, others].min(initial=np.inf) > apart[index, far]
        sized = ARMS_M[0] < apart[index, near] and apart[index, far] < ARMS_M[1]
        if clear and sized and abs(_angle_deg(long, short) - 90) < SQUARE_WITHIN_DEG:
            found.append((points[index], long, short))
    if len(found) != 1:
        raise GlowtrackError(
            f"among the {len(points)} still markers there is {'more than one' if found else 'no'} L that lies clear "
            "of the rest. Leave just three markers at a right angle, or describe yours with --shape."
        )
    corner, long, short = found[0]
    z = unit(np.cross(long, short))
    z *= np.sign(z @ (above - corner)) or 1
    finding = (
        f"Found an L with arms of {1000 * lengths(long):.1f} mm (x) and {1000 * lengths(short):.1f} mm, "
        f"at {_angle_deg(long, short):.1f} degrees."
    )
    return np.array([unit(long), np.cross(z, unit(long)), z]), corner, finding


def _known_shape(points: Floats, shape: Body, above: Floats) -> tuple[Floats, Floats, str]:
    extents = np.linalg.svd(shape.markers - shape.markers.mean(axis=0), compute_uv=False)
    if extents[1] < 0.05 * extents[0]:
        raise GlowtrackError(f"the markers of {shape.name!r} lie in a line, which gives no level. Use an L.")
    placed = place(shape.markers, points[None])
    axes, origin, misfit_m = placed.rotations[0].T, placed.positions[0], placed.misfit_m[0]
    if not misfit_m < LARGEST_MISFIT * np.ptp(shape.markers, axis=0).max():
        raise GlowtrackError(
            f"none of the {len(points)} still markers make the shape {shape.name!r}. "
            "Check its file, or add --any-l in place of --shape."
        )
    if axes[2] @ (above - origin) < 0:
        raise GlowtrackError(
            f"the shape {shape.name!r} was found with its z axis away from the cameras. "
            "Check the signs in its file. It must not be symmetric, as an L with equal arms is."
        )
    return axes, origin, f"Found {shape.name!r}, which fits its file to {1000 * misfit_m:.2f} mm."


def _up(imu: str, forces: Floats) -> Floats:
    force = forces.mean(axis=0)
    if abs(lengths(force) - GRAVITY) > GRAVITY_WITHIN or forces.std(axis=0).max() > LARGEST_SHAKE:
        raise GlowtrackError(
            f"IMU {imu!r} feels {lengths(force):.2f} m/s², varying by {forces.std(axis=0).max():.2f}, where a still "
            "one feels 9.81. Keep the cameras still, and check the IMU's units."
        )
    return unit(force)


def _angle_deg(first: Floats, second: Floats) -> float:
    return float(np.degrees(np.arctan2(lengths(np.cross(first, second)), first @ second)))
