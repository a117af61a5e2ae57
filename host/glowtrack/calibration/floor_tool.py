"""What is laid on the floor to set it, which a rig keeps in floor.json: a bodies file with a `height_m`."""

from dataclasses import dataclass
from pathlib import Path

from glowtrack.calibration.floor import Levelled
from glowtrack.calibration.history import recorded
from glowtrack.calibration.shapes import load_shape, shape_files
from glowtrack.rig.entry import Entry
from glowtrack.rig.files import json_text, load_bodies, save_cameras
from glowtrack.rig.model import Body
from glowtrack.rig.schema import bodies_to_document
from glowtrack_edge.atomic import write_file
from glowtrack_edge.errors import GlowtrackError
from glowtrack_edge.text import read_json

FLOOR = "floor.json"
HIGHEST_M = 3.0


@dataclass(frozen=True, eq=False)
class FloorTool:
    """Without a `shape` it is any L. `height_m` is that of the L's markers, or of the shape's origin."""

    shape: Body | None = None
    height_m: float = 0.0

    def __post_init__(self) -> None:
        if not abs(self.height_m) <= HIGHEST_M:
            raise GlowtrackError(f"the height is {self.height_m:g} m, over {HIGHEST_M:g}. Give it in metres, as 0.02.")

    def __str__(self) -> str:
        what = f"the shape {self.shape.name!r}" if self.shape else "any L"
        return f"{what}, {1e3 * self.height_m:g} mm above the floor"


def load_floor_tool(path: Path | None) -> FloorTool:
    if path is None or not path.exists():
        return FloorTool()
    shape = load_shape("floor", path) if load_bodies(path) else None
    entry = Entry(read_json(path), ("format", "bodies", "height_m"), str(path))
    entry.warn_of_misspellings()
    if not abs(height_m := entry.number("height_m")) <= HIGHEST_M:
        entry.wrong("height_m", "in metres, such as 0.02")
    return FloorTool(shape, height_m)


def save_floor(path: Path, levelled: Levelled, had_floor: bool, tool: FloorTool | None) -> None:
    """Without a tool, the level is from IMUs."""
    kept = shape_files("floor", path) if tool else []
    with recorded("calibrate floor", path, *kept):
        save_cameras(path, levelled.cameras, levelled.has_floor(had_floor))
        for file in kept:
            if tool and not _holds(file, tool):
                write_file(file, json_text(_document(tool)))


def _document(tool: FloorTool) -> dict[str, object]:
    return bodies_to_document([tool.shape] if tool.shape else []) | {"height_m": tool.height_m}


def _holds(path: Path, tool: FloorTool) -> bool:
    try:
        return _document(load_floor_tool(path)) == _document(tool)
    except GlowtrackError:
        return False
