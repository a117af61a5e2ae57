"""The blob kernel on 1280 x 800 frames of simulated spots. Eight frames take turns, so none stays in a near cache.

OpenCV's recipe is a subtraction, contours, and the grey moments of each. In daylight a 21 x 21 top-hat comes
first. The plain read is numpy's vectorised maximum.
"""

from collections.abc import Callable, Iterator
from itertools import cycle

import cv2
import numpy as np

from benchmarks.harness import Row, duration, race
from glowtrack_edge import BlobDetector
from glowtrack_native.blobs.scanner import PATHS

HEIGHT, WIDTH, THRESHOLD, SIGMA_PX = 800, 1280, 40, 1.8


def frame_of(
    rng: np.random.Generator, count: int, ground: np.ndarray | int = 8, height: int = 220
) -> tuple[np.ndarray, np.ndarray]:
    """A frame and its spots' true centres, each in a 40 px square of its own."""
    squares = np.c_[np.divmod(rng.choice(WIDTH * HEIGHT // 1600, count, replace=False), HEIGHT // 40)]
    centres = 40 * squares + rng.uniform(12, 28, (count, 2))
    across, down = (
        np.exp(-0.5 * ((np.arange(side) - centres[:, [axis]]) / SIGMA_PX) ** 2)
        for axis, side in enumerate((WIDTH, HEIGHT))
    )
    return rng.normal(ground + height * down.T @ across, 2).round().clip(0, 255).astype(np.uint8), centres


def with_opencv(frame: np.ndarray) -> list[tuple[float, float]]:
    light, centres = cv2.subtract(frame, THRESHOLD), []
    contours, _ = cv2.findContours(light, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
    for left, top, width, height in map(cv2.boundingRect, contours):
        sums = cv2.moments(light[top : top + height, left : left + width])
        centres.append((left + sums["m10"] / sums["m00"], top + sums["m01"] / sums["m00"]))
    return centres


def with_top_hat(frame: np.ndarray) -> list[tuple[float, float]]:
    return with_opencv(cv2.morphologyEx(frame, cv2.MORPH_TOPHAT, np.ones((21, 21), np.uint8)))


def sunlit_wall() -> np.ndarray:
    y, x = np.indices((HEIGHT, WIDTH))
    patch = (abs(0.8 * x + 0.6 * y - 750) < 160) & (abs(0.6 * x - 0.8 * y - 60) < 140)
    return 8 + 55 * x / WIDTH + 70 * cv2.GaussianBlur(patch.astype(float), (0, 0), 5)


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


def beside_opencv(what: str, frames: list[np.ndarray], detector: BlobDetector, peer: Callable = with_opencv) -> Row:
    ours, theirs, read = race(*(in_turn(find, frames) for find in (detector.detect, peer, np.ndarray.max)))
    peers = f"OpenCV {duration(theirs)}, a plain read {duration(read)}"
    return Row(what, duration(ours), peers, f"{theirs / ours:.1f} times faster")


def run() -> Iterator[Row]:
    cv2.setNumThreads(1)
    np.empty(24 << 20, np.uint8)  # once glibc has freed this much it keeps OpenCV's buffers, and spares it page faults
    rng, detector = np.random.default_rng(0), BlobDetector(THRESHOLD)
    for count in (200, 30):
        frames, truths = map(list, zip(*(frame_of(rng, count) for _ in range(8)), strict=True))
        yield beside_opencv(f"{count} spots", frames, detector)
        yield beside_opencv(f"{count} spots, min_size_px 5", frames, BlobDetector(THRESHOLD, min_size_px=5))
        ours = rms_px([detector.detect(frame)[["x", "y"]].tolist() for frame in frames], truths)
        theirs = rms_px([with_opencv(frame) for frame in frames], truths)
        yield Row(f"{count} spots, RMS error", f"{ours:.4f} px", f"OpenCV {theirs:.4f} px", f"{ours / theirs:.2f}")
    sunny = [frame_of(rng, 60, wall, 100)[0] for wall in [sunlit_wall()] * 8]
    yield beside_opencv("60 spots in daylight", sunny, BlobDetector(THRESHOLD, background="local"), with_top_hat)
    yield beside_opencv("30 touching pairs", [np.maximum(f, np.roll(f, 7, axis=1)) for f in frames], detector)
    for simd in PATHS:
        yield beside_a_read(f"30 spots, {simd}", frames, simd=simd)
    yield beside_a_read("30 spots, 16 bits", [4 * frame.astype(np.uint16) for frame in frames], 4 * THRESHOLD)
    yield beside_a_read("a white frame", [np.full_like(frame, 255) for frame in frames])
    yield beside_a_read("a frame of noise", list(rng.integers(0, 60, np.shape(frames), np.uint8)))
