"""BVH: one person, in centimetres."""

import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from glowtrack.geometry.arrays import Floats
from glowtrack.takes.exports.animation import Animation
from glowtrack.takes.results import replacing_file
from glowtrack.takes.table import TableWriter

TURNS = "Zrotation Xrotation Yrotation"


def write_bvh(path: Path, animation: Animation) -> None:
    frames = len(animation.root)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # in gimbal lock, any of the angles that give the rotation will do
        angles = Rotation.from_quat(animation.turns.reshape(-1, 4)[:, [1, 2, 3, 0]]).as_euler("ZXY")
    order = list(_depth_first(animation.person.parents, 0))
    angles = np.degrees(np.unwrap(angles.reshape(frames, -1, 3)[:, order], axis=0)).reshape(frames, -1)
    lines = ["HIERARCHY", *_joint(animation, 0, ""), "MOTION", f"Frames: {frames}"]
    with replacing_file(path) as file:
        file.write("\n".join([*lines, f"Frame Time: {1 / animation.rate_hz:.9f}\n"]).encode())
        columns = dict.fromkeys(map(str, range(3 + angles.shape[1])), 4)
        TableWriter(file, columns, " ", header=False).write(100 * animation.root, angles)


def _depth_first(parents: list[int], index: int) -> Iterator[int]:
    yield index
    for child in (child for child, parent in enumerate(parents) if parent == index):
        yield from _depth_first(parents, child)


def _offset(offset_m: Floats) -> str:
    return "OFFSET " + " ".join(f"{100 * each:.4f}" for each in offset_m)


def _joint(animation: Animation, index: int, indent: str) -> Iterator[str]:
    inner = indent + "\t"
    yield f"{indent}{'JOINT' if index else 'ROOT'} {animation.person.parts[index]}"
    yield indent + "{"
    yield inner + _offset(animation.offsets[index] * bool(index))
    yield inner + (f"CHANNELS 3 {TURNS}" if index else f"CHANNELS 6 Xposition Yposition Zposition {TURNS}")
    for child in (child for child, parent in enumerate(animation.person.parents) if parent == index):
        yield from _joint(animation, child, inner)
    if index in animation.tips:
        yield from (inner + line for line in ("End Site", "{", "\t" + _offset(animation.tips[index]), "}"))
    yield indent + "}"
