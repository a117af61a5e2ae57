"""Notices from a fixed camera's gyroscope that it has turned."""

import numpy as np

from glowtrack.geometry.arrays import Floats, Ints

KNOCK_RAD = np.radians(0.3)
FADES_S = 0.25  # a turn is summed over about this long, so that an error of the bias adds little
BIAS_S = 2.0
LEARNS_S = 0.5


class Knocks:
    def __init__(self) -> None:
        self._bias, self._turn = np.zeros(3), np.zeros(3)
        self._last_ns: int | None = None
        self._age_s = 0.0

    def feel(self, t_ns: Ints, accel_gyro: Floats) -> bool:
        """Whether these samples complete a turn."""
        rate, last_ns = np.mean(accel_gyro[:, 3:], axis=0), self._last_ns
        self._last_ns = int(t_ns[-1])
        if last_ns is None or self._last_ns <= last_ns or not np.isfinite(rate).all():
            return False
        dt_s = min((self._last_ns - last_ns) / 1e9, 0.1)
        self._age_s += dt_s
        self._bias += (rate - self._bias) * dt_s / min(self._age_s, BIAS_S)
        if self._age_s > LEARNS_S:
            self._turn = self._turn * np.exp(-dt_s / FADES_S) + (rate - self._bias) * dt_s
        return bool(self._turn @ self._turn > KNOCK_RAD**2)
