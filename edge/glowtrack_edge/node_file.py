"""A node's settings, and the TOML file that holds them."""

import os
import socket
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from glowtrack_edge.cameras.base import DRIVERS as CAMERA_DRIVERS
from glowtrack_edge.cameras.base import CameraDriver
from glowtrack_edge.errors import GlowtrackError
from glowtrack_edge.imus.base import DRIVERS as IMU_DRIVERS
from glowtrack_edge.imus.base import ImuDriver
from glowtrack_edge.messages import MAX_IMUS, MAX_NAME_BYTES, is_name
from glowtrack_edge.options import load_driver, read_options, suggest
from glowtrack_edge.protocol import KEY_BYTES, PORT
from glowtrack_edge.settings import SETTINGS, CameraSettings
from glowtrack_edge.text import check_format, read_text, read_toml

FORMAT = 1
DEFAULT_PATH = Path("/etc/glowtrack/node.toml")
KEYS = ("format", "name", "host", "port", "key_file", "camera", "imu")


@dataclass(frozen=True)
class NodeFile:
    """Everything that a node runs on. Its drivers are made but not started."""

    name: str
    host: str
    key: bytes = field(repr=False)
    port: int = PORT
    camera: CameraDriver | None = None
    settings: CameraSettings = field(default_factory=CameraSettings)
    imus: Mapping[str, ImuDriver] = field(default_factory=dict)


@dataclass(frozen=True)
class _Top:
    host: str
    name: str | None = None
    port: int = PORT
    key_file: Path | None = None

    def __post_init__(self) -> None:
        host = self.host.strip()
        if not host or not host.isprintable() or " " in host or "/" in host or host.count(":") == 1:
            raise ValueError(f'host is {self.host!r}. Give just a name or address, such as "studio.local".')
        if not 1 <= self.port <= 65535:
            raise ValueError(f"port is {self.port}. Make it the port in the host's rig.toml, usually {PORT}.")


def load_node_file(path: Path) -> NodeFile:
    where, folder = str(path), path.parent
    top = folded_table(read_toml(path), where)
    check_format(top.pop("format", FORMAT), FORMAT, path)
    for key in top.keys() - set(KEYS):
        mend = "Move it under [camera]." if key in SETTINGS else suggest(key, KEYS)
        raise GlowtrackError(f"{where}: unknown key {key!r}. {mend}")
    camera_table, imu_tables = top.pop("camera", None), top.pop("imu", [])
    given = read_options(_Top, top, where, folder)
    name = _name(socket.gethostname().partition(".")[0] if given.name is None else given.name, where)
    camera, settings = None, CameraSettings()
    if camera_table is not None:
        camera, settings = read_camera(camera_table, f"{where}: [camera]", folder)
    imu_drivers = read_imus(imu_tables, name, where, folder)
    if camera is None and not imu_drivers:
        raise GlowtrackError(f"{where} has nothing to run. Add a [camera] table, an [[imu]] table, or both.")
    key_path = given.key_file or _default_key_path(folder)
    return NodeFile(name, given.host.strip(), _key(key_path), given.port, camera, settings, imu_drivers)


def read_camera(given: object, where: str, folder: Path, *others: str) -> tuple[CameraDriver, CameraSettings]:
    """`others` are keys that the caller has taken out of the table, and that a misspelt one may mean."""
    table = folded_table(given, where)
    settings = CameraSettings().changed({key: table.pop(key) for key in SETTINGS if key in table}, where)
    return _driver(CAMERA_DRIVERS, table, where, folder, *SETTINGS, *others), settings


def read_imus(tables: object, default_name: str, where: str, folder: Path) -> dict[str, ImuDriver]:
    listed = tables if isinstance(tables, list) else [tables]  # [imu] is taken for [[imu]]
    if len(listed) > MAX_IMUS:
        raise GlowtrackError(f"{where} has {len(listed)} IMUs, and the limit is {MAX_IMUS}. Use another node.")
    drivers = {}
    for number, item in enumerate(listed, 1):
        table = folded_table(item, at := f"{where}: [[imu]] number {number}")
        name = _name(table.pop("name", default_name), at)
        if name in drivers:
            raise GlowtrackError(f"{at}: another IMU is named {name!r} too. Give each a name of its own.")
        drivers[name] = _driver(IMU_DRIVERS, table, at, folder)
    return drivers


def folded_table(table: object, where: str) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise GlowtrackError(f"{where} must be one table, with its settings on the lines below.")
    folded = {key.lower(): value for key, value in table.items()}
    if len(folded) < len(table):
        raise GlowtrackError(f"{where}: a key stands twice, in different letter case. Remove one.")
    return folded


def _name(name: object, where: str) -> str:
    if isinstance(name, str) and not name.strip().isprintable():
        raise GlowtrackError(
            f"{where}: name is {name!r}, with an invisible character. Remove it, or type a plain space."
        )
    if not isinstance(name, str) or not is_name(name.strip()):
        raise GlowtrackError(f"{where}: name is {name!r}. Make it text in quotes, of 1 to {MAX_NAME_BYTES} bytes.")
    return name.strip()


def _driver(drivers: Mapping[str, str], table: dict[str, Any], where: str, folder: Path, *others: str) -> Any:
    """`others` are the keys of this table that the node has taken out for itself."""
    for key in table.keys() & {"host", "key_file", "name"}:
        raise GlowtrackError(f"{where}: {key} belongs to the node. Move it above the first table.")
    kind = load_driver(drivers, table.pop("driver", None), where)
    known = [*(option.name for option in fields(kind.Options)), *others]
    for key in table.keys() - set(known):
        raise GlowtrackError(f"{where}: unknown key {key!r}. {suggest(key, known)}")
    return kind(read_options(kind.Options, table, where, folder))


def _default_key_path(folder: Path) -> Path:
    """systemd hands a service its secrets in a folder of their own."""
    credentials = os.environ.get("CREDENTIALS_DIRECTORY")
    return Path(credentials, "rig.key") if credentials and Path(credentials, "rig.key").exists() else folder / "rig.key"


def _key(path: Path) -> bytes:
    mend = "Copy rig.key there from the host's rig folder, or name it with key_file."
    if not os.path.lexists(path):
        raise GlowtrackError(f"The rig's key {path} is missing. {mend}")
    try:
        key = bytes.fromhex(read_text(path))
    except ValueError:
        key = b""
    if len(key) != KEY_BYTES:
        raise GlowtrackError(f"{path} must hold {2 * KEY_BYTES} hexadecimal digits. {mend}")
    return key
