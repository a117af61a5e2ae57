"""People as animation formats want them: y up, a rest pose that faces +z, a constant rate, and no gaps."""

import logging
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from glowtrack.geometry.arrays import Floats, Table
from glowtrack.geometry.rotations import conjugate, multiply, quaternion_from_matrix
from glowtrack.rig.person import Person
from glowtrack.takes.exports.trajectories import rate_hz_of
from glowtrack.takes.offline import Tracked
from glowtrack.takes.results import joined
from glowtrack.tracking.results import LOST, POSE_ROW, Step
from glowtrack_edge.errors import GlowtrackError

log = logging.getLogger("glowtrack")

WORLD_AXES = np.array([[1.0, 0, 0], [0, 0, 1], [0, -1, 0]])  # (x, y, z) to (x, z, -y)
BONE_AXES = np.array([[0.0, 1, 0], [0, 0, 1], [1, 0, 0]])  # forward, left and up to z, x and y


@dataclass(frozen=True, eq=False)
class Animation:
    """All is in the format's axes. Frame 0 is at rig time `start_ns`."""

    person: Person
    start_ns: int
    rate_hz: float
    root: Floats  # (frames, 3)
    turns: Floats  # (frames, segments, 4): each segment's quaternion in its parent's axes

    @property
    def offsets(self) -> Floats:
        return np.asarray(self.person.joints @ BONE_AXES.T)

    @property
    def tips(self) -> dict[int, Floats]:
        return {index: BONE_AXES @ tip for index, tip in self.person.tips.items()}


def segment_rows(steps: list[Step], person: Person) -> Table:
    """(steps, segments), from one batch."""
    first = steps[0].bodies.index(person.segments[0].name)
    rows = joined([step.pose_rows[first : first + len(person.segments)] for step in steps], POSE_ROW)
    return rows.reshape(len(steps), -1)


def animations(batches: Tracked, names: list[str], source: object, rate_hz: float | None) -> list[Animation]:
    """Of those people who were ever found. Across an interval in which a segment is lost, its turn is interpolated."""
    people: dict[str, Person] = {}
    found: dict[str, list[tuple[Table, Floats, Floats]]] = defaultdict(list)
    steps_ns, sets_ns = [], []
    for steps, rig in batches:
        steps_ns += [step.t_ns for step in steps]
        sets_ns += [step.points_t_ns for step in steps if len(step.points)]
        for person in (person for person in rig.people if person.name in names and steps):
            if people.setdefault(person.name, person).joints.tolist() != person.joints.tolist():
                raise GlowtrackError(
                    f"{person.name!r} is defined anew during {source}. Name one skeleton with --people."
                )
            rows = segment_rows(steps, person)
            if (posed := rows["status"][:, 0] != LOST).any():
                times_ns = np.array(steps_ns[-len(steps) :])[posed]
                found[person.name].append((times_ns, rows["position"][posed, 0], rows["quaternion"][posed]))
    if not found:
        raise GlowtrackError(f"{source}: nobody was found, so there is nothing to export. Check the people file.")
    rate_hz = rate_hz or rate_hz_of(np.array(sets_ns))
    frames_s = np.arange(int((steps_ns[-1] - steps_ns[0]) / 1e9 * rate_hz + 0.25) + 1) / rate_hz
    made = []
    for name, person in people.items():
        if name not in found:
            log.warning("%r was never found, and is left out.", name)
            continue
        times_ns, root, q = map(np.concatenate, zip(*found[name], strict=True))
        if lost := len(steps_ns) - np.isfinite(q).all((1, 2)).sum():
            warning = "%r is wholly or partly lost in %d of %d steps. The file cannot say so, and bridges them."
            log.warning(warning, name, lost, len(steps_ns))
        q = multiply(multiply(quaternion_from_matrix(WORLD_AXES), q), quaternion_from_matrix(BONE_AXES.T))
        q[:, 1:] = multiply(conjugate(q[:, person.parents[1:]]), q[:, 1:])
        t_s = (times_ns - steps_ns[0]) / 1e9
        turns = np.stack([_bridged(own, t_s, frames_s) for own in q.swapaxes(0, 1)], axis=1)
        made.append(Animation(person, steps_ns[0], rate_hz, _resampled(root @ WORLD_AXES.T, t_s, frames_s), turns))
    return made


def _bridged(q: Floats, t_s: Floats, at_s: Floats) -> Floats:
    """One segment's quaternions, which are NaN where it is lost. If it always is, it keeps the rest pose."""
    known = np.isfinite(q[:, 0])
    q, t_s = (q[known], t_s[known]) if known.any() else (np.eye(4)[:1], t_s[:1])
    q[1:] *= np.cumprod(np.where(np.sum(q[1:] * q[:-1], axis=1, keepdims=True) < 0, -1, 1), axis=0)
    turns = _resampled(q, t_s, at_s)
    return np.asarray(turns / np.linalg.norm(turns, axis=1, keepdims=True))


def _resampled(values: Floats, t_s: Floats, at_s: Floats) -> Floats:
    return np.column_stack([np.interp(at_s, t_s, column) for column in values.T])
