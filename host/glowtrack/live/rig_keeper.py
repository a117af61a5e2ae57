"""Keeps a live host's rig and its folder alike. A thread of its own does all that touches the disk."""

import logging
import math
import threading
import time
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from glowtrack.calibration.history import replace_cameras
from glowtrack.rig.config import HostSettings
from glowtrack.rig.folder import RigFolder
from glowtrack.rig.model import Camera
from glowtrack.tracking.recalibration.terms import Change
from glowtrack_edge.errors import GlowtrackError

log = logging.getLogger("glowtrack")

LOOK_S = 0.2
# A recalibration is saved once it has had time to settle, and one that is no knock only seldom, or at the end.
WORTH_PX, KNOCK_PX = 0.5, 3.0
SETTLE_S, SELDOM_S = 15.0, 600.0
Stamp = tuple[int, int, int] | None


@dataclass(frozen=True, eq=False)
class Edit:
    """What has changed on the disk: some fields of the Rig, and the streams before and after."""

    fields: dict[str, Any]
    streams: tuple[tuple[str, ...], tuple[str, ...]]


def _stamp(path: Path) -> Stamp:
    try:
        found = path.stat()
    except OSError:
        return None
    return found.st_ino, found.st_mtime_ns, found.st_size


class RigKeeper:
    """`rig` and `settings` are the folder's as it was last read. The host takes its changes from `edits`."""

    def __init__(self, folder: RigFolder) -> None:
        self.folder = folder
        self._paths = {"cameras": folder.cameras_path, "bodies": folder.bodies_path, "settings": folder.config_path}
        self._paths["people"] = folder.people_path
        self._loaded = self._seen = self._tried = self._stamps()
        self.rig, self.settings = folder.load(), folder.config().host
        self.edits: deque[Edit] = deque()
        self._given: deque[Camera] = deque()
        self._unsaved: dict[str, Camera] = {}
        self._change_px = 0.0  # the most that one of those differs from the file
        self._changed_s = self._saved_s = -math.inf
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="rig", daemon=True)

    def __enter__(self) -> "RigKeeper":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self._thread.join()

    def save(self, cameras: Iterable[Camera]) -> None:
        """Takes the cameras that the tracker has recalibrated."""
        self._given.extend(cameras)

    def _stamps(self) -> dict[str, Stamp]:
        return {field: _stamp(path) for field, path in self._paths.items()}

    def _run(self) -> None:
        while not self._stopping.wait(LOOK_S):
            self._save()
            stamps = self._stamps()
            if stamps == self._seen != self._tried:  # an editor may save in several steps, so it must rest first
                self._tried = stamps
                self._reload(stamps)
            self._seen = stamps
        self._save(last=True)

    def _reload(self, stamps: dict[str, Stamp]) -> None:
        try:
            rig, settings = self.folder.load(), self.folder.config().host
        except (GlowtrackError, OSError) as error:
            log.error("%s Until then the rig stays as it was.", error)
            return
        changed = [field for field in stamps if stamps[field] != self._loaded[field]]
        for field in changed:
            log.info("Reloaded %s.", self._paths[field])
        if _of_link(settings) != _of_link(self.settings):
            log.warning("A new listen, port or serial_imus takes effect when the host is started again.")
        fields = {field: getattr(rig, field) for field in changed}
        if "cameras" in fields:
            fields["floor"] = rig.floor
            self._unsaved, self._change_px = {}, 0.0
        self.edits.append(Edit(fields, (self.settings.streams, settings.streams)))
        self.rig, self.settings, self._loaded = rig, settings, stamps

    def _is_due(self, last: bool) -> bool:
        now_s = time.monotonic()
        if self._given:
            self._unsaved |= {each.name: each for each in (self._given.popleft() for _ in range(len(self._given)))}
            if self._change_px <= WORTH_PX:
                self._changed_s = now_s
            pairs = [(old, self._unsaved[old.name]) for old in self.rig.cameras if old.name in self._unsaved]
            self._change_px = max((_difference_px(*pair) for pair in pairs), default=0.0)
        rested = self._change_px > KNOCK_PX or now_s - self._saved_s >= SELDOM_S
        return self._change_px > WORTH_PX and (last or (rested and now_s - self._changed_s >= SETTLE_S))

    def _save(self, last: bool = False) -> None:
        if not self._is_due(last):
            return
        unsaved, self._unsaved, self._change_px, self._saved_s = self._unsaved, {}, 0.0, time.monotonic()
        path = self.folder.cameras_path
        if _stamp(path) != self._loaded["cameras"]:  # someone's edit goes before the tracker's
            return
        cameras = tuple(unsaved.get(camera.name, camera) for camera in self.rig.cameras)
        try:
            replace_cameras(path, cameras, step="recalibrate while tracking", automatic=True)
        except (GlowtrackError, OSError) as error:
            log.error("The recalibrated cameras are used, but not saved: %s", error)
            return
        self.rig = replace(self.rig, cameras=cameras)
        own = {"cameras": _stamp(path)}
        self._loaded, self._tried = self._loaded | own, self._tried | own
        log.info("Saved %s anew in %s. To go back: glowtrack calibrate undo", ", ".join(unsaved), path)


def _difference_px(old: Camera, new: Camera) -> float:
    return Change.between(old, new).px if old.calibrated and new.calibrated else math.inf


def _of_link(settings: HostSettings) -> HostSettings:
    return replace(settings, streams=())
