"""What software sync and an external trigger need from the Raspberry Pi's system, before libcamera starts."""

import json
import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from glowtrack_edge.cameras.sensors import SENSORS, Sensor
from glowtrack_edge.errors import GlowtrackError

SYS = Path("/sys")
TUNING_FILE = "LIBCAMERA_RPI_TUNING_FILE"
PIPELINE_FILE = "LIBCAMERA_RPI_CONFIG_FILE"
STOCK_PIPELINE = re.compile(r"/share/libcamera/.*/rpi_apps\.yaml$")  # which importing picamera2 names there
PATIENCE_MS = 86_400_000
# Any timeout crashes this release (github.com/raspberrypi/libcamera/issues/339). There a pause costs a restart.
CRASHES_WITH_PATIENCE = re.compile(r"v?0\.7\.1\b")


@contextmanager
def tuning_with_sync(picamera2: Any, sensor: Sensor) -> Iterator[str | None]:
    """Yields the tuning file's path. Without the algorithm in it, the sync control is accepted and does nothing."""
    if sensor.tuning_without_sync is None:
        yield None
        return
    tuning = picamera2.Picamera2.load_tuning_file(sensor.tuning_without_sync)
    if not any("rpi.sync" in algorithm for algorithm in tuning["algorithms"]):
        tuning["algorithms"].append({"rpi.sync": {}})
    with _in_environment(TUNING_FILE, tuning) as path:
        yield path


@contextmanager
def patient_pipeline(picamera2: Any, libcamera: Any) -> Iterator[None]:
    """Keeps libcamera from giving a camera up after one second without a pulse. A user's own file stands."""
    named = os.environ.get(PIPELINE_FILE)
    if (named and not STOCK_PIPELINE.search(named)) or CRASHES_WITH_PATIENCE.match(
        str(libcamera.CameraManager.version)
    ):
        yield
        return
    target = "pisp" if picamera2.Picamera2.platform.name == "PISP" else "bcm2835"
    handler = {"camera_timeout_value_ms": PATIENCE_MS}
    with _in_environment(PIPELINE_FILE, {"version": 1.0, "target": target, "pipeline_handler": handler}):
        yield


@contextmanager
def _in_environment(variable: str, content: object) -> Iterator[str]:
    before = os.environ.get(variable)
    with tempfile.NamedTemporaryFile("w") as file:
        json.dump(content, file)
        file.flush()
        os.environ[variable] = file.name
        try:
            yield file.name
        finally:
            os.environ.pop(variable, None)
            if before is not None:
                os.environ[variable] = before


def check_trigger(name: str, camera_id: str, wanted: bool) -> None:
    """Only root can switch the sensor over, and either mismatch would otherwise pass in silence."""
    sensor = SENSORS.get(name)
    if sensor is None or sensor.trigger_overlay is None:
        return
    by_module = _read(SYS / f"module/{name}/parameters/trigger_mode").strip() not in (b"", b"0")
    by_overlay = any(_read(SYS / f"firmware/devicetree{camera_id}/trigger-mode"))  # the id is its device-tree path
    boot = f"dtoverlay={sensor.trigger_overlay} in config.txt"
    if sensor.trigger_cmdline:
        boot += f" and {sensor.trigger_cmdline} in cmdline.txt"
    if wanted and not (by_module or by_overlay):
        raise GlowtrackError(f"The {name} runs free, but trigger is true. Update the kernel, put {boot}, and reboot.")
    if not wanted and (by_module or by_overlay):
        raise GlowtrackError(f"The {name} waits for a trigger. Set trigger = true, or undo {boot} and reboot.")


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError:
        return b""
