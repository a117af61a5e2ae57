"""A body, its image in a floor or a window, and the mirror that the two give away."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import soak
from glowtrack.rig.model import Body
from glowtrack.simulation import Actor, World, pose_errors, steady
from glowtrack.tracking.results import LOST, TRACKED
from tests.tracking.scenes import FLAT, SEEDS, SOLID, TRIANGLE, drone, reasons, ring, track, tracked_share, worst


def covering(markers, until_s):
    """These markers show in no camera at first."""
    return lambda camera, t_s, places: (t_s[:, None] < until_s) & np.isin(np.arange(places.shape[1]), markers)


@pytest.mark.parametrize(
    ("markers", "floor", "reason"), [(FLAT, True, "below the floor"), (SOLID, False, "a mirror image")]
)
def test_an_image_alone_is_never_taken_for_its_body(markers, floor, reason):
    body = drone(0, markers, hidden=[(0, 1)])
    world = World(ring(), [body, soak.image_of(body, 2, 0)])
    steps = track(world, 1.5, replace(world.rig, floor=floor))
    errors = pose_errors(body, steps)
    assert set(errors.status[errors.t_s < 1]) == {LOST} and reasons(steps[20:110]) == {reason}
    assert tracked_share(errors, 1.03) == 1 and worst(errors)[0] < 2


@pytest.mark.parametrize("seed", SEEDS)
def test_with_no_floor_a_flat_body_is_told_from_its_image_by_the_cameras_side_and_its_past(seed):
    body = drone(seed, FLAT, hidden=[(1, 4)])
    errors = pose_errors(body, track(World(ring(), [body, soak.image_of(body, 2, 0)], seed), 4.5))
    assert tracked_share(errors, 0.1, 1) == tracked_share(errors, 4.03) == 1
    assert tracked_share(errors, 1.01, 4) == 0 and worst(errors)[0] < 2


def test_a_body_that_was_taken_for_its_image_is_put_right_when_it_shows():
    body = drone(0, FLAT, hidden=[(0, 1)])
    steps = track(World(ring(), [body, soak.image_of(body, 2, 0)]), 2)
    errors = pose_errors(body, steps)
    assert tracked_share(errors, 1.1) == 1 and errors.mm[errors.t_s > 1.1].max() < 2
    assert [notice.subject for step in steps for notice in step.notices if notice.kind == "body_dropped"] == ["drone"]


def test_with_no_floor_a_body_is_tracked_below_zero():
    actor = Actor(Body("drone", FLAT), steady((0, 0, -0.2)))
    assert tracked_share(pose_errors(actor, track(World(ring(), [actor]), 0.5))) == 1


@pytest.mark.parametrize("seed", SEEDS)
def test_an_image_is_given_away_by_too_little_of_its_body_to_be_found(seed):
    body = drone(seed, TRIANGLE, occluder=covering([2], 0.6))
    steps = track(World(ring(4), [body, soak.image_of(body, 2, 0)], seed), 1)
    errors = pose_errors(body, steps)
    assert tracked_share(errors, 0, 0.6) == 0 and reasons(steps[20:70]) == {"a mirror image"}
    assert tracked_share(errors, 0.75) == 1 and worst(errors)[0] < 2


def test_an_image_that_comes_back_before_its_body_is_still_an_image():
    body = drone(0, FLAT, hidden=[(1, 3)])
    image = replace(soak.image_of(body, 2, 0), hidden=[(0.9, 2)])
    errors = pose_errors(body, track(World(ring(), [body, image]), 3.2))
    assert tracked_share(errors, 1.01, 3) == 0 and tracked_share(errors, 3.05) == 1 and worst(errors)[0] < 2


def test_one_marker_gives_away_an_image_in_the_mirror_of_another_body():
    body, other = drone(0, TRIANGLE, occluder=covering([1, 2], 9)), drone(1, SOLID)
    other = replace(other, body=replace(other.body, name="other"))
    world = World(ring(2), [other, body, *(soak.image_of(each, 2, 0) for each in (other, body))])
    assert TRACKED not in pose_errors(body, track(world, 0.5)).status


def test_a_body_below_another_that_lies_on_a_shiny_table_is_found():
    above = Actor(Body("above", SOLID), steady((0.5, 0, 0.9)))
    below = Actor(Body("below", FLAT), steady((-0.6, 0.3, 0.1)))
    errors = pose_errors(below, track(World(ring(), [above, below, soak.image_of(above, 2, 0.75)]), 0.5))
    assert tracked_share(errors) == 1


def test_a_body_that_is_followed_past_the_edge_of_a_shiny_table_stays_tracked():
    body = Actor(Body("drone", FLAT), steady((0, 0, 1.1), velocity=(0.3, 0, -0.4)), hidden=[(1.7, 1.8)])
    image = replace(soak.image_of(body, 2, 0.75), hidden=[(0.5, np.inf)])
    errors = pose_errors(body, track(World(ring(), [body, image]), 2))
    assert tracked_share(errors, 0.1, 1.69) == tracked_share(errors, 1.85) == 1


def test_the_image_of_a_body_with_a_negated_axis_is_not_tracked():
    body = drone(0, SOLID, hidden=[(0.5, 1)])
    world = World(ring(), [body, soak.image_of(body, 2, 0)])
    steps = track(world, 1.2, replace(world.rig, bodies=(Body("drone", SOLID * (1, -1, 1)),)))
    assert set(pose_errors(body, steps).status) == {LOST}
