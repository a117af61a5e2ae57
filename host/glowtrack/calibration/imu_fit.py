"""How one IMU sits on one carrier, from the carrier's path and the IMU's readings.

    angular rate:    ω(t) = R_imu S gyro(t - offset) - bias
    acceleration:    p''(t) + R''(t) lever = R(t) (M R_imu accel(t - offset - accel_offset) - bias) + gravity

Times are on the IMU's clock as tracking/imu_clock.py has it. Both sides pass through one Gaussian. S and M are close
to the identity, and gravity may point anywhere.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.optimize import least_squares
from scipy.signal import fftconvolve

from glowtrack.calibration.imu_signals import STEP_S, Path, Readings, covered, turned
from glowtrack.geometry.arrays import Bools, Floats, Ints
from glowtrack.geometry.rotations import matrix_from_quaternion, matrix_from_rotvec, quaternion_from_matrix

G = 9.81
LONGEST_OFFSET_S = 1.0
LEAST_OVERLAP_S = 3.0
BLOCK_S = 1.0  # residuals this far apart count as independent
MOST_DRIFT = 0.04  # of a clock's rate
COARSE_STEP_S = 0.02
GOOD_MISFIT = 0.002  # no other clock rate is tried for a match that is this good


@dataclass(frozen=True, eq=False)
class Likeness:
    """The best that a rotation and a clock can make of a gyro's rates against a path's."""

    misfit: float  # the share of the rates' power that is left over: 0 for a perfect match, about 1 for none
    R: Floats
    offset_s: float
    clock_rate: float
    rates: Floats  # RMS of what both agree on, about the three main axes, largest first


@dataclass(frozen=True, eq=False)
class Mounting:
    """The lever leads from the path's point to the IMU. Each sigma is a deviation in the worst direction."""

    R: Floats
    lever: Floats
    offset_s: float  # at the first sample
    accel_offset_s: float
    clock_rate: float
    gravity: Floats
    sigma_rad: float
    sigma_m: float
    sigma_offset_s: float
    sigma_accel_offset_s: float
    sigma_clock_rate: float
    accel_misfit: float  # m/s², RMS


def compare(path: Path, rates: Floats, imu: Readings) -> Likeness | None:
    """With a true clock, or with one that drifts if that matches clearly better. None if the two hardly overlap."""
    true = _compare_at(path, rates, imu, 1.0)
    if true is None or true.misfit < GOOD_MISFIT:
        return true
    drifting = _compare_at(path, rates, imu, _likeliest_clock_rate(path, rates, imu))
    return drifting if drifting and drifting.misfit < 0.8 * true.misfit else true


def _likeliest_clock_rate(path: Path, rates: Floats, imu: Readings) -> float:
    """By the angular speed alone, which needs no rotation. Each rate tried moves the take's ends by one step."""
    every, most = round(COARSE_STEP_S / STEP_S), round(LONGEST_OFFSET_S / COARSE_STEP_S)
    even_s = np.arange(imu.t_s[0], imu.t_s[-1], STEP_S)
    seen = _centred_speeds(rates, path.clear())[::every]
    felt = _centred_speeds(path.blur(imu.rates(even_s)), covered(even_s, imu.t_s))
    t_s = path.t_s[0] + COARSE_STEP_S * np.arange(-most, len(seen) + most)
    count = int(MOST_DRIFT * len(seen) / 2) + 1
    tried = 1 + MOST_DRIFT * np.arange(-count, count + 1) / count

    def match(rate: float) -> float:
        return float(fftconvolve(np.interp(imu.stamps_s(t_s, 0, rate), even_s, felt, 0, 0), seen[::-1], "valid").max())

    return float(max(tried, key=match))


def _centred_speeds(rates: Floats, known: Bools) -> Floats:
    speeds = np.linalg.norm(rates, axis=1)
    return np.asarray((speeds - speeds[known].sum() / max(known.sum(), 1)) * known)


def _compare_at(path: Path, rates: Floats, imu: Readings, clock_rate: float) -> Likeness | None:
    """Tries every offset at once, each with its own best rotation."""
    most = round(LONGEST_OFFSET_S / STEP_S)
    stamps_s = imu.stamps_s(path.t_s[0] + STEP_S * np.arange(-most, len(path.t_s) + most), 0, clock_rate)
    heard, seen = covered(stamps_s, imu.t_s).astype(float), path.clear().astype(float)
    gyro, rates = path.blur(imu.rates(stamps_s)) * heard[:, None], rates * seen[:, None]

    def sums(ours: Floats, theirs: Floats) -> Floats:
        return np.asarray(fftconvolve(theirs, ours[::-1], "valid", axes=0))

    count = sums(seen, heard)
    if count.max() * STEP_S < LEAST_OVERLAP_S:
        return None
    enough, count = count > count.max() / 2, count.clip(1)
    mean_rate, mean_gyro = sums(rates, heard[:, None]) / count[:, None], sums(seen[:, None], gyro) / count[:, None]
    cross = sums(rates[:, :, None], gyro[:, None]) / count[:, None, None] - mean_rate[:, :, None] * mean_gyro[:, None]
    power = (sums((rates**2).sum(axis=1), heard) + sums(seen, (gyro**2).sum(axis=1))) / count
    power -= (mean_rate**2 + mean_gyro**2).sum(axis=1)
    R = matrix_from_quaternion(quaternion_from_matrix(cross))
    misfits = np.where(enough, 1 - 2 * (R * cross).sum(axis=(1, 2)) / power.clip(1e-12), np.inf)
    best = int(misfits.argmin())
    shared = np.sqrt(np.linalg.svd(cross[best], compute_uv=False))
    return Likeness(float(misfits[best]), R[best], (most - best) * STEP_S, clock_rate, shared)


def fit_mounting(path: Path, imu: Readings, start: Likeness, least_drift: float) -> Mounting | None:
    """None if too little is left between the holes of the two. A clock within `least_drift` is taken as true."""
    used = np.flatnonzero(path.clear(covered(imu.stamps_s(path.t_s, start.offset_s, start.clock_rate), imu.t_s)))
    if len(used) * STEP_S < LEAST_OVERLAP_S:
        return None
    used = used[:: round(path.blur_s / STEP_S)]
    blocks = ((path.t_s[used] - path.t_s[used[0]]) / BLOCK_S).astype(np.int64)
    rates, middle_s = path.rates()[used], float(path.t_s[used].mean())
    middle_stamp_s = float(imu.stamps_s(np.array(middle_s), start.offset_s, start.clock_rate))

    def stamps_s(delay_s: float, clock_rate: float) -> Floats:
        """About the take's middle, where the delay is known best and whatever the rate."""
        return middle_stamp_s + clock_rate * (path.t_s - middle_s - delay_s)

    def gyro_residuals(x: Floats, clock_rate: float) -> Floats:
        turn, (delay_s, faster), scale, bias = np.split(x, [3, 5, 8])
        gyro = path.blur(imu.rates(stamps_s(delay_s, clock_rate + faster)))[used]
        return np.asarray((gyro * (1 + scale)) @ (matrix_from_rotvec(turn) @ start.R).T - bias - rates)

    def fit_gyro(clock_rate: float, sigma: float) -> tuple[Floats, Floats, float]:
        priors = np.repeat([0.3, 0.1, sigma, 0.03, 0.1], [3, 1, 1, 3, 3])
        return _solve(partial(gyro_residuals, clock_rate=clock_rate), priors, blocks)

    gyro, gyro_P, _ = fit_gyro(start.clock_rate, 0.01)
    clock_rate = float(start.clock_rate + gyro[4])
    if abs(clock_rate - 1) < max(least_drift, 4 * np.sqrt(gyro_P[4, 4])):
        clock_rate, (gyro, gyro_P, _) = 1.0, fit_gyro(1, 1e-9)
    R_imu, timed_s = matrix_from_rotvec(gyro[:3]) @ start.R, stamps_s(gyro[3], clock_rate)

    acceleration, swing, mean_R = path.bend(path.p)[used], path.bend(path.R)[used], path.blur(path.R)[used]

    def felt(accel_offset_s: float, M: Floats) -> Floats:
        return path.blur(turned(path.R, imu.forces(timed_s - accel_offset_s) @ (M @ R_imu).T))[used]

    down = np.median(acceleration - felt(0, np.eye(3)), axis=0)

    def gravity(tilt: Floats) -> Floats:
        return np.asarray(G * (down + tilt) / np.linalg.norm(down + tilt))

    def accel_residuals(x: Floats) -> Floats:
        lever, (accel_offset_s,), tilt, bias, error = np.split(x, [3, 4, 7, 10])
        force = felt(accel_offset_s, np.eye(3) + error.reshape(3, 3)) - mean_R @ bias
        return np.asarray(force + gravity(tilt) - acceleration - swing @ lever)

    accel, accel_P, misfit = _solve(accel_residuals, np.repeat([0.15, 0.004, 1, 0.3, 0.015], [3, 1, 3, 3, 9]), blocks)
    return Mounting(
        R=R_imu,
        lever=accel[:3],
        offset_s=float(middle_s + gyro[3] - (middle_stamp_s - imu.first_s) / clock_rate - imu.first_s),
        accel_offset_s=float(accel[3]),
        clock_rate=clock_rate,
        gravity=gravity(accel[4:7]),
        sigma_rad=_widest(gyro_P[:3, :3]),
        sigma_m=_widest(accel_P[:3, :3]),
        sigma_offset_s=_widest(gyro_P[3:4, 3:4]),
        sigma_accel_offset_s=float(np.sqrt(accel_P[3, 3] + gyro_P[3, 3])),
        sigma_clock_rate=_widest(gyro_P[4:5, 4:5]),
        accel_misfit=misfit,
    )


def _solve(residuals: Callable[[Floats], Floats], priors: Floats, blocks: Ints) -> tuple[Floats, Floats, float]:
    """Robust least squares about zero, with these prior deviations. Returns the unknowns, their covariance and the
    residuals' scatter. Residuals are far from independent, so the covariance is that of leaving out each block in turn.
    """

    def scatter(x: Floats) -> float:
        return max(1.48 * float(np.median(np.abs(residuals(x * priors)))), 1e-6)

    def weighted(x: Floats, scale: float) -> Floats:
        return np.concatenate([residuals(x * priors).ravel() / scale, x])

    x = np.zeros(len(priors))
    for _ in range(2):  # the scatter is known only after a first fit
        fit = least_squares(weighted, x, args=(2 * scatter(x),), loss="soft_l1", ftol=1e-4, max_nfev=20)
        x = fit.x
    weights = (1 + fit.fun[: -len(x)] ** 2) ** -0.5
    J = np.asarray(fit.jac)[: -len(x)]  # scaled by the root of the loss's curvature, which is weights³
    pulls, labels = fit.fun[: -len(x)] / np.sqrt(weights), np.repeat(blocks, 3)
    normal = J.T @ J + np.eye(len(x))
    parts = [(J[labels == block], pulls[labels == block]) for block in np.unique(blocks)]
    moves = np.array([np.linalg.solve(normal - part.T @ part, part.T @ pull) for part, pull in parts])
    inverse = np.linalg.inv(normal)
    return x * priors, (moves.T @ moves + inverse @ inverse) * np.outer(priors, priors), scatter(x)


def _widest(P: Floats) -> float:
    return float(np.sqrt(np.linalg.eigvalsh(P)[-1]))
