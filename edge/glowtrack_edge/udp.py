"""A UDP socket that never blocks and knows when each packet arrived, however long it then waited to be read."""

import contextlib
import socket
import struct
import sys
import time
from collections.abc import Iterator
from typing import Any

from glowtrack_edge.protocol import MAX_PACKET_BYTES

# Linux's numbers, which Python does not name.
SO_RCVBUFFORCE = 33
SO_TIMESTAMPNS = 35
SO_MEMINFO = 55
STAMPED = sys.platform == "linux"
TIMESPEC = struct.Struct("ll")
MEMINFO = struct.Struct("9I")  # its last word counts the packets that found the buffer full
SKEW_TOLERANCE_NS = 20_000

Address = tuple[Any, ...]


def _wall_minus_monotonic_ns() -> int:
    for _ in range(3):  # again if this thread was interrupted between the clocks
        before, wall, after = time.monotonic_ns(), time.time_ns(), time.monotonic_ns()
        if after - before < SKEW_TOLERANCE_NS:
            break
    return wall - after


class Udp:
    def __init__(self, family: int, buffer_bytes: int = 1 << 20) -> None:
        self.socket = socket.socket(family, socket.SOCK_DGRAM)
        self.socket.setblocking(False)
        for option in (socket.SO_RCVBUF, SO_RCVBUFFORCE)[: 1 + STAMPED]:  # the second needs privileges
            with contextlib.suppress(OSError):
                self.socket.setsockopt(socket.SOL_SOCKET, option, buffer_bytes)
        if STAMPED:
            with contextlib.suppress(OSError):
                self.socket.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
        self._skew_ns = _wall_minus_monotonic_ns()

    def fileno(self) -> int:
        return self.socket.fileno()

    def close(self) -> None:
        self.socket.close()

    def send(self, packet: bytes, address: Address) -> None:
        try:  # noqa: SIM105 (suppress costs a microsecond of every frame)
            self.socket.sendto(packet, address)
        except OSError:
            pass  # a full queue or a missing route is one more way to lose a packet

    def skew_ns(self) -> int | None:
        """From the monotonic clock to the wall clock, on which the kernel stamps.

        None if that was set since the last call, which voids the stamps of waiting packets.
        """
        before_ns, self._skew_ns = self._skew_ns, _wall_minus_monotonic_ns()
        return self._skew_ns if abs(self._skew_ns - before_ns) < SKEW_TOLERANCE_NS else None

    def receive(self, most: int) -> Iterator[tuple[bytes, Address, int]]:
        """The waiting packets, each with its sender and its arrival on the monotonic clock, which is never early."""
        skew_ns = self.skew_ns()
        notes: list[tuple[int, int, bytes]] = []
        for _ in range(most):
            try:
                if STAMPED:
                    packet, notes, _, address = self.socket.recvmsg(MAX_PACKET_BYTES + 1, 64)
                else:
                    packet, address = self.socket.recvfrom(1 << 16)
            except ConnectionError:  # Windows reports here that an earlier packet found no listener
                continue
            except OSError:
                return
            if notes and skew_ns is not None:
                seconds, nanoseconds = TIMESPEC.unpack(notes[0][2])
                yield packet, address, seconds * 1_000_000_000 + nanoseconds - skew_ns
            else:
                yield packet, address, time.monotonic_ns()

    def overflowed(self) -> int:
        """How many packets the system has dropped because they were not read in time, where it tells."""
        with contextlib.suppress(OSError, struct.error):
            if STAMPED:
                return int(MEMINFO.unpack(self.socket.getsockopt(socket.SOL_SOCKET, SO_MEMINFO, MEMINFO.size))[-1])
        return 0
