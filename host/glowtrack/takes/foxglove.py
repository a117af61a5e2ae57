"""Poses and points in Foxglove's well-known schemas. They are for looking at: nothing of ours reads them back."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from msgspec import Struct, inspect

from glowtrack.geometry.rotations import quaternion_from_matrix
from glowtrack.rig.model import Rig
from glowtrack.takes.messages import Topic
from glowtrack.tracking.results import LOST, STATUSES, Step

WORLD = "world"
POSE_PERIOD_NS = 8_000_000  # between the poses shown, besides those that come with points or notices
FLOAT32, WARNING = 7, 3  # of foxglove.NumericType and foxglove.LogLevel


class Time(Struct):
    sec: int
    nsec: int


class Vector3(Struct):
    x: float
    y: float
    z: float


class Quaternion(Struct):
    w: float
    x: float
    y: float
    z: float


class Pose(Struct):
    position: Vector3
    orientation: Quaternion


class PosesInFrame(Struct):
    timestamp: Time
    frame_id: str
    poses: list[Pose]


class FrameTransform(Struct):
    timestamp: Time
    parent_frame_id: str
    child_frame_id: str
    translation: Vector3
    rotation: Quaternion


class FrameTransforms(Struct):
    transforms: list[FrameTransform]


class PackedElementField(Struct):
    name: str
    offset: int
    type: int


class PointCloud(Struct):
    timestamp: Time
    frame_id: str
    pose: Pose
    point_stride: int
    fields: list[PackedElementField]
    data: bytes


class Log(Struct):
    timestamp: Time
    level: int
    message: str
    name: str = "glowtrack"
    file: str = ""
    line: int = 0


class StatusChange(Struct):
    timestamp: Time
    body: str
    status: str


VIEW_TOPICS = (
    Topic("/cameras", "foxglove.FrameTransforms", FrameTransforms),
    Topic("/tf", "foxglove.FrameTransforms", FrameTransforms),
    Topic("/poses", "foxglove.PosesInFrame", PosesInFrame),
    Topic("/points", "foxglove.PointCloud", PointCloud),
    Topic("/status", "glowtrack.StatusChange", StatusChange),
    Topic("/log", "foxglove.Log", Log),
)
ORIGIN = Pose(Vector3(0, 0, 0), Quaternion(1, 0, 0, 0))
XYZ = [PackedElementField(axis, 4 * index, FLOAT32) for index, axis in enumerate("xyz")]

# What is shown of a step, as values that are quick to copy to another process: its time, its bodies, the bytes of
# their statuses, positions and quaternions, the points' time, the bytes of their positions, and the notices.
Scene = tuple[int, tuple[str, ...], bytes, bytes, bytes, int, bytes, tuple[str, ...]]
Shown = Iterator[tuple[str, int, Struct]]  # topics, times and messages


def json_schema(kind: inspect.Type) -> dict[str, Any]:
    """A JSON schema without references or unions, neither of which Foxglove reads."""
    if isinstance(kind, inspect.StructType):
        return {"type": "object", "properties": {field.name: json_schema(field.type) for field in kind.fields}}
    if isinstance(kind, inspect.ListType):
        return {"type": "array", "items": json_schema(kind.item_type)}
    if isinstance(kind, inspect.UnionType):
        return json_schema(kind.types[0])
    if isinstance(kind, inspect.BytesType):
        return {"type": "string", "contentEncoding": "base64"}
    names = {inspect.BoolType: "boolean", inspect.IntType: "integer", inspect.FloatType: "number"}
    return {"type": names.get(type(kind), "string")}


class ScenePicker:
    """Thins steps out: free-running cameras and IMUs can make thousands a second."""

    def __init__(self) -> None:
        self._latest_ns = -(2**63)

    def pick(self, steps: Sequence[Step]) -> list[Scene]:
        scenes: list[Scene] = []
        for step in steps:
            if len(step.points) or step.notices or abs(step.t_ns - self._latest_ns) >= POSE_PERIOD_NS:
                self._latest_ns, rows = int(step.t_ns), step.pose_rows
                poses = rows["status"].tobytes(), rows["position"].tobytes(), rows["quaternion"].tobytes()
                points = int(step.points_t_ns), step.points["position"].tobytes()
                scenes.append((self._latest_ns, step.bodies, *poses, *points, step.notices))
        return scenes


class View:
    """Turns scenes into messages. A lost body is in none but /status."""

    def __init__(self) -> None:
        self._statuses: dict[str, int] = {}
        self._points_ns: int | None = None  # of the cloud that is on show

    def cameras(self, t_ns: int, rig: Rig) -> Shown:
        transforms = []
        for camera in rig.cameras:
            if camera.R is not None and camera.t is not None:
                turn = Quaternion(*quaternion_from_matrix(camera.R.T).tolist())
                place = Vector3(*camera.centre.tolist())
                transforms.append(FrameTransform(_time(t_ns), WORLD, f"camera/{camera.name}", place, turn))
        yield "/cameras", t_ns, FrameTransforms(transforms)

    def scene(self, scene: Scene) -> Shown:
        t_ns, bodies, statuses, positions, quaternions, points_ns, points, notices = scene
        time, poses, transforms = _time(t_ns), [], []
        for body, status, position, quaternion in zip(
            bodies,
            np.frombuffer(statuses, np.int32).tolist(),
            np.frombuffer(positions).reshape(-1, 3).round(6).tolist(),
            np.frombuffer(quaternions).reshape(-1, 4).round(7).tolist(),
            strict=True,
        ):
            if self._statuses.get(body) != status:
                self._statuses[body] = status
                yield "/status", t_ns, StatusChange(time, body, STATUSES[status].value)
            if status != LOST:
                pose = Pose(Vector3(*position), Quaternion(*quaternion))
                poses.append(pose)
                transforms.append(FrameTransform(time, WORLD, f"body/{body}", pose.position, pose.orientation))
        if bodies:
            yield "/poses", t_ns, PosesInFrame(time, WORLD, poses)
        if transforms:
            yield "/tf", t_ns, FrameTransforms(transforms)
        yield from self._cloud(points_ns if points else t_ns, points)
        for notice in notices:
            yield "/log", t_ns, Log(time, WARNING, str(notice))

    def _cloud(self, t_ns: int, points: bytes) -> Shown:
        """Foxglove shows a cloud until the next, so an empty one follows when no points have come for 0.1 s."""
        if points or (self._points_ns is not None and t_ns - self._points_ns > 100_000_000):
            self._points_ns = t_ns if points else None
            data = np.frombuffer(points).astype("<f4").tobytes()
            yield "/points", t_ns, PointCloud(_time(t_ns), WORLD, ORIGIN, 12, XYZ, data)


def _time(t_ns: int) -> Time:
    return Time(*divmod(max(int(t_ns), 0), 10**9))
