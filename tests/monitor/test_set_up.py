"""From the uncalibrated demo to a tracked, recorded and streamed body, by clicking."""

import re
import socket

import cv2
import numpy as np
import pytest
from scipy.spatial.distance import pdist

from glowtrack.calibration.shapes import load_shape
from glowtrack.live.demo import stage
from glowtrack.rig.files import save_bodies
from glowtrack.takes.offline import tracked
from glowtrack.takes.take import read_take
from glowtrack.tracking.results import TRACKED
from tests.monitor.browser import User, chromium, uncalibrated_demo

pytestmark = pytest.mark.slow


def pink_ball(user):
    """The middle of the leftmost picked marker on the screen, or NaN."""
    blue, green, red = cv2.split(cv2.imdecode(np.frombuffer(user.screenshot(), np.uint8), cv2.IMREAD_COLOR))
    pink = (np.minimum(red, blue).astype(int) - green > 60).astype(np.uint8)
    _, _, boxes, middles = cv2.connectedComponentsWithStats(pink)
    return min(middles[1:][boxes[1:, cv2.CC_STAT_AREA] > 400].tolist(), default=[np.nan, np.nan])


def mask(user, folder):
    user.click("Next: Masks")
    user.click("Learn the masks")
    user.sees("Reflections masked: 2")
    assert {camera.name for camera in folder.load().cameras if camera.masks} == stage.GLINTS_PX.keys()
    user.click("Undo: calibrate masks")
    user.sees("2 Masks")
    assert not folder.cameras_path.exists()
    user.click("Redo: calibrate masks")
    user.sees("✓ Masks")


def calibrate(user, folder):
    user.click("Next: Wand")
    user.field("Markers, mm").fill("0, 14o")
    user.click("Start waving")
    user.sees("Give their positions along it")
    save_bodies(folder.path / "wand.json", [load_shape("wand")])
    user.until(lambda: "The wand is that of" in user.text())
    user.field("Seconds").fill("10")
    user.click("Start waving")
    user.until(lambda: len(re.findall(r"[1-9]\d % of ", user.text())) == len(stage.CAMERAS))
    user.sees("The cameras are calibrated")
    user.click("Next: Floor")
    user.click("Set the floor")
    user.sees("The floor is set")
    for camera in folder.load().cameras:
        assert camera.centre == pytest.approx(stage.CAMERAS[camera.name], abs=0.03)


def make_body(user, folder):
    user.click("Next: Body")
    user.click("Find the markers")
    picked = user.field("Picked")
    user.until(lambda: picked.input_value() == "1, 2, 3, 4, 5")
    ball = user.until(lambda: np.allclose(place := pink_ball(user), pink_ball(user), atol=3) and place)  # at rest
    for count in (4, 5):
        user.page.mouse.click(*ball)
        user.until(lambda count=count: len(picked.input_value().split(",")) == count)
    user.click("Make the body")
    user.sees("Made tool, of 5 markers")
    (tool,) = folder.load().bodies
    assert np.sort(pdist(tool.markers)) == pytest.approx(np.sort(pdist(stage.TOOL.markers)), abs=0.002)
    user.click("Next: IMU")
    user.click("Start waving")
    user.sees("IMU tool is on tool")
    assert pytest.approx(stage.TOOL.imu.R, abs=0.03) == folder.load().bodies[0].imu.R


def record(user, path):
    user.click("Next: Person")
    user.click("Skip to: Record")
    user.field("Take").fill(path.stem)
    user.click("Start recording")
    user.tab("Bodies")
    for status in ("tracked", "inertial", "tracked"):
        user.sees(rf"tool\s+{status}")
    user.tab("Set up")
    user.click("Stop recording")
    user.sees(f"Saved {path.name}")
    statuses = [step.pose_rows["status"][0] for steps, _ in tracked(read_take(path)) for step in steps]
    assert statuses.count(TRACKED) > 50


def stream(user):
    user.click("Next: Stream")
    with socket.socket(type=socket.SOCK_DGRAM) as program:
        program.bind(("127.0.0.1", 0))
        program.settimeout(60)
        user.field("Address").fill(f"osc://127.0.0.1:{program.getsockname()[1]}")
        user.click("Open the stream")
        user.sees("It is open")
        assert b"tool" in program.recv(4096)


def test_the_uncalibrated_demo_is_set_up_by_clicking(tmp_path):
    with uncalibrated_demo(tmp_path) as (folder, url), chromium() as browser, User(browser, url) as user:
        mask(user, folder)
        calibrate(user, folder)
        make_body(user, folder)
        record(user, tmp_path / "first.mcap")
        stream(user)
    own = url.removeprefix("http://")
    assert all(own in request for request in user.requests), "it must work with no internet"
