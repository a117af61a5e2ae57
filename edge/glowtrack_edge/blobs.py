"""Finding bright spots in a frame."""

import threading
from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from glowtrack_edge.errors import GlowtrackError
from glowtrack_edge.threshold import suggest_threshold
from glowtrack_native.blobs.scanner import (
    BLOB,
    MAX_BLOBS,
    MAX_JOIN_PX,
    MAX_MIN_SIZE_PX,
    PATHS,
    PIXEL_TYPES,
    QUALITY_BLOB,
    Scanner,
)

__all__ = [
    "BACKGROUNDS", "BLOB", "DEFAULT_THRESHOLD", "MAX_BLOBS", "MAX_MIN_SIZE_PX", "QUALITY_BLOB", "UNCERTAIN_PX",
    "BlobDetector",
]  # fmt: skip

Mask = tuple[int, int, int, int]
DEFAULT_THRESHOLD = 40
BACKGROUNDS = ("dark", "local")
UNCERTAIN_PX = 0.5  # pictures mark a blob whose extra standard deviation is larger
MAX_PIXELS = (1 << 30) - 1


class BlobDetector:
    """Finds the spots that are brighter than `threshold`, which is in the frames' own units.

    With `background="local"` the threshold counts from the brightness around each spot.

    `masks` are rectangles (x, y, width, height) to ignore. Lit pixels with at most `join_px` dark ones between them
    are one blob. A blob is kept if it has `min_area` to `max_area` lit pixels, is at most `max_elongation` times as
    long as wide, and fills at least `min_fill` of the ellipse with its moments. It must also be `min_size_px` rows
    tall, which spares reading most rows. Round spots that touch are parted, unless `split` is false. `simd` names an
    instruction set to use in place of the fastest; all give the same blobs.

    Any thread may set `threshold` and `masks` at any time. They hold from the next frame on.
    """

    def __init__(
        self,
        threshold: int = DEFAULT_THRESHOLD,
        *,
        background: str = "dark",
        masks: Iterable[Sequence[int]] = (),
        min_area: int = 2,
        max_area: int = 10_000,
        max_elongation: float = 10.0,
        min_fill: float = 0.0,
        join_px: int = 2,
        min_size_px: int = 1,
        split: bool = True,
        simd: str | None = None,
    ) -> None:
        if simd is not None and simd not in PATHS:
            raise GlowtrackError(f"simd is {simd!r}, which this processor lacks. Choose from {', '.join(PATHS)}.")
        if not isinstance(background, str) or background not in BACKGROUNDS:
            raise GlowtrackError(f"background is {background!r}. Choose {' or '.join(BACKGROUNDS)}.")
        self._simd, self._background = simd or PATHS[0], background
        self.threshold = threshold
        self.masks = masks
        self._limits = (
            _whole("min_area", min_area, 1, MAX_PIXELS),
            _whole("max_area", max_area, min_area, MAX_PIXELS),
            _number("max_elongation", max_elongation, 1, np.inf),
            _number("min_fill", min_fill, 0, 1),
            _whole("join_px", join_px, 0, MAX_JOIN_PX),
            _whole("min_size_px", min_size_px, 1, MAX_MIN_SIZE_PX),
            bool(split),
            background == "local",
        )
        self._lock = threading.Lock()  # over changes to all that follows
        self._shape: tuple[int, ...] = (0, 0)
        self._scanner = Scanner(0, 0, self._simd, *self._limits)
        self._packed: NDArray[Any] = np.empty((0, 0), np.uint8)

    @property
    def threshold(self) -> int:
        """A pixel above this value is lit."""
        return self._threshold

    @threshold.setter
    def threshold(self, value: int) -> None:
        self._threshold = _whole("threshold", value, 0, 65535)

    @property
    def masks(self) -> tuple[Mask, ...]:
        """Rectangles (x, y, width, height) whose pixels count as dark. They may overhang the frame."""
        return self._masks

    @masks.setter
    def masks(self, rectangles: Iterable[Sequence[int]]) -> None:
        try:
            self._masks = tuple(_mask(*rectangle) for rectangle in rectangles)
        except TypeError:
            raise GlowtrackError("masks must be a list of rectangles, each (x, y, width, height).") from None

    @property
    def background(self) -> str:
        """What the threshold counts from: "dark" is zero, and "local" the brightness around each spot."""
        return self._background

    @property
    def flooded(self) -> bool:
        """Whether the last frame held too much light or noise to search. Such a frame gives no blobs."""
        return self._scanner.flooded

    @property
    def simd(self) -> str:
        """The instruction set in use: "neon", "avx2", "sse2" or "portable"."""
        return self._simd

    def detect(self, frame: NDArray[Any], *, copy: bool = True, quality: bool = False) -> NDArray[np.void]:
        """The blobs of a 2D uint8 or uint16 frame, top first. docs/reference/python.md lists their fields.

        With `quality` they also say whether each was split, and its covariance.

        Without `copy` the result is a view of the detector's own memory, which the next call overwrites.
        """
        blobs = self._scanner.scan(frame, self._threshold, self._masks, copy, quality)
        return self._detect_unprepared(frame, copy, quality) if blobs is None else blobs

    def suggest_threshold(self, frame: NDArray[Any], full_scale: int | None = None) -> int:
        """A threshold that clears this frame's unmasked background and noise. It is not applied.

        `full_scale` is a saturated pixel's value, by default the largest of the frame's type.
        """
        frame = _checked(frame)
        top = _whole("full_scale", 256**frame.itemsize - 1 if full_scale is None else full_scale, 1, 65535)
        return suggest_threshold(frame, _masked(frame.shape, self._masks), top, self._background == "local")

    def _detect_unprepared(self, frame: NDArray[Any], copy: bool, quality: bool) -> NDArray[np.void]:
        """For a frame of a new size or an odd layout, or the first after a change of the masks."""
        frame, masks = _checked(frame), self._masks
        height, width = frame.shape
        if height * width > MAX_PIXELS:
            raise GlowtrackError(f"a frame of {width}x{height} is over the limit of {MAX_PIXELS} pixels. Crop it.")
        with self._lock:
            if frame.dtype not in PIXEL_TYPES or frame.strides[1] != frame.itemsize:
                frame = self._pack(frame)
            if frame.shape != self._shape:
                self._scanner, self._shape = Scanner(height, width, self._simd, *self._limits), frame.shape
            if masks is not self._scanner.masks:
                self._scanner.hide(_masked(frame.shape, masks), masks)
            blobs = self._scanner.scan(frame, self._threshold, masks, copy, quality)
        assert blobs is not None
        return blobs

    def _pack(self, frame: NDArray[Any]) -> NDArray[Any]:
        """The frame with its pixels side by side and in this machine's byte order, as the kernel needs them."""
        pixel_type = PIXEL_TYPES[frame.itemsize - 1]
        if self._packed.shape != frame.shape or self._packed.dtype != pixel_type:
            self._packed = np.empty(frame.shape, pixel_type)
        self._packed[...] = frame
        return self._packed


def _checked(frame: object) -> NDArray[Any]:
    array = np.asarray(frame)
    if array.ndim != 2:
        raise GlowtrackError(f"a frame must be 2D, but has shape {array.shape}. Pass one grey channel.")
    if array.dtype.kind != "u" or array.itemsize > 2:
        raise GlowtrackError(f"a frame must be uint8 or uint16, but is {array.dtype}. Convert it with astype.")
    return array


def _masked(shape: tuple[int, ...], masks: tuple[Mask, ...]) -> NDArray[np.bool_]:
    masked = np.zeros(shape, bool)
    for x, y, width, height in masks:
        masked[max(y, 0) : max(y + height, 0), max(x, 0) : max(x + width, 0)] = True
    return masked


def _mask(x: int, y: int, width: int, height: int) -> Mask:
    return (
        _whole("a mask's x", x, -MAX_PIXELS, MAX_PIXELS),
        _whole("a mask's y", y, -MAX_PIXELS, MAX_PIXELS),
        _whole("a mask's width", width, 0, MAX_PIXELS),
        _whole("a mask's height", height, 0, MAX_PIXELS),
    )


def _within(value: Any, low: float, high: float) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and low <= float(value) <= high


def _number(name: str, value: float, low: float, high: float) -> float:
    if not _within(value, low, high):
        raise GlowtrackError(f"{name} is {value!r}. Give a number from {low:g} to {high:g}.")
    return float(value)


def _whole(name: str, value: int, low: int, high: int) -> int:
    if not _within(value, low, high) or value % 1:
        raise GlowtrackError(f"{name} is {value!r}. Give a whole number from {low} to {high}.")
    return int(value)
