"""The offline smoother for people: labels and poses from both sides of each instant, and gaps filled in."""

from dataclasses import replace

import numpy as np

from glowtrack.geometry.arrays import Bools, Floats, Ints, Table
from glowtrack.geometry.rotations import (
    conjugate,
    matrix_from_quaternion,
    multiply,
    quaternion_from_rotvec,
    rotvec_from_quaternion,
)
from glowtrack.people.relabelling import labels_from_both_ends
from glowtrack.rig.model import Rig
from glowtrack.rig.person import Person
from glowtrack.tracking.events import Event, RigChange
from glowtrack.tracking.notices import Notices
from glowtrack.tracking.people import UNSEEN, lost_rows, people_kernel
from glowtrack.tracking.results import FILLED, LOST, POINT_ROW, POSE_ROW, PREDICTED, Step
from glowtrack.tracking.smoother import SmoothingTracker

BLOCK_NS, MARGIN_NS = 12_000_000_000, 2_000_000_000  # a block is worked on with a margin on either side
WORST_MISS = 7  # sigmas, as in the kernel
BLEND_SLACK_M = 0.003  # how much worse than the two passes their blend may fit
WIDEST_FILL_M = 0.05  # the uncertainty past which a gap stays open
NEXT_S = 0.1  # sets of points that are further apart have a gap between them


class PeopleSmoother:
    """A SmoothingTracker for the bodies, whose steps get the people added. It holds one block and its margins."""

    def __init__(self, rig: Rig) -> None:
        self._bodies, self._people = SmoothingTracker(replace(rig, people=())), rig.people
        self._notices = Notices()
        self._held: list[Step] = []
        self._given = 0  # of the held steps, which now serve as a margin

    @property
    def rig(self) -> Rig:
        return replace(self._bodies.rig, people=self._people) if self._people else self._bodies.rig

    def feed(self, event: Event) -> list[Step]:
        if isinstance(event, RigChange):
            before, self._people = self.rig, event.rig.people
            return self._add(before, self._bodies.feed(replace(event, rig=replace(event.rig, people=()))), True)
        steps = self._bodies.feed(event)
        return self._add(self.rig, steps, False) if steps else steps

    def finish(self) -> list[Step]:
        steps = self._bodies.finish()
        return self._add(self.rig, steps, True)

    def _add(self, rig: Rig, steps: list[Step], last: bool) -> list[Step]:
        if not rig.people:
            return steps
        self._held += steps
        held, first = self._held, self._given
        if first == len(held) or not (last or held[-1].t_ns - held[first].t_ns >= BLOCK_NS + MARGIN_NS):
            return []
        times_ns = np.array([step.t_ns for step in held])
        end = len(held) if last else int(times_ns.searchsorted(times_ns[-1] - MARGIN_NS))
        kept = end if last else int(times_ns.searchsorted(times_ns[end] - MARGIN_NS))
        self._held, self._given = held[kept:], end - kept
        done = _with_people(rig, held, self._notices)[first:end]
        done[0].notices += self._notices.take()
        return done


def _with_people(rig: Rig, steps: list[Step], notices: Notices) -> list[Step]:
    sets = [step for step in steps if len(step.points)]
    points = np.frombuffer(bytearray(b"".join(step.points.tobytes() for step in sets)), POINT_ROW)
    starts = np.cumsum([0, *(len(step.points) for step in sets)])
    frames = np.repeat(np.arange(len(sets)), np.diff(starts))
    table = lost_rows(len(steps) * len(rig.posed)).reshape(len(steps), -1)
    table[:, : len(rig.bodies)] = np.frombuffer(b"".join(s.pose_rows.tobytes() for s in steps), POSE_ROW).reshape(
        len(steps), len(rig.bodies)
    )
    pieces, piece_frames = [points], [frames]
    if len(sets) > 1:
        labels = labels_from_both_ends(rig, [step.points_t_ns for step in sets], points, starts, notices)
        sets_s = np.array([step.points_t_ns - steps[0].t_ns for step in sets]) / 1e9
        steps_s = np.array([step.t_ns - steps[0].t_ns for step in steps]) / 1e9
        row, first = len(rig.bodies), 0
        for person in rig.people:
            own = np.flatnonzero((labels >= first) & (labels < first + len(person.labels)))
            seen = np.full((len(sets), len(person.labels), 3), np.nan)
            seen[frames[own], labels[own] - first] = points["position"][own]
            states, rows = _both_ways(person, sets_s, seen, rig.settings.predicted_limit_s)
            misses = seen - person.skeleton().articulated(states)[3]
            fitting = np.linalg.norm(misses, axis=2) < WORST_MISS * person.sigma_m
            own = own[fitting[frames[own], labels[own] - first]]
            _name(points, own, person, row, labels[own] - first)
            rays = np.zeros(rows.shape, int)
            np.add.at(rays, (frames[own], points["body"][own] - row), points["views"][own])
            rows["rays"] = rays
            table[:, row : row + len(person.parts)] = _at_times(person, sets_s, states, rows, steps_s)
            filled, when = _filled(person, row, sets_s, states, rows, np.where(fitting[..., None], misses, np.nan))
            pieces.append(filled)
            piece_frames.append(when)
            row, first = row + len(person.parts), first + len(person.labels)
    frames = np.concatenate(piece_frames)
    order = np.argsort(frames, kind="stable")
    parts = iter(np.split(np.concatenate(pieces)[order], frames[order].searchsorted(np.arange(1, len(sets)))))
    names = tuple(body.name for body in rig.posed)
    return [
        replace(step, bodies=names, pose_rows=rows, points=next(parts) if len(step.points) else step.points)
        for step, rows in zip(steps, table, strict=True)
    ]


def _name(points: Table, which: Ints, person: Person, first_row: int, markers: Ints) -> None:
    segments = person.carriers[markers]
    points["body"][which] = first_row + segments
    points["marker"][which] = markers - person.carriers.searchsorted(segments)


def _between(a: Floats, b: Floats, share: Floats) -> Floats:
    """States that are `share` of the way from a to b. It has a column for each of their numbers, or one for all."""
    states = a + share * (b - a)
    turn = rotvec_from_quaternion(multiply(b[:, 3:7], conjugate(a[:, 3:7])))
    states[:, 3:7] = multiply(quaternion_from_rotvec(share[:, :1] * turn), a[:, 3:7])
    return states


def _both_ways(person: Person, t_s: Floats, seen: Floats, limit_s: float) -> tuple[Floats, Table]:
    """The states from a forward and a backward pass, each angle weighed by how well the pass knows it.

    The rows, which give the statuses and uncertainties, are those of the surer pass.
    """
    passes: list[list[Table]] = []
    for way in (1, -1):
        rows = lost_rows(len(t_s) * len(person.parts)).reshape(len(t_s), -1)
        found = people_kernel((person,), 0, limit_s).follow(way * t_s[::way], seen[::way].copy(), rows)
        passes.append([each[::way] for each in (*found, rows)])
    (early, early_variance, early_rows), (late, late_variance, late_rows) = passes
    share = (early_variance / (early_variance + late_variance)).reshape(len(t_s), -1)
    blend = _between(early, late, np.column_stack([share[:, :1].repeat(4, axis=1), share]))
    choices, skeleton = np.array([blend, early, late]), person.skeleton()
    worst_m = np.array([np.linalg.norm(skeleton.articulated(each)[3] - seen, axis=2) for each in choices])
    worst_m = np.sqrt(np.nansum(worst_m**2, axis=2) / len(person.labels)) + np.where(np.isnan(choices[..., 0]), 1e9, 0)
    worst_m[0] -= BLEND_SLACK_M
    spreads = [
        np.nan_to_num(np.einsum("fsii->fs", each["covariance"][..., :6, :6]), nan=1e9)
        for each in (early_rows, late_rows)
    ]
    return choices[worst_m.argmin(0), np.arange(len(t_s))], np.where(spreads[0] <= spreads[1], early_rows, late_rows)


def _at_times(person: Person, sets_s: Floats, states: Floats, rows: Table, t_s: Floats) -> Table:
    """The rows at the steps' times, which with free-running cameras lie between the sets'."""
    after = sets_s.searchsorted(t_s).clip(1, len(sets_s) - 1)
    span_s = sets_s[after] - sets_s[after - 1]
    share = ((t_s - sets_s[after - 1]) / span_s).clip(0, 1)
    nearest, joined = after - (share < 0.5), np.isfinite(states[after, 0] + states[after - 1, 0])
    at = np.where(joined[:, None], _between(states[after - 1], states[after], share[:, None]), states[nearest])
    skeleton, rows, apart_s = person.skeleton(), rows[nearest], abs(t_s - sets_s[nearest])
    rows["position"], rows["quaternion"] = skeleton.articulated(at)[:2]

    p, q = skeleton.articulated(states)[:2]
    before, later = (nearest - 1).clip(0), (nearest + 1).clip(max=len(sets_s) - 1)
    before, later = (np.where(np.isnan(states[each, 0]), nearest, each) for each in (before, later))
    dt = np.maximum(sets_s[later] - sets_s[before], 1e-9)[:, None, None]
    rows["velocity"] = (p[later] - p[before]) / dt
    rows["angular_rate"] = rotvec_from_quaternion(multiply(q[later], conjugate(q[before]))) / dt
    unseen = apart_s > 0.75 * np.median(np.diff(sets_s))
    rows["status"][unseen], rows["rays"][unseen] = np.minimum(rows["status"][unseen], PREDICTED), 0
    rows["reason"][unseen] = UNSEEN
    rows[(apart_s > NEXT_S)[:, None] | (rows["status"] == LOST)] = lost_rows(1)
    return np.asarray(rows)


def _filled(
    person: Person, first_row: int, t_s: Floats, states: Floats, rows: Table, misses: Floats
) -> tuple[Table, Ints]:
    """The markers that were not seen, and their frames. Each keeps the miss that it has at the ends of its gap."""
    _, quaternions, _, markers = person.skeleton().articulated(states)
    R = matrix_from_quaternion(quaternions)[:, person.carriers]
    local = np.einsum("fmji,fmj->fmi", R, misses)
    shown: Bools = np.isfinite(local[..., 0])
    for m in np.flatnonzero(shown.any(0)):
        for axis in range(3):
            local[:, m, axis] = np.interp(t_s, t_s[shown[:, m]], local[shown[:, m], m, axis])
    frames, which = np.nonzero(~shown & np.isfinite(local[..., 0] + markers[..., 0]))
    R, covariance = R[frames, which], rows["covariance"][frames, person.carriers[which], :6, :6]
    lever = np.cross(np.einsum("nij,nj->ni", R, person.markers[which])[:, None], np.eye(3))
    J = np.concatenate([np.broadcast_to(np.eye(3), lever.shape), lever], axis=2)
    points = np.zeros(len(frames), POINT_ROW)
    points["id"], points["error_px"] = FILLED, np.nan
    points["position"] = markers[frames, which] + np.einsum("nij,nj->ni", R, local[frames, which])
    points["covariance"] = J @ covariance @ J.swapaxes(1, 2) + person.sigma_m[which, None, None] ** 2 * np.eye(3)
    _name(points, np.arange(len(points)), person, first_row, which)
    sure = np.einsum("nii->n", points["covariance"]) < WIDEST_FILL_M**2
    return points[sure], frames[sure]
