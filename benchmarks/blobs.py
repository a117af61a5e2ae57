"""The blob kernel on 1280 x 800 frames of simulated spots. Eight frames take turns, so none stays in a near cache.

OpenCV's recipe is a subtraction, contours, and the grey moments of each. The plain read is numpy's vectorised maximum.
"""

from collections.abc import Callable, Iterator
from itertools import cycle

import cv2
import numpy as np

from benchmarks.harness import Row, duration, race
from glowtrack_edge import BlobDetector
from glowtrack_native.blobs.scanner import PATHS

HEIGHT, WIDTH, THRESHOLD, SIGMA_PX = 800, 1280, 40, 1.8


def frame_of(rng: np.random.Generator, count: int) -> tuple[np.ndarray, np.ndarray]:
    """A frame and its spots' true centres, each in a 40 px square of its own."""
    squares = np.c_[np.divmod(rng.choice(WIDTH * HEIGHT // 1600, count, replace=False), HEIGHT // 40)]
    centres = 40 * squares + rng.uniform(12, 28, (count, 2))
    across, down = (
        np.exp(-0.5 * ((np.arange(side) - centres[:, [axis]]) / SIGMA_PX) ** 2)
        for axis, side in enumerate((WIDTH, HEIGHT))
    )
    return rng.normal(8 + 220 * down.T @ across, 2).round().clip(0, 255).astype(np.uint8), centres


def with_opencv(frame: np.ndarray) -> list[tuple[float, float]]:
    light, centres = cv2.subtract(frame, THRESHOLD), []
    contours, _ = cv2.findContours(light, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
    for left, top, width, height in map(cv2.boundingRect, contours):
        sums = cv2.moments(light[top : top + height, left : left + width])
        centres.append((left + sums["m10"] / sums["m00"], top + sums["m01"] / sums["m00"]))
    return centres


def in_turn(find: Callable[[np.ndarray], object], frames: list[np.ndarray]) -> Callable[[], object]:
    turns = cycle(frames)
    return lambda: find(next(turns))


def rms_px(found: list, truths: list[np.ndarray]) -> float:
    misses = [
        np.linalg.norm(np.array(each) - truth[:, None], axis=2).min(axis=1)
        for each, truth in zip(found, truths, strict=True)
    ]
    return float(np.sqrt(np.mean(np.square(misses))))


def beside_a_read(what: str, frames: list[np.ndarray], threshold: int = THRESHOLD, simd: str | None = None) -> Row:
    ours, read = race(in_turn(BlobDetector(threshold, simd=simd).detect, frames), in_turn(np.ndarray.max, frames))
    return Row(what, duration(ours), f"a plain read {duration(read)}", f"{ours / read:.2f} times as long")


def run() -> Iterator[Row]:
    cv2.setNumThreads(1)
    rng, detector = np.random.default_rng(0), BlobDetector(THRESHOLD)
    for count in (200, 30):
        frames, truths = map(list, zip(*(frame_of(rng, count) for _ in range(8)), strict=True))
        ours, theirs = race(in_turn(detector.detect, frames), in_turn(with_opencv, frames))
        yield Row(f"{count} spots", duration(ours), f"OpenCV {duration(theirs)}", f"{theirs / ours:.1f} times faster")
        ours = rms_px([detector.detect(frame)[["x", "y"]].tolist() for frame in frames], truths)
        theirs = rms_px([with_opencv(frame) for frame in frames], truths)
        yield Row(f"{count} spots, RMS error", f"{ours:.4f} px", f"OpenCV {theirs:.4f} px", f"{ours / theirs:.2f}")
    for simd in PATHS:
        yield beside_a_read(f"30 spots, {simd}", frames, simd=simd)
    yield beside_a_read("30 spots, 16 bits", [4 * frame.astype(np.uint16) for frame in frames], 4 * THRESHOLD)
    yield beside_a_read("a white frame", [np.full_like(frame, 255) for frame in frames])
    yield beside_a_read("a frame of noise", list(rng.integers(0, 60, np.shape(frames), np.uint8)))
