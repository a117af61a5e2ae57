"""`glowtrack track` and `glowtrack export`, as whole commands."""

import csv
import json
import os
import resource
import shutil
import subprocess
import sys
from dataclasses import replace

import ezc3d
import numpy as np
import pytest
from evo.tools.file_interface import read_tum_trajectory_file

from glowtrack.rig.folder import create_rig
from glowtrack.simulation import room
from glowtrack.takes.recorder import Recorder
from glowtrack.takes.results import ResultWriter
from glowtrack.tracking.events import RigChange
from glowtrack.tracking.tracker import Tracker
from tests.needs import glowtrack, shared
from tests.takes.samples import FIXTURES, csv_take, record

WORLD = room(cameras=4, bodies=2, rate_hz=100)
WORLD = replace(WORLD, actors=[replace(WORLD.actors[0], hidden=[(0.495, 0.995)]), WORLD.actors[1]])


@pytest.fixture(scope="module")
def take(tmp_path_factory):
    return csv_take(tmp_path_factory.mktemp("take"), WORLD, 1.5)


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def positions(table):
    return np.array([[float(row[axis]) for axis in "xyz"] for row in table])


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("name", ["take", "take.mcap"])
def test_format_1_tracks(tmp_path, name):
    glowtrack("track", FIXTURES / name, "-o", tmp_path)
    last = [row for row in rows(tmp_path / "poses.csv") if row["status"] == "tracked"][-1]
    assert float(last["time_s"]) == pytest.approx(0.22)
    assert positions([last])[0] == pytest.approx([0.022, 0, 1], abs=1e-3)


def test_a_hidden_body_has_a_row_in_every_frame(take, tmp_path):
    assert "body0: 150 poses" in glowtrack("track", take, "-o", tmp_path).stdout
    poses = [row for row in rows(tmp_path / "poses.csv") if row["body"] == "body0"]
    assert [poses[index]["status"] for index in (40, 55, 90, 149)] == ["tracked", "predicted", "lost", "tracked"]
    assert poses[90]["x"] == ""
    assert positions(poses[-1:]) == pytest.approx(WORLD.actors[0].motion(np.array([1.49]))[1], abs=2e-3)


def test_a_live_run_tracks_again_byte_for_byte(tmp_path):
    world = room(cameras=4, bodies=3, imus=1, synchronised=False, miss_rate=0.05, false_blobs=1)
    rig, events = replace(world.rig, bodies=world.rig.bodies[:2]), list(world.events(1, ticks=True))
    events.insert(len(events) // 2, RigChange(500_000_000, world.rig))
    tracker = Tracker(rig)
    with Recorder(tmp_path / "take.mcap", rig) as recorder, ResultWriter(tmp_path / "live", rig) as results:
        for event in events:
            steps = tracker.feed(event)
            recorder.add(event, steps)
            results.write(steps)
            results.rig = tracker.rig
        results.write(tracker.finish())
    glowtrack("track", tmp_path / "take.mcap", "-o", tmp_path / "again")
    assert b"body2,tracked" in contents(tmp_path / "live")["poses.csv"]
    assert contents(tmp_path / "again") == contents(tmp_path / "live")


@pytest.mark.slow
def test_csv_to_mcap_to_csv_tracks_the_same(take, tmp_path):
    glowtrack("export", take, "-o", tmp_path / "take.mcap")
    glowtrack("export", tmp_path / "take.mcap", "-o", tmp_path / "back")
    assert contents(tmp_path / "back").keys() == contents(take).keys()
    for name, source in (("a", take), ("b", tmp_path / "take.mcap"), ("c", tmp_path / "back")):
        glowtrack("track", source, "-o", tmp_path / name)
    assert contents(tmp_path / "a") == contents(tmp_path / "b") == contents(tmp_path / "c")


def test_exported_markers_are_the_worlds_with_its_gaps(take, tmp_path):
    glowtrack("export", take, "-o", tmp_path / "take.c3d")
    found = ezc3d.c3d(str(tmp_path / "take.c3d"))["data"]["points"][:3, :10].T / 1000
    errors = np.linalg.norm(found - WORLD.markers_world(np.arange(150) / 100), axis=2)
    assert np.isnan(errors[50:100, :5]).all()
    assert np.isfinite(errors).sum() > 0.95 * (150 * 10 - 50 * 5)
    assert np.nanmax(errors) < 0.005


def test_exported_poses_are_the_worlds(take, tmp_path):
    glowtrack("export", take, "-o", tmp_path / "poses.tum", "--body", "body0", "--tracked-only")
    found = read_tum_trajectory_file(tmp_path / "poses.tum")
    R, position = WORLD.actors[0].motion(found.timestamps)
    assert 90 < found.num_poses <= 100
    assert abs(found.positions_xyz - position).max() < 0.003
    assert abs(np.array(found.poses_se3)[:, :3, :3] - R).max() < 0.03


def test_exports_follow_bodies_that_come_and_go(tmp_path):
    events, last = list(WORLD.events(0.4)), replace(WORLD.rig, bodies=WORLD.rig.bodies[1:])
    events.insert(82, RigChange(200_000_000, last))  # in the middle of an instant
    path = record(tmp_path / "take.mcap", WORLD.rig, events)
    glowtrack("export", path, "-o", tmp_path / "poses.tum")
    for actor, end_s in zip(WORLD.actors, (0.2, 0.39), strict=True):
        found = read_tum_trajectory_file(tmp_path / f"poses.{actor.body.name}.tum")
        assert found.timestamps[-1] == end_s
        assert abs(found.positions_xyz - actor.motion(found.timestamps)[1]).max() < 0.005


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["take.fbx"], "there is no format .fbx"),
        (["take.tum", "--rate", "50"], "--rate is for .c3d, .trc"),
        (["take.tum", "--body", "bodyy1"], "Did you mean 'body1'?"),
        (["lab"], "has files of its own"),
    ],
)
def test_a_wrong_export_is_refused(take, tmp_path, arguments, words):
    create_rig(tmp_path / "lab")
    assert words in glowtrack("export", take, "-o", *arguments, fails=True, cwd=tmp_path).stderr
    assert [path.name for path in tmp_path.iterdir()] == ["lab"]


def test_a_full_disk_is_named_and_the_earlier_results_stay(take, tmp_path):
    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    glowtrack("export", take, "-o", tmp_path / "take.mcap")
    (tmp_path / "out").mkdir()
    (tmp_path / "out/poses.csv").write_text("earlier")
    done = glowtrack("track", tmp_path / "take.mcap", "-o", tmp_path / "out", fails=True, preexec_fn=small_disk)
    assert "cannot write" in done.stderr
    assert contents(tmp_path / "out") == {"poses.csv": b"earlier"}


def test_an_uncalibrated_take_is_named(take, tmp_path):
    cameras = [{"name": each.name, "width": each.width, "height": each.height} for each in WORLD.rig.cameras]
    (tmp_path / "new.json").write_text(json.dumps({"cameras": cameras}))
    done = glowtrack("track", take, "--cameras", tmp_path / "new.json", "-o", tmp_path / "out", fails=True)
    assert "new.json: no camera is calibrated" in done.stderr
    assert (done.stderr.count("\n"), (tmp_path / "out").exists()) == (1, False)


def test_a_name_that_the_terminal_cannot_show(take, tmp_path):
    bodies = shutil.copy(take / "bodies.json", tmp_path / "bodies.json")
    bodies.write_bytes(bodies.read_bytes().replace(b"body0", "Küken".encode()))
    done = glowtrack("track", take, "--bodies", bodies, "-o", tmp_path, env={**os.environ, "PYTHONIOENCODING": "ascii"})
    assert r"K\xfcken" in done.stdout
    assert "Küken,tracked".encode() in (tmp_path / "poses.csv").read_bytes()


def test_tracking_imports_no_slow_library(take, tmp_path):
    command = [sys.executable, "-X", "importtime", "-m", "glowtrack", "track", take, "-o", tmp_path]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    imported = {line.rpartition("|")[2].strip() for line in lines}
    assert imported & {"numpy", "scipy", "cv2", "viser", "mcap", "rich"} == {"numpy"}


def test_real_pi_cameras_give_the_wands_three_points(tmp_path):
    glowtrack("track", shared("data/pi-ir-2cam/wand-wave"), "-o", tmp_path)
    points = rows(tmp_path / "points.csv")
    _, starts, counts = np.unique([float(row["time_s"]) for row in points], return_index=True, return_counts=True)
    wands = positions(points)[starts[counts == 3, None] + np.arange(3)]
    lengths_mm = 1000 * np.sort(np.linalg.norm(wands - np.roll(wands, 1, axis=1), axis=2), axis=1)
    assert len(wands) > 2000
    assert np.median(lengths_mm, axis=0) == pytest.approx([56, 101, 157], abs=1)
