"""glowtrack calibrate import"""

import sys
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Literal

from glowtrack.calibration.interchange.reading import in_metres, read_calibration, units_question
from glowtrack.calibration.interchange.values import METRES, Reading
from glowtrack.cli.options import Output
from glowtrack.cli.sources import CamerasFile
from glowtrack.rig.checks import check_unique
from glowtrack.rig.entry import check_name
from glowtrack.rig.model import Camera
from glowtrack_edge.errors import GlowtrackError


def run(
    files: list[Path],
    /,
    *,
    output: Output = Path("cameras.json"),
    units: Literal["m", "cm", "mm", "in"] | None = None,
    name: list[str] | None = None,
) -> None:
    """Take intrinsics and extrinsics from OpenCV, ROS, Kalibr, Anipose, Pose2Sim, Caliscope or Qualisys.

    Parameters
    ----------
    files
        The other tool's files. Their extrinsics must share one world.
    output
        The cameras file, or rig folder, to put the cameras into.
    units
        The units of the files' lengths, where they do not state them.
    name
        Another name for a camera. Give it once for each, in the files' order.
    """
    target = CamerasFile(output)
    cameras: list[Camera] = []
    lines: list[str] = []
    for path in files:
        reading = read_calibration(path)
        posed = any(camera.calibrated for camera in reading.cameras)
        own_units = units or reading.units or (_ask_units(reading, path) if posed else None)
        cameras += in_metres(reading, own_units, path)
        held = f"intrinsics, and extrinsics in {own_units}," if posed else "the intrinsics"
        lines += [
            f"{path} ({reading.tool}): {held} of {', '.join(each.name for each in reading.cameras)}.",
            *reading.notes,
        ]
    if name:
        if len(name) != len(cameras):
            raise GlowtrackError(f"--name is needed once for each camera: {len(cameras)}, not {len(name)}.")
        cameras = [replace(each, name=check_name(new, "--name")) for each, new in zip(cameras, name, strict=True)]
    check_unique((camera.name for camera in cameras), "cameras", "the imported files (see --name)")
    print("\n".join(lines))
    target.merge(cameras)


def _ask_units(reading: Reading, path: Path) -> str | None:
    """None if there is nobody to ask."""
    if sys.stdin and sys.stdin.isatty():
        print(units_question(reading, path), file=sys.stderr)
        with suppress(EOFError):
            while (answer := input(f"Units ({', '.join(METRES)}): ").strip().lower()) not in METRES:
                pass
            return answer
    return None
