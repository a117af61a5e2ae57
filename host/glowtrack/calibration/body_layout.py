"""Judges marker layouts, and finds the smallest move that mends a poor one."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np
from scipy.spatial.distance import cdist, pdist, squareform

from glowtrack.geometry.arrays import Floats
from glowtrack.geometry.rigid import fit_rigid
from glowtrack.rig.model import Body

ALIKE_M = 0.004  # places this close cannot be told apart in a typical rig
CLOSE_M = 0.02  # spots of markers this close merge in most views
THIN = 0.08  # of the length: with less width than this the roll is poorly known
MOVES_M = 0.01, 0.015, 0.02, 0.03, 0.05


@dataclass(frozen=True)
class Finding:
    body: str
    problem: str
    cure: str
    serious: bool  # wrong or missing poses are likely

    def __str__(self) -> str:
        return f"{self.body!r} {self.problem} {self.cure}"


def check_layouts(bodies: Sequence[Body], only: str | None = None) -> list[Finding]:
    findings = []
    for index, body in enumerate(bodies):
        if only not in (None, body.name):
            continue
        if len(body.markers) < 3:
            findings.append(Finding(body.name, "has under three markers, so it has no pose.", "Add markers.", True))
            continue
        others = [other for other in bodies if other is not body and len(other.markers) >= 3]
        rivals = [other for other in others if not _told_apart_by_start(body, other)]
        blamed = [other for other in rivals if only or other in bodies[:index]]  # a pair is reported once
        problems = list(_problems(body, body.markers, blamed))
        cure = _cure(body, rivals) if problems else ""
        findings += [Finding(body.name, problem, cure, serious) for problem, serious in problems]
        if len(body.markers) == 3:
            problem = "has no marker to spare: it is lost when one hides, and one camera cannot be sure of its pose."
            findings.append(Finding(body.name, problem, "Add a fourth, off the plane of the others.", False))
    return findings


def _told_apart_by_start(body: Body, other: Body) -> bool:
    placed = body.start_position is not None and other.start_position is not None
    return placed and np.array_equal(body.markers, other.markers)


def _problems(body: Body, markers: Floats, rivals: Sequence[Body]) -> Iterator[tuple[str, bool]]:
    count, lengths = len(markers), squareform(pdist(markers)) + np.diag(np.full(len(markers), np.inf))
    if lengths.min() < CLOSE_M:
        first, second = (_called(body, int(m)) for m in np.unravel_index(lengths.argmin(), lengths.shape))
        yield f"has {first} and {second} {1e3 * lengths.min():.0f} mm apart, so their spots will merge.", False
    arms = markers - markers.mean(axis=0)
    along = np.linalg.svd(arms)[2][0]
    if np.linalg.norm(np.cross(arms, along), axis=1).max() < THIN * np.ptp(arms @ along):
        yield "is all but collinear, so its roll about that line is poorly known.", True
        return
    shared = _overlap(markers, markers, True)
    if shared == count:
        yield "is symmetric, so its orientation is a guess whenever it is found.", True
    elif shared >= max(4, count - 1):
        yield "is symmetric while one of its markers is hidden.", False
    for rival in rivals:
        shared, fewer = _overlap(markers, rival.markers, False), min(count, len(rival.markers))
        if shared == fewer:
            yield f"can be taken for {rival.name!r}: {shared} markers of each lie alike.", True
        elif shared >= max(4, fewer - 1):
            yield f"can be taken for {rival.name!r} while one marker is hidden.", False


def overlay(ours: Floats, theirs: Floats) -> tuple[Floats, Floats, list[tuple[int, int]]] | None:
    """R and t that put most of our markers on theirs, and the pairs that meet. None unless just one way does."""
    ways = set(_pairings(ours, theirs, False))
    most = max(map(len, ways), default=0)
    best = [way for way in ways if len(way) == most]
    if len(best) != 1 or 2 * most <= min(len(ours), len(theirs)):
        return None
    source, target = np.transpose(best[0])
    return *fit_rigid(ours[source], theirs[target]), list(best[0])


def _overlap(ours: Floats, theirs: Floats, itself: bool) -> int:
    """The most markers that a rigid motion puts on the other's. Exact if at most one of the fewer is left over."""
    if len(ours) > len(theirs):
        ours, theirs = theirs, ours
    return max((len({target for _, target in way}) for way in _pairings(ours, theirs, itself)), default=0)


def _pairings(ours: Floats, theirs: Floats, itself: bool) -> Iterator[tuple[tuple[int, int], ...]]:
    """The ways in which a rigid motion puts three or more of our markers on theirs."""
    lengths = squareform(pdist(theirs)) + np.diag(np.full(len(theirs), np.inf))
    for triple in combinations(_corners(ours), 3):
        ab, ac, bc = (np.abs(lengths - side) < 1.5 * ALIKE_M for side in pdist(ours[list(triple)]))
        for match in np.argwhere(ab[:, :, None] & ac[:, None, :] & bc[None]).tolist():
            source, target = list(triple), match
            for within_m in () if itself and source == target else (3 * ALIKE_M, ALIKE_M):
                R, t = fit_rigid(ours[source], theirs[target])
                apart = cdist(ours @ R.T + t, theirs)
                source = np.flatnonzero(apart.min(axis=1) < within_m).tolist()
                target = apart.argmin(axis=1)[source].tolist()
                if len(source) < 3 or (itself and source == target):
                    break
                if within_m == ALIKE_M:
                    yield tuple(zip(source, target, strict=True))


def _corners(markers: Floats) -> list[int]:
    """Up to four markers that lie far apart."""
    lengths = squareform(pdist(markers))
    chosen = [int(lengths.max(axis=1).argmax())]
    while len(chosen) < min(4, len(markers)):
        chosen.append(int(np.where(np.isin(range(len(markers)), chosen), -1, lengths[chosen].min(axis=0)).argmax()))
    return chosen


def _cure(body: Body, rivals: Sequence[Body]) -> str:
    """The shortest move of one marker along one axis that leaves no problem, or else no serious one."""
    fallback = "No move of a single marker fixes it; lay it out anew, with all distances different."
    mended_worst = not any(serious for _, serious in _problems(body, body.markers, rivals))
    for length_m, marker, axis, sign in product(MOVES_M, range(min(len(body.markers), 12)), range(3), (1, -1)):
        markers = body.markers.copy()
        markers[marker, axis] += sign * length_m
        left = [serious for _, serious in _problems(body, markers, rivals)]
        advice = (
            f"Move {_called(body, marker)} by {1e3 * length_m:.0f} mm along {'+' if sign > 0 else '-'}{'xyz'[axis]}."
        )
        if not left:
            return advice
        if not mended_worst and not any(left):
            fallback, mended_worst = advice, True
    return fallback


def _called(body: Body, marker: int) -> str:
    return f"marker {marker + 1}" + (f" ({body.labels[marker]!r})" if body.labels else "")
