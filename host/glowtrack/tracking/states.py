"""Arithmetic on stacks of pose rows. An error has the 12 terms of `Pose.covariance`."""

import numpy as np

from glowtrack.geometry.arrays import Floats, Table
from glowtrack.geometry.rotations import (
    conjugate,
    matrix_from_quaternion,
    multiply,
    quaternion_from_rotvec,
    rotvec_from_quaternion,
    skew,
)
from glowtrack.tracking.results import LOST, POSE_ROW, Step


def pose_table(steps: list[Step], bodies: int) -> Table:
    """A copy (steps, bodies) of their pose rows."""
    joined = bytearray().join(step.pose_rows.tobytes() for step in steps)  # far quicker than np.stack on records
    return np.frombuffer(joined, POSE_ROW).reshape(len(steps), bodies)


def nudge(rows: Table, error: Floats) -> None:
    """Adds errors (n, 12) in place."""
    rows["position"] += error[:, :3]
    rows["quaternion"] = multiply(quaternion_from_rotvec(error[:, 3:6]), rows["quaternion"])
    rows["velocity"] += error[:, 6:9]
    rows["angular_rate"] += error[:, 9:]


def difference(a: Table, b: Table) -> Floats:
    """What `nudge` adds to `b` to give `a`."""
    turn = rotvec_from_quaternion(multiply(a["quaternion"], conjugate(b["quaternion"])))
    position, velocity, rate = (a[name] - b[name] for name in ("position", "velocity", "angular_rate"))
    return np.hstack([position, turn, velocity, rate])


def move_origin(rows: Table, point: Floats) -> None:
    """Makes the rows describe this point of the body, in place."""
    arm = matrix_from_quaternion(rows["quaternion"]) @ point
    rows["position"] += arm
    rows["velocity"] += np.cross(rows["angular_rate"], arm)
    J = np.tile(np.eye(12), (len(rows), 1, 1))
    J[:, :3, 3:6] = J[:, 6:9, 9:] = -skew(arm)
    rows["covariance"] = transformed(J, rows["covariance"])


def keep_signs(rows: Table, before: Floats) -> Floats:
    """Negates quaternions in place, so that none jumps from the pose before it. Returns the last, for the next call."""
    posed = np.flatnonzero(rows["status"] != LOST)
    chain = np.vstack([before, rows["quaternion"][posed]])
    chain[1:] *= np.cumprod(np.where(np.einsum("ni,ni->n", chain[1:], chain[:-1]) < 0, -1, 1))[:, None]
    rows["quaternion"][posed] = chain[1:]
    return np.asarray(chain[-1])


def transformed(J: Floats, P: Floats) -> Floats:
    """J P Jᵀ."""
    return J @ P @ J.swapaxes(-1, -2)


def spread(rows: Table) -> Floats:
    """The sums (n, 4) of the variances of position, rotation, velocity and angular rate."""
    return np.asarray(np.einsum("nii->ni", rows["covariance"]).reshape(-1, 4, 3).sum(axis=2))
