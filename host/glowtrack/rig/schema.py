"""Between the rig's values and the documents of cameras.json and bodies.json. Every number keeps its bits."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from glowtrack.geometry.lens import Lens
from glowtrack.rig.config import read_table
from glowtrack.rig.entry import Entry, check_name
from glowtrack.rig.limits import MAX_BODIES, MAX_CAMERAS
from glowtrack.rig.model import Body, Camera, ImuMount, Rig
from glowtrack.rig.people_file import people_from_document, people_to_document
from glowtrack.rig.settings import TrackingSettings
from glowtrack_edge.text import check_format

FORMAT = 1
LENS_KEYS = ("model", "K", "dist")
CAMERA_KEYS = (
    "name", "width", "height", *LENS_KEYS, "R", "t", "line_time_s", "time_offset_s", "mount", "imu", "mode", "masks",
    "node_name", "sigma_m",
)  # fmt: skip
TOP_KEYS = ("format", "cameras", "floor", "bodies")
BODY_KEYS = ("name", "markers", "labels", "imu", "start_position")
IMU_KEYS = ("name", "R", "position", "time_offset_s", "accel_time_offset_s", "clock_rate")

Document = dict[str, Any]


def cameras_from_document(document: object, source: object) -> tuple[Camera, ...]:
    return tuple(_camera(entry) for entry in _entries(document, source, "cameras", "camera", CAMERA_KEYS, MAX_CAMERAS))


def bodies_from_document(document: object, source: object) -> tuple[Body, ...]:
    return tuple(_body(entry) for entry in _entries(document, source, "bodies", "body", BODY_KEYS, MAX_BODIES))


def floor_from_document(document: object, source: object) -> bool:
    top = Entry(document, TOP_KEYS, str(source))
    floor = top.get("floor", False)
    top.warn_of_misspellings()
    return floor if isinstance(floor, bool) else top.wrong("floor", "true or false, without quotes")


def rig_from_document(document: Document, source: object) -> Rig:
    return Rig(
        cameras_from_document(document, source),
        bodies_from_document(document, source),
        read_table(TrackingSettings, document.get("tracking", {}), f"{source}: [tracking]"),
        floor_from_document(document, source),
        people_from_document(document, source) if "people" in document else (),
    )


def cameras_to_document(cameras: Iterable[Camera], floor: bool = False) -> Document:
    top: Document = {"format": FORMAT, "floor": True} if floor else {"format": FORMAT}
    return top | {"cameras": [_camera_document(camera) for camera in cameras]}


def bodies_to_document(bodies: Iterable[Body]) -> Document:
    return {"format": FORMAT, "bodies": [_body_document(body) for body in bodies]}


def rig_to_document(rig: Rig) -> Document:
    cameras = cameras_to_document(rig.cameras, rig.floor)
    people = people_to_document(rig.people) if rig.people else {}
    return {**cameras, **bodies_to_document(rig.bodies), **people, "tracking": asdict(rig.settings)}


def _entries(document: object, source: object, kind: str, noun: str, keys: tuple[str, ...], limit: int) -> list[Entry]:
    top = Entry(document, TOP_KEYS, str(source))
    check_format(top.get("format", FORMAT), FORMAT, source)
    if kind not in top and ("cameras" in top or "bodies" in top):
        top.fail(f"this file holds no {kind}, but {'cameras' if 'cameras' in top else 'bodies'}. Name the other file.")
    items = top.items(kind)
    if len(items) > limit:
        top.fail(f"{len(items)} {kind} are over the limit of {limit}. Remove some.")
    entries = [Entry(item, keys, f"{source}: {noun} {index + 1}") for index, item in enumerate(items)]
    for entry in entries:
        entry.where = f"{source}: {noun} {entry.name()!r}"
    return entries


def _camera(entry: Entry) -> Camera:
    extra = entry.extra
    if "K" not in entry:  # a lens model may be chosen before the lens is calibrated
        extra = {**extra, **{key: entry.get(key) for key in LENS_KEYS if key in entry}}
    if "mode" in entry and not isinstance(entry.get("mode"), str):
        entry.wrong("mode", "text in quotes")
    camera = Camera(
        entry.name(),
        entry.count("width"),
        entry.count("height"),
        lens=_lens(entry),
        R=entry.matrix("R", 3, 3) if "R" in entry else None,
        t=entry.vector("t", 3) if "t" in entry else None,
        line_time_s=entry.number("line_time_s"),
        time_offset_s=entry.number("time_offset_s"),
        mount=entry.name("mount") if "mount" in entry else None,
        imu=_imu(entry),
        mode=entry.get("mode"),
        masks=_masks(entry),
        extra=extra,
        node=entry.name("node_name") if "node_name" in entry else None,
        sigma_m=entry.number("sigma_m"),
    )
    entry.warn_of_misspellings()
    return camera


def _lens(entry: Entry) -> Lens | None:
    model = str(entry.get("model", "opencv")).strip().lower()
    if model not in ("opencv", "fisheye"):
        entry.wrong("model", '"opencv" or "fisheye"')
    if "K" not in entry:
        return None
    dist = entry.vector("dist") if "dist" in entry else np.zeros(4 if model == "fisheye" else 5)
    return Lens(entry.matrix("K", 3, 3), dist, "fisheye" if model == "fisheye" else "opencv")


def _masks(entry: Entry) -> tuple[tuple[int, int, int, int], ...]:
    if "masks" not in entry:
        return ()
    masks = entry.matrix("masks", None, 4)
    if (masks % 1).any() or (masks[:, 2:] < 0).any() or (abs(masks) > 1e6).any():
        entry.wrong("masks", "rows of x, y, width, height in whole pixels")
    return tuple((int(x), int(y), int(width), int(height)) for x, y, width, height in masks)


def _imu(carrier: Entry) -> ImuMount | None:
    if "imu" not in carrier:
        return None
    entry = Entry(carrier.get("imu"), IMU_KEYS, f"{carrier.where}, imu")
    imu = ImuMount(
        entry.name(),
        R=entry.matrix("R", 3, 3) if "R" in entry else None,
        position=entry.vector("position", 3) if "position" in entry else np.zeros(3),
        time_offset_s=entry.number("time_offset_s"),
        accel_time_offset_s=entry.number("accel_time_offset_s"),
        extra=entry.extra,
        clock_rate=entry.number("clock_rate") if "clock_rate" in entry else 1.0,
    )
    entry.warn_of_misspellings()
    return imu


def _body(entry: Entry) -> Body:
    labels = entry.items("labels") if "labels" in entry else None
    body = Body(
        entry.name(),
        entry.matrix("markers", None, 3),
        labels=None if labels is None else tuple(check_name(label, f"{entry.where}, labels") for label in labels),
        imu=_imu(entry),
        start_position=entry.vector("start_position", 3) if "start_position" in entry else None,
        extra=entry.extra,
    )
    entry.warn_of_misspellings()
    return body


def _document(extra: Mapping[str, Any], **values: Any) -> Document:
    """The values that are set, as plain lists and numbers, and then the keys that are only passed on."""
    document = {
        key: value if isinstance(value, str | dict) else np.asarray(value).tolist()
        for key, value in values.items()
        if value is not None
    }
    return document | {key: value for key, value in extra.items() if key not in document}


def _camera_document(camera: Camera) -> Document:
    lens = camera.lens
    return _document(
        camera.extra,
        name=camera.name,
        width=camera.width,
        height=camera.height,
        **({"model": lens.model, "K": lens.K, "dist": lens.dist} if lens else {}),
        R=camera.R,
        t=camera.t,
        line_time_s=camera.line_time_s,
        time_offset_s=camera.time_offset_s,
        mount=camera.mount,
        imu=_imu_document(camera.imu),
        mode=camera.mode,
        masks=camera.masks or None,
        node_name=camera.node,
        sigma_m=camera.sigma_m if camera.calibrated and camera.sigma_m else None,
    )


def _imu_document(imu: ImuMount | None) -> Document | None:
    if imu is None:
        return None
    return _document(
        imu.extra,
        name=imu.name,
        R=imu.R,
        position=imu.position if imu.R is not None or np.any(imu.position) else None,
        time_offset_s=imu.time_offset_s if imu.R is not None else imu.time_offset_s or None,
        accel_time_offset_s=imu.accel_time_offset_s or None,
        clock_rate=None if imu.clock_rate == 1 else imu.clock_rate,
    )


def _body_document(body: Body) -> Document:
    return _document(
        body.extra,
        name=body.name,
        markers=body.markers,
        labels=body.labels,
        imu=_imu_document(body.imu),
        start_position=body.start_position,
    )
