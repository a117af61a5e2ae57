"""A user's ordinary mistakes, and interruptions."""

import os
import shlex
import signal
import subprocess
import sys

import numpy as np
import pytest

from glowtrack.live.demo.director import demo_folder
from glowtrack.rig.files import save_bodies
from glowtrack.rig.model import Body
from glowtrack.simulation import room
from glowtrack_edge.atomic import write_file
from glowtrack_edge.errors import GlowtrackError
from tests.live.hosts import OWN_STREAM, folder_with
from tests.needs import glowtrack
from tests.streams.studio import until
from tests.takes.samples import csv_take, record

WORLD = room(cameras=4, bodies=1, rate_hz=100)
GLOWTRACK = [sys.executable, "-m", "glowtrack"]


@pytest.fixture(scope="module")
def take(tmp_path_factory):
    return csv_take(tmp_path_factory.mktemp("take"), WORLD, 0.3)


def test_a_closed_pipe_ends_a_command_quietly(take, tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    with os.fdopen(writing, "w") as pipe:
        done = subprocess.run([*GLOWTRACK, "track", take, "-o", tmp_path], stdout=pipe, stderr=subprocess.PIPE)
    assert (done.returncode, done.stderr) == (128 + signal.SIGPIPE, b"")
    assert (tmp_path / "poses.csv").exists()


def test_a_command_runs_with_its_outputs_closed(take, tmp_path):
    glowtrack("track", take, "-o", tmp_path, preexec_fn=lambda: os.closerange(1, 3))
    assert (tmp_path / "poses.csv").exists()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_an_interrupted_run_leaves_no_file(take, tmp_path, number):
    stalled = (
        "import signal, time; from glowtrack.cli.main import main; from glowtrack.tracking.tracker import Tracker;"
        "signal.signal(signal.SIGINT, signal.default_int_handler); signal.signal(signal.SIGHUP, signal.SIG_DFL);"
        "Tracker.finish = lambda self: (print(flush=True), time.sleep(60)); main()"
    )
    command = [sys.executable, "-c", stalled, "track", take, "-o", tmp_path]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as run:
        run.stdout.readline()
        until(lambda: any(tmp_path.iterdir()))
        run.send_signal(number)
        assert (run.stderr.read(), run.wait()) == (b"", 128 + number)
    assert not any(tmp_path.iterdir())


def test_nothing_slow_is_imported_before_ctrl_c_is_caught():
    code = "import sys, glowtrack.cli.main; print(*sys.modules)"
    assert not {"numpy", "cyclopts"} & set(subprocess.check_output([sys.executable, "-c", code], text=True).split())


def test_a_removed_current_folder_is_named(tmp_path):
    assert "folder has been removed" in glowtrack("nodes", fails=True, cwd=tmp_path, preexec_fn=tmp_path.rmdir).stderr


def test_suggested_commands_can_be_pasted(tmp_path):
    rig = tmp_path / "my rïg"
    assert f"init {shlex.quote(str(rig))}`" in glowtrack("nodes", rig, fails=True).stderr
    assert f"serve {shlex.quote(str(rig))}`" in glowtrack("init", rig).stdout


@pytest.mark.slow
@pytest.mark.parametrize("command", ["calibrate floor", "calibrate imu", "body define tool"])
def test_a_step_out_of_order_is_refused_before_the_capture(tmp_path, command):
    said = glowtrack(*command.split(), demo_folder(tmp_path, calibrated=False).path, fails=True).stderr
    assert said.startswith("glowtrack: no camera is calibrated")


def test_a_misspelt_body_is_refused_before_the_capture(tmp_path):
    said = glowtrack("body", "refine", "bdy0", folder_with(tmp_path, WORLD.rig).path, fails=True).stderr
    assert said.startswith("glowtrack: there is no body 'bdy0'")


def test_an_export_does_not_replace_results(take, tmp_path):
    glowtrack("track", take, "-o", tmp_path)
    poses = (tmp_path / "poses.csv").read_bytes()
    assert "glowtrack track" in glowtrack("export", take, "-o", tmp_path / "poses.csv", fails=True).stderr
    assert (tmp_path / "poses.csv").read_bytes() == poses


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "name"), [("floor", "bodies.json"), ("wand", "blobs.csv"), ("imu", "cameras.json")]
)
def test_a_calibration_does_not_replace_a_file_of_another_kind(take, command, name):
    assert "is not replaced" in glowtrack("calibrate", command, take, "-o", take / name, fails=True).stderr


def test_a_recording_is_not_given_another_formats_ending(tmp_path):
    rig = demo_folder(tmp_path, calibrated=False).path
    done = glowtrack("serve", rig, "--headless", *OWN_STREAM, "--record", rig / "take.csv", fails=True, timeout=60)
    assert "End its name with .mcap" in done.stderr


def test_a_body_that_is_never_found_is_pointed_out(take, tmp_path):
    save_bodies(tmp_path / "other.json", [Body("other", np.array([[0, 0, 0], [0.9, 0, 0], [0, 0.6, 0]]))])
    assert "Never found" not in glowtrack("track", take, "-o", tmp_path).stdout
    assert "Never found: other" in glowtrack("track", take, "--bodies", tmp_path / "other.json", "-o", tmp_path).stdout


@pytest.mark.slow
def test_body_check_takes_a_recording(tmp_path):
    assert "body define" in glowtrack("body", "check", tmp_path, fails=True).stderr
    recording = record(tmp_path / "take.mcap", WORLD.rig, WORLD.events(0.1))
    assert all("'body0'" in glowtrack("body", "check", path).stdout for path in (recording, tmp_path))


def test_replay_takes_a_rig_as_track_does(take, tmp_path):
    rig = folder_with(tmp_path, WORLD.rig)
    save_bodies(rig.bodies_path, [Body("renamed", WORLD.rig.bodies[0].markers)])
    glowtrack("replay", take, "--rig", rig.path, "--headless", *OWN_STREAM, "--stream", "vrpn://:0?body=renamed")


def test_what_is_read_only_is_not_replaced(tmp_path, monkeypatch):
    if os.geteuid() == 0:  # who may write anything
        monkeypatch.setattr(os, "access", lambda path, _: bool(path.stat().st_mode & 0o200))
    path = tmp_path / "cameras.json"
    path.write_text("precious")
    path.chmod(0o444)
    with pytest.raises(GlowtrackError, match="it is read-only"):
        write_file(path, "new")
    assert path.read_text() == "precious"
    (tmp_path / "locked").mkdir(0o555)
    with pytest.raises(GlowtrackError, match="locked is no folder that you may write in"):
        write_file(tmp_path / "locked/new/cameras.json", "new")
