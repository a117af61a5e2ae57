"""Loading and saving cameras.json and bodies.json."""

import json
from collections.abc import Iterable
from contextlib import suppress
from os import PathLike
from pathlib import Path

from glowtrack.rig import schema
from glowtrack.rig.checks import checked_bodies, checked_cameras
from glowtrack.rig.model import Body, Camera, Rig
from glowtrack.rig.people_file import people_from_document, people_to_document
from glowtrack.rig.person import Person
from glowtrack_edge.atomic import write_file
from glowtrack_edge.errors import GlowtrackError
from glowtrack_edge.text import check_format, read_json

AnyPath = str | PathLike[str]


def load_cameras(path: AnyPath) -> tuple[Camera, ...]:
    """The cameras of a cameras file, calibrated or not."""
    return load_calibration(path).cameras


def load_calibration(path: AnyPath) -> Rig:
    """All that a cameras file says of a rig: its cameras and its floor."""
    document = read_json(Path(path))
    cameras = checked_cameras(schema.cameras_from_document(document, path), path)
    return Rig(cameras, floor=schema.floor_from_document(document, path))


def load_bodies(path: AnyPath) -> tuple[Body, ...]:
    """The bodies of a bodies file."""
    return checked_bodies(schema.bodies_from_document(read_json(Path(path)), path), path)


def load_people(path: AnyPath) -> tuple[Person, ...]:
    """The people of a people file."""
    return people_from_document(read_json(Path(path)), path)


def save_cameras(path: AnyPath, cameras: Iterable[Camera], floor: bool | None = None) -> None:
    """Replaces the file's cameras, unless the result would not load again. Without `floor`, the file's own stays."""
    document = schema.cameras_to_document(cameras, bool(floor))
    checked_cameras(schema.cameras_from_document(document, path), path)
    _save(Path(path), document, dropped=() if floor is None else ("floor",))


def save_bodies(path: AnyPath, bodies: Iterable[Body]) -> None:
    """Replaces the file's bodies, unless the result would not load again."""
    document = schema.bodies_to_document(bodies)
    checked_bodies(schema.bodies_from_document(document, path), path)
    _save(Path(path), document)


def save_people(path: AnyPath, people: Iterable[Person]) -> None:
    """Replaces the file's people, unless the result would not load again."""
    document = people_to_document(people)
    people_from_document(document, path)
    _save(Path(path), document)


def _save(path: Path, document: schema.Document, dropped: tuple[str, ...] = ()) -> None:
    """Keeps whatever else the old file held at its top level."""
    old = None
    if path.is_file():
        with suppress(GlowtrackError):
            old = read_json(path)
    if isinstance(old, dict):
        check_format(old.get("format", schema.FORMAT), schema.FORMAT, path)
        replaced = {*document, *dropped}
        document = document | {key: value for key, value in old.items() if key.strip().lower() not in replaced}
    write_file(path, json_text(document))


def json_text(document: schema.Document) -> str:
    return _layout(document) + "\n"


def _layout(value: object, indent: str = "") -> str:
    """JSON with one key or matrix row to a line."""
    inner = indent + "  "
    if isinstance(value, dict) and value:
        lines = [f"{inner}{_layout(key)}: {_layout(item, inner)}" for key, item in value.items()]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(value, list) and any(isinstance(item, list | dict) for item in value):
        return "[\n" + ",\n".join(inner + _layout(item, inner) for item in value) + f"\n{indent}]"
    return json.dumps(value, ensure_ascii=False)
