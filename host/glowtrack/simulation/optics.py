"""Frames as a camera in an untidy room gives them."""

import numpy as np
from numpy.typing import ArrayLike

from glowtrack_edge.cameras.base import Image
from glowtrack_edge.cameras.simulated import BLACK_LEVEL, SpotCanvas

RADIUS_PX = 4.0
SOFT_PX = 1.8  # the width of every edge
RAILING_PX, RAILING_EVERY_PX = 12, 60
WALL, SUN = 55, 70  # grey levels
MARKER_SHARE = 0.5  # of the peak that it is asked for, since the exposure must leave room for the sun


class HardCanvas(SpotCanvas):
    """Discs behind railings, before a wall that brightens toward a window and has a patch of sun on it."""

    def __init__(self, width: int, height: int) -> None:
        super().__init__(width, height, RADIUS_PX / 2.5)
        y, x = np.indices(self._padded.shape)
        across, along = 0.8 * (x - width / 2) + 0.6 * (y - height / 2), 0.6 * (x - width / 2) - 0.8 * (y - height / 2)
        sun = np.clip((width / 8 - abs(across)) / 14, 0, 1) * np.clip((height / 5 - abs(along)) / 14, 0, 1)
        self._padded[:] = BLACK_LEVEL + WALL * x / width + SUN * sun
        self._ground = self._padded.flatten()
        from_railing = abs(x[0] % RAILING_EVERY_PX - RAILING_EVERY_PX / 2) - RAILING_PX / 2
        self._open = np.clip(from_railing / SOFT_PX + 0.5, 0, 1)

    def draw(self, xy_px: ArrayLike, peak: float = 220.0) -> Image:
        xy = np.reshape(np.asarray(xy_px, float), (-1, 2))
        xy = xy[((xy > -1) & (xy < self._size)).all(axis=1)] + self._margin
        cells = np.rint(xy).astype(np.intp)[:, :, None] + self._around
        offsets = cells - xy[:, :, None]
        cover = np.clip((RADIUS_PX - np.hypot(offsets[:, 1, :, None], offsets[:, 0, None, :])) / SOFT_PX + 0.5, 0, 1)
        light = MARKER_SHARE * peak * cover * self._open[cells[:, 0, None, :]]
        pixels = self._padded.reshape(-1)
        pixels[self._lit] = self._ground[self._lit]
        self._lit = (cells[:, 1, :, None] * self._padded.shape[1] + cells[:, 0, None, :]).ravel()
        np.maximum.at(pixels, self._lit, np.minimum(self._ground[self._lit] + light.ravel(), 255).astype(np.uint8))
        return self._padded[self._margin : -self._margin, self._margin : -self._margin]
