"""serve, replay and demo as processes. On a loaded machine frames are lost, so nothing here counts on a rate."""

import csv
import signal
from collections import Counter
from contextlib import ExitStack

import numpy as np
import pytest

from glowtrack import receive
from glowtrack.cli.capture import capture
from glowtrack.live.demo import stage
from glowtrack.live.demo.director import demo_folder
from glowtrack.live.local.client import HostClient
from glowtrack.rig.folder import RigFolder
from glowtrack.takes.take import read_take
from glowtrack.tracking.events import Frame
from glowtrack_edge.errors import GlowtrackError
from tests.live.hosts import OWN_STREAM, Process, answer, simulated_node
from tests.needs import ROOT, glowtrack
from tests.streams.clients import CLIENTS, as_seen_by
from tests.streams.studio import until

STORED = ROOT / "tests/fixtures/format1"


def demo_rig(demo):
    return RigFolder(demo.says(r"Their rig is (.+)")[1])


def connect(folder, watch):
    return HostClient(folder.key(), folder.config().host.port, watch)


@pytest.mark.slow
def test_the_demo_carries_the_tool_behind_the_screen_and_its_recording_tracks_again_alike(tmp_path):
    with Process("demo", "--seconds", "inf", "-o", tmp_path) as demo:
        statuses = Counter()
        for step in receive(f"127.0.0.1:{demo.port('glowtrack')}", timeout_s=120):
            status = step.poses["tool"].status
            statuses[status] += status == "tracked" or statuses["tracked"] > 100
            assert statuses.total() < 10_000, statuses
            if status == "tracked" and statuses["inertial"] > 40:
                break
        demo.popen.send_signal(signal.SIGINT)
        assert demo.wait() == 0
    demo.says(r"Rate +[\d.]+ Hz.*\nLatency +median")
    for body in ("tool", "drone", "helmet"):
        assert float(demo.says(rf"{body} +tracked +[\d.]+ % +([\d.]+)")[1]) < 3
    demo.says(r"tool +inertial")
    glowtrack("track", tmp_path / "take.mcap", "-o", tmp_path / "again")
    for name in ("poses.csv", "points.csv"):
        assert (tmp_path / name).read_bytes() == (tmp_path / "again" / name).read_bytes()


@pytest.mark.slow
def test_every_client_at_once_gets_the_pose_that_the_demos_cameras_see():
    with Process("demo", "--seconds", "inf", "--scene", "still") as demo, ExitStack() as stack:
        demo.says("Running")
        host, opened = stack.enter_context(connect(demo_rig(demo), "status")), []

        def serve(url):
            opened.append(url)
            return answer(host, "stream", url=f"{url}&rate_hz={50 + len(opened)}")["port"]

        polls = {name: stack.enter_context(client(serve, "tool")) for name, client in CLIENTS.items()}
        for name, poll in polls.items():
            report, expected = until(poll)[-1], np.array(as_seen_by(name, 0, -0.3, 1))
            assert np.linalg.norm(report.position - expected) < 0.003 * np.linalg.norm(expected), name
            assert report.rotation.magnitude() < 0.02, name


@pytest.mark.slow
def test_an_uncalibrated_demo_plays_scenes_for_a_command_that_captures_from_it():
    with Process("demo", "--uncalibrated", "--scene", "empty") as demo:
        demo.says("Running")
        folder = demo_rig(demo)
        with connect(folder, "view") as client:
            assert answer(client, "play") == {"scene": "empty"}
            for scene, markers in {"wand": 3, "still": 5, "floor": 3, "wave": 5, "empty": 0}.items():
                answer(client, "play", scene=scene)
                until(lambda n=markers: any(f.camera == "right" and len(f.xy_px) == n for f in client.poll(0.05)))
            with pytest.raises(GlowtrackError, match="Did you mean 'wand'"):
                answer(client, "play", scene="wund")
            assert answer(client, "configure", node="left", settings={"threshold": 50})["threshold"] == 50

        def glints(rig):
            heard, events = capture(folder, rig, 1, "", None)
            assert {camera.name for camera in heard.cameras} == set(stage.CAMERAS)
            return max(len(event.xy_px) for event in events if isinstance(event, Frame))

        assert glints(folder.load()) == 1
        assert glints(stage.calibrated_rig()) == 0  # whose masks the nodes take
        demo.popen.kill()
        demo.wait()  # which shows that no node outlives it
    for path in folder.path.iterdir():
        path.unlink()
    folder.path.rmdir()


@pytest.mark.slow
def test_serve_records_a_node_that_it_has_never_heard_of_and_ends_cleanly(tmp_path):
    folder = demo_folder(tmp_path, calibrated=False)
    with Process("serve", "--record", "take.mcap", cwd=tmp_path) as serve:
        serve.says("Running")
        with simulated_node(folder), connect(folder, "view") as client:
            until(lambda: client.poll(0.05) and client.rig.cameras and client.health().nodes)
        second = glowtrack("serve", tmp_path, "--headless", *OWN_STREAM, fails=True)
        serve.popen.terminate()
        assert serve.wait() == 0
    assert "is in use" in second.stderr and "No camera is calibrated" in serve.output
    take = read_take(tmp_path / "take.mcap")
    assert [camera.name for camera in take.whole_rig().cameras] == ["a"]
    assert {len(event.xy_px) for event in take.events() if isinstance(event, Frame)} == {8}


@pytest.mark.slow
def test_replay_streams_the_poses_that_track_finds_stamped_now(tmp_path):
    glowtrack("track", STORED / "take.mcap", "-o", tmp_path)
    with (tmp_path / "poses.csv").open() as file:
        tracked = np.array([float(row["x"]) for row in csv.DictReader(file) if row["status"] == "tracked"])
    with Process("replay", STORED / "take.mcap", "--loop") as replay:
        laps, last = 0, None
        for step in receive(f"127.0.0.1:{replay.port('glowtrack')}", timeout_s=60):
            if (pose := step.poses["tool"]).status == "tracked":
                assert np.abs(tracked - pose.position[0]).min() < 1e-6
                assert last is None or pose.t_ns > last.t_ns > tmp_path.stat().st_mtime_ns
                laps += last is not None and pose.position[0] < last.position[0] - np.ptp(tracked) / 2
                last = pose
            if laps == 2:
                break
    assert laps == 2
    glowtrack("replay", STORED / "take", "--headless", *OWN_STREAM)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["serve", "nowhere"], "glowtrack init nowhere"),
        (["serve", "rig", "--stream", "vrp://"], "Did you mean 'vrpn'"),
        (["serve", "rig", "--port", "70000"], "--port is 70000"),
        (["serve", "rig", "--record", "take.mcap"], "exists already"),
        (["replay", "nothing.mcap"], "no take at nothing.mcap"),
        (["demo", "--seconds", "0"], "--seconds is 0"),
        (["demo", "-o", "."], "no demo made"),
    ],
)
def test_a_mistake_gets_one_message_and_loses_nothing(tmp_path, arguments, said):
    demo_folder(tmp_path / "rig", calibrated=False)
    (tmp_path / "take.mcap").write_bytes(recorded := (STORED / "take.mcap").read_bytes())
    assert said in glowtrack(*arguments, "--headless", *OWN_STREAM, fails=True, cwd=tmp_path).stderr
    assert (tmp_path / "take.mcap").read_bytes() == recorded
