"""Judges the trial by the keyframes that came since it was made."""

import numpy as np

from glowtrack.geometry.arrays import Bools, Floats
from glowtrack.tracking.recalibration.adjustment import Adjustment
from glowtrack.tracking.recalibration.lineup import NUDGED_M, Lineup
from glowtrack.tracking.recalibration.terms import POSE, chosen

FEWEST_KEYFRAMES = 4
FRESH = 40  # sightings of a camera that a verdict takes
FIRST_GAIN = 0.2  # in the log squared miss of some camera, for a calibration to be touched at all
REFINING_CELLS, SOLVING_CELLS, HOPELESS_CELLS = 8, 4, 20
HOPELESS_NS, SETTLING_NS = 15_000_000_000, 60_000_000_000
SURE_M = 0.006  # of a camera's centre
FITS = 2.5  # times the usual scatter


def fitting(lineup: Lineup, sigmas_px: Floats, most_px: float) -> Bools:
    """Which cameras scatter no more than they did, or than the others do."""
    steady = sorted(sigmas_px[lineup.in_use & ~lineup.solving].tolist()) or [0.0]
    usual_px = np.maximum([move.usual_px for move in lineup.moves], max(steady[len(steady) // 2], 0.1))
    return np.asarray(sigmas_px <= np.minimum(FITS * usual_px, most_px))


def judge_solving(lineup: Lineup, t_ns: int, solving: Bools) -> None:
    adjustment = lineup.adjustment
    counts, as_used, on_trial = adjustment.scores.T
    if not (judged := chosen(solving & (counts >= FRESH))):
        return
    fits = fitting(lineup, np.where(counts > 0, adjustment.fresh_sigmas_px(), adjustment.sigmas_px), 3)
    for index in judged:
        move, cells = lineup.moves[index], adjustment.keyframes.cells(index)
        unmoved = not move.guessed and not adjustment.trial[index, POSE].any()
        solved = fits[index] and _sure(lineup, index, unmoved, cells)
        if solved or (lineup.in_use[index] and as_used.sum() > on_trial.sum()):
            lineup.use_trial(index)
        if solved:
            adjustment.moved_m[index] *= not unmoved
            lineup.set_state(index, True, False)
            lineup.reporter.solved(index, lineup.cameras)
        elif t_ns - move.since_ns > HOPELESS_NS and cells >= HOPELESS_CELLS and not fits[index]:
            adjustment.trial[index], move.hopeless_ns = adjustment.used[index], t_ns
            adjustment.forget(index)
            lineup.set_state(index, lineup.in_use[index], False)
            lineup.reporter.unexplained(t_ns, lineup.cameras[index])
    adjustment.scores[:] = 0


def rescue(lineup: Lineup) -> None:
    """A first guess that is in use and loses the bodies gives way to the trial, which no keyframe can come to judge."""
    adjustment = lineup.adjustment
    if guessing := chosen(lineup.solving & lineup.in_use):
        for index in guessing:
            lineup.use_trial(index)
        adjustment.worthwhile = adjustment.promising = False
        adjustment.publish()


def _sure(lineup: Lineup, index: int, unmoved: bool, cells: int) -> bool:
    """One of two cameras that has only turned need not wait for its centre, which a small wand hardly shows.

    It is in use anyway, and its centre goes on being refined, and counts in the poses' covariances.
    """
    in_use, sigma_m = lineup.in_use[index], lineup.adjustment.centre_sigmas_m[index]
    if in_use and not lineup.moves[index].guessed and cells >= REFINING_CELLS and np.isfinite(sigma_m):
        return True
    return bool(sigma_m < (NUDGED_M if in_use else SURE_M) and (unmoved or cells >= SOLVING_CELLS))


def can_judge(adjustment: Adjustment) -> bool:
    """A clock shows anywhere in the volume."""
    enough = bool(adjustment.scores[:, 0].max() >= FRESH)
    return enough and (adjustment.retimes or adjustment.keyframes.cells(-1) >= REFINING_CELLS)


def judge_refinement(lineup: Lineup, t_ns: int) -> bool:
    """Uses the trial if new keyframes fit it better. False if it has new terms that they do not bear out."""
    adjustment = lineup.adjustment
    counts, as_used, on_trial = adjustment.scores.T
    if not can_judge(adjustment):
        return True
    fresh_terms = (adjustment.trial != 0) & (adjustment.used == 0)
    fresh_terms[adjustment.moved, POSE] = False
    proven = bool(not fresh_terms.any() or adjustment.used[~adjustment.moved, POSE].any())
    gains = as_used - on_trial
    if not (gains.sum() > 0 and (proven or (gains / np.maximum(counts, FRESH)).max() > FIRST_GAIN)):
        return proven
    refine(lineup, t_ns)
    return True


def refine(lineup: Lineup, t_ns: int) -> None:
    adjustment = lineup.adjustment
    for index in chosen((adjustment.trial != adjustment.used).any(axis=1) & lineup.in_use):
        lineup.use_trial(index)
        settling = adjustment.moved_m[index] > 0 and t_ns - lineup.moves[index].since_ns < SETTLING_NS
        lineup.reporter.refined(index, lineup.cameras[index], settling)
    adjustment.worthwhile = adjustment.promising = False
