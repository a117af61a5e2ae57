"""The skeleton that every person has: its segments, their proportions, and how far the joints turn.

The rest pose is a T with the palms down. In it every segment's axes are x forward, y left and z up. A joint's angles
are a swing and a twist about those axes, as the skeleton kernel defines them.
"""

from dataclasses import dataclass

import numpy as np

from glowtrack.geometry.arrays import Floats

STATURE_M = 1.75
MIRROR = np.array([1.0, -1.0, 1.0])
Y, Z = 1, 2

Range = tuple[float, float, float, float]  # an angle's usual value, its sigma, and its lower and upper limits


@dataclass(frozen=True, eq=False)
class Part:
    parent: str | None
    joint_name: str
    joint: Floats  # in the rest pose of a person of STATURE_M, from the floor between the ankles
    end: Floats  # the far end of its bone, likewise
    long_axis: int
    ranges: Floats  # (4, 3): a Range in each column


def _part(parent: str | None, name: str, joint: list[float], end: list[float], long_axis: int, *ranges: Range) -> Part:
    return Part(parent, name, np.array(joint, float), np.array(end, float), long_axis, np.array(ranges).T)


def _either_way(sigma: float, limit: float) -> Range:
    return 0.0, sigma, -limit, limit


_MIDDLE = {
    "pelvis": _part(None, "pelvis", [0, 0, 0.92], [-0.02, 0, 1.06], Z, *[_either_way(1, 4)] * 3),
    "torso": _part(
        "pelvis", "waist", [-0.02, 0, 1.06], [-0.02, 0, 1.52], Z,
        _either_way(0.25, 0.8), (0.05, 0.35, -0.7, 1.4), _either_way(0.3, 0.9),
    ),
    "head": _part(
        "torso", "neck", [-0.02, 0, 1.52], [0, 0, 1.75], Z,
        _either_way(0.3, 0.9), _either_way(0.4, 1.1), _either_way(0.5, 1.5),
    ),
}  # fmt: skip
_LEFT = {
    "shoulder": _part(
        "torso", "collar", [0, 0.03, 1.43], [-0.01, 0.18, 1.42], Y,
        (-0.05, 0.2, -0.5, 0.7), _either_way(0.15, 0.6), _either_way(0.2, 0.6),
    ),
    "upper_arm": _part(
        "shoulder", "shoulder", [-0.01, 0.18, 1.42], [-0.01, 0.48, 1.42], Y,
        (-0.7, 0.9, -2.0, 1.7), (0.0, 0.8, -2.4, 1.9), (-0.4, 0.8, -2.4, 1.2),
    ),
    "forearm": _part(
        "upper_arm", "elbow", [-0.01, 0.48, 1.42], [-0.01, 0.735, 1.42], Y,
        _either_way(0.08, 0.25), (-0.3, 0.8, -2.3, 1.7), (-0.7, 0.8, -2.7, 0.2),
    ),
    "hand": _part(
        "forearm", "wrist", [-0.01, 0.735, 1.42], [-0.01, 0.89, 1.42], Y,
        _either_way(0.4, 1.3), _either_way(0.14, 0.5), _either_way(0.22, 0.7),
    ),
    "thigh": _part(
        "pelvis", "hip", [0, 0.088, 0.92], [0, 0.088, 0.5], Z,
        (0.05, 0.3, -0.6, 1.3), (-0.25, 0.6, -2.3, 0.7), _either_way(0.3, 1.0),
    ),
    "shank": _part(
        "thigh", "knee", [0, 0.088, 0.5], [0, 0.088, 0.075], Z,
        _either_way(0.05, 0.15), (0.35, 0.7, -0.2, 2.7), _either_way(0.12, 0.4),
    ),
    "foot": _part(
        "shank", "ankle", [0, 0.088, 0.075], [0.17, 0.088, 0.02], Z,
        _either_way(0.17, 0.6), (0.0, 0.35, -0.8, 1.1), _either_way(0.17, 0.6),
    ),
}  # fmt: skip


def _sided(side: str, part: Part) -> Part:
    parent = f"{side}_{part.parent}" if part.parent in _LEFT else part.parent
    name = f"{side}_{part.joint_name}"
    if side == "left":
        return Part(parent, name, part.joint, part.end, part.long_axis, part.ranges)
    usual, sigma, *limits = part.ranges
    ranges = np.array([usual * -MIRROR, sigma, *np.sort(limits * -MIRROR, axis=0)])
    return Part(parent, name, part.joint * MIRROR, part.end * MIRROR, part.long_axis, ranges)


# Parents come before their children.
PARTS = _MIDDLE | {f"{side}_{name}": _sided(side, part) for side in ("left", "right") for name, part in _LEFT.items()}


def with_ancestors(names: set[str]) -> list[str]:
    """These segments, and those that join them to the pelvis, in the order of PARTS."""
    kept = {*names, "pelvis"}
    for name, part in reversed(PARTS.items()):
        if name in kept and part.parent:
            kept.add(part.parent)
    return [name for name in PARTS if name in kept]
