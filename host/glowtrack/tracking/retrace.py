"""The backward pass over an inertial filter's journal: a modified Bryson-Frazier smoother, which inverts nothing.

It carries back what later evidence says of the state's error: a pull, and that pull's covariance. The entries are

    ("change", E)                         errors became (I + E) errors; None if the filter started afresh
    ("look", t_s, pose, S, HP)            the body's motion (13,) before this step's evidence; S = H P Hᵀ
    ("gain", t_s, H, HP, weight, pull)    a correction; weight = (S + R)⁻¹ and pull = weight · residual
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from glowtrack.geometry.arrays import Bools, Floats, Table
from glowtrack.tracking.results import POSE_ROW
from glowtrack.tracking.states import nudge
from glowtrack_native.inertial.filter import STATE_SIZE

Journal = list[tuple[Any, ...]]


@dataclass(frozen=True, eq=False)
class Retraced:
    """The motion of the markers' mean. Of the rows, only the pose, the velocities and the covariance are set."""

    t_s: Floats
    rows: Table
    closed: Bools  # the cameras saw the body at or after this time


def retrace(journal: Journal, until_s: float) -> Retraced:
    """Smooths the looks before this time by the whole journal, and takes their part out of it."""
    pull, weight = np.zeros(STATE_SIZE), np.zeros((STATE_SIZE, STATE_SIZE))
    looks, closed, used = [], False, 0
    for index in range(len(journal) - 1, -1, -1):
        kind, *entry = journal[index]
        if kind == "change" and entry[0] is None:
            pull[:], weight[:], closed = 0, 0, False
        elif kind == "change":
            (E,) = entry
            pull += pull[: len(E)] @ E
            weight += E.T @ weight[: len(E)]
            weight += weight[:, : len(E)] @ E
        elif kind == "gain":
            _, H, HP, own_weight, own_pull = entry
            gain = own_weight @ HP
            pull += (own_pull - gain @ pull) @ H
            weight -= H.T @ (gain @ weight)
            weight += (H.T @ own_weight - weight @ gain.T) @ H
            closed = True
        elif entry[0] < until_s:
            t_s, pose, S, HP = entry
            looks.append((t_s, closed, pose, HP @ pull, S - HP @ weight @ HP.T))
        if kind != "change" and entry[0] < until_s:
            used = max(used, index + 1)
    del journal[:used]
    rows = np.zeros(len(looks), POSE_ROW)
    if not looks:
        return Retraced(np.empty(0), rows, np.empty(0, bool))
    times, closures, poses, errors, P = (np.array(column) for column in zip(*reversed(looks), strict=True))
    rows["position"], rows["quaternion"], rows["velocity"], rows["angular_rate"] = np.split(poses, [3, 7, 10], axis=1)
    rows["covariance"] = (P + P.swapaxes(1, 2)) / 2
    nudge(rows, errors)
    return Retraced(times, rows, closures)
