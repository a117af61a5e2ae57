"""Which of two cameras has moved, when no frame showed a jump.

Two cameras cannot outvote each other, and a refinement would share a knock out between them, and so shift the world.
The keyframes from before are set aside, and the new ones decide between the accounts. Meanwhile nothing is refined,
and the poses' covariances cover them all.
"""

import numpy as np

from glowtrack.geometry.arrays import Floats
from glowtrack.rig.model import Camera
from glowtrack.tracking.recalibration.accounts import Accounts, account_priors, pair_terms
from glowtrack.tracking.recalibration.lineup import Lineup
from glowtrack.tracking.recalibration.selection import BODY_SCALE, CLEAR
from glowtrack.tracking.recalibration.terms import TURN, changed, chosen, turn_between
from glowtrack.tracking.recalibration.verdicts import FEWEST_KEYFRAMES, HOPELESS_CELLS, REFINING_CELLS

LEAST_KNOCK_DEG, FLAWED_PX = 0.4, 0.3  # the flaws of real lenses that scatter so can pass for nearly such a turn
FAR_DEG = 0.25  # for a refinement
KNOWN_SCALE = 0.005  # of a body that the cameras have agreed on
TELL_NS, PATIENCE_NS = 1_000_000_000, 10_000_000_000
REST_NS, FORGIVEN_NS = 2_000_000_000, 60_000_000_000  # for each false alarm, and the half-life of their count


class Blame:
    """`pair` is the two cameras while the question is open, and otherwise empty."""

    def __init__(self, lineup: Lineup) -> None:
        self._lineup, self._adjustment = lineup, lineup.adjustment
        self.pair: list[int] = []
        self.guessing = False  # a guess is in use, so that the bodies stay tracked
        self._accept()
        self._priors, self._flaws = np.zeros(0), 1.0
        self._odds, self._since_ns = 0.0, 0  # of a knock, before any keyframe
        self._false_alarms, self._dismissed_ns = 0.0, -np.inf

    @property
    def applies(self) -> bool:
        lineup = self._lineup
        return np.count_nonzero(lineup.in_use) == 2 and not (lineup.in_use & lineup.solving).any()

    def inherit(self, t_ns: int, previous: "Blame") -> None:
        """Takes up an open question, from the poses that the cameras had before it, unless they have new ones."""
        lineup, earlier = self._lineup, previous._adjustment
        now = [lineup.cameras[each] for each in chosen(lineup.in_use)]
        then = [previous._lineup.cameras[each] for each in previous.pair]
        same = bool(then) and self.applies and all(map(Camera.same_place_as, now, then))
        lineup.reporter.inherit(previous._lineup.reporter, same)
        if same:
            self._begin(t_ns, 0, previous._odds)
            for index, old, camera in zip(self.pair, previous.pair, now, strict=True):
                if (previous._terms[old] != earlier.used[old]).any():
                    self._adjustment.rebase(index, changed(earlier.base[old], previous._terms[old]), 0)
                    self.guess(t_ns, index, camera)

    def take_surprise(self, t_ns: int) -> bool:
        """True if the latest keyframe opens the question."""
        return not self.pair and self._adjustment.settled and self._suspect(t_ns, 1)

    def review_trial(self, t_ns: int, was_solving: bool) -> None:
        """Two cameras do not drift far, even in several steps."""
        adjustment, moved = self._adjustment, self._adjustment.moved
        if adjustment.settled or was_solving or not self.applies:
            self._accept()
        elif adjustment.promising:
            self._terms[moved] = adjustment.used[moved]
            turns = np.linalg.norm((adjustment.trial - self._terms)[~moved, TURN], axis=1)
            if np.degrees(turns.max(initial=0)) > FAR_DEG:
                self._suspect(t_ns, adjustment.keyframes.count)

    def guess(self, t_ns: int, index: int, turned: Camera) -> None:
        """Keeps the bodies tracked with one camera turned, whichever has moved."""
        adjustment = self._adjustment
        if not self.pair:
            self._begin(t_ns, 0, CLEAR)
        self._odds, self.guessing = CLEAR, True
        adjustment.trial[:] = adjustment.used
        adjustment.trial[index, TURN] = turn_between(adjustment.base[index], turned)
        self._use_trial()
        adjustment.begin_sweep()
        self.weigh(t_ns)

    def weigh(self, t_ns: int) -> None:
        """A guess in use gives way to each new trial, or the bodies might be lost, and no keyframe come."""
        adjustment, before = self._adjustment, np.concatenate([*self._terms[self.pair], self._scales])
        accounts = Accounts(*adjustment.normal_equations(self.pair, before), self._priors, self._odds)
        leapt = adjustment.propose(self.pair, before + accounts.changes)
        if leapt and self.guessing:
            self._use_trial()
        adjustment.assume_errors(self.pair, accounts.draws(adjustment.used[self.pair] - pair_terms(before)))
        if not leapt:
            self._judge(t_ns, accounts)

    def drop(self) -> None:
        """Leaves the question and any guess, and takes the earlier keyframes back."""
        if self.pair:
            if self.guessing:
                self._use_accepted()
            self._adjustment.recall()
            self.pair, self.guessing = [], False
            self._lineup.starts += 1

    def _accept(self) -> None:
        """The terms in use become those from which a knock is measured."""
        self._terms, self._scales = self._adjustment.used.copy(), self._adjustment.proven_scales.copy()

    def _suspect(self, t_ns: int, kept: int) -> bool:
        """A flawed lens gives false alarms. Each lowers the odds, as does a calibration that has yet to settle."""
        alarms = self._alarms(t_ns)
        if t_ns - self._dismissed_ns <= REST_NS * alarms or not self.applies:
            return False
        self._begin(t_ns, kept, -2 * (alarms + (not self._adjustment.settled)))
        return True

    def _alarms(self, t_ns: int) -> float:
        return float(self._false_alarms * 0.5 ** ((t_ns - self._dismissed_ns) / FORGIVEN_NS))

    def _begin(self, t_ns: int, kept: int, odds: float) -> None:
        """Refinements that have not settled may be the knock's first signs. A rig that needed none has few flaws."""
        adjustment, settled = self._adjustment, self._adjustment.settled
        if settled:
            self._accept()
        exact = settled and not adjustment.used.any()
        self._flaws = float(np.clip(adjustment.recent.noise_px / FLAWED_PX, 1 / 3, 1)) if exact else 1.0
        self._priors = account_priors(len(self._scales), KNOWN_SCALE if settled else BODY_SCALE, self._flaws)
        self.pair, self._since_ns, self._odds = chosen(self._lineup.in_use), t_ns, odds
        adjustment.set_aside(kept, self._scales)
        self._lineup.starts += 1

    def _judge(self, t_ns: int, accounts: Accounts) -> None:
        keyframes, knock, waited_ns = self._adjustment.keyframes, accounts.knock, t_ns - self._since_ns
        cells, clear = keyframes.cells(-1), accounts.lead > CLEAR
        if knock > CLEAR and np.degrees(np.linalg.norm(accounts.turn)) > LEAST_KNOCK_DEG * self._flaws:
            final = cells >= (REFINING_CELLS if clear and knock > 2 * CLEAR else HOPELESS_CELLS)
            lasting = waited_ns > TELL_NS and (self.guessing or knock > 2 * CLEAR)
            index, other = self.pair[accounts.which], self.pair[1 - accounts.which]
            if (final and not clear) or (lasting and not final):
                self._lineup.reporter.suspect(self._lineup.cameras[index], self._lineup.cameras[other], final)
            if final:
                self._convict(t_ns, index, accounts.turn)
        elif accounts.unchanged and knock < -CLEAR and keyframes.summed >= FEWEST_KEYFRAMES:
            self._dismiss(t_ns)
        elif cells >= (REFINING_CELLS if knock < -CLEAR else HOPELESS_CELLS) or (waited_ns > PATIENCE_NS and knock < 0):
            self._terms[self.pair] += accounts.drift()
            self._dismiss(t_ns)

    def _dismiss(self, t_ns: int) -> None:
        self._false_alarms, self._dismissed_ns = self._alarms(t_ns) + 1, t_ns
        self._adjustment.trial[self.pair] = self._terms[self.pair]
        self._lineup.reporter.acquit()
        self.drop()

    def _convict(self, t_ns: int, index: int, turn: Floats) -> None:
        terms = self._terms[index].copy()
        terms[TURN] += turn
        self._use_accepted()
        self.pair, self.guessing = [], False
        self._lineup.start_solving(t_ns, index, changed(self._adjustment.base[index], terms))

    def _use_accepted(self) -> None:
        self._adjustment.trial[self.pair] = self._terms[self.pair]
        self._use_trial()

    def _use_trial(self) -> None:
        adjustment = self._adjustment
        for index in chosen((adjustment.trial != adjustment.used).any(axis=1)):
            self._lineup.use_trial(index)
