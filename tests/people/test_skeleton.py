"""The skeleton kernel against numpy twins."""

import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from glowtrack.people.fitting import linearised
from glowtrack.rig.anatomy import PARTS
from glowtrack.simulation.walker import warming_up
from glowtrack.tracking.people import lost_rows, people_kernel
from tests.people.studio import somebody

PERSON = somebody()
STATE = warming_up(PERSON, np.array([3.3]), yaw=1.0)


def twin(state):
    """The markers."""
    turns, origins = [Rotation.from_quat(state[[4, 5, 6, 3]])], [state[:3]]
    for s, angles in enumerate(state[7:].reshape(-1, 3), 1):
        twist, up = angles * np.eye(3)[PARTS[PERSON.parts[s]].long_axis], PERSON.parents[s]
        turns.append(turns[up] * Rotation.from_rotvec(angles - twist) * Rotation.from_rotvec(twist))
        origins.append(origins[up] + turns[up].apply(PERSON.joints[s]))
    return np.array(
        [origins[s] + turns[s].apply(local) for s, local in zip(PERSON.carriers, PERSON.markers, strict=True)]
    )


def moved(step):
    root = Rotation.from_rotvec(step[3:6]) * Rotation.from_quat(STATE[0, [4, 5, 6, 3]])
    return np.r_[STATE[0, :3] + step[:3], root.as_quat()[[3, 0, 1, 2]], STATE[0, 7:] + step[6:]]


def test_markers_and_their_derivatives_match_the_twin():
    markers, by_pose, _ = linearised(PERSON, STATE)
    np.testing.assert_allclose(markers[0], twin(STATE[0]), atol=1e-12)
    numeric = np.stack([twin(moved(1e-6 * unit)) - markers[0] for unit in np.eye(by_pose.shape[3])], axis=2) / 1e-6
    np.testing.assert_allclose(by_pose[0], numeric, atol=1e-4)


def test_a_fit_with_no_past_finds_the_minimum_of_a_dense_solver():
    seen = twin(STATE[0]) + np.random.default_rng(0).normal(0, 0.003, (41, 3))
    usual, sigma = PERSON.ranges[1:, 0].ravel(), PERSON.ranges[1:, 1].ravel()
    skeleton = PERSON.skeleton()

    def residuals(step):
        error = (skeleton.articulated(moved(step)[None])[3][0] - seen) / PERSON.sigma_m[:, None]
        chi2 = np.sum(error**2, axis=1, keepdims=True)
        return np.r_[(error * np.sqrt(8 * np.log1p(chi2 / 5) / chi2)).ravel(), (moved(step)[7:] - usual) / sigma]

    states = skeleton.solve(seen[None], PERSON.limbs)[0]
    np.testing.assert_allclose(twin(states[0]), twin(moved(least_squares(residuals, np.zeros(54)).x)), atol=3e-4)


def test_covariances_match_the_dense_inverse():
    rows = lost_rows(17)[None]
    states, variances = people_kernel((PERSON,), 0, 0.25).follow(np.zeros(1), twin(STATE[0])[None], rows)
    J = linearised(PERSON, states)[1].reshape(-1, 54) / 0.007
    limited = (states[0, 7:] < PERSON.ranges[1:, 2].ravel()) | (states[0, 7:] > PERSON.ranges[1:, 3].ravel())
    dense = np.linalg.inv(
        1.6 * J.T @ J + np.diag(np.r_[np.ones(6), PERSON.ranges[1:, 1].ravel() ** -2 + 100 * limited])
    )
    np.testing.assert_allclose(variances[0, 1:].ravel(), np.diag(dense)[6:], rtol=0.06)
    np.testing.assert_allclose(rows["covariance"][0, 0, :6, :6], dense[:6, :6], atol=0.03 * dense[:6, :6].max())
    assert np.linalg.eigvalsh(rows["covariance"][0]).min() > 0


def test_arrays_of_the_wrong_shape_are_refused():
    with pytest.raises(ValueError, match="shape"):
        PERSON.skeleton().solve(np.zeros((1, 40, 3)), [])
    with pytest.raises(ValueError, match="shape"):
        PERSON.skeleton().articulated(np.zeros((1, 7)))
