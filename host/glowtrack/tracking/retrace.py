"""The backward pass over an inertial filter's journal: a modified Bryson-Frazier smoother, which inverts nothing.

It carries back what later evidence says of the state's error: a pull, and that pull's covariance. The entries are

    ("change", E)                         errors became (I + E) errors; None if the filter started afresh
    ("look", t_s, pose, S, HP)            the body's motion (13,) before this step's evidence; S = H P Hᵀ
    ("gain", t_s, H, HP, weight, pull)    a correction; weight = (S + R)⁻¹ and pull = weight · residual
    ("surprise", from_s, until_s, v)      the gap that ends here needed a shift of the acceleration, of variance v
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


@dataclass(frozen=True, eq=False)
class _Shift:
    """An error of the acceleration since `from_s`, which the filter allowed for only at the gap's end."""

    from_s: float
    acceleration: Floats
    P: Floats

    @classmethod
    def given(cls, entry: list[float], pull: Floats, weight: Floats) -> "_Shift":
        from_s, until_s, variance = entry
        JP = variance * _effect(until_s - from_s)
        return cls(from_s, pull[:12] @ JP, variance * np.eye(3) - JP.T @ weight[:12, :12] @ JP)


def _effect(after_s: float) -> Floats:
    """Of a steady acceleration on position, rotation, velocity and angular rate. The state begins in that order too."""
    return np.asarray(np.kron([[after_s**2 / 2], [0], [after_s], [0]], np.eye(3)), float)


def retrace(journal: Journal, until_s: float) -> Retraced:
    """Smooths the looks before this time by the whole journal, and takes their part out of it."""
    pull, weight = np.zeros(STATE_SIZE), np.zeros((STATE_SIZE, STATE_SIZE))
    looks, closed, used = [], False, 0
    shift: _Shift | None = None
    for index in range(len(journal) - 1, -1, -1):
        kind, *entry = journal[index]
        if kind == "change" and entry[0] is None:
            pull[:], weight[:], closed, shift = 0, 0, False, None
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
        elif kind == "surprise":
            shift = _Shift.given(entry, pull, weight)
        elif entry[0] < until_s:
            t_s, pose, S, HP = entry
            error, S = HP @ pull, S - HP @ weight @ HP.T
            if shift and t_s > shift.from_s:
                J = _effect(t_s - shift.from_s)
                error, S = error + J @ shift.acceleration, S + J @ shift.P @ J.T
            looks.append((t_s, closed, pose, error, S))
        if kind in ("look", "gain") and entry[0] < until_s:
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
