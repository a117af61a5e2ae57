"""glowtrack camera list, rename, remove and replace"""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from glowtrack.calibration.edits import cameras as edits
from glowtrack.cli.sources import file_to_edit, tell_written
from glowtrack.cli.tables import table
from glowtrack.rig.folder import CAMERAS
from glowtrack_edge.errors import GlowtrackError

Edited = Annotated[Path, Parameter(help="A rig folder, a take's folder or a cameras file.")]


def show(*, rig: Edited = Path()) -> None:
    """List a rig's cameras, and which are calibrated."""
    cameras = edits.stored_cameras(file_to_edit(rig, CAMERAS))
    none = "There are no cameras yet. They are listed once they have masks or a calibration; see `glowtrack nodes`."
    print(table(edits.HEADINGS, map(edits.camera_row, cameras)) if cameras else none)


def rename(old: str, new: str, /, *, rig: Edited = Path()) -> None:
    """Give a camera another name. Its node needs no change."""
    path = file_to_edit(rig, CAMERAS)
    tell_written(path, edits.rename_camera(path, old, new))


def remove(name: str, /, *, rig: Edited = Path()) -> None:
    """Remove a camera that is gone. The others keep their calibration."""
    path = file_to_edit(rig, CAMERAS)
    tell_written(path, edits.remove_camera(path, name))


def replace(name: str, /, *, node: str | None = None, size: str | None = None, rig: Edited = Path()) -> None:
    """Put a new camera under an old one's name, to be calibrated by the next wand wave.

    Parameters
    ----------
    node
        The new camera's node, if it has another name than the old one's.
    size
        Its image size, such as 1280x800. Only a take of CSV files needs it: a node or a recording says its own.
    """
    sides = [] if size is None else [side.strip() for side in size.lower().split("x")]
    if size is not None and (len(sides) != 2 or not all(side.isdecimal() and len(side) < 9 for side in sides)):
        raise GlowtrackError(f"--size is {size!r}. Give width and height in pixels, such as 1280x800.")
    path = file_to_edit(rig, CAMERAS)
    tell_written(path, edits.replace_camera(path, name, node, (int(sides[0]), int(sides[1])) if sides else None))
