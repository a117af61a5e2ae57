"""Fits a skeleton's joint centres and marker positions to labelled frames.

Gauss-Newton on the shape, with each frame's pose eliminated by the Schur complement. Anatomical proportions are the
prior, and decide whatever the motion does not show.
"""

from dataclasses import dataclass

import numpy as np

from glowtrack.geometry.arrays import Bools, Floats, Ints
from glowtrack.geometry.rotations import matrix_from_quaternion
from glowtrack.people.marker_sets import MarkerSet
from glowtrack.rig.anatomy import MIRROR, PARTS
from glowtrack.rig.person import Person

FRAMES = 72
SIZES = 0.35, 1.45  # that a person can have, in the template's
WORTH_FRAMES = 12  # skin slides alike in like poses, so all the frames together count as only so many
SLIDE_M = 0.006  # the least sigma of a marker: other motions than these will move it more
UNTRIED_M = 0.009  # the same on the trunk, which bends, and beyond a joint that has not moved
SCAPULA_M = 0.013  # the same on a shoulder whose arm has not moved: the blade slides under the skin as the arm rises
SPACING, TIGHTEST_M = 5, 0.004  # sigmas to a marker's nearest neighbour, and the least that this makes one
CAUTION = 1.3  # on the misses that the fit leaves
BONE_M, ACROSS_M, SYMMETRY_M, SIZE = 0.022, 0.012, 0.01, 0.15  # sigmas of the prior
STRAIGHT = ("shank", "foot", "forearm", "hand")  # their joints lie on the parent's long axis, which defines that axis
STILL_RAD = np.radians(20)  # a joint that swings less has not shown its centre
TAIL = 5  # as in the kernel


@dataclass(frozen=True, eq=False)
class Fit:
    person: Person
    miss_m: Floats  # each marker's RMS distance from where the skeleton has it
    still_joints: list[str]

    @property
    def rms_m(self) -> float:
        return float(np.sqrt(np.mean(self.miss_m**2)))


def size_of(template: Person, seen: Floats) -> float:
    """How many times larger than the template the markers are, by the distances between neighbouring segments."""
    rest = np.zeros((1, 4 + 3 * len(template.parts)))
    rest[0, 3] = 1
    expected = template.skeleton().articulated(rest)[3]
    parents = np.array(template.parents)[template.carriers]
    near = (parents[:, None] == template.carriers) | (template.carriers[:, None] == template.carriers)
    a, b = np.nonzero(near & (np.linalg.norm(expected[0, :, None] - expected[0], axis=2) > 0.15))
    ratios = np.linalg.norm(seen[:, a] - seen[:, b], axis=2) / np.linalg.norm(expected[:, a] - expected[:, b], axis=2)
    return float(np.median(ratios[np.isfinite(ratios)])) if np.isfinite(ratios).any() else 1.0


def varied_frames(seen: Floats, count: int = FRAMES) -> Ints:
    """Frames with most of their markers: half spread over time, and half as unlike the others as can be."""
    visible = np.isfinite(seen[..., 0]).sum(1)
    full = np.flatnonzero(visible >= 0.8 * np.quantile(visible, 0.9))
    full = full[:: 1 + len(full) // 2000]
    if len(full) <= count:
        return full
    shape = np.linalg.norm(seen[full][:, :, None] - seen[full][:, None, ::6], axis=3).reshape(len(full), -1)
    nearest, chosen = np.full(len(full), np.inf), np.linspace(0, len(full) - 1, count // 2).astype(int).tolist()
    for turn in range(count):
        if turn == len(chosen):
            chosen.append(int(nearest.argmax()))
        nearest = np.minimum(nearest, np.nansum(np.minimum(abs(shape - shape[chosen[turn]]), 0.3) ** 2, axis=1))
    return np.asarray(full[np.unique(chosen)])


def fit_person(name: str, marker_set: MarkerSet, seen: Floats) -> Fit:
    """`seen` is (frames, markers, 3) in the set's order, with NaN in gaps. Markers that never show are left out."""
    template = marker_set.template(name)
    frames = varied_frames(seen)
    showing = np.isfinite(seen[..., 0])
    rare = [np.flatnonzero(column)[:: 1 + column.sum() // 4] for column in showing.T if not column[frames].any()]
    seen = seen[np.unique(np.concatenate([frames, *rare]))]
    present = np.isfinite(seen[..., 0]).any(0)
    template = marker_set.template(name, size_of(template, seen))
    kept = [label for label, shows in zip(template.labels, present, strict=True) if shows]
    person = template = template.reshaped(template.joints, template.markers, template.sigma_m, kept)
    seen, precision = np.ascontiguousarray(seen[:, present]), prior_precision(template, marker_set)
    states = _solved(person, seen, None)
    for turn, sigma_m in enumerate((0.03, 0.02, 0.015, 0.01, 0.008, *[0.007] * 7)):
        person = person.reshaped(person.joints, person.markers, np.full(len(kept), sigma_m))
        pull = precision @ (_shape(template) - _shape(person))
        H, g = _reduced_system(person, seen, states, robust=turn > 1)
        shape = (_shape(person) + np.linalg.solve(H + precision, g + pull)).reshape(-1, 3)
        joints, markers = np.split(shape, [len(person.parts)])
        person = person.reshaped(joints, markers, person.sigma_m)
        states = _solved(person, seen, states) if turn in (0, 3, 6) else person.skeleton().solve(seen, [], states)[0]
    misses = np.linalg.norm(person.skeleton().articulated(states)[3] - seen, axis=2)
    miss_m = np.sqrt(np.nanmean(np.minimum(misses, 3 * np.nanquantile(misses, 0.8, axis=0)) ** 2, axis=0))
    still = _still(person, states)
    least_m = np.where(np.isin(person.parts, ["pelvis", "torso"]), UNTRIED_M, SLIDE_M)
    least_m[still] = UNTRIED_M
    least_m[[person.parents[s] for s in still if person.parts[s].endswith("upper_arm")]] = SCAPULA_M
    sigma_m = np.hypot(within_spacing(person, least_m[person.carriers]), CAUTION * miss_m / np.sqrt(3))
    person = person.reshaped(person.joints.round(5) + 0.0, person.markers.round(5), sigma_m.clip(max=0.1).round(4))
    return Fit(person, miss_m, [PARTS[person.parts[s]].joint_name for s in still])


def within_spacing(person: Person, sigma_m: Floats | float) -> Floats:
    """These sigmas, but small enough to tell close markers apart. Such markers slide together, and keep their order."""
    apart_m = np.linalg.norm(person.markers[:, None] - person.markers, axis=2)
    apart_m[(person.carriers[:, None] != person.carriers) | np.eye(len(apart_m), dtype=bool)] = np.inf
    return np.asarray(np.minimum(sigma_m, np.maximum(apart_m.min(1) / SPACING, TIGHTEST_M)))


def _solved(person: Person, seen: Floats, states: Floats | None) -> Floats:
    """Each frame's best pose from several starts."""
    skeleton = person.skeleton()
    tries = [skeleton.solve(seen, person.limbs), skeleton.solve(seen, [(1 << len(person.parts)) - 1])]
    if states is not None:
        tries.append(skeleton.solve(seen, [], states))
    best = np.argmax([scores for _, scores in tries], axis=0)
    return np.asarray(np.array([states for states, _ in tries])[best, np.arange(len(seen))])


def _shape(person: Person) -> Floats:
    return np.concatenate([person.joints, person.markers]).ravel()


def prior_precision(template: Person, marker_set: MarkerSet) -> Floats:
    """Of the shape about the template's. A marker keeps its share of the way along its bone, and all may scale."""
    count = len(template.parts)
    mix, sigmas = np.eye(count + len(template.labels)), np.empty((count + len(template.labels), 3))
    for s, part in enumerate(template.parts):
        straight, along = part.endswith(STRAIGHT), abs(template.joints[s]) == abs(template.joints[s]).max()
        sigmas[s] = np.where(along, BONE_M, 1e-4 if straight else ACROSS_M) if s else 1e-6
        for m in np.flatnonzero(template.carriers == template.parents[s]) if straight else ():
            mix[count + m, s] = -template.markers[m] @ template.joints[s] / np.sum(template.joints[s] ** 2)
    sigmas[count:] = [marker_set.sites[label].sigma_m for label in template.labels]
    A = np.kron(mix, np.eye(3))
    size = SIZE * A @ _shape(template)
    precision = A.T @ np.linalg.inv(np.diag(sigmas.ravel() ** 2) + np.outer(size, size)) @ A
    for s, part in enumerate(template.parts):
        twin = part.replace("left_", "right_")
        if twin in template.parts and (twin != part or not part.startswith("right_")):
            rows = np.kron(np.eye(len(mix))[s], np.eye(3))
            rows -= np.kron(np.eye(len(mix))[template.parts.index(twin)], np.diag(MIRROR))
            precision += rows.T @ rows / SYMMETRY_M**2
    return np.asarray(precision)


def _carried(person: Person) -> Bools:
    """(markers, segments): whether the segment's joint moves the marker."""
    moves = np.eye(len(person.parts), dtype=bool)
    for s, parent in enumerate(person.parents[1:], 1):
        moves[s] |= moves[parent]
    return moves[person.carriers]


def linearised(person: Person, states: Floats) -> tuple[Floats, Floats, Floats]:
    """The markers (frames, markers, 3), and their derivatives by the pose and by the shape, along a fourth axis.

    The pose is the root's shift and turn, then the angles. The shape is the joints, then the markers.
    """
    origins, quaternions, axes, markers = person.skeleton().articulated(states)
    frames, count, carried = len(states), len(person.labels), _carried(person)
    R = matrix_from_quaternion(quaternions)
    turns = np.cross(axes[:, None], (markers[:, :, None] - origins[:, None])[:, :, :, None]) * carried[..., None, None]
    shifts = np.broadcast_to(np.eye(3), (frames, count, 3, 3))
    by_pose = np.concatenate([shifts, turns.reshape(frames, count, -1, 3).swapaxes(2, 3)], axis=3)
    by_joint = R[:, person.parents].swapaxes(1, 2)[:, None] * carried[:, None, :, None]
    by_joint[:, :, :, 0] = 0
    by_marker = R[:, person.carriers][:, :, :, None] * np.eye(count)[:, None, :, None]
    return markers, by_pose, np.concatenate([by_joint, by_marker], axis=3).reshape(frames, count, 3, -1)


def _reduced_system(person: Person, seen: Floats, states: Floats, robust: bool) -> tuple[Floats, Floats]:
    """The normal equations of the shape, with the poses eliminated."""
    markers, by_pose, by_shape = linearised(person, states)
    frames, error, variance = len(seen), np.nan_to_num(seen - markers), person.sigma_m**2
    weight = (TAIL + 3) / (TAIL * variance + (np.sum(error**2, axis=2) if robust else 3 * variance))
    root = np.sqrt(weight * np.isfinite(seen[..., 0]))[..., None, None]
    P, S, e = ((root * each).reshape(frames, markers[0].size, -1) for each in (by_pose, by_shape, error[..., None]))

    usual, sigma, low, high = person.ranges[1:].swapaxes(0, 1).reshape(4, -1)
    angles = states[:, 7:]
    excess = angles - angles.clip(low, high)
    stiffness = np.pad(1 / sigma**2 + 100 * (excess != 0), ((0, 0), (6, 0)), constant_values=1)
    pull = np.pad((usual - angles) / sigma**2 - 100 * excess, ((0, 0), (6, 0)))[..., None]
    Pt = P.swapaxes(1, 2)
    L = np.linalg.inv(np.linalg.cholesky(Pt @ P + stiffness[:, None] * np.eye(P.shape[2])))
    shared, own = (L @ (Pt @ S)).reshape(-1, S.shape[2]), (L @ (Pt @ e + pull)).ravel()
    flat, worth = S.reshape(-1, S.shape[2]), min(1, WORTH_FRAMES / frames)
    return worth * (flat.T @ flat - shared.T @ shared), worth * (flat.T @ e.ravel() - shared.T @ own)


def _still(person: Person, states: Floats) -> list[int]:
    """The segments whose joints hardly moved. The collars never move much."""
    spans = np.ptp(np.quantile(states[:, 7:], [0.03, 0.97], axis=0), axis=0).reshape(-1, 3)
    return [
        s
        for s, (part, span) in enumerate(zip(person.parts[1:], spans, strict=True), 1)
        if np.delete(span, PARTS[part].long_axis).max() < STILL_RAD and not part.endswith("_shoulder")
    ]
