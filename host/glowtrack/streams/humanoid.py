"""A person as the 21 bones that game engines expect, whose rest pose is a T that faces +z when y is up."""

from collections.abc import Iterable, Sequence

import numpy as np

from glowtrack.geometry.arrays import Floats
from glowtrack.geometry.rotations import (
    conjugate,
    matrix_from_quaternion,
    matrix_from_rotvec,
    multiply,
    quaternion_from_matrix,
)
from glowtrack.rig.anatomy import with_ancestors
from glowtrack.rig.model import Body
from glowtrack.rig.person import Person, Segment
from glowtrack.streams.base import BodyState

# Unity's name, Motive's, the parent, the segment that it rides on, and its position there in metres.
Bone = tuple[str, str, str | None, str, tuple[float, float, float]]
AT_JOINT, BALL = (0.0, 0.0, 0.0), (0.13, 0.0, -0.055)
SIDES = (("Left", "L", "left_"), ("Right", "R", "right_"))


def _chain(first_parent: str, *links: tuple[str, str, str]) -> list[Bone]:
    return [
        (side + name, letter + short, side + links[k - 1][0] if k else first_parent, prefix + part, AT_JOINT)
        for side, letter, prefix in SIDES
        for k, (name, short, part) in enumerate(links)
    ]


BONES: list[Bone] = [
    ("Hips", "Hip", None, "pelvis", AT_JOINT),
    ("Spine", "Ab", "Hips", "torso", AT_JOINT),
    ("Chest", "Chest", "Spine", "torso", (0, 0, 0.18)),
    ("Neck", "Neck", "Chest", "head", AT_JOINT),
    ("Head", "Head", "Neck", "head", (0, 0, 0.09)),
    *_chain(
        "Chest",
        ("Shoulder", "Shoulder", "shoulder"), ("UpperArm", "UArm", "upper_arm"), ("LowerArm", "FArm", "forearm"),
        ("Hand", "Hand", "hand"),
    ),
    *_chain("Hips", ("UpperLeg", "Thigh", "thigh"), ("LowerLeg", "Shin", "shank"), ("Foot", "Foot", "foot")),
    *((f"{side}Toes", f"{letter}Toe", f"{side}Foot", f"{prefix}foot", BALL) for side, letter, prefix in SIDES),
]  # fmt: skip


class Humanoid:
    """The bones that the person has, in a stream's axes. `offsets` are from each bone's parent, in the rest pose."""

    def __init__(self, person: Person, axes: Floats) -> None:
        self.name, bones = person.name, [bone for bone in BONES if bone[3] in person.parts]
        self.unity_names, self.motive_names = [bone[0] for bone in bones], [bone[1] for bone in bones]
        self.parents = [self.unity_names.index(bone[2]) if bone[2] else -1 for bone in bones]
        self._segments = [f"{person.name}/{bone[3]}" for bone in bones]
        facing = axes @ matrix_from_rotvec([0, 0, np.linalg.det(axes) * np.pi / 2]) @ axes.T
        self._facing, self._arms = quaternion_from_matrix(facing), np.array([bone[4] for bone in bones]) @ axes.T
        origins = np.zeros((len(person.parts), 3))
        for index, parent in enumerate(person.parents[1:], 1):
            origins[index] = origins[parent] + axes @ person.joints[index]
        rest = (origins[[person.parts.index(bone[3]) for bone in bones]] + self._arms) @ facing
        self.offsets = rest - rest[np.maximum(self.parents, 0)]

    def poses(self, states: Iterable[BodyState], local: bool) -> Floats:
        """Each bone's x, y, z, qx, qy, qz, qw: in the world, or if `local` in its parent. NaN where it has none."""
        known = {each.name: each.state[:7] for each in states if each.state}
        poses = np.array([known.get(name, [np.nan] * 7) for name in self._segments])
        p = poses[:, :3] + np.einsum("nij,nj->ni", matrix_from_quaternion(poses[:, 3:]), self._arms)
        q = multiply(poses[:, 3:], self._facing)
        if local:
            p[1:], q[1:] = self.offsets[1:], multiply(conjugate(q[self.parents[1:]]), q[1:])
        return np.column_stack([p + 0 * q[:, :1], q[:, [1, 2, 3, 0]]])


def humanoids(bodies: Sequence[Body], axes: Floats) -> list[Humanoid]:
    """Of the people whose segments are among the bodies, from the pelvis on without a break."""
    people: dict[str, list[Segment]] = {}
    for body in bodies:
        if isinstance(body, Segment):
            people.setdefault(body.person, []).append(body)
    whole = {name: own for name, own in people.items() if _is_joined([each.part for each in own])}
    return [Humanoid(Person(name, tuple(own)), axes) for name, own in whole.items()]


def _is_joined(parts: list[str]) -> bool:
    return len(parts) > 1 and parts == with_ancestors(set(parts))
