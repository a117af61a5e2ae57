"""Recordings that were started by hand."""

from dataclasses import replace

import numpy as np
import pytest

from glowtrack.calibration.clock_offsets import find_offsets
from glowtrack.rig.files import load_cameras
from glowtrack.simulation import camera_ring, room, steady
from glowtrack.takes.exports.csv_folder import write_csv_take
from glowtrack.tracking.results import TRACKED
from glowtrack.tracking.tracker import Tracker
from tests.needs import glowtrack

STARTED_S = {"cam0": 0, "cam1": 1.3037, "cam2": -3.2111}


def clips(world, seconds):
    frames = [replace(f, t_ns=f.t_ns - round(1e9 * STARTED_S[f.camera])) for f in world.events(seconds)]
    return sorted(frames, key=lambda frame: frame.t_ns)


def test_offsets_are_found_against_the_first_camera():
    cameras = camera_ring(4, line_time_s=1e-5)[:3]
    world = room(0, cameras, 2, rate_hz=30, synchronised=False, miss_rate=0.1, false_blobs=1)
    assert find_offsets(world.rig.cameras, clips(world, 15)) == pytest.approx(STARTED_S, abs=7e-4)


def test_a_still_scene_shows_no_offset():
    world = room(0, 3, 1, rate_hz=30)
    world = replace(world, actors=[replace(world.actors[0], motion=steady((0, 0, 1)))])
    assert find_offsets(world.rig.cameras, clips(world, 10)) == {"cam0": 0}


@pytest.mark.slow
def test_the_command_names_the_option_and_then_tracks(tmp_path):
    world = room(1, camera_ring(4)[:3], 2, rate_hz=30, synchronised=False)
    write_csv_take(tmp_path / "blobs.csv", world.rig, clips(world, 12))
    assert "Track this take with --sync" in glowtrack("track", tmp_path, "-o", tmp_path / "out").stdout
    said = glowtrack("track", tmp_path, "-o", tmp_path / "out", "--sync").stdout
    assert "Recalibrated cam1: time offset +130" in said and "--sync" not in said
    offsets_s = [camera.time_offset_s for camera in load_cameras(tmp_path / "out/cameras.json")]
    np.testing.assert_allclose(offsets_s, list(STARTED_S.values()), atol=7e-4)


@pytest.mark.parametrize("seed", range(3))
def test_clips_that_are_out_of_time_give_no_tracked_pose(seed):
    world = room(seed, camera_ring(4)[:3], 2, rate_hz=60, synchronised=False)
    tracker = Tracker(world.rig)
    frames = [frame for frame in clips(world, 14) if 0 <= frame.t_ns - 3.3e9 < 9e9]
    statuses = np.array([step.pose_rows["status"] for frame in frames for step in tracker.feed(frame)])
    assert len(statuses) > 500 and not (statuses == TRACKED).any()
