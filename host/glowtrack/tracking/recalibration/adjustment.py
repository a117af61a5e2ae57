"""The bundle adjustment that goes on: a base calibration, the terms in use, and the terms on trial.

Each sweep over the keyframes ends in one Gauss-Newton step of the trial. New keyframes score both before they are kept.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from glowtrack.geometry.arrays import Bools, Floats
from glowtrack.geometry.rotations import rotvec_from_matrix, skew
from glowtrack.rig.model import Camera, Rig
from glowtrack.tracking.recalibration import selection
from glowtrack.tracking.recalibration.posterior import Posterior
from glowtrack.tracking.recalibration.terms import OFFSET, POSE, SHIFT, TERMS, TURN, changed, chosen
from glowtrack.tracking.recalibration.uncertainty import Uncertainty
from glowtrack.tracking.results import POSE_ROW
from glowtrack_native.calibration.keyframes import Keyframes
from glowtrack_native.calibration.lookout import Lookout
from glowtrack_native.geometry.cameras import CameraSet

KEYFRAMES, KEYFRAMES_PER_CAMERA = 600, 25
REPEATS = 2.0  # variances count this much more, since the errors of neighbouring frames are alike
START_SIGMA_PX, LOST_SIGMA_PX, LEAST_SIGMA_PX = 0.3, 2.0, 0.02
LOG_RAYLEIGH = np.log(2) - np.euler_gamma  # the mean log squared length of a 2D standard normal error
LONGEST_OFFSET_S = 0.1
PROMISING = 0.1  # of a variance, for each sighting
STALE, KNOWN_SIGHTINGS = 1.25, 400  # times the least scatter that a camera has shown in so many
MATURE = 60  # keyframes from which a term in use stays free; with fewer, a late clock may pass for a shift
DRAWS = 24


class Adjustment:
    """`used` and `trial` are terms (cameras, TERMS) from `base`. `moved_m` is how far a camera may be from it, or 0."""

    def __init__(self, rig: Rig) -> None:
        count, bodies = len(rig.cameras), len(rig.bodies)
        self.base, self._base = list(rig.cameras), CameraSet(rig.cameras)
        self.used, self.trial = np.zeros((count, TERMS)), np.zeros((count, TERMS))
        self.moved_m = np.zeros(count)
        self.accused = np.zeros(count, bool)  # of two cameras, the other, while it is unknown which has moved
        self.sigmas_px = np.full(count, START_SIGMA_PX)
        self._misfit, self._mature = 0.0, False
        self._least_px = np.full(count, np.inf)
        self.scores = np.zeros((count, 3))
        self.centre_sigmas_m = np.full(count, np.inf)
        self.worthwhile = False  # the trial differs from what is used by more than its own uncertainty
        self.promising = False  # and it would fit far better
        self._scales, self._proven_scales = np.zeros(bodies), np.zeros(bodies)
        size = count * TERMS + bodies
        self._information, self._gradient, self._scatter = np.zeros((size, size)), np.zeros(size), np.zeros((count, 3))
        self._normals = np.random.default_rng(0).normal(0, DRAWS**-0.5, (DRAWS, count * TERMS))
        self._errors, self._floating = np.zeros((0, count, TERMS)), False

        centres = np.array([body.markers.mean(axis=0) for body in rig.bodies])
        counts = np.array([len(body.markers) for body in rig.bodies], np.intc)
        markers = np.zeros((bodies, counts.max(), 3))
        for own, body, centre in zip(markers, rig.bodies, centres, strict=True):
            own[: len(body.markers)] = body.markers - centre
        capacity = max(KEYFRAMES, KEYFRAMES_PER_CAMERA * count)
        sums = self._information, self._gradient, self._scatter, self.scores
        self.keyframes = Keyframes(self._base, markers, capacity, self._scales, self.sigmas_px, sums)
        self.lookout = Lookout(self.keyframes, counts, centres, POSE_ROW)
        self.lookout.noise_px = START_SIGMA_PX
        self.uncertainty = Uncertainty(self.lookout, self.keyframes)
        self.begin_sweep()

    @property
    def moved(self) -> Bools:
        return self.moved_m > 0

    def camera(self, index: int) -> Camera:
        return changed(self.base[index], self.used[index])

    def begin_sweep(self) -> None:
        self.keyframes.begin(self.used, self.trial)

    def rebase(self, index: int, posed: Camera, moved_m: float) -> None:
        """Ties a camera's pose to this one from now on."""
        if posed is not self.base[index]:
            self.base[index] = replace(self.base[index], R=posed.R, t=posed.t)
            self._base.replace(index, self.base[index])
        self.used[index, POSE], self.moved_m[index] = 0, moved_m
        self.trial[index] = self.used[index]

    def turn(self, index: int, turned: Camera, moved_m: float) -> None:
        """Uses this rotation, but keeps the base, to which the camera returns if it proves not to have moved."""
        base = self.base[index]
        assert turned.R is not None and base.R is not None
        self.used[index, TURN], self.moved_m[index] = rotvec_from_matrix(turned.R @ base.R.T), moved_m
        self.trial[index] = self.used[index]

    def forget(self, index: int) -> None:
        """What a camera saw before it moved."""
        self.keyframes.forget(index)
        self.sigmas_px[index], self.centre_sigmas_m[index], self.scores[:] = LOST_SIGMA_PX, np.inf, 0

    def fresh_sigmas_px(self) -> Floats:
        """Each camera's scatter under the trial, in keyframes that it was not fitted to."""
        return _sigmas_px(self.scores[:, 2], np.maximum(self.scores[:, 0], 1), 0.75)

    def step(self, in_use: Bools, solving: Bools, surely_moved: Bools, cautious: bool) -> Iterator[None]:
        """Ends a sweep with a new trial. With cameras that are `solving`, only those change.

        A `cautious` step changes only the terms that have been changed before.
        """
        seen, count = self._scatter[:, 0] > 0, self.used.size
        if not seen.any():
            return
        self._learn_noise(seen, in_use)
        upper = np.triu(self._information)
        information, gradient = (upper + np.triu(upper, 1).T) / REPEATS, self._gradient / REPEATS
        sigmas = selection.prior_sigmas(self.moved_m, len(self._scales))
        untouched = not (self.used.any() or self.trial.any() or solving.any())
        if untouched and selection.nothing_stands_out(information, gradient, sigmas, len(self.used)):
            return
        scale_shows = (in_use & ~self.moved).sum() >= 2  # or else the bodies give the rig its scale
        free = np.r_[self._free_terms(in_use, solving, cautious).ravel(), np.full(len(self._scales), scale_shows)]
        posterior = Posterior(sigmas, free, np.r_[self.used.ravel(), self._proven_scales])
        try:
            yield from posterior.solve(information, information @ np.r_[self.trial.ravel(), self._scales] + gradient)
            if solving.any():
                maybe_unmoved = np.r_[np.flatnonzero(self.accused), np.flatnonzero(solving & ~surely_moved)]
                yield from selection.select_for_solving(posterior, solving, maybe_unmoved)
            else:
                self._mature |= self.keyframes.count >= MATURE
                posterior.proven[:count] = (self.used.ravel() != 0) & self._mature
                line_times_s = np.array([camera.line_time_s for camera in self.base])
                yield from selection.select_for_refining(posterior, line_times_s, seen & in_use, self.moved)
            errors = posterior.draws(self._normals)
        except np.linalg.LinAlgError:
            posterior.mean[:] = np.nan
        trial = posterior.mean[:count].reshape(-1, TERMS)
        if not np.isfinite(posterior.mean).all() or np.abs(trial[:, OFFSET]).max() > LONGEST_OFFSET_S:
            self.trial[:], self._scales[:] = self.used, self._proven_scales
            self.worthwhile = self.promising = False
            return
        self.trial[:], self._scales[:] = trial, posterior.mean[count:]
        if scale_shows and not solving.any():
            self._proven_scales = self._scales * (posterior.evidence_each(np.arange(count, len(free))) > 0)
        difference = (trial - self.used).ravel()
        gain = difference @ information[:count, :count] @ difference
        self.worthwhile = gain > posterior.free[:count].sum() / 4
        self._misfit = float(REPEATS * gain / self._scatter[:, 0].sum()) * bool(in_use[solving].all())
        self.promising = self.worthwhile and gain > PROMISING * self._scatter[:, 0].sum()
        self.centre_sigmas_m = np.sqrt(posterior.variances()[:count].reshape(-1, TERMS)[:, SHIFT].sum(axis=1))
        floating = bool(posterior.free[:count:TERMS][in_use].all())
        if floating and self._mature and self.used[in_use, TURN].all():  # until then, the cameras' mean holds it
            self._hold_world(in_use)
        if not cautious and in_use[solving].all():
            self._errors, self._floating = errors.reshape(DRAWS, -1, TERMS), floating
        if not solving.any():
            self._forget_stale(seen)

    def assume_error(self, index: int, turn_rad: float, shift_m: float) -> None:
        """Until the next step, this camera's pose is all that is uncertain."""
        self._errors, self._floating = np.zeros((6, *self.used.shape)), False
        self._errors[:3, index, TURN], self._errors[3:, index, SHIFT] = turn_rad * np.eye(3), shift_m * np.eye(3)
        self.publish_uncertainty()

    def publish_uncertainty(self) -> None:
        """What is still unknown, and what is known but not yet in use."""
        errors = np.concatenate([self._errors, [self.trial - self.used]])
        self.uncertainty.use(errors, self._floating, self._misfit * self.promising)

    def _free_terms(self, in_use: Bools, solving: Bools, cautious: bool) -> Bools:
        free = np.zeros(self.used.shape, bool)
        if solving.any():
            free[solving, : OFFSET + 1], free[self.accused, POSE] = True, True
        else:
            free[in_use] = (self.used[in_use] != 0) | (not cautious)
            if in_use.sum() == 2:  # their turns alone can make the rays meet, and shifts would only fit a body's flaws
                free[~self.moved, SHIFT] = False
        return free

    def _hold_world(self, in_use: Bools) -> None:
        """With every camera free, moves the trial as a whole so that the bodies stay where they are."""
        ((shift, turn),) = self.uncertainty.world_motions((self.trial - self.used)[None]).reshape(1, 2, 3)
        for index in chosen(in_use):
            camera = self.base[index]
            assert camera.R is not None
            self.trial[index, SHIFT] += shift + skew(turn) @ camera.centre
            self.trial[index, TURN] -= camera.R @ turn

    def _forget_stale(self, seen: Bools) -> None:
        """A camera that drifts fits its own past less and less well, and so keeps less of it."""
        known = seen & (self._scatter[:, 0] >= KNOWN_SIGHTINGS)
        self._least_px[known] = np.minimum(self._least_px, self.sigmas_px)[known]
        for index in chosen(known & (self.sigmas_px > STALE * self._least_px)):
            self.keyframes.forget(index, 0.5)
            self._least_px[index] *= 1.05  # it may only have become noisier

    def _learn_noise(self, seen: Bools, in_use: Bools) -> None:
        """A camera is never taken for much better than the others, or the bodies would be fitted to it alone."""
        counts, logs, freedoms = self._scatter[seen].T
        self.sigmas_px[seen] = _sigmas_px(logs, counts, freedoms / counts)
        ordered = np.sort(self.sigmas_px[seen & in_use] if (seen & in_use).any() else self.sigmas_px[seen])
        usual_px = float(ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]) / 2
        np.maximum(self.sigmas_px, max(usual_px / 2, LEAST_SIGMA_PX), out=self.sigmas_px)
        self.lookout.noise_px = min(usual_px, 1.5)


def _sigmas_px(log_squares: Floats, counts: Floats, freedom: Floats | float) -> Floats:
    """From the geometric mean of the misses, which a few wrong labels hardly move."""
    return np.asarray(np.sqrt(np.exp(log_squares / counts - LOG_RAYLEIGH) / freedom))
