"""The V4L2 calls that a capture device needs. Every one may raise OSError."""

import ctypes
import errno
import fcntl
import itertools
import mmap
import os
import re
import select
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from glowtrack_edge.devices import library

BUFFERS = 6
ENUM_FRAMESIZES, ENUM_FRAMEINTERVALS = 0xC02C564A, 0xC034564B  # videodev2 lacks these two calls and their structures


def _words(*names: str) -> list[tuple[str, Any]]:
    """Each ends with the rest of a range, whose least value comes first, and two reserved words."""
    return [*((name, ctypes.c_uint32) for name in names), ("rest", ctypes.c_uint32 * 6)]


class _FrameSize(ctypes.Structure):
    _fields_ = _words("index", "code", "type", "width", "height")


class _FrameInterval(ctypes.Structure):
    _fields_ = _words("index", "code", "width", "height", "type", "numerator", "denominator")


@dataclass(frozen=True)
class Format:
    fourcc: str
    size: tuple[int, int]
    stride: int


@dataclass(frozen=True)
class Control:
    id: int
    name: str  # as v4l2-ctl spells it
    wide: bool  # 64 bits
    minimum: int
    maximum: int
    step: int


class Device:
    def __init__(self, path: Path) -> None:
        self.api = api = library("videodev2", "pip install videodev2")
        self._type = api.V4L2_BUF_TYPE_VIDEO_CAPTURE
        self.memory: list[mmap.mmap] = []
        self._fd = os.open(path, os.O_RDWR | os.O_NONBLOCK)
        try:
            about = self._call(api.VIDIOC_QUERYCAP, api.v4l2_capability())
        except OSError:
            os.close(self._fd)
            raise
        self.driver, self.card, self.bus = _text(about.driver), _text(about.card), _text(about.bus_info)
        needed = api.V4L2_CAP_VIDEO_CAPTURE | api.V4L2_CAP_STREAMING
        self.captures = (about.device_caps or about.capabilities) & needed == needed
        self._poll = select.poll()
        self._poll.register(self._fd, select.POLLIN)

    def close(self) -> None:
        with suppress(OSError):
            self._call(self.api.VIDIOC_STREAMOFF, ctypes.c_int(self._type))
        for memory in self.memory:
            with suppress(BufferError):  # a view that somebody kept unmaps it when it goes
                memory.close()
        self.memory.clear()
        os.close(self._fd)

    def fourccs(self) -> list[str]:
        listed = self._listed(self.api.VIDIOC_ENUM_FMT, self.api.v4l2_fmtdesc, type=self._type)
        return [_fourcc(entry.pixelformat) for entry in listed]

    def modes(self, fourcc: str) -> list[tuple[int, int, float]]:
        """Each width, height and rate that the device lists. Of a range of rates, the highest; of sizes, none."""
        found = []
        for size in self._listed(ENUM_FRAMESIZES, _FrameSize, code=_code(fourcc)):
            if size.type != self.api.V4L2_FRMSIZE_TYPE_DISCRETE:
                break
            asked = {"code": size.code, "width": size.width, "height": size.height}
            for period in self._listed(ENUM_FRAMEINTERVALS, _FrameInterval, **asked):
                if 0 < period.numerator <= period.denominator:
                    found.append((size.width, size.height, period.denominator / period.numerator))
        return found

    def size(self) -> tuple[int, int]:
        pix = self._call(self.api.VIDIOC_G_FMT, self.api.v4l2_format(type=self._type)).fmt.pix
        return pix.width, pix.height

    def set_format(self, fourcc: str, size: tuple[int, int]) -> Format:
        """Returns what the device made of the request."""
        request = self.api.v4l2_format(type=self._type)
        pix = request.fmt.pix
        pix.width, pix.height = size
        pix.pixelformat, pix.field = _code(fourcc), self.api.V4L2_FIELD_NONE
        self._call(self.api.VIDIOC_S_FMT, request)
        return Format(_fourcc(pix.pixelformat), (pix.width, pix.height), pix.bytesperline)

    def set_rate(self, fps: float) -> float | None:
        """Returns the nearest rate that the device has, or None if it has no say."""
        request = self.api.v4l2_streamparm(type=self._type)
        period = request.parm.capture.timeperframe
        period.numerator, period.denominator = 1000, round(fps * 1000)
        if self._next(self.api.VIDIOC_S_PARM, request) is None or not period.numerator:
            return None
        settable = request.parm.capture.capability & self.api.V4L2_CAP_TIMEPERFRAME
        return period.denominator / period.numerator or None if settable else None

    def controls(self) -> list[Control]:
        api = self.api
        found: list[Control] = []
        last = 0
        while True:
            query = api.v4l2_query_ext_ctrl(id=last | api.V4L2_CTRL_FLAG_NEXT_CTRL)
            if self._next(api.VIDIOC_QUERY_EXT_CTRL, query) is None:
                return found
            last = query.id
            if not query.flags & (api.V4L2_CTRL_FLAG_DISABLED | api.V4L2_CTRL_FLAG_READ_ONLY):
                name = re.sub(r"\W+", "_", _text(query.name).lower()).strip("_")
                wide = query.type == api.V4L2_CTRL_TYPE_INTEGER64
                found.append(Control(query.id, name, wide, query.minimum, query.maximum, query.step or 1))

    def get_control(self, control: Control) -> int:
        entry = self.api.v4l2_ext_control(id=control.id)
        self._call(self.api.VIDIOC_G_EXT_CTRLS, self.api.v4l2_ext_controls(count=1, controls=ctypes.pointer(entry)))
        return int(entry.value64 if control.wide else entry.value)

    def set_control(self, control: Control, value: float) -> int:
        """Returns the nearest value that the control takes."""
        steps = round((min(max(value, control.minimum), control.maximum) - control.minimum) / control.step)
        entry = self.api.v4l2_ext_control(id=control.id)
        field = "value64" if control.wide else "value"
        setattr(entry, field, min(control.minimum + steps * control.step, control.maximum))
        self._call(self.api.VIDIOC_S_EXT_CTRLS, self.api.v4l2_ext_controls(count=1, controls=ctypes.pointer(entry)))
        return int(getattr(entry, field))

    def stream(self) -> None:
        api = self.api
        request = api.v4l2_requestbuffers(count=BUFFERS, type=self._type, memory=api.V4L2_MEMORY_MMAP)
        for index in range(self._call(api.VIDIOC_REQBUFS, request).count):
            buffer = self._call(api.VIDIOC_QUERYBUF, self._buffer(index))
            self.memory.append(mmap.mmap(self._fd, buffer.length, prot=mmap.PROT_READ, offset=buffer.m.offset))
            self.give_back(buffer)
        self._call(api.VIDIOC_STREAMON, ctypes.c_int(self._type))

    def take(self, timeout_s: float) -> Any:
        """The oldest filled buffer, or None."""
        if not self._poll.poll(timeout_s * 1000):
            return None
        return self._call(self.api.VIDIOC_DQBUF, self._buffer(0))

    def give_back(self, buffer: Any) -> None:
        self._call(self.api.VIDIOC_QBUF, buffer)

    def _buffer(self, index: int) -> Any:
        return self.api.v4l2_buffer(index=index, type=self._type, memory=self.api.V4L2_MEMORY_MMAP)

    def _call(self, request: int, argument: Any) -> Any:
        fcntl.ioctl(self._fd, request, argument)
        return argument

    def _listed(self, request: int, structure: Any, **fields: int) -> Iterator[Any]:
        for index in itertools.count():
            if (entry := self._next(request, structure(index=index, **fields))) is None:
                return
            yield entry

    def _next(self, request: int, argument: Any) -> Any:
        """None at the end of a list, or where the device lacks the call."""
        try:
            return self._call(request, argument)
        except OSError as error:
            if error.errno in (errno.EINVAL, errno.ENOTTY):
                return None
            raise


def _text(field: Any) -> str:
    return bytes(field).split(b"\0")[0].decode(errors="replace")


def _code(fourcc: str) -> int:
    return int.from_bytes(fourcc.ljust(4).encode(), "little")


def _fourcc(code: int) -> str:
    letters = (code & 0x7FFFFFFF).to_bytes(4, "little").decode(errors="replace").strip()
    return f"{letters}-BE" if code >> 31 else letters
