"""The offline smoother."""

import csv
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from glowtrack.rig.settings import TrackingSettings
from glowtrack.simulation import ImuModel, Viewer, World, camera_ring, pose_errors, switch, wander
from glowtrack.tracking.events import RigChange
from glowtrack.tracking.results import INERTIAL, LOST, PREDICTED, TRACKED
from glowtrack.tracking.smoother import SmoothingTracker
from tests.needs import glowtrack
from tests.takes.samples import csv_take
from tests.tracking.inertial.scenes import MOUNT, during, run, stereo_bar, studio, surprise, tool


def both(world, seconds, **options):
    (causal, _), (smooth, steps) = run(world, seconds, **options), run(world, seconds, kind=SmoothingTracker, **options)
    assert np.array_equal(causal.t_s, smooth.t_s)
    assert np.array_equal(causal.status == TRACKED, smooth.status == TRACKED)
    return causal, smooth, np.array(steps)


def rms(values):
    return np.sqrt(np.mean(values**2))


@pytest.mark.slow
def test_gaps_are_closed_from_both_ends_wherever_the_blocks_fall():
    actor = tool(hidden=[(start, start + 1) for start in (3.5, 5.2, 7.9, 9.1, 11.3)])
    causal, smooth, steps = both(studio(actor), 13)
    gaps = causal.status == INERTIAL
    assert smooth.mm[gaps].max() < 1.5 and rms(smooth.mm[gaps]) < 0.3 * rms(causal.mm[gaps])
    assert np.mean(surprise(actor, steps[gaps]) < 7.8) > 0.9


def test_a_gap_that_was_lost_is_filled_if_both_ends_pin_it_down():
    world = studio(tool(hidden=[(3, 8)]))
    causal, smooth, _ = both(world, 9.5, rig=replace(world.rig, settings=TrackingSettings(inertial_limit_m=0.05)))
    gap = during(causal, 3.01, 8)
    assert LOST in causal.status[gap] and (smooth.status[gap] == INERTIAL).all()
    assert smooth.mm[gap].max() < 30


def test_a_gap_that_never_closes_stays_as_it_was():
    causal, smooth, _ = both(studio(tool(hidden=[(2, 99)])), 14)
    assert np.sum(causal.status != smooth.status) <= 2 and smooth.status[-1] == LOST
    assert np.allclose(causal.mm[during(causal, 2.01, 4)], smooth.mm[during(causal, 2.01, 4)], atol=1, rtol=0.2)


@pytest.mark.parametrize("mount", [None, MOUNT])
def test_without_an_imu_or_with_a_dead_one_short_gaps_are_bridged(mount):
    actor = tool(mount=mount, hidden=[(1, 1.1), (1.9, 2.3), (3, 3.2), (4, 5)], imu=ImuModel(silent=[(0, 99)]))
    causal, smooth, steps = both(studio(actor), 6)
    seen, short = causal.status == TRACKED, (causal.status != TRACKED) & during(causal, 0.5, 3.9)
    assert rms(smooth.mm[seen]) < 0.75 * rms(causal.mm[seen])
    assert (smooth.status[short] == PREDICTED).all()
    assert smooth.mm[short].max() < 0.25 * np.nanmax(causal.mm[short])
    assert np.mean(surprise(actor, steps[short]) < 7.8) > 0.9
    assert np.mean(surprise(actor, steps[seen]) < 7.8) > 0.85
    assert (smooth.status[during(causal, 4.3, 5)] == LOST).all()


@pytest.mark.parametrize("mount", [None, MOUNT])
def test_free_running_rolling_shutters(mount):
    viewers = [Viewer(camera, 59 + i, 0.004 * i) for i, camera in enumerate(camera_ring(4, line_time_s=2e-5))]
    causal, smooth, _ = both(World(viewers, [tool(mount=mount, hidden=[(3, 3.2)])]), 4)
    for part in (during(causal, 1, 3), during(causal, 3, 3.2)):
        assert rms(smooth.mm[part]) < 0.9 * rms(causal.mm[part])


def test_a_body_that_is_suddenly_elsewhere_is_not_smeared():
    actor = tool(mount=None)
    causal, smooth, _ = both(studio(replace(actor, motion=switch(actor.motion, 1, tool(5).motion))), 2)
    assert smooth.mm[causal.status == TRACKED].max() < 2


def test_a_change_of_the_bodies_loses_no_step():
    world = studio(tool(), tool(1, "other", None))
    change = RigChange(0, replace(world.rig, bodies=world.rig.bodies[:1]))
    _, smooth, steps = both(world, 5, edit=lambda events: [*events[:1900], change, *events[1900:]])
    assert {step.bodies for step in steps} == {("tool", "other"), ("tool",)}
    assert np.nanmax(smooth.mm) < 1


def test_no_bodies_and_no_events():
    world = studio(tool(known=False))
    assert SmoothingTracker(world.rig).finish() == []
    tracker = SmoothingTracker(world.rig)
    steps = [step for event in world.events(3) for step in tracker.feed(event)] + tracker.finish()
    assert len(steps) == 360 and len(steps[100].points) == 5


@pytest.mark.slow
def test_memory_does_not_grow_with_the_take():
    actors = (
        tool(hidden=[(3, 4)], imu=ImuModel(100)),
        tool(1, "gone", replace(MOUNT, name="2"), hidden=[(2, 99)], imu=ImuModel(100)),
    )
    world = studio(*actors, rate_hz=25)
    tracker, peaks = SmoothingTracker(world.rig), []
    events = list(world.events(60))
    tracemalloc.start()
    for part in np.array_split(np.array(events), 4):
        for event in part:
            tracker.feed(event)
        peaks.append(tracemalloc.get_traced_memory()[1])
    tracemalloc.stop()
    assert peaks[-1] < 1.1 * peaks[0]


@pytest.mark.slow
def test_the_commands(tmp_path):
    actor = tool(hidden=[(2, 3)])
    csv_take(tmp_path / "take", studio(actor), 4)
    glowtrack("track", tmp_path / "take", "--smooth", "-o", tmp_path / "out")
    glowtrack("export", tmp_path / "take", "--smooth", "-o", tmp_path / "tool.tum")
    with (tmp_path / "out/poses.csv").open() as file:
        rows = [[row[key] for key in ("time_s", "x", "y", "z")] for row in csv.DictReader(file) if row["x"]]
    for table in (np.array(rows, float), np.loadtxt(tmp_path / "tool.tum")):
        assert np.linalg.norm(table[:, 1:4] - actor.motion(table[:, 0])[1], axis=1).max() < 0.0015


def test_a_gap_is_closed_while_the_cameras_move():
    bar = wander(np.random.default_rng(1), (0, 0, 1.1), 0.1, 0.2, 0.3)
    motion = wander(np.random.default_rng(0), (1.5, 0, 1.1), 0.2, rate_hz=0.5)
    world, seen = stereo_bar(bar, tool(motion=motion, hidden=[(5, 6)]))
    errors = pose_errors(seen, run(world, 7, kind=SmoothingTracker)[1])
    assert errors.mm[during(errors, 5, 6)].max() < 3
