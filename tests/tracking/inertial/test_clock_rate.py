"""An IMU that is logged by a clock of its own."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest

from glowtrack import GlowtrackError, read_take
from glowtrack.calibration.imu import calibrate_imus
from glowtrack.cli.calibrate_imu import report
from glowtrack.live.playback import elapsed_s
from glowtrack.rig.files import load_bodies
from glowtrack.rig.model import ImuMount
from glowtrack.simulation import wander
from glowtrack.takes.exports.csv_folder import write_csv_take
from glowtrack.tracking.events import RigChange
from glowtrack.tracking.imu_clock import ImuClock
from tests.needs import glowtrack
from tests.tracking.inertial.scenes import MOUNT, notices, run, samples_changed, studio, tool
from tests.tracking.inertial.test_calibration import assert_close, unknown
from tests.tracking.inertial.test_faults import assert_carried, assert_tracked


def logged_at(rate):
    """The first stamp, which is the delay, stays as it is."""
    first_s = -MOUNT.time_offset_s
    return samples_changed(lambda t_s, values: (first_s + rate * (t_s - first_s), values))


def filed(rig, **changes):
    return replace(rig, bodies=(replace(rig.bodies[0], imu=replace(MOUNT, **changes)),))


def calibrated(rate, seconds=20, **options):
    world = studio(tool(motion=wander(np.random.default_rng(0), reach_m=0.2, rate_hz=1)), rate_hz=60)
    rig = replace(world.rig, bodies=unknown(world.rig.bodies, "imu"))
    return calibrate_imus(rig, logged_at(rate)(world.events(seconds)), **options)


@pytest.mark.slow
@pytest.mark.parametrize(("rate", "words"), [(0.96, "% slow"), (0.989, "1.100 ±"), (1.04, "% fast"), (1.0005, "0.05")])
def test_the_rate_is_found_with_the_mounting(rate, words):
    found = calibrated(rate, from_nodes=False)
    assert_close(found.rig.bodies[0].imu)
    assert found.rig.bodies[0].imu.clock_rate == pytest.approx(rate, abs=2e-5) and words in report(found)


@pytest.mark.slow
@pytest.mark.parametrize(("rate", "from_nodes"), [(1, False), (1.0005, True)])
def test_no_rate_is_stored_for_a_true_clock_or_for_a_nodes_wander(rate, from_nodes):
    assert calibrated(rate, 10, from_nodes=from_nodes).rig.bodies[0].imu.clock_rate == 1


def test_a_clock_that_is_further_off_is_refused():
    with pytest.raises(GlowtrackError, match="clock"):
        calibrated(0.92)


@pytest.mark.slow
@pytest.mark.parametrize("rate", [0.96, 1.04])
def test_one_takes_calibration_carries_another_to_its_last_sample(tmp_path, rate):
    """The second take's clock is 0.03 % off the first's, and the take ends with no frames."""
    first, second = studio(tool(), rate_hz=60), studio(tool(1, hidden=[(29, 31)]), rate_hz=60)
    second = replace(second, actors=[replace(second.actors[0], body=first.actors[0].body)])
    second = replace(second, viewers=[replace(viewer, silent=[(29, 31)]) for viewer in second.viewers])
    rig = replace(first.rig, bodies=unknown(first.rig.bodies, "imu"))
    write_csv_take(tmp_path / "first/blobs.csv", rig, logged_at(rate)(first.events(10)))
    write_csv_take(tmp_path / "second/blobs.csv", rig, logged_at(rate + 3e-4)(second.events(30)))
    bodies = tmp_path / "bodies.json"
    glowtrack("calibrate", "imu", tmp_path / "first", "-o", bodies)
    assert not glowtrack("track", tmp_path / "second", "--bodies", bodies, "-o", tmp_path / "out").stderr
    with (tmp_path / "out/poses.csv").open() as file:
        *_, last = csv.DictReader(file)
    t_s = float(last["time_s"])
    assert last["status"] == "inertial" and t_s == pytest.approx(30, abs=0.03)
    assert np.linalg.norm(second.actors[0].motion(np.array([t_s]))[1] - [float(last[k]) for k in "xyz"]) < 0.025
    assert max(elapsed_s(read_take(tmp_path / "second", bodies=bodies))) == pytest.approx(30, abs=0.06)


def test_a_change_of_the_rig_keeps_the_clocks_start():
    world = studio(tool(hidden=[(9, 10)]))
    rig = filed(world.rig, clock_rate=1.04)

    def edit(events):
        events = logged_at(1.04)(events)
        change = RigChange(0, filed(rig, clock_rate=1.04, time_offset_s=-0.0121))
        return [*events[: len(events) // 2], change, *events[len(events) // 2 :]]

    assert_carried(run(world, 10, edit, rig)[0], 9, 10, mm=15)


@pytest.mark.slow
@pytest.mark.parametrize("rate", [0.96, 1.04])
def test_a_rate_that_does_not_suit_the_stamps_costs_no_frame_and_is_reported(rate):
    world = studio(tool(hidden=[(0, 30)]), rate_hz=30)
    errors, steps = run(world, 40, rig=filed(world.rig, clock_rate=rate))
    assert_tracked(errors, 30.2, 39.9, mm=3)
    assert "calibrate imu" in notices(steps) and "too late" not in notices(steps)


def test_the_rate_counts_from_the_first_stamp_of_any_epoch_and_from_a_restart():
    clock, second = ImuClock(ImuMount("imu", time_offset_s=-1, clock_rate=0.96)), 10**9
    for first in (1_700_000_000 * second, 5 * second):
        assert clock.rig_ns(np.array([first, first + 96 * second])).tolist() == [first - second, first + 99 * second]


@pytest.mark.parametrize("rate", [0, 1.1, -0.011, "0.99"])
def test_an_impossible_rate_in_a_file_is_refused(tmp_path, rate):
    body = {"name": "tool", "markers": tool().body.markers.tolist(), "imu": {"name": "imu", "clock_rate": rate}}
    (tmp_path / "bodies.json").write_text(json.dumps({"bodies": [body]}))
    with pytest.raises(GlowtrackError, match="'clock_rate'"):
        load_bodies(tmp_path / "bodies.json")
