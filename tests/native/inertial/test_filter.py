"""The inertial kernels beside their numpy twins."""

import numpy as np
import pytest

from glowtrack.geometry.rotations import matrix_from_quaternion, matrix_from_rotvec, quaternion_from_matrix
from glowtrack.simulation import ImuModel
from glowtrack.tracking.retrace import retrace
from glowtrack_native.inertial.filter import STATE_SIZE, InertialFilter
from glowtrack_native.inertial.samples import ImuRing
from tests.tracking.inertial.scenes import MOUNT, tool

MOTION = tool().motion
STAMPS_S = np.arange(0, 6, 1 / 400)
SAMPLES = ImuModel().measure(MOUNT, MOTION, STAMPS_S, np.random.default_rng(0))
TIMES_S = STAMPS_S + MOUNT.time_offset_s
INFORMATION = 1e7 * np.eye(6)


def measured(t_s):
    R, p = MOTION(np.array([t_s]))
    return np.r_[p[0], quaternion_from_matrix(R[0])]


def settled_filter(until_s=3):
    ring = ImuRing()
    ring.push(np.round(TIMES_S * 1e9).astype(np.int64), SAMPLES, 0)
    inertial = InertialFilter(ring, MOUNT.R, MOUNT.position, MOUNT.accel_time_offset_s)
    for t_s in np.arange(10, round(100 * until_s) + 1) / 100:
        inertial.observe(t_s, measured(t_s), INFORMATION)
    return inertial


def covariance(inertial):
    return inertial.state["P"][:STATE_SIZE, :STATE_SIZE]


def test_dead_reckoning_matches_its_twin():
    inertial = settled_filter()
    start = inertial.state
    inertial.motion(4.0)
    end = inertial.state
    R, p, v = matrix_from_quaternion(start["q"]), start["p"], start["v"]
    edges = np.linspace(start["t_s"], end["t_s"], 4001)
    dt, middles = edges[1] - edges[0], (edges[1:] + edges[:-1]) / 2
    shifts = np.repeat([start["accel_offset_s"], 0], 3)
    raw = np.column_stack([np.interp(middles - shifts[i], TIMES_S, SAMPLES[:, i]) for i in range(6)])
    forces, rates = (raw[:, 3 * k : 3 * k + 3] @ start["matrices"][k].T - start["bias"][k] for k in range(2))
    for force, half in zip(forces, matrix_from_rotvec(rates * dt / 2), strict=True):
        acceleration = R @ half @ force + start["gravity"]
        R, p, v = R @ half @ half, p + dt * (v + dt / 2 * acceleration), v + dt * acceleration
    assert np.abs(p - end["p"]).max() < 2e-4 and np.abs(v - end["v"]).max() < 4e-4
    assert np.abs(R - matrix_from_quaternion(end["q"])).max() < 5e-5


def test_the_sparse_algebra_matches_dense_algebra():
    inertial, journal = settled_filter(), []
    inertial.keep_journal(journal)
    before = covariance(inertial)
    inertial.motion(3.01)
    prior = covariance(inertial)
    inertial.observe(3.01, measured(3.01), INFORMATION)
    (_, E), _, (_, _, H, HP, weight, _) = journal
    F = np.eye(STATE_SIZE)
    F[: len(E)] += E
    scale = np.sqrt(np.outer(np.diag(prior), np.diag(prior))) + 1e-30
    noise = (prior - F @ before @ F.T) / scale
    noise[range(3), range(6, 9)] = noise[range(6, 9), range(3)] = 0  # what it adds to velocity it adds to position
    assert np.abs(noise - np.diag(np.diag(noise))).max() < 1e-9 and np.diag(noise).min() > -1e-9
    assert np.allclose(HP, H @ prior, rtol=1e-9, atol=1e-20)
    assert np.allclose(weight, np.linalg.inv(H @ prior @ H.T + np.linalg.inv(INFORMATION)), rtol=1e-3, atol=1e3)
    assert np.abs((covariance(inertial) - (prior - HP.T @ weight @ HP)) / scale).max() < 1e-9
    assert np.array_equal(covariance(inertial), covariance(inertial).T)


def test_the_backward_pass_matches_conditioning_on_everything_at_once():
    rng, steps, size = np.random.default_rng(0), 5, STATE_SIZE
    H, E = np.eye(12, size), 0.05 * rng.normal(size=(16, size))
    F = np.eye(size) + np.pad(E, ((0, size - 16), (0, 0)))
    z = 1e-3 * rng.normal(size=(steps, 3))
    x, P, journal = np.zeros(size), np.eye(size), []
    for k in range(steps):
        journal.append(("look", k, np.r_[x[:3], 1, 0, 0, 0, x[6:12]], H @ P @ H.T, H @ P))
        weight = np.linalg.inv(P[:3, :3] + np.eye(3))
        pull = weight @ (z[k] - x[:3])
        journal += [("gain", k, H[:3], P[:3], weight, pull), ("change", E)]
        x, P = F @ (x + pull @ P[:3]), F @ (P - P[:3].T @ weight @ P[:3]) @ F.T + np.eye(size)
    powers = [np.linalg.matrix_power(F, k)[:3] for k in range(steps)]
    A = np.block([[powers[k - j] * (j <= k) for j in range(steps)] for k in range(steps)])
    gain = A @ A.T @ np.linalg.inv(A @ A.T + np.eye(3 * steps))
    rows = retrace(journal, np.inf).rows
    assert np.allclose(rows["position"].ravel(), gain @ z.ravel(), atol=1e-12)
    assert np.allclose(rows["covariance"][2, :3, :3], gain[6:9, 6:9])


def test_the_ring_takes_any_layout_of_samples_and_refuses_wrong_shapes():
    ring = ImuRing()
    ring.push(np.round(TIMES_S * 1e9).astype(np.int64).tolist(), np.asfortranarray(SAMPLES), 0)
    inertial = InertialFilter(ring, MOUNT.R, MOUNT.position, MOUNT.accel_time_offset_s)
    for t_s in np.arange(10, 301) / 100:
        inertial.observe(t_s, measured(t_s), INFORMATION)
    assert np.array_equal(inertial.state["p"], settled_filter().state["p"])
    for values in (SAMPLES[:3], SAMPLES[:2, :5], SAMPLES[0]):
        with pytest.raises(ValueError, match="six values"):
            ring.push(np.arange(2), values, 0)
