"""Reads the 3D points of a C3D file (c3d.org): integer or floating-point, from Intel, DEC or MIPS processors."""

import logging
from itertools import count, takewhile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from glowtrack.takes.markers.table import MarkerTable
from glowtrack_edge.errors import GlowtrackError

log = logging.getLogger("glowtrack")

BLOCK, KEY, WORD_MAX = 512, 0x50, 65535
INTEL, DEC, MIPS = 84, 85, 86
COMPUTED = ("ANGLES", "FORCES", "MOMENTS", "POWERS", "SCALARS", "REACTIONS", "MODELED_MARKERS")  # are no markers


class _File:
    def __init__(self, data: bytes) -> None:
        self.data, start = data, BLOCK * (data[0] - 1)
        self._processor = data[start + 3]
        if data[1] != KEY or start < BLOCK or self._processor not in (INTEL, DEC, MIPS):
            raise ValueError("no C3D header")
        self._order = ">" if self._processor == MIPS else "<"
        self.parameters = self._parameters(start + 4)

    def words(self, at: int, length: int = 1, kind: str = "u2") -> NDArray[Any]:
        return np.frombuffer(self.data, self._order + kind, length, at)

    def floats(self, at: int, length: int = 1) -> NDArray[Any]:
        if self._processor != DEC:
            return self.words(at, length, "f4")
        return np.asarray(self.words(at, 2 * length).reshape(-1, 2)[:, ::-1].copy().view("<f4").ravel() / 4)

    def number(self, name: str, default: float) -> float:
        values = self.parameters.get(name, ())
        return float(values[0]) if len(values) and not isinstance(values, list) else default

    def texts(self, name: str) -> list[str]:
        """With those of NAME2, NAME3 and so on, which hold what is past the 255th."""
        names = takewhile(self.parameters.__contains__, (f"{name}{n if n > 1 else ''}" for n in count(1)))
        return [text for each in names for text in self.parameters[each] if isinstance(text, str)]

    def _parameters(self, at: int) -> dict[str, Any]:
        groups, values = {}, {}
        while length := abs(int(self.words(at, 1, "i1")[0])):
            group = int(self.words(at + 1, 1, "i1")[0])
            name, at = self.data[at + 2 : at + 2 + length].decode("latin-1").upper(), at + 2 + length
            if group < 0:
                groups[-group] = name
            else:
                values[group, name] = self._value(at + 2)
            if not (step := int(self.words(at)[0])):
                break
            at += step
        return {f"{groups.get(group)}:{name}": value for (group, name), value in values.items()}

    def _value(self, at: int) -> Any:
        kind, shape = self.data[at], list(self.data[at + 2 : at + 2 + self.data[at + 1]])
        at, length = at + 2 + len(shape), int(np.prod(shape))
        if kind == 255:
            width = max(1, shape[0] if shape else 1)
            texts = (self.data[start : start + width] for start in range(at, min(at + length, len(self.data)), width))
            return [text.decode(errors="replace").strip(" \0") for text in texts]
        return self.floats(at, length) if kind == 4 else self.words(at, length, "u2" if kind == 2 else "u1")


def read_c3d(path: Path) -> MarkerTable:
    try:
        with np.errstate(all="ignore"):
            return _table(_File(path.read_bytes()), path)
    except (ValueError, IndexError, OverflowError):
        raise GlowtrackError(f"{path} is not a C3D file, or its beginning is damaged. Export it again.") from None


def _table(file: _File, path: Path) -> MarkerTable:
    points, analog, first, last = file.words(2, 4).tolist()
    scale, start, rate_hz = float(file.floats(12)[0]), BLOCK * (int(file.words(16)[0]) - 1), float(file.floats(20)[0])
    fields = [file.parameters.get(f"TRIAL:ACTUAL_{end}_FIELD", ()) for end in ("START", "END")]
    frames, width = last - first + 1, 4 * points + analog
    if last == WORD_MAX:  # the header has no room for more
        if all(len(field) == 2 for field in fields):
            first, last = (int(low) + (int(high) << 16) for low, high in fields)
        frames = max(last - first + 1, int(file.number("POINT:LONG_FRAMES", 0)))
    held = (len(file.data) - start) // max(1, width * (4 if scale < 0 else 2))
    if 0 < held < frames - 1:  # some programs count one frame too many
        log.warning("%s was cut short: it holds %d of its %d frames. Those are used.", path, held, frames)
    frames = max(0, min(frames, held))
    values = file.floats(start, frames * width) if scale < 0 else file.words(start, frames * width, "i2")
    values = values.reshape(frames, width)[:, : 4 * points].reshape(frames, points, 4)
    labels = (file.texts("POINT:LABELS") + [""] * points)[:points]
    computed = {label for kind in COMPUTED for label in file.texts(f"POINT:{kind}") if label}
    real = [index for index, label in enumerate(labels) if label not in computed]
    xyz = np.where(values[:, real, 3:] < 0, np.nan, values[:, real, :3].astype(float) * (1 if scale < 0 else scale))
    rate_hz = float(f"{file.number('POINT:RATE', 0) or rate_hz:.7g}")
    return MarkerTable(
        [labels[index] for index in real],
        xyz,
        rate_hz,
        max(0, first - 1) / (rate_hz or 1),
        "".join(file.texts("POINT:UNITS")[:1]) or "mm",
        "y" if file.texts("POINT:Y_SCREEN") == ["+Y"] else "z",
    )
