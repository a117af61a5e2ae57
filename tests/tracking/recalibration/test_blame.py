"""One of two cameras moves, and no frame shows the jump."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from glowtrack.geometry.rotations import matrix_from_rotvec
from glowtrack.rig.settings import TrackingSettings
from glowtrack.simulation import camera_ring, pose_errors, room, steady
from glowtrack.tracking.events import RigChange
from glowtrack.tracking.recalibration.selection import weigh_priors
from glowtrack.tracking.results import TRACKED
from glowtrack.tracking.tracker import Tracker
from tests.tracking.recalibration.rigs import assert_found, knock, run, said, spoilt

AXES = {"pan": (0, 1, 0), "tilt": (1, 0, 0), "roll": (0, 0, 1)}


def knocked_unseen(index, axis, deg=1):
    world = knock(room(3, camera_ring(4)[:2], 2), index, 3, deg, (0.003, 0.002, 0), axis)
    return replace(world, actors=[replace(actor, hidden=[(2.8, 3.3)]) for actor in world.actors])


def lies(world, steps):
    count = 0
    for index, actor in enumerate(world.actors):
        errors, rows = pose_errors(actor, steps), np.array([step.pose_rows[index] for step in steps])
        sigmas_mm = 1e3 * np.sqrt(np.einsum("nii->n", rows["covariance"][:, :3, :3]))
        count += np.sum((errors.status == TRACKED) & (errors.mm > np.clip(3 * sigmas_mm, 10, 50)))
    return count


def assert_put_right(world, rig, tracker, steps, index):
    np.testing.assert_array_equal(tracker.rig.cameras[1 - index].R, rig.cameras[1 - index].R)
    assert_found(world, tracker, index, deg=0.1, mm=6)
    assert lies(world, [step for step in steps if step.t_ns > 3.5e9]) == 0
    assert all((step.pose_rows["status"] == TRACKED).all() for step in steps[-120:])


@pytest.mark.parametrize("index", [0, 1])
@pytest.mark.parametrize("axis", AXES)
def test_a_knock_while_the_bodies_are_hidden_goes_to_the_right_camera(index, axis):
    world = knocked_unseen(index, AXES[axis])
    rig = world.rig
    tracker, steps, notices = run(world, 12, rig)
    assert_put_right(world, rig, tracker, steps, index)
    assert said(notices)[-2:] == [("camera_knocked", f"cam{index}"), ("camera_restored", f"cam{index}")]


@pytest.mark.parametrize("index", [0, 1])
def test_a_change_of_settings_does_not_settle_the_question(index):
    world = knocked_unseen(index, AXES["tilt"])
    rig, steps = world.rig, []
    tracker, changed = Tracker(rig), False
    for event in world.events(12):
        steps += tracker.feed(event)
        if tracker.rig is not rig and not changed:  # a first guess is in use
            settings, changed = TrackingSettings(predicted_limit_s=0.1), True
            steps += tracker.feed(RigChange(event.t_ns, replace(tracker.rig, settings=settings)))
    np.testing.assert_allclose(tracker.rig.cameras[1 - index].R, rig.cameras[1 - index].R, atol=1e-12)
    assert_found(world, tracker, index, deg=0.1, mm=6)
    assert lies(world, steps) == 0


def test_in_a_still_scene_either_camera_is_named_and_the_poses_stay_predicted():
    world = knocked_unseen(0, AXES["tilt"])
    world = replace(world, actors=[replace(world.actors[0], motion=steady((0.2, 0.1, 1)))])
    _, steps, notices = run(world, 20)
    ((told_s, text),) = notices
    assert told_s < 5.5 and text.kind == "camera_knocked" and "'cam0'" in text and "'cam1'" in text
    assert not any((step.pose_rows["status"] == TRACKED).any() for step in steps if step.t_ns > told_s * 1e9)


def test_a_turn_about_the_line_between_them_could_be_either_and_is_said_to_be():
    first, second = camera_ring(4)[:2]
    line = first.R @ (second.centre - first.centre)
    _, steps, notices = run(knocked_unseen(0, line / np.linalg.norm(line)), 12)
    assert any("it may have been" in text for _, text in notices) and notices[-1][1].kind == "camera_restored"
    assert (steps[-1].pose_rows["status"] == TRACKED).all()


def test_a_camera_that_shakes_for_a_moment_changes_nothing():
    world = room(3, camera_ring(4)[:2], 2)
    rig, viewer = world.rig, world.viewers[0]

    def shake(t_s):
        turn = 0.001 * (np.sin(150 * t_s) * (np.abs(t_s - 4) < 0.25))[:, None] * [1, 0, 0]
        return viewer.camera.R.T @ matrix_from_rotvec(turn), np.tile(viewer.camera.centre, (len(t_s), 1))

    world = replace(world, viewers=[replace(viewer, motion=shake), world.viewers[1]])
    tracker, steps, notices = run(world, 8, rig)
    assert tracker.rig is rig and notices == [] and lies(world, steps) == 0
    assert all((step.pose_rows["status"] == TRACKED).all() for step in steps if step.t_ns > 5.5e9)


@pytest.mark.parametrize("seed", range(3))
def test_a_rough_pair_is_refined_and_neither_is_blamed(seed):
    world = room(seed, camera_ring(4)[:2], 2)
    _, steps, notices = run(world, 8, spoilt(world.rig, seed))
    assert {kind for kind, _ in said(notices)} == {"camera_drifted"}
    assert np.mean(steps[-1].pose_rows["error_px"]) < 0.2


def test_the_evidence_for_a_prior_is_the_density_of_the_data_under_it():
    rng = np.random.default_rng(0)
    J, y, sigmas = rng.normal(size=(9, 4)), rng.normal(size=9), np.array([[1, 2, 0.5, 3], [0.1, 0, 4, 1]])
    evidence, means, _ = weigh_priors(J.T @ J, J.T @ y, sigmas)
    for own, mean, prior in zip(evidence, means, sigmas**2, strict=True):
        spread = J * prior @ J.T + np.eye(9)
        assert own == pytest.approx(
            multivariate_normal(cov=spread).logpdf(y) - multivariate_normal(np.zeros(9)).logpdf(y)
        )
        np.testing.assert_allclose(mean, prior * (J.T @ np.linalg.solve(spread, y)), atol=1e-12)
