"""glowtrack's own stream, over TCP: whole steps, with statuses, covariances and points, for `glowtrack.receive`.

Every connection starts in version 1. A client that knows version 2 asks for it, and tells each step's by its texts.
"""

import json
import select
import socket
import struct
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from glowtrack.geometry.arrays import Table
from glowtrack.streams.address import parse_url
from glowtrack.streams.base import Moment, TcpStream
from glowtrack.streams.sockets import Client
from glowtrack.tracking.notices import Notice
from glowtrack.tracking.results import LOST, NO_POINTS, POINT_ROW, POSE_ROW, Step

DEFAULT_URL = "glowtrack://127.0.0.1:7471"
MAGIC, VERSION = b"glowtrack", 1  # of the greeting, which a client of version 1 must accept
ASK_FOR_2 = b"\x02"
# Unix times of the step, of its points and of sending; then the bytes of its texts, its poses and its points.
HEADER = struct.Struct("<qqqIII")
POSE_ROW_1 = np.dtype([field for field in POSE_ROW.descr if field[0] not in ("score", "reason")])
MAX_STEP_BYTES = 1 << 26
MAX_BACKLOG_NS = 100_000_000


def encode_step(step: Step, sent_ns: int = 0, version: int = 2) -> bytes:
    texts: list[object] = [step.bodies, step.notices]
    poses = step.pose_rows.tobytes()
    if version == 2:
        texts.append([(notice.kind, notice.subject) for notice in step.notices])
    else:
        poses = np.frombuffer(poses, np.uint8).reshape(-1, POSE_ROW.itemsize)[:, : POSE_ROW_1.itemsize].tobytes()
    parts = json.dumps(texts).encode(), poses, step.points.tobytes()
    return b"".join([HEADER.pack(step.t_ns, step.points_t_ns, sent_ns, *map(len, parts)), *parts])


def read_step(read: Callable[[int], bytes | bytearray]) -> tuple[Step, int]:
    """The next step, and when it was sent. Raises ValueError or TypeError for bytes that are not one."""
    t_ns, points_t_ns, sent_ns, *sizes = HEADER.unpack(read(HEADER.size))
    if sum(sizes) > MAX_STEP_BYTES:
        raise ValueError
    texts, poses, points = (read(size) for size in sizes)
    bodies, words, *later = map(tuple, json.loads(texts))
    topics = later[0] if later else [()] * len(words)
    notices = tuple(Notice(text, *topic) for text, topic in zip(words, topics, strict=True))
    rows = (np.frombuffer(poses, POSE_ROW) if later else _upgraded(poses)).reshape(len(bodies))
    return Step(t_ns, bodies, rows, np.frombuffer(points, POINT_ROW), points_t_ns, notices), sent_ns


def _upgraded(poses: bytes | bytearray) -> Table:
    """Rows of version 1, which have no score."""
    old = np.frombuffer(poses, POSE_ROW_1)
    rows = np.zeros(len(old), POSE_ROW)
    rows[list(POSE_ROW_1.names or ())], rows["score"] = old, np.nan
    return rows


def _all_lost(step: Step) -> Step:
    rows = np.zeros_like(step.pose_rows)
    rows["status"] = LOST
    for name in POSE_ROW.names or ():
        if rows[name].dtype.kind == "f":
            rows[name] = np.nan
    return replace(step, pose_rows=rows, points=NO_POINTS)


class Native(TcpStream):
    OPTIONS = ("rate_hz",)
    WITH_POINTS = True

    def _greet(self, client: Client) -> None:
        client.send(MAGIC + bytes([VERSION]))
        client.ready = True

    def _hear(self, client: Client, data: bytes) -> None:
        if data.startswith(ASK_FOR_2):
            client.version = 2

    def _send(self, moment: Moment) -> None:
        if self.clients:
            step = _all_lost(moment.step) if moment.stale else moment.step
            shift_ns = moment.exposed_ns - step.t_ns
            step = Step(
                moment.exposed_ns, step.bodies, step.pose_rows, step.points, step.points_t_ns + shift_ns, step.notices
            )
            clients = self._server.clients
            encoded = {version: encode_step(step, moment.now_ns, version) for version in {c.version for c in clients}}
            for client in clients:
                client.offer(encoded[client.version])


def receive(url: str = DEFAULT_URL, *, timeout_s: float | None = None) -> Iterator[Step]:
    """The steps of a running `glowtrack serve`, `replay` or `demo`, until it stops. Their times are Unix nanoseconds.

    A loop that cannot keep up skips steps, and stays within 0.1 s of the newest. Raises GlowtrackError if no host
    is there, or if no step comes for `timeout_s`.
    """
    address = parse_url(url if "://" in url else f"glowtrack://{url}")
    if address.scheme != "glowtrack" or address.options:
        raise address.error(f"receive reads glowtrack's own stream, and takes no options. Give it like {DEFAULT_URL}.")
    try:
        connection = socket.create_connection(address.resolve()[1][:2], timeout_s or 10)
    except OSError as error:
        raise address.error("no host answers. Start `glowtrack serve`, `replay` or `demo`.") from error
    with connection:
        try:
            greeting = _read(connection, len(MAGIC) + 1)
            if not greeting.startswith(MAGIC):
                raise ValueError
            if greeting[-1] > VERSION:
                raise address.error(
                    f"the host sends version {greeting[-1]}, and this reads {VERSION}. Update glowtrack."
                )
            connection.sendall(ASK_FOR_2)
            connection.settimeout(timeout_s)
            yield from _steps(connection)
        except (EOFError, ConnectionError):
            return
        except TimeoutError as error:
            raise address.error("the host sends nothing. Check that its cameras are running.") from error
        except (ValueError, TypeError) as error:
            raise address.error("what answers there is not a glowtrack stream. Check the port.") from error


def _steps(connection: socket.socket) -> Iterator[Step]:
    least_delay_ns = None  # of a step that did not wait for us; it holds the offset between the two clocks too
    while True:
        waiting = select.select([connection], [], [], 0)[0]
        step, sent_ns = read_step(partial(_read, connection))
        delay_ns = time.monotonic_ns() - sent_ns
        if least_delay_ns is None or not waiting or delay_ns < least_delay_ns:
            least_delay_ns = delay_ns
        if delay_ns - least_delay_ns <= MAX_BACKLOG_NS:
            yield step


def _read(connection: socket.socket, size: int) -> bytearray:
    data = bytearray()
    while len(data) < size:
        if not (part := connection.recv(size - len(data))):
            raise EOFError
        data += part
    return data
