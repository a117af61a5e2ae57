"""Each camera's scatter in the keyframes, by which its sightings are weighed."""

import numpy as np

from glowtrack.geometry.arrays import Bools, Floats
from glowtrack.tracking.recalibration.terms import chosen

START_SIGMA_PX, LOST_SIGMA_PX, LEAST_SIGMA_PX = 0.3, 2.0, 0.02
LOG_RAYLEIGH = np.log(2) - np.euler_gamma  # the mean log squared length of a 2D standard normal error
REWEIGH = 1.4  # the sums are made afresh once a scatter has changed by so much
STALE, KNOWN_SIGHTINGS = 1.25, 400  # times the least scatter that a camera has shown in so many


def scatter_px(log_squares: Floats, counts: Floats, freedom: Floats | float) -> Floats:
    """From the geometric mean of the misses, which a few wrong labels hardly move."""
    return np.asarray(np.sqrt(np.exp(log_squares / counts - LOG_RAYLEIGH) / freedom))


class Noise:
    """The keyframes read `sigmas_px` and fill `sums`. `weighed_px` is what their sums began with."""

    def __init__(self, cameras: int) -> None:
        self.sigmas_px, self.weighed_px = np.full((2, cameras), START_SIGMA_PX)
        self.sums = np.zeros((cameras, 3))
        self.sightings = self.sums[:, 0]
        self._least_px = np.full(cameras, np.inf)

    def learn(self, in_use: Bools) -> float:
        """Returns the usual scatter. No camera is taken for much better, or the bodies would be fitted to it alone."""
        seen = self.sightings > 0
        counts, logs, freedoms = self.sums[seen].T
        self.sigmas_px[seen] = scatter_px(logs, counts, freedoms / counts)
        ordered = sorted(self.sigmas_px[seen & in_use].tolist() or self.sigmas_px[seen].tolist())
        usual_px = float(ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]) / 2
        np.maximum(self.sigmas_px, max(usual_px / 2, LEAST_SIGMA_PX), out=self.sigmas_px)
        return min(usual_px, 1.5)

    def misweighed(self) -> bool:
        """Of every 16 cameras, four may count for too little."""
        ratios = sorted((self.sigmas_px / self.weighed_px)[self.sightings > 0].tolist())
        return bool(max(ratios[-1], 1 / ratios[len(ratios) // 16 * 4]) > REWEIGH)

    def take_stale(self) -> list[int]:
        """A camera that drifts fits its own past less and less well."""
        known_px = np.where(self.sightings >= KNOWN_SIGHTINGS, self.sigmas_px, np.nan)
        np.fmin(self._least_px, known_px, out=self._least_px)
        stale = chosen(known_px > STALE * self._least_px)
        for index in stale:
            self._least_px[index] *= 1.05  # it may only have become noisier
        return stale
