"""Which terms the keyframes show to be wrong. All the others stay exactly as the last full calibration has them."""

from collections.abc import Iterator

import numpy as np

from glowtrack.geometry.arrays import Bools, Floats, Ints
from glowtrack.tracking.recalibration.terms import FOCAL, LENS_SHAPE, LINE_TIME, OFFSET, POSE, SHIFT, TERMS, TURN
from glowtrack_native.calibration.posterior import Posterior

# How far a calibration may have drifted, in the order of the terms.
DRIFT = np.array([*[np.radians(0.1)] * 3, *[0.002] * 3, 0.01, 1e-5, 0.0015, 2, 2, 0.005, 0.005])
MOVED_RAD = 0.1
BODY_SCALE = 0.02
CLEAR = 4.0  # nats
HINT = 2.5  # standard deviations
LEAST_OFFSET_S = 1e-4  # cameras that share a trigger are best left in step


def set_priors(sigmas: Floats, moved_m: Floats) -> None:
    """Fills in the standard deviations of every camera's terms, and then of the bodies' scales."""
    sigmas[TERMS * len(moved_m) :] = BODY_SCALE
    own = sigmas[: TERMS * len(moved_m)].reshape(-1, TERMS)
    own[:] = DRIFT
    for index in moved_m.nonzero()[0]:
        own[index, TURN], own[index, SHIFT] = MOVED_RAD, moved_m[index]


def indices(cameras: int) -> Ints:
    return np.arange(cameras * TERMS, dtype=np.int64).reshape(cameras, TERMS)


def stands_out(information: Floats, gradient: Floats, posterior: Posterior, index: Ints) -> bool:
    """A quick look at each camera and each body by itself, which spares an exact rig the whole solution."""
    sigmas = posterior.prior_sigmas
    blocks = information[index[:, :, None], index[:, None]] + np.eye(TERMS) * sigmas[index][:, None] ** -2
    gains = (gradient[index] * np.linalg.solve(blocks, gradient[index][..., None])[..., 0]).sum(axis=1)
    scales = gradient[index.size :] ** 2 / (information.diagonal()[index.size :] + BODY_SCALE**-2)
    return not (gains.mean() < 0.7 * TERMS and gains.max() < 1.5 * TERMS and scales.max() < 2 * CLEAR)


def weigh_priors(information: Floats, gradient: Floats, sigmas: Floats) -> tuple[Floats, Floats, Floats]:
    """The log evidence, mean and covariance, for stacks of normal equations that hold at their priors' centres."""
    scales = sigmas[..., None] * sigmas[..., None, :]
    normal = information * scales + np.eye(sigmas.shape[-1])
    covariances = np.linalg.inv(normal) * scales
    means = (covariances @ gradient[..., None])[..., 0]
    return ((means * gradient).sum(axis=-1) - np.linalg.slogdet(normal)[1]) / 2, means, covariances


def screen(information: Floats, gradient: Floats, trial: Floats, used: Floats, index: Ints, free: Bools) -> None:
    """Fixes the rare terms that the cameras, each by itself, give no hint of. A solution costs their count cubed."""
    blocks = information[index[:, :, None], index[:, None]]
    at_base = gradient[index] + (blocks @ trial[..., None])[..., 0]
    if free[:, LENS_SHAPE].any() and not used[:, LENS_SHAPE].any():
        sigmas = np.array([DRIFT * free] * 2)
        sigmas[1, :, LENS_SHAPE] = 0
        with_lenses, without = weigh_priors(blocks, at_base, sigmas)[0].sum(axis=1)
        free[:, LENS_SHAPE] &= with_lenses > without
    for term in (LINE_TIME, OFFSET):  # the one hides the other
        _, means, covariances = weigh_priors(blocks, at_base, DRIFT * free)
        free[:, term] &= (used[:, term] != 0) | (means[:, term] ** 2 > HINT**2 * covariances[:, term, term])


def select_for_solving(posterior: Posterior, index: Ints, solving: Bools, surely_moved: Bools) -> Iterator[None]:
    """Between a camera's pose and its clock."""
    yield from _hold_unproven_offsets(posterior, index[solving, OFFSET])
    for terms in index[solving & ~surely_moved, POSE]:
        yield from _hold_unproven(posterior, terms)


def select_for_refining(
    posterior: Posterior, index: Ints, line_times_s: Floats, seen: Bools, moved: Bools
) -> Iterator[None]:
    """Drops one kind of term after another, the rarest first, unless the keyframes prove it.

    Until the bodies have changed course a late clock looks like a turned camera, and is the likelier.
    Rig time is held by the median clock, and the world by the cameras that have not moved.
    """
    lines, offsets = index[:, LINE_TIME], index[seen, OFFSET]
    yield from _hold_unproven(posterior, index[:, LENS_SHAPE].ravel())
    yield from _hold_unproven(posterior, lines)
    if posterior.free[lines].any():
        wrong = (posterior.evidence_each(lines) < 0) | (line_times_s + posterior.mean[lines] < 0)
        yield from posterior.hold(lines[wrong])
    if len(offsets) and posterior.free[offsets].all():  # of two, the earlier stamps: no camera stamps too early
        yield from posterior.hold(offsets[np.argsort(posterior.mean[offsets], kind="stable")[[len(offsets) // 2]]])
    yield from _hold_unproven(posterior, index[:, FOCAL])
    steady = index[~moved, POSE]
    yield from _hold_unproven(posterior, steady.ravel())
    if len(steady) > 2 and posterior.free[steady].all():
        worst = np.argmax(((posterior.mean[steady] / DRIFT[POSE]) ** 2).sum(axis=1))
        yield from _hold_unproven(posterior, np.delete(steady, worst, axis=0).ravel())
    yield from _hold_unproven_offsets(posterior, index[:, OFFSET])


def select_scales(posterior: Posterior, scales: Ints) -> Iterator[None]:
    """Two cameras hardly show their own scale, so the bodies give it, unless one proves to be of another size."""
    yield from posterior.hold(scales[posterior.evidence_each(scales) < CLEAR])


def _hold_unproven(posterior: Posterior, terms: Ints) -> Iterator[None]:
    if (yield from posterior.evidence(terms)) < CLEAR:
        yield from posterior.hold(terms)


def _hold_unproven_offsets(posterior: Posterior, terms: Ints) -> Iterator[None]:
    unproven = (posterior.evidence_each(terms) < CLEAR) | (np.abs(posterior.mean[terms]) < LEAST_OFFSET_S)
    yield from posterior.hold(terms[unproven])
