"""Where nothing is wrong with the cameras, their calibration stays the very same object."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import soak
from glowtrack.simulation import camera_ring, room, steady, wander
from glowtrack.tracking.recalibration.terms import Change
from glowtrack.tracking.tracker import Tracker
from tests.tracking.recalibration.rigs import aligned_errors, run, spoilt


def moving(world, *motions):
    return replace(world, actors=[replace(a, motion=motion) for a, motion in zip(world.actors, motions, strict=True)])


def among_reflections():
    world = room(4, 4, 2, false_blobs=3)
    glints = np.random.default_rng(0).uniform((400, 250), (900, 550), (25, 2))
    viewers = [replace(viewer, glints_px=glints) for viewer in world.viewers]
    actors = [replace(a, occluder=lambda camera, t_s, markers: camera.name == "cam0") for a in world.actors]
    return replace(world, viewers=viewers, actors=actors)


def in_a_corner():
    return moving(room(2, 4, 1), wander(np.random.default_rng(0), (1.2, 1.2, 0.4), (0.15, 0.15, 0.1)))


WORLDS = {
    "exact": lambda: room(0, 6, 3, miss_rate=0.1),
    "free-running": lambda: room(1, camera_ring(4, line_time_s=12e-6), 2, rate_hz=60, synchronised=False),
    "two cameras": lambda: room(1, camera_ring(4)[:2], 2, miss_rate=0.15, false_blobs=1, noise_px=0.3),
    "still": lambda: moving(room(1, 4, 2), steady((0, 0, 1)), steady((0.5, 0.3, 0.4))),
    "corner": in_a_corner,
    "reflections": among_reflections,
}


@pytest.mark.slow
@pytest.mark.parametrize("name", WORLDS)
def test_a_true_calibration_stays_put(name):
    world = WORLDS[name]()
    rig = world.rig
    tracker, _, notices = run(world, 25, rig)
    assert tracker.rig is rig and not [notice for _, notice in notices if notice.kind.startswith("camera")]


@pytest.mark.slow
@pytest.mark.parametrize("seed", [10236, 11041])
def test_reflections_strangers_and_thin_views_are_not_taken_for_knocks(seed):
    drawn = soak.draw_room(seed)
    tracker, _, notices = run(drawn.world, soak.SECONDS, drawn.rig)
    assert tracker.rig is drawn.rig and not [notice for _, notice in notices if notice.kind.startswith("camera")]


@pytest.mark.parametrize("cameras", [2, 4])
@pytest.mark.parametrize("fault", ["size", "shape"])
def test_a_body_that_was_measured_wrongly_does_not_bend_the_rig(fault, cameras):
    world = room(3, camera_ring(4)[:cameras], 1)
    (body,) = world.rig.bodies
    wrong = 1.02 if fault == "size" else np.random.default_rng(0).normal(1, 0.02, body.markers.shape)
    rig = replace(world.rig, bodies=(replace(body, markers=body.markers * wrong),))
    assert run(world, 25, rig)[0].rig is rig


def test_a_body_of_the_wrong_size_does_not_scale_a_rough_rig():
    world = room(3, 4, 2)
    rig = replace(spoilt(world.rig, 0), bodies=tuple(replace(b, markers=1.02 * b.markers) for b in world.rig.bodies))
    cameras = run(world, 20, rig)[0].rig.cameras
    spans = [np.std([camera.centre for camera in each], axis=0).sum() for each in (cameras, world.rig.cameras)]
    assert cameras != rig.cameras and spans[0] == pytest.approx(spans[1], rel=1e-3)


@pytest.mark.slow
def test_the_world_does_not_creep_in_an_hour():
    """At 10 Hz, with slow bodies. The rig starts rough, so that it goes on being adjusted."""
    world = room(5, 3, 1, rate_hz=10)
    motion = world.actors[0].motion
    world = moving(world, lambda t_s: motion(t_s / 6))
    tracker, early, last = Tracker(spoilt(world.rig, 1)), None, []
    for event in world.events(3600):
        steps = tracker.feed(event)
        if early is None and event.t_ns > 300e9:
            early = tracker.rig
        if event.t_ns > 3500e9:
            last += steps
    assert max(Change.between(*pair).mm for pair in zip(early.cameras, tracker.rig.cameras, strict=True)) < 2
    assert max(Change.between(*pair).px for pair in zip(early.cameras, tracker.rig.cameras, strict=True)) < 0.5
    assert np.mean(aligned_errors(world, last)[0]) < 0.6
