"""Each fault is built into a device on a simulated clock, and must get its own verdict and no other."""

from contextlib import contextmanager
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pytest

from glowtrack_edge import uplink
from glowtrack_edge.blobs import BlobDetector
from glowtrack_edge.cameras.base import CameraMode, CameraStalled, Capture
from glowtrack_edge.imus.base import ImuBatch, ImuInfo
from glowtrack_edge.selftest import camera, imu, surroundings
from glowtrack_edge.selftest.findings import Verdict
from glowtrack_edge.settings import CameraSettings
from tests.edge.imus.models import Clock


def complaints(findings):
    findings = list(findings)
    assert all(finding.mend for finding in findings if finding.verdict != Verdict.OK and finding.topic != "driver")
    return {finding.topic: finding.verdict.name for finding in findings if finding.verdict != Verdict.OK}


@dataclass
class Camera:
    clock: Clock
    fps: float = 100
    drop_every: int = 10**9
    stalls_at: int = -1
    counts: bool = False
    age_ms: float = 8
    jitter_ms: float = 0
    kernel_ms: float = 1
    spot: int = 200
    noise: int = 0
    in_sync: bool | None = None
    notes: tuple = ()
    number: int = 0
    running: bool = False

    def start(self, exposure):
        self.running, self.rng, self.first_ns = True, np.random.default_rng(0), self.clock.now_ns
        self.image = self.rng.integers(0, self.noise + 1, (400, 640), np.uint8)
        self.image[10:14, 10:14] = self.spot
        return CameraMode("model", 640, 400, 100, notes=self.notes)

    def set_exposure(self, exposure):
        return exposure

    @contextmanager
    def capture(self, timeout_s):
        if self.number == self.stalls_at:
            raise CameraStalled("no frame")
        self.number += 2 if (self.number + 1) % self.drop_every == 0 else 1
        self.clock.now_ns = self.first_ns + round(self.number * 1e9 / self.fps)
        t_ns = self.clock.now_ns - round((self.age_ms + self.rng.normal() * self.jitter_ms) * 1e6)
        yield Capture(self.image, t_ns, self.number if self.counts else None, self.in_sync)

    def stop(self):
        self.running = False


@pytest.mark.parametrize(
    ("fault", "expected"),
    [
        ({}, {}),
        ({"in_sync": True, "counts": True}, {}),
        ({"drop_every": 30}, {"frame rate": "WARN"}),
        ({"drop_every": 4}, {"frame rate": "FAIL"}),
        ({"drop_every": 4, "counts": True}, {"frame rate": "FAIL"}),
        ({"stalls_at": 50}, {"frame rate": "FAIL"}),
        ({"fps": 80}, {"frame rate": "WARN"}),
        ({"kernel_ms": 7}, {"kernel time": "WARN"}),
        ({"kernel_ms": 12}, {"kernel time": "FAIL"}),
        ({"age_ms": -180}, {"timestamps": "FAIL"}),
        ({"age_ms": 29_000}, {"timestamps": "FAIL"}),
        ({"age_ms": 200}, {"timestamps": "WARN"}),
        ({"jitter_ms": 0.6}, {"timestamps": "WARN"}),
        ({"spot": 0}, {"view": "WARN"}),
        ({"noise": 90}, {"view": "FAIL"}),
        ({"in_sync": False}, {"sync": "WARN"}),
        ({"notes": ("Set line_time_us.",)}, {"driver": "WARN"}),
    ],
    ids=str,
)
def test_camera(monkeypatch, fault, expected):
    device = Camera(Clock(), **fault)

    class Timed(BlobDetector):
        def detect(self, frame, copy):
            device.clock.now_ns += round(device.kernel_ms * 1e6)
            return super().detect(frame)

    monkeypatch.setattr(camera, "time", device.clock)
    monkeypatch.setattr("glowtrack_edge.settings.BlobDetector", Timed)
    assert complaints(camera.check_camera(device, CameraSettings(), 1)) == expected
    assert not device.running


@dataclass
class Imu:
    clock: Clock
    rate_hz: float = 505
    lost: int = 0  # besides each 100 that arrive
    age_ms: float = 3
    mean: tuple = (0, 6.9, 7.0, 0.03, 0, 0)
    noise: tuple = (0.05, 0.002)
    count: int = 100

    def start(self):
        self.rng = np.random.default_rng(0)
        return ImuInfo("model", 500)

    def read(self):
        self.clock.now_ns += round((100 + self.lost) * 1e9 / self.rate_hz)
        t_ns = self.clock.now_ns - self.age_ms * 1e6 - np.arange(self.count)[::-1] * 1e9 / self.rate_hz
        samples = self.mean + np.repeat(self.noise, 3) * self.rng.standard_normal((self.count, 6))
        return ImuBatch(t_ns.astype(np.int64), samples, self.lost)

    def stop(self):
        pass


@pytest.mark.parametrize(
    ("fault", "expected"),
    [
        ({}, {}),
        ({"noise": (0.01, 0)}, {}),
        ({"lost": 2}, {"rate": "WARN"}),
        ({"lost": 30}, {"rate": "FAIL"}),
        ({"rate_hz": 250}, {"rate": "FAIL"}),
        ({"count": 0}, {"rate": "FAIL"}),
        ({"age_ms": 40}, {"delay": "WARN"}),
        ({"noise": (0, 0)}, {"noise": "FAIL"}),
        ({"noise": (2, 0.5), "mean": (0, 0, 3, 1, 0, 0)}, {"noise": "WARN"}),
        ({"mean": (0, 0, 11, 0, 0, 0)}, {"gravity": "WARN"}),
        ({"mean": (0, 0, 19.6, 0, 0, 0)}, {"gravity": "FAIL"}),
        ({"mean": (0, 0, 9.8, 0, -0.5, 0)}, {"gyro bias": "WARN"}),
    ],
    ids=str,
)
def test_imu(monkeypatch, fault, expected):
    device = Imu(Clock(), **fault)
    monkeypatch.setattr(imu, "time", device.clock)
    assert complaints(imu.check_imu(device, 5)) == expected


@pytest.mark.parametrize(
    ("trips_ms", "expected"), [([1] * 49, None), ([1] * 25, "WARN"), ([1] + [60] * 48, "WARN"), ([], "FAIL")]
)
def test_link(monkeypatch, trips_ms, expected):
    monkeypatch.setattr(uplink, "probe", lambda node, seconds: [trip * 10**6 for trip in trips_ms])
    assert complaints(surroundings.check_link(None, 5)).get("round trips") == expected


@pytest.mark.parametrize(
    ("temperature_c", "bits", "expected"),
    [(50, 0, None), (np.nan, 0, None), (85, 0, "WARN"), (50, 4, "WARN"), (50, 5, "FAIL")],
)
def test_board(temperature_c, bits, expected):
    board = SimpleNamespace(temperature_c=lambda: temperature_c, throttled=lambda: bits)
    assert complaints(surroundings.check_board(board)).get("health") == expected
