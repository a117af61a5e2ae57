"""A USB camera for the guest's real uvcvideo driver. It is plugged into vhci-hcd, and speaks USB/IP over a socket pair.

The numbers are those of the USB Video Class 1.0. It streams MJPG in bulk transfers, as vhci-hcd reserves no bandwidth.
"""

import contextlib
import io
import select
import socket
import threading
import time
from pathlib import Path
from struct import Struct, pack, unpack_from

import numpy as np
from PIL import Image

ATTACH = Path("/sys/devices/platform/vhci_hcd.0/attach")
HEADER = Struct(">5I5i8s")
SUBMIT, RETURN_SUBMIT, RETURN_UNLINK = 1, 3, 4
STALLED, UNLINKED = -32, -104
SIZES, PERIODS = [(320, 240), (160, 120)], [2_000_000, 5_000_000]  # in 100 ns
LARGEST_FRAME = 65536
SET_CUR, GET_CUR, GET_MIN, GET_MAX, GET_RES, GET_INFO, GET_DEF = 0x01, 0x81, 0x82, 0x83, 0x84, 0x86, 0x87
# Each control is a selector and an index, whose high byte is its unit and whose low byte is its interface.
ERROR_CODE, EXPOSURE_MODE, EXPOSURE, PROBE, COMMIT = (2, 0), (2, 0x100), (4, 0x100), (1, 1), (2, 1)
MANUAL, AUTOMATIC, WRONG_STATE = 1, 8, 2


def descriptor(kind, layout, *values):
    body = pack(f"<{layout}", *values)
    return bytes([len(body) + 2, kind]) + body


def configuration():
    units = descriptor(
        0x24, "BBHBBHHHB3s", 2, 1, 0x201, 0, 0, 0, 0, 0, 3, b"\x0a"
    )  # the camera: both exposure controls
    units += descriptor(0x24, "BBHBBB", 3, 2, 0x101, 0, 1, 0)
    formats = descriptor(0x24, "9B", 6, 1, len(SIZES), 0, 1, 0, 0, 0, 0)
    for number, size in enumerate(SIZES, 1):
        limits = (10**6, 10**7, LARGEST_FRAME, PERIODS[0], len(PERIODS), *PERIODS)
        formats += descriptor(0x24, f"BBBHHIIIIB{len(PERIODS)}I", 7, number, 0, *size, *limits)
    body = descriptor(0x0B, "6B", 0, 2, 0x0E, 3, 0, 0)
    body += descriptor(4, "7B", 0, 0, 0, 0x0E, 1, 0, 0) + descriptor(
        0x24, "BHHIBB", 1, 0x100, 13 + len(units), 10**6, 1, 1
    )
    body += units + descriptor(4, "7B", 1, 0, 1, 0x0E, 2, 0, 0)
    body += descriptor(0x24, "BBH8B", 1, 1, 14 + len(formats), 0x81, 0, 2, 0, 0, 0, 1, 0) + formats
    body += descriptor(5, "BBHB", 0x81, 2, 512, 0)
    return descriptor(2, "HBBBBB", 9 + len(body), 2, 1, 0, 0x80, 250) + body


class UsbCamera:
    """It sees this many markers. With automatic exposure, or one over 5 ms, the room drowns them."""

    def __init__(self, markers, serial="", stubborn=False):
        self.markers, self.serial, self.stubborn = markers, serial, stubborn

    def plug(self, port):
        self.mode, self.exposure, self._stream, self._frames = AUTOMATIC, 333, (1, PERIODS[0]), 0
        self._socket, theirs = socket.socketpair()
        threading.Thread(target=self._serve, args=[self._socket], daemon=True).start()
        with theirs:
            ATTACH.write_text(f"{port} {theirs.fileno()} {port + 1} 3")  # at high speed

    def unplug(self):
        self._socket.shutdown(socket.SHUT_RDWR)

    def _serve(self, wire):
        def reply(kind, number, status, length=0, data=b""):
            wire.sendall(HEADER.pack(kind, number, 0, 0, 0, status, length, 0, 0, 0, b"") + data)

        waiting, due_s = [], 0.0  # the transfers that are to carry frames
        with wire, contextlib.suppress(OSError):
            while True:
                if not select.select([wire], [], [], max(due_s - time.monotonic(), 0) if waiting else None)[0]:
                    due_s, frame = time.monotonic() + self._stream[1] / 1e7, self._frame()
                    reply(RETURN_SUBMIT, waiting.pop(0), 0, len(frame), frame)
                    continue
                if not (header := wire.recv(HEADER.size, socket.MSG_WAITALL)):
                    return
                kind, number, _, inward, endpoint, target, length, *_, setup = HEADER.unpack(header)
                if kind != SUBMIT:
                    reply(RETURN_UNLINK, number, UNLINKED * (target in waiting))
                    waiting = [each for each in waiting if each != target]
                elif endpoint:
                    waiting.append(number)
                else:
                    given = wire.recv(length, socket.MSG_WAITALL) if length and not inward else b""
                    if (answer := self._control(*unpack_from("<BBHH", setup), given)) is None:
                        reply(RETURN_SUBMIT, number, STALLED)
                    else:
                        reply(RETURN_SUBMIT, number, 0, len(answer[:length] + given), answer[:length])

    def _control(self, kind, request, value, index, given):
        """None refuses."""
        if kind & 0x60:
            return self._video_control(request, (value >> 8, index), given)
        if request != 6:
            return bytes(2 * (request == 0))
        texts = ["\u0409", "Desk Camera", self.serial]  # the first is the language
        device = descriptor(1, "H4B3H4B", 0x200, 0xEF, 2, 1, 64, 0x1209, 1, 0x100, 0, 1, 2 * bool(self.serial), 1)
        known = {0x100: device, 0x200: configuration()}
        known |= {
            0x300 + n: descriptor(3, f"{2 * len(text)}s", text.encode("utf-16-le")) for n, text in enumerate(texts)
        }
        return known.get(value)

    def _video_control(self, request, control, given):
        if request == GET_INFO:
            return b"\3"
        if control == ERROR_CODE:
            return bytes([WRONG_STATE])
        if request == SET_CUR:
            if control in (PROBE, COMMIT):
                self._stream = unpack_from("<3xBI", given)
            elif control == EXPOSURE_MODE and not self.stubborn:
                self.mode = given[0]
            elif control == EXPOSURE and self.mode == MANUAL:
                self.exposure = int.from_bytes(given, "little")
            else:
                return None
            return b""
        if control == EXPOSURE_MODE:
            return bytes([{GET_CUR: self.mode, GET_RES: MANUAL | AUTOMATIC}.get(request, AUTOMATIC)])
        if control == EXPOSURE:
            return pack("<I", {GET_CUR: self.exposure, GET_MIN: 1, GET_MAX: 2000, GET_RES: 1, GET_DEF: 333}[request])
        return pack("<HBBI10xII", 0, 1, *self._stream, LARGEST_FRAME, LARGEST_FRAME)

    def _frame(self):
        width, height = SIZES[self._stream[0] - 1]
        pixels = np.full((height, width, 3), 5 if self.mode == MANUAL and self.exposure <= 50 else 128, np.uint8)
        for marker in range(self.markers):
            pixels[40:46, 20 + 30 * marker : 26 + 30 * marker] = 250
        Image.fromarray(pixels).save(jpeg := io.BytesIO(), "JPEG", quality=90, subsampling="4:2:2")
        self._frames += 1
        return bytes([2, 0x82 | self._frames & 1]) + jpeg.getvalue()
