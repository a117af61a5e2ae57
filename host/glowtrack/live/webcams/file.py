"""webcams.toml: which camera has which name, and its settings."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any

import tomlkit

from glowtrack.rig.entry import check_name
from glowtrack_edge.atomic import write_file
from glowtrack_edge.errors import GlowtrackError
from glowtrack_edge.messages import MAX_NAME_BYTES, is_name
from glowtrack_edge.node_file import folded_table, read_camera
from glowtrack_edge.options import read_options
from glowtrack_edge.text import check_format, read_text, read_toml

FORMAT = 1
EMPTY = f"""\
# The cameras of `glowtrack webcams`. Changes take effect at once. Model, serial and port tell which camera is which.
# Add use = false to leave one out. The other keys are those of a node's V4L2 camera.
format = {FORMAT}
"""


@dataclass(frozen=True)
class Identity:
    name: str
    model: str
    port: str
    serial: str = ""
    use: bool = True


@dataclass(frozen=True)
class Webcam(Identity):
    camera: Mapping[str, Any] = field(default_factory=dict)  # a node's [camera] table, without its driver and device


OWN_KEYS = tuple(each.name for each in fields(Identity))


def valid_name(name: str, where: str) -> str:
    if not is_name(check_name(name, where)):
        raise GlowtrackError(f"{where}: the name {name!r} is over {MAX_NAME_BYTES} bytes. Shorten it.")
    return name


def load_webcams(path: Path) -> list[Webcam]:
    if not os.path.lexists(path):
        return []
    top = folded_table(read_toml(path), str(path))
    check_format(top.pop("format", FORMAT), FORMAT, path)
    tables = top.pop("webcam", [])
    if top or not isinstance(tables, list):
        key = next(iter(top), "webcam")
        raise GlowtrackError(f"{path}: {key!r} is out of place. Each camera's settings go under its own [[webcam]].")
    webcams: list[Webcam] = []
    for number, table in enumerate(tables, 1):
        webcam = _webcam(table, where := f"{path}: [[webcam]] number {number}")
        for other in webcams:
            if other.name == webcam.name:
                raise GlowtrackError(f"{where}: another is named {webcam.name!r} too. Give each a name of its own.")
            if (other.model, other.serial, other.port) == (webcam.model, webcam.serial, webcam.port):
                raise GlowtrackError(f"{where} is the same camera as {other.name!r}. Remove one.")
        webcams.append(webcam)
    return webcams


def _webcam(table: object, where: str) -> Webcam:
    camera = folded_table(table, where)
    for key in camera.keys() & {"driver", "device"}:
        raise GlowtrackError(f"{where}: remove {key}. To give a device this name, run with --camera NAME=DEVICE.")
    own = {key: camera.pop(key) for key in OWN_KEYS if key in camera}
    read_camera({"driver": "v4l2", **camera}, where, Path(), *OWN_KEYS)
    own = {key: value.strip() if isinstance(value, str) else value for key, value in own.items()}
    identity = read_options(Identity, own, where, Path())
    valid_name(identity.name, where)
    return Webcam(**asdict(identity), camera=camera)


def save_webcams(path: Path, webcams: Sequence[Webcam]) -> None:
    """These are the file's own in their order, and then any new ones. Comments and unchanged lines are kept."""
    text = read_text(path) if os.path.lexists(path) else EMPTY
    document = tomlkit.parse(text.rstrip() + "\n")  # or what is added would continue the last line
    tables = document.setdefault(next((key for key in document if key.lower() == "webcam"), "webcam"), tomlkit.aot())
    for index, webcam in enumerate(webcams):
        wanted = {key: getattr(webcam, key) for key in OWN_KEYS} | dict(webcam.camera)
        if index == len(tables):
            tables.append({key: value for key, value in wanted.items() if (key, value) != ("use", True)})
            continue
        table = tables[index]
        written = {key.lower(): key for key in table}
        for key in written.keys() - wanted.keys():
            del table[written[key]]
        for key, value in wanted.items():
            if (table[written[key]] if key in written else getattr(Identity, key, None)) != value:
                table[written.get(key, key)] = value
    write_file(
        path, re.sub(r"(?m)^[^#\n].*\n(?=\[\[webcam]])", r"\g<0>\n", tomlkit.dumps(document))
    )  # a gap before each
