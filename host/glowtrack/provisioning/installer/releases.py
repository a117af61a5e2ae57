"""Installs a release beside the running one, switches to it, and switches back if it does not stay up.

Each release keeps, in undo.json, the name of the release before it and what the files that it changed held until then.
"""

import json
import os
import shutil
import tempfile
import time
from pathlib import Path
from zipfile import ZipFile

from . import build, overlay, packages
from .orders import Orders
from .system import BOOT, Failure, at, attempt, link, read, run, say, write

HOME = "/opt/glowtrack"
CURRENT, RELEASES = f"{HOME}/current", f"{HOME}/releases"
NODE_FILE, KEY = "/etc/glowtrack/node.toml", "/etc/glowtrack/rig.key"
UNITS = "/etc/systemd/system"
SERVICE, USER = "glowtrack-node.service", "glowtrack-node"
UNDO_FORMAT = 1
SETTLE_S = 10

Files = dict[str, str | None]  # by path; None for a file that is absent


def install(archive: ZipFile, orders: Orders | None) -> bool:
    """Without orders it is an update, which keeps the node's settings. Returns whether the board must reboot."""
    node_file = orders.node_file if orders else read(NODE_FILE)
    if node_file is None:
        raise Failure("This board is not a node yet. Set it up with `glowtrack provision`.")
    if orders is None and read(f"{CURRENT}/digest") == archive.read("release/digest").decode():
        say("It has this release already.")
        return False
    wanted = _unit_files(archive, node_file) | (_settings(orders) if orders else {})
    files = {path: text for path, text in wanted.items() if text != read(path)}
    absent = packages.missing(packages.needed(node_file, orders))
    reboot = any(path.startswith(BOOT) for path in files)
    if overlay.active() and (absent or reboot or not at(CURRENT).exists()):
        raise Failure(overlay.TOO_MUCH)
    if absent:
        packages.install(absent)
    _add_user()
    at(RELEASES).mkdir(parents=True, exist_ok=True)
    folder = Path(tempfile.mkdtemp(prefix=time.strftime("%Y%m%d-"), dir=at(RELEASES)))
    try:
        folder.chmod(0o755)
        build.build(archive, folder, at(CURRENT))
        with tempfile.TemporaryDirectory() as trial:
            Path(trial, "rig.key").write_text(orders.key if orders else read(KEY) or "")
            Path(trial, "node.toml").write_bytes(node_file.encode(errors="surrogateescape"))
            build.check(folder, Path(trial, "node.toml") if orders else at(NODE_FILE))
        previous = at(CURRENT).resolve().name if at(CURRENT).exists() else None
        undo = {"format": UNDO_FORMAT, "release": previous, "files": {path: read(path) for path in files}}
        write(f"{RELEASES}/{folder.name}/undo.json", json.dumps(undo), 0o600)
    except BaseException:
        shutil.rmtree(folder)
        raise
    try:
        _switch(folder.name, files)
        _start()
    except (Failure, OSError) as error:
        _undo(folder)
        outcome = "The previous release is back." if previous else "It was removed again."
        raise Failure(f"{error}\n{outcome}") from None
    for old in at(RELEASES).iterdir():
        if old.name not in (folder.name, previous):
            shutil.rmtree(old)
    overlay.persist(HOME, files)
    say("The node runs.")
    return reboot


def roll_back() -> bool:
    """Returns whether the board must reboot."""
    folder = at(CURRENT).resolve()
    previous, files = _read_undo(folder) if folder.exists() else (None, {})
    if previous is None or not at(f"{RELEASES}/{previous}").exists():
        raise Failure("This board keeps no earlier release.")
    _undo(folder)
    overlay.persist(HOME, files)
    say("The previous release is back.")
    return any(path.startswith(BOOT) for path in files)


def _unit_files(archive: ZipFile, node_file: str) -> Files:
    names = (SERVICE, "glowtrack-reboot.path", "glowtrack-reboot.service")
    files: Files = {f"{UNITS}/{name}": archive.read(f"units/{name}").decode() for name in names}
    argus = archive.read("units/argus.conf").decode() if "argus" in packages.drivers(node_file) else None
    return files | {f"{UNITS}/{SERVICE}.d/argus.conf": argus}


def _settings(orders: Orders) -> Files:
    files: Files = {NODE_FILE: orders.node_file, KEY: orders.key}
    config, cmdline = read(f"{BOOT}/config.txt"), read(f"{BOOT}/cmdline.txt")
    if config is not None and cmdline is not None:
        if orders.config(config).split() != config.split():
            files[f"{BOOT}/config.txt"] = orders.config(config)
        if sorted(orders.cmdline(cmdline).split()) != sorted(cmdline.split()):
            files[f"{BOOT}/cmdline.txt"] = orders.cmdline(cmdline)
    elif "picamera2" in packages.drivers(orders.node_file):
        raise Failure("This is not Raspberry Pi OS Bookworm or later. On a Jetson, give --camera v4l2 or argus.")
    return files


def _add_user() -> None:
    for group in ("video", "i2c", "dialout"):  # the service cannot start if one is absent
        run("groupadd", "--force", "--system", group)
    if not attempt("id", USER)[0]:
        run("useradd", "--system", "--user-group", "--home-dir", "/nonexistent", "--shell", "/usr/sbin/nologin", USER)


def _switch(release: str | None, files: Files) -> None:
    os.sync()  # the release is on the card before anything points at it
    for path, text in files.items():
        write(path, text, 0o600 if path == KEY else 0o644)
    launcher = at("/usr/local/bin/glowtrack-node")
    if release is None:
        at(CURRENT).unlink(missing_ok=True)
        launcher.unlink(missing_ok=True)
    else:
        link(at(CURRENT), f"releases/{release}")
        link(launcher, str(at(f"{CURRENT}/glowtrack-node")))
    os.sync()
    run("systemctl", "daemon-reload")


def _start() -> None:
    say("Starting the node.")
    run("systemctl", "enable", SERVICE)
    started, _ = attempt("systemctl", "restart", SERVICE)
    first = _state()
    if started:
        run("sleep", str(SETTLE_S))
    if not started or "ActiveState=active" not in first or _state() != first:
        _, log = attempt("journalctl", "--unit", SERVICE, "--lines=12", "--output=cat", "--no-pager")
        raise Failure("\n  ".join(["The new release does not stay up:", *log.splitlines()]))


def _state() -> list[str]:
    return run("systemctl", "show", "--property=ActiveState,MainPID", SERVICE).split()


def _read_undo(folder: Path) -> tuple[str | None, Files]:
    undo = json.loads((folder / "undo.json").read_text())
    if undo["format"] > UNDO_FORMAT:
        raise Failure("A newer glowtrack installed this release. Roll back with that one.")
    return undo["release"], undo["files"]


def _undo(folder: Path) -> None:
    previous, files = _read_undo(folder)
    if previous is None:
        attempt("systemctl", "disable", "--now", SERVICE)
    _switch(previous, files)
    shutil.rmtree(folder)
    if previous is not None:
        run("systemctl", "restart", SERVICE, problem="The previous release is back, but does not start either:")
