"""Labels one frame of a person who is not yet known, and who stands with the arms out.

About a given pose, the template's markers are jointly Gaussian: size, proportions, marker positions and joint angles
all vary. A beam search gives each marker a point in turn, conditioning the rest on it. The pose is then fitted to the
best labelling, and the search is repeated about that pose.
"""

from dataclasses import dataclass

import numpy as np

from glowtrack.geometry.arrays import Floats, Ints
from glowtrack.people.fitting import linearised, prior_precision
from glowtrack.people.marker_sets import MarkerSet
from glowtrack.rig.anatomy import MIRROR
from glowtrack.rig.person import Person

# The left upper arm's and forearm's angles in a T, in an A, and with the forearms forward.
ARMS = [([0, 0, -0.1], [0, -0.4, -0.2]), ([-0.8, 0, -0.1], [0, -0.4, -0.3]), ([-0.4, 0, -0.1], [0, 0.3, -1.4])]
SIGMAS_RAD = {
    "upper_arm": (0.3, 0.6, 0.25), "forearm": (0.08, 0.6, 0.35), "hand": (0.25, 0.14, 0.15), "head": (0.1, 0.2, 0.2),
    "thigh": (0.1, 0.12, 0.2), "shank": (0.04, 0.15, 0.1), "foot": (0.08, 0.12, 0.15),
}  # fmt: skip
OTHER_SIGMA_RAD = 0.1
ROOT_SIGMAS = (0.07, 0.07, 0.04, 0.08, 0.12, 0.3)
STRAYS = 1.0  # points in a cubic metre that are no marker
UNSEEN_COST = 2.0
TAIL = 8


@dataclass(frozen=True, eq=False)
class Stance:
    """Labellings, best first: for each marker a point's index, or -1. Scores are log odds against strays."""

    labellings: Ints
    scores: Floats
    state: Floats
    ranges: Floats  # the prior of the angles that it was found with


def label_stance(marker_set: MarkerSet, points: Floats) -> Stance:
    """`points` are those of one person, with z up, and perhaps a few strays."""
    ordinary = marker_set.template("")
    heights = _rest_markers(ordinary)[:, 2]
    template = marker_set.template("", float(np.clip(np.ptp(points[:, 2]) / np.ptp(heights), 0.3, 1.5)))
    shape = np.asarray(np.linalg.inv(prior_precision(template, marker_set)), float)
    middle = np.median(points[:, :2], axis=0)
    across = np.linalg.svd(points[:, :2] - middle, full_matrices=False)[2][0]
    starts = []
    for yaw in np.arctan2(-across[0], across[1]) + np.array([0, np.pi]):
        for arms in ARMS if any("arm" in part for part in template.parts) else ARMS[:1]:
            ranges = _ranges(template, *arms)
            height = points[:, 2].min() - _rest_markers(template)[:, 2].min()
            state = np.r_[middle, height, np.cos(yaw / 2), 0, 0, np.sin(yaw / 2), ranges[1:, 0].ravel()]
            starts.append(_searched(template, shape, points, state, ranges, slack_m=0.015, width=40))
    stances = sorted(starts, key=lambda stance: -stance.scores[0])[:3]
    for width in (60, 400):
        stances = [_searched(template, shape, points, each.state, each.ranges, 0.006, width) for each in stances]
        stances = sorted(stances, key=lambda stance: -stance.scores[0])[:2]
    scores = np.concatenate([stance.scores for stance in stances])
    order = np.argsort(-scores, kind="stable")
    labellings = np.concatenate([stance.labellings for stance in stances])[order]
    firsts = np.sort(np.unique(labellings, axis=0, return_index=True)[1])
    return Stance(labellings[firsts], scores[order][firsts], stances[0].state, stances[0].ranges)


def _rest_markers(person: Person) -> Floats:
    return np.asarray(person.skeleton().articulated(np.eye(4 + 3 * len(person.parts))[3:4])[3][0])


def _ranges(template: Person, upper_arm: list[float], forearm: list[float]) -> Floats:
    ranges = template.ranges.copy()
    for own, part in zip(ranges, template.parts, strict=True):
        kind = part.removeprefix("left_").removeprefix("right_")
        own[0] = np.array({"upper_arm": upper_arm, "forearm": forearm}.get(kind, [0, 0, 0]))
        own[0] *= -MIRROR if part.startswith("right_") else 1
        own[1] = SIGMAS_RAD.get(kind, OTHER_SIGMA_RAD)
    return ranges


def _searched(
    template: Person, shape: Floats, points: Floats, state: Floats, ranges: Floats, slack_m: float, width: int
) -> Stance:
    markers, by_pose, by_shape = (each[0] for each in linearised(template, state[None]))
    w, x, y, z = state[3:7]
    back = np.r_[0, 0, 0, 2 * (y * z - w * x), -2 * (x * z + w * y), 0, ranges[1:, 0].ravel() - state[7:]]  # to upright
    P = (by_pose * np.r_[ROOT_SIGMAS, ranges[1:, 1].ravel()]).reshape(markers.size, -1)
    S = by_shape.reshape(markers.size, -1)
    L = np.linalg.cholesky(P @ P.T + S @ shape @ S.T + slack_m**2 * np.eye(markers.size))
    labellings, scores = _beam(markers + by_pose @ back, L, points, width)
    seen = np.vstack([points, np.full(3, np.nan)])[labellings[:1]]
    return Stance(labellings, scores, template.skeleton(ranges).solve(seen, [], state[None])[0][0], ranges)


def _beam(mean: Floats, L: Floats, points: Floats, width: int) -> tuple[Ints, Floats]:
    """The markers are mean + L z, with z standard normal. Each labelling keeps the z that its points imply."""
    z, scores, labellings = np.zeros((1, 0)), np.zeros(1), np.zeros((1, 0), np.int64)
    for m, expected in enumerate(mean):
        own = slice(3 * m, 3 * m + 3)
        whiten = np.linalg.inv(L[own, own]).T
        misses = np.zeros((len(z), len(points) + 1, 3))  # the last choice is no point
        misses[:, :-1] = points @ whiten - ((expected + z @ L[own, : 3 * m].T) @ whiten)[:, None]
        peak = np.log(np.diag(whiten).prod() / STRAYS) - 1.5 * np.log(2 * np.pi)
        gains = peak - (TAIL + 3) / 2 * np.log1p(np.einsum("gpk,gpk->gp", misses, misses) / TAIL)
        np.put_along_axis(gains, labellings, -np.inf, axis=1)
        gains[:, -1] = -UNSEEN_COST
        totals = (scores[:, None] + gains).ravel()
        best = np.argpartition(-totals, min(width, len(totals) - 1))[:width]
        best = best[np.isfinite(totals[best])]
        guesses, choices = np.divmod(best[np.argsort(-totals[best], kind="stable")], len(points) + 1)
        z, scores = np.hstack([z[guesses], misses[guesses, choices]]), scores[guesses] + gains[guesses, choices]
        labellings = np.column_stack([labellings[guesses], np.where(choices < len(points), choices, -1)])
    return labellings, scores
