"""The page in Chromium, on a replay, on a real node, and on a followed camera."""

import os
import re
from dataclasses import replace

import numpy as np
import pytest

from glowtrack.live.children import Child
from glowtrack.live.demo.director import demo_folder
from glowtrack.live.host import Host
from glowtrack.live.local.client import HostClient
from glowtrack.live.relay import Relay
from glowtrack.monitor.access import TOKEN_VARIABLE
from glowtrack.rig.files import save_cameras
from glowtrack.rig.model import Body, Camera, Rig
from glowtrack.simulation import aimed_camera, room
from glowtrack.tracking.results import NO_POINTS, POSE_ROW, TRACKED, Step
from tests.live.hosts import Process, simulated_node, turning
from tests.monitor.browser import TABLET, User, address, chromium
from tests.streams.studio import until
from tests.takes.samples import record

pytestmark = pytest.mark.slow

ODD_NAME = "<img src=x id=odd> a/b & {c}"


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


def test_a_replay_pauses_and_seeks_and_shows_names_as_text(browser, tmp_path):
    world = room(0, 3, 1)
    (body,), (first, *others) = world.rig.bodies, world.rig.cameras
    rig = replace(world.rig, bodies=(replace(body, name=ODD_NAME),), cameras=(first, *others, Camera(ODD_NAME, 64, 48)))
    record(tmp_path / "take.mcap", rig, world.events(4))
    with (
        Process("replay", tmp_path / "take.mcap", "--loop", monitor=True) as host,
        User(browser, address(host)) as user,
    ):
        user.sees(rf"{re.escape(ODD_NAME)}\s+tracked")
        user.sees(r"of (3\.9|4\.0)\d s")
        user.click("Pause")
        user.sees("Play")
        for time_s in (3, 1):
            user.field("Time, s").fill(str(time_s))
            user.sees(rf"take.mcap: {time_s}\.00 of")
            truth = world.actors[0].motion(np.array([float(time_s)]))[1][0]

            def there(truth=truth):
                shown = re.search(r"x (\S+)\s+y (\S+)\s+z (-?[\d.]+)", user.text())
                return shown and np.allclose(np.array(shown.groups(), float), truth, atol=0.03)

            user.until(there)
        user.click("Play")
        user.until(lambda: "take.mcap: 1.00" not in user.text())
        assert user.page.locator("#odd").count() == 0 and "Set up" not in user.text()


def test_a_camera_is_previewed_and_set_from_a_tablet_with_a_token(browser, tmp_path):
    folder, environment = demo_folder(tmp_path, calibrated=False), os.environ | {TOKEN_VARIABLE: "a-token-of-this-test"}
    with (
        Process("serve", tmp_path, monitor=True, env=environment) as host,
        User(browser, address(host), TABLET) as user,
        HostClient(folder.key(), folder.config().host.port, "status") as client,
    ):
        assert "token" not in user.page.url
        user.sees("No node yet")
        user.tab("Output")
        user.click("Start recording")
        user.sees("no camera is sending")
        with simulated_node(folder):
            user.tab("Cameras")
            user.until(lambda: re.search(r"8\s+blobs", user.text()))
            user.field("Preview").check()
            user.until(lambda: user.page.locator("svg image").count())
            user.field("Exposure, µs").fill("1500")
            user.field("Threshold").fill("77")
            user.choose("Background", "local")

            def taken():
                client.poll()
                settings = [(node.exposure_us, node.threshold, node.background) for node in client.health().nodes]
                return settings == [(1500, 77, "local")]

            user.until(taken)
            user.field("Preview").uncheck()
            user.tab("Output")
            user.field("Take").fill("../out")
            user.click("Start recording")
            user.until(lambda: "cannot name a take" in user.text())
            user.field("Take").fill("")
            user.click("Start recording")
            user.click("Stop recording")
            user.until(lambda: "Saved" in user.text())
            assert len(list(tmp_path.glob("takes/take-*.mcap"))) == 1
            user.sees("No calibrated camera was online")
            save_cameras(folder.cameras_path, [aimed_camera("a", (3, 0, 2))])
            user.until(lambda: client.poll(0.05) is not None and client.health().nodes[0].calibrated)
            user.page.wait_for_timeout(1000)  # the monitor has a client of its own
            user.field("Take").fill("second")
            user.click("Start recording")
            user.click("Stop recording")
            user.sees(r"Saved .*second.mcap(?s:.*)Only one calibrated camera was online")
        user.sees("a: It has fallen silent. Check its power")


def test_a_followed_camera_shows_its_pose_and_no_set_up(browser, tmp_path, capfd):
    outline = np.array([[0, 0, 0], [-2, -1, 4], [2, -1, 4], [2, 1, 4], [-2, 1, 4]]) / 100
    rig, rows = Rig((Camera("phone", 640, 480),), (Body("phone", outline),)), np.zeros(1, POSE_ROW)
    rows["status"], rows["position"], rows["quaternion"] = TRACKED, (0.1, -0.2, 0.4), (0, 1, 0, 0)
    steps = (Step(n * 33_000_000, ("phone",), rows, NO_POINTS, 0) for n in range(1, 1 << 30))
    with Relay(rig, steps, paced=True) as relay, Host(relay, rig, tracker=lambda _: relay) as host:
        given = {"key": "00", "host_port": host.listen(b"\0", 0), "command": "follow", "path": str(tmp_path)}
        given |= {"listen": "127.0.0.1", "port": 0, "cameras_file": None}
        with turning(host), Child("glowtrack.monitor", given):
            url = until(lambda: re.search(r"The monitor is at (\S+)", capfd.readouterr().err))[1]
            with User(browser, url) as user:
                user.sees(r"x 0\.100\s+y -0\.200\s+z 0\.400")
                assert user.page.get_by_role("tab").all_inner_texts() == ["Bodies", "Output"]
                user.tab("Output")
                user.sees("Open the stream")
                assert "recording" not in user.text()
