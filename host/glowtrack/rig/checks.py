"""Whether well-formed cameras and bodies can be true: rotations, units, limits and names that clash."""

import logging
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from glowtrack.geometry.arrays import Floats
from glowtrack.rig.limits import MAX_CLOCK_ERROR, MAX_IMAGE_SIDE_PX, MAX_MARKERS, MAX_TIME_S
from glowtrack.rig.model import Body, Camera, ImuMount, Rig
from glowtrack_edge.errors import GlowtrackError

log = logging.getLogger("glowtrack")

ROUNDING = 3e-3  # how far from orthonormal a rotation typed with three decimals can be
LARGEST_BODY_M = 10.0  # the smallest usable body, 10 mm across, is this large when typed in millimetres
DOUBTFUL_BODY_M = 3.0
LARGEST_RIG_M = 200.0  # between neighbouring cameras; past it a marker is far under a pixel wide
DOUBTFUL_RIG_M = 40.0
LONGEST_READOUT_S = 0.25
IN_METRES = "Lengths are in metres: divide millimetres by 1000, or centimetres by 100."


def checked_cameras(cameras: Sequence[Camera], source: object) -> tuple[Camera, ...]:
    """The cameras, with rounded rotations made exact. Raises if they cannot be true."""
    check_unique((camera.name for camera in cameras), "cameras", source)
    check_unique((camera.imu.name for camera in cameras if camera.imu), "IMUs", source)
    check_unique((camera.node or camera.name for camera in cameras), "nodes", source)
    checked = tuple(_camera(camera, f"{source}: camera {camera.name!r}") for camera in cameras)
    centres = np.array([camera.centre for camera in checked if camera.calibrated])
    if len(centres) > 1:
        apart = np.linalg.norm(centres[:, None] - centres, axis=2)
        spacing = float(sorted(np.sort(apart, axis=1)[:, 1])[len(centres) // 2])  # np.median has slow imports
        _check_size(spacing, DOUBTFUL_RIG_M, LARGEST_RIG_M, f"{source}: by 't' the cameras stand {{}} m apart")
    return checked


def checked_bodies(bodies: Sequence[Body], source: object) -> tuple[Body, ...]:
    """The bodies, with rounded rotations made exact. Raises if they cannot be true."""
    check_unique((body.name for body in bodies), "bodies", source)
    check_unique((body.imu.name for body in bodies if body.imu), "IMUs", source)
    return tuple(_body(body, f"{source}: body {body.name!r}") for body in bodies)


def imu_mounts(rig: Rig) -> list[ImuMount]:
    """The IMUs on the cameras, then those on the bodies."""
    mounts = [camera.imu for camera in rig.cameras] + [body.imu for body in rig.bodies]
    return [mount for mount in mounts if mount]


def check_names(rig: Rig, source: object) -> None:
    """Names that clash across the rig's files."""
    check_unique((imu.name for imu in imu_mounts(rig)), "IMUs", source)
    check_unique([body.name for body in rig.posed] + [person.name for person in rig.people], "bodies or people", source)


def check_unique(names: Iterable[str], kind: str, source: object) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise GlowtrackError(f"{source}: {count} {kind} are named {name!r}. Give each a name of its own.")


def _check_size(size_m: float, doubtful_m: float, largest_m: float, finding: str) -> None:
    """`finding` ends with a {} for the size."""
    start, _, end = finding.rpartition("{}")
    message = f"{start}{size_m:.4g}{end}. {IN_METRES}"
    if not size_m < largest_m:
        raise GlowtrackError(message)
    if size_m > doubtful_m:
        log.warning("%s", message)


def _rotation(R: Floats | None, where: str) -> Floats | None:
    if R is None:
        return None
    miss = abs(R @ R.T - np.eye(3)).max() if abs(R).max() < 2 else np.inf
    if miss > ROUNDING:
        raise GlowtrackError(
            f"{where}: 'R' is not a rotation: its rows must have length 1 and stand at right angles. "
            "Check its numbers, and give at least four decimals."
        )
    if np.linalg.det(R) < 0:
        raise GlowtrackError(f"{where}: 'R' is a mirror image, not a rotation. Check for a flipped or swapped axis.")
    if miss < 1e-12:  # left alone, so that saving and loading changes no bit
        return R
    U, _, Vt = np.linalg.svd(R)
    return np.asarray(U @ Vt)


def _check_offset(offset_s: float, where: str) -> None:
    if abs(offset_s) > MAX_TIME_S:
        raise GlowtrackError(f"{where}: a time offset of {offset_s:g} is too large. Give it in seconds.")


def _imu(imu: ImuMount | None, carrier: str) -> ImuMount | None:
    if imu is None:
        return None
    where = f"{carrier}, imu"
    _check_offset(abs(imu.time_offset_s) + abs(imu.accel_time_offset_s), where)
    if not abs(imu.clock_rate - 1) <= MAX_CLOCK_ERROR:
        raise GlowtrackError(
            f"{where}: 'clock_rate' is {imu.clock_rate:g}, and must be within {MAX_CLOCK_ERROR:g} of 1. "
            "It is 0.99 for a clock that runs 1 % slow. Remove it, and run `glowtrack calibrate imu`."
        )
    return replace(imu, R=_rotation(imu.R, where))


def _check_imu_distance(imu: ImuMount | None, centre: Floats, where: str) -> None:
    if imu and imu.position.any():
        distance = float(np.linalg.norm(imu.position - centre))
        _check_size(distance, DOUBTFUL_BODY_M, LARGEST_BODY_M, f"{where}: by 'position' its IMU sits {{}} m away")


def _camera(camera: Camera, where: str) -> Camera:
    if max(camera.width, camera.height) > MAX_IMAGE_SIDE_PX:
        raise GlowtrackError(
            f"{where}: {camera.width}x{camera.height} is over the limit of {MAX_IMAGE_SIDE_PX} pixels a side. "
            "Check 'width' and 'height'."
        )
    if not 0 <= camera.sigma_m < 0.1:
        raise GlowtrackError(f"{where}: 'sigma_m' is {camera.sigma_m:g}. Give it in metres, from 0 to 0.1.")
    if abs(camera.line_time_s) * camera.height > LONGEST_READOUT_S:
        raise GlowtrackError(
            f"{where}: with a 'line_time_s' of {camera.line_time_s:g} a frame takes "
            f"{camera.line_time_s * camera.height:g} s to read. Give one row's time in seconds, such as 1.9e-5."
        )
    _check_offset(camera.time_offset_s, where)
    _check_lens(camera, where)
    _check_imu_distance(camera.imu, np.zeros(3), where)
    return replace(camera, R=_rotation(camera.R, where), imu=_imu(camera.imu, where))


def _check_lens(camera: Camera, where: str) -> None:
    if camera.lens is None:
        return
    K, dist, model = camera.lens.K, camera.lens.dist, camera.lens.model
    if K[1, 0] != 0 or K[2].tolist() != [0, 0, 1] or not (K[0, 0] > 0 and K[1, 1] > 0):
        raise GlowtrackError(
            f"{where}: 'K' must be [[fx, 0, cx], [0, fy, cy], [0, 0, 1]] with fx and fy above 0. "
            "If it comes from MATLAB, transpose it."
        )
    if min(K[0, 0], K[1, 1]) < max(camera.width, camera.height) / 20:
        raise GlowtrackError(f"{where}: the focal length in 'K' is {K[0, 0]:g}. Give it in pixels, not millimetres.")
    if not (0 <= K[0, 2] <= camera.width and 0 <= K[1, 2] <= camera.height):
        log.warning(
            "%s: 'K' has its centre (%g, %g) outside the %dx%d image. Was it calibrated at another size?",
            where, K[0, 2], K[1, 2], camera.width, camera.height,
        )  # fmt: skip
    terms = 4 if model == "fisheye" else 12
    if dist[terms:].any():
        raise GlowtrackError(
            f"{where}: 'dist' has {len(dist)} terms, and the {model} model takes {terms}. "
            "Check 'model', or recalibrate with fewer terms."
        )


def _body(body: Body, where: str) -> Body:
    count = len(body.markers)
    if not 2 <= count <= MAX_MARKERS:
        raise GlowtrackError(
            f"{where}: it has {count} markers. Give it from 3 to the limit of {MAX_MARKERS}; a wand may have 2."
        )
    apart = np.linalg.norm(body.markers[:, None] - body.markers, axis=2)
    _check_size(apart.max(), DOUBTFUL_BODY_M, LARGEST_BODY_M, f"{where}: its markers are up to {{}} m apart")
    if len(same := np.argwhere(np.triu(apart < 1e-4, 1))):
        first, second = same[0] + 1
        raise GlowtrackError(f"{where}: markers {first} and {second} are at the same position. Fix or remove one.")
    if body.labels is not None:
        if len(body.labels) != count:
            raise GlowtrackError(f"{where}: it has {len(body.labels)} labels for {count} markers. Give one for each.")
        check_unique(body.labels, "markers", where)
    _check_imu_distance(body.imu, body.markers.mean(axis=0), where)
    return replace(body, imu=_imu(body.imu, where))
