"""The host's end. Only the tracking thread calls it, and nothing here waits for a client."""

import hmac
import json
import os
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field, replace

import msgspec

from glowtrack.live.feed import Rewind
from glowtrack.live.local import wire
from glowtrack.live.status import HostStatus
from glowtrack.rig.model import Camera, Rig
from glowtrack.streams.address import LOOPBACK, parse_url
from glowtrack.streams.native import encode_step
from glowtrack.streams.sockets import Client, TcpServer
from glowtrack.takes.messages import RIG, decode, encode
from glowtrack.tracking.events import Event, Frame, RigChange
from glowtrack.tracking.notices import Notice
from glowtrack.tracking.results import Step
from glowtrack_edge.calls import Message, failed
from glowtrack_edge.errors import GlowtrackError

VIEW_NS = 33_000_000
MAX_WAITING = 256  # requests of one client
MAX_NOTICES = 100


@dataclass
class _Guest:
    challenge: bytes
    unread: bytearray = field(default_factory=bytearray)
    wants: str = ""  # status, view or events
    lent: Rig | None = None
    waiting: list[tuple[object, "Future[Message]"]] = field(default_factory=list)
    told: dict[str, object] = field(default_factory=dict)  # the object last sent, for each topic
    notices: tuple[Notice, ...] = ()


class LocalServer:
    def __init__(self, key: bytes, port: int, command: Callable[[Message], "Message | Future[Message]"]) -> None:
        self._key, self._command = key, command
        self._server = TcpServer(parse_url(f"glowtrack://{LOOPBACK}:{port}"), self._greet, self._hear)
        self.port = self._server.port
        self.lent: Rig | None = None  # the rig that a capturing client wants the nodes to follow meanwhile
        self._guests: dict[Client, _Guest] = {}
        self._frames: dict[str, Frame] = {}  # each camera's latest since the last view
        self._step: Step | None = None
        self._view_ns = 0

    def add_events(self, events: Sequence[Event | Rewind]) -> None:
        if not self._guests:
            return
        self._frames.update({event.camera: event for event in events if isinstance(event, Frame)})
        if takers := [client for client, guest in self._guests.items() if guest.wants == "events"]:
            data = b"".join(wire.event_message(event) for event in events if not isinstance(event, Rewind | RigChange))
            for client in takers:
                client.send(data)

    def add_steps(self, steps: Sequence[Step]) -> None:
        for step in steps if self._guests else ():
            held = self._step
            if held and held.bodies == step.bodies and len(held.points) and not len(step.points):
                step = replace(step, points=held.points, points_t_ns=held.points_t_ns)
            self._step = step
            for guest in self._guests.values() if step.notices else ():
                guest.notices = (guest.notices + step.notices)[-MAX_NOTICES:]

    def service(self, rig: Rig, heard: tuple[Camera, ...], status: HostStatus) -> None:
        self._server.service()
        if not self._guests:
            return
        self._guests = {client: self._guests[client] for client in self._server.clients}
        self.lent = next((guest.lent for guest in self._guests.values() if guest.lent), None)
        for client, guest in self._guests.items():
            self._reply(client, guest)
            if guest.wants and not client.unsent:
                self._tell(client, guest, rig, heard, status)
        if (now_ns := time.monotonic_ns()) >= self._view_ns:
            self._view_ns = now_ns + VIEW_NS
            self._show()

    def close(self) -> None:
        self._server.close()

    def _tell(self, client: Client, guest: _Guest, rig: Rig, heard: tuple[Camera, ...], status: HostStatus) -> None:
        if guest.told.get(RIG) is not rig:
            client.send(wire.event_message(RigChange(status.t_ns, rig)))
        if guest.told.get(wire.HEARD) != heard:
            client.send(wire.message(wire.HEARD, encode(RigChange(0, Rig(heard)))[1]))
        if guest.told.get(wire.STATUS) is not status:
            client.send(wire.message(wire.STATUS, msgspec.json.encode(status, enc_hook=lambda number: number.item())))
        guest.told = {RIG: rig, wire.HEARD: heard, wire.STATUS: status}

    def _show(self) -> None:
        """A client that is behind misses the view, but not its notices."""
        frames, step, self._frames, self._step = self._frames, self._step, {}, None
        for client, guest in self._guests.items():
            if guest.wants == "view" and not client.unsent and (frames or step):
                data = b"".join(map(wire.event_message, frames.values()))
                if step:
                    data += wire.message(wire.STEP, encode_step(replace(step, notices=guest.notices)))
                    guest.notices = ()
                client.offer(data)

    def _reply(self, client: Client, guest: _Guest) -> None:
        for number, reply in [each for each in guest.waiting if each[1].done()]:
            guest.waiting.remove((number, reply))
            error = reply.exception()
            answer = {"error": str(error)} if error else reply.result()
            client.send(wire.message(wire.REPLY, json.dumps([number, answer]).encode()))

    def _greet(self, client: Client) -> None:
        self._guests[client] = _Guest(os.urandom(wire.CHALLENGE_BYTES))
        client.send(wire.GREETING + self._guests[client].challenge)

    def _hear(self, client: Client, data: bytes) -> None:
        guest = self._guests[client]
        guest.unread += data
        if not client.ready:
            if len(guest.unread) < (size := wire.CHALLENGE_BYTES + wire.PROOF_BYTES):
                return
            challenges = guest.challenge + guest.unread[: wire.CHALLENGE_BYTES]
            given = guest.unread[wire.CHALLENGE_BYTES : size]
            client.ready = hmac.compare_digest(given, wire.proof(self._key, b"client", challenges))
            if not client.ready:
                client.broken = True
                return
            client.send(wire.proof(self._key, b"host", challenges))
            del guest.unread[:size]
        try:
            for topic, payload in wire.take_messages(guest.unread):
                self._take(guest, topic, payload)
        except (ValueError, RecursionError, GlowtrackError):
            client.broken = True
        client.broken |= len(guest.waiting) > MAX_WAITING

    def _take(self, guest: _Guest, topic: str, payload: bytes) -> None:
        if topic == wire.LEND:
            change = decode(RIG, payload, "a local program")
            assert isinstance(change, RigChange)
            guest.lent = change.rig
            return
        number, request = msgspec.json.decode(payload, type=tuple[int, Message])
        if request.get("do") == "watch":
            guest.wants = str(request.get("what"))
            answer: Message | Future[Message] = {}
        else:
            try:
                answer = self._command(request)
            except GlowtrackError as error:
                answer = failed(str(error))
        reply = answer if isinstance(answer, Future) else Future()
        if not isinstance(answer, Future):
            reply.set_result(answer)
        guest.waiting.append((number, reply))
