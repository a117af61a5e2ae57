"""Markers in columns at a constant rate, as C3D and TRC files hold them."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np

from glowtrack.geometry.arrays import Floats
from glowtrack.rig.model import Rig
from glowtrack.tracking.events import Event, Markers
from glowtrack_edge.errors import GlowtrackError

log = logging.getLogger("glowtrack")

Up = Literal["z", "y"]
UNITS_M = {"mm": 0.001, "cm": 0.01, "dm": 0.1, "m": 1.0, "in": 0.0254, "ft": 0.3048}
UNIT_WORDS = {"millimet": "mm", "centimet": "cm", "met": "m", "inch": "in", "f": "ft"}
SPREADS_M = 0.02, 20.0  # how far from their middle the markers of a frame can be believed to lie
RATES_HZ = 1, 10_000
JUMP_M = 0.1  # in one frame: the column has gone to another marker


@dataclass(frozen=True, eq=False)
class MarkerTable:
    """`xyz` is (frames, columns, 3), with NaN in gaps, in the file's `unit` and axes."""

    labels: list[str]
    xyz: Floats
    rate_hz: float
    start_s: float
    unit: str
    up: Up = "z"

    def standard(self, source: Path, up: Up | None) -> "MarkerTable":
        """In metres with z up, and without the columns that are always empty."""
        if not RATES_HZ[0] <= self.rate_hz <= RATES_HZ[1]:
            raise GlowtrackError(f"{source}: its rate is {self.rate_hz:g} frames a second. Export it again.")
        seen = np.asarray((abs(self.xyz) < 1e9).all(2) & self.xyz.any(2))
        if not seen.any():
            raise GlowtrackError(f"{source} holds no marker positions. Export it again with its 3D points.")
        used = np.flatnonzero(seen.any(0))
        xyz = np.where(seen[..., None], self.xyz, np.nan)[:, used]
        xyz *= _unit_m(self.unit, xyz, source)
        if (up or self.up) == "y":
            xyz = xyz[..., [0, 2, 1]] * [1, -1, 1]
        labels = [self.labels[index] for index in used]
        return replace(self, labels=labels, xyz=xyz, unit="m", up="z")


def _unit_m(unit: str, xyz: Floats, source: Path) -> float:
    """The unit that the file names, unless that makes the markers a thousand times too near or too far."""
    word = unit.strip().lower()
    named = UNITS_M.get(word) or next((UNITS_M[u] for start, u in UNIT_WORDS.items() if word.startswith(start)), None)
    frames = xyz[np.isfinite(xyz[..., 0]).sum(1) > 2]
    frames = frames[:: 1 + len(frames) // 50]
    if not len(frames):
        return named or UNITS_M["mm"]
    spread = np.nanmedian(np.linalg.norm(frames - np.nanmedian(frames, axis=1, keepdims=True), axis=2))
    for each_m in filter(None, (named, UNITS_M["mm"], UNITS_M["m"])):
        if SPREADS_M[0] <= spread * each_m <= SPREADS_M[1]:
            if each_m != named:
                meant = "metres" if each_m == 1 else "millimetres"
                log.warning("%s gives its unit as %r, but by their size its numbers are %s.", source, unit, meant)
            return each_m
    if named is None:
        raise GlowtrackError(f"{source}: there is no unit {unit!r}. Give one of {', '.join(UNITS_M)}.")
    return named


class MarkerEvents:
    """The table's frames, without their labels. Each unbroken run of a column has an id of its own."""

    def __init__(self, table: MarkerTable) -> None:
        self.table, self.progress = table, 0.0

    def __iter__(self) -> Iterator[Event]:
        table, next_id = self.table, 0
        ids, before = np.zeros(len(table.labels), np.int64), np.full(table.xyz.shape[1:], np.nan)
        for index, frame in enumerate(table.xyz):
            seen = np.isfinite(frame[:, 0])
            new = np.flatnonzero(seen & ~(abs(frame - before).max(1) < JUMP_M))
            ids[new], next_id = next_id + np.arange(len(new)), next_id + len(new)
            self.progress, before = (index + 1) / len(table.xyz), frame
            yield Markers(round((table.start_s + index / table.rate_hz) * 1e9), frame[seen], ids[seen])

    def later_rigs(self) -> Iterator[Rig]:
        return iter(())
