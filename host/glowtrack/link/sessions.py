"""The host's socket: admits whoever proves to hold the rig's key now, and refuses every other packet.

A HELLO only earns an offer: a random session number. The session begins with the first packet that repeats that
number under a good tag, which no recording can hold.
"""

import errno
import os
import socket
from collections import Counter
from collections.abc import Callable, Iterable

from glowtrack.rig.limits import MAX_NODES, MAX_PACKETS_PER_S
from glowtrack_edge.errors import GlowtrackError
from glowtrack_edge.messages import Hello, encode_welcome
from glowtrack_edge.protocol import Kind, Refused, Signer
from glowtrack_edge.udp import STAMPED, Address, Udp
from glowtrack_native.link.datagrams import Receiver
from glowtrack_native.link.intake import Intake, Sender

BUFFER_BYTES = 4 << 20
MAX_OFFERS = 4 * MAX_NODES


class PortTaken(GlowtrackError):
    pass


class Session(Sender):
    """One run of one node, or of a console."""

    def __init__(self, signer: Signer, udp: Udp, boot: int, hello: Hello, address: Address) -> None:
        super().__init__(int.from_bytes(os.urandom(8), "little"), address, MAX_PACKETS_PER_S)
        self.boot, self.hello = boot, hello
        self._signer, self._udp = signer, udp
        self._sequence = 0

    def send(self, kind: int, body: bytes, address: Address | None = None) -> None:
        self._sequence += 1
        self._udp.send(self._signer.seal(kind, self.boot, self.number, self._sequence, body), address or self.address)


class Sessions(Intake):
    """`read` gives `join` each new session, and `hear` each genuine packet but for frames, with its arrival."""

    def __init__(
        self,
        key: bytes,
        listen: str,
        port: int,
        epoch_ns: int,
        join: Callable[[Session, int], None],
        hear: Callable[[Session, int, bytes, int], None],
    ) -> None:
        self.refused: Counter[str] = Counter()
        self.refused_from: dict[str, str] = {}  # the latest sender, for each reason
        self.udp = udp = _listen(listen, port)
        super().__init__(key, _batched(udp), epoch_ns)
        self._signer, self._join, self._hear = Signer(key), join, hear
        self._offers: dict[int, Session] = {}  # by boot id

    def refuse(self, reason: str, address: Address) -> None:
        self.refused[reason] += 1
        self.refused_from[reason] = address[0]

    def end(self, session: Session) -> None:
        del self.open[session.boot]

    def take(self, session: Session, kind: int, body: bytes, arrived_ns: int) -> None:
        try:
            self._hear(session, kind, body, arrived_ns)
        except Refused as refusal:
            self.refuse(refusal.reason, session.address)

    def welcome(self, boot: int, sequence: int, body: bytes, address: Address) -> None:
        try:
            hello = Hello.decode(body)
        except Refused as refusal:
            self.refuse(refusal.reason, address)
            return
        if (session := self.open.get(boot)) is None:
            session = self._offers.pop(boot, None) or Session(self._signer, self.udp, boot, hello, address)
            self._offers[boot] = session
            if len(self._offers) > MAX_OFFERS:
                del self._offers[next(iter(self._offers))]
        elif not session.is_new(sequence):
            self.refuse("replayed", address)
            return
        session.send(Kind.WELCOME, encode_welcome(sequence), address)

    def accept(self, boot: int, number: int, address: Address, arrived_ns: int) -> Session | None:
        offer = self._offers.get(boot)
        if offer is None or offer.number != number:
            self.refuse("stale", address)
        elif len(self.open) >= MAX_NODES:
            self.refuse("surplus", address)
        else:
            self.open[boot] = self._offers.pop(boot)
            self._join(offer, arrived_ns)
            return offer
        return None


def _batched(udp: Udp) -> Callable[[int], Iterable[tuple[bytes, Address, int]]]:
    return Receiver(udp.socket.fileno, udp.skew_ns).receive if STAMPED else udp.receive


def _listen(listen: str, port: int) -> Udp:
    fix = "Set listen in rig.toml to one of this computer's addresses, or to 0.0.0.0."
    try:
        family, _, _, _, address = socket.getaddrinfo(listen, port, type=socket.SOCK_DGRAM)[0]
        udp = Udp(family, BUFFER_BYTES)
    except (OSError, UnicodeError) as error:
        raise GlowtrackError(f"Cannot listen for nodes on {listen!r} ({error}). {fix}") from error
    try:
        udp.socket.bind(address)
    except OSError as error:
        udp.close()
        if error.errno == errno.EADDRINUSE:
            raise PortTaken(
                f"UDP port {port} is in use, perhaps by another `glowtrack serve`. Stop it, or change port in rig.toml."
            ) from error
        if error.errno == errno.EACCES:
            fix = "Set port in rig.toml to a number above 1023."
        raise GlowtrackError(f"Cannot listen for nodes on {listen}, port {port} ({error.strerror}). {fix}") from error
    return udp
