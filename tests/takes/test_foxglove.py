"""Foxglove's own protobuf definitions parse our messages; they refuse an unknown or mistyped field."""

import importlib
import json
from collections import defaultdict

import numpy as np
import pytest
from google.protobuf.json_format import ParseDict
from mcap.reader import make_reader

from glowtrack.simulation import room
from glowtrack.takes.recording import RecordingWriter
from glowtrack.tracking.events import Tick
from glowtrack.tracking.notices import Notice
from tests.takes.samples import step

RIG = room(cameras=2).rig


def as_protobuf_json(value):
    """Protobuf's JSON spells a time as text, where Foxglove's has an object."""
    if isinstance(value, list):
        return [as_protobuf_json(item) for item in value]
    if not isinstance(value, dict):
        return value
    if value.keys() == {"sec", "nsec"}:
        return f"{np.datetime64(value['sec'] * 10**9 + value['nsec'], 'ns')}Z"
    return {key: as_protobuf_json(item) for key, item in value.items()}


@pytest.fixture
def shown(tmp_path):
    seen = step(1_500_000_000, {"tool": ((1, 2, 3), (0.6, 0, 0, 0.8)), "gone": None}, [(7, -1, -1, (4, 5, 6))])
    lost = step(
        2_000_000_000, {"tool": None, "gone": None}, notices=[Notice("cam0 was knocked", "camera_knocked", "cam0")]
    )
    with (tmp_path / "take.mcap").open("w+b") as file:
        with RecordingWriter(file, RIG) as writer:
            writer.add(Tick(2_000_000_000), [seen, lost])
        file.seek(0)
        topics = defaultdict(list)
        for schema, channel, message in make_reader(file).iter_messages():
            value, (maker, name) = json.loads(message.data), schema.name.split(".")
            if maker == "foxglove":
                kind = getattr(importlib.import_module(f"foxglove_schemas_protobuf.{name}_pb2"), name)
                assert set(json.loads(schema.data)["properties"]) == set(kind.DESCRIPTOR.fields_by_name)
                value = ParseDict(as_protobuf_json(value), kind())
            topics[channel.topic].append(value)
    return topics


def test_poses_and_transforms(shown):
    ((body,),) = (message.transforms for message in shown["/tf"])
    assert (body.child_frame_id, body.timestamp.ToNanoseconds()) == ("body/tool", 1_500_000_000)
    assert (body.translation.y, body.rotation.w, body.rotation.z) == (2, 0.6, 0.8)
    assert [[pose.position.z for pose in message.poses] for message in shown["/poses"]] == [[3], []]
    place = shown["/cameras"][0].transforms[1].translation
    assert [place.x, place.y, place.z] == RIG.cameras[1].centre.tolist()


def test_points_come_and_go(shown):
    cloud, cleared = shown["/points"]
    assert (np.frombuffer(cloud.data, "<f4").tolist(), cloud.point_stride, cleared.data) == ([4, 5, 6], 12, b"")
    assert [(each.name, each.offset, each.type) for each in cloud.fields] == [
        (axis, 4 * index, cloud.fields[0].FLOAT32) for index, axis in enumerate("xyz")
    ]


def test_statuses_and_notices(shown):
    changes = [(each["body"], each["status"]) for each in shown["/status"]]
    assert changes == [("tool", "tracked"), ("gone", "lost"), ("tool", "lost")]
    (notice,) = shown["/log"]
    assert (notice.message, notice.level) == ("cam0 was knocked", notice.WARNING)
