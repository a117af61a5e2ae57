"""What the readers and writers of all formats share."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from glowtrack.geometry.arrays import Floats
from glowtrack.geometry.lens import Lens, LensModel
from glowtrack.rig.entry import Entry
from glowtrack.rig.model import Camera
from glowtrack_edge.errors import GlowtrackError

T = TypeVar("T")

METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "in": 0.0254}
LARGEST = 1e9  # no number of a calibration comes near this, and products of such numbers stay finite
TERMS = {"opencv": (4, 5, 8, 12, 14), "fisheye": (4,)}


@dataclass(frozen=True)
class Reading:
    """A file's cameras, with `t` still in the file's `units`, which are None if nothing tells them."""

    tool: str
    cameras: list[Camera]
    units: str | None = "m"
    notes: tuple[str, ...] = ()


class Table(Entry):
    """An entry of another tool's file, where a key that we do not know is no misspelling."""

    def __init__(self, document: object, keys: tuple[str, ...], where: str) -> None:
        if not isinstance(document, dict):
            raise GlowtrackError(f"{where}: expected keys with values, such as {keys[0]!r}. Is it the right file?")
        known = {key.casefold() for key in keys}
        wanted = {key: value for key, value in document.items() if key.strip().casefold() in known}
        super().__init__(wanted, keys, where)

    def numbers(self, key: str, *shape: int) -> Floats:
        """A matrix, a vector of one length, or without a shape any vector.

        A matrix may also be one list, row by row, and either may stand under `data`, as OpenCV and ROS write them.
        """
        given = self.need(key)
        if isinstance(given, dict):
            inner = Table(given, ("data", "rows", "cols"), f"{self.where}: {key}")
            return inner.numbers("data", *(shape or [inner.count("rows") * inner.count("cols")]))
        if len(shape) == 2 and not (isinstance(given, list) and len(given) == shape[0] * shape[1]):
            value = self.matrix(key, *shape)
        else:
            value = self.vector(key, math.prod(shape) if shape else None).reshape(shape or -1)
        return value if (abs(value) < LARGEST).all() else self.wrong(key, f"numbers under {LARGEST:.0e}")

    def size(self, key: str, name: str, notes: list[str]) -> tuple[int, int]:
        """Some converters do not know the size, and write twice the principal point."""
        size = self.numbers(key, 2)
        if (size < 1).any():
            self.wrong(key, "a width and a height in pixels")
        width, height = map(round, size.tolist())
        if (size % 1).any():
            notes.append(
                f"{name}: its size is rounded to {width}x{height}. It may be a guess: compare it with an image."
            )
        return width, height

    def choice(self, key: str, choices: Mapping[str, T]) -> T:
        word = str(self.need(key)).strip().lower()
        if word not in choices:
            self.fail(
                f"{key!r} is {word[:40]!r}, and glowtrack takes {' or '.join(choices)}. Calibrate with one of those."
            )
        return choices[word]

    def flag(self, key: str) -> bool:
        value = self.get(key, False)
        return bool(value) if value in (0, 1) else self.wrong(key, "true or false")

    def lens(self, K: Floats, dist: Floats, model: LensModel) -> Lens:
        if len(dist) not in TERMS[model]:
            counts = " or ".join(map(str, TERMS[model]))
            self.fail(f"there are {len(dist)} distortion terms, and the {model} model has {counts}. Check the list.")
        return Lens(K, dist, model)


def camera_matrix(fx: float, fy: float, cx: float, cy: float) -> Floats:
    return np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]], float)


def lens_to_write(camera: Camera) -> Lens:
    """The camera's lens, with the fewest distortion terms that OpenCV takes and that hold it all."""
    lens = camera.lens
    assert lens is not None
    if lens.K[0, 1]:
        raise GlowtrackError(f"{camera.name}: its 'K' has skew, which other tools ignore. Recalibrate its intrinsics.")
    count = next(count for count in ((4,) if lens.model == "fisheye" else (5, 8, 12)) if not lens.dist[count:].any())
    return Lens(lens.K, np.pad(lens.dist, (0, count))[:count], lens.model)
