"""A MAVLink 2 link to one vehicle, over UDP."""

import math
import socket
import time
from collections.abc import Collection, Iterator
from contextlib import suppress
from ipaddress import ip_address
from types import SimpleNamespace
from typing import Any

from pymavlink.dialects.v20 import common

from glowtrack.streams.address import StreamUrl
from glowtrack.streams.autopilots import AUTOPILOTS
from glowtrack.streams.sockets import Sender, datagrams

VERSION_1, VERSION_2 = 0xFE, 0xFD  # a frame's first byte


def _frames(data: bytes, wanted: Collection[int]) -> Iterator[bytes]:
    """Picks them from a datagram. Parsing all that a vehicle sends would cost the tracker too much time."""
    while len(data) >= 8 and data[0] in (VERSION_1, VERSION_2):
        if data[0] == VERSION_1:
            message, size = data[5], data[1] + 8
        else:
            message, size = int.from_bytes(data[7:10], "little"), data[1] + 12 + 13 * (data[2] & 1)
        if message in wanted:
            yield data[:size]
        data = data[size:]


def is_autopilot(heartbeat: Any) -> bool:
    """Ground stations, cameras and companion computers have heartbeats too."""
    return bool(heartbeat.autopilot != common.MAV_AUTOPILOT_INVALID and heartbeat.type != common.MAV_TYPE_GCS)


class Vehicle:
    """We speak as a component of the vehicle's own system. `mav` sends."""

    def __init__(self, url: StreamUrl) -> None:
        self.autopilot = AUTOPILOTS[url.choice("autopilot", *AUTOPILOTS)] if url.values("autopilot") else None
        self.system = int(url.number("system", 1, 255, whole=True) or 1)
        source_port = url.number("source_port", 1, 65535, whole=True)
        if not source_port and self.autopilot and self.autopilot.first_source_port:
            source_port = self.autopilot.first_source_port + self.system
        self._sender = Sender(url)
        if source_port:
            self._bind(url, int(source_port))
        port = SimpleNamespace(write=self._sender.send)
        self.mav = common.MAVLink(port, self.system, common.MAV_COMP_ID_VISUAL_INERTIAL_ODOMETRY)
        self._heartbeat_s = -math.inf

    def exchange(self, wanted: Collection[int]) -> Iterator[Any]:
        """Sends our heartbeat when it is due, and gives the messages with these ids that have come."""
        if time.monotonic() - self._heartbeat_s >= 1:
            self._heartbeat_s = time.monotonic()
            kind, autopilot = common.MAV_TYPE_ONBOARD_CONTROLLER, common.MAV_AUTOPILOT_INVALID
            self.mav.heartbeat_send(kind, autopilot, 0, 0, common.MAV_STATE_ACTIVE)
        for data, source in datagrams(self._sender.socket):
            for frame in _frames(data if source == self._sender.address else b"", wanted):
                with suppress(common.MAVError):
                    yield self.mav.decode(bytearray(frame))

    def close(self) -> None:
        self._sender.socket.close()

    def _bind(self, url: StreamUrl, port: int) -> None:
        loopback = "127.0.0.1" if self._sender.socket.family == socket.AF_INET else "::1"
        try:
            self._sender.socket.bind((loopback if ip_address(self._sender.address[0]).is_loopback else "", port))
        except OSError as error:
            self.close()
            advice = "Stop the host that streams to this vehicle, or for another vehicle give another source_port."
            raise url.error(f"cannot send from port {port}: {error.strerror}. {advice}") from error
