"""A stand-in for picamera2 with what the virtual camera lacks: sensor modes, raw formats, controls and metadata.

It follows libcamera's Raspberry Pi pipelines: a Pi 5 widens raw pixels to 16 bits, and compresses packed ones.
Opening follows picamera2 0.3.31, and in_guest.py holds the real releases to the same.
"""

import concurrent.futures
import json
import os
import sys
import tempfile
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

import numpy as np

READOUT_NS = 5_000_000_000
LINE_US = 8  # exposures are whole lines
MODES = {  # size, depth and top rate
    "ov9281": [((1280, 800), 10, 114.93), ((1280, 800), 8, 143.66), ((640, 400), 8, 309.79)],
    "imx296": [((1456, 1088), 10, 60.38)],
    "imx219": [((640, 480), 10, 206.65), ((1640, 1232), 10, 41.85)],
    "imx708_wide_noir": [((1536, 864), 10, 120.13), ((2304, 1296), 10, 56.03)],
    "ov5647": [((640, 480), 10, 58.92), ((1296, 972), 10, 43.25)],
    "imx477": [((1332, 990), 10, 120.05)],
}
TUNING, PIPELINE = "LIBCAMERA_RPI_TUNING_FILE", "LIBCAMERA_RPI_CONFIG_FILE"
APPS_FILE = "/usr/share/libcamera/pipeline/rpi/vc4/rpi_apps.yaml"  # which importing picamera2 names in PIPELINE


@dataclass
class Board:
    fitted: bool = True
    busy: bool = False
    heap: bool = True  # may be opened


def _named_file(variable):
    path = os.environ.get(variable, APPS_FILE)
    return None if path == APPS_FILE else json.loads(Path(path).read_text())


def install(monkeypatch, model, platform="VC4", version="v0.5.2+99", has_sync=True, board=None):
    """Returns the list of the cameras that get opened."""
    opened, mono, board = [], model in ("ov9281", "imx296"), board or Board()

    class Manager:
        """libcamera looks for cameras, and reads its files, once as it starts."""

        started = None

        def start(self):
            self.started = self.started or (board.fitted, _named_file(TUNING), _named_file(PIPELINE))
            return self.started

        def reset(self):
            self.started = None
            self.start()

    class Picamera2:
        _cm = Manager()

        @staticmethod
        def global_camera_info():
            return [{"Model": model, "Num": 0}] * Picamera2._cm.start()[0]

        def __init__(self, index, tuning):
            os.environ.pop(TUNING, None)
            with tempfile.NamedTemporaryFile("w") as file:
                if tuning is not None:
                    Path(file.name).write_text(json.dumps(tuning))
                    os.environ[TUNING] = tuning if isinstance(tuning, str) else file.name
                notifyme_r, self.notifyme_w = os.pipe()
                self.notifymeread, self.is_open = os.fdopen(notifyme_r, "rb"), False
                self.global_camera_info()[index]
            if board.busy:
                raise RuntimeError("Camera __init__ sequence did not complete.")
            self.is_open, board.busy = True, True
            if not board.heap:
                raise RuntimeError("Could not open any dmaHeap device")
            opened.append(self)
            _, self.tuning, self.pipeline = self._cm.started
            self.camera = SimpleNamespace(id=f"/base/soc/{model}@60")
            self.camera_properties = {"Model": model, "ColorFilterArrangement": 4 if mono else 0}
            self.sensor_resolution = max(size for size, _, _ in MODES[model])
            self.sensor_modes = [
                {"size": size, "bit_depth": bits, "fps": fps, "unpacked": f"{'R' if mono else 'SRGGB'}{bits}"}
                for size, bits, fps in MODES[model]
            ]
            self.controls, self.metadata, self.lent, self.closed = {}, {}, 0, False

        @staticmethod
        def load_tuning_file(name):
            return {"algorithms": [{"rpi.black_level": {}}] + [{"rpi.sync": {}}] * (platform == "PISP")}

        def create_video_configuration(self, main, raw, sensor, colour_space, display):
            return {"main": main, "raw": raw, "sensor": sensor}

        def configure(self, config):
            asked = config["sensor"]["output_size"], config["sensor"]["bit_depth"]
            fps = next(fps for size, bits, fps in MODES[model] if (size, bits) == asked)
            if config["raw"] and platform == "PISP":
                config["raw"]["format"] = "MONO_PISP_COMP1" if "CSI2P" in config["raw"]["format"] else "R16"
            for stream in filter(None, (config["main"], config["raw"])):
                row_bytes = stream["size"][0] * (1 if stream["format"] in ("R8", "YUV420") else 2)
                stream["stride"] = row_bytes + -row_bytes % 64
            self.config = config
            self.camera_controls = {
                "FrameDurationLimits": (round(1e6 / fps), 10**6),
                "ExposureTime": (9, 10**6),
                "AnalogueGain": (1.0, 15.9),
                **dict.fromkeys(["NoiseReductionMode", "Sharpness"] + ["SyncMode"] * has_sync),
                **dict.fromkeys([] if mono else ["AwbEnable", "ColourGains"]),
                **dict.fromkeys(["AfMode", "LensPosition"] if "imx708" in model else []),
            }

        def camera_configuration(self):
            return self.config

        def set_controls(self, controls):
            if unknown := controls.keys() - self.camera_controls.keys():
                raise RuntimeError(f"Control {unknown} is not advertised by libcamera")
            self.controls |= controls

        def start(self):
            self.exposure_us = self.controls["ExposureTime"] // LINE_US * LINE_US  # later changes have yet to land

        def capture_request(self, wait):
            self.lent += 1
            metadata = {"SensorTimestamp": READOUT_NS, "ExposureTime": self.exposure_us, **self.metadata}
            done = concurrent.futures.Future()
            done.set_result(SimpleNamespace(config=self.config, get_metadata=lambda: metadata, release=self._release))
            return SimpleNamespace(get_result=done.result)

        def _release(self):
            self.lent -= 1

        def cancel_all_and_flush(self):
            pass

        def close(self):
            if self.is_open:
                self.closed, self.is_open, board.busy, self._cm.started = True, False, False, None
                self.notifymeread.close()
                os.close(self.notifyme_w)

    @contextmanager
    def mapped(request, name, reshape, write):
        """Black, with the last pixel saturated and the rows' padding bright."""
        stream = request.config[name]
        (width, height), top = stream["size"], {"R10": 0x3FF, "R16": 0xFFC0}.get(stream["format"], 0xFF)
        rows = np.full((height, stream["stride"]), 0xFF, np.uint8).view(np.uint8 if top == 0xFF else np.uint16)
        rows[:, :width] = 0
        rows[-1, width - 1] = top
        opened[-1].buffer = rows.view(np.uint8).ravel()
        yield SimpleNamespace(array=opened[-1].buffer)

    Picamera2.platform = SimpleNamespace(name=platform)
    libcamera = SimpleNamespace(ColorSpace=SimpleNamespace(Sycc=object), CameraManager=SimpleNamespace(version=version))
    monkeypatch.setitem(sys.modules, "picamera2", SimpleNamespace(Picamera2=Picamera2, MappedArray=mapped))
    monkeypatch.setitem(sys.modules, "libcamera", libcamera)
    monkeypatch.setattr(os, "environ", os.environ | {PIPELINE: APPS_FILE})
    return opened
