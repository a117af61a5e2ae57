"""Decodes the brightness of a camera's JPEG frames, with whichever library the system has."""

import importlib
import io
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from glowtrack_edge.cameras.base import Image

INSTALL = "apt install python3-pil"

Decoder = Callable[[bytes, Image], bool]  # fills the image; False for a frame that is cut short, or of another size


def find_decoder() -> Decoder | None:
    """Pillow is in every system's apt, and takes the stray bytes that many webcams send, which simplejpeg refuses."""
    for name, decode in (("PIL.Image", _by_pillow), ("simplejpeg", _by_simplejpeg)):
        with suppress(ImportError, ValueError):  # ValueError: built against another numpy
            return partial(decode, importlib.import_module(name))
    return None


def _by_pillow(pillow: Any, data: bytes, image: Image) -> bool:
    try:
        picture = pillow.open(io.BytesIO(data), formats=["JPEG"])
        picture.draft("L", picture.size)  # skips the colour planes
        if (picture.mode, picture.size[::-1]) != ("L", image.shape):
            return False
        picture.load()  # here, since numpy may swallow its error
        np.copyto(image, np.asarray(picture))
    except (OSError, ValueError, pillow.DecompressionBombError):
        return False
    return True


def _by_simplejpeg(simplejpeg: Any, data: bytes, image: Image) -> bool:
    try:
        if not data or simplejpeg.decode_jpeg_header(data)[:2] != image.shape:
            return False
        simplejpeg.decode_jpeg(data, colorspace="GRAY", buffer=image)
    except ValueError:
        return False
    return True
