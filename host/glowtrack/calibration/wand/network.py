"""Grows a calibration from the two cameras that share most, through every camera that shares a view with those."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from glowtrack.calibration.bundle import Bundle, Problem, free_terms
from glowtrack.calibration.wand.clocks import offset_guesses
from glowtrack.calibration.wand.labels import Labelled, Views, radius
from glowtrack.calibration.wand.start import AGREEMENT, LEAST_SHARED, disagreement, lens_guesses, relate, resect
from glowtrack.calibration.wand.trails import Trails
from glowtrack.calibration.world_frame import moved
from glowtrack.geometry.arrays import Bools, Floats
from glowtrack.rig.model import Camera

ROUGH_INSTANTS, LEAST_PER_CAMERA = 500, 100
PAIRS_TRIED, RELATED_PAIRS_TRIED, PARTNERS_TRIED = 5, 2, 2
LATER_ROUND = 0.3  # a camera that shares less than this of what the best does waits until more is known
LARGEST_NUDGE_S = 0.05  # a clock that is further out needs a search
GOOD_START, WORST_START = 0.001, 0.01  # a pair's median error over the share of its blobs used, in longer sides


@dataclass(frozen=True, eq=False)
class Fit:
    """A bundle of the cameras `members`, the first of which keeps the time."""

    members: list[int]
    labelled: Labelled

    @property
    def bundle(self) -> Bundle:
        return self.labelled.bundle

    def with_bundle(self, bundle: Bundle) -> "Fit":
        return Fit(self.members, replace(self.labelled, bundle=bundle))


class Network:
    """`cameras` have no poses and no clock offsets. `wand` is about its middle, and along x if it is straight.

    With `stills`, the trails are of a wand that did not move while it was seen.
    """

    def __init__(self, cameras: Sequence[Camera], trails: Sequence[Trails], wand: Floats, stills: bool = False) -> None:
        self.cameras, self.trails, self.wand, self.stills = cameras, trails, wand, stills
        self.related = False  # whether any two cameras agreed on how the wand moved, whatever its shape
        self._t_s = self.instants(max(LEAST_PER_CAMERA, ROUGH_INSTANTS // len(cameras)), {})
        seen = np.array([~np.isnan(each.centres_at(self._t_s, 0.0)[:, 0]) for each in trails], float)
        self._shared = seen @ seen.T

    def instants(self, per_camera: int, offsets_s: dict[int, float]) -> Floats:
        """Rig times that cover each camera's image. They are times of frames, so synchronised views are exact."""
        times = [
            each.spread_times(camera, per_camera) + offsets_s.get(index, 0.0)
            for index, (camera, each) in enumerate(zip(self.cameras, self.trails, strict=True))
        ]
        return self._distinct(times)

    def other_instants(self, per_camera: int, offsets_s: dict[int, float], used_s: Floats) -> Floats:
        """Rig times spread over the take. They avoid `used_s`, for each camera that has frames to spare."""
        times = []
        for index, offset_s in offsets_s.items():
            trails = self.trails[index]
            t_s = trails.t_s[trails.whole] + offset_s
            before, after = (np.searchsorted(used_s, t_s + side * trails.period_s / 2) for side in (-1, 1))
            t_s = t_s[before == after] if np.sum(before == after) >= per_camera else t_s
            times.append(t_s[:: max(1, len(t_s) // per_camera)])
        return self._distinct(times)

    def pairs(self) -> list[tuple[int, int]]:
        """Those that might start the network, best first."""
        seeing = [index for index, each in enumerate(self.trails) if each.whole.sum() >= LEAST_SHARED]
        return sorted(combinations(seeing, 2), key=lambda pair: -self._shared[pair])[:PAIRS_TRIED]

    def start(self) -> Fit | None:
        """Searches until a pair fits well, or fits just as another attempt did."""
        best, least, related = None, WORST_START, 0
        for pair in self.pairs():
            for fit in self._starts(list(pair)):
                errors_px, camera = fit.bundle.errors_px(), fit.bundle.cameras[0]
                used = len(errors_px) / fit.labelled.offered.sum()
                badness = float(np.median(errors_px)) / used**2 / max(camera.width, camera.height)
                if badness < GOOD_START or (best and abs(badness / least - 1) < 0.05):
                    return fit
                if badness < least:
                    best, least = fit, badness
            if (related := related + self.related) == RELATED_PAIRS_TRIED:
                break
        return best

    def grown(self, fit: Fit) -> Fit | None:
        """With the cameras that see most of what is known so far. None if no more can join."""
        waiting = [index for index in range(len(self.cameras)) if index not in fit.members]
        shared = {index: self._shared[index, fit.members].max() for index in waiting}
        joined: dict[int, Camera] = {}
        for index in sorted(waiting, key=lambda index: -shared[index]):
            if joined and shared[index] < LATER_ROUND * shared[next(iter(joined))]:
                break
            if camera := self._resected(fit, index) or self._bridged(fit, index):
                joined[index] = camera
        if not joined:
            return None
        return self.fit([*fit.members, *joined], [*fit.bundle.cameras, *joined.values()], fit.bundle.markers, self._t_s)

    def label(self, members: list[int], cameras: Sequence[Camera], markers: Floats, t_s: Floats) -> Fit:
        return Fit(members, Views(cameras, [self.trails[index] for index in members], t_s).label(markers))

    def fit(self, members: list[int], cameras: Sequence[Camera], markers: Floats, t_s: Floats) -> Fit | None:
        """Labels and adjusts twice, as a better calibration labels more."""
        for _ in range(2):
            fit = self.label(members, cameras, markers, t_s)
            if len(fit.labelled.t_s) < LEAST_SHARED:
                return None
            fit = self.adjusted(fit, self.free(members), tolerance=0.01)
            cameras, markers = fit.bundle.cameras, fit.bundle.markers
        return fit

    def adjusted(self, fit: Fit, free: Bools, tolerance: float = 1e-3) -> Fit:
        return fit.with_bundle(Problem(fit.bundle, free, self.wand).solve(fit.bundle, 30, tolerance))

    def free(self, members: list[int]) -> Bools:
        return free_terms(len(members), self._new_lenses(members), [index != members[0] for index in members])

    def _distinct(self, times: list[Floats]) -> Floats:
        """In order, and at most one to a frame period, so that no blob counts twice."""
        t_s, period_s = np.concatenate(times), min(each.period_s for each in self.trails)
        return np.asarray(t_s[np.unique(np.floor(t_s / period_s + 0.4), return_index=True)[1]])

    def _new_lenses(self, members: list[int]) -> list[bool]:
        return [self.cameras[index].lens is None for index in members]

    def _starts(self, pair: list[int]) -> Iterator[Fit]:
        trails = [self.trails[index] for index in pair]
        for offset_s in offset_guesses(*trails):
            t_s = trails[0].t_s[trails[0].whole]
            t_s = t_s[~np.isnan(trails[1].centres_at(t_s, offset_s)[:, 0])]
            t_s = t_s[:: 1 + len(t_s) // ROUGH_INSTANTS]
            for guess in lens_guesses(self.cameras[pair[0]], replace(self.cameras[pair[1]], time_offset_s=offset_s)):
                if not (cameras := relate(guess, trails, t_s, self._new_lenses(pair))):
                    continue
                self.related = True
                points = Views(cameras, trails, t_s).points()
                if len(points) < LEAST_SHARED:
                    continue
                scale = radius(self.wand) / np.median(radius(points))
                cameras = [moved(camera, np.eye(3), np.zeros(3), float(scale)) for camera in cameras]
                if fit := self.fit(pair, cameras, self.wand, t_s):
                    yield fit

    def _resected(self, fit: Fit, index: int) -> Camera | None:
        """The quick way, for a camera whose clock is about right and which sees where the wand is already known."""
        middles, new_lens = fit.bundle.points.mean(axis=1), self.cameras[index].lens is None
        least_shared = LATER_ROUND * self._shared[index, fit.members].max()
        for (guess,) in lens_guesses(self.cameras[index]):
            bundle = resect(guess, self.trails[index], fit.labelled.t_s, middles, new_lens)
            if not bundle or len(bundle.positions) < least_shared:
                continue
            if disagreement(bundle) < AGREEMENT and abs(bundle.cameras[0].time_offset_s) < LARGEST_NUDGE_S:
                return bundle.cameras[0]
        return None

    def _bridged(self, fit: Fit, index: int) -> Camera | None:
        """Calibrates a camera as a pair with one member. The wand gives the pair its scale, so a chain will do."""
        for place in np.argsort(-self._shared[index, fit.members], kind="stable")[:PARTNERS_TRIED]:
            member, trails = fit.bundle.cameras[place], [self.trails[fit.members[place]], self.trails[index]]
            blank = replace(member, R=None, t=None, time_offset_s=0.0)
            if pair := Network([blank, self.cameras[index]], trails, self.wand).start():
                twin, camera = pair.bundle.cameras
                assert member.R is not None and twin.R is not None
                R = member.R.T @ twin.R
                camera = moved(camera, R, member.centre - R @ twin.centre)
                return replace(camera, time_offset_s=camera.time_offset_s + member.time_offset_s)
        return None
