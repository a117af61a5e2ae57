"""The sliced kernel against numpy."""

import numpy as np
import pytest

from glowtrack_native.calibration.posterior import Posterior, quadratic_form


def finish(work):
    try:
        while True:
            next(work)
    except StopIteration as ended:
        return ended.value


@pytest.mark.parametrize("size", [7, 150])
def test_solving_testing_and_holding(rng, size):
    J = rng.normal(size=(2 * size, size))
    H, gradient, (at, values), sigmas = (
        J.T @ J,
        rng.normal(size=size),
        rng.normal(size=(2, size)),
        rng.uniform(1, 2, size),
    )
    posterior, group = Posterior(size), np.array([1, 4, 5])
    posterior.prior_sigmas[:], posterior.mean[:], posterior.free[:] = sigmas, values, np.arange(size) != 2

    def twin():
        free, mean = posterior.free, values * (np.arange(size) == 2)
        covariance = np.zeros((size, size))
        covariance[np.ix_(free, free)] = np.linalg.inv((H + np.diag(sigmas**-2))[np.ix_(free, free)])
        mean = mean + covariance @ (gradient + H @ (at - mean))
        np.testing.assert_allclose(posterior.mean, mean, atol=1e-9)
        np.testing.assert_allclose(posterior.variances, covariance.diagonal(), atol=1e-12)
        return mean, covariance

    assert (len(list(posterior.solve(np.triu(H), gradient, at))) > 3) == (size > 100)
    mean, covariance = twin()
    own = covariance[np.ix_(group, group)]
    odds = mean[group] @ np.linalg.solve(own, mean[group]) + np.log(np.linalg.det(own) / np.prod(sigmas[group] ** 2))
    assert finish(posterior.evidence(group)) == pytest.approx(odds / 2)
    assert posterior.evidence_each(group)[0] == pytest.approx(finish(posterior.evidence(group[:1])))
    finish(posterior.hold(group))
    assert not posterior.free[group].any()
    covariance, draws = twin()[1], finish(posterior.draws(np.eye(size - 1)))
    np.testing.assert_allclose(draws.T @ draws, covariance[:-1, :-1], atol=1e-12)
    assert quadratic_form(np.triu(H), at) == pytest.approx(at @ H @ at)


def test_equations_with_no_solution_are_refused():
    posterior = Posterior(2)
    posterior.prior_sigmas[:], posterior.free[:] = 1, True
    with pytest.raises(FloatingPointError):
        finish(posterior.solve(np.full((2, 2), np.nan), np.zeros(2), np.zeros(2)))
