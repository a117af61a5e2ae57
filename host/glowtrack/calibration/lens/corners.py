"""Finds a board's corners. A lens needs neither its size nor which corner is which, so nobody need describe it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from glowtrack.calibration.lens.charuco import Markers, find_charuco
from glowtrack.calibration.lens.chessboard import find_chessboard
from glowtrack.calibration.lens.lattice import Grey
from glowtrack.geometry.arrays import Floats

CHESSBOARD = None  # the kind of board that has no markers
# The smaller dictionaries of each family are the first markers of its largest.
DICTIONARIES = (
    cv2.aruco.DICT_4X4_1000,
    cv2.aruco.DICT_5X5_1000,
    cv2.aruco.DICT_6X6_1000,
    cv2.aruco.DICT_7X7_1000,
    cv2.aruco.DICT_ARUCO_ORIGINAL,
    cv2.aruco.DICT_APRILTAG_36h11,
)
MARKED = [
    Markers(dictionary, inverted, mirrored)
    for mirrored in (False, True)
    for inverted in (False, True)
    for dictionary in DICTIONARIES
]
SURE_AFTER = 3  # pictures of one kind of board, after which the search narrows to it
LEAST_CORNERS = 12
SEARCH_SIDE_PX = 1600  # a larger picture is searched at this size, and refined at its own
WINDOW_PX = (2, 15)  # the least and the most half-width of the window that refines a corner


@dataclass(frozen=True, eq=False)
class View:
    """Corners (n, 2): on the board in squares, from any origin, and in the picture."""

    label: str
    grid: Floats
    xy_px: Floats
    mirrored: bool = False


class BoardFinder:
    """Learns from one camera's first pictures which kind of board it is shown."""

    def __init__(self) -> None:
        self._found: Counter[Markers | None] = Counter()

    def find(self, image: NDArray[Any], label: str) -> View | None:
        grey = _stretched(image)
        scale = min(1.0, SEARCH_SIDE_PX / max(grey.shape))
        if min(grey.shape) * scale < 32:
            return None
        small = np.asarray(cv2.resize(grey, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA), np.uint8)
        for kind in self._kinds():
            rough = find_charuco(small, kind) if kind else find_chessboard(small)
            if rough and _enough(rough.grid):
                grid, xy_px = _refined(grey, rough.grid, (rough.xy_px + 0.5) / scale - 0.5, rough.clear)
                if _enough(grid):
                    self._found[kind] += 1
                    return View(label, grid, xy_px, bool(kind and kind.mirrored))
        return None

    def _kinds(self) -> Sequence[Markers | None]:
        """Markers are always sought first, since a ChArUco board that is far away passes for a chessboard."""
        marked = sorted(MARKED, key=lambda kind: -self._found[kind])
        if self._found[marked[0]] >= SURE_AFTER:
            return marked[:1]
        return [*(marked[:1] if self._found[CHESSBOARD] >= SURE_AFTER else marked), CHESSBOARD]


def _enough(grid: Floats) -> bool:
    """Whether the corners are many, and lie well off any one line."""
    return len(grid) >= LEAST_CORNERS and np.linalg.eigvalsh(np.cov(grid.T))[0] > 0.4


def _stretched(image: NDArray[Any]) -> Grey:
    """Eight bits that span the picture's own range, since a camera set for markers sees paper dimly."""
    gain = 255 / max(float(np.quantile(image[::3, ::3], 0.999)), 1)
    return np.asarray(cv2.convertScaleAbs(image, alpha=gain))


def _refined(grey: Grey, grid: Floats, rough_px: Floats, clear: float) -> tuple[Floats, Floats]:
    """Each corner in a window that suits the squares around it. Those at the picture's edge are left out."""
    apart_px = np.linalg.norm(rough_px[:, None] - rough_px, axis=2)
    apart = np.linalg.norm(grid[:, None] - grid, axis=2)
    squares_px = np.where((apart > 0) & (apart < 2.5), apart_px / np.maximum(apart, 1), np.inf).min(axis=1)
    halves = np.clip(clear * squares_px, *WINDOW_PX).astype(int)
    inside = np.minimum(rough_px, np.subtract(grey.shape[::-1], 1) - rough_px).min(axis=1) > halves + 2
    until = (cv2.TERM_CRITERIA_EPS | cv2.TERM_CRITERIA_COUNT, 50, 1e-3)
    xy_px = rough_px.astype(np.float32)
    for half in np.unique(halves[inside]).tolist():
        chosen = inside & (halves == half)
        start = xy_px[chosen].reshape(-1, 1, 2).copy()
        xy_px[chosen] = cv2.cornerSubPix(grey, start, (half, half), (-1, -1), until).reshape(-1, 2)
    return grid[inside], xy_px[inside].astype(float)
