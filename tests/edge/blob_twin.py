"""The blob kernel in numpy alone, and a comparison that also runs under ARM emulation: `python -m` this module."""

import json
import platform

import numpy as np

from glowtrack_edge import BlobDetector
from glowtrack_native.blobs.scanner import PATHS


def components(lit, reach):
    """The pixels (n, 2) as x, y of each group, in reading order. Labels spread until they stand still."""
    rows, columns = np.nonzero(lit)
    labels = np.full(np.add(lit.shape, 2 * reach), lit.size)
    own = np.arange(len(rows))
    span = range(2 * reach + 1)
    while True:
        labels[rows + reach, columns + reach] = own
        least = np.min([labels[rows + dy, columns + dx] for dy in span for dx in span], axis=0)
        if np.array_equal(least, own):
            return [np.c_[columns, rows][own == label] for label in np.unique(own)]
        own = least[least]


def bell(u):
    q = np.maximum(1 - u * u, 0)
    return np.array([q**4, q**3 * u, q**2 * (7 * u * u - 1)])


def centre(frame, threshold, pixels, spread):
    """Newton's steps toward the place where the mask gathers most light."""
    low, high, at = pixels.min(0), pixels.max(0), pixels.mean(0)
    (x0, y0), (x1, y1) = np.maximum(low - 2, 0), np.minimum(high + 3, frame.shape[::-1])
    window = frame[y0:y1, x0:x1].astype(float)
    if (window > threshold).sum() == len(pixels) and window.size <= 256 + 8 * len(pixels):
        x, y = (at + 0.5).astype(int) - (x0, y0)
        light = np.maximum(window - min(max(*window[y, [0, -1]], *window[[0, -1], x]), threshold), 0)
    else:
        light, own = np.zeros_like(window), (pixels[:, 1] - y0, pixels[:, 0] - x0)
        light[own] = window[own] - threshold
    radius = 1.5 + spread * (2.2 + 0.3 * spread)
    for _ in range(6):
        sums = bell((np.arange(y0, y1) - at[1]) / radius[1]) @ light @ bell((np.arange(x0, x1) - at[0]) / radius[0]).T
        curvature = np.array([[sums[0, 2], 8 * sums[1, 1]], [8 * sums[1, 1], sums[2, 0]]])
        if np.linalg.eigvalsh(curvature)[1] >= -0.25 * sums[0, 0]:
            radius = 2 * radius
            continue
        step = np.linalg.solve(curvature, -np.array([sums[0, 1], sums[1, 0]]))
        at = np.clip(at + radius * step, low - 0.5, high + 0.5)
        if np.all(abs(step) < 0.04):
            break
    return at


def twin(frame, threshold, join_px):
    """x, y, area, peak and elongation of each blob that does not touch the frame's edge."""
    rows = []
    for pixels in components(frame > threshold, join_px + 1):
        if pixels.min() > 0 and np.all(pixels.max(0) + 1 < frame.shape[::-1]):
            moments = np.cov(pixels.T, bias=True) + np.eye(2) / 12
            minor, major = np.linalg.eigvalsh(moments)
            spread = np.sqrt(np.diag(moments))
            at = centre(frame, threshold, pixels, spread if major >= 1.3**2 * minor else np.full(2, spread.mean()))
            rows.append([*at, len(pixels), frame[pixels[:, 1], pixels[:, 0]].max(), np.sqrt(major / minor)])
    return np.reshape(rows, (-1, 5))


def spots(shape, centres, sigma=1.8, height=220.0):
    """Gaussian spots on black, as floats."""
    frame = np.zeros(shape)
    for x, y in centres:
        down, across = (np.exp(-0.5 * ((np.arange(n) - at) / sigma) ** 2) for n, at in zip(shape, (y, x), strict=True))
        frame += height * np.outer(down, across)
    return frame


def cases():
    """Read-only, padded frames of spots and specks, with widths about each size that a loop works in."""
    rng = np.random.default_rng(0)
    for width in (1, 7, 15, 17, 33, 63, 64, 65, 127, 128, 129, 200, 255, 256, 257, 321, 513, 700):
        for pixel_type, scale in ((np.uint8, 1), (np.uint16, 257)):
            shape, threshold = (int(rng.integers(30, 75)), width), int(rng.choice([40, 127, 128, 200])) * scale
            frame = rng.normal(8, 2, shape)
            for _ in range(width // 25):
                frame += spots(shape, [rng.uniform(0, shape[::-1])], rng.uniform(0.7, 3.5), rng.uniform(100, 600))
            for _ in range(width // 100):
                frame += spots(shape, rng.uniform(0, shape[::-1]) + np.outer([0, 1], [6, 4]), 1.7, 400)
            frame[rng.random(shape) < 0.003] = 250
            frame[shape[0] // 2, max(width - 2, 0)] = 255  # the row's tail is read in a way of its own
            padded = np.full((shape[0], width + 5), 255 * scale, pixel_type)
            padded[:, 1 : width + 1] = (frame * scale).clip(0, 255 * scale)
            padded.flags.writeable = False
            yield padded[:, 1 : width + 1], threshold, int(rng.integers(0, 5))


def compare(simd):
    """Holds one path to the twin. Returns every blob that it found, cut ones too, and those of the other modes."""
    found = []
    for frame, threshold, join_px in cases():
        options = {"min_area": 1, "max_elongation": np.inf, "join_px": join_px, "simd": simd}
        blobs = BlobDetector(threshold, split=False, **options).detect(frame, quality=True)
        whole = blobs[~blobs["cut"]]
        table = np.column_stack([whole[field] for field in ("x", "y", "area", "peak", "elongation")])
        np.testing.assert_allclose(table, twin(frame, threshold, join_px), rtol=0, atol=1e-3, err_msg=str(frame.shape))
        found += map(list, blobs.tolist())
        for more in ({}, {"min_size_px": 3}, {"background": "local"}):
            found += map(list, BlobDetector(threshold, **options, **more).detect(frame, quality=True).tolist())
    return found


if __name__ == "__main__":
    print(json.dumps({"machine": platform.machine(), "blobs": {simd: compare(simd) for simd in PATHS}}))
