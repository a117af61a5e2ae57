"""A short spell of the live rig's events, for a calibrating command."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from glowtrack.cli.keys import announce, cancellable, enter_pressed
from glowtrack.cli.progress import stage_bar
from glowtrack.live.feed import with_heard
from glowtrack.live.local.client import HostClient
from glowtrack.live.readiness import JOIN_LIMIT_S, POLL_S, await_cameras
from glowtrack.live.tap import Tap, open_tap
from glowtrack.rig.folder import RigFolder
from glowtrack.rig.model import Camera, Rig
from glowtrack.tracking.events import Event, Frame
from glowtrack_edge.errors import GlowtrackError

LONGEST_CAPTURE_S = 1800


def capture(
    folder: RigFolder,
    rig: Rig,
    seconds: float,
    prompt: str,
    watch: Callable[[Camera, Frame], str | None] | None,
    scene: str | None = None,
    every_camera: bool = False,
) -> tuple[Rig, list[Event]]:
    """The rig with every camera that was heard, and the events. A demo plays `scene` meanwhile."""
    if not 0 < seconds <= LONGEST_CAPTURE_S:
        raise GlowtrackError(f"--seconds is {seconds:g}. Make it more than 0 and at most {LONGEST_CAPTURE_S}.")
    events: list[Event] = []
    with cancellable(), open_tap(folder, rig) as link, _acted(link, scene):
        print(f"Waiting for the nodes on port {link.port}.", file=sys.stderr, flush=True)
        rig = await_cameras(link, rig, every_camera)
        announce(f"{prompt} Capturing {seconds:g} s.")
        cameras: dict[str, Camera] = {}
        started, line = time.monotonic(), "Capturing"
        with stage_bar() as show:
            while (elapsed := time.monotonic() - started) < seconds and not enter_pressed():
                for event in link.poll(POLL_S):
                    events.append(event)
                    if watch and isinstance(event, Frame):
                        if event.camera not in cameras:
                            cameras = {camera.name: camera for camera in with_heard(rig, link.cameras()).cameras}
                        line = watch(cameras[event.camera], event) or line
                show(line, elapsed / seconds)
        return with_heard(rig, link.cameras()), events


@contextmanager
def _acted(link: Tap, scene: str | None) -> Iterator[None]:
    """Nobody can reach into a demo's room, so the demo does what the user is asked to, and then goes back."""
    if not isinstance(link, HostClient) or (before := _scene_of(link)) is None or scene in (None, before):
        yield
        return
    print(f"This is the demo, which plays its scene {scene!r} for you.", file=sys.stderr, flush=True)
    link.ask("play", scene=scene)
    try:
        yield
    finally:
        link.ask("play", scene=before)
        with suppress(GlowtrackError):
            _scene_of(link)  # a connection that closes with frames unread may lose its last request


def _scene_of(host: HostClient) -> str | None:
    """None if the host is no demo."""
    reply, deadline = host.ask("play"), time.monotonic() + JOIN_LIMIT_S
    while not reply.done() and time.monotonic() < deadline:
        host.poll(POLL_S)
    return reply.result()["scene"] if reply.done() and not reply.exception() else None
