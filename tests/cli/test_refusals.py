"""The wrong files and words that people give to commands. Each refusal names what is really wrong."""

import gzip
import re
import shlex
import socket
from pathlib import Path

import cv2
import numpy as np
import pytest

from glowtrack.cli.main import build_app
from glowtrack.rig.files import save_cameras
from glowtrack.rig.folder import create_rig
from glowtrack.simulation import aimed_camera
from glowtrack_edge.errors import GlowtrackError
from tests.calibration.test_history import files
from tests.needs import program
from tests.provisioning import stock

NODE = "--rig rig --name a --host 127.0.0.1 --camera ov9281"
RECTANGLE = "--rectangle 0.16x0.1 -o out"
CAUSES = {
    f"provision os.zip {NODE}": "is a zip archive. Unpack it",
    f"provision os.img.gz {NODE}": "is a gzip archive",
    f"provision downloads/os.img.xz {NODE}": "is a web page",
    f"provision downloads {NODE}": "folder of images.*downloads/os.img.xz",
    "webcams": "this folder is no rig",
    "nodes list": "nor one of set, preview",
    "calibrate lens dark": "too dark",
    "calibrate lens phone": "only .HEIC files, folders",
    "calibrate lens empty.mp4": "It is empty",
    "calibrate lens cut.mp4": "cut short; which of them cannot be told",
    "calibrate lens dark -o rig/rig.key": "the output exists, and is not replaced",
    "calibrate import camera.npz": "a binary file",
    "calibrate import os.img.gz": "an archive",
    "calibrate import lens.json": "glowtrack's own format",
    "calibrate wand rig --wand 0,140,400": "along it in metres.*such as 0,0.14,0.4",
    f"follow gone --cameras lens.json {RECTANGLE}": "no video, folder or camera at gone",
    f"follow dark --cameras lens.json {RECTANGLE}": "turned by 90 degrees",
    f"follow dark --cameras lens.json --camera x {RECTANGLE}": "no camera 'x', only 'phone'",
    f"follow dark --cameras none.json {RECTANGLE}": "has no cameras",
    f"follow cut.mp4 --cameras lens.json --video ./cut.mp4 {RECTANGLE}": "the source itself",
}


@pytest.fixture(autouse=True)
def desk(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    create_rig("rig")
    for name, content in {
        "os.zip": b"PK\3\4" + bytes(600),
        "os.img.gz": gzip.compress(bytes(600)),
        "downloads/os.img.xz": b"\n<!DOCTYPE html>",
        "dark/1.png": cv2.imencode(".png", np.full((64, 48), 9, np.uint8))[1].tobytes(),
        "phone/IMG_1.HEIC": b"\0\0\0\x18ftypheic",
        "phone/old/1.png": b"",
        "empty.mp4": b"",
        "cut.mp4": b"\0\0\0\x18ftypisom",
    }.items():
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_bytes(content)
    np.savez("camera.npz", K=np.eye(3))
    save_cameras("lens.json", [aimed_camera("phone", (1, 1, 1), size=(64, 48), focal_px=60)])
    save_cameras("none.json", [])


def run(line):
    build_app()(shlex.split(line), exit_on_error=False, result_action="return_value")


@pytest.mark.parametrize("line", CAUSES)
def test_the_cause_is_named_and_nothing_changes(line, tmp_path):
    if line.startswith("provision"):
        program("mcopy")
    before = files(tmp_path)
    with pytest.raises(GlowtrackError, match=CAUSES[line]):
        run(line)
    assert files(tmp_path) == before


@pytest.mark.slow
def test_a_board_that_does_not_answer_is_not_said_to_want_a_password():
    program("ssh")
    with socket.socket() as closed, pytest.raises(GlowtrackError) as refusal:
        closed.bind(("127.0.0.1", 0))
        run(f"nodes update ssh://pi@127.0.0.1:{closed.getsockname()[1]}")
    assert re.search(r"cannot log in to .*refused\)\. Check its address", str(refusal.value))


@pytest.mark.slow
def test_a_card_that_names_itself_as_the_host_is_warned_of(tmp_path, capsys):
    run(f"provision {stock.image(tmp_path / 'stock.img')} {NODE}")
    assert "is the board itself" in capsys.readouterr().out
