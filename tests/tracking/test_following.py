import tracemalloc
from dataclasses import replace
from itertools import count
from pathlib import Path

import numpy as np
import pytest

from glowtrack.geometry.rotations import matrix_from_rotvec
from glowtrack.rig.model import Body
from glowtrack.simulation import Actor, World, camera_ring, pose_errors, random_markers, room, steady, switch, wander
from glowtrack.tracking import tracker as tracker_module
from glowtrack.tracking.events import Frame
from glowtrack.tracking.results import LOST, PREDICTED, TRACKED
from glowtrack.tracking.tracker import Tracker
from tests.tracking.scenes import SEEDS, lone_camera, ring, shaken, track, tracked_share, worst


def one_body(seed, viewers, motion, markers=5, **options):
    body = Body("tool", random_markers(np.random.default_rng(seed), markers))
    return World(viewers, [Actor(body, motion, **options)], seed)


def errors_of(world, seconds):
    return pose_errors(world.actors[0], track(world, seconds))


@pytest.mark.parametrize("seed", SEEDS)
def test_one_of_four_markers_hides_while_the_body_tilts(seed):
    def hide(camera, t_s, markers):
        return (t_s > 0.5)[:, None] & (np.arange(4) == seed)

    errors = errors_of(one_body(seed, ring(4), steady((0, 0, 1), angular_rate=(0.8, 0.3, 0)), 4, occluder=hide), 3)
    assert tracked_share(errors) == 1
    assert max(worst(errors)) < 1.5


@pytest.mark.parametrize("seed", SEEDS)
def test_three_markers_in_one_camera_sweep_through_yaw_without_a_flip(seed):
    def sweep(t_s):
        turn = np.outer(np.sin(1.5 * t_s), [0, 0, np.radians(70)])
        return matrix_from_rotvec(turn), np.tile([0.7, 0.02, 1.03], (len(t_s), 1))

    cap = Body("cap", np.array([[0, -0.05, 0], [0, 0.06, 0.005], [0.09, 0, 0.07]]))
    errors = errors_of(World(lone_camera(), [Actor(cap, sweep)], seed), 9)
    assert tracked_share(errors) > 0.99
    assert worst(errors)[1] < 3


@pytest.mark.parametrize("seed", SEEDS)
def test_a_body_hides_for_five_seconds_and_returns_a_metre_away_and_turned(seed):
    motion = switch(steady((-0.5, 0, 1)), 3, steady((0.5, 0, 1), (0.3, 2.5, 1)))
    errors = errors_of(one_body(seed, ring(false_blobs=2), motion, hidden=[(1, 6)]), 7)
    assert set(errors.status[(errors.t_s > 1.01) & (errors.t_s < 1.24)]) == {PREDICTED}
    assert set(errors.status[(errors.t_s > 1.26) & (errors.t_s < 6)]) == {LOST}
    assert tracked_share(errors, 6.02) == 1
    assert max(worst(errors)) < 1.5


@pytest.mark.parametrize("cameras", [1, 2, 8])
def test_a_body_that_is_never_seen_has_no_pose(cameras):
    world = room(cameras, cameras, 4, false_blobs=4)
    ghost, stranger, *others = world.actors
    world = replace(world, actors=[replace(ghost, hidden=[(0, 99)]), replace(stranger, known=False), *others])
    steps = track(world, 4)
    assert all(step.poses["body0"].status == "lost" for step in steps)
    assert np.isnan(steps[-1].poses["body0"].position).all()


@pytest.mark.slow
def test_an_hour_of_standing_still_brings_no_drift_and_no_growth():
    world = one_body(0, ring(3, rate_hz=30), steady((0.1, 0.2, 1), (0.4, 0.2, 1)))
    exact = [(viewer.camera.name, world.pixels(viewer, np.zeros(1))[0]) for viewer in world.viewers]
    tracker, rng, frames = Tracker(world.rig), np.random.default_rng(0), count()

    def minutes(length):
        for _ in range(length):
            steps = []
            for noise in rng.normal(0, 0.1, (1800, 3, 5, 2)):
                t_ns = next(frames) * 10**9 // 30
                for (camera, xy), jitter in zip(exact, noise, strict=True):
                    steps += tracker.feed(Frame(camera, t_ns, xy + jitter))
        return np.mean([step.pose_rows["position"][0] for step in steps], 0), pose_errors(world.actors[0], steps)

    def resident_pages():
        return int(Path("/proc/self/statm").read_text().split()[1])

    minutes(3)
    tracemalloc.start()
    minutes(1)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    before = resident_pages()
    position, errors = minutes(56)
    assert tracked_share(errors) == 1 and max(worst(errors)) < 1
    assert np.linalg.norm(position - [0.1, 0.2, 1]) < 5e-5
    assert held < 300_000 and resident_pages() - before < 2000


@pytest.mark.parametrize("seed", SEEDS)
def test_free_running_rolling_shutter_cameras(seed):
    world = room(seed, camera_ring(4, line_time_s=15e-6), 3, rate_hz=60, synchronised=False, false_blobs=1)
    steps = track(world, 5)
    for actor in world.actors:
        errors = pose_errors(actor, steps)
        assert tracked_share(errors, 0.2) > 0.995
        assert np.sqrt(np.nanmean(errors.mm[50:] ** 2)) < 0.6


def test_markers_that_only_one_camera_each_sees_keep_a_body():
    def one_each(camera, t_s, markers):
        return (t_s > 0.5)[:, None] & (np.arange(5) != int(camera.name[3:]))

    world = one_body(0, ring(5), wander(np.random.default_rng(0), reach_m=0.4), occluder=one_each)
    steps = track(world, 4)
    errors = pose_errors(world.actors[0], steps)
    assert tracked_share(errors) > 0.9 and worst(errors)[0] < 3  # a blob that could be two markers merged is not used
    assert len(steps[-1].points) == 0 and steps[-1].poses["tool"].rays >= 3


@pytest.mark.parametrize(("cameras", "rate_hz", "noise_px", "rms_mm"), [(2, 15, 1.0, 6), (12, 240, 0.05, 0.1)])
def test_the_same_defaults_serve_a_noisy_pair_and_a_studio(cameras, rate_hz, noise_px, rms_mm):
    world = room(1, cameras, 1, rate_hz=rate_hz, noise_px=noise_px)
    tracker = Tracker(world.rig)
    errors = pose_errors(world.actors[0], [s for event in world.events(600 / rate_hz) for s in tracker.feed(event)])
    assert tracked_share(errors, 0.3) > 0.99
    assert np.sqrt(np.nanmean(errors.mm[20:] ** 2)) < rms_mm
    assert np.median(tracker._kernel.sigmas_px) == pytest.approx(noise_px, rel=0.2)


@pytest.mark.parametrize("seed", SEEDS)
def test_merged_blobs_reflections_and_false_blobs_do_not_pull_a_pose(seed):
    world = room(seed, 6, 6, false_blobs=10, miss_rate=0.15)
    glints = [world.pixels(viewer, np.array([1.0]))[0, i::6] + 1.5 for i, viewer in enumerate(world.viewers)]
    viewers = [replace(v, merge_px=4, glints_px=np.nan_to_num(g)) for v, g in zip(world.viewers, glints, strict=True)]
    steps = track(replace(world, viewers=viewers), 3)
    for actor in world.actors:
        errors = pose_errors(actor, steps)
        assert tracked_share(errors) > 0.99
        assert max(worst(errors)) < 2


@pytest.mark.parametrize("synchronised", [True, False])
def test_two_cameras_in_which_markers_often_merge(synchronised):
    world = room(1, 2, 3, synchronised=synchronised, rate_hz=60, false_blobs=1)
    steps = track(replace(world, viewers=[replace(viewer, merge_px=8) for viewer in world.viewers]), 10)
    for actor in world.actors:
        errors = pose_errors(actor, steps)
        assert tracked_share(errors, 0.5) > 0.95 and max(worst(errors)) < 25


def test_a_knock_is_followed_at_once():
    motion = switch(steady((0, 0, 1)), 1, steady((-3, 0, 1), velocity=(3, 0, 0)))
    errors = errors_of(one_body(0, ring(), motion), 1.3)
    assert tracked_share(errors) == 1 and worst(errors)[0] < 1.5


def test_the_particle_filter_keeps_more_of_a_shaken_body_than_the_kalman_filter_alone(monkeypatch):
    def kept():
        shares = []
        for world in map(shaken, [*range(12), 21, 23]):
            errors = errors_of(world, 2.5)
            assert np.all(errors.mm[errors.status == TRACKED] < 50)
            assert tracked_share(errors, 2.1) > 0.97
            shares.append(np.mean(errors.mm[(errors.t_s >= 1) & (errors.t_s < 2)] < 50))
        return np.array(shares)

    with_particles = kept()
    monkeypatch.setattr(tracker_module, "PARTICLES", 0)
    assert with_particles.min() > 0.9 and with_particles.mean() > max(0.99, kept().mean())


@pytest.mark.parametrize("line_time_s", [0, 1e-5])
def test_lenses_of_every_model_work_side_by_side(line_time_s):
    """The plain ones are projected four at a time, and the others alone."""
    kinds = [("opencv", [-0.1, 0.02, 1e-3, -2e-3, 0.01]), ("fisheye", [0.05, -0.01, 0, 0])]
    kinds += [("opencv", [0.3, 0.1, 1e-3, 0, 0.01, 0.5, 0.1, 0.02])]
    cameras = [
        replace(camera, lens=replace(camera.lens, model=model, dist=np.array(dist)), line_time_s=line_time_s)
        for camera, (model, dist) in zip(camera_ring(7), kinds * 3, strict=False)
    ]
    step = track(room(0, cameras, 2), 0.3)[-1]
    assert step.pose_rows["rays"].min() >= 33 and step.pose_rows["error_px"].max() < 0.2
    assert np.median(step.points["views"]) == 7 and step.points["error_px"].max() < 0.3
