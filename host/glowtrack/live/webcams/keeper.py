"""Runs a node for each webcam that is plugged in, and starts it again when it ends."""

import logging
import threading
from collections.abc import Iterable
from contextlib import ExitStack
from typing import Any

from glowtrack.live.children import Child
from glowtrack.live.webcams.roster import Roster

log = logging.getLogger("glowtrack")

NODE = "glowtrack.live.webcams.node"
LOOK_S = 1.0


class Keeper:
    """Works on a thread of its own while it is entered, since opening a camera can take a second."""

    def __init__(self, roster: Roster, host: str, port: int, key: bytes) -> None:
        self._roster, self._link = roster, {"host": host, "port": port, "key": key.hex()}
        self._nodes: dict[str, tuple[dict[str, Any], Child]] = {}  # each one's [camera] table and process
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="webcams", daemon=True)

    def __enter__(self) -> "Keeper":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self._thread.join()
        self._stop(self._nodes)

    def _run(self) -> None:
        while not self._stopping.is_set():
            try:
                self._turn()
            except OSError as error:
                log.warning("A webcam's node cannot be started: %s", error)
            self._stopping.wait(LOOK_S)

    def _turn(self) -> None:
        present = self._roster.look()
        tables = {each.name: {"driver": "v4l2", "device": str(at.path), **each.camera} for each, at in present}
        self._stop(name for name, (table, _) in self._nodes.items() if table != tables.get(name))
        for webcam, camera in present:
            name = webcam.name
            if name not in self._nodes:
                log.info("%s is the %s at %s.", name, camera.model, camera.path)
            elif (status := self._nodes[name][1].process.poll()) is None:
                continue
            else:
                log.log(logging.WARNING if status else logging.DEBUG, "The node %s has died, and is restarted.", name)
                self._stop([name])
            self._nodes[name] = tables[name], Child(NODE, self._link | {"name": name, "camera": tables[name]})

    def _stop(self, names: Iterable[str]) -> None:
        """All at once."""
        with ExitStack() as waiting:
            for name in list(names):
                waiting.enter_context(self._nodes.pop(name)[1]).tell("stop")
