"""Finds which IMU rides on which body or camera, and how it is mounted."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from glowtrack.calibration.imu_fit import (
    LEAST_OVERLAP_S,
    LONGEST_OFFSET_S,
    MOST_DRIFT,
    Likeness,
    Mounting,
    compare,
    fit_mounting,
)
from glowtrack.calibration.imu_level import is_still, level_rotation
from glowtrack.calibration.imu_signals import Path, Readings
from glowtrack.calibration.progress import Progress, silent
from glowtrack.geometry.arrays import Floats
from glowtrack.rig.limits import MAX_CLOCK_ERROR
from glowtrack.rig.model import Body, Camera, ImuMount, Rig
from glowtrack.tracking.events import Event, Frame, ImuSamples
from glowtrack.tracking.inertial import world_rides_on_cameras
from glowtrack.tracking.smoother import SmoothingTracker
from glowtrack.tracking.states import pose_table
from glowtrack_edge.errors import GlowtrackError

MOST_MISFIT = 0.25
OWN_BONUS = 0.01  # of misfit, for the IMU that the file gives a body: it decides between bodies that move as one
LEAST_RATE = 0.03  # rad/s, RMS
MOST_SIGMA_RAD = np.radians(1)
MOST_SIGMA_M = 0.01
MOST_SIGMA_S = 0.003
MOST_ACCEL_MISFIT = 1.0  # m/s²
LEAST_DRIFT = 2e-4  # a clock that is truer than this is followed by the tracker as it is
LEAST_NODE_DRIFT = 3e-3  # a node's stamps follow the host's clock. Their wander must not be stored as a lasting rate.

WAVE = "Wave it for 20 s in view of the cameras, and twist it briskly to and fro about each of its three axes."
TILT = "Lay a body still in view, and tilt, pan and roll the cameras for 20 s without losing sight of it."
UNSEEN = f"the cameras tracked it for less than {LEAST_OVERLAP_S:g} s while an IMU sent samples."


@dataclass
class ImuCalibration:
    """`rig` has all that was found. The rest is by the name of the body or camera."""

    rig: Rig
    least_drift: float
    bodies: dict[str, Mounting] = field(default_factory=dict)
    cameras: dict[str, Mounting] = field(default_factory=dict)
    levelled: list[str] = field(default_factory=list)  # cameras of whose IMU only the tilt was found
    problems: list[str] = field(default_factory=list)


def calibrate_imus(
    rig: Rig, events: Sequence[Event], progress: Progress = silent, from_nodes: bool = True
) -> ImuCalibration:
    """What could not be found stays as it was, and is among the problems. If nothing could, they are raised."""
    batches: dict[str, list[ImuSamples]] = defaultdict(list)
    for event in events:
        if isinstance(event, ImuSamples) and len(event.t_ns):
            batches[event.imu].append(event)
    zero_ns = min((int(each[0].t_ns[0]) for each in batches.values()), default=0)
    imus = {name: imu for name, each in batches.items() if (imu := Readings(each, zero_ns)).usable}
    if not imus:
        raise GlowtrackError("there are no IMU samples. Give the take an imu.csv, or the node's file an [[imu]].")
    if not any(camera.calibrated for camera in rig.cameras):
        raise GlowtrackError("no camera is calibrated. Run `glowtrack calibrate wand` first.")
    paths = _paths(rig, [event for event in events if isinstance(event, Frame)], zero_ns, progress)
    progress("Fitting", 0.7)
    on_cameras = {camera.imu.name for camera in rig.cameras if camera.imu}
    found = ImuCalibration(rig, LEAST_NODE_DRIFT if from_nodes else LEAST_DRIFT)
    _calibrate_bodies(found, paths, {name: imu for name, imu in imus.items() if name not in on_cameras})
    cameras = tuple(_calibrate_camera(found, camera, paths.values(), imus) for camera in rig.cameras)
    found.rig = replace(found.rig, cameras=cameras)
    if not (found.bodies or found.cameras or found.levelled):
        raise GlowtrackError(" ".join(found.problems) or f"no body with an IMU was moved. {WAVE}")
    return found


def _paths(rig: Rig, frames: list[Frame], zero_ns: int, progress: Progress) -> dict[str, Path]:
    """By the cameras alone, and smoothed, since a filter's lag would pass for the IMU's."""
    tracker = SmoothingTracker(replace(rig, bodies=tuple(replace(body, imu=None) for body in rig.bodies)))
    steps = []
    for count, frame in enumerate(frames):
        steps += tracker.feed(frame)
        if not count % 1024:
            progress("Tracking", 0.7 * count / len(frames))
    steps += tracker.finish()
    t_s, table = np.array([step.t_ns - zero_ns for step in steps]) / 1e9, pose_table(steps, len(rig.bodies))
    paths = {body.name: Path.of_body(t_s, table[:, b], body.markers.mean(axis=0)) for b, body in enumerate(rig.bodies)}
    return {name: path for name, path in paths.items() if path is not None}


def _calibrate_bodies(found: ImuCalibration, paths: dict[str, Path], imus: dict[str, Readings]) -> None:
    bodies, names = list(found.rig.bodies), list(imus)
    rates = {name: path.rates() for name, path in paths.items()}
    table = [
        [compare(paths[body.name], rates[body.name], imu) if body.name in paths else None for imu in imus.values()]
        for body in bodies
    ]
    costs = np.ones((len(bodies), len(names)))
    for b, i in np.ndindex(costs.shape):
        if (likeness := table[b][i]) and likeness.misfit < MOST_MISFIT:
            costs[b, i] = likeness.misfit - OWN_BONUS * (_imu_name(bodies[b]) == names[i])
    pairs = {int(b): int(i) for b, i in zip(*linear_sum_assignment(costs), strict=True) if costs[b, i] < 1}
    for b, body in enumerate(bodies):
        if b in pairs:
            i = pairs[b]
            rivals = [found.rig.bodies[r].name for r in np.flatnonzero(costs[:, i] < costs[b, i] + OWN_BONUS / 2)]
            result = _mounting(paths[body.name], imus[names[i]], table[b][i], found.least_drift, lever_matters=True)
            if len(rivals) > 1:
                result = f"IMU {names[i]!r} fits {' and '.join(map(repr, rivals))} alike. Move them differently."
            if isinstance(result, Mounting):
                found.bodies[body.name] = result
                bodies[b] = replace(body, imu=_mount(body.imu, names[i], result, body.markers.mean(0) + result.lever))
            else:
                found.problems.append(f"Body {body.name!r}: {result} {WAVE}")
        elif body.imu is not None:
            own = table[b][names.index(body.imu.name)] if body.imu.name in names else None
            found.problems.append(f"Body {body.name!r}: {_unmatched(body.imu, imus, own, paths.get(body.name), WAVE)}")
    taken = {_imu_name(body) for body in bodies if body.name in found.bodies}
    for b, body in enumerate(bodies):
        if body.name not in found.bodies and body.imu and body.imu.name in taken:
            bodies[b] = replace(body, imu=None)
            found.problems.append(f"Body {body.name!r} has no IMU now, since {body.imu.name!r} is on another body.")
    placed = {_imu_name(body) for body in bodies} | {names[i] for i in pairs.values()}
    found.problems += [f"IMU {name!r} moves with no body of the rig. {WAVE}" for name in names if name not in placed]
    found.rig = replace(found.rig, bodies=tuple(bodies))


def _calibrate_camera(
    found: ImuCalibration, camera: Camera, paths: Iterable[Path], imus: dict[str, Readings]
) -> Camera:
    mount = camera.imu
    if mount is None or camera.R is None or not camera.calibrated:
        return camera
    imu = imus.get(mount.name)
    if imu is not None and is_still(imu):
        if mount.R is not None:
            return camera
        gravities = [body.gravity for body in found.bodies.values()] or [np.array([0.0, 0.0, -1.0])]
        found.levelled.append(camera.name)
        return replace(camera, imu=replace(mount, R=level_rotation(imu, -camera.R @ np.mean(gravities, axis=0))))
    if imu is not None and not world_rides_on_cameras(found.rig.cameras):
        found.problems.append(f"Camera {camera.name!r} moved. Hold it still, or give all the cameras one `mount`.")
        return camera
    views = [path.of_camera(camera) for path in paths]
    tried = [(likeness, path) for path in views if imu and (likeness := compare(path, path.rates(), imu))]
    likeness, path = min(tried, key=lambda each: each[0].misfit) if tried else (None, None)
    if imu is None or path is None or likeness is None or likeness.misfit >= MOST_MISFIT:
        found.problems.append(f"Camera {camera.name!r}: {_unmatched(mount, imus, likeness, path, TILT)}")
        return camera
    result = _mounting(path, imu, likeness, found.least_drift, lever_matters=False)
    if not isinstance(result, Mounting):
        found.problems.append(f"Camera {camera.name!r}: {result} {TILT}")
        return camera
    found.cameras[camera.name] = result
    new = _mount(mount, mount.name, result, result.lever if result.sigma_m <= MOST_SIGMA_M else mount.position)
    return replace(camera, imu=new)


def _mounting(
    path: Path, imu: Readings, likeness: Likeness | None, least_drift: float, lever_matters: bool
) -> Mounting | str:
    """The fit, or why it is not good enough."""
    assert likeness is not None
    if likeness.rates[1] < max(LEAST_RATE, 0.05 * likeness.rates[0]):
        return "it turned about one axis only, which leaves the IMU's rotation about that axis open."
    mounting = fit_mounting(path, imu, likeness, least_drift)
    if mounting is None:
        return UNSEEN
    if abs(mounting.clock_rate - 1) > MAX_CLOCK_ERROR:
        return f"its IMU's clock is off by {100 * abs(mounting.clock_rate - 1):.1f} %. Check how its log is stamped."
    if lever_matters and mounting.accel_misfit > MOST_ACCEL_MISFIT:
        return (
            f"its gyro fits, but its accelerometer is off by {mounting.accel_misfit:.1f} m/s². Check that it gives "
            "m/s² in the gyro's axes, with gravity left in, and that the cameras stand still."
        )
    vague = [
        text
        for text, too_vague in (
            (f"rotation is known only to {np.degrees(mounting.sigma_rad):.1f}°", mounting.sigma_rad > MOST_SIGMA_RAD),
            (f"delay is known only to {1e3 * mounting.sigma_offset_s:.0f} ms", mounting.sigma_offset_s > MOST_SIGMA_S),
            (
                f"position is known only to {1e3 * mounting.sigma_m:.0f} mm",
                lever_matters and mounting.sigma_m > MOST_SIGMA_M,
            ),
        )
        if too_vague
    ]
    return f"it moved too gently, so the IMU's {' and its '.join(vague)}." if vague else mounting


def _unmatched(
    mount: ImuMount, imus: dict[str, Readings], likeness: Likeness | None, path: Path | None, advice: str
) -> str:
    if mount.name not in imus:
        return f"its IMU {mount.name!r} sent no samples. Check that IMU's name, wiring and node."
    if likeness is None or path is None:
        return f"{UNSEEN} {advice}"
    if is_still(imus[mount.name]) and np.std(path.rates()[path.clear()], axis=0).max() < 3 * LEAST_RATE:
        return f"it hardly turned. {advice}"
    return (
        f"its IMU {mount.name!r} does not turn as it does. Check that the IMU is fixed to it, gives rad/s in "
        f"right-handed axes, and is stamped within {LONGEST_OFFSET_S:g} s of the cameras, by a clock that "
        f"is true to {100 * MOST_DRIFT:g} %. {advice}"
    )


def _mount(old: ImuMount | None, name: str, mounting: Mounting, position: Floats) -> ImuMount:
    known = mounting.sigma_accel_offset_s <= MOST_SIGMA_S
    offsets = round(mounting.offset_s, 6), round(mounting.accel_offset_s, 6) if known else 0.0
    return ImuMount(
        name, mounting.R, position.round(5), *offsets, old.extra if old else {}, round(mounting.clock_rate, 7)
    )


def _imu_name(body: Body) -> str | None:
    return body.imu.name if body.imu else None
