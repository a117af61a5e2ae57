"""The bundle adjustment that goes on: a base calibration, the terms in use, and the terms on trial.

Each solution is one Gauss-Newton step of the trial. New keyframes score both before they are kept.
"""

from collections.abc import Generator
from dataclasses import replace

import numpy as np

from glowtrack.geometry.arrays import Bools, Floats, Ints
from glowtrack.rig.model import Camera, Rig
from glowtrack.tracking.recalibration import selection
from glowtrack.tracking.recalibration.noise import LOST_SIGMA_PX, START_SIGMA_PX, Noise, scatter_px
from glowtrack.tracking.recalibration.terms import (
    LENS_SHAPE,
    OFFSET,
    POSE,
    SHIFT,
    TERMS,
    TURN,
    changed,
    chosen,
    turn_between,
)
from glowtrack.tracking.results import POSE_ROW
from glowtrack_native.calibration.keyframes import Keyframes
from glowtrack_native.calibration.pose_uncertainty import PoseUncertainty
from glowtrack_native.calibration.posterior import Posterior, quadratic_form
from glowtrack_native.calibration.recent import Recent
from glowtrack_native.geometry.cameras import CameraSet

KEYFRAMES, KEYFRAMES_PER_CAMERA = 600, 25
REPEATS = 2.0  # variances count this much more, since the errors of neighbouring frames are alike
LONGEST_OFFSET_S = 0.1
UNCHECKED_S, CHECKED_S = 0.006, 0.001  # how late a camera may be until moving bodies have shown it
PROMISING, LEAP = 0.1, 0.5  # of a variance, for each sighting
RENEW = 1.5  # the sums are made afresh once they outnumber the set by so much
FEW_SIGHTINGS = 100
MATURE = 60  # keyframes, of up to 8 cameras, from which a term stays free; sooner, a late clock may pass for a shift
MANY_CAMERAS = 16  # each of which is then nearly independent of any other
DRAWS = 24
PLACED_M = 0.001  # the uncertainty of a moved camera's centre that is good enough


class Adjustment:
    """`used` and `trial` are terms (cameras, TERMS) from `base`. `moved_m` is how far a camera may be from it, or 0."""

    def __init__(self, rig: Rig) -> None:
        count, bodies = len(rig.cameras), len(rig.bodies)
        self.base, self._base = list(rig.cameras), CameraSet(rig.cameras)
        size = count * TERMS + bodies
        self._values = np.zeros(size)  # the trial, and then each body's scale
        self.used, self.trial = np.zeros((count, TERMS)), self._values[:-bodies].reshape(count, TERMS)
        self._scales, self.proven_scales = self._values[-bodies:], np.zeros(bodies)
        self.moved_m = np.zeros(count)
        self._noise = Noise(count)
        self.sigmas_px = self._noise.sigmas_px
        self._misfit, self._mature = 0.0, False
        self.scores = np.zeros((count, 3))
        self.centre_sigmas_m = np.full(count, np.inf)
        self.worthwhile = False  # the trial differs from what is used by more than its own uncertainty
        self.promising = False  # and it would fit far better
        self.rough = False  # it turns every camera that has seen a body
        self.borne_out = False  # at some time, no trial would have fitted far better
        self.astray = False  # it is still unsure where a moved camera stands
        self.focused = False  # the sums are only of cameras that are being solved
        self._focus = [0]
        self._aside_px = self.sigmas_px.copy(), START_SIGMA_PX  # the noise of the keyframes that are set aside
        self._posterior, self._index = Posterior(size), selection.indices(count)
        self._scale_index = np.arange(count * TERMS, size, dtype=np.int64)
        self._line_times_s = np.array([camera.line_time_s for camera in rig.cameras])
        self._information, self._gradient = np.zeros((size, size)), np.zeros(size)
        self._normals = np.random.default_rng(0).normal(0, DRAWS**-0.5, (DRAWS, count * TERMS))
        self._errors, self._floating = np.zeros((0, count, TERMS)), False

        centres = np.array([body.markers.mean(axis=0) for body in rig.bodies])
        counts = np.array([len(body.markers) for body in rig.bodies], np.intc)
        markers = np.zeros((bodies, counts.max(), 3))
        for own, body, centre in zip(markers, rig.bodies, centres, strict=True):
            own[: len(body.markers)] = body.markers - centre
        capacity = max(KEYFRAMES, KEYFRAMES_PER_CAMERA * count)
        sums = self._information, self._gradient, self._noise.sums, self.scores
        self.keyframes = Keyframes(self._base, markers, capacity, 1 / REPEATS, self.sigmas_px, sums)
        self.recent = Recent(self.keyframes, counts, centres, POSE_ROW)
        self.recent.noise_px = START_SIGMA_PX
        self.uncertainty = PoseUncertainty(self.recent, POSE_ROW, rig.settings.tracked_limit_m)
        measured = any(camera.time_offset_s for camera in rig.cameras)
        self.uncertainty.offset_s2 = 0 if measured else UNCHECKED_S**2
        self.begin_sweep()

    @property
    def moved(self) -> Bools:
        return self.moved_m > 0

    @property
    def retimes(self) -> bool:
        """Whether the trial would fit far better, and differs in nothing but clocks."""
        return self.promising and not np.delete(self.trial != self.used, OFFSET, axis=1).any()

    @property
    def haste(self) -> int:
        """How many times as often keyframes are worth taking. Only many show where a moved camera stands."""
        return 4 if self.astray else 2 if self.rough else 1

    @property
    def settled(self) -> bool:
        """Whether many keyframes bear out the calibration in use. One that was fitted to them needs more."""
        return self.keyframes.count >= MATURE * (2 if self.used.any() else 0.5) and not self.promising

    def camera(self, index: int) -> Camera:
        return changed(self.base[index], self.used[index])

    def unrefined(self, index: int) -> bool:
        """Whether the others have proved to be out, and this camera has yet to show how far it is."""
        return self.rough and not self.moved_m[index] and self._noise.sightings[index] < FEW_SIGHTINGS

    def begin_sweep(self, solving: Bools | None = None) -> None:
        """Sums the keyframes afresh: those of the cameras that are `solving`, or else all."""
        self._focus = [] if solving is None else chosen(solving)
        self.focused, self._noise.weighed_px[:] = bool(self._focus), self.sigmas_px
        self.keyframes.begin_sweep(self._focus or range(len(self.base)))
        self.keyframes.calibrate(self.used, self._values)
        self.keyframes.comparing = self.focused or self.worthwhile

    def rebase(self, index: int, posed: Camera, moved_m: float) -> None:
        """Ties a camera's pose to this one from now on."""
        if posed is not self.base[index]:
            self.base[index] = replace(self.base[index], R=posed.R, t=posed.t)
            self._base.replace(index, self.base[index])
        self.used[index, POSE], self.moved_m[index] = 0, moved_m
        self.trial[index] = self.used[index]

    def turn(self, index: int, turned: Camera, moved_m: float) -> None:
        """Uses this rotation, but keeps the base, to which the camera returns if it proves not to have moved."""
        self.used[index, TURN], self.moved_m[index] = turn_between(self.base[index], turned), moved_m
        self.trial[index] = self.used[index]

    def forget(self, index: int) -> None:
        """What a camera saw before it moved."""
        self.keyframes.forget(index)
        self.sigmas_px[index], self.centre_sigmas_m[index], self.scores[:] = LOST_SIGMA_PX, np.inf, 0

    def fresh_sigmas_px(self) -> Floats:
        """Each camera's scatter under the trial, in keyframes that it was not fitted to."""
        return scatter_px(self.scores[:, 2], np.maximum(self.scores[:, 0], 1), 0.75)

    def step(self, in_use: Bools, solving: Bools, surely_moved: Bools, cautious: bool) -> Generator[None, None, bool]:
        """Makes a new trial, and returns whether it is far from the last. Of cameras that are `solving`, only.

        A `cautious` step changes only the terms that have been changed before.
        """
        seen, focus, leapt = self._noise.sightings > 0, chosen(solving), False
        stale = focus != self._focus
        if not stale and seen.any():
            self.recent.noise_px = self._noise.learn(in_use)
            selection.set_priors(self._posterior.prior_sigmas, self.moved_m)
            touched = focus or self.used.any() or self.trial.any()
            if touched or selection.stands_out(self._information, self._gradient, self._posterior, self._index):
                leapt = yield from self._solve(in_use, solving, surely_moved, cautious)
            else:
                self.worthwhile = self.promising = self.rough = False
                self._errors = self._errors[:0]
            self.borne_out |= not self.promising
            if leapt and not focus:  # the misses were not noise
                np.minimum(self.sigmas_px, START_SIGMA_PX, out=self.sigmas_px)
            if self.uncertainty.offset_s2 and not (self.promising or focus):
                self._check_clocks(seen)
            stale = (not focus and self._forget_stale()) or leapt or self._noise.misweighed()
        self.keyframes.calm()
        if stale or self.keyframes.summed > RENEW * self.keyframes.count:
            self.begin_sweep(solving)
        self.publish()
        return leapt

    def _solve(self, in_use: Bools, solving: Bools, surely_moved: Bools, cautious: bool) -> Generator[None, None, bool]:
        posterior, count, moved = self._posterior, self.used.size, self.moved
        seen, sightings = (self._noise.sightings > 0) & in_use, float(self._noise.sightings.sum())
        self._mature |= self.keyframes.count >= MATURE * max(len(self.base) / 8, 1) and not self.focused
        scale_shows = np.count_nonzero(in_use & ~moved) >= 2  # or else the bodies give the rig its scale
        free = posterior.free[:count].reshape(-1, TERMS)
        free[:], posterior.free[count:] = self._free_terms(in_use, solving, cautious), scale_shows
        if not self.focused and np.count_nonzero(in_use) >= MANY_CAMERAS:
            selection.screen(self._information, self._gradient, self.trial, self.used, self._index, free)
        posterior.mean[:count], posterior.mean[count:] = self.used.ravel(), self.proven_scales
        posterior.proven[:count] = self.used.ravel() != 0 if self._mature and not self.focused else False
        trial = posterior.mean[:count].reshape(-1, TERMS)
        try:
            yield from posterior.solve(self._information, self._gradient, self._values)
            if self.focused:
                yield from selection.select_for_solving(posterior, self._index, solving, surely_moved)
            else:
                yield from selection.select_for_refining(posterior, self._index, self._line_times_s, seen, moved)
            errors = yield from posterior.draws(self._normals)
            if np.count_nonzero(in_use) == 2 and scale_shows and free[:, TURN].any():  # the errors still allow for them
                yield from selection.select_scales(posterior, self._scale_index)
        except FloatingPointError:
            posterior.mean[:] = np.nan
        if not np.isfinite(posterior.mean.sum()) or np.abs(trial[:, OFFSET]).max() > LONGEST_OFFSET_S:
            self.trial[:], self._scales[:] = self.used, self.proven_scales
            self.worthwhile = self.promising = False
            return False
        leapt = quadratic_form(self._information, posterior.mean - self._values) > LEAP * sightings
        self._values[:] = posterior.mean
        if scale_shows and not self.focused:
            self.proven_scales = self._scales * (posterior.evidence_each(self._scale_index) > 0)
        gain = quadratic_form(self._information, (trial - self.used).ravel())
        if not self.keyframes.comparing or (leapt and not self.focused):
            self.scores[:] = 0
        self.worthwhile = gain > int(np.count_nonzero(free)) / (4 if self.focused else 8 if self.astray else 2)
        self.promising = self.worthwhile and gain > PROMISING * sightings
        all_used = not self.focused or bool(in_use[solving].all())
        self._misfit = REPEATS * gain / sightings * all_used
        self.centre_sigmas_m = np.sqrt(posterior.variances[:count].reshape(-1, TERMS)[:, SHIFT].sum(axis=1))
        self.astray = bool((self.centre_sigmas_m[moved] > PLACED_M).any())
        floating = bool(free[in_use, 0].all())
        if not self.focused:
            self.rough = floating and not moved[in_use].all()
        if floating and self._mature and self.used[in_use, TURN].all():  # until then, the cameras' mean holds it
            self.uncertainty.hold_world(self.used, self.trial)
        if all_used and not cautious:
            self._errors, self._floating = errors.reshape(DRAWS, -1, TERMS)[: DRAWS * free.any()], floating
        return leapt

    def set_aside(self, kept: int, scales: Floats) -> None:
        """Sums only the latest keyframes, and goes back to these scales of the bodies."""
        self.trial[:], self._scales[:], self.proven_scales[:] = self.used, scales, scales
        self._aside_px, self.worthwhile, self.promising = (self.sigmas_px.copy(), self.recent.noise_px), False, False
        self.keyframes.set_aside(kept)
        self.begin_sweep()

    def recall(self) -> None:
        self.sigmas_px[:], self.recent.noise_px = self._aside_px
        self.keyframes.recall()
        self.keyframes.calm()
        self.begin_sweep()
        self.publish()

    def normal_equations(self, cameras: list[int], at: Floats) -> tuple[Floats, Floats]:
        """Of these cameras' terms and the bodies' scales, `at` those values."""
        terms = self._terms_of(cameras)
        upper = np.triu(self._information[np.ix_(terms, terms)])
        information = upper + np.triu(upper, 1).T
        return information, self._gradient[terms] + information @ (self._values[terms] - at)

    def propose(self, cameras: list[int], values: Floats) -> bool:
        """Takes a solution of those equations. True if it is far from the trial.

        The trial moves only with a sweep: sums from two trials would seem to show how the whole world stands.
        """
        terms, change = self._terms_of(cameras), np.zeros_like(self._values)
        change[terms], sightings = values - self._values[terms], self._noise.sightings
        leapt = bool(quadratic_form(self._information, change) > LEAP * sightings.sum())
        if sightings.any():
            self.recent.noise_px = self._noise.learn(sightings > 0)
            if leapt or self._noise.misweighed():
                self._values += change
                self.begin_sweep()
        return leapt

    def assume_errors(self, cameras: list[int], draws: Floats) -> None:
        """Until the next step, these draws (n, cameras, TERMS) are all that is uncertain."""
        errors = np.zeros((len(draws), *self.used.shape))
        errors[:, cameras] = draws
        self.uncertainty.use(errors, False, 0)

    def assume_guess(self, index: int, turn_rad: float, shift_m: float) -> None:
        """Until the next step, this camera's pose is all that is uncertain."""
        self._errors, self._floating = np.zeros((6, *self.used.shape)), False
        self._errors[:3, index, TURN], self._errors[3:, index, SHIFT] = turn_rad * np.eye(3), shift_m * np.eye(3)
        self.publish()

    def publish(self) -> None:
        """Hands the kernels both calibrations. Poses allow for what is unknown, and for what is known but not used."""
        self.keyframes.calibrate(self.used, self._values)
        self.keyframes.comparing = self.focused or self.worthwhile
        waiting = self.trial - self.used
        errors = np.concatenate([self._errors, [waiting]]) if waiting.any() else self._errors
        self.uncertainty.use(errors, self._floating, self._misfit * self.promising)

    def _terms_of(self, cameras: list[int]) -> Ints:
        return np.concatenate([*self._index[cameras], self._scale_index])

    def _free_terms(self, in_use: Bools, solving: Bools, cautious: bool) -> Bools:
        free = np.zeros(self.used.shape, bool)
        if solving.any():
            free[solving, : OFFSET + 1] = True
        else:
            free[in_use] = (self.used[in_use] != 0) | (not cautious)
            if not self._mature:  # in a small part of the image, these would pass for a turn
                free[:, LENS_SHAPE] = False
            if in_use.sum() == 2:  # their turns alone can make the rays meet, and shifts would only fit a body's flaws
                free[~self.moved, SHIFT] = False
        return free

    def _check_clocks(self, seen: Bools) -> None:
        """The allowance for a late one falls as the sightings that show none add up."""
        if np.median(self._information.diagonal()[self._index[seen, OFFSET]]) > CHECKED_S**-2:
            unchecked = max(1 - np.median(self._noise.sightings[seen]) / FEW_SIGHTINGS, 0)
            self.uncertainty.offset_s2 = min(self.uncertainty.offset_s2, unchecked * UNCHECKED_S**2)

    def _forget_stale(self) -> bool:
        for index in (stale := self._noise.take_stale()):
            self.keyframes.forget(index, 0.5)
        return bool(stale)
