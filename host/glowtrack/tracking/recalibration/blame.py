"""Which of two cameras has moved, when no frame showed a jump.

Two cameras cannot outvote each other, and a refinement would share a knock out between them, and so shift the world.
The keyframes from before are set aside, and the new ones decide between four accounts. Meanwhile nothing is refined,
and the poses' covariances cover each account by its odds.
"""

import numpy as np

from glowtrack.geometry.arrays import Floats
from glowtrack.rig.model import Camera
from glowtrack.tracking.recalibration.lineup import NUDGED_M, Lineup
from glowtrack.tracking.recalibration.selection import BODY_SCALE, CLEAR, DRIFT, weigh_priors
from glowtrack.tracking.recalibration.terms import SHIFT, TERMS, TURN, changed, chosen
from glowtrack.tracking.recalibration.verdicts import HOPELESS_CELLS, REFINING_CELLS, SOLVING_CELLS

NOTHING, DRIFTED, KNOCKED = 0, 1, slice(2, 4)  # the accounts; the last two are of a knock to either camera
DRIFTS = np.array([0.1, 1, 0.5, 0.5])  # what each allows, as shares of the usual drift
KNOCK_RAD = 0.015  # about each axis
LEAST_KNOCK_DEG = 0.4  # the flaws of real lenses can pass for nearly as much
KNOWN_SCALE = 0.005  # of a body that the cameras have agreed on
TELL_NS, PATIENCE_NS = 1_000_000_000, 10_000_000_000
REST_NS, FORGIVEN_NS = 2_000_000_000, 60_000_000_000  # for each false alarm, and the half-life of their count


def _prior_sigmas(bodies: int, scale: float) -> Floats:
    """For each account, of both cameras' changes and then of the bodies' scales."""
    sigmas = DRIFTS[:, None, None] * [DRIFT, DRIFT]
    for camera, own in enumerate(sigmas[KNOCKED]):
        own[camera, TURN], own[camera, SHIFT] = KNOCK_RAD, NUDGED_M / 2
    return np.hstack([sigmas.reshape(4, -1), np.full((4, bodies), scale)])


class Blame:
    """`pair` is the two cameras while the question is open, and otherwise empty."""

    def __init__(self, lineup: Lineup) -> None:
        self._lineup, self._adjustment = lineup, lineup.adjustment
        self.pair: list[int] = []
        self._before = self._sigmas = np.zeros(0)  # their terms and the bodies' scales, and the accounts' priors
        self._odds = 0.0  # the log odds of a knock, before any keyframe
        self._since_ns = 0
        self._false_alarms, self._dismissed_ns = 0.0, -np.inf

    @property
    def applies(self) -> bool:
        lineup = self._lineup
        return np.count_nonzero(lineup.in_use) == 2 and not (lineup.in_use & lineup.solving).any()

    @property
    def guessing(self) -> bool:
        """Whether a guess is in use."""
        return bool(self.pair) and bool((self._adjustment.used[self.pair] != _terms(self._before)).any())

    def inherit(self, t_ns: int, previous: "Blame") -> None:
        """Takes up an open question, from the poses that the cameras had before it, unless they have new ones."""
        lineup, pair = self._lineup, chosen(self._lineup.in_use)
        now, then = [lineup.cameras[each] for each in pair], [previous._lineup.cameras[each] for each in previous.pair]
        same = bool(then) and self.applies and all(map(Camera.same_place_as, now, then))
        lineup.reporter.inherit(previous._lineup.reporter, same)
        if not same:
            return
        self._begin(t_ns, 0)
        for index, old, terms in zip(pair, previous.pair, _terms(previous._before), strict=True):
            if previous.guessing:
                self._adjustment.rebase(index, changed(previous._adjustment.base[old], terms), 0)
                self.guess(t_ns, index, lineup.cameras[index])
        self._odds = CLEAR if previous.guessing else previous._odds

    def suspect(self, t_ns: int, kept: int) -> None:
        """On a misfit in the latest `kept` keyframes. False alarms, such as a flawed lens gives, are remembered."""
        alarms = self._alarms(t_ns)
        if not self.pair and t_ns - self._dismissed_ns > REST_NS * alarms and self.applies:
            self._begin(t_ns, kept)
            self._odds = -2 * alarms

    def guess(self, t_ns: int, index: int, turned: Camera) -> None:
        """Keeps the bodies tracked with one camera turned, whichever has moved."""
        if not self.pair:
            self._begin(t_ns, 0)
        self._odds = CLEAR
        self._adjustment.turn(index, turned, self._adjustment.moved_m[index])
        self._lineup.use_trial(index)
        self._adjustment.recent.pause(0.05)
        self._adjustment.begin_sweep(np.zeros_like(self._lineup.solving))
        self.weigh(t_ns)

    def drop(self) -> None:
        """Leaves the question, and takes the earlier keyframes back."""
        if self.pair:
            self._adjustment.recall()
            self.pair = []
            self._lineup.starts += 1

    def weigh(self, t_ns: int) -> None:
        """A guess in use gives way to each new trial, or the bodies might be lost, and no keyframe come."""
        adjustment, count, guessing = self._adjustment, 2 * TERMS, self.guessing
        information, gradient = adjustment.normal_equations(self.pair, self._before)
        evidence, means, covariances = weigh_priors(information, gradient, self._sigmas)
        odds = evidence + np.array([0, 0, self._odds, self._odds])
        shares = np.exp(odds - np.logaddexp.reduce(odds))
        leapt = adjustment.propose(self.pair, self._before + means[odds.argmax()])
        for index in self.pair if leapt and guessing else ():
            self._lineup.use_trial(index)
        errors = (self._before + means)[:, :count] - adjustment.used[self.pair].ravel()
        spread = np.tensordot(shares[KNOCKED], covariances[KNOCKED, :count, :count], 1) + (shares * errors.T) @ errors
        variances, axes = np.linalg.eigh(spread)
        draws = np.zeros((count, *adjustment.used.shape))
        draws[:, self.pair] = (axes * np.sqrt(variances.clip(0))).T.reshape(-1, 2, TERMS)
        adjustment.uncertainty.use(draws, False, 0)
        if not leapt:
            self._judge(t_ns, odds, means)

    def _begin(self, t_ns: int, kept: int) -> None:
        scale = KNOWN_SCALE if self._adjustment.settled else BODY_SCALE
        self.pair, self._since_ns = chosen(self._lineup.in_use), t_ns
        self._before = self._adjustment.set_aside(self.pair, kept)
        self._sigmas = _prior_sigmas(len(self._before) - 2 * TERMS, scale)
        self._lineup.starts += 1

    def _judge(self, t_ns: int, odds: Floats, means: Floats) -> None:
        cells, waited_ns = self._adjustment.keyframes.cells(-1), t_ns - self._since_ns
        which, lead = int(odds[KNOCKED].argmax()), float(np.ptp(odds[KNOCKED]))
        turn = _terms(means[KNOCKED][which])[which, TURN]
        knock = odds[KNOCKED].max() - odds[: KNOCKED.start].max()
        if knock > CLEAR and np.degrees(np.linalg.norm(turn)) > LEAST_KNOCK_DEG:
            final = cells >= (REFINING_CELLS if lead > CLEAR and knock > 2 * CLEAR else HOPELESS_CELLS)
            lasting = waited_ns > TELL_NS and (self.guessing or knock > 2 * CLEAR)
            if lead <= CLEAR if final else lasting:
                likelier, other = (self._lineup.cameras[self.pair[k]] for k in (which, 1 - which))
                self._lineup.reporter.suspect(likelier, other, final)
            if final:
                self._convict(t_ns, which, turn)
        elif odds[NOTHING] > odds[DRIFTED] and knock < -CLEAR and self._adjustment.keyframes.summed >= SOLVING_CELLS:
            self._dismiss(t_ns, self._before)
        elif cells >= (REFINING_CELLS if knock < -CLEAR else HOPELESS_CELLS) or (waited_ns > PATIENCE_NS and knock < 0):
            self._dismiss(t_ns, self._before + means[DRIFTED])

    def _dismiss(self, t_ns: int, values: Floats) -> None:
        self._settle_on(values)
        self._false_alarms, self._dismissed_ns = self._alarms(t_ns) + 1, t_ns
        self._lineup.reporter.acquit()
        self.drop()

    def _alarms(self, t_ns: int) -> float:
        return float(self._false_alarms * 0.5 ** ((t_ns - self._dismissed_ns) / FORGIVEN_NS))

    def _convict(self, t_ns: int, which: int, turn: Floats) -> None:
        index, terms = self.pair[which], _terms(self._before)[which].copy()
        terms[TURN] += turn
        self._settle_on(self._before)
        self.pair = []
        self._lineup.start_solving(t_ns, index, changed(self._adjustment.base[index], terms))

    def _settle_on(self, values: Floats) -> None:
        """They become the trial, and replace any guess."""
        self._adjustment.trial[self.pair] = _terms(values)
        for index in self.pair if self.guessing else ():
            self._lineup.use_trial(index)


def _terms(values: Floats) -> Floats:
    return values[: 2 * TERMS].reshape(2, TERMS)
