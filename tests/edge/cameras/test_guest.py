"""Real kernel drivers and the real picamera2, libcamera and GStreamer, in one emulated machine. See in_guest.py."""

import numpy as np
import pytest

from tests import guest
from tests.edge.cameras.in_guest import MARKER_PX, PICAMERA2

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def boot():
    return guest.run("tests.edge.cameras.in_guest", "picamera2", "v4l2", "argus", "i2c")


@pytest.fixture
def seen(boot):
    results, report = boot
    print(report)  # which pytest shows with each test that fails

    def part(name):
        assert "crash" not in results[name], results[name]["crash"]
        return results[name]

    return part


def frames_of(session):
    """Holds what every driver promises. An emulator's delays mean nothing, so only the order of times is checked."""
    mode, frames = session["mode"], session["frames"]
    assert all(frame["shape"] == [mode["height"], mode["width"]] for frame in frames)
    assert all(0 < frame["now_ns"] - frame["t_ns"] < 20e9 for frame in frames)
    assert (np.diff([frame["t_ns"] for frame in frames]) > 0).all()
    return frames


@pytest.mark.parametrize("session", ["first", "after_stall"])
@pytest.mark.parametrize("release", PICAMERA2)
def test_picamera2_lends_frames_whose_marker_the_kernel_finds(seen, release, session):
    run = seen("picamera2")[release]
    assert release in run["file"] and "CameraStalled: no frame" in run["stall"]
    for frame in frames_of(run[session]):
        np.testing.assert_allclose(frame["blobs"], [MARKER_PX], atol=0.1)
        assert not frame["copied"]


@pytest.mark.parametrize(
    ("fault", "message"), [("unplugged", "both ends of its ribbon"), ("no_heap", "dmaHeap"), ("busy", "busy")]
)
@pytest.mark.parametrize("release", PICAMERA2)
def test_a_failed_start_of_picamera2_names_its_cause_and_leaks_nothing(seen, release, fault, message):
    failed = seen("picamera2")[release][fault]
    assert message in failed["said"] and failed["leaked"] <= 0


@pytest.mark.parametrize(
    ("fourcc", "full_scale", "copied"),
    [
        ("GREY", 255, False),
        ("Y10", 1023, False),
        ("Y16", 65535, False),
        ("NV12", 255, False),
        ("YUYV", 255, True),
        ("UYVY", 255, True),
        ("default", 255, False),
    ],
)
def test_v4l2_reads_vivids_colour_bars(seen, fourcc, full_scale, copied):
    session = seen("v4l2")[fourcc]
    assert session["mode"]["full_scale"] == full_scale
    for frame in frames_of(session):
        bars = np.array(frame["row"]) / full_scale  # from 75 % white down to black
        assert (np.diff(bars) < 0).all() and 0.69 < bars[0] < 0.76 and bars[-1] < 0.07
        assert frame["copied"] == copied


def test_the_node_counts_the_frames_that_vivid_drops_and_restarts_it_after_a_stall(seen):
    v4l2 = seen("v4l2")
    numbers = v4l2["lossy"]["numbers"]
    assert v4l2["lossy"]["dropped"] == numbers[-1] - numbers[0] + 1 - len(numbers) > 5
    assert "stalled (no whole frame" in v4l2["stall"] and v4l2["healed"]
    assert v4l2["gains"] == [1, 4, 16]


def test_argus_reads_padded_rows_and_pins_exposure_within_the_sensors_range(seen):
    for frame in frames_of(seen("argus")["after_stall"]):
        np.testing.assert_allclose(frame["blobs"], [MARKER_PX], atol=0.02)
    assert seen("argus")["ranges"] == ["34000 34000", "10.0 10.0", "1 1"]


@pytest.mark.parametrize(
    ("part", "case", "message"),
    [
        ("picamera2", "libcamera", "v0."),
        ("picamera2", "wrong_sensor", "is 'virtual', but sensor is 'ov9281'"),
        ("picamera2", "absent", "No camera number 3"),
        ("picamera2", "selftest", "1 blob at threshold 40"),
        ("v4l2", "no_such_size", "nearest is width = 320, height = 180"),
        ("v4l2", "no_such_format", "has no MJPG. Choose from: GREY"),
        ("v4l2", "not_a_camera", "another kind of device"),
        ("v4l2", "busy", "is in use"),
        ("v4l2", "unplugged", "CameraStalled: No such device"),
        ("v4l2", "absent", "does not exist"),
        ("v4l2", "selftest", "of 10 fps"),
        ("argus", "no_jetson", "has no nvarguscamerasrc"),
        ("argus", "stall", "CameraStalled: no frame"),
        ("argus", "error", "CameraStalled: sensor timeout"),
        ("i2c", "smbus_only", "speaks only SMBus"),
        ("i2c", "absent", "dtparam=i2c_arm=on"),
    ],
)
def test_what_is_said(seen, part, case, message):
    assert message in seen(part)[case]
