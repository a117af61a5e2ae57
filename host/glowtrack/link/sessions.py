"""The host's socket: admits whoever proves to hold the rig's key now, and refuses every other packet.

A HELLO only earns an offer: a random session number. The session begins with the first packet that repeats that
number under a good tag, which no recording can hold.
"""

import errno
import os
import socket
from collections import Counter
from collections.abc import Iterator

from glowtrack.link.intake import Intake
from glowtrack.rig.limits import MAX_NODES, MAX_PACKETS_PER_S
from glowtrack_edge.errors import GlowtrackError
from glowtrack_edge.messages import Hello, encode_welcome
from glowtrack_edge.protocol import FROM_HOST, HEADER, Kind, Refused, ReplayWindow, Signer
from glowtrack_edge.samples import FRAME
from glowtrack_edge.udp import Address, Udp

BUFFER_BYTES = 4 << 20
MAX_OFFERS = 4 * MAX_NODES
ALLOWANCE_NS = 100_000_000  # the packet rate is limited over spans of this length
ALLOWANCE = MAX_PACKETS_PER_S * ALLOWANCE_NS // 1_000_000_000
_HELLO = Kind.HELLO.value


class PortTaken(GlowtrackError):
    pass


class Session:
    """One run of one node, or of a console."""

    def __init__(self, signer: Signer, udp: Udp, boot: int, hello: Hello, address: Address) -> None:
        self.boot, self.hello, self.address = boot, hello, address
        self.number = int.from_bytes(os.urandom(8), "little")
        self.window = ReplayWindow()
        self.heard_ns = 0  # when a packet was last read, so that a stalled host takes nobody for silent
        self.shed_packets = self.shed_frames = 0
        self.excess = 0  # packets over the rate limit
        self._signer, self._udp = signer, udp
        self._sequence = self._allowance = self._refill_ns = 0

    def send(self, kind: int, body: bytes, address: Address | None = None) -> None:
        self._sequence += 1
        self._udp.send(self._signer.seal(kind, self.boot, self.number, self._sequence, body), address or self.address)

    def admit(self, sequence: int, address: Address, arrived_ns: int) -> None:
        self.window.admit(sequence)
        if sequence == self.window.highest:
            self.address = address  # it may have got a new one
        if arrived_ns >= self._refill_ns:
            self._allowance, self._refill_ns = ALLOWANCE, arrived_ns + ALLOWANCE_NS
        self._allowance -= 1
        if self._allowance < 0:
            self.excess += 1
            raise Refused("excess")


class Sessions:
    def __init__(self, key: bytes, listen: str, port: int) -> None:
        self.refused: Counter[str] = Counter()
        self.refused_from: dict[str, str] = {}  # the latest sender, for each reason
        self.udp = _listen(listen, port)
        self.intake = Intake(self.udp)
        self.shed_frames = 0
        self._signer = Signer(key)
        self._open: dict[int, Session] = {}  # by boot id, as are the offers
        self._offers: dict[int, Session] = {}

    def receive(self) -> Iterator[tuple[Session, int, bytes, int]]:
        """The session, kind, body and arrival of each genuine packet that is waiting, except frames that are shed."""
        for packet, address, arrived_ns in self.intake.waiting(self._shed):
            try:
                kind, boot, number, sequence, body = self._signer.open(packet)
                session = self._open.get(boot)
                if kind & FROM_HOST:
                    raise Refused("foreign")
                if kind == _HELLO:
                    self._welcome(session, boot, sequence, Hello.decode(body), address)
                    continue
                if session is None or session.number != number:
                    session = self._accept(boot, number)
                session.admit(sequence, address, arrived_ns)
                session.heard_ns = self.intake.read_ns
            except Refused as refusal:
                self.refuse(refusal, address)
            else:
                yield session, kind, body, arrived_ns

    def refuse(self, refusal: Refused, address: Address) -> None:
        self.refused[refusal.reason] += 1
        self.refused_from[refusal.reason] = address[0]

    def end(self, session: Session) -> None:
        del self._open[session.boot]

    def _shed(self, packet: bytes) -> None:
        """Counts a frame's packet by its unchecked header, so that it is not taken for the network's loss."""
        if len(packet) >= HEADER.size + FRAME.size and (session := self._open.get(HEADER.unpack_from(packet)[3])):
            first = not packet[HEADER.size + FRAME.size - 2]
            session.shed_packets += 1
            session.shed_frames += first
            self.shed_frames += first

    def _welcome(self, session: Session | None, boot: int, sequence: int, hello: Hello, address: Address) -> None:
        if session is not None:
            session.window.admit(sequence)
        else:
            session = self._offers.pop(boot, None) or Session(self._signer, self.udp, boot, hello, address)
            self._offers[boot] = session
            if len(self._offers) > MAX_OFFERS:
                del self._offers[next(iter(self._offers))]
        session.send(Kind.WELCOME, encode_welcome(sequence), address)

    def _accept(self, boot: int, number: int) -> Session:
        offer = self._offers.get(boot)
        if offer is None or offer.number != number:
            raise Refused("stale")
        if len(self._open) >= MAX_NODES:
            raise Refused("surplus")
        self._open[boot] = self._offers.pop(boot)
        return offer


def _listen(listen: str, port: int) -> Udp:
    mend = "Set listen in rig.toml to one of this computer's addresses, or to 0.0.0.0."
    try:
        family, _, _, _, address = socket.getaddrinfo(listen, port, type=socket.SOCK_DGRAM)[0]
        udp = Udp(family, BUFFER_BYTES)
    except (OSError, UnicodeError) as error:
        raise GlowtrackError(f"Cannot listen for nodes on {listen!r} ({error}). {mend}") from error
    try:
        udp.socket.bind(address)
    except OSError as error:
        udp.close()
        if error.errno == errno.EADDRINUSE:
            raise PortTaken(
                f"UDP port {port} is in use, perhaps by another `glowtrack serve`. Stop it, or change port in rig.toml."
            ) from error
        if error.errno == errno.EACCES:
            mend = "Set port in rig.toml to a number above 1023."
        raise GlowtrackError(f"Cannot listen for nodes on {listen}, port {port} ({error.strerror}). {mend}") from error
    return udp
