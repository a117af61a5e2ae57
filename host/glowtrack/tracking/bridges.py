"""Smoothing by the motion model alone: a Rauch-Tung-Striebel pass over the poses that the cameras gave, and the
likeliest path across each short gap between them.
"""

import numpy as np

from glowtrack.geometry.arrays import Bools, Floats, Ints, Table
from glowtrack.tracking.results import LOST, PREDICTED, TRACKED
from glowtrack.tracking.states import difference, nudge, spread, transformed

JUMP = 150  # a correction of this squared length, in deviations, is a new start, and nothing is carried back over it
JERK = 9  # a change of velocity of over this many times its expected square raises the process noise
HALF_TURN_RAD = 2.5  # past this it is not clear which way round a body turned


def smooth_optically(t_s: Floats, rows: Table, settled: Bools, longest_gap_s: float) -> None:
    """Smooths one body's rows in place. Those that are `settled` stay as they are, and so do longer gaps."""
    knots = np.flatnonzero((rows["status"] == TRACKED) | (rows["rays"] > 0) | settled)
    if len(knots) < 2 or settled.all():
        return
    known, dt = rows[knots], np.diff(t_s[knots])
    P = known["covariance"].copy()
    _forget_bounces(t_s[knots], known, settled[knots])
    densities = _densities(t_s, rows, knots)
    ahead = _carried(known[:-1], dt, densities)
    corrections = difference(known[1:], ahead)
    inverses = np.linalg.inv(ahead["covariance"])
    linked = (dt <= longest_gap_s) & (np.einsum("ni,nij,nj->n", corrections, inverses, corrections) < JUMP)
    linked &= ~settled[knots[:-1]] & (np.linalg.norm(corrections[:, 3:6], axis=1) < HALF_TURN_RAD)
    gains = known["covariance"][:-1] @ _transition(dt).swapaxes(1, 2) @ inverses
    errors = np.zeros((len(knots), 12))
    P[:-1][linked] = known["covariance"][:-1][linked] - transformed(gains[linked], ahead["covariance"][linked])
    for k in np.flatnonzero(linked)[::-1].tolist():
        errors[k] = gains[k] @ (errors[k + 1] + corrections[k])
        P[k] += gains[k] @ P[k + 1] @ gains[k].T
    nudge(known, errors)
    known["covariance"] = P
    rows[knots] = known
    for k in np.flatnonzero(linked & (np.diff(knots) > 1)):
        span = slice(knots[k], knots[k + 1] + 1)
        _bridge(t_s[span], rows[span], densities[k], gains[k] @ P[k + 1])


def _forget_bounces(t_s: Floats, rows: Table, settled: Bools) -> None:
    """A tracked pose with no rays allows for a bounce, which would pass for a jump. Later poses tell if it had one."""
    unseen = (rows["rays"] == 0) & ~settled
    last = np.maximum.accumulate(np.where(unseen, 0, np.arange(len(rows))))[unseen]
    rows["covariance"][unseen] = _carried(rows[last], t_s[unseen] - t_s[last], rows["process_noise"][last])[
        "covariance"
    ]


def _densities(t_s: Floats, rows: Table, knots: Ints) -> Floats:
    """The process noise (knots - 1, 2) between each two knots: the filter's own, or more where the body did more."""
    before, after, dt = rows[knots[:-1]], rows[knots[1:]], np.diff(t_s[knots])[:, None]
    posed = np.maximum.accumulate(np.where(rows["status"] != LOST, np.arange(len(rows)), 0))
    last = np.maximum(posed[knots[1:] - 1], knots[:-1])  # the filter's doubt grew until here
    grown = (spread(rows[last]) - spread(before))[:, 2:] / (3 * np.maximum(t_s[last] - t_s[knots[:-1]], 1e-9)[:, None])
    kicks = (difference(after, before)[:, 6:] ** 2).reshape(-1, 2, 3).sum(axis=2) / (JERK * dt)
    return np.asarray(np.fmax.reduce([before["process_noise"], after["process_noise"], grown, kicks]))


def _transition(dt: Floats) -> Floats:
    return np.eye(12) + dt[:, None, None] * np.eye(12, k=6)


def _noise(dt: Floats, densities: Floats) -> Floats:
    shape = np.moveaxis(np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]]), -1, 0)
    axes = np.repeat(densities, 3, axis=-1)[..., None] * np.eye(6)
    return np.asarray(shape[:, :, None, :, None] * axes[..., None, :, None, :]).reshape(-1, 12, 12)


def _carried(rows: Table, dt: Floats, densities: Floats) -> Table:
    ahead = rows.copy()
    nudge(ahead, dt[:, None] * np.hstack([rows["velocity"], rows["angular_rate"], np.zeros((len(dt), 6))]))
    ahead["covariance"] = transformed(_transition(dt), rows["covariance"]) + _noise(dt, densities)
    return ahead


def _bridge(t_s: Floats, rows: Table, densities: Floats, between: Floats) -> None:
    """Fills the rows inside from the first and the last, whose errors have the cross-covariance `between`."""
    dt = t_s[1:] - t_s[0]
    path = _carried(np.repeat(rows[:1], len(dt)), dt, densities)
    F, Q = _transition(dt), _noise(dt, densities)
    to_last = Q @ _transition(dt[-1] - dt).swapaxes(1, 2) @ np.linalg.inv(Q[-1])
    nudge(path, to_last @ difference(rows[-1:], path[-1:])[0])
    ends = np.block([[rows["covariance"][0], between], [between.T, rows["covariance"][-1]]])
    to_ends = np.concatenate([F - to_last @ F[-1], to_last], axis=2)
    path["covariance"] = Q - transformed(to_last, Q[-1]) + transformed(to_ends, ends)
    path["status"], path["rays"], path["error_px"] = PREDICTED, 0, np.nan
    rows[1:-1] = path[:-1]
