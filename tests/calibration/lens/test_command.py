import json
import re
import subprocess
import sys
from contextlib import nullcontext
from dataclasses import replace

import cv2
import numpy as np
import pytest

from glowtrack.calibration.history import undo
from glowtrack.cli import calibrate_lens
from glowtrack.live.demo.director import demo_folder
from glowtrack.rig.files import load_cameras, save_cameras
from glowtrack.rig.model import Camera, ImuMount
from glowtrack_edge.errors import GlowtrackError
from tests.calibration.lens.boards import BARREL, FISHEYE, SIZE, charuco, chessboard, gap_px, pictures
from tests.live.hosts import Process, simulated_node
from tests.needs import ROOT, glowtrack, shared


@pytest.fixture(scope="module")
def door(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pictures") / "door"
    folder.mkdir()
    for index, image in enumerate(pictures(BARREL, chessboard(), 8)):
        cv2.imwrite(str(folder / f"IMG_{index}.png"), image)
    return folder


@pytest.mark.slow
def test_real_pictures_of_two_cameras_in_one_folder(tmp_path):
    data = shared("data/chessboard-stereo")
    said = glowtrack("calibrate", "lens", data / "images", "-o", tmp_path / "cameras.json").stdout
    figures = re.findall(r"(\w+): ([\d.]+) px RMS over (\d+) corners in 13 of 13", said)
    assert [name for name, *_ in figures] == ["left", "right"]
    assert all(float(rms_px) <= 0.22 and int(count) >= 0.99 * 13 * 54 for _, rms_px, count in figures)
    for ours, theirs in zip(load_cameras(tmp_path / "cameras.json"), load_cameras(data / "cameras.json"), strict=True):
        assert ours.lens.model == "opencv" and pytest.approx(theirs.lens.K, abs=1.5) == ours.lens.K


@pytest.mark.slow
def test_the_lens_joins_a_file_and_can_be_undone(door, tmp_path, capsys):
    path = tmp_path / "cameras.json"
    kept = {"mode": "imx 640x480", "masks": ((1, 2, 3, 4),), "time_offset_s": 0.002, "extra": {"note": "by the door"}}
    old = Camera("door", *SIZE, FISHEYE, np.eye(3), np.ones(3), imu=ImuMount("level"), **kept)
    save_cameras(path, [Camera("window", 800, 600), old])
    before = path.read_bytes()
    calibrate_lens.run(door, output=path)
    window, new = load_cameras(path)
    assert gap_px(new.lens, BARREL) < 0.6 and (window.name, window.lens, new.imu.name) == ("window", None, "level")
    assert {key: getattr(new, key) for key in kept} == kept and new.same_place_as(old)
    assert re.search("calibrate undo(?s:.*)keeps the extrinsics.*calibrate wand", capsys.readouterr().out)
    undo(path)
    assert path.read_bytes() == before


@pytest.mark.slow
def test_a_mirrored_white_on_black_board_in_the_middle_of_the_image_is_taken_on_insistence(tmp_path, capsys):
    (folder := tmp_path / "door").mkdir()
    for index, image in enumerate(pictures(BARREL, 255 - charuco()[:, ::-1], 8, near=0.7, spread=0.04)):
        cv2.imwrite(str(folder / f"{index}.png"), np.pad(image, ((0, 240), (0, 320)), mode="edge"))
    with pytest.raises(GlowtrackError, match=r"covered only(?s:.*)--force"):
        calibrate_lens.run(folder, output=tmp_path / "cameras.json")
    calibrate_lens.run(folder, output=tmp_path / "cameras.json", force=True)
    assert pytest.approx(BARREL.K, abs=4) == load_cameras(tmp_path / "cameras.json")[0].lens.K
    assert re.search(r"Warning: the board covered(?s:.*)Warning: the board is seen mirrored", capsys.readouterr().out)


@pytest.mark.slow
def test_a_video_of_a_fisheye_and_the_model_that_its_entry_names(tmp_path):
    video = cv2.VideoWriter(str(tmp_path / "roof.avi"), cv2.VideoWriter.fourcc(*"MJPG"), 5, SIZE, False)
    for image in pictures(FISHEYE, charuco(), 8):
        video.write(image)
        video.write(image)
    video.release()
    calibrate_lens.run(tmp_path / "roof.avi", output=(path := tmp_path / "cameras.json"))
    (roof,) = load_cameras(path)
    assert (roof.name, roof.lens.model) == ("roof", "fisheye") and gap_px(roof.lens, FISHEYE) < 1
    path.write_text(json.dumps({"cameras": [{"name": "roof", "width": 640, "height": 480, "model": "opencv"}]}))
    with pytest.raises(GlowtrackError, match="the opencv model leaves"):
        calibrate_lens.run(tmp_path / "roof.avi", output=path)


@pytest.mark.slow
def test_refusals_change_no_file(door, tmp_path):
    path, blank = tmp_path / "cameras.json", tmp_path / "blank"
    save_cameras(path, [Camera("door", 1280, 960)])
    before = path.read_bytes()
    blank.mkdir()
    cv2.imwrite(str(blank / "1.png"), np.zeros((100, 100), np.uint8))
    for sources, options, message in [
        ([door], {}, "door is 1280x960 there, but the intrinsics are for 640x480"),
        ([blank], {}, "blank: a board was found in 0 of 1 pictures"),
        ([door, blank], {"name": "a"}, "look like several: door, blank"),
        ([tmp_path / "none"], {}, "there is no image"),
    ]:
        with pytest.raises(GlowtrackError, match=message):
            calibrate_lens.run(*sources, output=path, **options)
    assert path.read_bytes() == before


@pytest.mark.slow
@pytest.mark.parametrize("served", [False, True], ids=["alone", "through a running host"])
def test_a_live_node_gives_the_lens_of_the_mode_that_it_runs_in(tmp_path, served):
    folder = demo_folder(tmp_path / "rig", calibrated=False)
    old = Camera("door", *SIZE, FISHEYE, np.eye(3), np.ones(3), mode="another crop", masks=((1, 2, 3, 4),), mount="bar")
    save_cameras(folder.cameras_path, [old if served else replace(old, mode=None)])
    command = [sys.executable, "-m", "tests.calibration.lens.node", folder.path]
    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE) as node:
        try:
            node.stdout.readline()
            with Process("serve", folder.path) if served else nullcontext() as host:
                if served:
                    host.says("calibrated in 'another crop'")
                glowtrack("calibrate", "lens", "--seconds", 280, cwd=folder.path)
        finally:
            node.kill()
    (new,) = load_cameras(folder.cameras_path)
    assert (new.mode, new.mount) == ("simulated 640x480", "bar") and gap_px(new.lens, BARREL) < 0.6
    assert (new.calibrated, new.masks) == ((False, ()) if served else (True, old.masks))


@pytest.mark.slow
def test_a_node_that_is_exposed_for_markers_is_told_to_get_light(tmp_path):
    folder = demo_folder(tmp_path / "rig", calibrated=False)
    with simulated_node(folder), Process("serve", folder.path) as host:
        host.says("simulated 1280x800|a .*joined")
        said = glowtrack("calibrate", "lens", folder.path, "--seconds", 1, fails=True).stderr
    assert "too little light" in said and "nodes set a --exposure-us" in said
