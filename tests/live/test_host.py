import json
import logging
import socket
import time
from dataclasses import replace

import numpy as np
import pytest

from glowtrack.calibration.history import undo
from glowtrack.live import rig_keeper, shedding
from glowtrack.live.host import Host
from glowtrack.live.local import wire
from glowtrack.live.local.client import HostClient
from glowtrack.live.rig_keeper import RigKeeper
from glowtrack.rig.files import save_bodies, save_cameras
from glowtrack.rig.model import Camera
from glowtrack.simulation import room
from glowtrack.takes.take import read_take
from glowtrack.tracking.events import Frame, ImuSamples, RigChange, Tick
from glowtrack.tracking.tracker import Tracker
from glowtrack_edge.errors import GlowtrackError
from tests.live.hosts import HandFeed, answer, folder_with, turning
from tests.streams.studio import udp_socket, until
from tests.streams.test_bad_clients import mutants

WORLD = room(1, cameras=4, bodies=2, imus=1)
EVENTS = list(WORLD.events(1, ticks=True))
HALF = 1 + max(n for n, event in enumerate(EVENTS[: len(EVENTS) // 2]) if isinstance(event, Tick))
KEY = bytes(32)


@pytest.fixture
def feed():
    return HandFeed()


@pytest.fixture
def folder(tmp_path):
    return folder_with(tmp_path / "rig", WORLD.rig)


def work_off(host, feed, events):
    feed.add(events)
    while not feed.batches.empty():
        host.turn(0)


def turn_until(host, condition):
    until(lambda: host.turn() or condition(), pause_s=0)


def test_a_new_body_is_tracked_at_once_and_the_recording_tracks_again_alike(feed, folder, tmp_path):
    save_bodies(folder.bodies_path, WORLD.rig.bodies[:1])
    live = []
    with RigKeeper(folder) as keeper, Host(feed, keeper.rig, keeper) as host:
        host.observers.append(lambda steps, *_: live.extend(steps))
        host.record(tmp_path / "take.mcap")
        work_off(host, feed, EVENTS[:HALF])
        save_bodies(folder.bodies_path, WORLD.rig.bodies)
        turn_until(host, lambda: len(host.rig.bodies) == 2)
        work_off(host, feed, EVENTS[HALF:])
    assert list(live[10].poses) == ["body0"]
    assert [pose.status for pose in live[-2].poses.values()] == ["tracked", "tracked"]
    take = read_take(tmp_path / "take.mcap")
    tracker = Tracker(take.rig)
    again = [step for event in take.events() for step in tracker.feed(event)] + tracker.finish()
    assert [step.pose_rows.tobytes() for step in again] == [step.pose_rows.tobytes() for step in live]


def test_a_broken_file_is_named_and_changes_nothing_until_it_is_mended(feed, folder, caplog):
    with RigKeeper(folder) as keeper, Host(feed, keeper.rig, keeper) as host:
        before, text = host.rig, folder.bodies_path.read_text()
        folder.bodies_path.write_text(text[:-20])
        turn_until(host, lambda: "bodies.json" in caplog.text)
        folder.set("tracking", "predicted_limit_s", 0.5)
        turn_until(host, lambda: caplog.text.count("stays as it was") == 2)
        assert host.rig is before
        folder.bodies_path.write_text(text.replace("body1", "renamed"))
        turn_until(host, lambda: host.rig is not before)
    assert (host.rig.bodies[1].name, host.rig.settings.predicted_limit_s) == ("renamed", 0.5)
    assert feed.rig is host.rig


def test_streams_follow_rig_toml(feed, folder):
    with udp_socket() as udp, RigKeeper(folder) as keeper, Host(feed, keeper.rig, keeper) as host:
        folder.set("host", "streams", [f"osc://:{udp.getsockname()[1]}", "osc://:0"])
        turn_until(host, host.outlets.status)
        work_off(host, feed, EVENTS[:HALF])
        assert b"/glowtrack/body0/status" in udp.recv(2000)
        folder.set("host", "streams", [])
        turn_until(host, lambda: not host.outlets.status())


def test_a_camera_that_joins_enters_the_recording_but_not_the_rigs_files(feed, folder, tmp_path):
    stored = folder.cameras_path.read_bytes()
    with RigKeeper(folder) as keeper, Host(feed, keeper.rig, keeper) as host:
        host.record(tmp_path / "take.mcap")
        work_off(host, feed, [Frame("new", 0, np.ones((1, 2))), Tick(0)])
        feed.heard = (Camera("new", 640, 480, mode="vga"),)
        turn_until(host, lambda: len(host.rig.cameras) == 5)
    assert read_take(tmp_path / "take.mcap").whole_rig().cameras[-1].mode == "vga"
    assert folder.cameras_path.read_bytes() == stored


class Recalibrating:
    """Stands in for a tracker that solves cam1 again at every Tick."""

    def __init__(self, rig):
        self.rig = rig

    def feed(self, event):
        if isinstance(event, RigChange):
            self.rig = event.rig
        elif isinstance(event, Tick):
            first, knocked, *rest = self.rig.cameras
            self.rig = replace(self.rig, cameras=(first, replace(knocked, t=knocked.t + 0.05), *rest))
        return []

    def finish(self):
        return []


def test_a_recalibration_is_saved_and_can_be_undone(feed, folder, caplog, monkeypatch):
    monkeypatch.setattr(rig_keeper, "SETTLE_S", 0)
    caplog.set_level(logging.INFO, "glowtrack")
    feed.heard = (Camera("new", 640, 480),)
    t = WORLD.rig.cameras[1].t
    with RigKeeper(folder) as keeper, Host(feed, keeper.rig, keeper, Recalibrating) as host:
        work_off(host, feed, [Tick(0)])
        turn_until(host, lambda: "Saved cam1" in caplog.text)
        saved = folder.load().cameras
        assert len(saved) == 4
        np.testing.assert_allclose(saved[1].t, t + 0.05)
        save_bodies(folder.bodies_path, [])
        turn_until(host, lambda: not host.rig.bodies)
        assert "Reloaded " + str(folder.cameras_path) not in caplog.text
        undo(folder.path)
        turn_until(host, lambda: np.allclose(host.rig.cameras[1].t, t))


def test_drift_is_saved_seldom_and_only_when_it_matters(folder, monkeypatch):
    monkeypatch.setattr(rig_keeper, "SETTLE_S", 0)
    monkeypatch.setattr(rig_keeper, "LOOK_S", 0.01)
    camera = WORLD.rig.cameras[1]

    def saved_mm():
        return round(1e3 * (folder.load().cameras[1].t - camera.t)[0], 3)

    with RigKeeper(folder) as keeper:
        keeper.save([replace(camera, t=np.add(camera.t, (0.0003, 0, 0)))])
    assert saved_mm() == 0
    with RigKeeper(folder) as keeper:
        keeper.save([replace(camera, t=np.add(camera.t, (0.004, 0, 0)))])
        until(lambda: saved_mm() == 4)
        keeper.save([replace(camera, t=np.add(camera.t, (0.008, 0, 0)))])
        time.sleep(0.2)
        assert saved_mm() == 4
    assert saved_mm() == 8


def test_a_users_edit_goes_before_the_trackers(folder):
    keeper = RigKeeper(folder)
    save_cameras(folder.cameras_path, WORLD.rig.cameras[:3])
    keeper.save([replace(WORLD.rig.cameras[1], t=np.ones(3))])
    with keeper:
        until(lambda: keeper.edits)
    assert [camera.t.tolist() for camera in folder.load().cameras] == [c.t.tolist() for c in WORLD.rig.cameras[:3]]


def test_an_overloaded_host_skips_to_the_newest_frames_and_says_so(feed, monkeypatch, caplog):
    monkeypatch.setattr(shedding, "LOST_NS", -(10**18))
    backlog = [event for event in EVENTS[:HALF] if not isinstance(event, Tick)] + [EVENTS[HALF - 1]]
    kept = list(shedding.Shedder().affordable(backlog))
    assert [event.t_ns for event in kept if isinstance(event, Frame)] == 4 * [0] + 4 * [backlog[-1].t_ns]
    assert [e for e in kept if isinstance(e, ImuSamples)] == [e for e in backlog if isinstance(e, ImuSamples)]
    with Host(feed, WORLD.rig) as host:
        streamed = []
        host.observers.append(lambda steps, rig, latencies_ns: streamed.extend(latencies_ns))
        work_off(host, feed, backlog)
        assert len(streamed) <= 2 and streamed[-1] == 0  # and none of the steps that fill the gap
        turn_until(host, lambda: host.status.health.problems)
    assert host.status.health.shed_frames == len(backlog) - len(kept)
    assert "overloaded" in caplog.text


def test_a_local_program_sees_and_commands(feed, tmp_path):
    with Host(feed, WORLD.rig) as host:
        port = host.listen(KEY, 0)
        with turning(host), HostClient(KEY, port, "view") as client:
            assert answer(client, "stream", url="vrpn://:0")["port"]
            answer(client, "record", path=str(tmp_path / "take.mcap"))
            feed.add(EVENTS)
            seen = set()
            until(lambda: seen.update(f.camera for f in client.poll(0.05)) or client.status.t_ns > 0.99e9)
            until(lambda: client.poll(0.05) is None or (client.step and client.step.t_ns > 0.95e9))
            assert seen == {"cam0", "cam1", "cam2", "cam3"} and len(client.rig.cameras) == 4
            assert client.step.poses["body1"].status == client.status.bodies["body1"] == "tracked"
            assert len(client.step.points) == 10
            assert client.status.streams[0].url == "vrpn://:0" and client.status.recording.fault is None
            for do, arguments, said in [
                ("record", {"path": str(tmp_path / "other.mcap")}, "Stop it first"),
                ("record", {}, "needs a path"),
                ("stream", {"url": "vrpn://:0"}, "open already"),
                ("stream", {"url": "vrpn://:0?body=x"}, "no body 'x'"),
                ("stop_stream", {"url": "igtl://"}, "not open"),
                ("preview", {}, "no preview here"),
            ]:
                with pytest.raises(GlowtrackError, match=said):
                    answer(client, do, **arguments)
            assert answer(client, "stop_recording")["size_bytes"] == (tmp_path / "take.mcap").stat().st_size
            answer(client, "stop_stream", url="vrpn://:0")


def test_a_capturing_program_gets_every_event_and_lends_the_nodes_its_rig(feed):
    with Host(feed, WORLD.rig) as host:
        port = host.listen(KEY, 0)
        with turning(host):
            with HostClient(KEY, port, "events") as client:
                client.lend(replace(WORLD.rig, cameras=WORLD.rig.cameras[:1]))
                until(lambda: feed.rig and len(feed.rig.cameras) == 1)
                feed.add(EVENTS[:HALF])
                got = []
                until(lambda: got.extend(client.poll(0.05)) or len(got) == HALF)
                assert list(map(wire.event_message, got)) == list(map(wire.event_message, EVENTS[:HALF]))
                assert len(host.rig.cameras) == 4
            until(lambda: feed.rig is host.rig)
            left = HostClient(KEY, port, "status")
    with pytest.raises(GlowtrackError, match="has stopped"):
        until(lambda: left.poll(0.05))


def test_without_the_key_nothing_is_seen_or_done_and_garbage_harms_nothing(feed, rng, tmp_path):
    record = wire.message(wire.REQUEST, json.dumps([1, {"do": "record", "path": str(tmp_path / "x")}]).encode())
    seeds = [
        wire.message(wire.REQUEST, b'[1, {"do": "watch", "what": "view"}]'),
        wire.message(wire.REQUEST, b'[2, {"do": "stop_stream", "url": [1]}]'),
        wire.message(
            wire.LEND, b'{"format": 1, "t_ns": 0, "rig": {"cameras": [{"name": "a", "width": 99, "height": 99}]}}'
        ),
    ]
    with Host(feed, WORLD.rig) as host:
        port = host.listen(KEY, 0)
        with turning(host):
            with pytest.raises(GlowtrackError, match="this rig's key"):
                HostClient(b"x" * 32, port, "view")
            with socket.create_connection(("127.0.0.1", port)) as stranger, stranger.makefile("rb") as file:
                stranger.sendall(bytes(64) + record)
                assert len(file.read()) == len(wire.GREETING) + wire.CHALLENGE_BYTES
            for data in mutants(rng, seeds, 100):
                with HostClient(KEY, port, "status") as client:
                    client._socket.sendall(data)
            with HostClient(KEY, port, "status") as client:
                until(lambda: client.poll(0.05) or client.rig.cameras)
    assert not (tmp_path / "x").exists()
