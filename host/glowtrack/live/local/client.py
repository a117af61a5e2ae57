"""A local program's end."""

import hmac
import io
import itertools
import json
import os
import select
import socket
import threading
from collections import deque
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, Literal

import msgspec

from glowtrack.link.health import Health
from glowtrack.live.local import wire
from glowtrack.live.status import HostStatus
from glowtrack.rig.model import Camera, Rig
from glowtrack.streams.address import LOOPBACK
from glowtrack.streams.native import read_step
from glowtrack.takes.messages import RIG, decode, encode
from glowtrack.tracking.events import Event, RigChange
from glowtrack.tracking.notices import Notice
from glowtrack.tracking.results import Step
from glowtrack_edge.calls import Message, failed
from glowtrack_edge.errors import GlowtrackError

PATIENCE_S = 10.0
GONE = "the live host has stopped, or this program fell too far behind it. Start it again."


class HostClient:
    """One thread calls `poll` in a loop, which also settles the replies. Any thread may use the rest.

    With `watch="events"`, `poll` gives every frame, IMU sample and Tick. With "view" it gives each camera's latest
    frame about 30 times a second, and keeps `step` and `notices` current. `rig` and `status` always are.
    """

    def __init__(self, key: bytes, port: int, watch: Literal["status", "view", "events"]) -> None:
        self.port = port
        self.rig, self.status = Rig(), HostStatus()
        self.step: Step | None = None
        self.notices: deque[Notice] = deque(maxlen=100)  # the tracker's, for the caller to take
        self._heard: tuple[Camera, ...] = ()
        self._unread = bytearray()
        self._numbers = itertools.count()
        self._replies: dict[int, Future[Message]] = {}
        self._sending = threading.Lock()
        self._socket = _connect(key, port)
        self.ask("watch", what=watch)

    def __enter__(self) -> "HostClient":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        with self._sending:
            self._socket.close()
        while self._replies:
            self._replies.popitem()[1].set_exception(GlowtrackError(GONE))

    def health(self) -> Health:
        return self.status.health

    def cameras(self) -> tuple[Camera, ...]:
        """The cameras that have joined, as far as their nodes describe them."""
        return self._heard

    def lend(self, rig: Rig) -> None:
        """Has the nodes follow this rig, with its masks, until this client closes. The tracker keeps its own."""
        with self._sending, suppress(OSError):
            self._socket.sendall(wire.message(wire.LEND, encode(RigChange(0, rig))[1]))

    def ask(self, do: str, **arguments: Any) -> "Future[Message]":
        """Makes a request of docs/how-it-works/architecture.md. A refusal raises GlowtrackError from `result`."""
        number, reply = next(self._numbers), Future[Message]()
        data = wire.message(wire.REQUEST, json.dumps([number, {**arguments, "do": do}]).encode())
        with self._sending:
            self._replies[number] = reply
            try:
                self._socket.sendall(data)
            except OSError:
                del self._replies[number]
                return failed(GONE)
        return reply

    def poll(self, timeout_s: float = 0.0) -> list[Event]:
        """Raises GlowtrackError once the host is gone."""
        try:
            if not select.select([self._socket], [], [], timeout_s)[0]:
                return []
            if not (data := self._socket.recv(1 << 22)):
                raise ConnectionError
        except (OSError, ValueError):
            self.close()
            raise GlowtrackError(GONE) from None
        self._unread += data
        return [event for each in wire.take_messages(self._unread) if (event := self._take(*each))]

    def _take(self, topic: str, payload: bytes) -> Event | None:
        if topic == wire.STEP:
            self.step = read_step(io.BytesIO(payload).read)[0]
            self.notices.extend(self.step.notices)
        elif topic == wire.STATUS:
            self.status = msgspec.json.decode(payload, type=HostStatus)
        elif topic == wire.REPLY:
            number, answer = json.loads(payload)
            if "error" in answer:
                self._replies.pop(number).set_exception(GlowtrackError(answer["error"]))
            else:
                self._replies.pop(number).set_result(answer)
        elif not isinstance(event := decode(RIG if topic == wire.HEARD else topic, payload, "the host"), RigChange):
            return event
        elif topic == wire.HEARD:
            self._heard = event.rig.cameras
        else:
            self.rig = event.rig
        return None


def _connect(key: bytes, port: int) -> socket.socket:
    connection = socket.socket()
    connection.settimeout(PATIENCE_S)

    def read(size: int) -> bytes:
        with connection.makefile("rb", 0) as file:
            return b"".join(file.read(1) or b"" for _ in range(size))

    with suppress(OSError):
        connection.connect((LOOPBACK, port))
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if read(len(wire.GREETING)) == wire.GREETING:
            own = os.urandom(wire.CHALLENGE_BYTES)
            challenges = read(wire.CHALLENGE_BYTES) + own
            connection.sendall(own + wire.proof(key, b"client", challenges))
            if hmac.compare_digest(read(wire.PROOF_BYTES), wire.proof(key, b"host", challenges)):
                return connection
    connection.close()
    raise GlowtrackError(
        f"port {port} is in use, but not by a host of this release with this rig's key. Name the rig that "
        "`glowtrack serve` runs, or change port in rig.toml."
    )
