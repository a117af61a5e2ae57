"""Tells a file's format by its content, and gives its cameras in metres."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from glowtrack.calibration.interchange import anipose, kalibr, opencv, qualisys, ros_ini
from glowtrack.calibration.interchange.documents import parse_xml, parse_yaml
from glowtrack.calibration.interchange.values import METRES, Reading
from glowtrack.rig.checks import IN_METRES, checked_cameras
from glowtrack.rig.entry import check_name
from glowtrack.rig.limits import MAX_CAMERAS
from glowtrack.rig.model import Camera
from glowtrack_edge.errors import GlowtrackError
from glowtrack_edge.text import MARKS, parse_toml, read_text

MAX_CHARACTERS = 1 << 20
TOML_TABLE = re.compile(r"(?m)^[ \t]*\[[ \t]*[\"']?[^\W\d][^\n,\]]{0,200}\][ \t]*(#.*)?$")
MAX_LINE_DOTS = 500  # tomllib needs time and memory by the square of a dotted key's length


def read_calibration(path: Path) -> Reading:
    reading = None if _is_binary(path) else _read(read_text(path, MAX_CHARACTERS), path)
    if reading is None:
        raise GlowtrackError(
            f"{path} is {'a binary file or an archive, and ' * _is_binary(path)}no calibration that glowtrack knows. "
            "It reads OpenCV's YAML and XML with a camera_matrix, ROS's YAML and INI, Kalibr's camchain, the TOML of "
            "Anipose, Pose2Sim and Caliscope, and Qualisys's .qca.txt."
        )
    if not 0 < len(reading.cameras) <= MAX_CAMERAS:
        raise GlowtrackError(f"{path} has {len(reading.cameras)} cameras in use. Name a file with 1 to {MAX_CAMERAS}.")
    for camera in reading.cameras:
        check_name(camera.name, path)
    return reading


def in_metres(reading: Reading, units: str | None, path: Path) -> tuple[Camera, ...]:
    """The checked cameras. `units` stands in for the file's own."""
    cameras = reading.cameras
    if any(camera.t is not None for camera in cameras):
        units = units or reading.units
        if units is None:
            raise GlowtrackError(f"{units_question(reading, path)} Say which with --units {'|'.join(METRES)}.")
        cameras = [each if each.t is None else replace(each, t=each.t * METRES[units]) for each in cameras]
    try:
        return checked_cameras(cameras, path)
    except GlowtrackError as error:
        raise GlowtrackError(str(error).replace(IN_METRES, "Name the file's units with --units.")) from None


def units_question(reading: Reading, path: Path) -> str:
    """Says that the units are unknown, with a length by which a person can tell them."""
    first, *others = (camera for camera in reading.cameras if camera.calibrated)
    other, place = (others[0].name, others[0].centre) if others else ("the origin", 0)
    distance = np.linalg.norm(first.centre - place)
    return f"{path} does not state its units. In them, {first.name} stands {distance:.4g} from {other}."


def _is_binary(path: Path) -> bool:
    """By control codes that no text has. In UTF-16 and UTF-32 they may be a part of a letter."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        start = file.read(512)
    return not start.startswith(tuple(mark for mark, _ in MARKS)) and bool(re.search(rb"[\1-\10\16-\31]", start))


def _read(text: str, path: Path) -> Reading | None:
    if text.lstrip().startswith("<"):
        root = parse_xml(text, path)
        if root.tag == "calibration":
            return qualisys.read(root, path)
        return opencv.read(opencv.from_xml(root), path) if root.tag == "opencv_storage" else None
    if ros_ini.MARK.search(text):
        return ros_ini.read(text, path)
    if path.suffix.lower() == ".toml" or TOML_TABLE.search(text):
        if max(line.count(".") for line in text.split("\n")) > MAX_LINE_DOTS:
            raise GlowtrackError(f"{path} has a line with over {MAX_LINE_DOTS} dots. Keep only the cameras' tables.")
        return anipose.read(parse_toml(text, path), path)
    if re.match(r'\s*\{\s*"format":\s*\d+,[^\[]*"cameras"', text):
        raise GlowtrackError(
            f"{path} is glowtrack's own format, and needs no import. Copy it, or give it as --cameras."
        )
    document = parse_yaml(text, path)
    return (opencv.read(document, path) or kalibr.read(document, path)) if isinstance(document, dict) else None
