"""What vivid lacks: a USB camera's and a Jetson's controls, stamps and formats, on a stand-in for the device."""

import errno
import sys
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
import videodev2 as api

from glowtrack_edge.cameras import frame_clock, v4l2
from glowtrack_edge.cameras.base import Exposure
from glowtrack_edge.cameras.v4l2_device import Control, Format
from glowtrack_edge.errors import GlowtrackError
from tests.edge.imus.models import Clock

USB = [
    (api.V4L2_CID_EXPOSURE_AUTO, "auto_exposure", 0, 3),
    (api.V4L2_CID_EXPOSURE_ABSOLUTE, "exposure_time_absolute", 1, 5000),
    (api.V4L2_CID_GAIN, "gain", 0, 150),
]
JETSON = [
    (1, "exposure", 13, 683_709),
    (2, "gain", 16, 170),
    (3, "frame_rate", 2_000_000, 120_000_000),
    (4, "bypass_mode", 0, 1),
    (5, "override_enable", 0, 1),
    (6, "preferred_stride", 0, 65535),
]


class Device(Clock):
    card, captures = "model", True
    stray = b""  # before the end of each JPEG
    refused, bus_is_full = (), False

    def __init__(self, driver, controls, top_fps, flags=0):
        super().__init__()
        self.api, self.driver, self.top_fps, self.flags = api, driver, top_fps, flags
        self.listed = [Control(number, name, False, low, high, 1) for number, name, low, high in controls]
        self.values, self.sequence, self.spoilt, self.out = {}, 0, [], 0

    def monotonic(self):
        return self.now_ns / 1e9

    def controls(self):
        return self.listed

    def get_control(self, control):
        return self.values.get(control.name, control.maximum)

    def set_control(self, control, value):
        automatic = self.driver == "uvcvideo" and self.values.get("auto_exposure") != api.V4L2_EXPOSURE_MANUAL
        if control.name in self.refused or (automatic and control.name == "exposure_time_absolute"):
            raise PermissionError(errno.EACCES, "Permission denied")
        self.values[control.name] = min(max(round(value), control.minimum), control.maximum)
        return self.values[control.name]

    def fourccs(self):
        return list(self.top_fps)

    def size(self):
        return 80, 48

    def set_format(self, fourcc, size):
        self.layout = Format(fourcc, size, self.values.get("preferred_stride", 2 * size[0]))
        return self.layout

    def set_rate(self, fps):
        return min(fps, self.top_fps[self.layout.fourcc])

    def stream(self):
        if self.bus_is_full:
            raise OSError(errno.ENOSPC, "No space left on device")
        image = np.zeros((48, self.layout.stride // 2), np.uint16)
        image[16:24, 72:80] = 0xFFC0
        jpeg = cv2.imencode(".jpg", (image >> 8).astype(np.uint8))[1]
        jpeg = jpeg[:-2].tobytes() + self.stray + jpeg[-2:].tobytes()
        self.memory = [jpeg if self.layout.fourcc == "MJPG" else image.tobytes()]

    def take(self, timeout_s):
        self.now_ns, self.sequence, self.out = self.now_ns + 10**7, self.sequence + 1, self.out + 1
        self.stamp_ns = self.now_ns - 9_000_000
        stamp = SimpleNamespace(tv_sec=self.stamp_ns // 10**9, tv_usec=self.stamp_ns % 10**9 // 1000)
        fields = {"flags": self.flags, "bytesused": len(self.memory[0])} | (self.spoilt.pop() if self.spoilt else {})
        return SimpleNamespace(index=0, timestamp=stamp, sequence=self.sequence, **fields)

    def give_back(self, buffer):
        self.out -= 1

    def close(self):
        pass


@pytest.fixture
def start(monkeypatch, tmp_path):
    monkeypatch.setattr(frame_clock, "TEGRA_OFFSET", tmp_path / "absent")
    monkeypatch.setattr(v4l2, "UVC_HARDWARE_STAMPS", tmp_path / "hwtimestamps")

    def start(device, **options):
        monkeypatch.setattr(v4l2, "Device", lambda path: device)
        monkeypatch.setattr(v4l2, "time", device)
        camera = v4l2.V4l2Camera(v4l2.V4l2Options(**{"fps": 100, "line_time_us": 0, **options}))
        return camera, camera.start(Exposure(1000, 2.0))

    return start


def test_a_jetson_gets_its_own_controls_aligned_rows_and_a_shift(start):
    device = Device("tegra-video", JETSON, {"Y10": 120})
    camera, mode = start(device, shift=6)
    wanted = {"exposure": 1000, "gain": 32, "frame_rate": 100_000_000, "bypass_mode": 0, "override_enable": 1}
    assert device.values == wanted | {"preferred_stride": 192}
    assert (mode.fps, mode.full_scale, mode.notes) == (100, 65535, ())
    with camera.capture(1) as frame:
        assert frame.image.shape == (48, 80) and frame.image[16:24, 72:].all() and np.count_nonzero(frame.image) == 64


@pytest.mark.parametrize(("fps", "fourcc"), [(10, "YUYV"), (100, "MJPG")])
def test_a_usb_camera_is_compressed_only_when_the_rate_needs_it(start, fps, fourcc):
    device = Device("uvcvideo", USB, {"MJPG": 100, "YUYV": 10})
    camera, mode = start(device, fps=fps)
    assert (device.layout.fourcc, mode.fps) == (fourcc, fps)
    assert device.values == {"auto_exposure": api.V4L2_EXPOSURE_MANUAL, "exposure_time_absolute": 10, "gain": 10}
    with camera.capture(1) as frame:
        assert np.argwhere(frame.image > 100).mean(axis=0).tolist() == [19.5, 75.5]


@pytest.fixture
def without(monkeypatch):
    return lambda *modules: [monkeypatch.setitem(sys.modules, name, None) for name in modules]


@pytest.mark.parametrize("absent", ["PIL.Image", "simplejpeg"])
def test_either_decoder_will_do(start, without, absent):
    without(absent)
    camera, _ = start(Device("uvcvideo", USB, {"MJPG": 100}))
    with camera.capture(1) as frame:
        assert np.argwhere(frame.image > 100).mean(axis=0).tolist() == [19.5, 75.5]


def test_without_a_decoder_a_slower_format_is_taken_and_the_package_is_named(start, without):
    without("PIL.Image", "simplejpeg")
    _, mode = start(device := Device("uvcvideo", USB, {"MJPG": 100, "YUYV": 10}))
    assert (device.layout.fourcc, mode.fps) == ("YUYV", 10)
    assert any("100 fps" in note and "apt install python3-pil" in note for note in mode.notes)
    for formats, options in ({"MJPG": 100}, {}), ({"MJPG": 100, "YUYV": 10}, {"format": "MJPG"}):
        with pytest.raises(GlowtrackError, match="apt install python3-pil"):
            start(Device("uvcvideo", USB, formats), **options)


def test_the_stray_bytes_that_many_webcams_leave_in_a_jpeg_cost_no_frame(start):
    device = Device("uvcvideo", USB, {"MJPG": 100})
    device.stray = b"\1" * 20
    camera, _ = start(device)
    with camera.capture(1) as frame:
        assert frame.sequence == device.sequence == frame_clock.TRIAL_FRAMES + 1


@pytest.mark.parametrize(("fourcc", "absent"), [("YUYV", "simplejpeg"), ("MJPG", "simplejpeg"), ("MJPG", "PIL.Image")])
def test_damaged_frames_are_passed_over_and_show_as_dropped(start, without, fourcc, absent):
    without(absent)
    device = Device("uvcvideo", USB, {fourcc: 100})
    camera, _ = start(device)
    before = device.sequence
    device.spoilt = [{"flags": api.V4L2_BUF_FLAG_ERROR}, {"bytesused": 0}, {"bytesused": 100}, {"bytesused": 340}]
    with camera.capture(1) as frame:
        assert frame.sequence == before + 5
    assert device.out == 0


@pytest.mark.parametrize(
    ("driver", "flags", "options", "after_stamp_us"),
    [
        ("tegra-video", 0, {}, -500),
        ("uvcvideo", api.V4L2_BUF_FLAG_TSTAMP_SRC_SOE, {}, -500),
        ("other", api.V4L2_BUF_FLAG_TSTAMP_SRC_SOE, {}, 500),
        ("other", 0, {}, -10_500),
        ("other", 0, {"line_time_us": 100, "delay_us": 30}, -4800 - 500 - 30),
    ],
)
def test_each_kind_of_stamp_leads_to_mid_exposure(start, driver, flags, options, after_stamp_us):
    device = Device(driver, USB, {"YUYV": 100}, flags)
    camera, _ = start(device, **options)
    with camera.capture(1) as frame:
        assert frame.t_ns - device.stamp_ns == after_stamp_us * 1000


def test_too_little_usb_bandwidth_is_named(start):
    device = Device("uvcvideo", USB, {"YUYV": 100})
    device.bus_is_full = True
    with pytest.raises(GlowtrackError, match=r"too little USB bandwidth.*another bus") as refusal:
        start(device)
    assert "space" not in str(refusal.value)


def test_a_camera_is_left_with_the_controls_that_it_had(start):
    camera, _ = start(device := Device("uvcvideo", USB, {"YUYV": 100}))
    camera.stop()
    assert device.values == {name: highest for _, name, _, highest in USB}


def test_a_camera_that_keeps_its_automatic_exposure_runs_with_a_note(start):
    device = Device("uvcvideo", USB, {"YUYV": 100})
    device.refused = ["auto_exposure"]
    assert "refuses a fixed exposure" in start(device)[1].notes[0]


def test_a_bayer_sensor_is_sent_to_argus(start):
    with pytest.raises(GlowtrackError, match=r"only RG10.*argus"):
        start(Device("tegra-video", JETSON, {"RG10": 60}))
