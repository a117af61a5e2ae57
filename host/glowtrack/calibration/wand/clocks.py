"""Rough clock offsets, from the shifts in time at which two views of the wand's middle obey one epipolar geometry.

The normal matrix of the eight-point method is a sum of products of terms from each view. So cross-correlations give it
for every shift at once.
"""

from collections.abc import Iterator

import numpy as np

from glowtrack.calibration.wand.trails import Trails
from glowtrack.geometry.arrays import Floats

LARGEST_OFFSET_S = 10.0
STEP_S = 0.01
LONGEST_SCAN_S = 300.0
LEAST_SHARED_S = 3.0  # a shorter stretch of a smooth path fits at any shift
GUESSES = 3


def offset_guesses(known: Trails, other: Trails) -> Iterator[float]:
    """Offsets of the other camera, likeliest first. That its stamps are about right comes before any search."""
    yield 0.0
    stamps_s = known.t_s[known.whole]
    t_s = np.arange(stamps_s[0] - LARGEST_OFFSET_S, min(stamps_s[-1], stamps_s[0] + LONGEST_SCAN_S), STEP_S)
    reach = round(LARGEST_OFFSET_S / STEP_S)
    shifts, size = np.arange(-reach, reach + 1), 1 << (len(t_s) + reach).bit_length()
    first, second = (np.fft.rfft(_products(each, t_s), size, axis=0) for each in (known, other))
    sums = np.stack([np.fft.irfft(term[:, None] * second.conj(), size, axis=0)[shifts] for term in first.T], axis=1)
    normal = sums.reshape(-1, 3, 3, 3, 3).transpose(0, 1, 3, 2, 4).reshape(-1, 9, 9)
    values, shared = np.linalg.eigvalsh(normal), normal[:, 8, 8]
    enough = shared > max(0.2 * shared.max(), LEAST_SHARED_S / STEP_S)
    misfit = np.where(enough, values[:, 0] / np.maximum(values[:, 1], 1e-12), np.inf)
    dips = 1 + np.flatnonzero((misfit[1:-1] < misfit[:-2]) & (misfit[1:-1] <= misfit[2:]))
    for dip in dips[np.argsort(misfit[dips])][:GUESSES]:
        yield float(shifts[dip]) * STEP_S


def _products(trails: Trails, t_s: Floats) -> Floats:
    """The products (times, 9) of x, y and 1 with each other; zeros where the wand is not seen."""
    track = trails.centres_at(t_s, 0.0)
    seen = ~np.isnan(track[:, 0])
    terms = np.zeros((len(t_s), 3))
    if seen.any():
        xy = track[seen, :2] + track[seen, 6:] * track[seen, 2:4]
        xy -= xy.mean(axis=0)
        terms[seen, :2], terms[seen, 2] = xy / (xy.std() + 1e-9), 1
    return np.asarray((terms[:, :, None] * terms[:, None]).reshape(-1, 9))
