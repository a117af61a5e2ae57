"""The packets that describe a node and time its clock. Every decoder raises `Refused` on a body that is amiss."""

import math
import struct
from dataclasses import astuple, dataclass
from typing import Any

from glowtrack_edge.protocol import REVISION, Refused

MAX_NAME_BYTES = 100
MAX_PROBLEM_BYTES = 600
MAX_IMUS = 8  # on one node
MAX_SIDE_PX = 8192
MAX_FPS = 1000
MAX_TIME_NS = 1 << 61  # sums and differences of stamps then fit 64 bits

WELCOME = struct.Struct("<Q")  # the sequence number of the HELLO that it answers; the host's revision follows
PING = struct.Struct("<q")  # host sent
PONG = struct.Struct("<qqq")  # host sent, node received, node sent
_HELLO = struct.Struct("<??")
_STATUS = struct.Struct("<ffIBHHffIfBII")
_IMU_STATUS = struct.Struct("<BfI")
_LENGTH = struct.Struct("<H")


def unpack(layout: struct.Struct, body: bytes, at: int = 0) -> tuple[Any, ...]:
    if len(body) < at + layout.size:
        raise Refused("malformed")
    return layout.unpack_from(body, at)


def encode_welcome(answered: int) -> bytes:
    return WELCOME.pack(answered) + bytes([REVISION])


def decode_welcome(body: bytes) -> tuple[int, int]:
    """The HELLO that it answers, and the latest revision that both sides know."""
    return unpack(WELCOME, body)[0], min(body[WELCOME.size], REVISION) if len(body) > WELCOME.size else 1


def is_name(name: str) -> bool:
    return name.isprintable() and name == name.strip() and 0 < len(name.encode()) <= MAX_NAME_BYTES


def _text(text: str, most_bytes: int = MAX_NAME_BYTES) -> bytes:
    data = text.encode(errors="replace")[:most_bytes]
    return _LENGTH.pack(len(data)) + data


def _texts(body: bytes, at: int, fewest: int, most: int) -> list[str]:
    """The texts that fill the rest of a body. They reach terminals and logs, so they lose their control codes."""
    texts = []
    while at < len(body):
        start = at + _LENGTH.size
        at = start + unpack(_LENGTH, body, at)[0]
        text = body[start:at].decode(errors="ignore")
        texts.append(text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text))
    if at != len(body) or not fewest <= len(texts) <= most:
        raise Refused("malformed")
    return texts


@dataclass(frozen=True)
class Hello:
    """Who asks for a session. A console only makes calls: it is `glowtrack nodes`, or a self-test."""

    name: str
    version: str
    camera: bool = False
    imus: tuple[str, ...] = ()
    console: bool = False

    def encode(self) -> bytes:
        return _HELLO.pack(self.console, self.camera) + b"".join(map(_text, (self.name, self.version, *self.imus)))

    @classmethod
    def decode(cls, body: bytes) -> "Hello":
        console, camera = unpack(_HELLO, body)
        name, version, *imus = _texts(body, _HELLO.size, 2, 2 + MAX_IMUS)
        if not all(map(is_name, (name, *imus))):
            raise Refused("malformed")
        return cls(name, version, camera, tuple(imus), console)


@dataclass(frozen=True)
class Status:
    """A node's health, and its camera's mode. The width is 0 until a camera has started."""

    uptime_s: float = 0.0
    temperature_c: float = math.nan
    throttled: int = 0  # the bits of the Raspberry Pi firmware's get_throttled
    mode_number: int = 0  # changes with the mode; each frame repeats it
    width: int = 0
    height: int = 0
    fps: float = 0.0
    line_time_s: float = 0.0
    exposure_us: int = 0
    gain: float = 0.0
    threshold: int = 0
    dropped_frames: int = 0
    refused_packets: int = 0
    mode: str = ""
    problem: str = ""
    background: str = ""  # empty in revision 1

    def encode(self, revision: int = 1) -> bytes:
        body = _STATUS.pack(*astuple(self)[:-3]) + _text(self.mode) + _text(self.problem, MAX_PROBLEM_BYTES)
        return body + _text(self.background) if revision > 1 else body

    @classmethod
    def decode(cls, body: bytes) -> "Status":
        values: list[Any] = [*unpack(_STATUS, body), *_texts(body, _STATUS.size, 2, 3)]
        status = cls(*values)
        numbers = (status.uptime_s, status.fps, status.line_time_s, status.gain)
        if not all(0 <= number < math.inf for number in numbers) or math.isinf(status.temperature_c):
            raise Refused("malformed")
        sized = 0 < status.height <= MAX_SIDE_PX and status.width <= MAX_SIDE_PX
        if status.width and not (sized and 0.01 <= status.fps <= MAX_FPS):
            raise Refused("malformed")
        return status


@dataclass(frozen=True)
class ImuStatus:
    index: int  # into the HELLO's names
    rate_hz: float = 0.0
    lost: int = 0
    chip: str = ""
    problem: str = ""

    def encode(self) -> bytes:
        numbers = _IMU_STATUS.pack(self.index, self.rate_hz, self.lost & 0xFFFFFFFF)
        return numbers + _text(self.chip) + _text(self.problem, MAX_PROBLEM_BYTES)

    @classmethod
    def decode(cls, body: bytes) -> "ImuStatus":
        index, rate_hz, lost = unpack(_IMU_STATUS, body)
        if not 0 <= rate_hz < math.inf:
            raise Refused("malformed")
        return cls(index, rate_hz, lost, *_texts(body, _IMU_STATUS.size, 2, 2))
