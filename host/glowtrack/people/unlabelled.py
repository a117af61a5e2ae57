"""Labels a take of a person who is not yet known.

The frames in which the person stands with the arms out are labelled one by one. The best of them gives a first
skeleton, which is tracked through the take and fitted again. That ties the frames together, so that they can vote on
each label.
"""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import connected_components

from glowtrack.geometry.arrays import Bools, Floats, Ints, Table
from glowtrack.people.fitting import SIZES, fit_person, within_spacing
from glowtrack.people.labelled import Lesson
from glowtrack.people.marker_sets import MarkerSet
from glowtrack.people.stance import Stance, label_stance
from glowtrack.rig.model import Rig
from glowtrack.rig.person import Person
from glowtrack.tracking.notices import Notices
from glowtrack.tracking.people import People
from glowtrack_edge.errors import GlowtrackError

PointSet = tuple[int, Table]  # a time, and the points that belong to nothing else

STANCES = 10
LOOKED_AT = 120  # frames
JOINED_M = 0.55  # markers this near are in one group
FEWEST_SHARE, CROWD_SHARE = 0.8, 1.7  # of the set's markers, in a group that is one person
GOOD_SCORE = 2.5  # nats for each marker
VOTING_WITHIN = 0.3  # nats for each marker, of the best frame
SURE_SHARE = 0.75  # of the votes
FIRST_SIGMA_M, UNSEEN_SIGMA_M = 0.013, 0.03
NEAR_M = 0.15
MISFITS = 4  # with so many markers missing and as many surplus, another set is worn
TURNS = [np.eye(3), np.array([[1.0, 0, 0], [0, 0, -1], [0, 1, 0]])]  # z up, or else y up
UNIT = "That is no person's size. Check the file's unit, or the calibration's scale."
STAND = "Stand for two seconds with the feet apart, the arms out and the palms down, where all markers are seen."


def lesson_from_points(marker_set: MarkerSet, sets: Sequence[PointSet], others: Sequence[str]) -> Lesson:
    """`others` are the people who were tracked meanwhile, and whose points are not among these."""
    unknown = [label for label, site in marker_set.sites.items() if not site.known]
    if unknown:
        raise GlowtrackError(
            f"{marker_set.name} does not say where {_some(unknown)} are on their segments, so they cannot be told "
            'apart without labels. Add "positions" to the set, or use a labelled file.'
        )
    stances = _stances(marker_set, _alone(marker_set, sets, others))
    _, points, stance = stances[0]
    rows = _followed(_first_person(marker_set, _picked(points, stance.labellings[0])), sets)
    rows = _followed_again(marker_set, sets, rows)
    rows = _followed_again(marker_set, sets, rows[:, _voted(marker_set, stances, _positions(sets, rows))])
    passing = (rows >= 0).mean(0) < 0.2 * (rows >= 0).any(1).mean()  # strays that came by a missing marker's position
    rows[:, passing] = -1
    seen = _positions(sets, rows)
    surplus = _surplus(marker_set, sets, rows, seen)
    if min(passing.sum(), len(surplus)) >= MISFITS:
        raise GlowtrackError(
            f"the markers are not worn as {marker_set.name} has them: {passing.sum()} of its markers are missing, and "
            f"{len(surplus)} others are there. Check which set is worn."
        )
    shown = np.mean([stance.labellings[0] >= 0 for _, _, stance in stances], axis=0) > SURE_SHARE
    _check_sure(marker_set, passing & shown)  # there, but never safe to label
    return Lesson(seen, surplus)


def _some(labels: list[str]) -> str:
    return ", ".join(labels[:12]) + f" and {len(labels) - 12} more" * (len(labels) > 12)


def _picked(points: Floats, rows: Ints) -> Floats:
    return np.vstack([points, np.full(3, np.nan)])[rows]


def _positions(sets: Sequence[PointSet], rows: Ints) -> Floats:
    return np.array([_picked(points["position"], own) for (_, points), own in zip(sets, rows, strict=True)])


def _groups(points: Floats) -> list[Floats]:
    count, group = connected_components(np.linalg.norm(points[:, None] - points, axis=2) < JOINED_M)
    return [points[group == index] for index in range(count)]


def _alone(marker_set: MarkerSet, sets: Sequence[PointSet], others: Sequence[str]) -> list[tuple[int, Floats]]:
    """Some frames' indices, each with its one group of points that could be the person. Raises if there are none."""
    count, alone, crowded, most, spacings_m = len(marker_set.sites), [], [], 0, []
    for index in range(0, len(sets), 1 + len(sets) // LOOKED_AT):
        groups = _groups(points := sets[index][1]["position"])
        large = [group for group in groups if len(group) >= FEWEST_SHARE * count]
        most = max([most, *map(len, groups)])
        if len(large) == 1 and len(large[0]) < CROWD_SHARE * count:
            alone.append((index, large[0]))
        elif large:
            crowded.append(sum(map(len, large)))
        elif len(points) >= FEWEST_SHARE * count:
            spacings_m.append(np.median(np.sort(np.linalg.norm(points[:, None] - points, axis=2))[:, 1]))
    has = f"{marker_set.name} has {count} markers"
    if len(crowded) > len(alone):
        raise GlowtrackError(
            f"{has}, and about {np.median(crowded):.0f} are seen. Either two people or more are in view, or a larger "
            "set is worn. Define each person alone."
        )
    if alone:
        return alone
    if others:
        raise GlowtrackError(
            f"the only people in view are defined already, as {', '.join(map(repr, others))}. Use that name to define "
            "the person again, or `glowtrack person rename`."
        )
    if not most:
        raise GlowtrackError("no marker is seen, other than those of bodies. Each marker needs two calibrated cameras.")
    if spacings_m and min(spacings_m) > JOINED_M / 2:
        raise GlowtrackError(f"the markers are {np.median(spacings_m):.2g} m from their nearest neighbours. {UNIT}")
    raise GlowtrackError(
        f"{has}, and at most {most} unlabelled ones are seen together. Either the rest are hidden, or a smaller set "
        "is worn."
    )


def _stances(marker_set: MarkerSet, alone: list[tuple[int, Floats]]) -> list[tuple[int, Floats, Stance]]:
    """The frames that the template fits best, best first: each one's index, the person's points, and their labels."""
    count, extent_m = len(marker_set.sites), max(np.ptp(points, axis=0).max() for _, points in alone)
    if extent_m < SIZES[0] * np.ptp([site.position[2] for site in marker_set.sites.values()]):
        raise GlowtrackError(f"the markers span only {extent_m:.2g} m. {UNIT}")
    alone.sort(key=lambda each: -np.linalg.det(np.cov(each[1].T)) / np.linalg.eigvalsh(np.cov(each[1].T))[0])
    widest = alone[: max(STANCES, len(alone) // 3)]
    tried = widest[:: max(1, len(widest) // STANCES)][:STANCES]
    for turn in TURNS:
        stances = [(index, points, label_stance(marker_set, points @ turn.T)) for index, points in tried]
        stances.sort(key=lambda each: -each[2].scores[0])
        best = stances[0][2]
        if best.scores[0] >= GOOD_SCORE * count and (best.labellings[0] >= 0).mean() >= FEWEST_SHARE:
            return [each for each in stances if each[2].scores[0] >= best.scores[0] - VOTING_WITHIN * count]
    raise GlowtrackError(
        f"no frame fits {marker_set.name} in a T or A pose, and the markers do not show why: it may be the pose, the "
        f"set, or an up axis other than z or y. {STAND}"
    )


def _first_person(marker_set: MarkerSet, frame: Floats) -> Person:
    person = fit_person("", marker_set, frame[None]).person
    sigma_m = within_spacing(person, FIRST_SIGMA_M)
    return _with_unseen(marker_set, person.reshaped(person.joints, person.markers, sigma_m))


def _with_unseen(marker_set: MarkerSet, person: Person) -> Person:
    """With the markers that it lacks where the template has them, so that they are found if they show."""
    ordinary = marker_set.template("")
    whole = marker_set.template("", float(abs(person.joints).sum() / abs(ordinary.joints).sum()))
    markers, sigma_m = whole.markers.copy(), np.full(len(whole.labels), UNSEEN_SIGMA_M)
    known = [whole.labels.index(label) for label in person.labels]
    markers[known], sigma_m[known] = person.markers, person.sigma_m
    return whole.reshaped(person.joints, markers, sigma_m)


def _followed(person: Person, sets: Sequence[PointSet]) -> Ints:
    """(frames, markers): the row of each marker's point, or -1."""
    people, firsts = (
        People(Rig(people=(person,)), Notices()),
        np.searchsorted(person.carriers, range(len(person.parts))),
    )
    rows = np.full((len(sets), len(person.labels)), -1)
    for own, (t_ns, points) in zip(rows, sets, strict=True):
        people.label(t_ns, points := points.copy())
        labelled = np.flatnonzero(points["body"] >= 0)
        own[firsts[points["body"][labelled]] + points["marker"][labelled]] = labelled
    if (rows < 0).all():
        raise GlowtrackError(
            f"the person was found standing, but could not be followed, for an unknown reason. {STAND}"
        )
    return rows


def _followed_again(marker_set: MarkerSet, sets: Sequence[PointSet], rows: Ints) -> Ints:
    """With a skeleton that is fitted to these rows."""
    return _followed(_with_unseen(marker_set, fit_person("", marker_set, _positions(sets, rows)).person), sets)


def _voted(marker_set: MarkerSet, stances: list[tuple[int, Floats, Stance]], seen: Floats) -> Ints:
    """For each label, the column of `seen` that the frames give it. Raises if they do not agree."""
    votes = np.zeros((seen.shape[1], seen.shape[1]))
    for index, points, stance in stances:
        weights = np.exp(stance.scores - stance.scores[0])
        chances = np.zeros((seen.shape[1], len(points) + 1))
        np.add.at(chances, (np.arange(seen.shape[1]), stance.labellings), weights[:, None] / weights.sum())
        votes += chances[:, :-1] @ (points[:, None] == seen[index]).all(2)
    columns = linear_sum_assignment(votes, maximize=True)[1]
    rivals = np.maximum(votes.sum(1), votes.sum(0)[columns])
    unsure = (votes[np.arange(len(votes)), columns] < SURE_SHARE * rivals) & (rivals > (1 - SURE_SHARE) * len(stances))
    _check_sure(marker_set, unsure)
    return np.asarray(columns)


def _check_sure(marker_set: MarkerSet, unsure: Bools) -> None:
    if unsure.any():
        labels = [label for label, each in zip(marker_set.sites, unsure, strict=True) if each]
        raise GlowtrackError(
            f"it is ambiguous which marker is {_some(labels)}. Check the set, and where they are worn. {STAND}"
        )


def _surplus(marker_set: MarkerSet, sets: Sequence[PointSet], rows: Ints, seen: Floats) -> list[str]:
    """Unlabelled markers that keep near a labelled one for most of the take."""
    frames = [index for index in range(0, len(sets), 1 + len(sets) // LOOKED_AT) if (rows[index] >= 0).any()]
    near = np.zeros(seen.shape[1])
    for index in frames:
        loose = np.delete(sets[index][1]["position"], rows[index][rows[index] >= 0], axis=0)
        apart = np.nan_to_num(np.linalg.norm(loose[:, None] - seen[index], axis=2), nan=np.inf)
        near[apart.argmin(1)[apart.min(1) < NEAR_M]] += 1
    return [f"one near {label}" for label, count in zip(marker_set.sites, near, strict=True) if count > len(frames) / 2]
