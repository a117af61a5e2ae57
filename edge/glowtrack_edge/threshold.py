"""Choosing a threshold from one frame, with or without markers in view."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

TILE_PX = 32  # larger than a marker, so that a tile's median is background
BRIGHT_TILES_PERCENT = 98  # the rest may be lamps and near markers
NOISE_DEVIATIONS = 6  # which Gaussian noise passes in one pixel of a thousand million
MARGIN = (0.04, 0.12)  # of full scale: the least and the most to stay above the background


def suggest_threshold(frame: NDArray[Any], masked: NDArray[np.bool_], full_scale: int, local: bool) -> int:
    """The brighter parts' background and noise, plus a margin of a quarter of the way to the brightest pixel.

    A `local` threshold counts from the background, so only the noise and the margin remain.
    """
    if masked.all():
        return round(MARGIN[1] * full_scale)
    samples, hidden = _tiles(frame), _tiles(masked)
    counts = (~hidden).sum(axis=1)
    if counts.any():
        ordered = np.sort(np.where(hidden, 1 << 16, samples.astype(np.int32))[counts > 0], axis=1)
        counts, tiles = counts[counts > 0], np.arange(len(ordered))
    else:
        ordered, counts, tiles = np.sort(frame[~masked])[None], np.array([(~masked).sum()]), np.arange(1)
    # The upper half measures the noise, since the camera may clip the lower at black.
    middle, upper = (ordered[tiles, (counts * share).astype(int)] for share in (0.5, 0.84))
    level = np.percentile(middle, BRIGHT_TILES_PERCENT)
    background = level + NOISE_DEVIATIONS * np.median(upper - middle)
    brightest = int(frame.max(where=~masked, initial=0))
    margin = np.clip((brightest - background) / 4, MARGIN[0] * full_scale, MARGIN[1] * full_scale)
    return min(round(float(background + margin - local * level)), full_scale - 1)


def _tiles(image: NDArray[Any]) -> NDArray[Any]:
    """One row for each whole tile, of every third pixel: an odd step meets all colours of a Bayer sensor."""
    height, width = (min(TILE_PX, side) for side in image.shape)
    rows, columns = image.shape[0] // height, image.shape[1] // width
    tiles = image[: rows * height, : columns * width].reshape(rows, height, columns, width)[:, ::3, :, ::3]
    return tiles.transpose(0, 2, 1, 3).reshape(rows * columns, -1)
