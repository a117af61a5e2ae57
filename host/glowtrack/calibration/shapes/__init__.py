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
