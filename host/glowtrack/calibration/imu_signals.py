"""A carrier's path and an IMU's readings on one even grid of times, where they can be compared."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d, minimum_filter1d

from glowtrack.geometry.arrays import Bools, Floats, Table
from glowtrack.geometry.rotations import matrix_from_quaternion, rotvec_from_matrix
from glowtrack.rig.model import Camera
from glowtrack.tracking.events import ImuSamples
from glowtrack.tracking.results import TRACKED

STEP_S = 0.004
BLUR_S = 0.03  # of the Gaussian that both sides pass through, which keeps differences of poses from being mere noise
REACH = 3.5  # of that Gaussian, in its deviations
LEAST_SAMPLES = 20


def covered(at_s: Floats, t_s: Floats) -> Bools:
    """Which of these times lie between two of `t_s` with no hole between them."""
    after = t_s.searchsorted(at_s).clip(1, len(t_s) - 1)
    hole_s = max(2.5 * float(np.median(np.diff(t_s))), 0.035)
    return np.asarray((at_s >= t_s[0]) & (at_s <= t_s[-1]) & (t_s[after] - t_s[after - 1] < hole_s))


@dataclass(frozen=True, eq=False)
class Path:
    """Poses x_room = R x + p in some frame that stands still. They mean something only where they are `seen`."""

    t_s: Floats
    R: Floats
    p: Floats
    seen: Bools
    blur_s: float

    @classmethod
    def of_body(cls, t_s: Floats, rows: Table, centre: Floats) -> "Path | None":
        """The path of the point `centre`, from the rows that are tracked. None if there are hardly any."""
        t_s, rows = t_s[rows["status"] == TRACKED], rows[rows["status"] == TRACKED]
        if len(t_s) < LEAST_SAMPLES:
            return None
        q = rows["quaternion"]
        q = q * np.cumprod(np.r_[1, np.where((q[1:] * q[:-1]).sum(axis=1) < 0, -1, 1)])[:, None]
        grid = np.arange(t_s[0], t_s[-1], STEP_S)
        even = CubicSpline(t_s, np.hstack([q, rows["position"]]))(grid)
        R = matrix_from_quaternion(even[:, :4] / np.linalg.norm(even[:, :4], axis=1, keepdims=True))
        blur_s = max(BLUR_S, float(np.median(np.diff(t_s))))
        return cls(grid, R, even[:, 4:] + R @ centre, covered(grid, t_s), blur_s)

    def of_camera(self, camera: Camera) -> "Path":
        """The camera's path, if it was this body that stood still and the camera that moved."""
        assert camera.R is not None
        back = self.R.swapaxes(1, 2)
        return Path(self.t_s, back @ camera.R.T, turned(back, camera.centre - self.p), self.seen, self.blur_s)

    def blur(self, values: Floats) -> Floats:
        return np.asarray(gaussian_filter1d(values, self.blur_s / STEP_S, axis=0, truncate=REACH))

    def clear(self, also: Bools | bool = True) -> Bools:
        """Where all that a blurred value draws on is seen, and `also` holds."""
        width = 2 * round(REACH * self.blur_s / STEP_S) + 5
        return np.asarray(minimum_filter1d(self.seen & also, width, mode="constant"), bool)

    def rates(self) -> Floats:
        """The blurred angular rate, in the carrier's own axes."""
        turns = rotvec_from_matrix(self.R[:-2].swapaxes(1, 2) @ self.R[2:]) / (2 * STEP_S)
        return self.blur(np.pad(turns, ((1, 1), (0, 0)), "edge"))

    def bend(self, values: Floats) -> Floats:
        """The blurred second derivative."""
        return self.blur(np.diff(values, 2, axis=0, prepend=values[:1], append=values[-1:]) / STEP_S**2)


class Readings:
    """One IMU's samples, by their stamps in seconds after `zero_ns`."""

    def __init__(self, batches: Sequence[ImuSamples], zero_ns: int) -> None:
        stamps_ns = np.concatenate([batch.t_ns for batch in batches])
        values = np.concatenate([batch.accel_gyro for batch in batches])
        sound = np.isfinite(values).all(axis=1) & values.any(axis=1)
        self.first_s = (int(stamps_ns[0]) - zero_ns) / 1e9  # where a clock rate counts from
        stamps_ns, first = np.unique(stamps_ns[sound], return_index=True)
        self.t_s, self.values = (stamps_ns - zero_ns) / 1e9, values[sound][first]
        self.usable = len(self.t_s) >= LEAST_SAMPLES
        self._sums = cumulative_trapezoid(self.values, self.t_s, axis=0, initial=0) if self.usable else self.values

    def stamps_s(self, t_s: Floats, offset_s: float, clock_rate: float) -> Floats:
        """Of the samples that were taken at these rig times."""
        return self.first_s + clock_rate * (t_s - offset_s - self.first_s)

    def forces(self, stamps_s: Floats) -> Floats:
        return self._means(stamps_s, self._sums[:, :3])

    def rates(self, stamps_s: Floats) -> Floats:
        return self._means(stamps_s, self._sums[:, 3:])

    def _means(self, stamps_s: Floats, sums: Floats) -> Floats:
        """Over a step of the grid, since single samples of a fast IMU would alias."""
        edges = np.append(stamps_s - STEP_S / 2, stamps_s[-1] + STEP_S / 2)
        at_edges = np.column_stack([np.interp(edges, self.t_s, column) for column in sums.T])
        return np.asarray(np.diff(at_edges, axis=0) / np.diff(edges)[:, None])


def turned(R: Floats, vectors: Floats) -> Floats:
    """Each vector (n, 3) by its own rotation (n, 3, 3)."""
    return np.asarray(np.einsum("nij,nj->ni", R, vectors))
