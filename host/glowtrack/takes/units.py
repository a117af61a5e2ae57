"""Noticing a CSV take whose numbers are in other units than its headings say."""

import logging
from pathlib import Path

import numpy as np

from glowtrack.geometry.arrays import Floats, Ints
from glowtrack.rig.limits import MAX_TIME_S
from glowtrack.takes.csv_reader import DEVICE, TIME, CsvReader
from glowtrack_edge.errors import GlowtrackError

log = logging.getLogger("glowtrack")

IN_SECONDS = "Give time_s in seconds: divide milliseconds by 1000, and frame numbers by the frame rate."
GRAVITY = 9.81
FASTEST_GYRO_RAD_S = 75.0  # 4000 degrees a second is the widest range of any common chip
ENOUGH = 10  # samples or frames to judge by
TILT_WINDOW_S = 0.2


def check_stamps(reader: CsvReader, rows: Ints, lines: Ints) -> None:
    for index in np.flatnonzero(abs(rows[:, TIME]) > MAX_TIME_S * 10**9)[:1]:
        reader.fail(lines[index], f"time_s is beyond the limit of {MAX_TIME_S:.2g} s. {IN_SECONDS}")


def check_frame_period(path: Path, rows: Ints) -> None:
    """Judges by the busiest camera in some sorted rows."""
    times = rows[rows[:, DEVICE] == np.bincount(rows[:, DEVICE]).argmax(), TIME]
    periods = np.diff(times)
    periods = np.sort(periods[periods > 0]) / 1e9
    if len(periods) >= ENOUGH and (period := periods[len(periods) // 2]) >= 1:
        message = f"{path}: frames are {period:.4g} s apart. {IN_SECONDS}"
        if period >= 2:
            raise GlowtrackError(message)
        log.warning("%s", message)


class ImuSurvey:
    """Sums over one IMU's samples that tell m/s² from g, and rad/s from degrees a second."""

    def __init__(self, where: str, converted: bool = False) -> None:
        """`converted` says that the headings stated other units than ours, and that the samples are in ours by now."""
        self._where, self._converted = where, converted
        self._count = self._near_gravity = self._near_one = self._huge = self._pushed = self._too_fast = self._slow = 0
        self._moments = np.zeros((2, 2))  # of gravity's turn in the IMU's axes: as the gyro has it, and as felt
        self._windows = 0

    def add(self, t_ns: Ints, accel_gyro: Floats) -> None:
        accel, gyro = np.hsplit(accel_gyro.clip(-1e9, 1e9), 2)
        force, periods = np.linalg.norm(accel, axis=1), np.diff(t_ns) / 1e9
        self._count += len(force)
        self._near_gravity += int(np.sum(abs(force - GRAVITY) < 3))
        self._near_one += int(np.sum((force > 0.7) & (force < 3)))
        self._pushed += int(np.sum(force > 5 * GRAVITY))
        self._huge += int(np.sum(force > 50 * GRAVITY))
        self._too_fast += int(np.sum(abs(gyro).max(axis=1) > FASTEST_GYRO_RAD_S))
        self._slow += int(np.sum(periods >= 0.5))
        if len(periods) >= ENOUGH:
            self._add_tilts(accel / np.maximum(force, 1e-9)[:, None], gyro, periods)

    def _add_tilts(self, up: Floats, gyro: Floats, periods: Floats) -> None:
        """While an IMU accelerates little, d(up)/dt = up x gyro. In degrees the right side is 57 times too large."""
        step = max(1, round(TILT_WINDOW_S / max(np.sort(periods)[len(periods) // 2], 1e-5)))
        turned = np.cumsum(np.cross(up[1:], gyro[1:]) * periods.clip(max=TILT_WINDOW_S)[:, None], axis=0)
        pair = np.stack([np.diff(turned[::step], axis=0).ravel(), np.diff(up[1::step], axis=0).ravel()])
        self._moments += pair @ pair.T
        self._windows += pair.shape[1] // 3

    def _tilts_are_in_degrees(self) -> bool:
        (by_gyro, shared), (_, felt) = self._moments
        agree = shared > 0.6 * np.sqrt(by_gyro * felt)
        return bool(self._windows >= ENOUGH and agree and 30 * shared < by_gyro < 120 * shared)

    def check(self) -> None:
        if self._count < ENOUGH:
            return
        faults = []
        if self._converted and self._pushed > 0.95 * self._count:
            raise GlowtrackError(f"{self._where} feels over 5 g all along. Check the units in its headings.")
        if self._slow > self._count / 2:
            raise GlowtrackError(f"{self._where} has under two samples a second. {IN_SECONDS}")
        if self._near_gravity < self._count / 20:
            if self._near_one > self._count / 2:
                faults.append("ax, ay, az are about 1 long, so they are in g. Say so in the headings: ax (g).")
            elif self._huge > self._count / 2:
                faults.append("ax, ay, az are over 50 g, so they are in mg, mm/s² or counts. Convert them to m/s².")
            else:
                log.warning("%s hardly ever feels 9.81 m/s². Give ax, ay, az in m/s², gravity included.", self._where)
        if self._too_fast > max(2, self._count / 1000) or self._tilts_are_in_degrees():
            faults.append("gx, gy, gz are too large for rad/s. If they are degrees a second, head them gx (deg/s).")
        if faults:
            raise GlowtrackError(f"{self._where}: {' '.join(faults)}")
