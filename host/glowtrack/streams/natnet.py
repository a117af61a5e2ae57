"""A NatNet server.

Clients are of three kinds. One keeps its subscription alive, and wants frames at the socket that it asks from. One
asks once, and wants them at the announced data port, until that port has been closed for a while. The third waits
for frames before it asks, so they are pushed to it.
"""

import math
import socket
import struct
import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from ipaddress import ip_address
from typing import Any

import numpy as np

from glowtrack.rig.model import Body
from glowtrack.streams import natnet_packets as wire
from glowtrack.streams.address import StreamUrl
from glowtrack.streams.base import STALE_NS, Moment, Stream
from glowtrack.streams.humanoid import humanoids
from glowtrack.streams.sockets import MAX_CLIENTS, Sender, bound, datagrams
from glowtrack_edge.errors import GlowtrackError

PATIENCE_S = 10.0
RATE_FRAMES = 500  # over which the frame rate is measured
POINTS_HOLD_NS = 50_000_000  # free-running cameras give points in only one of several steps
MARKER_SIZE_M = 0.014  # clients draw markers, whose size the cameras do not measure
NOWHERE = (math.nan,) * 7  # so that a client that ignores the valid flag sees no pose at the origin


@dataclass
class _DataPort:
    """The data port of one computer. Its socket is connected, and so learns when nobody listens."""

    socket: socket.socket
    askers: set[Any] = field(default_factory=set)
    refused_since_s: float = 0.0
    refused_last_s: float = -math.inf

    def send(self, data: bytes) -> None:
        try:
            self.socket.send(data)
        except OSError:
            if (now_s := time.monotonic()) - self.refused_last_s > PATIENCE_S / 2:
                self.refused_since_s = now_s
            self.refused_last_s = now_s


def _send_to(udp: socket.socket, data: bytes, address: Any) -> None:
    with suppress(OSError):
        udp.sendto(data, address)


class NatNet(Stream):
    OPTIONS = (*Stream.OPTIONS, "data_port", "version", "push", "skeleton")
    WITH_POINTS = True

    def __init__(self, url: StreamUrl, bodies: Sequence[Body]) -> None:
        super().__init__(url, bodies)
        data_port = url.number("data_port", 1, 65535, whole=True)
        self._layout = wire.LAYOUTS[url.choice("version", *wire.LAYOUTS)]
        self._local = url.choice("skeleton", "global", "local") == "local"
        self._udp = bound(url, socket.SOCK_DGRAM)
        self._side = bound(url, socket.SOCK_DGRAM, 0)  # OptiTrack's library drops frames from the command port
        self.port = self._udp.getsockname()[1]
        self._data_port = int(data_port or min(self.port + 1, 65535))
        self._alive: dict[Any, tuple[float, socket.socket]] = {}  # when each subscriber last spoke, and what serves it
        self._ports: dict[str, _DataPort] = {}
        self._pushes: dict[Any, Sender] = {}
        self._group: str | None = None
        try:
            for target in url.addresses("push", self._data_port):
                self._add_push(target)
        except GlowtrackError:
            self.close()
            raise
        self._periods_ns: deque[int] = deque(maxlen=RATE_FRAMES)
        self._last_ns = 0
        self._frames, self._start_s = 0, time.monotonic()
        self._with_points: Moment | None = None
        self._describe()
        self._flags = 0

    @property
    def clients(self) -> int:
        return len(self._alive) + len(self._ports)

    def service(self) -> None:
        for data, source in datagrams(self._udp):
            if len(data) >= wire.HEADER.size and (answer := self._answer(data, source)):
                _send_to(self._udp, answer, source)
        now_s = time.monotonic()
        self._alive = {source: alive for source, alive in self._alive.items() if now_s - alive[0] < PATIENCE_S}
        for host, port in list(self._ports.items()):
            if not port.askers or port.refused_last_s - port.refused_since_s > PATIENCE_S:
                self._ports.pop(host).socket.close()

    def close(self) -> None:
        for each in (self._udp, self._side, *(port.socket for port in self._ports.values())):
            each.close()

    def _add_push(self, target: StreamUrl) -> None:
        family, address = target.resolve()
        ours, theirs = ip_address(self._udp.getsockname()[0]), ip_address(address[0])
        if family != self._udp.family:
            raise target.error("the server and its push mix IPv4 and IPv6. Use one for both.")
        if theirs.is_multicast and family == socket.AF_INET:
            self._side.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, ours.packed)
            self._group, self._data_port = address
        elif ours.is_loopback and not theirs.is_loopback:
            raise target.error(f"{target.host} cannot reach a server on loopback. Begin with natnet://0.0.0.0.")
        self._pushes[address] = Sender(target, self._side)

    def _answer(self, data: bytes, source: Any) -> bytes | None:
        message, payload = wire.HEADER.unpack_from(data)[0], data[wire.HEADER.size :]
        if message == wire.CONNECT:
            self._add_data_port(source)
            return self._layout.server_info(self._data_port, self._group)
        if message == wire.REQUEST_DESCRIPTIONS:
            return self._descriptions
        if message == wire.REQUEST:
            return self._command(payload.partition(b"\0")[0].lower())
        if message == wire.ECHO_REQUEST:  # by which a client learns our clock
            return wire.packet(wire.ECHO_RESPONSE, struct.pack("<8sQ", payload, time.time_ns() // 1000))
        if message in (wire.KEEP_ALIVE, wire.DISCONNECT):
            if source[0] in self._ports:
                self._ports[source[0]].askers.discard(source)
            self._alive.pop(source, None)
            if message == wire.KEEP_ALIVE and len(self._alive) < MAX_CLIENTS:
                # Others are served from the port that they ask, which passes firewalls and connected sockets.
                self._alive[source] = time.monotonic(), self._side if payload.startswith(wire.SDK_NAME) else self._udp
        return None

    def _command(self, command: bytes) -> bytes:
        answers = {
            b"unitstomillimeters": struct.pack("<f", 1000),
            b"upaxis": struct.pack("<i", int(self.axes[:, 2].argmax())),
            b"bitstream": b"Bitstream,%d.%d.0.0\0" % self._layout.version,
            b"currentmode": struct.pack("<i", 0),  # live
            b"analogsamplespermocapframe": struct.pack("<i", 0),
        }
        if self._periods_ns:
            answers[b"framerate"] = struct.pack("<f", 1e9 * len(self._periods_ns) / sum(self._periods_ns))
        return wire.packet(wire.RESPONSE, answers[command]) if command in answers else wire.packet(wire.UNRECOGNIZED)

    def _add_data_port(self, source: Any) -> None:
        if self._group or (source[0], self._data_port, *source[2:]) in self._pushes:
            return
        with suppress(OSError):
            if source[0] not in self._ports and len(self._ports) < MAX_CLIENTS:
                port = self._ports[source[0]] = _DataPort(socket.socket(self._udp.family, socket.SOCK_DGRAM))
                port.socket.setblocking(False)
                port.socket.connect((source[0], self._data_port, *source[2:]))
            if source[0] in self._ports:
                port = self._ports[source[0]]
                port.refused_last_s = -math.inf
                if len(port.askers) < MAX_CLIENTS:
                    port.askers.add(source)

    def _describe(self) -> None:
        people = humanoids(list(self.bodies.values()), self.axes)
        self._people = {self._numbers.setdefault(each.name, len(self._numbers) + 1): each for each in people}
        skeletons = b"".join(
            self._layout.skeleton_description(
                number, self._wire_name(each.name, 60), zip(each.motive_names, each.parents, each.offsets, strict=True)
            )
            for number, each in self._people.items()
        )
        for markers, name_bytes in ((None, 255), (0, 200)):  # a crowd of bodies fits one datagram only without markers
            payload = struct.pack("<I", len(self.bodies) + len(people)) + b"".join(
                self._layout.body_description(
                    self._numbers[name],
                    self._wire_name(name, name_bytes),
                    body.markers[:markers] @ self.axes.T,
                    (body.labels or [str(index + 1) for index in range(len(body.markers))])[:markers],
                )
                for name, body in self.bodies.items()
            )
            payload += skeletons
            if len(payload) <= wire.MAX_PAYLOAD_BYTES:
                break
        self._descriptions, self._flags = wire.packet(wire.DESCRIPTIONS, payload), wire.MODELS_CHANGED

    def _send(self, moment: Moment) -> None:
        self._frames += 1
        if 0 < (period_ns := moment.exposed_ns - self._last_ns) < STALE_NS + 2 * self._period_ns:  # else a pause
            self._periods_ns.append(period_ns)
        self._last_ns = moment.exposed_ns
        if not (self.clients or self._pushes):
            return
        t_ns, states = self._states(moment)
        variances = moment.step.pose_rows["covariance"][:, :3, :3].trace(axis1=1, axis2=2).tolist()
        bodies = []
        for body in states:
            x, y, z, qw, qx, qy, qz = body.state[:7] if body.state else NOWHERE
            sigma_m = min(abs(variances[body.row]) ** 0.5, 1e9) if body.state else 0
            bodies.append(wire.RIGID_BODY.pack(body.number, x, y, z, qx, qy, qz, qw, sigma_m, bool(body.state)))
        sent_us = max(t_ns, moment.now_ns) // 1000  # clients subtract these without a sign
        seconds = time.monotonic() - self._start_s + (t_ns - moment.now_ns) / 1e9
        suffix = self._layout.suffix.pack(seconds, t_ns // 1000, sent_us, sent_us, self._flags)
        skeletons = [wire.skeleton(number, each.poses(states, self._local)) for number, each in self._people.items()]
        data, self._flags = self._layout.frame(self._frames, bodies, skeletons, self._marker_list(moment), suffix), 0
        for source, (_, udp) in self._alive.items():
            _send_to(udp, data, source)
        for port in self._ports.values():
            port.send(data)
        for push in self._pushes.values():
            push.send(data)

    def publish(self, moment: Moment) -> None:
        if (self.clients or self._pushes) and len(moment.step.points):
            self._with_points = moment  # also from a step that the rate limit skips
        super().publish(moment)

    def _marker_list(self, moment: Moment) -> bytes:
        held = self._with_points
        if held is None or moment.stale or not 0 <= moment.exposed_ns - held.exposed_ns <= POINTS_HOLD_NS:
            return b""
        points = held.step.points
        numbers = np.array([self._numbers.get(name, 0) for name in held.step.bodies] + [0])[points["body"]]
        markers = np.zeros(len(points), wire.MARKER)
        markers["id"] = np.where(numbers, numbers << 16 | points["marker"] + 1, points["id"] & 0xFFFF)
        markers["position"] = points["position"] @ self.axes.T
        markers["size"] = MARKER_SIZE_M
        markers["flags"] = wire.FROM_POINT_CLOUD | np.where(numbers, wire.HAS_MODEL, wire.UNLABELLED)
        markers["residual"] = np.sqrt(points["covariance"].trace(axis1=1, axis2=2))
        return markers.tobytes()
