"""Carries out requests, whether they come from this process or from a console. Used by the polling thread alone."""

import time
from concurrent.futures import Future
from dataclasses import asdict
from functools import partial
from pathlib import Path

from glowtrack.link.kept_settings import load_settings, save_settings
from glowtrack.link.peer import Peer
from glowtrack.link.roster import Roster
from glowtrack.rig.model import Camera
from glowtrack_edge.calls import Message, answer
from glowtrack_edge.errors import GlowtrackError
from glowtrack_edge.messages import MAX_SIDE_PX
from glowtrack_edge.settings import MAX_MASKS, CameraSettings, checked
from glowtrack_edge.text import did_you_mean


class Control:
    def __init__(self, roster: Roster, settings_path: Path | None) -> None:
        self._roster, self._path = roster, settings_path
        self._kept = load_settings(settings_path) if settings_path else {}

    def serve(self, request: Message, reply: "Future[Message] | None" = None) -> "Future[Message]":
        """docs/reference/protocol.md lists the requests."""
        reply = reply or Future()
        do = request.get("do")
        if do == "health":
            return answer(lambda: asdict(self._roster.health), reply)
        try:
            if do not in ("configure", "reset", "auto_threshold", "preview", "picture", "restart"):
                raise GlowtrackError(f"The host does not know the request {do!r}. Update glowtrack on it.")
            peer = self._find(str(request.get("node")), needs_camera=do != "restart")
            changes = request.get("settings", {})
            if not isinstance(changes, dict):
                raise GlowtrackError("The settings must be a table.")
            changes = checked(changes, peer.name)
            if peer.status and peer.status.width and not peer.status.background:
                changes = _for_revision_1(changes, peer.name)
        except GlowtrackError as error:
            reply.set_exception(error)
            return reply
        passed: Message = {"do": do}
        if do == "configure":
            passed = {"do": "change", "settings": changes}
        elif do == "picture":
            passed["row"] = request.get("row")
        elif do == "reset":
            passed = {"do": "set", "settings": {"masks": _masks(self._roster.calibrations.get(peer.name))}}
        asked = peer.calls.ask(passed, time.monotonic_ns())
        asked.add_done_callback(lambda _: answer(lambda: self._keep(peer, do, changes, asked.result()), reply))
        return reply

    def push_settings(self, now_ns: int) -> None:
        """Sends each camera its kept settings and its masks, unless it has them."""
        for name, peer in self._roster.named.items():
            if peer.session.hello.camera and not peer.silent(now_ns) and not peer.calls.busy:
                wanted = self._wanted(name, peer)
                if wanted != peer.settings_sent:
                    peer.settings_sent = wanted
                    asked = peer.calls.ask({"do": "set", "settings": wanted}, now_ns)
                    asked.add_done_callback(partial(self._pushed, peer))

    def _wanted(self, name: str, peer: Peer) -> Message:
        return {**self._kept.get(peer.session.hello.name, {}), "masks": _masks(self._roster.calibrations.get(name))}

    @staticmethod
    def _pushed(peer: Peer, asked: "Future[Message]") -> None:
        error = asked.exception()
        peer.settings_problem = f"It has not taken its settings. {error}" if error else ""
        if error:
            peer.settings_sent = None

    def _keep(self, peer: Peer, do: str, changes: Message, result: Message) -> Message:
        if do == "auto_threshold":
            changes = checked({"threshold": result.get("threshold")}, peer.name)
        if changes or do == "reset":
            kept = dict(self._kept)
            before = kept.pop(peer.session.hello.name, {})
            if do != "reset":
                kept[peer.session.hello.name] = before | changes
            try:
                if self._path:
                    save_settings(self._path, kept)
            except GlowtrackError:
                peer.settings_sent = None  # what cannot be kept is taken back
                raise
            self._kept = kept
        return result

    def _find(self, name: str, needs_camera: bool) -> Peer:
        named = self._roster.named
        if name not in named:
            hint = did_you_mean(name, named) or f" Connected are: {', '.join(sorted(named)) or 'none'}."
            raise GlowtrackError(f"No node named {name!r} is connected.{hint}")
        if named[name].silent(time.monotonic_ns()):
            raise GlowtrackError(f"The node {name} has fallen silent. Check its power and its network.")
        if needs_camera and not named[name].session.hello.camera:
            raise GlowtrackError(f"The node {name} has no camera. Name one that has.")
        return named[name]


def _for_revision_1(changes: Message, name: str) -> Message:
    """Such a node lacks the later settings, and works as their defaults say."""
    later = {key: getattr(CameraSettings, key) for key in ("background", "min_size_px")}
    for key, default in later.items():
        if changes.get(key, default) != default:
            raise GlowtrackError(f"The node {name} is too old for the setting {key}. Run `glowtrack nodes update`.")
    return {key: value for key, value in changes.items() if key not in later}


def _masks(camera: Camera | None) -> list[list[int]]:
    """A camera's masks, cut to what a node takes."""
    masks = []
    for x, y, width, height in camera.masks[:MAX_MASKS] if camera else ():
        left, top, right, bottom = (min(max(int(edge), 0), MAX_SIDE_PX) for edge in (x, y, x + width, y + height))
        masks.append([left, top, right - left, bottom - top])
    return masks
