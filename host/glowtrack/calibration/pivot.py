"""The tip that a body turns about: R tip + p = pivot at every pose."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from glowtrack.calibration.body_define import steps_of
from glowtrack.calibration.placing import lengths
from glowtrack.geometry.arrays import Bools, Floats
from glowtrack.geometry.rotations import matrix_from_quaternion
from glowtrack.rig.model import Rig
from glowtrack.tracking.events import Event
from glowtrack.tracking.results import TRACKED
from glowtrack_edge.errors import GlowtrackError

LEAST_POSES, MOST_POSES = 20, 2000
NEW_POSE_RAD = 0.01  # a body that rests would otherwise outvote one that turns
GUESSES, POSES_PER_GUESS, ROUNDS = 200, 4, 10
LEAST_SHARE = 0.3  # of the distinct poses, in which the tip must be down
LIFTED = 8.0  # in median misses; a hand-held tip wobbles with a long tail, and a lift is far beyond it
LEAST_LIFT_M, WORST_MISS_M = 0.0003, 0.005
LEAST_SWING_DEG = 4.0  # RMS, of the direction in the body that moves least
SWING = "Hold the tip in a dimple, and swing the other end round a cone of about 30 degrees."


@dataclass(frozen=True, eq=False)
class Pivot:
    tip: Floats  # in the body's frame
    position: Floats  # in the world
    used: Bools  # the poses at which the tip was down
    miss_m: float  # their RMS distance from the pivot
    swing_deg: float

    def __str__(self) -> str:
        x, y, z = 1e3 * self.tip
        return (
            f"The tip is at ({x:.2f}, {y:.2f}, {z:.2f}) mm from the old origin. It stayed within "
            f"{1e3 * self.miss_m:.2f} mm RMS over {self.used.sum():,} poses, and was lifted in {(~self.used).sum():,}."
        )


def pivot_of_body(rig: Rig, name: str, events: Iterable[Event]) -> Pivot:
    index = [body.name for body in rig.bodies].index(name)
    rows = [step.pose_rows[index] for step in steps_of(rig, events) if step.pose_rows["status"][index] == TRACKED]
    if len(rows) < LEAST_POSES:
        raise GlowtrackError(
            f"{name!r} was tracked at {len(rows)} instants, and a pivot takes {LEAST_POSES}. "
            "Turn it where two cameras see its markers."
        )
    return find_pivot(
        matrix_from_quaternion([row["quaternion"] for row in rows]), np.array([row["position"] for row in rows])
    )


def find_pivot(rotations: Floats, positions: Floats) -> Pivot:
    """Least squares over the poses at which the tip was down. The best of many small samples tells which those are."""
    distinct = _distinct(rotations)
    _check_swing(rotations[distinct])
    R, p = rotations[distinct], positions[distinct]
    samples = np.random.default_rng(0).integers(len(R), size=(GUESSES, POSES_PER_GUESS))
    guesses = [_solve(R[sample], p[sample]) for sample in samples]
    reaches_m = [np.quantile(lengths(R @ tip + p - pivot), LEAST_SHARE) for tip, pivot in guesses]
    (tip, pivot), reach_m = guesses[int(np.argmin(reaches_m))], 2 * min(reaches_m)
    for _ in range(ROUNDS):
        used = lengths(rotations @ tip + positions - pivot) <= max(reach_m, LEAST_LIFT_M)
        tip, pivot = _solve(rotations[used], positions[used])
        reach_m = LIFTED * np.median(lengths(R @ tip + p - pivot)[used[distinct]])
    miss_m = float(np.sqrt(np.mean(lengths(rotations @ tip + positions - pivot)[used] ** 2)))
    if miss_m > WORST_MISS_M:
        raise GlowtrackError(f"no point of the body stayed still: the stillest moved by {1e3 * miss_m:.0f} mm. {SWING}")
    return Pivot(tip, pivot, used, miss_m, _check_swing(R[used[distinct]]))


def _solve(rotations: Floats, positions: Floats) -> tuple[Floats, Floats]:
    mean_R, mean_p = rotations.mean(axis=0), positions.mean(axis=0)
    tip = np.linalg.lstsq((rotations - mean_R).reshape(-1, 3), (mean_p - positions).ravel(), rcond=None)[0]
    return tip, mean_R @ tip + mean_p


def _distinct(rotations: Floats) -> list[int]:
    kept = [0]
    for index, R in enumerate(rotations):
        if np.sum((R - rotations[kept[-1]]) ** 2) > 2 * NEW_POSE_RAD**2:
            kept.append(index)
    return kept[:: 1 + len(kept) // MOST_POSES]


def _check_swing(rotations: Floats) -> float:
    """The tip is unknown along a direction of the body that keeps its direction in the world, as a hinge's does."""
    spread = np.linalg.svd((rotations - rotations.mean(axis=0)).reshape(-1, 3), compute_uv=False)
    most_deg, _, least_deg = np.degrees(spread / np.sqrt(len(rotations)))
    if least_deg < LEAST_SWING_DEG or len(rotations) < LEAST_POSES / 2:
        how = "turned about one axis only" if least_deg < LEAST_SWING_DEG < most_deg / 2 else "turned too little"
        raise GlowtrackError(
            f"the body {how}: it swung by {least_deg:.1f} degrees RMS over {len(rotations)} distinct poses, and a "
            f"pivot takes {LEAST_SWING_DEG:g} degrees and {LEAST_POSES // 2} poses. {SWING}"
        )
    return float(least_deg)
