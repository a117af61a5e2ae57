"""glowtrack calibrate imu"""

import sys
from pathlib import Path

import numpy as np

from glowtrack.calibration.diagnosis import explained
from glowtrack.calibration.history import replace_rig
from glowtrack.calibration.imu import MOST_SIGMA_M, TILT, ImuCalibration, calibrate_imus
from glowtrack.calibration.imu_fit import Mounting
from glowtrack.cli.options import BodiesOutput, CaptureSeconds, OtherBodies, OtherCameras, OtherRig, TakeOrRig
from glowtrack.cli.progress import stage_bar
from glowtrack.cli.sources import Source, calibrated, tell_written
from glowtrack.geometry.rotations import rotvec_from_matrix
from glowtrack.rig.folder import CAMERAS
from glowtrack.rig.model import ImuMount
from glowtrack.tracking.inertial import world_rides_on_cameras
from glowtrack_edge.errors import GlowtrackError

PROMPT = "Wave each body that has an IMU, and twist it briskly about each of its axes."


def run(
    take: TakeOrRig = Path(),
    /,
    *,
    output: BodiesOutput = None,
    cameras_output: Path | None = None,
    cameras: OtherCameras = None,
    bodies: OtherBodies = None,
    rig: OtherRig = None,
    seconds: CaptureSeconds = 20,
) -> None:
    """Find which IMU is on which body, its rotation, position and delay, and the rotation of a camera's IMU.

    Parameters
    ----------
    cameras_output
        The cameras file to write if a camera's IMU is calibrated. By default it is cameras.json beside the output,
        or without one the file that was read.
    """
    source = Source(take, cameras, bodies, rig)
    if output:
        source.bodies_output(output)  # a bad name is refused before anyone waves
        cameras_output = cameras_output or output.with_name(CAMERAS)
    gathered = source.gather(seconds, PROMPT, prepare=calibrated, scene="wave")
    with explained(gathered), stage_bar() as progress:
        found = calibrate_imus(gathered.rig, gathered.events, progress, source.from_nodes)
    print(report(found))
    for problem in found.problems:
        print(f"glowtrack: {problem}", file=sys.stderr)
    bodies_path = source.bodies_output(output) if found.bodies or output else None
    cameras_path = source.cameras_output(cameras_output) if found.cameras or found.levelled else None
    if bodies_path and cameras_path and bodies_path.resolve() == cameras_path.resolve():
        raise GlowtrackError(f"{bodies_path} cannot hold both bodies and cameras. Name another with --cameras-output.")
    replace_rig(found.rig, cameras_path, bodies_path, "calibrate imu")
    for path in filter(None, (bodies_path, cameras_path)):
        tell_written(path)


def report(found: ImuCalibration) -> str:
    lines = []
    for body in found.rig.bodies:
        if body.imu and body.name in found.bodies:
            lines += _described(f"body {body.name!r}", body.imu, found.bodies[body.name])
    for camera in found.rig.cameras:
        if camera.imu and camera.name in found.cameras:
            lines += _described(f"camera {camera.name!r}", camera.imu, found.cameras[camera.name])
        elif camera.imu and camera.name in found.levelled:
            up = "the waved bodies felt it" if found.bodies else "the world's z"
            lines += [
                f"IMU {camera.imu.name!r} is on camera {camera.name!r}, which stood still.",
                f"  Its tilt is set by taking up as {up}. Its turn about the vertical is a guess.",
            ]
            if world_rides_on_cameras(found.rig.cameras):
                lines.append(f"  Before the cameras are moved in use, calibrate again: {TILT}")
    return "\n".join(lines)


def _described(carrier: str, imu: ImuMount, fit: Mounting) -> list[str]:
    turn = ", ".join(f"{angle:.1f}" for angle in np.degrees(rotvec_from_matrix(fit.R)))
    place = ", ".join(f"{length:.1f}" for length in 1e3 * imu.position)
    doubt = f" ± {1e3 * fit.sigma_m:.2f} mm" if fit.sigma_m <= MOST_SIGMA_M else " mm, as it was: too little motion"
    lines = [
        f"IMU {imu.name!r} is on {carrier}.",
        f"  rotation vector      ({turn}) ± {np.degrees(fit.sigma_rad):.2f}°",
        f"  position             ({place}){doubt}",
        f"  gyro is late by      {-1e3 * imu.time_offset_s:.2f} ± {1e3 * fit.sigma_offset_s:.2f} ms",
        f"  accelerometer by     {-1e3 * (imu.time_offset_s + imu.accel_time_offset_s):.2f} "
        f"± {1e3 * fit.sigma_accel_offset_s:.2f} ms",
    ]
    if imu.clock_rate != 1:
        lines += [
            f"  its clock runs       {100 * abs(imu.clock_rate - 1):.3f} ± {100 * fit.sigma_clock_rate:.3f} % "
            + ("slow" if imu.clock_rate < 1 else "fast"),
            "  The delays hold at a take's first sample. Calibrate again if another take's log starts differently.",
        ]
    return lines
