"""Sets the demo's rig up, starts its nodes, and tells them which scene to play."""

import socket
import time
from contextlib import ExitStack, suppress
from pathlib import Path

from glowtrack.link.host import Link
from glowtrack.live.children import Child
from glowtrack.live.demo import stage
from glowtrack.rig.files import save_bodies, save_cameras, save_people
from glowtrack.rig.folder import RigFolder, create_rig
from glowtrack.simulation import World
from glowtrack.streams.address import LOOPBACK
from glowtrack_edge.calls import Message
from glowtrack_edge.errors import GlowtrackError
from glowtrack_edge.options import suggest

NOTICE_NS = 250_000_000  # from an order to its scene, so that every node changes at the same instant
JOIN_S = 120.0


def free_port() -> int:
    """A port on loopback that is free for both the nodes' UDP and local programs' TCP."""
    while True:
        with socket.socket() as tcp, socket.socket(type=socket.SOCK_DGRAM) as udp:
            tcp.bind((LOOPBACK, 0))
            with suppress(OSError):
                udp.bind(tcp.getsockname())
                return int(udp.getsockname()[1])


def demo_folder(path: Path, calibrated: bool, with_person: bool = False) -> RigFolder:
    folder = create_rig(path)
    folder.set("host", "listen", LOOPBACK)
    folder.set("host", "port", free_port())
    if calibrated:
        rig = stage.calibrated_rig()
        save_cameras(folder.cameras_path, rig.cameras, rig.floor)
        save_bodies(folder.bodies_path, () if with_person else rig.bodies)
        if with_person:
            save_people(folder.people_path, [stage.person()])
    return folder


class Director:
    """A context manager. `world` is the scene that plays, and `start_ns` the rig time at which it began."""

    def __init__(self, link: Link, key: bytes, epoch_ns: int, hard_optics: bool = False) -> None:
        self._hard_optics = hard_optics
        self._link, self._key, self._epoch_ns = link, key, epoch_ns
        self.scene: stage.Scene = "empty"
        self.world: World = stage.world(self.scene)
        self.start_ns = 0

    def __enter__(self) -> "Director":
        with ExitStack() as stack:
            self._nodes = {
                name: stack.enter_context(
                    Child("glowtrack.live.demo.node", [name, self._link.port, self._key.hex(), self._hard_optics])
                )
                for name in (*stage.CAMERAS, stage.TOOL.name)
            }
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def open_with(self, scene: stage.Scene) -> None:
        """Waits until every node delivers, and then until the scene begins."""
        deadline = time.monotonic() + JOIN_S
        while absent := self._nodes.keys() - self._ready():
            if time.monotonic() > deadline or any(self._nodes[name].process.poll() is not None for name in absent):
                raise GlowtrackError(
                    f"the demo's nodes did not start: {', '.join(sorted(absent))}. Check that programs may use UDP "
                    f"on {LOOPBACK}."
                )
            self._link.poll(0.02)
        self.play({"scene": scene})
        while self._link.now_ns() < self.start_ns + NOTICE_NS // 2:
            self._link.poll(0.005)

    def play(self, request: Message) -> Message:
        """Without a scene it only says which one plays."""
        if (scene := request.get("scene")) is not None:
            if scene not in stage.SCENES:
                raise GlowtrackError(f"there is no scene {scene!r}. {suggest(str(scene), stage.SCENES)}")
            self.scene, self.world = scene, stage.world(scene)
            start_ns = time.monotonic_ns() + NOTICE_NS
            self.start_ns = start_ns + self._epoch_ns
            for node in self._nodes.values():
                node.tell([scene, start_ns])
        return {"scene": self.scene}

    def _ready(self) -> set[str]:
        return {node.name for node in self._link.health().nodes if node.state in ("ok", "warning")}
