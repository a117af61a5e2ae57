"""Slips in a bodies file. A body that has never been seen as it is filed is looked for at any size and handedness."""

from dataclasses import dataclass, field
from itertools import combinations, permutations

import numpy as np

from glowtrack.geometry.arrays import Floats, Table
from glowtrack.rig.model import Body, Rig
from glowtrack.tracking.notices import Notice, Wording
from glowtrack.tracking.results import TRACKED

PATCH, NEIGHBOURS = 5, 7  # a large body is known by five markers out of one and its nearest
MOST_POINTS, BODIES_AT_ONCE, PATCHES_TRIED = 128, 8, 3
MISFIT = 0.012  # RMS, as a share of the longest distance
OTHER_HAND = 3  # times the misfit, at least, must be left by the other handedness
SAME_SIZE = 0.02
SURE = 7  # markers of a tracked body; fewer might lie in a plane, and be a mirror image's
LOOKS_TO_TELL, LOOKS_TO_CLEAR = 8, 2
UNITS = {1000.0: "millimetres", 100.0: "centimetres", 1 / 0.0254: "inches"}

MIRRORED = Wording(
    "body_mirrored",
    "{name!r} is seen only as its mirror image. Unless that is a reflection, an axis of its markers is negated or two "
    "are swapped. Fix the bodies file, or run `glowtrack body define`.",
)
SCALED = Wording(
    "body_scaled",
    "{name!r} is seen only at the wrong scale: its markers are {ratio:.3g} times as far apart in the bodies file as "
    "the cameras find them. Run `glowtrack body define`, or check the wand's length.",
)
ALL_SCALED = Wording(
    "cameras_scaled",
    "Several bodies are seen only at the wrong scale, each {ratio:.3g} times as large in the bodies file as the "
    "cameras find it. Check the wand's length, and run `glowtrack calibrate wand`.",
)
BODY_UNITS = Wording("body_units", "The markers of {name!r} seem to be in {unit}. Give them in metres.")
CAMERA_UNITS = Wording(
    "cameras_units",
    "The cameras find {name!r} {size:.0f} times too large, so each 't' seems to be in {unit}. Use metres.",
)


@dataclass(frozen=True)
class Likeness:
    ratio: float  # of the filed size to the seen
    mirrored: bool

    def resembles(self, other: "Likeness") -> bool:
        return self.mirrored == other.mirrored and abs(self.ratio / other.ratio - 1) < SAME_SIZE


AS_FILED = Likeness(1, False)


def _proportions(patches: Floats) -> Floats:
    """The sorted distances within each patch (n, k, 3), over the longest. No size or handedness changes them."""
    first, second = np.triu_indices(patches.shape[1], 1)
    distances = np.sort(np.linalg.norm(patches[:, first] - patches[:, second], axis=2), axis=1)
    return np.asarray(distances / distances[:, -1:].clip(1e-12))


def _nearest(points: Floats, count: int) -> list[list[int]]:
    """Each point, and then its neighbours."""
    nearest: list[list[int]] = np.argsort(((points[:, None] - points) ** 2).sum(axis=2), axis=1)[:, :count].tolist()
    return nearest


def _likeness(filed: Floats, seen: Floats) -> Likeness | None:
    """Of two patches, by the best similarity of each handedness over every order of the points."""
    size = np.linalg.norm(seen[:, None] - seen, axis=2).max()
    filed, seen = filed - filed.mean(axis=0), (seen - seen.mean(axis=0)) / size
    cross = seen[list(permutations(range(len(seen))))].swapaxes(1, 2) @ filed
    values = np.linalg.svd(cross, compute_uv=False)
    least = values[:, 2] * np.sign(np.linalg.det(cross))
    shared = np.array([(values[:, :2].sum(axis=1) + hand * least).max() for hand in (1, -1)])
    proper, mirrored = np.sqrt(((seen**2).sum() - shared**2 / (filed**2).sum()).clip(0) / len(seen))
    if min(proper, mirrored) > MISFIT:
        return None
    ratio = float((filed**2).sum() / shared.max() / size)
    if max(proper, mirrored) > max(OTHER_HAND * min(proper, mirrored), MISFIT / 2):
        return Likeness(ratio, bool(mirrored < proper))
    return None if abs(ratio - 1) < SAME_SIZE else Likeness(ratio, False)  # a flat patch shows no handedness


@dataclass(eq=False)
class _Suspect:
    markers: Floats
    cleared: int = 0  # looks that found it as it is filed
    found: list[Likeness] = field(default_factory=list)  # otherwise, lately

    def __post_init__(self) -> None:
        self.size = min(len(self.markers), PATCH)
        groups = _nearest(self.markers, NEIGHBOURS)
        chosen = {tuple(sorted((own, *rest))) for own, *near in groups for rest in combinations(near, self.size - 1)}
        self._patches = self.markers[np.array(sorted(chosen))]
        self._proportions = _proportions(self._patches)

    def likenesses(self, patches: Floats, proportions: Floats) -> list[Likeness]:
        misfits = np.abs(proportions[:, None] - self._proportions).max(axis=2)
        best = np.argsort(misfits, axis=None)[:PATCHES_TRIED]
        pairs = zip(*np.unravel_index(best[misfits.ravel()[best] < 3 * MISFIT], misfits.shape), strict=True)
        return [found for seen, own in pairs if (found := _likeness(self._patches[own], patches[seen]))]

    def votes(self, likeness: Likeness) -> int:
        return sum(each.resembles(likeness) for each in self.found)


class BodySlips:
    """A body is told of once, and never once it has been seen as filed: its mirror image is then a reflection."""

    def __init__(self) -> None:
        self.suspicious = False
        self._suspects: dict[tuple[str, bytes], _Suspect | None] = {}  # None once it is cleared or told of
        self._bodies: tuple[Body, ...] = ()
        self._open: list[tuple[int, tuple[str, bytes], _Suspect]] = []  # whose turn is next comes first

    def look(self, rig: Rig, poses: Table, points: Table) -> list[Notice]:
        if rig.bodies is not self._bodies:
            self._take(rig.bodies)
        self.suspicious = False
        if not self._open or len(points) < 3:
            return []
        tracked = np.append(poses["status"] == TRACKED, False)
        counts = np.bincount(points["body"] + 1, minlength=len(poses) + 1)[1:]
        whole = {b for b, _, suspect in self._open if tracked[b] and counts[b] >= min(len(suspect.markers), SURE)}
        turn = [entry for entry in self._open if entry[0] not in whole][:BODIES_AT_ONCE]
        for b, _, suspect in self._open:
            suspect.cleared += b in whole
        notices = []
        if turn:
            tracked[[b for b, _, _ in turn]] = False
            notices = self._search(rig, turn, points["position"][~tracked[points["body"]]][:MOST_POINTS])
        for _, key, suspect in self._open:
            if suspect.cleared >= LOOKS_TO_CLEAR:
                self._suspects[key] = None
        self._open = [e for e in sorted(self._open, key=turn.__contains__) if self._suspects[e[1]] is not None]
        return notices

    def _take(self, bodies: tuple[Body, ...]) -> None:
        keys = {b: (body.name, body.markers.tobytes()) for b, body in enumerate(bodies) if len(body.markers) >= 3}
        old, self._bodies = self._suspects, bodies
        self._suspects = {key: old[key] if key in old else _Suspect(bodies[b].markers) for b, key in keys.items()}
        self._open = [(b, key, suspect) for b, key in keys.items() if (suspect := self._suspects[key])]

    def _search(self, rig: Rig, turn: list[tuple[int, tuple[str, bytes], _Suspect]], loose: Floats) -> list[Notice]:
        nearest, notices = _nearest(loose, PATCH), []
        for size in sorted({suspect.size for _, _, suspect in turn}):
            if len(loose) < size or size == 3 < len(loose):  # a triangle has the shape of too many others
                continue
            patches = loose[np.array(sorted({tuple(sorted(group[:size])) for group in nearest}))]
            if rig.floor:
                patches = patches[patches[:, :, 2].mean(axis=1) > 0]
            proportions = _proportions(patches)
            for _, key, suspect in turn:
                found = suspect.likenesses(patches, proportions) if suspect.size == size else []
                if any(each.resembles(AS_FILED) for each in found):
                    suspect.cleared += 1
                elif found and self._suspects[key] is not None:
                    self.suspicious, suspect.found = True, [*suspect.found[-2 * LOOKS_TO_TELL :], found[0]]
                    if suspect.votes(found[0]) >= LOOKS_TO_TELL and not suspect.cleared:
                        notices.append(self._tell(key, found[0]))
        return notices

    def _tell(self, key: tuple[str, bytes], likeness: Likeness) -> Notice:
        name, ratio, self._suspects[key] = key[0], likeness.ratio, None
        if abs(ratio - 1) < SAME_SIZE:
            return MIRRORED.about(name)
        alike = [k for k, other in self._suspects.items() if other and other.votes(likeness) >= LOOKS_TO_TELL / 2]
        self._suspects |= dict.fromkeys(alike)
        for factor, unit in UNITS.items():
            if abs(ratio * factor - 1) < SAME_SIZE:
                return CAMERA_UNITS.about(name, size=1 / ratio, unit=unit)
            if abs(ratio / factor - 1) < SAME_SIZE:
                return BODY_UNITS.about(name, unit=unit)
        return ALL_SCALED.about("", ratio=ratio) if alike else SCALED.about(name, ratio=ratio)
