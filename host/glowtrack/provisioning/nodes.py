"""From what the user asks for to each node's orders."""

import hashlib
import re
import tempfile
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import tomlkit

from glowtrack.provisioning.installer.orders import Orders
from glowtrack.rig.entry import check_name
from glowtrack.rig.folder import RigFolder
from glowtrack_edge.cameras.sensors import SENSORS
from glowtrack_edge.errors import GlowtrackError
from glowtrack_edge.imus.base import DRIVERS as IMUS
from glowtrack_edge.node_file import FORMAT, load_node_file
from glowtrack_edge.options import suggest
from glowtrack_edge.text import read_toml

Table = dict[str, Any]

CAMERAS = (*SENSORS, "v4l2", "argus", "simulated")
HEADER_UARTS = ("/dev/serial0", "/dev/ttyAMA0", "/dev/ttyS0")
LONGEST_PARAMETER = 90  # a line of config.txt has 98 characters


def from_flags(name: str, camera: str | None, imu: str | None) -> Table:
    table: Table = {"name": check_name(name, "--name")}
    if camera is None and imu is None:
        raise GlowtrackError(f"Give --camera ({', '.join(CAMERAS)}), --imu ({', '.join(IMUS)}), or both.")
    if camera is not None:
        if (camera := camera.lower()) not in CAMERAS:
            raise GlowtrackError(f"--camera is {camera!r}. {suggest(camera, CAMERAS)}")
        table["camera"] = {"driver": "picamera2", "sensor": camera} if camera in SENSORS else {"driver": camera}
    if imu is not None:
        if (imu := imu.lower()) not in IMUS:
            raise GlowtrackError(f"--imu is {imu!r}. {suggest(imu, IMUS)}")
        table["imu"] = [{"driver": imu}]
    return table


def from_file(path: Path) -> Table:
    table: Table = _folded(read_toml(path), path)
    if "key_file" in table:
        raise GlowtrackError(f"{path}: remove key_file. A provisioned node gets the key of --rig.")
    return {"name": path.stem} | table


def orders_for(
    table: Table, where: str, rig: RigFolder, host: str | None, cam0: bool, overlay_parameters: Sequence[str] = ()
) -> Orders:
    """Checked by the node's own reader, so that a slip shows here and not on a board without a screen."""
    table = {"format": FORMAT, "port": rig.config().host.port} | table | ({} if host is None else {"host": host})
    if "host" not in table:
        raise GlowtrackError(f"Give --host for {where}: the host's name or address, as in studio.local.")
    text, key = tomlkit.dumps(table), rig.key().hex() + "\n"
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "node.toml")
        path.write_bytes(text.encode(errors="surrogateescape"))
        path.with_name("rig.key").write_text(key)
        try:
            name = check_name(load_node_file(path).name, where)
        except GlowtrackError as error:
            raise GlowtrackError(str(error).replace(str(path), where)) from None
    if table.get("camera", {}).get("driver") == "video":
        raise GlowtrackError(f"{where}: a provisioned node has no video to play. Choose another camera driver.")
    return Orders(name, hostname(name), text, key, *_boot_settings(table, where, cam0, overlay_parameters))


def split_parameters(given: Sequence[str]) -> list[str]:
    parameters = [each.strip() for text in given for each in text.split(",")]
    for each in parameters:
        if len(each) > LONGEST_PARAMETER or not re.fullmatch(r"[\w-]+(=[\w.:+-]+)?", each, re.ASCII):
            raise GlowtrackError(f"--overlay-parameter has {each!r}. Write NAME or NAME=VALUE, as in rotation=0.")
    return parameters


def check_distinct(nodes: Sequence[Orders]) -> None:
    seen = set()
    for node in nodes:
        if node.hostname in seen:
            raise GlowtrackError(f"Two nodes would both be {node.hostname!r} on the network. Rename {node.name!r}.")
        seen.add(node.hostname)


def hostname(name: str) -> str:
    """A name that needs more than lower case to be a host name gets a suffix, which keeps it distinct."""
    letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode().lower()
    plain = "-".join(re.findall("[a-z0-9]+", letters))[:56].rstrip("-")
    if plain == name.lower() and not plain.isdigit() and plain != "localhost":
        return plain
    return f"{plain or 'node'}-{hashlib.sha256(name.encode()).hexdigest()[:4]}"


def _folded(value: Any, path: Path) -> Any:
    """Keys in lower case, as the node reads them."""
    if isinstance(value, list):
        return [_folded(item, path) for item in value]
    if not isinstance(value, dict):
        return value
    if len({key.lower() for key in value}) < len(value):
        raise GlowtrackError(f"{path}: a key stands twice, in different letter case. Remove one.")
    return {key.lower(): _folded(item, path) for key, item in value.items()}


def _boot_settings(
    table: Table, where: str, cam0: bool, overlay_parameters: Sequence[str]
) -> tuple[list[str], list[str]]:
    """A Raspberry Pi's lines for config.txt, and its words for cmdline.txt."""
    lines, words = [], []
    imus, camera = table.get("imu", []), table.get("camera", {})
    imus = imus if isinstance(imus, list) else [imus]
    if any(imu["driver"] == "i2c" for imu in imus):
        lines += ["dtparam=i2c_arm=on", "dtparam=i2c_arm_baudrate=400000"]
    if ports := {imu.get("port") for imu in imus} & set(HEADER_UARTS):
        # On a Pi 5, enable_uart and /dev/serial0 mean the debug connector. uart0_console moves that name to the header.
        lines += ["enable_uart=1", "[pi5]", "dtparam=uart0=on"]
        lines += ["dtparam=uart0_console"] * ("/dev/serial0" in ports) + ["[all]"]
    if sensor := SENSORS.get(camera.get("sensor")):
        overlay = sensor.trigger_overlay if camera.get("trigger") else sensor.overlay
        lines += ["camera_auto_detect=0", f"dtoverlay={overlay}{',cam0' * cam0}"]
        lines += [f"dtparam={each}" for each in overlay_parameters]  # a line each, as the firmware cuts long ones
        if camera.get("trigger") and sensor.trigger_cmdline:
            words.append(sensor.trigger_cmdline)
    elif overlay_parameters:
        raise GlowtrackError(f"--overlay-parameter is for a Pi's camera, and {where} has no overlay. Leave it out.")
    return lines, words
