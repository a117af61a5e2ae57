"""Joint angles in the clinical convention.

With the person standing upright, arms hanging and palms toward the thighs, every angle is zero and every segment's
anatomical axes are x forward, y left and z up. A joint's rotation is R = Ry(a) Rx(b) Rz(c): about the parent's
left-right axis, a floating axis, and the child's long axis. Signs are such that both sides read alike.
"""

import numpy as np
from scipy.spatial.transform import Rotation

from glowtrack.geometry.arrays import Floats
from glowtrack.rig.anatomy import PARTS
from glowtrack.rig.person import Person

ARM = ("upper_arm", "forearm", "hand")
# What a, b and c are multiplied by on the left side, to give flexion, abduction and inward rotation.
SIGNS = {"shank": (1, 1, -1), "torso": (1, -1, 1), "head": (1, -1, 1)}
LIMB_SIGNS = (-1, 1, -1)


def joints_of(person: Person) -> dict[str, tuple[int, int]]:
    """Each joint's parent and child segments. The pelvis's parent is the world, -1, and a shoulder's is the torso."""
    return {
        PARTS[part].joint_name: (person.parents[parent] if part.endswith("upper_arm") else parent, child)
        for child, (part, parent) in enumerate(zip(person.parts, person.parents, strict=True))
        if not part.endswith("_shoulder")
    }


def joint_angles_deg(person: Person, rotations: Floats) -> Floats:
    """From the segments' rotations (frames, segments, 3, 3) to (frames, joints, 3), in the order of `joints_of`."""
    angles = []
    for parent, child in joints_of(person).values():
        side = -1 if person.parts[child].startswith("right_") else 1
        kind = person.parts[child].removeprefix("left_").removeprefix("right_")
        if parent < 0:
            R = rotations[:, child]
            tilts = -np.arcsin(R[:, 2, 0].clip(-1, 1)), -np.arctan2(R[:, 2, 1], R[:, 2, 2])
            angles.append(np.column_stack([*tilts, np.arctan2(R[:, 1, 0], R[:, 0, 0])]))
            continue
        # From anatomical axes to the segment's. The wrist's are turned, so that x comes out of the palm.
        hanging = Rotation.from_euler("XZ", [90 * side, -90 * side * (kind == "hand")], degrees=True).as_matrix()
        above = rotations[:, parent] @ hanging if kind in ARM[1:] else rotations[:, parent]
        R = above.swapaxes(1, 2) @ (rotations[:, child] @ hanging if kind in ARM else rotations[:, child])
        abc = np.arctan2(R[:, 0, 2], R[:, 2, 2]), -np.arcsin(R[:, 1, 2].clip(-1, 1)), np.arctan2(R[:, 1, 0], R[:, 1, 1])
        angles.append(np.column_stack(abc) * SIGNS.get(kind, LIMB_SIGNS) * (1, side, side))
    return np.asarray(np.degrees(np.stack(angles, axis=1)))
