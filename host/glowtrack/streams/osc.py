"""OSC bundles over UDP: the time, then each body's status and, unless it is lost, its pose."""

import struct
from collections.abc import Sequence
from urllib.parse import quote

from glowtrack.rig.model import Body
from glowtrack.streams.address import StreamUrl
from glowtrack.streams.base import Moment, Stream
from glowtrack.streams.sockets import Sender
from glowtrack.tracking.results import STATUSES
from glowtrack_native.formats.pose_states import packed_poses

# The time tag says "at once". A receiver would hold back a bundle whose tag its own clock has not reached.
BUNDLE = b"#bundle\0" + struct.pack(">Q", 1)
TIME, POSE = struct.Struct(">d"), struct.Struct(">7f")
MAX_BUNDLE_BYTES = 1400


def _text(text: str) -> bytes:
    return text.encode() + bytes(4 - len(text) % 4)


def _element(address: str, types: str, argument_bytes: int) -> bytes:
    """A message in a bundle, up to its arguments."""
    head = _text(f"/glowtrack/{address}") + _text(f",{types}")
    return struct.pack(">I", len(head) + argument_bytes) + head


TIME_HEAD = _element("time", "d", TIME.size)


def _time_as_double(t_ns: int) -> bytes:
    return TIME_HEAD + TIME.pack(t_ns / 1e9)


def _time_as_text(t_ns: int) -> bytes:
    """Unity's uOSC neither reads nor skips a double, and loses the rest of the bundle."""
    word = _text(f"{t_ns // 10**9}.{t_ns // 1000 % 10**6:06}")
    return _element("time", "s", len(word)) + word


class Osc(Stream):
    OPTIONS = (*Stream.OPTIONS, "time")

    def __init__(self, url: StreamUrl, bodies: Sequence[Body]) -> None:
        super().__init__(url, bodies)
        self._time = _time_as_double if url.choice("time", "double", "text") == "double" else _time_as_text
        self._sender = Sender(url)
        self._describe()

    def close(self) -> None:
        self._sender.socket.close()

    def _describe(self) -> None:
        self._heads: dict[str, list[bytes]] = {}  # by status: all of a body's part but the numbers of its pose
        words = [_text(status.value) for status in STATUSES]
        for name in self.bodies:
            part = quote(name, safe="")  # spaces, slashes and wildcards have meanings in an address
            lost, *valid = (_element(f"{part}/status", "s", len(word)) + word for word in words)
            self._heads[name] = [lost, *(status + _element(f"{part}/pose", 7 * "f", POSE.size) for status in valid)]

    def _send(self, moment: Moment) -> None:
        step, (t_ns, ahead_s, weakest) = moment.step, self._terms(moment)
        bundle = start = BUNDLE + self._time(t_ns)
        for part in packed_poses(step.pose_rows, step.bodies, self._heads, self._to_axes, ahead_s, weakest):
            if len(bundle) + len(part) > MAX_BUNDLE_BYTES:
                self._sender.send(bundle)
                bundle = start
            bundle += part
        self._sender.send(bundle)
