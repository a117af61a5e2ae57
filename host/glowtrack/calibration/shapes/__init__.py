"""The wand and the floor tool: those that we ship, and those that a rig keeps."""

from contextlib import suppress
from pathlib import Path
from typing import Literal

import numpy as np

from glowtrack.rig.files import load_bodies, save_bodies
from glowtrack.rig.folder import CAMERAS
from glowtrack.rig.model import Body
from glowtrack_edge.errors import GlowtrackError

Kind = Literal["wand", "floor"]
WAND = "wand.json"


def load_shape(kind: Kind, path: Path | None = None) -> Body:
    """The only body of a bodies file, or the one that is named `kind`. Without a file, the one that we ship."""
    bodies = load_bodies(path or Path(__file__).with_name(f"{kind}.json"))
    chosen = bodies if len(bodies) == 1 else [body for body in bodies if body.name.lower() == kind]
    if len(chosen) != 1:
        raise GlowtrackError(f"{path} holds {len(bodies)} bodies. Give it just one, or name the right one {kind!r}.")
    return chosen[0]


def straight_wand(text: str, units: Literal["metres", "millimetres"]) -> Body:
    """From its markers' positions along it."""
    per_m = 1 if units == "metres" else 1000
    try:
        along_m = [float(part) / per_m for part in text.replace(",", " ").split()]
    except ValueError:
        along_m = []
    if len(along_m) < 2 or not np.isfinite(along_m).all() or np.diff(along_m).min() < 0.01 or np.ptp(along_m) > 5:
        raise GlowtrackError(
            f"the wand's markers are at {text!r}. Give their positions along it in {units}, rising by "
            f"{0.01 * per_m:g} or more, such as 0,{0.14 * per_m:g},{0.4 * per_m:g}."
        )
    return Body("wand", np.outer(along_m, (1.0, 0.0, 0.0)))


def shape_files(kind: Kind, cameras_path: Path) -> list[Path]:
    """Where the shape is kept: beside a folder's own calibration, and nowhere for any other cameras file."""
    return [cameras_path.with_name(f"{kind}.json")] * (cameras_path.name == CAMERAS)


def keep_shape(kind: Kind, shape: Body, cameras_path: Path) -> None:
    """A file that holds this shape already is left as its author wrote it."""
    for path in shape_files(kind, cameras_path):
        with suppress(GlowtrackError):
            if path.exists() and np.array_equal(load_shape(kind, path).markers, shape.markers):
                continue
        save_bodies(path, [shape])
