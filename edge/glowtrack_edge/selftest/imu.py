"""Measures an IMU that lies still: rate, loss, delay, gravity and noise."""

import time
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from glowtrack_edge.imus.base import ImuDriver
from glowtrack_edge.imus.sample_clock import RATE_TOLERANCE
from glowtrack_edge.imus.units import GRAVITY_M_S2
from glowtrack_edge.selftest.findings import Finding, Verdict, judged

FEWEST_SAMPLES = 10
# Several times what the noisiest of the supported chips is specified to give at rest.
NOISY_M_S2, NOISY_DEGREES_S = 0.25, 1.0
BIASED_DEGREES_S = 20.0
# For each chip, the share of gravity that its twin of the same identity reads in its place.
TWINS = {
    "LSM6DSOX": (0.5, 'It is an LSM6DSO32, which answers as an LSM6DSOX. Set chip = "lsm6dso32" in its [[imu]] table.'),
    "LSM6DSO32": (2.0, "It reads double, so it is an LSM6DSOX. Remove chip from its [[imu]] table."),
}


def check_imu(imu: ImuDriver, seconds: float) -> Iterator[Finding]:
    batches, ages_ns = [], []
    try:
        info = imu.start()
        yield Finding("chip", info.chip)
        end_ns = time.monotonic_ns() + seconds * 1e9
        while time.monotonic_ns() < end_ns:
            batches.append(batch := imu.read())
            ages_ns += list(time.monotonic_ns() - batch.t_ns[-1:])
    finally:
        imu.stop()
    count, lost = sum(len(batch.t_ns) for batch in batches), sum(batch.lost for batch in batches)
    if count < FEWEST_SAMPLES:
        yield Finding("rate", f"only {count} samples", Verdict.FAIL, "Check its wires, or give more --seconds.")
        return
    t_ns = np.concatenate([batch.t_ns for batch in batches])
    rate_hz, share = (count + lost - 1) * 1e9 / (t_ns[-1] - t_ns[0]), lost / (count + lost)
    wires = "Shorten and reseat its wires, and keep them away from motors and lamps."
    yield judged(
        "rate",
        f"{rate_hz:.1f} of {info.rate_hz:.4g} Hz, {lost} of {count + lost} samples lost",
        (share > 0.1, Verdict.FAIL, wires),
        (abs(rate_hz / info.rate_hz - 1) > RATE_TOLERANCE, Verdict.FAIL, "It may be a faulty copy. Try another."),
        (share > 0.005, Verdict.WARN, wires),
    )
    age_ms = float(np.median(ages_ns)) / 1e6
    slow = "On a Pi, add dtparam=i2c_arm_baudrate=400000 to config.txt; and stop other programs."
    yield judged("delay", f"the newest sample is {age_ms:.1f} ms old when read", (age_ms > 20, Verdict.WARN, slow))
    yield from _at_rest(np.concatenate([batch.accel_gyro for batch in batches]), info.chip)


def _at_rest(samples: NDArray[np.float64], chip: str) -> Iterator[Finding]:
    accel, gyro = samples[:, :3], np.degrees(samples[:, 3:])
    noise_m_s2, noise_degrees_s = accel.std(axis=0).max(), gyro.std(axis=0).max()
    moved = noise_m_s2 > NOISY_M_S2 or noise_degrees_s > NOISY_DEGREES_S
    # A WT901 rounds a resting gyro to zero, so only the accelerometer must show noise.
    frozen = not np.ptp(accel, axis=0).any()
    yield judged(
        "noise",
        f"{noise_m_s2:.3f} m/s² and {noise_degrees_s:.3f} °/s on the worst axes",
        (frozen, Verdict.FAIL, "Its readings never change. Switch it off and on, or replace it."),
        (moved, Verdict.WARN, "It moved or shook, so gravity and bias are not judged. Lay it down, away from fans."),
    )
    if moved:
        return
    gravity_m_s2, bias_degrees_s = np.linalg.norm(accel.mean(axis=0)), abs(gyro.mean(axis=0)).max()
    error = abs(gravity_m_s2 / GRAVITY_M_S2 - 1)
    replace = "Its offset or its scale is beyond the chip's tolerance. Try another."
    share, twin = TWINS.get(chip, (1.0, ""))
    yield judged(
        "gravity",
        f"{gravity_m_s2:.2f} m/s²",
        (twin and abs(gravity_m_s2 / (share * GRAVITY_M_S2) - 1) < 0.1, Verdict.FAIL, twin),
        (error > 0.3, Verdict.FAIL, replace),
        (error > 0.1, Verdict.WARN, replace),
    )
    yield judged("gyro bias", f"{bias_degrees_s:.2f} °/s", (bias_degrees_s > BIASED_DEGREES_S, Verdict.WARN, replace))
