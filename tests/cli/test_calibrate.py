"""calibrate masks, wand, floor and undo, as commands."""

import re
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

from glowtrack.calibration.shapes import load_shape
from glowtrack.calibration.world_frame import moved
from glowtrack.geometry.rotations import matrix_from_rotvec
from glowtrack.live.demo import stage
from glowtrack.rig.files import load_calibration, load_cameras, save_bodies, save_cameras
from glowtrack.rig.folder import create_rig
from glowtrack.rig.model import ImuMount
from glowtrack.simulation import Actor, steady
from tests.calibration.waves import forgotten, odd_ring, wave
from tests.live.hosts import Process
from tests.live.test_commands import answer, connect, demo_rig
from tests.needs import ROOT, glowtrack
from tests.takes.samples import csv_take, record

NAME = "<b>[red]&"


@pytest.fixture
def world(rng):
    cameras = odd_ring(rng, 3)
    return wave(rng, [replace(cameras[0], name=NAME), *cameras[1:]], glints_px=[(200, 100)])


@pytest.mark.slow
def test_a_rig_is_set_up_from_takes_and_each_step_can_be_undone(world, tmp_path):
    create_rig(tmp_path / "rig")
    path, versions = tmp_path / "rig/cameras.json", []
    save_cameras(path, forgotten(world.rig.cameras))
    for command, actors, seconds, options in (
        ("masks", [], 1, ()),
        ("wand", world.actors, 20, ()),
        ("floor", [Actor(load_shape("floor"), steady((0, 0, 0)))], 2, ("--height", 0.02)),
    ):
        versions.append(path.read_bytes())
        take = record(tmp_path / f"{command}.mcap", world.rig, replace(world, actors=actors).events(seconds))
        said = glowtrack("calibrate", command, take, "--rig", tmp_path / "rig", *options).stdout
        assert NAME in said and "calibrate undo" in said
        assert load_calibration(path).floor == (command == "floor")
    for camera, true in zip(load_cameras(path), world.rig.cameras, strict=True):
        assert np.linalg.norm(camera.centre - true.centre) < 0.02
        assert len(camera.masks) == 1

    page = (tmp_path / "rig/cameras-report.html").read_text()
    plots = [ElementTree.fromstring(svg) for svg in re.findall("<svg.*?</svg>", page)]
    assert len(plots) == 3 + 1 + 6 and NAME in plots[0].get("aria-label")
    assert "<b>" not in page and "nan" not in page

    for version in reversed(versions):
        glowtrack("calibrate", "undo", tmp_path / "rig")
        assert path.read_bytes() == version
    assert "no earlier calibration" in glowtrack("calibrate", "undo", tmp_path / "rig", fails=True).stderr


def test_a_csv_take_is_levelled_by_its_imus(world, tmp_path):
    viewers = [
        replace(v, camera=replace(v.camera, imu=ImuMount(f"imu{i}", np.eye(3)))) for i, v in enumerate(world.viewers)
    ]
    take = csv_take(tmp_path, replace(world, viewers=viewers), 1)
    save_cameras(
        take / "cameras.json", [moved(v.camera, matrix_from_rotvec([0.3, 0, 0]), np.zeros(3)) for v in viewers]
    )
    assert "3 IMUs" in glowtrack("calibrate", "floor", take, "--imu", "-o", tmp_path / "level.json").stdout
    for camera, true in zip(load_cameras(tmp_path / "level.json"), world.rig.cameras, strict=True):
        np.testing.assert_allclose(camera.R, true.R, atol=0.015)


@pytest.mark.slow
def test_a_refusal_changes_nothing(world, tmp_path):
    take = csv_take(tmp_path, replace(world, actors=[]), 1)
    before = {path: path.read_bytes() for path in take.iterdir()}
    assert "saw no moving wand" in glowtrack("calibrate", "wand", take, fails=True).stderr
    assert "ends in .html" in glowtrack("calibrate", "wand", take, "--report", take / "blobs.csv", fails=True).stderr
    assert "in metres" in glowtrack("calibrate", "floor", take, "--height", 20, fails=True).stderr
    assert {path: path.read_bytes() for path in take.iterdir()} == before


@pytest.mark.slow
def test_the_wand_that_is_taken_is_named(world, tmp_path):
    take = csv_take(tmp_path, replace(world, actors=[]), 1)
    assert "Using the default wand" in glowtrack("calibrate", "wand", take, fails=True).stderr
    save_bodies(take / "wand.json", [load_shape("wand")])
    assert f"Using {take / 'wand.json'}" in glowtrack("calibrate", "wand", take, fails=True).stderr
    (take / "wand.json").write_text("{")
    assert "wand.json, line 1" in glowtrack("calibrate", "wand", take, fails=True).stderr


@pytest.mark.slow
def test_the_live_rig_is_set_up_while_its_host_runs():
    manual = (ROOT / "docs/guide/first-rig.md").read_text().partition("## Practise without hardware")[2]
    start, steps, _ = re.findall("```sh\n(.*?)```", manual, re.DOTALL)
    with Process(*start.split()[1:]) as demo:
        demo.says("Running")
        folder = demo_rig(demo)
        for line in steps.splitlines():
            glowtrack(*line.split()[1:], cwd=folder.path)
        with connect(folder, "status") as client:
            assert answer(client, "play") == {"scene": "bodies"}
        cameras, (tool,) = folder.load().cameras, folder.load().bodies
    assert len(tool.markers) == len(stage.TOOL.markers) and tool.imu.R is not None
    assert {camera.name for camera in cameras if camera.masks} == set(stage.GLINTS_PX)
    assert len(cameras) == len(stage.CAMERAS)
    for camera in cameras:
        assert np.linalg.norm(camera.centre - stage.CAMERAS[camera.name]) < 0.03
