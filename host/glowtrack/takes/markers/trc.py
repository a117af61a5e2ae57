"""Reads a TRC file: two lines of facts, a line of labels, a line of axes, and a row of numbers for each frame."""

import logging
import math
import re
from pathlib import Path

import numpy as np

from glowtrack.geometry.arrays import Floats
from glowtrack.takes.markers.table import MarkerTable
from glowtrack_edge.errors import GlowtrackError
from glowtrack_edge.text import text_blocks

log = logging.getLogger("glowtrack")


def read_trc(path: Path) -> MarkerTable:
    lines = [(n, line) for n, line in enumerate("".join(text_blocks(path)).split("\n"), 1) if line.strip(' \t,;"')]
    heading = next((k for k, (_, line) in enumerate(lines[:8]) if re.match(r'[\s"]*frame\s?#', line, re.I)), 0)
    if heading < 2:
        raise GlowtrackError(f"{path} is not a TRC file: it lacks the lines that begin with DataRate and Frame#.")
    mark = next((mark for mark in "\t;," if mark in lines[heading][1]), None)

    def cells(index: int) -> list[str]:
        return [cell.strip().strip('"').strip() for cell in lines[index][1].split(mark)]

    facts = dict(zip(map(str.lower, filter(None, cells(heading - 2))), filter(None, cells(heading - 1)), strict=False))
    labels = [label for label in cells(heading)[2:] if label]
    width = 2 + 3 * len(labels)
    rows: list[list[float]] = []
    for index in range(heading + 1, len(lines)):
        row, where = cells(index), f"{path}, line {lines[index][0]}"
        if not rows and re.match(r"[xX]\d*$", next(filter(None, row), "")):
            continue
        if any(row[width:]) or (len(row) < width and (mark is None or (len(row) - 2) % 3) and all(row[-1:])):
            if index == len(lines) - 1 and rows and len(row) < width:
                log.warning("%s was cut short. The frames before it are used.", where)
                break
            raise GlowtrackError(
                f"{where}: it has {len(row)} cells, and {len(labels)} labels need {width}. Give each marker a label "
                "and three cells, with tabs between them."
            )
        rows.append([_number(cell, where) for cell in row[:width]] + [math.nan] * (width - len(row)))
    table = np.array(rows).reshape(-1, width)
    rate_hz = _number(facts.get("datarate", ""), f"{path}, DataRate")
    if not len(table) or not rate_hz > 0 or not np.isfinite(table[:, 1]).all():
        raise GlowtrackError(f"{path} lacks frames, their times or a DataRate. Export it again.")
    xyz = _at_their_frames(table, path)[:, 2:]
    return MarkerTable(labels, xyz.reshape(len(xyz), len(labels), 3), rate_hz, table[0, 1], facts.get("units", ""))


def _number(cell: str, where: str) -> float:
    try:
        return float(cell.replace(",", ".") or "nan")
    except ValueError:
        raise GlowtrackError(f"{where}: {cell[:30]!r} is not a number. Leave a gap empty, or write NaN.") from None


def _at_their_frames(table: Floats, path: Path) -> Floats:
    """Rows that were deleted become gaps."""
    frames = table[:, 0] - table[0, 0]
    if not ((np.diff(frames) >= 1).all() and frames[-1] < 100 * len(table) and abs(table[0, 1]) < 1e9):
        raise GlowtrackError(f"{path}: its frame numbers or times do not rise evenly. Sort its rows by Frame#.")
    whole = np.full((int(frames[-1]) + 1, table.shape[1]), np.nan)
    whole[frames.astype(int)] = table
    return whole
