"""glowtrack calibrate imu"""

from dataclasses import replace

import numpy as np
import pytest

from glowtrack.calibration.imu import calibrate_imus
from glowtrack.cli.calibrate_imu import report
from glowtrack.geometry.rotations import matrix_from_rotvec, rotvec_from_matrix
from glowtrack.live.demo import stage
from glowtrack.rig.files import load_bodies, load_cameras, save_bodies, save_cameras
from glowtrack.rig.model import ImuMount
from glowtrack.simulation import Viewer, World, camera_ring, carried, steady, wander
from glowtrack.tracking.events import Frame
from glowtrack_edge.errors import GlowtrackError
from tests.live.hosts import Process
from tests.live.test_commands import demo_rig
from tests.needs import glowtrack
from tests.takes.samples import csv_take
from tests.tracking.inertial.scenes import MOUNT, samples_changed, stereo_bar, studio, tool

SECONDS = 10


def unknown(items, *names):
    """The bodies or cameras, with IMUs of these names that are not calibrated."""
    return tuple(replace(item, imu=name and ImuMount(name)) for item, name in zip(items, names, strict=True))


def calibrated(world, *names, edit=list, seconds=SECONDS):
    rig = replace(world.rig, bodies=unknown(world.rig.bodies, *(names or ["imu"])))
    return calibrate_imus(rig, edit(world.events(seconds)))


def degrees(a, b):
    return np.degrees(np.linalg.norm(rotvec_from_matrix(a.R @ b.R.T)))


def assert_close(found, true=MOUNT):
    assert found.name == true.name and degrees(found, true) < 0.1
    assert np.linalg.norm(found.position - true.position) < 0.002
    assert found.time_offset_s == pytest.approx(true.time_offset_s, abs=2e-4)
    assert found.accel_time_offset_s == pytest.approx(true.accel_time_offset_s, abs=7e-4)


@pytest.mark.slow
def test_the_mounting_is_found_and_its_errors_are_as_reported():
    squares = []
    for seed in range(6):
        found = calibrated(studio(tool(seed), seed=seed, rate_hz=60))
        imu, fit = found.rig.bodies[0].imu, found.bodies["tool"]
        assert_close(imu)
        errors = (
            np.radians(degrees(imu, MOUNT)) / fit.sigma_rad,
            np.linalg.norm(imu.position - MOUNT.position) / fit.sigma_m,
            (imu.time_offset_s - MOUNT.time_offset_s) / fit.sigma_offset_s,
            (imu.accel_time_offset_s - MOUNT.accel_time_offset_s) / fit.sigma_accel_offset_s,
        )
        squares.append(np.square(errors))
    ratios = np.sqrt(np.mean(squares, axis=0))
    assert (ratios > 0.25).all() and (ratios < 2.5).all()


@pytest.mark.slow
@pytest.mark.parametrize("names", [("b", "a", None), (None, None, "a"), (None, None, None)])
def test_each_imu_is_put_on_its_own_body_whatever_the_file_says(names):
    mounts = replace(MOUNT, name="a"), ImuMount("b", np.eye(3), np.array([0.1, 0.05, 0]), 0.3)
    world = studio(tool(0, "one", mounts[0]), tool(1, "two", mounts[1]), tool(2, "three", None), rate_hz=60)
    one, two, three = calibrated(world, *names).rig.bodies
    assert_close(one.imu, mounts[0])
    assert_close(two.imu, mounts[1])
    assert three.imu is None


@pytest.mark.slow
def test_free_running_rolling_shutters_and_gaps():
    viewers = [Viewer(camera, 59 + i, 0.004 * i) for i, camera in enumerate(camera_ring(4, line_time_s=2e-5))]
    assert_close(calibrated(World(viewers, [tool(hidden=[(3, 4), (7, 7.1)])])).rig.bodies[0].imu)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"motion": steady((0, 0, 1))}, "hardly turned.*twist it"),
        ({"motion": wander(np.random.default_rng(0), turn_rad=0)}, "hardly turned.*twist it"),
        ({"motion": wander(np.random.default_rng(0), turn_rad=(0, 0, 2))}, "one axis only.*twist it"),
        ({"motion": wander(np.random.default_rng(0), turn_rad=0.5, rate_hz=0.08)}, "too gently.*twist it"),
        ({"hidden": [(2, 99)]}, "tracked it for less than"),
        ({"hidden": [(0, 99)]}, "tracked it for less than"),
        ({"mount": None}, "no IMU samples"),
    ],
)
def test_too_little_gets_advice(options, message):
    with pytest.raises(GlowtrackError, match=message):
        calibrated(studio(tool(**options), rate_hz=60))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("factors", "message"),
    [
        ([1, 1, -1, 1, 1, -1], "right-handed"),
        ([1, 1, 1, 57.3, 57.3, 57.3], "rad/s"),
        ([0.102, 0.102, 0.102, 1, 1, 1], "accelerometer"),
        ([-1, -1, -1, 1, 1, 1], "accelerometer"),
        ([1, -1, -1, 1, 1, 1], "accelerometer"),
    ],
)
def test_wrong_units_and_axes_are_named(factors, message):
    with pytest.raises(GlowtrackError, match=message):
        calibrated(studio(tool(), rate_hz=60), edit=samples_changed(lambda t_s, values: (t_s, values * factors)))


def test_bodies_that_move_as_one_are_not_guessed_between():
    first = tool()
    world = studio(first, tool(1, "other", None, carried(first.motion, np.eye(3), (0.3, 0, 0))), rate_hz=60)
    with pytest.raises(GlowtrackError, match="Move them differently"):
        calibrated(world, None, None)
    assert_close(calibrated(world, "imu", None).rig.bodies[0].imu)


def test_a_body_that_lay_still_keeps_its_calibration():
    idle = tool(1, "idle", replace(MOUNT, name="idle"), steady((0.9, 0, 1)))
    world = studio(tool(), idle, rate_hz=60)
    found = calibrate_imus(world.rig, list(world.events(SECONDS)))
    assert found.rig.bodies[1] is idle.body and list(found.bodies) == ["tool"]
    assert "'idle': it hardly turned" in found.problems[0]


@pytest.mark.slow
def test_a_cameras_imu_is_found_by_turning_the_bar_before_a_still_body(tmp_path):
    bar = wander(np.random.default_rng(0), (0, 0, 1), 0.05, 0.35, 0.4)
    world, _ = stereo_bar(bar, tool(mount=None, motion=steady((1.3, 0, 1), (0.3, 0.2, 1))))
    csv_take(tmp_path, world, 15)
    save_cameras(tmp_path / "cameras.json", unknown(world.rig.cameras, "left", None))
    assert "is on camera 'left'" in glowtrack("calibrate", "imu", tmp_path).stdout
    found, true = load_cameras(tmp_path / "cameras.json")[0].imu, world.rig.cameras[0].imu
    assert degrees(found, true) < 0.5 and abs(found.time_offset_s) < 0.002 and np.linalg.norm(found.position) < 0.02


def test_a_cameras_imu_is_found_from_a_levelled_rig():
    world = studio(tool(mount=None), rate_hz=10)
    true = ImuMount("camera", matrix_from_rotvec([0.02, 0, 0.01]) @ matrix_from_rotvec([0, np.pi / 2, 0]))
    world = replace(world, viewers=[Viewer(replace(world.viewers[0].camera, imu=true)), *world.viewers[1:]])
    rig = replace(world.rig, cameras=unknown(world.rig.cameras, "camera", None, None, None))
    found = calibrate_imus(rig, [event for event in world.events(2) if not isinstance(event, Frame)])
    assert degrees(found.rig.cameras[0].imu, true) < 1.5
    assert "turn about the vertical is a guess" in report(found)


def test_a_tilted_bar_takes_up_from_the_waved_body():
    motion = wander(np.random.default_rng(0), (1.4, 0, 0.9), 0.2, rate_hz=0.5)
    world, _ = stereo_bar(steady((0, 0, 1.3), (0.4, 0.25, 0)), tool(motion=motion))
    rig = replace(world.rig, cameras=unknown(world.rig.cameras, "left", None))
    found = calibrate_imus(rig, list(world.events(SECONDS))).rig.cameras[0].imu
    up = world.viewers[0].motion(np.zeros(1))[0][0, 2]
    assert np.linalg.norm(up @ found.R - up @ world.rig.cameras[0].imu.R) < 0.02


@pytest.mark.slow
def test_the_command_replaces_the_bodies_file_or_writes_another(tmp_path):
    world, take = studio(tool(), rate_hz=60), tmp_path / "take"
    csv_take(take, world, SECONDS)
    save_bodies(take / "bodies.json", unknown(world.rig.bodies, "imu"))
    before = (take / "bodies.json").read_bytes()
    printed = glowtrack("calibrate", "imu", take, "-o", tmp_path / "new.json").stdout
    assert "IMU 'imu' is on body 'tool'" in printed and printed.count("±") == 4
    assert_close(load_bodies(tmp_path / "new.json")[0].imu)
    assert (take / "bodies.json").read_bytes() == before
    assert "calibrate undo" in glowtrack("calibrate", "imu", take).stdout
    assert_close(load_bodies(take / "bodies.json")[0].imu)


@pytest.mark.slow
def test_the_live_rig_is_calibrated_while_its_host_runs(tmp_path):
    with Process("demo", "--seconds", "inf") as demo:
        demo.says("Running")
        glowtrack("calibrate", "imu", "--seconds", 14, "-o", tmp_path / "bodies.json", cwd=demo_rig(demo).path)
    (found,) = (body.imu for body in load_bodies(tmp_path / "bodies.json") if body.imu)
    assert degrees(found, stage.TOOL.imu) < 0.5 and np.linalg.norm(found.position - stage.TOOL.imu.position) < 0.01
