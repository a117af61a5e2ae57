import csv
import re
import socket
import struct
import time
from pathlib import Path

import cv2
import numpy as np
import pytest

from glowtrack.cli.follow import run
from glowtrack.cli.hosting import Options
from glowtrack.rig.files import save_cameras
from tests.follow.desk import SIZE_M, Film, hand, texture
from tests.needs import ROOT, glowtrack

FILM = Film(hand(), texture(0), covered=(0.4, 0.5))


@pytest.fixture(scope="module")
def filmed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("filmed")
    (folder / "frames").mkdir()
    for number, (frame, _) in enumerate(FILM.frames(1)):
        cv2.imwrite(str(folder / f"frames/{number}.png"), frame)
    save_cameras(folder / "lens.json", [FILM.camera])
    return folder


def follow(filmed, output, *more, rectangle="0.16x0.10", **options):
    arguments = "--cameras", filmed / "lens.json", "--rectangle", rectangle, "-o", output
    return glowtrack("follow", filmed / "frames", *arguments, *more, **options)


def poses(folder):
    with (folder / "poses.csv").open() as file:
        return list(csv.DictReader(file))


@pytest.mark.slow
def test_it_writes_poses_and_a_video_with_the_axes_on_the_rectangle(filmed, tmp_path):
    follow(filmed, tmp_path, "--video", tmp_path / "cube.avi")
    rows = poses(tmp_path)
    assert [row["status"] for row in rows] == ["tracked"] * 12 + ["lost"] * 3 + ["tracked"] * 15
    (R,), (p,) = FILM.motion(np.zeros(1))
    assert rows[0]["body"] == "hand" and np.allclose([float(rows[0][axis]) for axis in "xyz"], p, atol=0.003)
    video = cv2.VideoCapture(str(tmp_path / "cube.avi"))
    x, y = FILM.camera.lens.project((np.array([0.025, 0, 0]) - p) @ R)[0].round().astype(int)
    blue, _, red = video.read()[1][y, x].astype(int)
    assert video.get(cv2.CAP_PROP_FRAME_COUNT) == 30 and red > blue + 40


@pytest.mark.slow
def test_poses_reach_a_stream(filmed, tmp_path):
    with socket.socket(type=socket.SOCK_DGRAM) as listener:
        listener.bind(("127.0.0.1", 0))
        listener.settimeout(1)
        url = f"opentrack://127.0.0.1:{listener.getsockname()[1]}"
        follow(filmed, tmp_path, "--stream", url, "--stream", "glowtrack://127.0.0.1:0")
        first = struct.unpack("6d", listener.recv(100))
    assert np.linalg.norm(first[:3]) == pytest.approx(100 * np.linalg.norm(FILM.motion(np.zeros(1))[1]), abs=1)
    assert len(poses(tmp_path)) == 30


@pytest.mark.slow
def test_a_live_camera_is_followed_until_it_stops(filmed, tmp_path, monkeypatch):
    class Webcam:
        def __init__(self, *_):
            self.frames = iter([frame for frame, _ in FILM.frames(0.4)])
            self.isOpened = self.set = self.release = lambda *_: True

        def read(self):
            time.sleep(0.03)
            frame = next(self.frames, None)
            return frame is not None, None if frame is None else cv2.cvtColor(frame, cv2.COLOR_GRAY2BGR)

    monkeypatch.setattr(cv2, "VideoCapture", Webcam)
    monkeypatch.setattr("glowtrack.takes.webcam.SILENT_S", 2)
    monkeypatch.setattr(
        "glowtrack.cli.follow.run_host", lambda host, *rest: [host.turn() for _ in iter(rest[-1], True)]
    )
    options = Options(stream=("glowtrack://127.0.0.1:0",))
    run(Path("7"), cameras=filmed / "lens.json", rectangle="0.16x0.1", output=tmp_path, options=options)
    assert poses(tmp_path)[0]["status"] == "tracked"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rectangle", "more", "words"),
    [
        ("160x100", (), "in metres"),
        ("0.16x0.15", (), "no black rectangle"),
        ("0.16x0.1", ("--camera", "x"), "--camera"),
        ("0.16x0.1", ("--video", "cube.txt"), "endings"),
    ],
)
def test_bad_input_is_named_and_leaves_no_results(filmed, tmp_path, rectangle, more, words):
    assert words in follow(filmed, tmp_path, *more, rectangle=rectangle, fails=True).stderr
    assert not (tmp_path / "poses.csv").exists()


def test_the_page_has_the_size_that_it_states():
    page = (ROOT / "docs/rectangle.svg").read_text()
    width, height, *box = re.search(r'width="(\d+)mm" height="(\d+)mm" viewBox="0 0 (\d+) (\d+)"', page).groups()
    sides = re.search(r'width="(\d+)" height="(\d+)" fill="#000"', page).groups()
    assert [width, height] == box and tuple(int(side) / 1000 for side in sides) == SIZE_M and "0.16x0.10" in page
