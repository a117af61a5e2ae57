"""The V4L2 pixel formats that hold brightness, best first, and how to get at it."""

from typing import Any

import numpy as np

from glowtrack_edge.cameras.base import Image
from glowtrack_edge.cameras.jpeg import find_decoder
from glowtrack_edge.cameras.pixels import plane
from glowtrack_edge.cameras.v4l2_device import Format

BITS = {"GREY": 8, "Y10": 10, "Y12": 12, "Y16": 16, "NV12": 8, "YU12": 8, "YUYV": 8, "UYVY": 8, "MJPG": 8}
LUMA_BYTE = {"YUYV": 0, "UYVY": 1}  # in each pair


class Reader:
    """Interleaved and compressed frames go into one array that is used again; all others are views."""

    def __init__(self, layout: Format) -> None:
        self._layout = layout
        self._image = np.empty(layout.size[::-1], np.uint8)
        self._decode = find_decoder() if layout.fourcc == "MJPG" else None

    def read(self, memory: Any, used: int) -> Image | None:
        """None for a frame that is cut short or corrupt."""
        fourcc, (width, height), stride = self._layout.fourcc, self._layout.size, self._layout.stride
        if self._decode:
            return self._image if self._decode(memory[:used], self._image) else None
        if used < height * stride:
            return None
        if fourcc in LUMA_BYTE:
            np.copyto(self._image, plane(memory, (2 * width, height), stride)[:, LUMA_BYTE[fourcc] :: 2])
            return self._image
        return plane(memory, (width, height), stride, 1 if BITS[fourcc] == 8 else 2)
