"""C3D, in the Intel floating-point form (c3d.org). It is streamed, where libraries hold a whole take in memory."""

import struct
from pathlib import Path

import numpy as np

from glowtrack.takes.exports.trajectories import Trajectories
from glowtrack.takes.results import replacing_file
from glowtrack_edge.errors import GlowtrackError

BLOCK, KEY, INTEL = 512, 0x50, 84
SCALE = -0.1  # below zero for floats; its size is the residuals' unit in millimetres
WORD_MAX, BYTE_MAX = 65535, 255

Value = str | int | float | list[str] | list[int]


def write_c3d(path: Path, markers: Trajectories) -> None:
    blocks = -(-len(_parameters(markers, 0)) // BLOCK)
    if blocks > BYTE_MAX:
        raise GlowtrackError(f"{path}: C3D has no room for the names of {len(markers.labels)} markers. Export TRC.")
    data_start = 2 + blocks  # blocks count from 1, and the header is the first
    header = struct.pack(
        "<BB5HfHHf", 2, KEY, len(markers.labels), 0, 1, min(markers.count, WORD_MAX), 0, SCALE, data_start, 0,
        markers.rate_hz,
    )  # fmt: skip
    with replacing_file(path) as file:
        file.write(header.ljust(BLOCK, b"\0"))
        file.write((bytes([1, KEY, blocks, INTEL]) + _parameters(markers, data_start)[4:]).ljust(blocks * BLOCK, b"\0"))
        for values in markers.blocks():
            gaps = np.isnan(values[..., 0])
            measured = values[..., 3] >= 0  # a residual of 0 says "not measured"
            values[..., 3] = np.rint(values[..., 3] / -SCALE).clip(1, BYTE_MAX) * measured
            values[gaps] = 0, 0, 0, -1
            file.write(values.astype("<f4").tobytes())
        if markers.count < WORD_MAX:  # ezc3d reads a longer take to the file's end, and would take padding for frames
            file.write(bytes(-file.tell() % BLOCK))


def _parameters(markers: Trajectories, data_start: int) -> bytes:
    """The parameter section, with room for its four leading bytes."""
    point: dict[str, Value] = {
        "USED": len(markers.labels),
        "FRAMES": min(markers.count, WORD_MAX),
        "LONG_FRAMES": float(markers.count),
        "DATA_START": data_start,
        "SCALE": SCALE,
        "RATE": float(markers.rate_hz),
        "UNITS": "mm",
        "X_SCREEN": "+X",
        "Y_SCREEN": "+Y" if markers.y_up else "+Z",
    }
    for index, start in enumerate(range(0, len(markers.labels), BYTE_MAX)):
        labels, suffix = markers.labels[start : start + BYTE_MAX], index + 1 if index else ""
        point |= {f"LABELS{suffix}": labels, f"DESCRIPTIONS{suffix}": [" "] * len(labels)}
    groups: dict[str, dict[str, Value]] = {
        "POINT": point,
        "ANALOG": {"USED": 0, "RATE": 0.0, "GEN_SCALE": 1.0},
        "FORCE_PLATFORM": {"USED": 0},
        # Frame numbers as two words, for takes that are too long for the header's one.
        "TRIAL": {"ACTUAL_START_FIELD": [1, 0], "ACTUAL_END_FIELD": [markers.count & WORD_MAX, markers.count >> 16]},
        "MANUFACTURER": {"SOFTWARE": "glowtrack"},
        "GLOWTRACK": {"START_TIME_S": f"{markers.start_ns / 1e9:.6f}"},
    }
    section = bytes(4)
    for number, (group, parameters) in enumerate(groups.items(), 1):
        section += _record(-number, group, b"")
        section += b"".join(_record(number, name, _value(value)) for name, value in parameters.items())
    return section + bytes(4)  # an empty name ends the section


def _record(group: int, name: str, content: bytes) -> bytes:
    """The offset to the next record counts from its own place. The last byte says that there is no description."""
    return struct.pack("<bb", len(name), group) + name.encode() + struct.pack("<h", len(content) + 3) + content + b"\0"


def _value(value: Value) -> bytes:
    """The bytes of an element (-1 for text), the number of dimensions, the dimensions, and the data."""
    if isinstance(value, str):
        return struct.pack("<bBB", -1, 1, len(value)) + value.encode()
    if isinstance(value, int | float):
        return struct.pack("<bBH", 2, 0, value) if isinstance(value, int) else struct.pack("<bBf", 4, 0, value)
    if isinstance(value[0], int):
        return struct.pack(f"<bBB{len(value)}H", 2, 1, len(value), *value)
    texts = [str(text).encode() for text in value]
    width = max(map(len, texts))
    return struct.pack("<bBBB", -1, 2, width, len(texts)) + b"".join(text.ljust(width) for text in texts)
