import gc
import os
import sys
from pathlib import Path

import numpy as np
import pytest

from glowtrack_edge.cameras import pi_timing
from glowtrack_edge.cameras.base import Exposure
from glowtrack_edge.cameras.picamera import PiCamera, PiOptions
from glowtrack_edge.errors import GlowtrackError
from tests.edge.cameras.pi_model import APPS_FILE, PIPELINE, READOUT_NS, Board, install

EXPOSURE = Exposure(1003, 2.0)


@pytest.fixture(autouse=True)
def system(monkeypatch, tmp_path):
    """Writes a file of the board's /sys."""
    monkeypatch.setattr(pi_timing, "SYS", tmp_path)

    def write(name, content):
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).write_bytes(content)

    return write


@pytest.mark.parametrize("platform", ["VC4", "PISP"])
@pytest.mark.parametrize(
    ("model", "name", "fps", "line_time_us"),
    [
        ("ov9281", "ov9281 1280x800", 120, 0),
        ("imx296", "imx296 1456x1088", 60, 0),
        ("imx219", "imx219 1640x1232", 40, 18.9),
        ("imx708_wide_noir", "imx708 1536x864", 120, 9.21),
        ("ov5647", "ov5647 640x480", 58, 31.7),
    ],
)
def test_each_preset_lends_whole_pixels_with_everything_fixed(monkeypatch, platform, model, name, fps, line_time_us):
    opened, camera = install(monkeypatch, model, platform), PiCamera(PiOptions())
    mode = camera.start(EXPOSURE)
    assert (mode.name, mode.fps, mode.notes) == (name, fps, ())
    assert mode.line_time_s * 1e6 == pytest.approx(line_time_us, abs=0.01)
    assert (opened[0].config["raw"] is not None) == (line_time_us == 0), "monochrome sensors are read raw"
    assert opened[0].controls.keys() == opened[0].camera_controls.keys() - {"SyncMode"}
    assert opened[0].controls["FrameDurationLimits"] == (round(1e6 / fps),) * 2
    with camera.capture(1) as frame:
        assert frame.image.shape == (mode.height, mode.width) and np.shares_memory(frame.image, opened[0].buffer)
        assert np.count_nonzero(frame.image) == 1 and 0.99 < frame.image[-1, -1] / mode.full_scale <= 1
    assert frame.image.size == 0 and opened[0].lent == 0


def test_a_frame_is_timed_by_its_own_exposure(monkeypatch):
    opened, camera = install(monkeypatch, "ov9281"), PiCamera(PiOptions())
    camera.start(EXPOSURE)
    assert camera.set_exposure(Exposure(10**6, 99)) == Exposure(8333, 15.9)
    assert camera.set_exposure(Exposure(1, 0)) == Exposure(9, 1.0), "zero would mean automatic"
    with pytest.raises(ZeroDivisionError), camera.capture(1) as frame:
        raise ZeroDivisionError
    assert frame.t_ns == READOUT_NS - 500_000 and opened[0].lent == 0


@pytest.mark.parametrize("platform", ["VC4", "PISP"])
def test_sync_gets_its_algorithm_and_room_to_catch_up(monkeypatch, platform):
    opened, camera = install(monkeypatch, "ov9281", platform), PiCamera(PiOptions(sensor="ov9281", sync="client"))
    camera.start(EXPOSURE)
    assert opened[0].tuning["algorithms"].count({"rpi.sync": {}}) == 1 and opened[0].controls["SyncMode"] == 2
    install(monkeypatch, "imx296", platform)
    assert PiCamera(PiOptions(sensor="imx296", sync="server")).start(EXPOSURE).fps == 57


def test_sync_is_remembered_between_the_frames_that_report_it(monkeypatch):
    """libcamera's algorithms run about 30 times a second, and only those frames carry SyncReady."""
    opened, camera = install(monkeypatch, "ov9281"), PiCamera(PiOptions(sensor="ov9281", sync="client"))

    def in_sync(reported):
        opened[-1].metadata = {} if reported is None else {"SyncReady": reported}
        with camera.capture(1) as frame:
            return frame.in_sync

    camera.start(EXPOSURE)
    reports = [None, False, None, True, None, None, False, None, True]
    assert list(map(in_sync, reports)) == [False, False, False, True, True, True, False, False, True]
    camera.stop()
    camera.start(EXPOSURE)
    assert in_sync(None) is False, "a restart begins the procedure again"


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"fitted": False}, "ribbon cable.*dtoverlay=ov9281,arducam"),
        ({"busy": True}, "no other program has it"),
        ({"heap": False}, "dmaHeap.*group video"),
    ],
    ids=str,
)
def test_a_failed_start_leaks_nothing_and_a_later_one_works(monkeypatch, fault, message):
    opened = install(monkeypatch, "ov9281", board=(board := Board(**fault)))
    camera = PiCamera(PiOptions(sensor="ov9281", sync="client"))
    gc.collect()
    descriptors = len(list(Path("/proc/self/fd").iterdir()))
    for _ in range(3):
        with pytest.raises(GlowtrackError, match=message):
            camera.start(EXPOSURE)
    assert len(list(Path("/proc/self/fd").iterdir())) <= descriptors
    vars(board).update({key: not value for key, value in fault.items()})
    camera.start(EXPOSURE)
    assert {"rpi.sync": {}} in opened[0].tuning["algorithms"]


def test_a_users_own_pipeline_file_stands(monkeypatch, system, tmp_path):
    system("module/imx296/parameters/trigger_mode", b"1\n")
    opened = install(monkeypatch, "imx296")
    (tmp_path / "own.yaml").write_text('{"own": 1}')
    os.environ[PIPELINE] = str(tmp_path / "own.yaml")
    PiCamera(PiOptions(sensor="imx296", trigger=True, pulse_us=500)).start(EXPOSURE)
    assert opened[0].pipeline == {"own": 1}


@pytest.mark.parametrize(("version", "patient"), [("v0.7.0+rpt20260205", True), ("v0.7.1+rpt20260429", False)])
def test_a_triggered_imx296_is_timed_by_the_pulse(monkeypatch, system, version, patient):
    system("module/imx296/parameters/trigger_mode", b"1\n")
    opened = install(monkeypatch, "imx296", "PISP", version)
    camera = PiCamera(PiOptions(sensor="imx296", trigger=True, pulse_us=500, fps=30))
    assert camera.start(EXPOSURE).triggered
    with camera.capture(1) as frame:
        assert frame.t_ns == READOUT_NS - 257_130
    assert (opened[0].pipeline is not None) == patient
    assert not patient or opened[0].pipeline["target"] == "pisp"
    camera.stop()
    assert os.environ[PIPELINE] == APPS_FILE


def test_a_sensor_that_waits_for_a_trigger_is_named(monkeypatch, system):
    system("firmware/devicetree/base/soc/ov9281@60/trigger-mode", b"\0\0\0\1")
    install(monkeypatch, "ov9281")
    with pytest.raises(GlowtrackError, match="waits for a trigger"):
        PiCamera(PiOptions()).start(EXPOSURE)
    assert PiCamera(PiOptions(sensor="ov9281", trigger=True)).start(EXPOSURE).triggered


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("ov9281", {"sensor": "imx296"}, "is 'ov9281', but sensor is 'imx296'"),
        ("ov9281", {"width": 800, "height": 600}, "one of 640x400, 1280x800"),
        ("ov9281", {"fps": 200}, "reaches 143.66 fps at most"),
        ("ov9281", {"sensor": "ov9281", "trigger": True}, "runs free"),
        ("ov9281", {"sensor": "ov9281", "sync": "server"}, "no software sync"),
        ("imx296", {"sensor": "imx296", "sync": "server", "fps": 60}, "57 fps with sync"),
        ("imx219", {"stream": "raw"}, "no monochrome raw"),
    ],
)
def test_a_refusal_names_its_cause_and_releases_the_camera(monkeypatch, model, options, message):
    opened = install(monkeypatch, model, has_sync=False)
    with pytest.raises(GlowtrackError, match=message):
        PiCamera(PiOptions(**options)).start(EXPOSURE)
    assert opened[0].closed


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"width": 640}, "go together"),
        ({"sync": "client"}, "need the sensor named"),
        ({"sensor": "imx219", "trigger": True}, "no trigger input"),
        ({"sensor": "imx296", "trigger": True}, "pulse_us"),
        ({"sensor": "ov9281", "pulse_us": 100}, "only for an imx296"),
        ({"sensor": "ov9281", "trigger": True, "sync": "client"}, "exclude each other"),
    ],
)
def test_settings_that_cannot_work_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        PiOptions(**options)


def test_a_sensor_without_a_preset_runs_with_a_note(monkeypatch):
    install(monkeypatch, "imx477")
    assert "line_time_us" in PiCamera(PiOptions()).start(EXPOSURE).notes[0]
    install(monkeypatch, "imx477")
    mode = PiCamera(PiOptions(line_time_us=7.5)).start(EXPOSURE)
    assert mode.notes == () and mode.line_time_s == pytest.approx(7.5e-6)


def test_a_missing_library_comes_with_its_mend(monkeypatch):
    monkeypatch.setitem(sys.modules, "picamera2", None)
    with pytest.raises(GlowtrackError, match="apt install python3-picamera2"):
        PiCamera(PiOptions()).start(EXPOSURE)
