"""The guide's commands, as they are written, in the demo's room. Only ports and the vehicle's address are the test's.

What a command would capture from the nodes is simulated, so nothing waits for a clock. Hosts are real processes.
"""

import csv
import lzma
import re
import shlex
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
import pytest

from glowtrack.cli.main import build_app
from glowtrack.live.demo import stage
from glowtrack.live.demo.director import demo_folder, free_port
from glowtrack.live.feed import with_heard
from glowtrack.rig.files import load_cameras, save_bodies
from glowtrack.rig.folder import RigFolder
from glowtrack.rig.model import Camera
from tests.calibration.lens import boards
from tests.follow.desk import Film, hand, texture
from tests.live.hosts import Process, simulated_node
from tests.needs import ROOT
from tests.provisioning import stock
from tests.streams.studio import until
from tests.streams.test_autopilots import recipe
from tests.streams.vehicles import Px4
from tests.takes.samples import record

GUIDE = ROOT / "docs/guide"
LONGEST_S = {"wand": 12, "wave": 8, "warm-up": 12}


def blocks(page):
    return [block.splitlines() for block in re.findall(r"```sh\n(.*?)```", (GUIDE / page).read_text(), re.DOTALL)]


def lines(page):
    return [line for block in blocks(page) for line in block]


def room(scene):
    world = stage.world(scene)
    return replace(world, viewers=[replace(each, rate_hz=60, glints_px=()) for each in world.viewers])


class Reader:
    """Types a page's commands in their order."""

    def __init__(self, monkeypatch, capsys):
        self._monkeypatch, self._capsys = monkeypatch, capsys
        self.left, self.ports = [], {}
        monkeypatch.setattr("glowtrack.cli.capture.capture", self._capture)

    def open(self, page, scratch):
        """Starts in a calibrated rig without bodies."""
        self.left = lines(page)
        self.rig = demo_folder(scratch / "myrig", calibrated=True)
        save_bodies(self.rig.bodies_path, ())
        self._monkeypatch.chdir(self.rig.path)

    def through(self, words):
        """Runs the lines up to the next one with these words, and returns what that one printed."""
        while words not in (line := self.left.pop(0)):
            self.run(line)
        return self.run(line)

    def run(self, line):
        for written, own in self.ports.items():
            line = line.replace(written, own)
        program, *arguments = shlex.split(line)
        if program == "cd":
            return self._monkeypatch.chdir(*arguments)
        assert program == "glowtrack"
        if arguments[0] in ("serve", "replay"):
            with Process(*arguments) as host:
                host.says("Listening for nodes" if arguments[0] == "serve" else "Streaming")
                assert arguments[0] == "serve" or host.wait() == 0
            return host.output
        self._capsys.readouterr()
        build_app()(arguments, exit_on_error=False, result_action="return_value")
        return self._capsys.readouterr().out

    def _capture(self, _folder, rig, seconds, _prompt, _watch, scene, _every_camera):
        world = room(scene)
        names = {camera.node or camera.name: camera.name for camera in rig.cameras}
        cameras = [replace(each.camera, name=names.get(each.camera.name, each.camera.name)) for each in world.viewers]
        world = replace(world, viewers=[replace(v, camera=c) for v, c in zip(world.viewers, cameras, strict=True)])
        heard = [Camera(camera.name, camera.width, camera.height) for camera in cameras]
        return with_heard(rig, heard), list(world.events(min(seconds, LONGEST_S.get(scene, 6))))


@pytest.fixture
def reader(monkeypatch, capsys, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    reader = Reader(monkeypatch, capsys)
    yield reader
    assert reader.left == [], "these commands of the page were not run"


def statuses(folder):
    with Path(folder, "poses.csv").open() as file:
        return [row["status"] for row in csv.DictReader(file)]


def write_video(path, frames):
    video = cv2.VideoWriter(path, cv2.VideoWriter.fourcc(*"mp4v"), 30, frames[0].shape[::-1], False)
    for frame in frames:
        video.write(frame)
    video.release()


def test_every_page_with_commands_has_its_test():
    pages = [page.stem for page in GUIDE.glob("*.md") if lines(page.name)]
    assert pages and [page for page in pages if f"test_{page.replace('-', '_')}" not in globals()] == []


@pytest.mark.slow
def test_first_rig(reader, tmp_path):
    """The blocks left out run live, in tests/live/webcams/test_first_rig.py and tests/cli/test_calibrate.py."""
    _webcams, *real, _demo, _practice, recording = blocks("first-rig.md")
    reader.left = [line for block in (*real, recording) for line in block]
    reader.through("init")
    rig = RigFolder(tmp_path / "myrig")
    rig.set("host", "listen", "127.0.0.1")
    rig.set("host", "port", free_port())
    image = stock.image(tmp_path / "stock.img").read_bytes()
    Path("raspios-lite.img.xz").write_bytes(lzma.compress(image, preset=0))
    reader.through("serve")
    assert Path("left.img").exists() and Path("right.img").exists()
    with simulated_node(rig):
        listing = reader.left[1]
        reader.through("nodes")
        until(lambda: "1280" in reader.run(listing))  # the node may still have been starting
    reader.through("body define")
    found = rig.load()
    for camera in found.cameras:
        np.testing.assert_allclose(camera.centre, np.add(stage.CAMERAS[camera.name], [0, 0, 0.02]), atol=0.03)
    Path("practice").mkdir()
    record(Path("practice/take.mcap"), found, room("still").events(0.5))
    reader.through("replay")
    assert statuses("smoothed")[-1] == "tracked" and Path("practice.c3d").exists()


@pytest.mark.slow
def test_drone(reader, tmp_path):
    reader.open("drone.md", tmp_path)
    with Px4(**recipe("px4")) as vehicle:
        reader.ports = {"mavlink://$VEHICLE?": f"{vehicle.url}?source_port={free_port()}&"}
        reader.through("autopilot check")
        assert "Streaming mavlink" in reader.through("serve")
    assert reader.rig.load().bodies[0].start_position is not None


@pytest.mark.slow
def test_tool(reader, tmp_path):
    reader.open("tool.md", tmp_path)
    reader.ports = {"igtl://": "igtl://:0"}
    reader.through("body pivot")
    reach = np.sort(np.linalg.norm(reader.rig.load().bodies[0].markers, axis=1))
    np.testing.assert_allclose(reach, np.sort(np.linalg.norm(stage.TOOL.markers - stage.TOOL_TIP, axis=1)), atol=1e-3)
    assert "Streaming igtl" in reader.through("serve")
    (body,) = reader.rig.load().bodies
    assert body.name == "pointer" and body.imu.R is not None


@pytest.mark.slow
def test_person(reader, tmp_path):
    reader.open("person.md", tmp_path)
    reader.through("--record")
    assert Path("walk.mcap").exists()
    record(Path("walk.mcap"), reader.rig.load(), room("person").events(1.5))  # that host had no nodes
    reader.through("glowtrack track")
    assert "ann,left_knee,tracked" in Path("angles.csv").read_text() and Path("walk.glb").exists()
    assert np.mean(np.equal(statuses("results"), "tracked")) > 0.8


@pytest.mark.slow
def test_change_a_rig(reader, tmp_path):
    reader.open("change-a-rig.md", tmp_path)
    del reader.left[-len(blocks("change-a-rig.md")[-1]) :]  # tests/provisioning/test_upgrade_guide.py has a board
    reader.through("undo")
    assert len(reader.rig.load().cameras) == 4
    reader.through("redo")
    cameras = {camera.name: camera for camera in reader.rig.load().cameras}
    assert sorted(cameras) == ["door", "front-left", "front-right"]
    np.testing.assert_allclose(cameras["door"].centre, stage.CAMERAS["left"], atol=0.02)


@pytest.mark.slow
def test_moving_camera(reader):
    reader.left = lines("moving-camera.md")
    film = Film(hand(), texture(0), width=boards.WIDTH)
    write_video("board.mp4", boards.pictures(film.camera.lens, boards.chessboard()))
    write_video("clip.mp4", [frame for frame, _ in film.frames(0.3)])
    reader.through("follow")
    np.testing.assert_allclose(load_cameras(Path("lens.json"))[0].lens.K, film.camera.lens.K, atol=5)
    assert set(statuses("out")) == {"tracked"} and Path("cube.mp4").exists()
