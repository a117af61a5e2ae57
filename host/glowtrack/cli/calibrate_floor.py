"""glowtrack calibrate floor"""

import sys
from pathlib import Path

from glowtrack.calibration.diagnosis import explained
from glowtrack.calibration.floor import floor_from_markers, level_from_imus
from glowtrack.calibration.floor_tool import FLOOR, FloorTool, load_floor_tool, save_floor
from glowtrack.cli.options import CamerasOutput, CaptureSeconds, OtherCameras, OtherRig, TakeOrRig
from glowtrack.cli.sources import Source, calibrated, tell_written
from glowtrack_edge.errors import GlowtrackError


def run(
    source: TakeOrRig = Path(),
    /,
    *,
    output: CamerasOutput = None,
    cameras: OtherCameras = None,
    rig: OtherRig = None,
    shape: Path | None = None,
    any_l: bool = False,
    height: float | None = None,
    imu: bool = False,
    seconds: CaptureSeconds = 2,
) -> None:
    """Set the origin and level from an L of markers on the floor, or the level from the cameras' IMUs.

    Parameters
    ----------
    shape
        A bodies file whose axes become the world's. By default the tool of last time, or else any L.
    any_l
        Use any L in place of the tool of last time: x runs from its corner along its longer arm.
    height
        How far the L's markers, or the shape's origin, stand above the floor, in metres. By default as last time, or 0.
    imu
        Take the level from the cameras' IMUs, and keep the origin.
    """
    if imu and (shape or height or any_l):
        raise GlowtrackError("--imu uses no markers. Drop it, or drop --shape, --any-l and --height.")
    if shape and any_l:
        raise GlowtrackError("--shape and --any-l name two tools. Drop one.")
    if shape and not shape.exists():
        raise GlowtrackError(f"--shape is {shape}, and there is no such file.")
    opened = Source(source, cameras, rig=rig)
    output, tool = opened.cameras_output(output), None
    if imu:
        gathered = opened.gather(seconds, "Keep the cameras still.", prepare=calibrated)
        levelled = level_from_imus(gathered.rig.cameras, gathered.events)
    else:
        kept = None if shape or any_l else opened.file_beside(FLOOR, output)
        tool = load_floor_tool(shape or kept)
        tool = tool if height is None else FloorTool(tool.shape, height)
        if kept:
            print(f"Using {tool}, as {kept} keeps it. For another L, add --any-l.", file=sys.stderr)
        gathered = opened.gather(seconds, "Leave the L lying on the floor.", prepare=calibrated, scene="floor")
        with explained(gathered):
            levelled = floor_from_markers(gathered.rig.cameras, gathered.frames, tool.shape, tool.height_m)
    print(levelled.finding, f"The world was {levelled.tilt_deg:.2f} degrees from level.")
    heights = (f"{camera.name} {camera.centre[2]:.2f} m" for camera in levelled.cameras if camera.calibrated)
    print("Camera heights:", ", ".join(heights))
    save_floor(output, levelled, gathered.rig.floor, tool)
    tell_written(output)
