"""Keeps webcams.toml in step with what is plugged in, and says which cameras are to run."""

import errno
import logging
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from glowtrack.live.webcams.devices import Mode, Plugged, Scanner, best_mode
from glowtrack.live.webcams.file import Webcam, load_webcams, save_webcams, valid_name
from glowtrack.live.webcams.naming import are_alike, free_name, match
from glowtrack.rig.files import load_cameras
from glowtrack.rig.folder import CAMERAS, WEBCAMS
from glowtrack_edge.devices import cannot_open
from glowtrack_edge.errors import GlowtrackError

log = logging.getLogger("glowtrack")


class Roster:
    """Making one checks what the user has asked for, and changes no file until the first `look`."""

    def __init__(self, rig: Path, chosen: Sequence[str], size: tuple[int, int] | None, fps: float | None) -> None:
        """Each of `chosen` is a known name, a device, or NAME=DEVICE. Without any, every USB camera runs."""
        self._path, self._cameras_path, self._size, self._fps = rig / WEBCAMS, rig / CAMERAS, size, fps
        self._scanner = Scanner()
        self._stored = load_webcams(self._path)
        self._webcams = list(self._stored)
        self._said: set[str] = set()
        self._troubles: list[str] = []
        plugged, troubles = self._scanner.scan()
        devices: dict[str, Plugged] = {}
        # Given names first, which may settle what another camera is.
        self._only = {self._choose(text, plugged, devices) for text in sorted(chosen, key=lambda t: "=" not in t)}
        present = self._take_in(plugged, troubles)
        if not any(map(self._is_wanted, self._webcams)):
            advice = (
                f"Plug one in, name another kind with --camera /dev/video0, or remove use = false from {self._path}."
            )
            advice = advice if self._webcams else "Plug one in, or name another kind with --camera /dev/video0."
            raise GlowtrackError(troubles[0] if troubles else f"No USB camera is found. {advice}")
        if size or fps:
            for webcam, camera in present:
                kept = (webcam.camera["width"], webcam.camera["height"]) if "width" in webcam.camera else None
                self._put(webcam.name, camera={**webcam.camera, **best_mode(camera, size or kept, fps)})

    def look(self) -> list[tuple[Webcam, Plugged]]:
        """The cameras that are to run now. Whatever keeps another from running is said once."""
        plugged, troubles = self._scanner.scan()
        before, self._troubles = self._troubles, list(troubles)
        news = [trouble for trouble in troubles if trouble in before]  # a new device gets its permissions a moment late
        try:
            if (stored := load_webcams(self._path)) != self._stored:
                self._stored, self._webcams = stored, list(stored)
            present = self._take_in(plugged, news)
            if self._webcams != self._stored:
                save_webcams(self._path, self._webcams)
                self._stored = list(self._webcams)
        except (GlowtrackError, OSError) as error:
            news.append(f"{error} Until then the webcams run as before.")
            present = self._take_in(plugged, [])
        names = {webcam.name for webcam, _ in present}
        for webcam in filter(self._is_wanted, self._webcams):
            if webcam.name not in names:
                news.append(f"{webcam.name} ({webcam.model}) is not plugged in. It starts when it is.")
        for webcam, _ in present:
            if len(alike := [other.name for other, _ in present if are_alike(other, webcam)]) > 1:
                news.append(f"Only their USB ports tell {', '.join(alike)} apart. Keep each in its own port.")
        for text in dict.fromkeys(news):
            if text not in self._said:
                log.warning("%s", text)
        self._said = set(news)
        return present

    def _is_wanted(self, webcam: Webcam) -> bool:
        return webcam.name in self._only if self._only else webcam.use

    def _take_in(self, plugged: list[Plugged], news: list[str]) -> list[tuple[Webcam, Plugged]]:
        found = match(self._webcams, plugged)
        for name, camera in found.known.items():
            self._put(name, port=camera.port)
        for camera in found.new:
            if camera.is_webcam and not self._only:
                try:
                    found.known[self._add(camera)] = camera
                except GlowtrackError as error:
                    news.append(str(error))
        for camera, names in found.unclear.items():
            news.append(_unclear(camera, names))
        wanted = filter(self._is_wanted, self._webcams)
        return [(webcam, found.known[webcam.name]) for webcam in wanted if webcam.name in found.known]

    def _choose(self, text: str, plugged: list[Plugged], devices: dict[str, Plugged]) -> str:
        """Returns the camera's name. `devices` has those chosen so far, by name."""
        names = [webcam.name for webcam in self._webcams]
        if text in names:
            return text
        name, _, device = (part.strip() for part in (("", "", text) if os.path.lexists(text) else text.rpartition("=")))
        camera = _plugged_at(device, plugged, names)
        if camera in devices.values() or name in devices:
            raise GlowtrackError(f"--camera {text}: another --camera has this device or name. Give each once.")
        found = match(self._webcams, plugged)
        own = next((known for known, other in found.known.items() if other == camera), None)
        if name:
            self._give(valid_name(name, "--camera"), camera, own)
        elif camera in found.unclear:
            raise GlowtrackError(_unclear(camera, found.unclear[camera]))
        name = name or own or self._add(camera)
        devices[name] = camera
        return name

    def _give(self, name: str, camera: Plugged, own: str | None) -> None:
        """`own` is the camera's name so far. Any other camera that had `name` takes that in exchange."""
        holder = next((webcam for webcam in self._webcams if webcam.name == name), None)
        if own is not None:
            exchanged = {own: name, name: own}
            self._webcams = [replace(each, name=exchanged.get(each.name, each.name)) for each in self._webcams]
        elif holder is None:
            self._add(camera, name)
        elif holder.model != camera.model:
            kept = {key: value for key, value in holder.camera.items() if key not in Mode._fields}
            self._put(name, camera=kept | best_mode(camera, self._size, self._fps))
        self._put(name, model=camera.model, serial=camera.serial, port=camera.port)

    def _add(self, camera: Plugged, name: str | None = None) -> str:
        if name is None:  # a calibrated name would lend this camera another's lens and pose
            calibrated = load_cameras(self._cameras_path) if self._cameras_path.exists() else ()
            taken = {name for each in calibrated for name in (each.name, each.node) if name}
            name = free_name(taken | {each.name for each in self._webcams})
        mode = best_mode(camera, self._size, self._fps)
        self._webcams.append(Webcam(name, camera.model, camera.port, camera.serial, camera=mode))
        return name

    def _put(self, name: str, **changes: Any) -> None:
        self._webcams = [replace(each, **changes) if each.name == name else each for each in self._webcams]


def _plugged_at(device: str, plugged: list[Plugged], names: list[str]) -> Plugged:
    for camera in plugged:
        if os.path.realpath(device) == os.path.realpath(camera.path):
            return camera
    if os.access(device, os.F_OK) and not os.access(device, os.R_OK | os.W_OK):
        raise cannot_open(device, PermissionError(errno.EACCES, ""), group="video", if_absent="")
    choices = [*names, *(f"{camera.path} ({camera.model})" for camera in plugged)]
    others = f"Choose from: {', '.join(choices)}." if choices else "None is plugged in."
    raise GlowtrackError(f"--camera: {device!r} is no camera. {others}")


def _unclear(camera: Plugged, names: list[str]) -> str:
    return (
        f"{camera.path} ({camera.model}) is in a new port, and has no serial number of its own to show whether it is "
        f"{' or '.join(names)}. Plug it in where it was, or run once with --camera NAME={camera.path}."
    )
