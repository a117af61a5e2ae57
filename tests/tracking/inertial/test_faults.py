"""What real IMUs do wrong."""

from dataclasses import replace

import numpy as np
import pytest

from glowtrack.geometry.rotations import matrix_from_rotvec
from glowtrack.rig.model import ImuMount
from glowtrack.simulation import ImuModel, steady
from glowtrack.tracking.events import ImuSamples
from glowtrack.tracking.results import INERTIAL, LOST, PREDICTED, TRACKED
from glowtrack_edge.imus.sample_clock import SampleClock
from tests.tracking.inertial.scenes import MOUNT, during, notices, run, samples_changed, studio, surprise, tool


def assert_carried(errors, from_s, until_s, mm):
    gap = during(errors, from_s + 0.01, until_s)
    assert (errors.status[gap] == INERTIAL).all()
    assert errors.mm[gap].max() < mm


def assert_tracked(errors, from_s, until_s, mm=2):
    seen = during(errors, from_s, until_s)
    assert (errors.status[seen] == TRACKED).all()
    assert errors.mm[seen].max() < mm


def test_an_accelerometer_that_reads_2_percent_high_gives_no_speed_at_rest():
    world = studio(tool(motion=steady((0, 0, 1), (0.3, 0.5, 0.1))))
    errors, steps = run(world, 5, samples_changed(lambda t_s, values: (t_s, values * np.repeat([1.02, 1], 3))))
    speeds = np.array([np.linalg.norm(step.poses["tool"].velocity) for step in steps])
    assert speeds[during(errors, 1, 5)].max() < 0.005


def test_a_chip_that_samples_1_percent_slow_is_timed_by_its_node():
    mount = replace(MOUNT, time_offset_s=0, accel_time_offset_s=0)
    world = studio(tool(mount=mount, hidden=[(6, 7)], imu=ImuModel(rate_hz=396)))
    clock, rng = SampleClock(400), np.random.default_rng(0)

    def stamped(t_s, values):
        return clock.stamp(len(t_s), int(1e9 * (t_s[-1] + rng.exponential(0.001)))) / 1e9, values

    errors, _ = run(world, 7, samples_changed(stamped))
    assert_carried(errors, 6, 7, mm=15)


@pytest.mark.slow
@pytest.mark.parametrize("pace", [0.99, 1.01, 0.9999])
def test_stamps_from_a_clock_that_runs_off_are_followed(pace):
    errors, _ = run(studio(tool(hidden=[(14, 15)])), 15, samples_changed(lambda t_s, values: (t_s * pace, values)))
    assert_tracked(errors, 0.1, 14, mm=3)
    assert_carried(errors, 14, 15, mm=25)


@pytest.mark.parametrize(("late_s", "burst_s"), [(0.04, 0.001), (0, 0.1), (0.05, 0.05)])
def test_late_and_bursty_samples(late_s, burst_s):
    def arrival_s(event):
        if isinstance(event, ImuSamples):
            return np.ceil((event.t_ns[-1] / 1e9 + MOUNT.time_offset_s) / burst_s) * burst_s + late_s
        return event.t_ns / 1e9

    errors, _ = run(studio(tool(hidden=[(5, 6)])), 6.5, lambda events: sorted(events, key=arrival_s))
    assert_tracked(errors, 0.1, 5)
    assert_carried(errors, 5, 6, mm=40)
    assert_tracked(errors, 6.02, 6.5)


def test_packets_that_are_lost_repeated_and_out_of_order():
    def mangled(events):
        rng = np.random.default_rng(0)
        copies = [rng.choice(3, p=[0.1, 0.8, 0.1]) if isinstance(event, ImuSamples) else 1 for event in events]
        places = [
            (i + isinstance(e, ImuSamples) * rng.uniform(0, 8), i)
            for i, e in enumerate(events)
            for _ in range(copies[i])
        ]
        return [events[index] for _, index in sorted(places)]

    assert_carried(run(studio(tool(hidden=[(5, 6)])), 6, mangled)[0], 5, 6, mm=20)


def test_impossible_samples_are_left_out():
    def spoilt(t_s, values):
        values[np.round(t_s * 400) % 50 == 0] = [np.nan, 0, np.inf, 1e30][int(t_s[0] * 8) % 4]
        return t_s, values

    assert_carried(run(studio(tool(hidden=[(5, 6)])), 6, samples_changed(spoilt))[0], 5, 6, mm=15)


def test_a_saturated_gyro_widens_the_uncertainty_and_is_reported():
    actor = tool(hidden=[(start, start + 0.5) for start in range(4, 12)])
    limits = np.repeat([160, 2.2], 3)
    errors, steps = run(studio(actor), 12, samples_changed(lambda t_s, values: (t_s, values.clip(-limits, limits))))
    assert "end of its range" in notices(steps)
    assert np.mean(errors.status[during(errors, 4, 12)] != LOST) > 0.9
    assert np.mean(surprise(actor, np.array(steps)[errors.status == INERTIAL]) < 7.8) > 0.9
    assert errors.mm[errors.status == TRACKED].max() < 3


def test_a_dead_imu_leaves_optical_tracking_and_is_used_again_when_it_returns():
    errors, steps = run(studio(tool(hidden=[(4, 5), (9, 10)], imu=ImuModel(silent=[(2, 6)]))), 10)
    assert_tracked(errors, 0.1, 4)
    assert set(errors.status[during(errors, 4.01, 5)]) == {PREDICTED, LOST}
    assert_tracked(errors, 5.1, 9)
    assert_carried(errors, 9, 10, mm=20)
    assert "sends no samples" in notices(steps) and "carries 'tool' again" in notices(steps)


def test_an_imu_that_dies_in_a_gap_stops_carrying_the_body():
    actor = tool(hidden=[(3, 5)], imu=ImuModel(silent=[(3.3, 9)]))
    errors, steps = run(studio(actor), 6)
    assert (errors.status[during(errors, 3.6, 5)] == LOST).all()
    assert surprise(actor, np.array(steps)[errors.status == INERTIAL]).max() < 20
    assert_tracked(errors, 5.1, 6)


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["turned", "frozen", "of another body"])
def test_a_wrong_imu_never_spoils_the_cameras_poses(fault):
    def wrong(t_s, values):
        if fault == "turned":
            return t_s, (values.reshape(-1, 3) @ matrix_from_rotvec([0, 1.6, 0])).reshape(-1, 6)
        if fault == "frozen":
            return t_s, np.tile([0.1, 0.2, 9.8, 0.01, 0, 0], (len(t_s), 1))
        return t_s, ImuModel().measure(MOUNT, other, t_s, np.random.default_rng(int(1e3 * t_s[0])))

    other, actor = tool(7).motion, tool(hidden=[(9, 10)])
    errors, steps = run(studio(actor), 10, samples_changed(wrong))
    assert_tracked(errors, 0.1, 9, mm=3)
    assert "does not move as 'tool' does" in notices(steps)
    assert INERTIAL not in errors.status


def test_an_imu_that_slips_a_little_is_learnt_again():
    def slipped(t_s, values):
        return t_s, (values.reshape(-1, 3) @ matrix_from_rotvec([0.1 * (t_s[0] > 3), 0, 0])).reshape(-1, 6)

    errors, _ = run(studio(tool(hidden=[(12, 13)])), 13, samples_changed(slipped))
    assert_tracked(errors, 0.1, 12, mm=3)
    assert_carried(errors, 12, 13, mm=25)


def test_an_imu_that_is_not_calibrated_is_not_used():
    errors, steps = run(studio(tool(mount=ImuMount("imu"), hidden=[(1, 2)])), 2)
    assert INERTIAL not in errors.status and "glowtrack calibrate imu" in notices(steps)


@pytest.mark.parametrize("wrong_s", [0.02, -0.06])
def test_a_delay_that_is_not_as_filed_is_learnt_within_seconds(wrong_s):
    errors, _ = run(studio(tool(hidden=[(5, 6)])), 6, samples_changed(lambda t_s, values: (t_s + wrong_s, values)))
    assert_carried(errors, 5, 6, mm=15)
