"""glowtrack calibrate export"""

import re
from pathlib import Path
from typing import Literal

from glowtrack.calibration.interchange import anipose, opencv
from glowtrack.cli.options import Output
from glowtrack.rig.files import load_cameras
from glowtrack.rig.folder import CAMERAS
from glowtrack.rig.model import Camera
from glowtrack_edge.atomic import write_file
from glowtrack_edge.errors import GlowtrackError
from glowtrack_edge.text import did_you_mean

YAML_ENDINGS = (".yaml", ".yml")


def run(
    source: Path = Path(),
    /,
    *,
    output: Output,
    to: Literal["anipose", "opencv", "ros"] | None = None,
    units: Literal["m", "cm", "mm", "in"] = "m",
    name: list[str] | None = None,
) -> None:
    """Write the calibration for Anipose, OpenCV or ROS.

    Parameters
    ----------
    source
        A cameras file, or the folder that holds one.
    output
        For Anipose a .toml file. For OpenCV and ROS a folder, or for one camera a .yaml file.
    to
        The format. A .toml file needs none.
    units
        The units to write lengths in.
    name
        A camera to export; may be repeated. Without it, all.
    """
    is_toml = output.suffix.lower() == ".toml"
    if (to in (None, "anipose")) != is_toml:
        raise GlowtrackError(f"{output}: name a .toml file for Anipose, or else a folder with --to opencv or --to ros.")
    cameras = _chosen(source / CAMERAS if source.is_dir() else source, name)
    if is_toml:
        texts = {output: anipose.write(cameras, units)}
    else:
        texts = {
            path: opencv.write_ros(camera) if to == "ros" else opencv.write_opencv(camera, units)
            for path, camera in _files(output, cameras).items()
        }
    for path, text in texts.items():
        write_file(path, text)
        print(f"Wrote {path}.")
    if to == "ros" and any(camera.calibrated for camera in cameras):
        print("ROS's files hold intrinsics alone. For extrinsics, export to OpenCV or Anipose.")
    if timed := [camera.name for camera in cameras if camera.time_offset_s or camera.line_time_s]:
        print(f"The format cannot hold the clock offsets and line times of {', '.join(timed)}.")


def _chosen(path: Path, names: list[str] | None) -> list[Camera]:
    cameras = {camera.name: camera for camera in load_cameras(path)}
    if not cameras:
        raise GlowtrackError(f"{path} has no cameras. Calibrate some first.")
    for name in names or cameras:
        if name not in cameras:
            raise GlowtrackError(f"{path} has no camera named {name!r}.{did_you_mean(name, cameras)}")
        if cameras[name].lens is None:
            raise GlowtrackError(f"{path}: {name} has no intrinsics. Calibrate it, or choose cameras with --name.")
    return [cameras[name] for name in dict.fromkeys(names or cameras)]


def _files(output: Path, cameras: list[Camera]) -> dict[Path, Camera]:
    if output.suffix.lower() in YAML_ENDINGS:
        if len(cameras) > 1:
            raise GlowtrackError(f"{output} can hold one camera of the {len(cameras)}. Name a folder, or give --name.")
        return {output: cameras[0]}
    files = {output / (re.sub(r"[^\w-]", "_", camera.name) + ".yaml"): camera for camera in cameras}
    if len({path.name.casefold() for path in files}) < len(cameras):
        raise GlowtrackError("two cameras' names give the same file name. Export them one by one, with --name.")
    return files
