"""Small takes, and exact comparisons of events."""

import json
from pathlib import Path

import numpy as np

from glowtrack.rig.schema import rig_to_document
from glowtrack.takes.exports.csv_folder import write_csv_take
from glowtrack.takes.recording import RecordingWriter
from glowtrack.takes.take import read_take
from glowtrack.tracking.events import Frame, ImuSamples, Tick
from glowtrack.tracking.results import LOST, POINT_ROW, POSE_ROW, TRACKED, Step

FIXTURES = Path(__file__).parents[1] / "fixtures" / "format1"


def plain(event):
    """An event as values that are equal only if every bit is."""
    if isinstance(event, Frame):
        area, *quality = (
            None if a is None else a.tobytes() for a in (event.area_px, event.covariance_px2, event.split)
        )
        return event.camera, event.t_ns, event.xy_px.shape, event.xy_px.tobytes(), area, event.flooded, *quality
    if isinstance(event, ImuSamples):
        return event.imu, event.t_ns.tolist(), event.accel_gyro.tobytes()
    return event.t_ns if isinstance(event, Tick) else (event.t_ns, json.dumps(rig_to_document(event.rig)))


def events_of(path, **files):
    return [plain(event) for event in read_take(path, **files).events()]


def record(path, rig, events, flush_every=0):
    with path.open("wb") as file, RecordingWriter(file, rig) as writer:
        for count, event in enumerate(events, 1):
            writer.add(event)
            if flush_every and count % flush_every == 0:
                writer.flush()
    return path


def csv_take(folder, world, seconds):
    write_csv_take(folder / "blobs.csv", world.rig, world.events(seconds))
    return folder


def step(t_ns, poses, points=(), notices=()):
    """`poses` maps a body to (position, quaternion), or None if it is lost. A point is (id, body, marker, position)."""
    pose_rows, point_rows = np.zeros(len(poses), POSE_ROW), np.zeros(len(points), POINT_ROW)
    for row, pose in zip(pose_rows, poses.values(), strict=True):
        row["status"], row["rays"] = (TRACKED, 9) if pose else (LOST, 0)
        row["position"], row["quaternion"] = pose or (np.nan, np.nan)
        row["covariance"] = np.diag(np.repeat([1e-6, 1e-4, 1, 1], 3) / 3)
    for row, point in zip(point_rows, points, strict=True):
        row["id"], row["body"], row["marker"], row["position"] = point
        row["covariance"], row["views"], row["error_px"] = np.eye(3) * 4e-6 / 3, 3, 0.25
    return Step(t_ns, tuple(poses), pose_rows, point_rows, t_ns, tuple(notices))
