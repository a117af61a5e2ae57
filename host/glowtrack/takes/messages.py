"""A tracker's events as the JSON messages of a recording. Every finite number keeps its bits."""

import json
from dataclasses import dataclass
from typing import Annotated, Any

import msgspec
import numpy as np

from glowtrack.rig.schema import rig_from_document, rig_to_document
from glowtrack.tracking.events import Event, Frame, ImuSamples, RigChange, Tick
from glowtrack_edge.text import check_format

FORMAT = 1
RIG, FRAMES, IMU, TICKS = "/rig", "/frames", "/imu", "/ticks"

Nanoseconds = Annotated[int, msgspec.Meta(ge=-(2**63), le=2**63 - 1)]
Numbers = list[float | None]  # JSON has only null for what is not finite


class FrameMessage(msgspec.Struct, omit_defaults=True):
    camera: str
    t_ns: Nanoseconds
    x_px: Numbers
    y_px: Numbers
    area_px: Numbers | None = None
    flooded: bool = False
    cov_xx_px2: Numbers | None = None
    cov_xy_px2: Numbers | None = None
    cov_yy_px2: Numbers | None = None
    split: list[bool] | None = None


class ImuMessage(msgspec.Struct):
    imu: str
    t_ns: list[Nanoseconds]
    ax: Numbers
    ay: Numbers
    az: Numbers
    gx: Numbers
    gy: Numbers
    gz: Numbers


class TickMessage(msgspec.Struct):
    t_ns: Nanoseconds


class RigMessage(msgspec.Struct):
    """It also holds `rig`, whose matrices no schema that Foxglove reads can describe."""

    format: int
    t_ns: Nanoseconds


@dataclass(frozen=True)
class Topic:
    name: str
    schema: str
    kind: type[msgspec.Struct]


EVENT_TOPICS = (
    Topic(RIG, "glowtrack.Rig", RigMessage),
    Topic(FRAMES, "glowtrack.Frame", FrameMessage),
    Topic(IMU, "glowtrack.ImuSamples", ImuMessage),
    Topic(TICKS, "glowtrack.Tick", TickMessage),
)
_DECODERS = {topic.name: msgspec.json.Decoder(topic.kind) for topic in EVENT_TOPICS}


def encode(event: Event) -> tuple[str, bytes]:
    """The event's topic and message."""
    if isinstance(event, Frame):
        columns: list[Any] = np.reshape(event.xy_px, (-1, 2)).T.tolist()
        x, y = columns
        area = None if event.area_px is None else event.area_px.tolist()
        frame = FrameMessage(event.camera, int(event.t_ns), x, y, area, bool(event.flooded))
        if event.covariance_px2 is not None:
            extras: list[Any] = np.reshape(event.covariance_px2, (-1, 3)).T.tolist()
            frame.cov_xx_px2, frame.cov_xy_px2, frame.cov_yy_px2 = extras
        if event.split is not None:
            frame.split = event.split.tolist()
        return FRAMES, msgspec.json.encode(frame)
    if isinstance(event, ImuSamples):
        return IMU, msgspec.json.encode(ImuMessage(event.imu, event.t_ns.tolist(), *event.accel_gyro.T.tolist()))
    if isinstance(event, Tick):
        return TICKS, msgspec.json.encode(TickMessage(int(event.t_ns)))
    assert isinstance(event, RigChange)  # a take of 3D markers is never recorded
    return RIG, json.dumps({"format": FORMAT, "t_ns": int(event.t_ns), "rig": rig_to_document(event.rig)}).encode()


def decode(topic: str, data: bytes, source: object) -> Event:
    """Raises ValueError for a message that is not of its topic's shape."""
    if topic == RIG:
        return _rig_change(data, source)
    message = _DECODERS[topic].decode(data)
    if isinstance(message, FrameMessage):
        xy = np.array((message.x_px, message.y_px), float).T.copy()
        area = None if message.area_px is None else np.array(message.area_px, float).reshape(len(xy))
        frame = Frame(message.camera, message.t_ns, xy, area, message.flooded)
        if message.cov_xx_px2 is not None:
            columns = message.cov_xx_px2, message.cov_xy_px2, message.cov_yy_px2
            frame.covariance_px2 = np.array(columns, float).reshape(3, len(xy)).T.copy()
        if message.split is not None:
            frame.split = np.array(message.split, bool).reshape(len(xy))
        return frame
    if isinstance(message, ImuMessage):
        values = np.array(msgspec.structs.astuple(message)[2:], float).T.copy()
        return ImuSamples(message.imu, np.array(message.t_ns, np.int64).reshape(len(values)), values)
    assert isinstance(message, TickMessage)
    return Tick(message.t_ns)


def _rig_change(data: bytes, source: object) -> RigChange:
    document = json.loads(data)
    if not isinstance(document, dict):
        raise ValueError("not an object")
    check_format(document.get("format"), FORMAT, source)
    rig = rig_from_document(document.get("rig", {}), source)
    return RigChange(msgspec.convert(document, RigMessage).t_ns, rig)
