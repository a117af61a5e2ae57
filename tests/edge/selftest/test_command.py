"""The whole command, with simulated devices and a real host on loopback."""

import subprocess
import sys

import pytest

from glowtrack.link.host import Link
from glowtrack.rig.model import Rig

KEY = bytes(range(32))
CAMERA = 'camera = {driver = "simulated", width = 320, height = 200, fps = 5, spots = 5}'


@pytest.fixture
def selftest(tmp_path):
    with Link(KEY, Rig(), "127.0.0.1", 0) as link:

        def selftest(*lines, key=KEY, seconds=0.5):
            (tmp_path / "rig.key").write_text(key.hex())
            path = tmp_path / "node.toml"
            path.write_text("\n".join(['name = "left"', 'host = "127.0.0.1"', f"port = {link.port}", *lines]))
            command = [sys.executable, "-m", "glowtrack_edge", "selftest", path, "--seconds", str(seconds)]
            with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as process:
                while process.poll() is None:
                    link.poll(0.01)
                report = process.stdout.read()
            assert "Traceback" not in report, report
            assert not link.health().nodes, "a self-test does not join as a node"
            return process.returncode, report

        yield selftest


@pytest.mark.slow
def test_a_sound_node_passes(selftest):
    status, report = selftest(CAMERA, 'imu = {driver = "simulated", name = "tool"}', seconds=2)
    failures = [line for line in report.splitlines() if line.startswith("  FAIL")]
    assert all("frame rate" in line for line in failures), report  # which a busy machine may truly spoil
    assert status == len(failures)
    for line in ("simulated 320x200", "5 blobs at threshold 40", "IMU tool", "9.81 m/s²", "answered"):
        assert line in report


def test_each_fault_is_named_and_none_hides_another(selftest, tmp_path):
    devices = 'camera = {driver = "v4l2", device = "video9"}', 'imu = {driver = "i2c", bus = "i2c-9"}'
    status, report = selftest(*devices, key=bytes(32))
    assert status == 1
    for line in (f"{tmp_path}/video9 does not exist", "dtparam=i2c_arm=on", "no answer", "rig.key", " 3 failed."):
        assert line in report


def test_a_bad_node_file_gets_one_message(selftest):
    status, report = selftest('camera = {driver = "picamera2", sensor = "ov9218"}')
    assert status == 1 and "ov9281" in report and report.count("\n") == 1
