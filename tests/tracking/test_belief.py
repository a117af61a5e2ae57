"""What the score keeps from being called tracked, and what it must still find."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import soak
from glowtrack.geometry.rotations import matrix_from_rotvec
from glowtrack.rig.model import Body
from glowtrack.simulation import Actor, World, pose_errors, random_markers, steady, wander
from glowtrack.tracking.results import LOST, TRACKED
from glowtrack.tracking.smoother import SmoothingTracker
from glowtrack.tracking.tracker import Tracker
from tests.tracking.scenes import (
    SEEDS,
    SOLID,
    TRIANGLE,
    drone,
    lone_camera,
    reasons,
    ring,
    track,
    tracked_share,
    worst,
)


def loose_markers(seed, count):
    rng = np.random.default_rng(seed)
    paths = [wander(rng, rng.uniform((-0.6, -0.6, 0.3), (0.6, 0.6, 1.5)), 0.15, 0, 0.7) for _ in range(count)]
    return [Actor(Body(f"loose{i}", np.zeros((1, 3))), path, known=False) for i, path in enumerate(paths)]


def test_two_copies_of_one_body_are_two_candidates_until_a_start_position_decides():
    body = Actor(Body("drone", SOLID), steady((0.4, 0, 1)))
    world = World(ring(), [body, Actor(Body("copy", SOLID), steady((-0.4, 0.2, 0.9), (1, 0, 2)), known=False)])
    steps = track(world, 1)
    assert reasons(steps[2:]) == {"two candidates"} and {step.poses["drone"].status for step in steps} == {"lost"}
    rig = replace(world.rig, bodies=(replace(body.body, start_position=np.array([0.45, 0, 1])),))
    errors = pose_errors(body, track(world, 1, rig))
    assert tracked_share(errors) == 1 and worst(errors)[0] < 1


@pytest.mark.parametrize("seed", SEEDS)
def test_three_markers_of_a_stranger_are_not_a_body_that_lacks_its_fourth(seed):
    stranger = np.vstack([SOLID[:3], [[-0.05, -0.07, 0.06], [0.08, 0.1, -0.04]]])
    path = wander(np.random.default_rng(seed))
    actors = [Actor(Body("drone", SOLID), path, [(0, 9)]), Actor(Body("stranger", stranger), path, known=False)]
    assert {step.poses["drone"].status for step in track(World(ring(), actors, seed), 3)} == {"lost"}


def test_the_same_triangle_is_worth_less_among_loose_markers():
    def first_score(others):
        poses = [step.poses["drone"] for step in track(World(ring(), [drone(0, TRIANGLE), *others]), 0.2)]
        return next(pose.score for pose in poses if pose.score)

    assert first_score([]) > first_score(loose_markers(0, 50)) + np.log(50 / 3) - 0.5


@pytest.mark.parametrize("rate_hz", [6, 120])
@pytest.mark.parametrize("seed", SEEDS)
def test_three_markers_alone_are_found(seed, rate_hz):
    actor = drone(seed, TRIANGLE)
    errors = pose_errors(actor, track(World(ring(4, rate_hz=rate_hz), [actor], seed), 60 / rate_hz))
    assert tracked_share(errors, 4 / rate_hz) > 0.95 and worst(errors)[0] < 2


def test_a_large_triangle_is_found_with_loose_markers_between_its_own():
    actor = Actor(Body("drone", 7 * (TRIANGLE - TRIANGLE.mean(0))), steady((0, 0, 0.9), (0.2, 0, 0), (0.05, 0, 0)))
    errors = pose_errors(actor, track(World(ring(), [actor, *loose_markers(1, 40)]), 1.5))
    assert tracked_share(errors, 0.5) == 1 and worst(errors)[0] < 1


def test_cameras_that_each_see_the_body_somewhere_else_give_no_pose():
    world = World(ring(3), [drone(0, random_markers(np.random.default_rng(0), 6))])
    turns = matrix_from_rotvec(np.array([[0, 0.3, 0], [0.3, 0, 0], [-0.2, -0.2, 0]]))
    cameras = tuple(replace(c, R=turn @ c.R, t=turn @ c.t) for c, turn in zip(world.rig.cameras, turns, strict=True))
    steps = track(world, 1, replace(world.rig, cameras=cameras, settings=replace(world.rig.settings, heal=False)))
    assert {step.poses["drone"].status for step in steps} == {"lost"}
    assert "the cameras disagree" in reasons(steps) or "two candidates" in reasons(steps)


def test_a_pose_that_the_right_markers_leave_vague_is_not_tracked():
    actor = Actor(Body("drone", random_markers(np.random.default_rng(0), 8)), steady((5, 0, 1), (0.3, 0.2, 0)))
    world = World(lone_camera(noise_px=0.3), [actor])
    strict, lenient = (replace(world.rig.settings, tracked_limit_m=limit_m) for limit_m in (0.002, 1))
    last = [track(world, 1, replace(world.rig, settings=each))[-1].poses["drone"] for each in (strict, lenient)]
    assert [(pose.status, pose.reason) for pose in last] == [("predicted", "too uncertain"), ("tracked", "")]


@pytest.mark.parametrize("kind", [Tracker, SmoothingTracker])
def test_a_quaternion_keeps_its_sign_through_turns_and_losses(kind):
    hidden = [(start, start + 0.7) for start in np.arange(0.5, 7, 1.1)]
    world = World(ring(4), [Actor(Body("drone", SOLID), steady((0, 0, 1), angular_rate=(1, 2, 2)), hidden)])
    tracker = kind(world.rig)
    steps = [step for event in world.events(7) for step in tracker.feed(event)] + tracker.finish()
    q = np.array([step.pose_rows["quaternion"][0] for step in steps if step.pose_rows["status"][0] != LOST])
    assert q[:, 0].min() < -0.5 and np.einsum("ni,ni->n", q[1:], q[:-1]).min() > 0


def test_a_tracked_pose_has_a_score_and_no_reason():
    steps = track(World(ring(), [drone(0, SOLID, hidden=[(0.5, 9)])]), 1)
    for pose in (step.poses["drone"] for step in steps[5:]):
        seen = pose.t_ns < 5 * 10**8
        assert (pose.score >= 5, pose.reason) == (seen, "" if seen else "too few markers in view")
    assert steps[30].pose_rows["status"][0] == TRACKED


@pytest.mark.slow
def test_no_pose_lies_in_random_rooms():
    tallies = [soak.tally(soak.draw_room(seed)) for seed in range(12)]
    assert [each.lies for each in tallies] == [0] * 12
    assert sum(each.tracked_in_view for each in tallies) > 0.93 * sum(each.in_view for each in tallies)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "seconds"),
    [
        pytest.param(10055, 3.6, id="four false blobs where a hidden body was heading"),
        pytest.param(10136, 6.5, id="a bounce between free-running cameras"),
        pytest.param(10160, 3.6, id="a bounce that the next camera misses"),
        pytest.param(10108, 5.4, id="a stranger's blob for the fifth ray"),
        pytest.param(11295, 2.2, id="a stranger slides in for a corner of a triangle"),
        pytest.param(11771, 6.5, id="the third marker hangs by one ray"),
        pytest.param(30013, 2.1, id="one stranger's blob hides a bounce"),
        pytest.param(30206, 7.0, id="a loose marker strains the fit"),
        pytest.param(10271, 4.8, id="one camera lags in depth"),
        pytest.param(10478, 6.3, id="three markers coast along one camera's rays"),
        pytest.param(10484, 1.1, id="a thin triangle lags in roll"),
        pytest.param(10349, 0.6, id="camera-to-world in a crowded room"),
    ],
)
def test_thin_evidence_gives_no_lie(seed, seconds):
    assert soak.tally(soak.draw_room(seed), seconds).lies == 0
