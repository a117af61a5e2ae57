"""The filter alone, on an accelerometer whose bias moves, with poses from cameras that are never wrong."""

import numpy as np
import pytest

from glowtrack.geometry.rotations import quaternion_from_matrix
from glowtrack.simulation import ImuModel
from glowtrack.simulation.parts import within
from glowtrack.tracking.retrace import retrace
from glowtrack_native.inertial.filter import InertialFilter
from glowtrack_native.inertial.samples import ImuRing
from tests.tracking.inertial.scenes import MOUNT, tool

MOTION = tool().motion
STAMPS_S, FRAMES_S = np.arange(0, 61, 1 / 400), np.arange(10, 6000) / 100
SAMPLES = ImuModel().measure(MOUNT, MOTION, STAMPS_S, np.random.default_rng(0))
GAPS = [(a - 0.005, a + 0.995) for a in np.arange(8, 58, 2.5)]
ROTATIONS, POSITIONS = MOTION(FRAMES_S)
HIDDEN = within(FRAMES_S, GAPS)
ENDS = np.flatnonzero(HIDDEN[:-1] & ~HIDDEN[1:])
INFORMATION = np.diag(np.repeat([2e-4, 2e-3], 3) ** -2.0)


def predictions(added, journal=None):
    """Each frame's error in metres before the cameras speak, and its sigma. `added` is to the accelerometer."""
    ring, samples = ImuRing(), SAMPLES + np.pad(added, ((0, 0), (0, 3)))
    stamps_ns = np.round(1e9 * (STAMPS_S + MOUNT.time_offset_s)).astype(np.int64)
    inertial = InertialFilter(ring, MOUNT.R, MOUNT.position, MOUNT.accel_time_offset_s)
    if journal is not None:
        inertial.keep_journal(journal)
    errors, sigmas = np.full((2, len(FRAMES_S)), np.nan)
    ring.push(stamps_ns[:56], samples[:56], 0)
    for k, (t_s, p, q) in enumerate(zip(FRAMES_S, POSITIONS, quaternion_from_matrix(ROTATIONS), strict=True)):
        ring.push(stamps_ns[56 + 4 * k : 60 + 4 * k], samples[56 + 4 * k : 60 + 4 * k], 0)
        if motion := inertial.motion(t_s):
            errors[k], sigmas[k] = np.linalg.norm(motion[0][:3] - p), np.trace(motion[1][:3, :3]) ** 0.5
        if not HIDDEN[k]:
            inertial.observe(t_s, np.r_[p, q], INFORMATION)
    return errors, sigmas


def shifts(size, gaps=GAPS):
    rng = np.random.default_rng(1)
    return sum(np.outer(within(STAMPS_S, [gap]), rng.normal(0, size, 3)) for gap in gaps)


@pytest.mark.parametrize("size", [0.04, 0.2])
def test_gaps_are_as_uncertain_as_earlier_ones_turned_out(size):
    errors, sigmas = (each[ENDS[3:]] for each in predictions(shifts(size)))
    assert np.mean(errors < 2 * sigmas) > 0.85
    assert np.median(sigmas) < 2 * np.median(errors)


def test_the_cameras_win_at_once_after_a_surprise_which_is_forgotten_in_time():
    errors, sigmas = predictions(np.outer(within(STAMPS_S, GAPS[:1]), [0.3, -0.2, 0.2]))
    back = slice(ENDS[0] + 2, ENDS[0] + 100)
    assert errors[ENDS[0]] > 0.1 > 10 * sigmas[ENDS[0]]
    assert errors[back].max() < 0.003 and (errors[back] < 3 * sigmas[back]).all()
    assert sigmas[ENDS[1]] > 0.1 and sigmas[ENDS[-1]] < 0.03


def test_the_smoother_spreads_a_surprise_over_its_gap():
    journal = []
    predictions(np.outer(within(STAMPS_S, GAPS[:1]), [0.3, -0.2, 0.2]), journal)
    found = retrace(journal[:4000], np.inf)
    rows = found.rows[within(found.t_s, GAPS[:1])]
    errors = np.linalg.norm(rows["position"] - POSITIONS[within(FRAMES_S, GAPS[:1])], axis=1)
    assert errors.max() < 0.02 and errors[-1] < 0.002


def test_a_bias_that_wanders_is_learnt_in_view():
    walk = np.cumsum(np.random.default_rng(1).normal(0, 0.05 / 400**0.5, (len(STAMPS_S), 3)), axis=0)
    errors, sigmas = (each[ENDS[3:]] for each in predictions(walk))
    assert np.mean(errors < 2 * sigmas) > 0.9 and np.median(errors) < 0.04


def test_vibration_widens_the_very_first_gap():
    throttle = (1 + 0.4 * np.sin(1.3 * STAMPS_S))[:, None]
    shaking = 2 * throttle * np.sin(2 * np.pi * STAMPS_S[:, None] * [93, 101, 87])
    errors, sigmas = (each[ENDS] for each in predictions(shaking + throttle**2 * [0.05, -0.08, 0.2]))
    assert (errors < 2 * sigmas).all() and sigmas.max() < 0.25


def test_a_steady_imu_keeps_its_small_uncertainty():
    errors, sigmas = (each[ENDS] for each in predictions(shifts(0)))
    assert (errors < 2 * sigmas).all() and np.median(sigmas) < 0.01
