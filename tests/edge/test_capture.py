import threading
from contextlib import contextmanager

import numpy as np
import pytest

from glowtrack_edge import capture, stalls
from glowtrack_edge.cameras.base import CameraDriver, CameraMode, CameraStalled, Capture
from glowtrack_edge.cameras.simulated import SpotCanvas
from glowtrack_edge.capture import CaptureLoop
from glowtrack_edge.errors import GlowtrackError
from glowtrack_edge.settings import CameraSettings
from glowtrack_edge.stalls import RestartProcess, StallLadder
from tests.link.wire import decode_blobs, decode_frame_header

SPOT = SpotCanvas(640, 400).draw([(20.25, 30.5)])
STALL, ABSENT = CameraStalled("no frame"), GlowtrackError("no camera")


class Scripted(CameraDriver):
    """Its script has frames' counters, whole captures, STALL in place of a frame, and ABSENT in place of a start."""

    def __init__(self, script, **mode):
        self.script, self.mode = list(script), CameraMode("scripted", 640, 400, 100.0, **mode)
        self.starts, self.sent, self.beats = 0, [], 0
        self.stopping = threading.Event()
        self.stopping.wait = lambda timeout_s: None

    def start(self, exposure):
        self.starts += 1
        if self.script[0] is ABSENT:
            raise self._next()
        return self.mode

    @contextmanager
    def capture(self, timeout_s):
        if (step := self._next()) is STALL:
            raise step
        yield step if isinstance(step, Capture) else Capture(SPOT, step * 10**7, step)

    def set_exposure(self, exposure):
        return exposure

    def stop(self):
        pass

    def run(self):
        loop = CaptureLoop(self, CameraSettings(), lambda _, body: self.sent.append(body), self._beat)
        loop.run(self.stopping)
        return loop.status

    def _beat(self):
        self.beats += 1

    def _next(self):
        if len(self.script) == 1:
            self.stopping.set()
        return self.script.pop(0)


@pytest.fixture(autouse=True)
def runtime(tmp_path, monkeypatch):
    monkeypatch.setenv("RUNTIME_DIRECTORY", str(tmp_path))
    monkeypatch.setattr(capture, "BEAT_NS", 0)
    return tmp_path


def test_frames_go_out_with_their_times_and_each_feeds_the_watchdog():
    camera = Scripted([5, 6, 9])
    assert camera.run().dropped_frames == 2
    assert [decode_frame_header(body)[0] for body in camera.sent] == [5 * 10**7, 6 * 10**7, 9 * 10**7]
    assert decode_blobs(camera.sent[0])[0][0] == pytest.approx([20.25, 30.5], abs=0.02)
    assert camera.beats == 1 + 3


def test_without_a_counter_gaps_in_time_count_the_dropped_frames():
    assert Scripted(Capture(SPOT, t_ms * 10**6) for t_ms in (0, 11, 39, 50)).run().dropped_frames == 2


def test_a_camera_out_of_step_says_so():
    assert "sync server" in Scripted([Capture(SPOT, 0, in_sync=False)]).run().problem


def test_a_white_frame_is_sent_as_flooded():
    camera = Scripted([Capture(np.full((400, 640), 255, np.uint8), 0)])
    camera.run()
    assert decode_frame_header(camera.sent[0])[4]


def test_the_threshold_is_stretched_to_the_depth_of_the_sensor():
    camera = Scripted([Capture(SPOT.astype(np.uint16) * 16, 0)], full_scale=4095)
    camera.run()
    assert len(decode_blobs(camera.sent[0])[0]) == 1


def test_a_stalled_camera_is_restarted_and_its_problem_ends_with_the_next_frame():
    assert "has stalled" in Scripted([1, STALL]).run().problem
    camera = Scripted([1, STALL, 0, 1])
    status = camera.run()
    assert (camera.starts, len(camera.sent), status.problem, status.dropped_frames) == (2, 3, "", 0)


def test_a_lasting_stall_restarts_the_camera_then_the_process_then_the_board(runtime):
    for script in ([1], [], []):
        assert not (runtime / "reboot").exists()
        camera = Scripted([*script, *[STALL] * 9])
        with pytest.raises(RestartProcess):
            camera.run()
        assert camera.starts == 4
    assert (runtime / "reboot").exists()


def test_processes_that_the_watchdog_ends_while_they_stop_the_camera_also_lead_to_a_reboot(runtime):
    for _ in range(4):
        assert not (runtime / "reboot").exists()
        Scripted([1, STALL]).run()
    assert (runtime / "reboot").exists()


@pytest.mark.parametrize(("script", "triggered"), [([ABSENT] * 20, False), ([1, *[STALL] * 20], True)])
def test_a_camera_that_never_ran_or_waits_for_its_trigger_causes_no_restart(runtime, script, triggered):
    camera = Scripted(script, triggered=triggered)
    assert ("trigger" if triggered else "no camera") in camera.run().problem
    assert camera.beats >= 20
    assert not list(runtime.iterdir())


def test_rare_stalls_never_add_up(runtime):
    ladder = StallLadder()
    for hour in range(20):
        ladder.delivering(hour * 3600 * 10**9)
        ladder.delivering(hour * 3600 * 10**9 + stalls.HEALTHY_NS + 1)
        ladder.stalled()
    assert [(path.name, path.read_text()) for path in runtime.iterdir()] == [("stalls", "1")]
