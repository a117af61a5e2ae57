"""Four accounts of why two cameras have stopped agreeing: nothing has changed, both are a little out, or one moved."""

import numpy as np

from glowtrack.geometry.arrays import Floats
from glowtrack.tracking.recalibration.lineup import NUDGED_M
from glowtrack.tracking.recalibration.selection import DRIFT, weigh_priors
from glowtrack.tracking.recalibration.terms import SHIFT, TERMS, TURN

NOTHING, KNOCKED = 0, slice(2, 4)  # drift is the account between them
DRIFTS = np.array([0.1, 1, 0.5, 0.5])  # what each allows, as shares of the usual drift
KNOCK_RAD = 0.015  # about each axis


def pair_terms(values: Floats) -> Floats:
    """A view (2, TERMS) of a row that has both cameras' terms, and then the bodies' scales."""
    return values[: 2 * TERMS].reshape(2, TERMS)


def account_priors(bodies: int, scale_sigma: float, flaws: float) -> Floats:
    """A row of standard deviations for each account. `flaws` scales the drift."""
    sigmas = flaws * DRIFTS[:, None, None] * [DRIFT, DRIFT]
    for camera, own in enumerate(sigmas[KNOCKED]):
        own[camera, TURN], own[camera, SHIFT] = KNOCK_RAD, NUDGED_M / 2
    return np.hstack([sigmas.reshape(len(DRIFTS), -1), np.full((len(DRIFTS), bodies), scale_sigma)])


class Accounts:
    """From normal equations that hold at the calibration from before, and the log odds of a knock without them.

    `changes` is the likeliest account's. `which` of the two cameras is likelier to have moved, by `turn`, and with a
    `lead` in nats over the other. `knock` is the log odds that it has, against the better account with no knock.
    """

    def __init__(self, information: Floats, gradient: Floats, priors: Floats, knock: float) -> None:
        self._equations = information, gradient
        self._odds, self._means, self._covariances = weigh_priors(information, gradient, priors)
        self._odds[KNOCKED] += knock
        self.changes: Floats = self._means[self._odds.argmax()]
        self.which, self.lead = int(self._odds[KNOCKED].argmax()), float(np.ptp(self._odds[KNOCKED]))
        self.turn = pair_terms(self._means[KNOCKED][self.which])[self.which, TURN]
        self.knock = float(self._odds[KNOCKED].max() - self._odds[: KNOCKED.start].max())
        self.unchanged = bool(self._odds.argmax() == NOTHING)

    def draws(self, used: Floats) -> Floats:
        """Errors (n, 2, TERMS) of these changes, whose outer products cover each account by its odds."""
        count, shares = used.size, np.exp(self._odds - np.logaddexp.reduce(self._odds))
        errors = self._means[:, :count] - used.ravel()
        spread = np.tensordot(shares[KNOCKED], self._covariances[KNOCKED, :count, :count], 1)
        variances, axes = np.linalg.eigh(spread + (shares * errors.T) @ errors)
        return np.asarray((axes * np.sqrt(variances.clip(0))).T.reshape(-1, 2, TERMS))

    def drift(self) -> Floats:
        """The turns (2, TERMS) that fit best. Other terms need the evidence that a refinement asks for."""
        sigmas = np.zeros_like(self.changes)
        pair_terms(sigmas)[:, TURN] = DRIFT[TURN]
        return pair_terms(weigh_priors(*self._equations, sigmas)[1])
