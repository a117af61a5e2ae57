from dataclasses import replace

import numpy as np
import pytest

from glowtrack.geometry.rotations import matrix_from_rotvec
from glowtrack.rig.model import Body
from glowtrack.simulation import Actor, World, pose_errors, random_markers, room, steady
from glowtrack.tracking.results import TRACKED
from tests.tracking.scenes import SEEDS, lone_camera, ring, track, tracked_share, worst

SQUARE = np.array([[0.06, 0.06, 0], [-0.06, 0.06, 0], [-0.06, -0.06, 0], [0.06, -0.06, 0]])


def crossing(seed, first, second, **options):
    """They pass through each other at 1 s."""
    paths = [
        steady((-0.6, 0, 1), (0.2, 0, 0), (0.6, 0, 0), (0, 0.3, 0.5)),
        steady((0.6, 0.02, 1.01), (0, 0.4, 1), (-0.6, 0, 0), (0.4, 0, 0)),
    ]
    actors = [Actor(body, path, **options) for body, path in zip((first, second), paths, strict=True)]
    return World(ring(merge_px=3, false_blobs=1), actors, seed)


def assert_names_kept(world, seconds):
    steps = track(world, seconds)
    for actor in world.actors:
        errors = pose_errors(actor, steps)
        assert tracked_share(errors, seconds - 0.3) == 1
        assert max(worst(errors)) < 3
    return steps


@pytest.mark.parametrize("seed", SEEDS)
def test_nearly_alike_bodies_keep_their_names_as_they_cross(seed):
    markers = random_markers(np.random.default_rng(seed))
    other = markers + np.outer([1, 0, 0, 0, 0], [0.006, 0, 0])
    assert_names_kept(crossing(seed, Body("a", markers), Body("b", other)), 2)


@pytest.mark.parametrize("hidden", [(), [(0.9, 1.1)], [(0.2, 0.6)]])
@pytest.mark.parametrize("seed", SEEDS)
def test_identical_bodies_are_told_apart_by_start_position_and_history(seed, hidden):
    markers = random_markers(np.random.default_rng(seed))
    a, b = (Body(name, markers, start_position=np.array([x, 0, 1])) for name, x in (("a", -0.5), ("b", 0.5)))
    world = crossing(seed, a, b, hidden=hidden)
    steps = assert_names_kept(replace(world, actors=world.actors[:: 1 if seed % 2 else -1]), 2)
    assert not any(step.notices for step in steps)


def test_two_identical_bodies_that_may_as_well_have_changed_names_are_not_tracked():
    markers = random_markers(np.random.default_rng(0))
    bodies = [Body(name, markers, start_position=np.array([x, 0, 1])) for name, x in (("a", -0.3), ("b", 0.3))]
    actors = [Actor(body, steady((0.01 * y, y, 1))) for body, y in zip(bodies, (-0.2, 0.2), strict=True)]
    assert not any((step.pose_rows["status"] == TRACKED).any() for step in track(World(ring(), actors, 0), 1))


def test_identical_bodies_without_a_start_position_are_announced_as_a_guess():
    markers = random_markers(np.random.default_rng(0))
    steps = track(crossing(0, Body("a", markers), Body("b", markers)), 0.3)
    assert any("is a guess" in notice for step in steps for notice in step.notices)
    assert sorted(round(pose.position[0], 1) for pose in steps[-1].poses.values()) == [-0.4, 0.4]


@pytest.mark.parametrize("seed", SEEDS)
def test_a_symmetric_layout_keeps_its_orientation_through_turns_and_gaps(seed):
    spin = steady((0, 0, 1), (0.1, 0, 0), (0.1, 0, 0), (0, 0.2, 2))
    assert_names_kept(World(ring(), [Actor(Body("square", SQUARE), spin, [(1, 1.2), (2, 2.35)])], seed), 4)


def test_a_blob_serves_one_marker():
    markers = random_markers(np.random.default_rng(0))
    present, absent = Actor(Body("a", markers), steady((0, 0, 1))), Actor(Body("b", markers), steady((0, 0, 1)))
    for world in (room(0, 4, 0), room(0, 4, 0, synchronised=False)):
        steps = track(replace(world, actors=[present, replace(absent, hidden=[(0, 9)])]), 1)
        assert {int((step.pose_rows["status"] == TRACKED).sum()) for step in steps[20:]} == {1}
        assert max(int((step.pose_rows["status"] > 0).sum()) for step in steps) == 1


@pytest.mark.parametrize("seed", SEEDS)
def test_a_false_lock_is_noticed_and_dropped(seed):
    """Body a is absent, but its four markers are four of b's nine. The other five come into view at 1 s."""
    markers = random_markers(np.random.default_rng(seed), 9, 0.25)

    def late(camera, t_s, places):
        return (t_s < 1)[:, None] & (np.arange(9) >= 4)

    path = steady((0, 0, 1), velocity=(0.1, 0, 0))
    absent = Actor(Body("a", markers[:4], start_position=np.array([0, 0, 1.0])), path, [(0, 9)])  # which misleads
    steps = track(World(ring(), [absent, Actor(Body("b", markers), path, occluder=late)], seed), 2)
    assert steps[100].poses["a"].status == "tracked"
    assert all(step.poses["a"].status == "lost" and step.poses["b"].status == "tracked" for step in steps[200:])
    assert any("wrong markers" in notice for step in steps for notice in step.notices)


@pytest.mark.parametrize("markers", [4, 5, 8, 12])
def test_one_camera_finds_a_body_in_any_pose(markers):
    rng = np.random.default_rng(markers)
    for seed in range(8):
        path = steady(rng.uniform((0.9, -0.2, 0.8), (1.5, 0.2, 1.2)), rng.normal(0, 2, 3), (0, 0.1, 0), (0.3, 0.2, 0))
        actor = Actor(Body("tool", random_markers(rng, markers)), path)
        errors = pose_errors(actor, track(World(lone_camera(false_blobs=1), [actor], seed), 0.6))
        assert tracked_share(errors, 0.4) == 1
        assert worst(errors)[1] < 3


def test_a_collinear_wand_is_tracked_and_says_that_its_roll_is_unknown():
    markers = np.outer([0, 0.1, 0.25], [1, 0, 0])
    actor = Actor(Body("wand", markers), steady((0, 0, 1), (0, 0.5, 1), angular_rate=(0, 1, 1)))
    pose = track(World(ring(), [actor]), 1)[-1].poses["wand"]
    R, p = actor.motion(np.array([pose.t_ns / 1e9]))
    assert pose.status == "tracked"
    assert np.allclose(markers @ pose.rotation.T + pose.position, markers @ R[0].T + p, atol=1e-3)
    axis = pose.rotation[:, 0]
    assert axis @ pose.covariance[3:6, 3:6] @ axis > 1


def test_many_bodies_are_all_found_within_a_few_frames():
    world = room(0, 8, 0)
    rng = np.random.default_rng(0)
    places = np.stack(np.meshgrid(*[np.linspace(-1, 1, 5)] * 2, [0.7, 1.3]), -1).reshape(-1, 3)
    actors = [Actor(Body(f"b{i}", random_markers(rng)), steady(p, rng.normal(size=3))) for i, p in enumerate(places)]
    steps = track(replace(world, actors=actors), 0.3)
    for actor in actors:
        errors = pose_errors(actor, steps)
        assert tracked_share(errors, 0.2) == 1 and max(worst(errors)) < 3


def test_points_carry_their_body_and_marker():
    world = room(2, 6, 2)
    step = track(world, 0.2)[-1]
    truth = world.markers_world(np.array([step.points_t_ns / 1e9]))[0]
    assert len(step.points) == 10
    assert np.allclose(step.points["position"], truth[5 * step.points["body"] + step.points["marker"]], atol=2e-3)


def test_a_body_turned_while_it_was_hidden_is_not_given_its_old_orientation():
    def motion(t_s):
        return matrix_from_rotvec(np.outer(t_s > 1.05, [0, 0, 2.0])), np.tile([0.0, 0, 1], (len(t_s), 1))

    actor = Actor(Body("tool", random_markers(np.random.default_rng(1))), motion, [(1, 1.1)])
    errors = pose_errors(actor, track(World(ring(), [actor]), 1.5))
    assert tracked_share(errors, 1.12) == 1 and max(worst(errors)) < 1.5
