"""People as stick figures."""

import numpy as np

from glowtrack.geometry.arrays import Floats, Ints, Table
from glowtrack.geometry.rotations import matrix_from_quaternion
from glowtrack.rig.model import Rig


def bones(rig: Rig, rows: Table) -> tuple[Floats, Ints]:
    """The ends (n, 2, 3) of each bone, from a joint to the next or to a limb's tip, and the row of its segment."""
    owners, tips, first = [], [], len(rig.bodies)
    for person in rig.people:
        owners += [first + index for index in (*person.parents[1:], *person.tips)]
        tips += [*person.joints[1:], *person.tips.values()]
        first += len(person.segments)
    own = rows[owners]
    arms = np.einsum("nij,nj->ni", matrix_from_quaternion(own["quaternion"]), np.reshape(tips, (-1, 3)))
    return np.stack([own["position"], own["position"] + arms], axis=1), np.array(owners, np.int64)
