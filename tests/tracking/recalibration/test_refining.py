from dataclasses import replace

import numpy as np
import pytest

from glowtrack.simulation import camera_ring, pose_errors, room, steady
from glowtrack.tracking.events import Frame, Tick
from glowtrack.tracking.recalibration.summary import changes
from glowtrack.tracking.results import TRACKED
from glowtrack.tracking.tracker import Tracker
from tests.tracking.recalibration.rigs import (
    aligned_errors,
    assert_found,
    knock,
    run,
    said,
    spoilt,
    with_camera,
    without_recalibration,
)


def test_a_rough_rig_is_refined_and_its_covariance_shrinks():
    world = room(0, 4, 3)
    rig = spoilt(world.rig, 0)
    tracker, steps, notices = run(world, 15, rig)
    (early_mm, early_sigma), (late_mm, late_sigma) = (aligned_errors(world, s) for s in (steps[32:58], steps[-600:]))
    assert np.mean(early_mm < 2 * early_sigma) > 0.85 and np.mean(late_mm < 2 * late_sigma) > 0.85
    assert np.mean(late_mm) < 0.4 and np.median(late_sigma) < min(0.8, np.median(early_sigma) / 2)
    assert np.mean(aligned_errors(world, steps[240:600])[0]) < 0.4
    assert {kind for kind, _ in said(notices)} == {"camera_drifted"}
    assert len(changes(rig.cameras, tracker.rig.cameras)) == 4 and not changes(rig.cameras, rig.cameras)


@pytest.mark.parametrize("seed", range(3))
def test_no_camera_of_a_very_rough_rig_is_called_knocked(seed):
    world = room(seed, 4, 3)
    _, steps, notices = run(world, 6, spoilt(world.rig, seed, deg=0.2))
    assert {kind for kind, _ in said(notices)} == {"camera_drifted"}
    assert np.mean(aligned_errors(world, steps[-120:])[0]) < 0.5


@pytest.mark.parametrize("seed", [4, 5])
def test_what_the_world_shifts_by_brings_it_nearer_to_the_true_one(seed):
    world = room(seed, 4, 3, rate_hz=60)
    rig = spoilt(world.rig, seed)
    on, off = (run(world, 8, each)[1][-180:] for each in (rig, without_recalibration(rig)))
    for actor in world.actors:
        assert np.mean(pose_errors(actor, on).mm) < np.mean(pose_errors(actor, off).mm) / 2


def test_blobs_count_by_their_covariances():
    """In one camera, the spots in the left half of the image are cut, and say so."""
    world = room(0, 4, 3)
    rig = world.rig

    def tracked_with(variance):
        tracker = Tracker(rig)
        for frame in world.events(5):
            cut = (frame.xy_px[:, :1] < 640) * (frame.camera == "cam0")
            tracker.feed(replace(frame, xy_px=frame.xy_px + cut * [0.7, 0], covariance_px2=cut * [variance, 0, 0]))
        return tracker.rig

    assert tracked_with(0.0) is not rig and tracked_with(1.5) is rig


def test_the_same_events_give_the_same_bytes():
    world = knock(room(0, 4, 2), 1, 2, 20, (0.3, 0, 0))
    first, second = (run(world, 5, spoilt(world.rig, 0))[1] for _ in range(2))
    assert [step.pose_rows.tobytes() for step in first] == [step.pose_rows.tobytes() for step in second]


def test_a_rough_rig_in_a_still_scene_is_left_alone_but_not_believed():
    world = room(1, 4, 2)
    positions = (0, 0, 1), (0.8, 0.5, 0.4)
    world = replace(world, actors=[replace(a, motion=steady(p)) for a, p in zip(world.actors, positions, strict=True)])
    rig = spoilt(world.rig, 1)
    tracker, steps, _ = run(world, 6, rig)
    mm, sigma = aligned_errors(world, steps[-100:])
    assert tracker.rig is rig and np.mean(mm < 2 * sigma) > 0.85


def test_one_camera_that_drifts_slowly_is_followed_and_the_others_hold_the_world():
    world = knock(room(2, 4, 3, rate_hz=60), 2, 0, 0.12, (0, 0, 0), lasts_s=20)
    rig = world.rig
    tracker, steps, _ = run(world, 60, rig)
    assert_found(world, tracker, 2, deg=0.02, mm=2)
    assert np.mean(pose_errors(world.actors[0], steps[-300:]).mm) < 0.5


def test_a_lens_is_refined_where_the_bodies_show_it():
    world = room(3, 4, 3)
    lens = world.rig.cameras[0].lens
    rig = with_camera(world.rig, 0, lens=replace(lens, K=lens.K * [[1.005, 1, 1], [1, 1.005, 1], [1, 1, 1]]))
    assert run(world, 15, rig)[0].rig.cameras[0].lens.K[0, 0] == pytest.approx(lens.K[0, 0], rel=1e-3)


@pytest.mark.parametrize("ticks", [False, True])
@pytest.mark.parametrize("late_s", [0.004, 0.03])
def test_a_late_camera_is_found_even_if_its_frames_go_on_coming_late(late_s, ticks):
    world = room(4, 4, 2, rate_hz=60, synchronised=False)
    late_ns = round(late_s * 1e9)
    frames = [replace(f, t_ns=f.t_ns + late_ns * (f.camera == "cam1")) for f in world.events(10)]
    tracker, steps = Tracker(world.rig), []
    for frame in sorted(frames, key=lambda frame: frame.t_ns):
        steps += tracker.feed(frame) + (tracker.feed(Tick(frame.t_ns)) if ticks else [])
    offsets_s = [camera.time_offset_s for camera in tracker.rig.cameras]
    np.testing.assert_allclose(offsets_s, [0, -late_s, 0, 0], atol=2e-4)
    assert not [notice for step in steps for notice in step.notices if notice.kind == "camera_late"]
    assert sum(step.pose_rows["rays"].any() for step in steps if 9e9 <= step.t_ns < 9.5e9) > 85
    assert np.mean(pose_errors(world.actors[0], steps[-200:-10]).mm) < 1


def test_a_line_time_is_found():
    world = room(5, camera_ring(4, line_time_s=2e-5), 3, rate_hz=60, synchronised=False)
    tracker, _, _ = run(world, 25, with_camera(world.rig, 2, line_time_s=0.0))
    np.testing.assert_allclose([camera.line_time_s for camera in tracker.rig.cameras], 2e-5, rtol=0.1)


@pytest.mark.parametrize("slow_first", [False, True])
def test_a_new_frame_rate_is_no_jitter(slow_first):
    world = room(0, 4, 1)
    frames = [f for f in world.events(2) if (f.t_ns < 1e9) != slow_first or round(f.t_ns * 120e-9) % 4 == 0]
    tracker = Tracker(world.rig)
    rows = [step.pose_rows[0] for frame in frames for step in tracker.feed(frame) if step.t_ns > 1.2e9]
    assert np.percentile([np.trace(row["covariance"][:3, :3]) for row in rows if row["rays"]], 90) < 0.001**2


def test_stamps_that_jitter_widen_the_covariance():
    world, rng = room(6, 4, 2, rate_hz=30, synchronised=False), np.random.default_rng(0)
    frames = [Frame(f.camera, f.t_ns + round(rng.normal(0, 2e6)), f.xy_px) for f in world.events(15)]
    tracker = Tracker(world.rig)
    steps = [step for frame in sorted(frames, key=lambda frame: frame.t_ns) for step in tracker.feed(frame)][-800:]
    errors = pose_errors(world.actors[0], steps)
    sigmas_mm = 1e3 * np.sqrt([np.trace(step.pose_rows["covariance"][0, :3, :3]) for step in steps])
    tracked = errors.status == TRACKED
    certain = sigmas_mm <= 1e3 * world.rig.settings.tracked_limit_m
    assert certain[tracked].all() and tracked[certain].mean() > 0.9 and 0.9 < certain.mean() < 1
    assert np.mean((errors.mm < 2 * sigmas_mm)[tracked]) > 0.9


@pytest.mark.parametrize("seed", [5, 10, 41])
def test_no_camera_of_a_rough_rig_is_called_knocked_while_one_body_is_slow_to_get_about(seed):
    world = room(seed, 3, 1, miss_rate=0.05, rate_hz=60)
    assert {kind for kind, _ in said(run(world, 8, spoilt(world.rig, seed))[2])} == {"camera_drifted"}


@pytest.mark.slow
def test_a_large_rig_still_finds_one_late_clock_and_one_wrong_lens():
    """Its solutions leave out the rare terms that no camera gives a hint of."""
    world = room(0, 16, 3, rate_hz=60, synchronised=False)
    lens = world.rig.cameras[5].lens
    rig = with_camera(world.rig, 5, lens=replace(lens, dist=lens.dist + np.eye(len(lens.dist))[0] * 0.015))
    cameras = run(world, 30, with_camera(rig, 2, time_offset_s=0.0008))[0].rig.cameras
    assert abs(cameras[2].time_offset_s) < 1e-4 and abs(cameras[5].lens.dist[0] - lens.dist[0]) < 0.007
    assert [camera.time_offset_s for camera in cameras[3:]] == [0] * 13
