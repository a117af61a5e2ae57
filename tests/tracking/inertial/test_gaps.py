"""An IMU carries a hidden body, through the whole tracker."""

from dataclasses import replace

import numpy as np
import pytest

from glowtrack.geometry.rotations import matrix_from_rotvec
from glowtrack.rig.model import ImuMount
from glowtrack.rig.settings import TrackingSettings
from glowtrack.simulation import Viewer, World, camera_ring, pose_errors, steady, switch, wander
from glowtrack.tracking.events import RigChange
from glowtrack.tracking.results import INERTIAL, LOST, TRACKED
from tests.tracking.inertial.scenes import during, notices, run, stereo_bar, studio, surprise, tool
from tests.tracking.scenes import SEEDS


@pytest.mark.parametrize("seed", SEEDS)
def test_a_hidden_body_keeps_its_pose_and_is_taken_back_at_once(seed):
    errors, steps = run(studio(tool(seed, hidden=[(5, 6)]), seed=seed), 6.5)
    gap = during(errors, 5.01, 6)
    assert (errors.status[gap] == INERTIAL).all()
    assert errors.mm[gap].max() < 15 and errors.deg[gap].max() < 0.3
    doubt = [np.trace(step.poses["tool"].covariance[:3, :3]) for step in np.array(steps)[gap]]
    assert (np.diff(doubt[::10]) > 0).all()
    assert (errors.status[during(errors, 6.005, 7)] == TRACKED).all()
    assert not notices(steps)


def test_the_uncertainty_in_gaps_is_neither_too_small_nor_useless():
    actor = tool(hidden=[(start, start + 0.5) for start in range(3, 20)])
    errors, steps = run(studio(actor), 20)
    squares = surprise(actor, np.array(steps)[errors.status == INERTIAL])
    assert np.mean(squares < 7.8) > 0.9 and squares.mean() > 0.3


def test_a_pose_is_lost_at_the_limit_and_found_again():
    world = studio(tool(hidden=[(3, 9)]))
    errors, steps = run(world, 9.5, rig=replace(world.rig, settings=TrackingSettings(inertial_limit_m=0.05)))
    last = np.flatnonzero(errors.status == INERTIAL)[-1]
    assert 4 < errors.t_s[last] < 8
    assert np.trace(steps[last].poses["tool"].covariance[:3, :3]) ** 0.5 == pytest.approx(0.05, rel=0.05)
    assert (errors.status[during(errors, errors.t_s[last], 9)] == LOST).all()
    assert (errors.status[during(errors, 9.1, 10)] == TRACKED).all()


@pytest.mark.parametrize("visible", [1, 2])
def test_one_or_two_markers_still_correct_it(visible):
    def cover(camera, t_s, markers):
        return ((t_s > 3) & (t_s < 8))[:, None] & (np.arange(5) >= visible)

    errors, steps = run(studio(tool(occluder=cover)), 8)
    covered = during(errors, 3.02, 8)
    assert (errors.status[covered] == INERTIAL).all()
    assert errors.mm[covered].max() < 2 and errors.deg[covered].max() < 0.5
    assert steps[-1].poses["tool"].rays >= 2 * visible


@pytest.mark.parametrize("seed", SEEDS)
def test_free_running_rolling_shutters(seed):
    rng = np.random.default_rng(seed)
    cameras = camera_ring(4, line_time_s=2e-5)
    viewers = [Viewer(camera, rng.uniform(58, 62), rng.uniform(0, 0.016)) for camera in cameras]
    errors, _ = run(World(viewers, [tool(seed, hidden=[(5, 6)])], seed), 7)
    gap, seen = during(errors, 5.03, 5.98), during(errors, 1, 5) | during(errors, 6.05, 7)
    assert (errors.status[gap] == INERTIAL).all() and errors.mm[gap].max() < 20
    assert (errors.status[seen] == TRACKED).all() and errors.mm[seen].max() < 1.5


def test_poses_at_the_imus_rate():
    world = studio(tool(), rate_hz=30)
    errors, _ = run(world, 4, rig=replace(world.rig, settings=TrackingSettings(imu_rate_poses=True)))
    settled = during(errors, 2, 3.9)
    assert np.median(np.diff(errors.t_s[settled])) == pytest.approx(1 / 400, rel=0.02)
    assert (errors.status[settled] == TRACKED).all() and errors.mm[settled].max() < 1.5


def test_a_world_that_is_a_little_off_level():
    world = studio(tool(hidden=[(5, 6)]))
    tilt = matrix_from_rotvec([0.03, -0.02, 0])
    rig = replace(world.rig, cameras=tuple(replace(c, R=c.R @ tilt.T) for c in world.rig.cameras))
    _, steps = run(world, 6, rig=rig)
    pose = steps[-1].poses["tool"]
    truth = tilt @ world.actors[0].motion(np.array([pose.t_ns / 1e9]))[1][0]
    assert np.linalg.norm(pose.position - truth) < 0.015


def test_twins_are_told_apart_by_their_imus_after_they_swap_places_unseen():
    def swapping(side):
        def motion(t_s):
            R, p = wander(np.random.default_rng(side + 1), reach_m=0.1, rate_hz=0.5)(t_s)
            share = (t_s - 4).clip(0, 1)
            return R, p + np.outer(1 - 2 * share**3 * (10 - 15 * share + 6 * share**2), [0.4 * side, 0, 0])

        actor = tool(0, f"twin{side}", ImuMount(f"imu{side}", np.eye(3)), motion, hidden=[(3.9, 5.1)])
        return replace(actor, body=replace(actor.body, start_position=np.array([0.4 * side, 0, 1])))

    errors, _ = run(studio(swapping(1), swapping(-1)), 6)
    after = during(errors, 5.15, 6)
    assert (errors.status[after] == TRACKED).all() and errors.mm[after].max() < 2


def test_a_bar_is_carried_and_tilted_during_a_gap():
    def bar(t_s):
        share = ((t_s - 6) / 1.0).clip(0, 1)[:, None]
        eased = share**3 * (10 - 15 * share + 6 * share**2)
        return matrix_from_rotvec([0.3, 0.2, 0] + eased * [0.2, -0.1, 0.15]), [0, 0, 1.3] + eased * [-0.2, 0.1, 0.1]

    motion = wander(np.random.default_rng(0), (1.5, 0, 1.1), 0.2, rate_hz=0.5)
    world, seen = stereo_bar(bar, tool(motion=motion, hidden=[(6, 7), (9, 10)]))
    errors = pose_errors(seen, run(world, 10)[1])
    gaps = during(errors, 6.01, 7) | during(errors, 9.01, 10)
    assert (errors.status[gaps] == INERTIAL).all() and errors.mm[gaps].max() < 25


def test_a_change_of_settings_keeps_what_the_filter_has_learnt():
    world = studio(tool(hidden=[(3, 4)]))
    change = RigChange(3_500_000_000, replace(world.rig, settings=TrackingSettings(predicted_limit_s=0.1)))
    errors, _ = run(world, 4, lambda events: [*events[:-200], change, *events[-200:]])
    assert (errors.status[during(errors, 3.01, 4)] == INERTIAL).all()


def test_a_jump_in_the_cameras_eyes_does_not_cost_the_next_gap():
    actor = tool(hidden=[(5.2, 6.2)])

    def jumpy(t_s):
        R, p = actor.motion(t_s)
        return R, p + np.outer((np.abs(t_s - 4.5) < 0.05) * (-1) ** np.round(t_s * 120), [0.003, 0, 0.002])

    frames = studio(replace(actor, motion=switch(jumpy, 5, actor.motion))).events(6.2)
    errors, _ = run(
        studio(actor),
        6.2,
        lambda events: [f if hasattr(f, "xy_px") else e for e, f in zip(events, frames, strict=True)],
    )
    gap = during(errors, 5.21, 6.2)
    assert (errors.status[gap] == INERTIAL).all() and errors.mm[gap].max() < 25


def test_a_body_that_never_moves_stays_put_in_a_gap():
    errors, _ = run(studio(tool(motion=steady((0, 0, 1), (0.3, 0.5, 0.1)), hidden=[(5, 6)])), 6)
    assert errors.status[-1] == INERTIAL and errors.mm[-1] < 10
