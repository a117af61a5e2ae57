"""Real node processes on loopback. Every wait is for a condition, so a busy machine only makes them slower."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import replace

import cv2
import numpy as np
import pytest

from glowtrack.link.host import Link
from glowtrack.rig.folder import create_rig
from glowtrack.rig.model import Camera, Rig
from glowtrack.tracking.events import Frame, ImuSamples
from glowtrack_edge.cameras.simulated import SimulatedCamera, SimulatedOptions
from glowtrack_edge.errors import GlowtrackError
from tests.needs import glowtrack

OPTIONS = SimulatedOptions(640, 400, 50.0, 5)
NODE = """name = "left"
host = "localhost"
port = {port}
camera = {{driver = "simulated", width = 640, height = 400, fps = 50, spots = 5}}
imu = [{{driver = "simulated", name = "tool"}}]
"""


@pytest.fixture
def folder(tmp_path):
    folder = create_rig(tmp_path / "rig")
    with Link(bytes(32), Rig(), "127.0.0.1", 0) as link:
        folder.set("host", "port", link.port)
    folder.set("host", "listen", "127.0.0.1")
    (folder.path / "node.toml").write_text(NODE.format(port=link.port))
    return folder


@contextmanager
def node(folder, *arguments, **environment):
    command = [sys.executable, *(arguments or ("-m", "glowtrack_edge")), "run", folder.path / "node.toml"]
    with subprocess.Popen(command, env=os.environ | environment) as process:
        try:
            yield process
        finally:
            process.kill()


def until(link, condition):
    """Polls until the condition holds for some poll's events, and gives its value."""
    end_s = time.monotonic() + 60
    while not (found := condition(link.poll(0.02))):
        assert time.monotonic() < end_s, link.health()
    return found


def first(link, kind, fits=lambda event: True):
    return until(link, lambda events: next((e for e in events if isinstance(e, kind) and fits(e)), None))


def result(link, reply):
    until(link, lambda _: reply.done())
    return reply.result()


def left(link, **figures):
    def fits(node):
        return all(getattr(node, key) == value for key, value in figures.items())

    return until(link, lambda _: next(filter(fits, link.health().nodes), None))


def test_a_node_sends_its_split_blobs_and_takes_a_local_background(folder):
    script = (
        "from glowtrack_edge.cameras.simulated import SimulatedCamera as C; "
        "C.spots_px = lambda *_: [(50, 50), (56, 52), (200, 90)]; import glowtrack_edge.__main__"
    )
    with node(folder, "-c", script), Link.open(folder, Rig()) as link:
        frame = first(link, Frame)
        assert frame.split.tolist() == (frame.covariance_px2[:, 0] > 0).tolist() == [True, True, False]
        left(link, background="dark")
        assert result(link, link.configure("left", background="Local"))["background"] == "local"
        left(link, background="local")


def test_pixels_and_samples_reach_the_host_and_a_signal_ends_the_node(folder):
    with node(folder) as process, Link.open(folder, Rig(), epoch_ns=10**18) as link:
        frame = first(link, Frame)
        exposed_ns = round((frame.t_ns - 10**18) / 20_000_000) * 20_000_000
        truth_px = SimulatedCamera(OPTIONS).spots_px(exposed_ns)
        np.testing.assert_allclose(frame.xy_px, truth_px[np.argsort(truth_px[:, 1])], atol=0.05)
        samples = first(link, ImuSamples)
        assert samples.imu == "tool" and samples.accel_gyro[0, 2] == pytest.approx(9.81, abs=0.2)
        process.send_signal(signal.SIGTERM)
        assert process.wait(30) == 0


def test_settings_and_masks_outlast_restarts_of_node_and_host(folder):
    masked = Rig((Camera("left", 640, 400, masks=((-5, -5, 9000, 9000),)),))
    with node(folder):
        with Link.open(folder, Rig()) as link:
            first(link, Frame)
            taken = result(link, link.configure("left", exposure_us=900_000, gain=0.05, threshold=77))
            assert (taken["exposure_us"], taken["threshold"]) == (20_000, 77)  # a frame lasts no longer
            with pytest.raises(GlowtrackError, match="min_area"):
                result(link, link.configure("left", min_area=20_000))
            with pytest.raises(GlowtrackError, match="Did you mean 'left'"):
                result(link, link.preview("lft"))
            link.set_rig(masked)
            first(link, Frame, lambda frame: not len(frame.xy_px))
            result(link, link.restart("left"))
            asked_s = time.monotonic()
        with Link.open(folder, masked) as link:
            until(
                link, lambda _: any((n.uptime_s or 99) < time.monotonic() - asked_s - 0.2 for n in link.health().nodes)
            )
            left(link, threshold=77, gain=0.05, blobs=0)
            link.set_rig(replace(masked, cameras=()))
            first(link, Frame, lambda frame: len(frame.xy_px) == 5)


@pytest.mark.slow
def test_glowtrack_nodes_works_through_a_running_host_and_without_one(folder, tmp_path):
    def nodes(*arguments, fails=False):
        with ThreadPoolExecutor(1) as pool:
            return result(link, pool.submit(glowtrack, "nodes", *arguments, cwd=folder.path, fails=fails))

    with node(folder):
        with Link.open(folder, Rig()) as link:
            first(link, Frame)
            left(link, width=640)
            assert "simulated 640x400" in nodes().stdout
            assert "gain 0.5" in nodes("set", "--gain", "0.5", "--threshold", "auto").stdout
            kept = json.loads((folder.path / "nodes.json").read_text())
            assert 8 < kept["nodes"]["left"].pop("threshold") < 60
            assert kept == {"format": 1, "nodes": {"left": {"gain": 0.5}}}
            nodes("preview", "left", "-o", tmp_path / "left.png")
            image = cv2.imread(str(tmp_path / "left.png"), cv2.IMREAD_UNCHANGED)
            assert image.shape == (200, 320) and image.min() == 8 and 100 < image.max() < 120
            assert "gain 1, threshold 40" in nodes("set", "left", "--reset").stdout
            assert "No node named 'right'" in nodes("restart", "right", fails=True).stderr
        (listed,) = json.loads(glowtrack("nodes", folder.path, "--json").stdout)["nodes"]
        assert (listed["name"], listed["imus"][0]["name"]) == ("left", "tool")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('{"format": 2, "nodes": {}}', "format"),
        ('{"nodes": []}', "must be like"),
        ('{"nodes": {"left": {"treshold": 4}}}', "Did you mean 'threshold'"),
    ],
)
def test_a_bad_settings_file_is_named(folder, text, words):
    (folder.path / "nodes.json").write_text(text)
    with pytest.raises(GlowtrackError, match=rf"nodes\.json.*{words}"):
        Link.open(folder, Rig())


HANGS = """
import itertools, threading
from glowtrack_edge.cameras.simulated import Metronome
from glowtrack_edge.cli import main
wait, count = Metronome.wait, itertools.count()
Metronome.wait = lambda self: wait(self) if next(count) < 30 else threading.Event().wait()
main()
"""


@pytest.mark.slow
def test_the_watchdog_starves_when_capture_hangs_although_the_other_threads_live(folder):
    def notices():
        with suppress(BlockingIOError):
            while True:
                yield systemd.recv(100)

    name = f"glowtrack-test-{os.getpid()}"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) as systemd:
        systemd.bind("\0" + name)
        with node(folder, "-c", HANGS, NOTIFY_SOCKET="@" + name) as process, Link.open(folder, Rig()) as link:
            hung = until(link, lambda _: [n for n in link.health().nodes if "no frames" in str(n.problems)])[0]
            assert list(notices())[:3] == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"]
            until(link, lambda _: link.health().nodes[0].uptime_s > hung.uptime_s + 0.6)
            assert not list(notices()) and process.poll() is None


def test_under_systemd_a_restart_is_an_exit(folder):
    with node(folder, NOTIFY_SOCKET=str(folder.path / "none")) as process, Link.open(folder, Rig()) as link:
        first(link, Frame)
        result(link, link.restart("left"))
        assert process.wait(30) == 75
