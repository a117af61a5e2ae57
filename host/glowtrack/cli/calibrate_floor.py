"""glowtrack calibrate floor"""

from pathlib import Path

from glowtrack.calibration.floor import floor_from_markers, level_from_imus
from glowtrack.calibration.shapes import load_shape
from glowtrack.cli.options import CamerasOutput, CaptureSeconds, OtherCameras, OtherRig, TakeOrRig
from glowtrack.cli.sources import Source, calibrated, write_cameras
from glowtrack_edge.errors import GlowtrackError

HIGHEST_M = 3.0


def run(
    source: TakeOrRig = Path(),
    /,
    *,
    output: CamerasOutput = None,
    cameras: OtherCameras = None,
    rig: OtherRig = None,
    shape: Path | None = None,
    height: float = 0,
    imu: bool = False,
    seconds: CaptureSeconds = 2,
) -> None:
    """Set the origin and level from an L of markers on the floor, or the level from the cameras' IMUs.

    Parameters
    ----------
    shape
        A bodies file whose axes become the world's. Without it, any L: x runs from its corner along its longer arm.
    height
        How far the L's markers, or the shape's origin, stand above the floor, in metres.
    imu
        Take the level from the cameras' IMUs, and keep the origin.
    """
    if imu and (shape or height):
        raise GlowtrackError("--imu uses no markers. Drop it, or drop --shape and --height.")
    if not abs(height) <= HIGHEST_M:
        raise GlowtrackError(f"--height is {height:g}. Give it in metres, such as 0.02.")
    body = load_shape("floor", shape) if shape else None
    opened = Source(source, cameras, rig=rig)
    output = opened.cameras_output(output)
    if imu:
        gathered = opened.gather(seconds, "Keep the cameras still.", prepare=calibrated)
        levelled = level_from_imus(gathered.rig.cameras, gathered.events)
    else:
        gathered = opened.gather(seconds, "Leave the L lying on the floor.", prepare=calibrated, scene="floor")
        levelled = floor_from_markers(gathered.rig.cameras, gathered.frames, body, height)
    print(levelled.finding, f"The world was {levelled.tilt_deg:.2f} degrees from level.")
    heights = (f"{camera.name} {camera.centre[2]:.2f} m" for camera in levelled.cameras if camera.calibrated)
    print("Camera heights:", ", ".join(heights))
    write_cameras(output, levelled.cameras, levelled.has_floor(gathered.rig.floor), "calibrate floor")
