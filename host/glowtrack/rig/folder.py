"""A rig's folder: its settings, its key, its calibration and its bodies."""

import logging
import os
import secrets
import shlex
from dataclasses import replace
from pathlib import Path

from glowtrack.rig.checks import check_names
from glowtrack.rig.config import RigConfig, change_setting, config_text, load_config
from glowtrack.rig.files import AnyPath, load_bodies, load_calibration, load_people
from glowtrack.rig.model import Rig
from glowtrack_edge.atomic import write_file
from glowtrack_edge.errors import GlowtrackError
from glowtrack_edge.text import read_text

log = logging.getLogger("glowtrack")

CONFIG, KEY, CAMERAS, BODIES = "rig.toml", "rig.key", "cameras.json", "bodies.json"
PEOPLE, WEBCAMS = "people.json", "webcams.toml"
KEY_BYTES = 32


class RigFolder:
    """A folder that `glowtrack init` made. Each call reads the files anew."""

    def __init__(self, path: AnyPath) -> None:
        path = Path(path)
        self.path = path.parent if path.name == CONFIG and path.is_file() else path
        self.config_path, self.key_path = self.path / CONFIG, self.path / KEY
        self.cameras_path, self.bodies_path = self.path / CAMERAS, self.path / BODIES
        self.people_path = self.path / PEOPLE
        if not self.config_path.is_file():
            raise GlowtrackError(
                f"{path if path.name else path.resolve()} is not a rig folder: it has no {CONFIG}. Name one, or make "
                f"it with `glowtrack init {shlex.quote(str(path))}`."
            )

    def config(self) -> RigConfig:
        return load_config(self.config_path)

    def set(self, table: str, key: str, value: object) -> None:
        """Changes one setting of rig.toml, and keeps its comments."""
        change_setting(self.config_path, table, key, value)

    def key(self) -> bytes:
        """The secret that signs every packet between the host and its nodes."""
        mend = f"Restore it, or make a new one with `glowtrack init {self.path}` and provision the nodes again."
        if not self.key_path.exists():
            raise GlowtrackError(f"{self.key_path} is missing. {mend}")
        try:
            key = bytes.fromhex(read_text(self.key_path))
        except ValueError:
            key = b""
        if len(key) != KEY_BYTES:
            raise GlowtrackError(f"{self.key_path} must hold {2 * KEY_BYTES} hexadecimal digits. Move it away. {mend}")
        if os.name == "posix" and self.key_path.stat().st_mode & 0o007:
            log.warning("Every user of this computer can read the rig's key. Run: chmod 600 %s", self.key_path)
        return key

    def load(self) -> Rig:
        """The rig as it is stored. It has no cameras or no bodies until their files exist."""
        rig = replace(
            load_calibration(self.cameras_path) if self.cameras_path.exists() else Rig(),
            bodies=load_bodies(self.bodies_path) if self.bodies_path.exists() else (),
            people=load_people(self.people_path) if self.people_path.exists() else (),
            settings=self.config().tracking,
        )
        check_names(rig, self.path)
        return rig


def create_rig(path: AnyPath) -> RigFolder:
    """Makes a rig folder, or adds to one what it lacks. Nothing that exists is changed."""
    path = Path(path)
    if path.exists() and not path.is_dir():
        raise GlowtrackError(f"{path} is a file. Name a folder for the rig.")
    for name, content, mode in (
        (KEY, secrets.token_hex(KEY_BYTES) + "\n", 0o600),
        (".gitignore", f"{KEY}\n", 0o666),  # people keep their calibration in git
        (CONFIG, config_text(RigConfig()), 0o666),
    ):
        if not os.path.lexists(path / name):
            write_file(path / name, content, mode)
    return RigFolder(path)
