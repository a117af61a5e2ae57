"""People on streams, read by clients that we did not write, in the monitor, and in the demo."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from natnet import NatNetClient
from pythonosc.osc_packet import OscPacket
from scipy.spatial.transform import Rotation

from glowtrack.live.demo import stage
from glowtrack.monitor.skeletons import bones
from glowtrack.monitor.view import View
from glowtrack.rig.folder import RigFolder
from glowtrack.rig.model import Rig
from glowtrack.simulation.walker import warming_up
from glowtrack.streams.registry import open_stream
from glowtrack.tracking.people import lost_rows
from glowtrack_edge.errors import GlowtrackError
from tests.live.hosts import Process
from tests.needs import glowtrack
from tests.people.studio import markers, somebody, track
from tests.streams import studio
from tests.streams.studio import Studio, moment, udp_socket, until

ANN, BOB = somebody(), somebody("bob", seed=1)
STEP = track([ANN], markers(ANN, 0.5)).steps[-1]
ROWS = {name: STEP.pose_rows[[index]] for index, name in enumerate(STEP.bodies)}
MOTIVE = {"Hip": "pelvis", "Neck": "head", "LHand": "left_hand", "RFoot": "right_foot"}
LEFT_HAND = ["Hips", "Spine", "Chest", "LeftShoulder", "LeftUpperArm", "LeftLowerArm", "LeftHand"]


def chained(poses):
    """The last one's position, of poses (position, quaternion with w last) that are each relative to the one before."""
    turn, origin = Rotation.identity(), np.zeros(3)
    for position, quaternion in poses:
        turn, origin = turn * Rotation.from_quat(quaternion), origin + turn.apply(position)
    return origin


@pytest.mark.parametrize("options", ["", "&version=3", "&skeleton=local"])
def test_a_natnet_client_gets_the_skeleton(options, monkeypatch):
    monkeypatch.setattr(studio, "bodies", lambda *names: ANN.segments)
    frames, descriptions = [], []
    with Studio(ROWS) as room:
        port = room.serve(f"natnet://127.0.0.1:0?up=y{options}")
        client = NatNetClient("127.0.0.1", "127.0.0.1", command_port=port, use_multicast=False)
        client.on_data_frame_received_event.handlers.append(frames.append)
        client.on_data_description_received_event.handlers.append(descriptions.append)
        with client:
            until(lambda: client.update_sync() or frames)
            client.request_modeldef()
            until(lambda: client.update_sync() or descriptions)
    (described,), (skeleton,) = descriptions[0].skeletons, frames[-1].skeletons
    known = {bone.id_num: bone for bone in described.rigid_body_descriptions}
    posed = {bone.id_num & 0xFFFF: bone for bone in skeleton.rigid_bodies if bone.id_num >> 16 == described.id_num}
    assert (described.name, len(known), len(posed), len(frames[-1].rigid_bodies)) == ("ann", 21, 21, 17)
    for name, part in MOTIVE.items():
        chain = [next(number for number, bone in known.items() if bone.name == f"ann_{name}")]
        while "local" in options and known[chain[0]].parent_id:
            chain.insert(0, known[chain[0]].parent_id)
        x, y, z = STEP.poses[f"ann/{part}"].position
        np.testing.assert_allclose(chained((posed[n].pos, posed[n].rot) for n in chain), (x, z, -y), atol=1e-5)
    offsets = {bone.name: bone.pos for bone in known.values()}
    assert offsets["ann_LHand"][0] > 0.2 and offsets["ann_LShin"][1] < -0.3 and offsets["ann_LToe"][2] > 0.1


def vmc_messages(rows, options=""):
    with udp_socket() as receiver:
        stream = open_stream(f"vmc://127.0.0.1:{receiver.getsockname()[1]}{options}", [*BOB.segments, *ANN.segments])
        stream.publish(moment(rows))
        stream.close()
        receiver.settimeout(0.2)
        messages = []
        with pytest.raises(TimeoutError):
            while True:
                messages += [each.message for each in OscPacket(receiver.recv(1500)).messages]
    return [(each.address.removeprefix("/VMC/Ext/"), each.params) for each in messages]


def test_vmc_sends_local_bones_in_unitys_axes():
    messages = vmc_messages(ROWS, "?body=ann")
    assert messages[0] == ("OK", [1]) and [address for address, _ in messages[1:3]] == ["T", "Root/Pos"]
    poses = {values[0]: (values[1:4], values[4:]) for address, values in messages if address == "Bone/Pos"}
    assert len(poses) == 21 and poses["LeftHand"][0][0] < -0.2 and poses["LeftToes"][0][2] > 0.1
    hand = STEP.poses["ann/left_hand"].position
    np.testing.assert_allclose(chained(poses[name] for name in LEFT_HAND), hand[[0, 2, 1]], atol=1e-5)


def test_in_a_t_pose_no_vmc_joint_is_turned():
    step = track([ANN], markers(ANN, 0.2, warming_up, yaw=np.pi / 2)).steps[-1]
    messages = vmc_messages({name: step.pose_rows[[index]] for index, name in enumerate(step.bodies)}, "?body=ann")
    assert min(abs(values[7]) for address, values in messages if address == "Bone/Pos") > np.cos(np.radians(6))


def test_vmc_sends_no_bones_for_a_lost_person_and_needs_one_person():
    messages = vmc_messages(dict.fromkeys(ROWS, lost_rows(1)), "?body=ann")
    assert messages[0] == ("OK", [0]) and len(messages) == 2
    with pytest.raises(GlowtrackError, match=r"one person. Name one of bob, ann"):
        vmc_messages(ROWS)
    with pytest.raises(GlowtrackError, match="there is none"):
        open_stream("vmc://127.0.0.1:9", studio.bodies("tool"))


def test_the_monitor_joins_the_joints():
    view, rig = View(), Rig(people=(ANN,))
    view.update(rig, replace(STEP), [], [])
    ends, rows = bones(rig, view.rows)
    np.testing.assert_allclose(ends[:16, 1], STEP.pose_rows["position"][1:], atol=1e-9)
    assert len(ends) == 21 and rows[:16].tolist() == ANN.parents[1:] and len(view.placed()[0]) == 41


@pytest.mark.slow
def test_the_demos_person_is_tracked_live_and_its_recording_tracks_again_alike(tmp_path):
    said = glowtrack("demo", "--headless", "--scene", "person", "--seconds", 3, "-o", tmp_path / "live").stdout
    share, rms_mm = re.search(r"walker/pelvis +tracked +([\d.]+) % +([\d.]+)", said).groups()
    assert float(share) > 50 and float(rms_mm) < 5
    glowtrack("track", tmp_path / "live/take.mcap", "-o", tmp_path / "again")
    assert (tmp_path / "again/poses.csv").read_text() == (tmp_path / "live/poses.csv").read_text()


@pytest.mark.slow
def test_a_person_is_defined_from_the_live_rig(tmp_path):
    with Process("demo", "--seconds", 600, cwd=tmp_path) as demo:
        rig = Path(demo.says(r"Their rig is (\S+)")[1])
        demo.says("Running")
        done = glowtrack("person", "define", "ann", "--set", "cmu-41", "--seconds", 2, cwd=rig)
        (ann,) = RigFolder(rig).load().people
    assert "plays its scene 'warm-up'" in done.stderr and "has 41 markers on 17 segments" in done.stdout
    walk = markers(stage.person(), 1)
    right, wrong = track([ann], walk).shares(walk)
    assert right > 0.97 and wrong == 0
