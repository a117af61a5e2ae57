from dataclasses import replace

import numpy as np
import pytest

from glowtrack.geometry.rotations import matrix_from_rotvec
from glowtrack.rig.model import ImuMount
from glowtrack.rig.settings import TrackingSettings
from glowtrack.simulation import camera_ring, pose_errors, room, steady
from glowtrack.tracking.events import RigChange
from glowtrack.tracking.results import TRACKED
from tests.tracking.recalibration.rigs import assert_found, knock, run, said, with_camera
from tests.tracking.scenes import tracked_share, worst


@pytest.mark.parametrize(("deg", "shift_m"), [(0.2, 0), (1.5, 0.01), (15, 0.05)])
def test_a_knocked_camera_is_left_out_solved_and_taken_back(deg, shift_m):
    world = knock(room(1, 5, 3, false_blobs=2, miss_rate=0.1), 2, 1, deg, (shift_m, 0, 0))
    tracker, steps, notices = run(world, 8)
    assert_found(world, tracker, 2)
    assert said(notices) == [("camera_knocked", "cam2"), ("camera_restored", "cam2")]
    assert notices[0][0] < 1.8 and all("'cam2'" in text for _, text in notices)
    assert [new is old for new, old in zip(tracker.rig.cameras, world.rig.cameras, strict=True)] == [1, 1, 0, 1, 1]
    assert steps[-1].pose_rows["rays"].sum() > 60
    for actor in world.actors:
        errors = pose_errors(actor, steps)
        assert tracked_share(errors) > 0.995 and max(worst(errors)) < 3


def test_one_body_recalibrates_a_free_running_rolling_shutter_camera():
    world = knock(room(2, camera_ring(4, line_time_s=12e-6), 1, rate_hz=60, synchronised=False), 0, 1, 2)
    assert_found(world, run(world, 20)[0], 0, 0.08, 5)


def test_a_slow_rig_solves_a_knock_too():
    world = knock(room(0, 4, 2, rate_hz=15), 0, 5, 0.5)
    tracker, _, notices = run(world, 12)
    assert said(notices) == [("camera_knocked", "cam0"), ("camera_restored", "cam0")]
    assert_found(world, tracker, 0, 0.08, 5)


def test_two_cameras_knocked_one_after_the_other_leave_the_world_where_it_was():
    world = knock(knock(room(3, 4, 3), 0, 1, 2), 1, 5, -3)
    tracker, steps, _ = run(world, 10)
    assert_found(world, tracker, 0)
    assert_found(world, tracker, 1)
    assert np.mean(pose_errors(world.actors[0], steps).mm[-100:]) < 0.5


def test_a_still_scene_leaves_the_camera_out_and_its_calibration_alone():
    world = room(5, 4, 1)
    world = knock(replace(world, actors=[replace(world.actors[0], motion=steady((0, 0, 1)))]), 1, 1, 2)
    rig = world.rig
    tracker, steps, notices = run(world, 6, rig)
    assert tracker.rig is rig and ["knocked" in text for _, text in notices] == [True]
    tracker.feed(RigChange(steps[-1].t_ns, replace(rig, settings=TrackingSettings(predicted_limit_s=0.1))))
    later = [step for event in world.events(7) if event.t_ns > steps[-1].t_ns for step in tracker.feed(event)]
    assert later[-1].poses["body0"].rays == 15 and "knocked" in later[0].notices[0]


def test_a_noisy_camera_is_no_knocked_one():
    world = room(6, 5, 2)
    world = replace(world, viewers=[replace(world.viewers[0], noise_px=1.5), *world.viewers[1:]])
    assert run(world, 8)[2] == []


def with_imu(world):
    viewer = world.viewers[0]
    camera = replace(viewer.camera, imu=ImuMount("cam0", np.eye(3)))
    return replace(world, viewers=[replace(viewer, camera=camera), *world.viewers[1:]])


def test_a_camera_imu_tells_of_a_knock_while_no_body_is_seen():
    world = knock(with_imu(room(7, 4, 2)), 0, 1.5, 2)
    world = replace(world, actors=[replace(actor, hidden=[(0, 3)]) for actor in world.actors])
    tracker, _, notices = run(world, 10)
    assert 1.5 < notices[0][0] < 1.6 and len(notices) == 2
    assert_found(world, tracker, 0)


def test_a_camera_that_swings_back_returns_unchanged():
    world = with_imu(room(8, 4, 2))
    camera = world.viewers[0].camera

    def swing(t_s):
        turn = 0.02 * np.sin(np.pi * ((t_s - 1.5) / 0.1).clip(0, 1))[:, None] ** 2 * [1, 0, 0]
        return camera.R.T @ matrix_from_rotvec(turn), np.tile(camera.centre, (len(t_s), 1))

    rig = world.rig
    tracker, _, notices = run(
        replace(world, viewers=[replace(world.viewers[0], motion=swing), *world.viewers[1:]]), 4, rig
    )
    assert tracker.rig is rig and "where it was" in notices[-1][1]


def test_recalibration_can_be_switched_off():
    world = knock(room(1, 4, 2), 0, 0.5, 2)
    assert run(world, 2, replace(world.rig, settings=TrackingSettings(heal=False)))[2] == []


def test_two_cameras_that_were_swapped_are_solved_and_named():
    world = room(1, 5, 3)
    first, second, third, *rest = world.rig.cameras
    swapped = (replace(third, name=first.name), second, replace(first, name=third.name), *rest)
    tracker, _, notices = run(world, 8, replace(world.rig, cameras=swapped))
    (text,) = (notice for _, notice in notices if notice.kind == "cameras_swapped")
    assert "'cam0'" in text and "'cam2'" in text
    assert_found(world, tracker, 0)
    assert_found(world, tracker, 2)


def test_a_new_camera_with_a_lens_joins_without_a_wand():
    world = room(2, 4, 2, rate_hz=60, synchronised=False)
    tracker, steps, notices = run(world, 10, with_camera(world.rig, 3, R=None, t=None))
    assert said(notices) == [("camera_knocked", "cam3"), ("camera_restored", "cam3")]
    assert_found(world, tracker, 3)
    assert all(step.pose_rows["rays"].any() for step in steps[-20:])


@pytest.mark.parametrize("index", [0, 1])
@pytest.mark.parametrize("axis", [(0, 1, 0), (1, 0, 0), (0.6, -0.48, 0.64)], ids=["pan", "tilt", "mixed"])
def test_the_jump_tells_which_of_two_cameras_moved(index, axis):
    world = knock(room(3, camera_ring(4)[:2], 2), index, 2, 1, (0.003, 0.004, 0), axis, lasts_s=0.02)
    rig = world.rig
    tracker, steps, notices = run(world, 12, rig)
    assert said(notices) == [("camera_knocked", f"cam{index}"), ("camera_restored", f"cam{index}")]
    assert tracker.rig.cameras[1 - index] is rig.cameras[1 - index]
    for actor in world.actors:
        errors = pose_errors(actor, steps)
        assert tracked_share(errors, 3) > 0.97 and np.mean(errors.mm[-300:]) < 2


def test_poses_stay_honest_while_a_wrong_guess_is_taken_back():
    """One of two cameras swings aside for a moment, so that the turn which its jump shows is wrong."""
    world = room(3, camera_ring(4)[:2], 2)
    rig, camera = world.rig, world.viewers[0].camera

    def swing(t_s):
        turn = 0.012 * ((t_s > 2) & (t_s < 2.06))[:, None] * [0, 1, 0]
        return camera.R.T @ matrix_from_rotvec(turn), np.tile(camera.centre, (len(t_s), 1))

    _, steps, notices = run(replace(world, viewers=[replace(world.viewers[0], motion=swing), world.viewers[1]]), 5, rig)
    assert said(notices)[0] == ("camera_knocked", "cam0") and said(notices)[-1] == ("camera_restored", "cam0")
    steps = [step for step in steps if step.t_ns > 2.1e9]
    for index, actor in enumerate(world.actors):
        errors, rows = pose_errors(actor, steps), np.array([step.pose_rows[index] for step in steps])
        sigmas_mm, tracked = 1e3 * np.sqrt(np.einsum("nii->n", rows["covariance"][:, :3, :3])), errors.status == TRACKED
        assert tracked[-100:].all() and (sigmas_mm[tracked] <= 15).all() and (sigmas_mm > 15).any()
        assert (errors.mm < np.maximum(10, 3 * sigmas_mm))[tracked].all()


def test_one_of_two_cameras_that_moved_before_the_start_is_brought_to_agree():
    world = knock(room(3, camera_ring(4)[:2], 2), 1, -1, 1, axis=(1, 0, 0))
    _, steps, _ = run(world, 10)
    assert (steps[-1].pose_rows["rays"] == 10).all() and (steps[-1].pose_rows["error_px"] < 0.25).all()


@pytest.mark.parametrize("index", [0, 1])
def test_a_roll_that_no_frame_showed_is_not_shared_out_between_two_cameras(index):
    world = knock(room(3, camera_ring(4)[:2], 2), index, -1, 1, (0, 0, 0), axis=(0, 0, 1))
    rig = world.rig
    tracker, steps, _ = run(world, 10, rig)
    np.testing.assert_array_equal(tracker.rig.cameras[1 - index].R, rig.cameras[1 - index].R)
    assert np.mean(pose_errors(world.actors[0], steps[-200:]).mm) < 3


def test_a_camera_with_a_wrong_lens_is_said_to_need_a_wand():
    world = room(1, 4, 3)
    lens = world.rig.cameras[0].lens
    rig = with_camera(world.rig, 0, lens=replace(lens, K=lens.K * [[3, 1, 1], [1, 1, 1], [1, 1, 1]]))
    tracker, _, notices = run(world, 8, rig)
    assert said(notices) == [("camera_unexplained", "cam0")] and tracker.rig is rig


def test_a_new_calibration_ends_the_solving():
    world = knock(room(1, 4, 2), 1, 1, 2)
    tracker, steps, notices = run(world, 1.6)
    (R,), (centre,) = world.viewers[1].motion(np.array([9.0]))
    tracker.feed(RigChange(steps[-1].t_ns, with_camera(world.rig, 1, R=R.T, t=-R.T @ centre)))
    later = [step for event in world.events(2) if event.t_ns > steps[-1].t_ns for step in tracker.feed(event)]
    assert said(notices) == [("camera_knocked", "cam1")] and later[0].notices[0].kind == "camera_restored"
    assert later[-1].pose_rows["rays"].sum() > 35
