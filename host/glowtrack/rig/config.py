"""rig.toml. Each table is a dataclass, whose fields give the keys, their types and their defaults."""

import json
import math
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any, TypeVar

from glowtrack.rig.settings import TrackingSettings
from glowtrack_edge.atomic import write_file
from glowtrack_edge.errors import GlowtrackError
from glowtrack_edge.text import check_format, did_you_mean, parse_toml, read_text, read_toml

FORMAT = 1
Table = TypeVar("Table")


@dataclass(frozen=True)
class HostSettings:
    listen: str = "0.0.0.0"
    port: int = 7470
    streams: tuple[str, ...] = ()
    serial_imus: tuple[str, ...] = ()


@dataclass(frozen=True)
class RigConfig:
    host: HostSettings = field(default_factory=HostSettings)
    tracking: TrackingSettings = field(default_factory=TrackingSettings)


HELP = {
    "listen": "The address on which the host hears its nodes. 0.0.0.0 is every network; packets need the rig's key.",
    "port": "The UDP port that the nodes send to.",
    "streams": 'Streams that `glowtrack serve` opens, such as ["vrpn://127.0.0.1:3883"].',
    "serial_imus": 'WT901 IMUs that are plugged into the host, each as name=port, such as ["tool=/dev/ttyUSB0"].',
    "predicted_limit_s": "How long the motion model alone carries a hidden body, in seconds.",
    "tracked_limit_m": "A pose is not called tracked while its standard deviation is over this, in metres.",
    "inertial_limit_m": "A pose carried by an IMU is lost once its standard deviation passes this, in metres.",
    "imu_rate_poses": "Also give poses between frames, at the IMUs' rate.",
    "heal": "Recalibrate the cameras while tracking.",
}
# These also catch milliseconds and millimetres.
LARGEST = {"port": 65535, "predicted_limit_s": 10, "inertial_limit_m": 10, "tracked_limit_m": 1}


def load_config(path: Path) -> RigConfig:
    return _config(read_toml(path), path)


def config_text(config: RigConfig) -> str:
    """A whole rig.toml. Settings at their defaults are commented out, so that they follow later releases."""
    lines = ["# A glowtrack rig. To change a setting, remove the # before it.", f"format = {FORMAT}"]
    defaults = asdict(RigConfig())
    for table, values in asdict(config).items():
        lines += ["", f"[{table}]"]
        for key, value in values.items():
            lines += [f"# {HELP[key]}"] if key in HELP else []
            # Nodes are provisioned with the host's port, so the [host] table is always pinned.
            follows = table != "host" and value == defaults[table][key]
            lines.append(f"{'# ' if follows else ''}{key} = {json.dumps(value, ensure_ascii=False)}")
    return "\n".join(lines) + "\n"


def change_setting(path: Path, table: str, key: str, value: object) -> None:
    """Sets one value and keeps the comments. A value that would not load leaves the file as it was."""
    import tomlkit

    text = read_text(path)
    _config(parse_toml(text, path), path)
    document = tomlkit.parse(text)
    values = document.setdefault(_as_written(table, document), tomlkit.table())
    values[_as_written(key, values)] = list(value) if isinstance(value, tuple) else value
    text = tomlkit.dumps(document)
    _config(parse_toml(text, path), path)
    write_file(path, text)


def read_table(kind: type[Table], values: object, where: str) -> Table:
    """The dataclass `kind` with these values in place of its defaults."""
    defaults = vars(kind())
    given = _known(values, list(defaults), where)
    return kind(**{key: _value(key, value, defaults[key], where) for key, value in given.items()})


def _as_written(key: str, table: dict[str, Any]) -> str:
    return next((written for written in table if written.lower() == key), key)


def _config(document: dict[str, Any], path: Path) -> RigConfig:
    check_format(document.get(_as_written("format", document), FORMAT), FORMAT, path)
    defaults = RigConfig()
    names = [table.name for table in fields(defaults)]
    given = _known(document, ["format", *names], str(path))
    return RigConfig(
        **{name: read_table(type(getattr(defaults, name)), given.get(name, {}), f"{path}: [{name}]") for name in names}
    )


def _known(values: object, keys: list[str], where: str) -> dict[str, Any]:
    """The table with its keys in lower case. An unknown setting is refused: it would silently do nothing."""
    if not isinstance(values, dict):
        raise GlowtrackError(f"{where} must be a table, with its settings on the lines below.")
    known = {key.lower(): value for key, value in values.items()}
    if len(known) < len(values):
        raise GlowtrackError(f"{where}: a setting stands twice, in different letter case. Remove one.")
    for key in known.keys() - set(keys):
        homes = [f" Move it under [{name}]." for name, table in asdict(RigConfig()).items() if key in table]
        mend = "".join(homes) or did_you_mean(key, keys) or f" The settings here are {', '.join(keys)}."
        raise GlowtrackError(f"{where}: there is no setting {key!r}.{mend}")
    return known


def _value(key: str, value: object, default: object, where: str) -> object:
    if isinstance(default, bool):
        expected = "true or false, without quotes"
        if isinstance(value, bool):
            return value
    elif isinstance(default, int | float):
        whole, largest = isinstance(default, int), LARGEST.get(key, math.inf)
        expected = f"a {'whole ' * whole}number from 0 {f'to {largest}' if key in LARGEST else 'up'}, without quotes"
        number = isinstance(value, int | float) and not isinstance(value, bool)
        if number and isinstance(value, int | float) and 0 <= value <= largest and not (whole and value % 1):
            return int(value) if whole else float(value)
    elif isinstance(default, tuple):
        expected = 'a list of texts, such as ["a", "b"]'
        if isinstance(value, list | tuple) and all(isinstance(item, str) for item in value):
            return tuple(item.strip() for item in value)
    else:
        expected = "text in quotes"
        if isinstance(value, str) and value.strip():
            return value.strip()
    raise GlowtrackError(f"{where}: {key} is {value!r}. Make it {expected}.")
