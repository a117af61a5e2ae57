"""Where a live host's events come from: the link to the nodes, or a take that is played."""

from collections.abc import Iterable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, replace
from typing import Protocol

from glowtrack.link.health import Health
from glowtrack.rig.model import Camera, Rig
from glowtrack.tracking.events import Event
from glowtrack_edge.calls import Message


@dataclass(frozen=True, eq=False)
class Rewind:
    """Time jumps, so tracking starts anew, with this rig."""

    rig: Rig


class Feed(Protocol):
    """The methods of `Link`, which says what they do."""

    def poll(self, timeout_s: float) -> Sequence[Event | Rewind]: ...

    def now_ns(self) -> int: ...

    def set_rig(self, rig: Rig) -> None: ...

    def health(self) -> Health: ...

    def cameras(self) -> tuple[Camera, ...]: ...

    def request(self, request: Message) -> "Future[Message]": ...


def with_heard(rig: Rig, heard: Iterable[Camera]) -> Rig:
    """Adds the cameras that the rig lacks. One without a lens takes the size and mode that its node runs in.

    Where nothing changes, the result is `rig` itself.
    """
    cameras = {camera.name: camera for camera in rig.cameras}
    by_node = {camera.node or camera.name: camera for camera in rig.cameras}  # the link learns of a rename later
    for camera in sorted(heard, key=lambda camera: camera.name):
        known = by_node.get(camera.node or camera.name) or cameras.setdefault(camera.name, camera)
        running = (camera.width, camera.height, camera.mode, camera.line_time_s or known.line_time_s)
        if known.lens is None and running != (known.width, known.height, known.mode, known.line_time_s):
            width, height, mode, line_time_s = running
            masks = known.masks if (width, height) == (known.width, known.height) else ()
            running_now = replace(known, width=width, height=height, mode=mode, line_time_s=line_time_s, masks=masks)
            cameras[known.name] = running_now
    return rig if tuple(cameras.values()) == rig.cameras else replace(rig, cameras=tuple(cameras.values()))
