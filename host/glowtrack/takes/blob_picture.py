"""A frame with what the detector found drawn on it."""

from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from glowtrack_edge.blobs import UNCERTAIN_PX, BlobDetector

# Blue, green, red.
PLAIN, SPLIT, UNCERTAIN, MASKED, LIT = (190, 225, 56), (255, 120, 220), (60, 190, 255), (107, 107, 255), (160, 70, 0)
LEAST_WIDTH_PX = 1200  # a smaller frame is enlarged
LEGEND_PX = 28
FONT, FONT_SCALE = cv2.FONT_HERSHEY_SIMPLEX, 0.5
SHIFT = 4  # fractional bits of the coordinates that OpenCV draws at


def blob_picture(image: NDArray[Any], full_scale: int, detector: BlobDetector) -> NDArray[np.uint8]:
    """Each blob is ringed. An uncertain one also has its ellipse of three standard deviations."""
    blobs, zoom = detector.detect(image, quality=True), min(-(-LEAST_WIDTH_PX // image.shape[1]), 4)
    canvas = np.dstack([255 * np.sqrt(np.minimum(image / full_scale, 1))] * 3)  # the root shows a dim background
    if detector.background == "dark":
        canvas[image > detector.threshold] += (LIT - canvas[image > detector.threshold]) / 3
    for x, y, width, height in detector.masks:
        area = canvas[max(y, 0) : max(y + height, 0), max(x, 0) : max(x + width, 0)]
        area += (MASKED - area) / 3
    picture = canvas.astype(np.uint8).repeat(zoom, axis=0).repeat(zoom, axis=1)
    counts = dict.fromkeys((PLAIN, SPLIT, UNCERTAIN), 0)
    for blob in blobs:
        variances, axes = np.linalg.eigh([[blob["cov_xx"], blob["cov_xy"]], [blob["cov_xy"], blob["cov_yy"]]])
        uncertain = variances.sum() > UNCERTAIN_PX**2
        colour = SPLIT if blob["split"] else UNCERTAIN if uncertain else PLAIN
        counts[colour] += 1
        centre = _fixed((blob["x"] + 0.5) * zoom - 0.5, (blob["y"] + 0.5) * zoom - 0.5)
        radius, dot = _fixed(np.sqrt(blob["area"] / np.pi) * zoom + 4, 1)
        cv2.circle(picture, centre, radius, colour, 1, cv2.LINE_AA, SHIFT)
        cv2.circle(picture, centre, dot, (0, 0, 255), -1, cv2.LINE_AA, SHIFT)
        if uncertain:
            half_axes = _fixed(*(3 * zoom * np.sqrt(np.maximum(variances, 0))))
            degrees = float(np.degrees(np.arctan2(axes[1, 0], axes[0, 0])))
            cv2.ellipse(picture, centre, half_axes, degrees, 0, 360, (0, 0, 255), 1, cv2.LINE_AA, SHIFT)
    words = [(f"{counts[PLAIN]} plain", PLAIN), (f"{counts[SPLIT]} split", SPLIT)]
    words += [(f"{counts[UNCERTAIN]} uncertain", UNCERTAIN), *[("flooded", MASKED)] * detector.flooded]
    words += [(f"threshold {detector.threshold}, background {detector.background}", (255, 255, 255))]
    return np.vstack([picture, _legend(words, picture.shape[1])])


def _fixed(a: float, b: float) -> tuple[int, int]:
    return round(a * 2**SHIFT), round(b * 2**SHIFT)


def _legend(words: list[tuple[str, tuple[int, int, int]]], width: int) -> NDArray[np.uint8]:
    strip, x = np.zeros((LEGEND_PX, width, 3), np.uint8), 8
    for text, colour in words:
        cv2.putText(strip, text, (x, LEGEND_PX - 9), FONT, FONT_SCALE, colour, 1, cv2.LINE_AA)
        x += cv2.getTextSize(text, FONT, FONT_SCALE, 1)[0][0] + 24
    return strip
