"""Earlier versions of cameras and bodies files: plain numbered copies, in a folder beside the file."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from glowtrack.rig.files import save_bodies, save_cameras
from glowtrack.rig.model import Body, Camera
from glowtrack_edge.atomic import write_file
from glowtrack_edge.errors import GlowtrackError

HISTORY = "calibration-history"
COPY_NAME = re.compile(r"(\d+)-(before|undone)-(.+)")


@dataclass(frozen=True)
class Undone:
    path: Path  # the file that went back
    kept: Path | None  # a copy of what it held until then
    steps_left: int


def replace_cameras(path: Path, cameras: Iterable[Camera], floor: bool | None = None) -> bool:
    """As `save_cameras`. True if that replaced another version, which `undo` will bring back."""
    with _keeping(path) as kept:
        save_cameras(path, cameras, floor)
    return kept is not None and kept.exists()


def replace_bodies(path: Path, bodies: Iterable[Body]) -> bool:
    """Saves the bodies. True if that replaced another version, which `undo` will bring back."""
    with _keeping(path) as kept:
        save_bodies(path, bodies)
    return kept is not None and kept.exists()


def undo(target: Path) -> Undone:
    """Takes back the latest change to a file, or to any file of a folder. Each call goes one step further back."""
    folder, name = (target, None) if target.is_dir() else (target.parent, target.name)
    earlier = [(copy, file) for _, kind, file, copy in _copies(folder) if kind == "before" and name in (None, file)]
    if not earlier:
        raise GlowtrackError(
            f"there is no earlier calibration of {target} to go back to. "
            "Name the rig's folder, or the file that a calibrate command replaced."
        )
    copy, file = earlier[-1]
    path = folder / file
    kept = _copy(path, "undone")
    write_file(path, copy.read_bytes())
    copy.unlink()
    return Undone(path, kept, len(earlier) - 1)


@contextmanager
def _keeping(path: Path) -> Iterator[Path | None]:
    """Copies first, so that a crash cannot lose the old version, and drops the copy if nothing changed."""
    kept = _copy(path, "before")
    try:
        yield kept
    finally:
        if kept and kept.read_bytes() == path.read_bytes():
            kept.unlink()


def _copy(path: Path, kind: str) -> Path | None:
    if not path.is_file():
        return None
    number = 1 + max((number for number, *_ in _copies(path.parent)), default=0)
    copy = path.parent / HISTORY / f"{number:04d}-{kind}-{path.name}"
    write_file(copy, path.read_bytes())
    return copy


def _copies(folder: Path) -> list[tuple[int, str, str, Path]]:
    """Number, kind, the original's name and the copy, oldest first."""
    matches = ((COPY_NAME.fullmatch(copy.name), copy) for copy in (folder / HISTORY).glob("*"))
    return sorted((int(match[1]), match[2], match[3], copy) for match, copy in matches if match)
