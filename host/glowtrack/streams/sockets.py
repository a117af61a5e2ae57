"""Sockets that never wait. Each call does a bounded amount of work, whatever the other side does."""

import errno
import logging
import selectors
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

from glowtrack.streams.address import StreamUrl

log = logging.getLogger("glowtrack")

MAX_CLIENTS = 64
DATAGRAMS = 16  # read in one call
READ_BYTES = 2048  # from one client in one call
SEND_BUFFER_BYTES = 1 << 16  # small, so that few old poses wait for a client that has paused
MAX_UNSENT_BYTES = 1 << 22


def bound(url: StreamUrl, kind: socket.SocketKind, port: int | None = None) -> socket.socket:
    family, address = url.resolve()
    listener = socket.socket(family, kind)
    try:
        if kind == socket.SOCK_STREAM:
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind((address[0], url.port if port is None else port, *address[2:]))
        if kind == socket.SOCK_STREAM:
            listener.listen(MAX_CLIENTS)
    except OSError as error:
        listener.close()
        mend = {
            errno.EADDRINUSE: "Stop the program that has the port, or choose another.",
            errno.EADDRNOTAVAIL: "This protocol is a server: give this computer's address, or 0.0.0.0 for all.",
            errno.EACCES: "Choose a port above 1023.",
        }.get(error.errno or 0, "")
        raise url.error(f"cannot listen there: {error.strerror}. {mend}") from error
    listener.setblocking(False)
    return listener


def datagrams(udp: socket.socket) -> Iterator[tuple[bytes, Any]]:
    with suppress(OSError):
        for _ in range(DATAGRAMS):
            yield udp.recvfrom(READ_BYTES)


class Sender:
    """UDP to the URL's address, from `source` if given. A datagram that cannot leave at once is dropped."""

    def __init__(self, url: StreamUrl, source: socket.socket | None = None) -> None:
        family, self.address = url.resolve()
        if not url.port:
            raise url.error("give the port that the receiver listens on.")
        self.socket = source or socket.socket(family, socket.SOCK_DGRAM)
        self.socket.setblocking(False)
        self._url = url
        self._quiet_until_s = 0.0

    def send(self, data: bytes) -> None:
        try:
            self.socket.sendto(data, self.address)
        except OSError as error:
            if time.monotonic() > self._quiet_until_s:
                log.warning("%s", self._url.error(f"cannot send: {error.strerror}. Check the address and network."))
            self._quiet_until_s = time.monotonic() + 60


class Client:
    """One TCP connection. Messages go whole or not at all."""

    def __init__(self, connection: socket.socket, address: Any) -> None:
        self.socket, self.address = connection, address
        self.ready = False  # for poses
        self.version = 1  # of its protocol, where it can ask for another
        self.broken = False
        self.unsent = b""
        self.served_s = time.monotonic()  # when it last took all that it was offered

    def send(self, data: bytes = b"") -> None:
        """For what must arrive: it is kept until the client takes it."""
        self.unsent += data
        try:
            self.unsent = self.unsent[self.socket.send(self.unsent) :]
        except BlockingIOError:
            self.broken |= len(self.unsent) > MAX_UNSENT_BYTES
        except OSError as error:
            self.broken |= error.errno != errno.ENOTCONN  # a call back may still be on its way

    def offer(self, data: bytes) -> None:
        """For what grows old: a client that is behind misses it."""
        if self.ready and not self.unsent:
            self.send(data)
            self.served_s = time.monotonic()


class TcpServer:
    """`greet` meets each new client, and `hear` gets what it sends."""

    def __init__(self, url: StreamUrl, greet: Callable[[Client], None], hear: Callable[[Client, bytes], None]) -> None:
        self._listener = bound(url, socket.SOCK_STREAM)
        self.port: int = self._listener.getsockname()[1]
        self.clients: list[Client] = []
        self._greet, self._hear = greet, hear
        self._selector = selectors.DefaultSelector()
        self._selector.register(self._listener, selectors.EVENT_READ)

    def offer(self, data: bytes) -> None:
        for client in self.clients:
            client.offer(data)

    def call(self, address: Any) -> None:
        """Connects to a client that asked for it."""
        with suppress(OSError):
            connection = socket.socket(self._listener.family)
            connection.setblocking(False)
            connection.connect_ex(address)
            self._add(connection, address)

    def service(self) -> None:
        for key, _ in self._selector.select(0)[:DATAGRAMS]:
            if key.data:
                self._read(key.data)
            else:
                with suppress(OSError):
                    self._add(*self._listener.accept())
        for client in self.clients[:]:
            if client.broken:
                self._drop(client)
            elif client.unsent:
                client.send()

    def close(self) -> None:
        for client in self.clients[:]:
            self._drop(client)
        self._selector.close()
        self._listener.close()

    def _add(self, connection: socket.socket, address: Any) -> None:
        connection.setblocking(False)
        with suppress(OSError):  # the connection may have failed already
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, SEND_BUFFER_BYTES)
        if len(self.clients) >= MAX_CLIENTS:
            idlest = min(self.clients, key=lambda each: (each.ready, each.served_s))
            if idlest.ready and not idlest.unsent:
                connection.close()  # clients that work are never pushed out
                return
            self._drop(idlest)
        client = Client(connection, address)
        self.clients.append(client)
        self._selector.register(connection, selectors.EVENT_READ, client)
        self._greet(client)

    def _read(self, client: Client) -> None:
        try:
            data = client.socket.recv(READ_BYTES)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if not data:
            client.broken = True
        else:
            self._hear(client, data)

    def _drop(self, client: Client) -> None:
        self.clients.remove(client)
        self._selector.unregister(client.socket)
        client.socket.close()
