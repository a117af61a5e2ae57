"""What a rig keeps from one calibration to the next, cancelling, and cameras that have changed."""

import time
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from glowtrack.calibration.floor_tool import load_floor_tool
from glowtrack.calibration.shapes import load_shape
from glowtrack.live import readiness
from glowtrack.live.demo.director import demo_folder
from glowtrack.live.tap import open_tap
from glowtrack.rig.files import save_bodies, save_cameras
from glowtrack.rig.folder import create_rig
from glowtrack.rig.model import Camera
from glowtrack.simulation import Actor, aimed_camera, steady
from glowtrack_edge.errors import GlowtrackError
from tests.calibration.test_history import files
from tests.calibration.waves import forgotten, odd_ring, wave
from tests.live.hosts import simulated_node
from tests.needs import glowtrack
from tests.takes.samples import record
from tests.terminal import Terminal

pytestmark = pytest.mark.slow


def centres(cameras):
    return np.array([camera.centre for camera in cameras])


def test_a_rig_keeps_its_wand_its_floor_tool_its_scale_and_its_floor(rng, tmp_path):
    folder, usual, shape = create_rig(tmp_path / "rig"), load_shape("wand"), load_shape("floor")
    long, world = replace(usual, markers=1.25 * usual.markers), wave(rng, odd_ring(rng, 3), rate_hz=30)
    for name, body in (("usual", usual), ("long", long), ("shape", shape)):
        save_bodies(tmp_path / f"{name}.json", [body])
    save_cameras(folder.cameras_path, forgotten(world.rig.cameras, lenses=True))
    world = replace(world, actors=[replace(world.actors[0], body=long)])
    record(tmp_path / "wave.mcap", world.rig, world.events(15))
    record(tmp_path / "floor.mcap", world.rig, replace(world, actors=[Actor(shape, steady((0, 0, 0.05)))]).events(1))

    def run(line, fails=False):
        done = glowtrack(*line.split(), "--rig", "rig", cwd=tmp_path, fails=fails)
        return done.stdout + done.stderr

    run("calibrate wand wave.mcap --wand long.json")
    run("calibrate floor floor.mcap --shape shape.json --height 0.05")
    assert "'floor', 50 mm above" in run("calibrate floor floor.mcap")
    assert "those of the calibration before" in run("calibrate wand wave.mcap")
    assert folder.load().floor and centres(folder.load().cameras) == pytest.approx(centres(world.rig.cameras), abs=0.02)

    before = files(folder.path)
    assert "The rig is good" in run("verify wave.mcap") and "<svg" in (tmp_path / "verify-report.html").read_text()
    assert "not good" in run("verify wave.mcap --tolerance 0.0001", fails=True)
    said = run("calibrate wand wave.mcap --wand usual.json", fails=True)
    assert "20.0 % shorter" in said and "--new-scale" in said and files(folder.path) == before
    assert "The scale has changed" in run("calibrate wand wave.mcap --wand usual.json --new-scale")
    assert centres(folder.load().cameras) == pytest.approx(0.8 * centres(world.rig.cameras), abs=0.02)
    assert "Undone: calibrate wand" in glowtrack("undo", folder.path).stdout and files(folder.path) == before
    assert load_floor_tool(folder.path / "floor.json").height_m == 0.05


def test_a_camera_of_another_size_takes_an_old_ones_name(rng, tmp_path):
    folder, old = create_rig(tmp_path), odd_ring(rng, 3)
    save_cameras(folder.cameras_path, old, floor=True)
    new = aimed_camera("cam0", old[0].centre + 0.3, focal_px=450, size=(640, 480))
    world = wave(rng, [new, *old[1:]], rate_hz=30)
    take = record(tmp_path / "wave.mcap", world.rig, world.events(20))
    assert "camera replace" in glowtrack("calibrate", "wand", take, "--rig", tmp_path, fails=True).stderr
    glowtrack("camera", "replace", "cam0", "--rig", tmp_path)
    glowtrack("calibrate", "wand", take, "--rig", tmp_path)
    rig = folder.load()
    assert rig.floor and rig.cameras[0].width == 640
    assert centres(rig.cameras) == pytest.approx(centres(world.rig.cameras), abs=0.02)


def test_a_live_camera_that_is_gone_or_changed_is_named_before_anybody_waves(tmp_path, monkeypatch):
    folder = demo_folder(tmp_path, calibrated=False)
    other_size = replace(aimed_camera("door", (3, 0, 2), size=(320, 200), focal_px=200), node="a")
    with simulated_node(folder):
        rig = replace(folder.load(), cameras=(replace(other_size, lens=None),))
        with open_tap(folder, rig) as link:
            (door,) = readiness.await_cameras(link, rig, every=True).cameras
            assert door.name == "door" and door.width > 320
            assert [(node.name, node.calibrated) for node in link.health().nodes] == [("door", False)]
        monkeypatch.setattr(readiness, "JOIN_LIMIT_S", 5)
        rig = replace(rig, cameras=(other_size, Camera("gone", 64, 48)))
        with open_tap(folder, rig) as link, pytest.raises(GlowtrackError) as refusal:
            readiness.await_cameras(link, rig, every=True)
        assert "calibrated in 320x200" in str(refusal.value) and "camera replace" in str(refusal.value)
        assert "'gone' sends no frames" in str(refusal.value) and "camera remove" in str(refusal.value)
        assert "uncalibrated" in glowtrack("nodes", tmp_path).stdout


@pytest.mark.parametrize(("command", "refusal"), [("masks", "something bright moved"), ("lens", "too little light")])
def test_enter_finishes_a_capture_and_ctrl_c_cancels_it(tmp_path, command, refusal):
    """The node shows moving spots and no board, so a capture that is finished is refused."""
    folder = demo_folder(tmp_path, calibrated=False)
    with simulated_node(folder):
        for key, code, words in (("\n", 1, refusal), ("\x03", 130, "Cancelled. Nothing was changed")):
            with Terminal(f"glowtrack calibrate {command} --seconds=900", tmp_path) as terminal:
                terminal.shows("Enter finishes sooner. Ctrl-C cancels")
                time.sleep(0.5)
                terminal.type(key)
                assert terminal.wait() == code and words in terminal.text, terminal.text
    assert not folder.cameras_path.exists()


def test_a_new_scale_is_asked_about_at_a_terminal(rng, tmp_path):
    world = wave(rng, odd_ring(rng, 3), rate_hz=30)
    folder = create_rig(tmp_path)
    save_cameras(folder.cameras_path, world.rig.cameras)
    record(tmp_path / "wave.mcap", world.rig, world.events(12))
    for answer, code, scale in (("\n", 1, 1), ("y\n", 0, 1.25)):
        with Terminal("glowtrack calibrate wand wave.mcap --rig . --wand 0,0.175,0.5", tmp_path) as terminal:
            terminal.shows(r"2[45]\.\d % longer.*Change the scale\? \[y/N\]")
            terminal.type(answer)
            assert terminal.wait() == code, terminal.text
        assert pdist(centres(folder.load().cameras)) == pytest.approx(scale * pdist(centres(world.rig.cameras)), 0.003)
        assert (tmp_path / "wand.json").exists() == (code == 0)
    assert load_shape("wand", tmp_path / "wand.json").markers[:, 0].tolist() == [0, 0.175, 0.5]
