"""A node's end of the link: finds the host, keeps a session with it, and answers its pings and calls."""

import itertools
import logging
import os
import select
import socket
import threading
import time
from collections import Counter, deque
from collections.abc import Callable
from concurrent.futures import Future
from typing import TYPE_CHECKING

from glowtrack_edge.calls import Calls, Message, failed
from glowtrack_edge.errors import GlowtrackError
from glowtrack_edge.messages import PING, PONG, Hello, decode_welcome, unpack
from glowtrack_edge.protocol import Kind, Refused, ReplayWindow, Signer
from glowtrack_edge.udp import Address, Udp

if TYPE_CHECKING:
    from glowtrack_edge.node_file import NodeFile

log = logging.getLogger("glowtrack")

SILENCE_NS = 400_000_000  # four missed pings: the host may have restarted, so greet it again
HELLO_NS = 100_000_000
LOOKUP_NS = 1_000_000_000
COMPLAINT_NS = 5_000_000_000


def resolve(host: str, port: int) -> list[tuple[int, Address]]:
    try:
        return [(found[0], found[4]) for found in socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM)[:8]]
    except (OSError, UnicodeError) as error:
        raise GlowtrackError(f"Cannot find the host {host!r} ({error}). Check its name and the network.") from error


def _no_calls(request: Message) -> "Future[Message]":
    return failed("A console takes no calls.")


class Uplink:
    """Any thread may `send`. One thread calls `serve` in a loop, and owns everything else."""

    def __init__(
        self, host: str, port: int, key: bytes, hello: Hello, serve: Callable[[Message], "Future[Message]"] = _no_calls
    ) -> None:
        self.refused: Counter[str] = Counter()
        self.greetings_ns: deque[int] = deque(maxlen=1000)  # round trips from HELLO to WELCOME
        self.calls: Calls | None = None  # of the present session
        self.revision = 1  # the same
        self._host, self._port, self._hello, self._serve = host, port, hello.encode(), serve
        self._signer = Signer(key)
        self._boot = int.from_bytes(os.urandom(8), "little")
        self._sequence = itertools.count(1)
        self._route: tuple[Udp, Address, int] | None = None  # replaced whole, for the other threads' sake
        self._window = ReplayWindow()
        self._sockets: dict[int, Udp] = {}
        self._addresses: list[tuple[int, Address]] = []
        self._lookup: threading.Thread | None = None
        self._lookup_problem = ""
        self._hellos: dict[int, int] = {}  # when each unanswered HELLO left, by its sequence number
        self._heard_ns = self._greeted_ns = self._looked_ns = -(1 << 62)
        self._complain_ns: int | None = time.monotonic_ns() + COMPLAINT_NS

    def send(self, kind: int, body: bytes) -> None:
        """Without a session the packet is dropped: old measurements are of no use to a live host."""
        if (route := self._route) is not None:
            udp, address, session = route
            udp.send(self._signer.seal(kind, self._boot, session, next(self._sequence), body), address)

    def serve(self, timeout_s: float) -> None:
        now_ns = time.monotonic_ns()
        if now_ns - self._heard_ns > SILENCE_NS:
            self._seek(now_ns)
        if not self._sockets:
            time.sleep(min(timeout_s, 0.005))
            return
        if self.calls is not None and self.calls.busy:
            self.calls.pump(now_ns)
            timeout_s = min(timeout_s, 0.005)
        for udp in select.select(list(self._sockets.values()), [], [], timeout_s)[0]:
            for packet, address, arrived_ns in udp.receive(256):
                try:
                    self._receive(udp, packet, address, arrived_ns)
                except Refused as refusal:
                    self.refused[refusal.reason] += 1

    def close(self) -> None:
        self._route = None
        for udp in self._sockets.values():
            udp.close()

    def _seek(self, now_ns: int) -> None:
        # A look-up can block for seconds, during which the last known address is still worth trying.
        if now_ns - self._looked_ns > LOOKUP_NS and not (self._lookup and self._lookup.is_alive()):
            self._looked_ns = now_ns
            self._lookup = threading.Thread(target=self._look_up, name="lookup", daemon=True)
            self._lookup.start()
        if self._addresses and now_ns - self._greeted_ns >= HELLO_NS:
            self._greeted_ns = now_ns
            for family, address in self._addresses:
                self._greet(family, address)
        if self._complain_ns is not None and now_ns > self._complain_ns:
            self._complain_ns = None
            log.warning("%s Waiting for it.", self._lookup_problem or self._silence())

    def _silence(self) -> str:
        return (
            f"The host {self._host} does not answer on UDP port {self._port}. Check that `glowtrack serve` runs "
            "there, that its firewall lets the port in, and that both have the same key and release."
        )

    def _look_up(self) -> None:
        try:
            self._addresses, self._lookup_problem = resolve(self._host, self._port), ""
        except GlowtrackError as error:
            self._lookup_problem = str(error)

    def _greet(self, family: int, address: Address) -> None:
        if family not in self._sockets:
            try:
                self._sockets[family] = Udp(family)
            except OSError:  # this system has no IPv6
                return
        sequence = next(self._sequence)
        self._hellos = dict(list(self._hellos.items())[-63:]) | {sequence: time.monotonic_ns()}
        self._sockets[family].send(self._signer.seal(Kind.HELLO, self._boot, 0, sequence, self._hello), address)

    def _receive(self, udp: Udp, packet: bytes, address: Address, arrived_ns: int) -> None:
        kind, boot, session, sequence, body = self._signer.open(packet)
        if boot != self._boot:
            raise Refused("stale")
        if kind == Kind.WELCOME:
            self._join(udp, address, session, body, arrived_ns)
            return
        if kind not in (Kind.PING, Kind.HOST_CALL):
            raise Refused("foreign")
        if self._route is None or self.calls is None or session != self._route[2]:
            raise Refused("stale")
        self._window.admit(sequence)
        if self._complain_ns is None:
            log.info("The host answers again.")
        self._heard_ns, self._complain_ns = arrived_ns, arrived_ns + COMPLAINT_NS
        if kind == Kind.PING:
            self.send(Kind.PONG, PONG.pack(unpack(PING, body)[0], arrived_ns, time.monotonic_ns()))
        else:
            self.calls.receive(body, arrived_ns)

    def _join(self, udp: Udp, address: Address, session: int, welcome: bytes, arrived_ns: int) -> None:
        """Believes only the answer to a HELLO newer than the last answered, so a recorded one moves nothing."""
        answered, revision = decode_welcome(welcome)
        if answered not in self._hellos:
            raise Refused("replayed")
        self.greetings_ns.append(arrived_ns - self._hellos[answered])
        self._hellos = {sequence: t_ns for sequence, t_ns in self._hellos.items() if sequence > answered}
        if self._route is None or session != self._route[2]:
            if self.calls is not None:
                self.calls.abandon()
            self._window = ReplayWindow()
            self.calls = Calls("the host", lambda body: self.send(Kind.CALL, body), self._serve)
        self.revision, self._route = revision, (udp, address, session)


def probe(node: "NodeFile", seconds: float) -> list[int]:
    """Signed round trips to the node's host, in ns, ten a second. It does not disturb the node of that name."""
    resolve(node.host, node.port)
    uplink = Uplink(node.host, node.port, node.key, Hello(node.name, "", console=True))
    try:
        end_s = time.monotonic() + seconds
        while time.monotonic() < end_s:
            uplink.serve(0.01)
        return list(uplink.greetings_ns)
    finally:
        uplink.close()
