"""Labels a stretch of a take from both ends, and lets each marker's trail settle what the two disagree on."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from glowtrack.geometry.arrays import Ints, Table
from glowtrack.rig.model import Rig
from glowtrack.tracking.notices import Notices
from glowtrack.tracking.people import People
from glowtrack.tracking.results import POINT_ROW


def labels_from_both_ends(rig: Rig, times_ns: Sequence[int], points: Table, starts: Ints, notices: Notices) -> Ints:
    """For each point, the index of its marker among all the people's, or -1. Set k is points[starts[k]:starts[k+1]]."""
    rig = replace(rig, bodies=())
    sets = list(zip(times_ns, starts[:-1].tolist(), starts[1:].tolist(), strict=True))
    _, last_seen, trails = np.unique(points["id"][::-1], return_index=True, return_inverse=True)
    trails = trails[::-1]
    forward = _labelled(rig, sets, points, points["id"], notices)
    backward = _labelled(rig, [(-t, a, b) for t, a, b in reversed(sets)], points, last_seen[trails], Notices())

    count = sum(len(person.labels) for person in rig.people)
    cast = np.concatenate([(trails * count + each)[each >= 0] for each in (forward, backward)])
    ballots, votes = np.unique(cast, return_counts=True)
    won = ballots[votes > 2 * np.bincount(trails)[ballots // count] * 0.45]  # each point has two votes
    winners = np.full(len(last_seen), -1)
    winners[won // count] = won % count
    winners[np.bincount(won // count, minlength=len(winners)) > 1] = -1
    agreed = (forward == backward) & (forward >= 0)
    labels = np.where(agreed, forward, np.where(points["body"] < 0, winners[trails], -1))

    slots = np.repeat(np.arange(len(sets)), np.diff(starts)) * count + labels
    claims = np.bincount(slots[labels >= 0], minlength=len(sets) * count)
    return np.where(agreed | (claims[slots] == 1), labels, -1)


def _labelled(rig: Rig, sets: list[tuple[int, int, int]], points: Table, ids: Ints, notices: Notices) -> Ints:
    people, own = People(rig, notices), np.frombuffer(bytearray(points.tobytes()), POINT_ROW)
    own["id"] = ids
    for t_ns, start, end in sets:
        people.label(t_ns, own[start:end])
    firsts = np.cumsum([0, *(len(segment.markers) for segment in rig.posed)])
    taken = (own["body"] >= 0) & (points["body"] < 0)
    return np.where(taken, firsts[np.where(taken, own["body"], 0)] + own["marker"], -1)
