"""A ChArUco board of any size, marker size and layout, from its markers alone."""

from typing import NamedTuple

import cv2
import numpy as np

from glowtrack.calibration.lens.lattice import Grey, Lattice
from glowtrack.geometry.arrays import Floats

OUTWARD = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])  # to a marker's corners, in OpenCV's order


class Markers(NamedTuple):
    """A board's markers as the camera sees them. OpenCV reads only those that are black on white, and not mirrored."""

    dictionary: int
    inverted: bool
    mirrored: bool


def find_charuco(grey: Grey, kind: Markers) -> Lattice | None:
    """Two markers face each other across every corner. Walking from one to the next lays out any board."""
    detector = cv2.aruco.ArucoDetector(cv2.aruco.getPredefinedDictionary(kind.dictionary))
    shown = ~grey if kind.inverted else grey
    markers = np.array(detector.detectMarkers(cv2.flip(shown, 1) if kind.mirrored else shown)[0], float).reshape(
        -1, 4, 2
    )
    if kind.mirrored:
        markers[..., 0] = grey.shape[1] - 1 - markers[..., 0]
    facing = [_facing(markers, index) for index in range(len(markers))]
    largest: dict[tuple[float, ...], Floats] = {}
    places: dict[int, Floats] = {}
    for first in range(len(markers)):
        if first in places:
            continue
        places[first], waiting, corners = np.zeros(2), [first], {}
        while waiting:
            index = waiting.pop()
            for corner, (other, _) in facing[index].items():
                between = (markers[index, corner] + markers[other, corner - 2]) / 2
                corners[tuple(places[index] + OUTWARD[corner] / 2)] = between
                if other not in places:
                    places[other] = places[index] + OUTWARD[corner]
                    waiting.append(other)
        largest = max(largest, corners, key=len)
    if not largest:
        return None
    gap = float(np.median([gap for each in facing for _, gap in each.values()]))
    return Lattice(np.array(list(largest)), np.array(list(largest.values())), gap / (1 + gap) / 2)


def _facing(markers: Floats, index: int) -> dict[int, tuple[int, float]]:
    """For a marker's corners: the marker that lies diagonally beyond, and the gap to it in marker widths."""
    to_own = cv2.getPerspectiveTransform(markers[index].astype(np.float32), OUTWARD.astype(np.float32) / 2)
    local = np.reshape(cv2.perspectiveTransform(markers.reshape(-1, 1, 2), to_own), markers.shape)
    gaps = np.roll(local, 2, axis=1) * OUTWARD - 0.5
    fits = (gaps.min(axis=2) > 0.05) & (gaps.max(axis=2) < 1.3) & (np.ptp(gaps, axis=2) < 0.35)
    return {int(corner): (int(other), float(gaps[other, corner].mean())) for other, corner in np.argwhere(fits)}
