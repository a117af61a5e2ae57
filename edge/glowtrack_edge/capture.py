"""The capture loop: frames in, blobs out. It alone touches the camera; other threads hand it errands."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from glowtrack_edge.blobs import BlobDetector
from glowtrack_edge.calls import answer
from glowtrack_edge.cameras.base import CameraDriver, CameraMode, CameraStalled, Exposure, Image
from glowtrack_edge.errors import GlowtrackError
from glowtrack_edge.messages import MAX_FPS, MAX_SIDE_PX, Status
from glowtrack_edge.protocol import Kind
from glowtrack_edge.samples import BlobPacker, encode_frame
from glowtrack_edge.settings import CameraSettings
from glowtrack_edge.stalls import StallLadder

log = logging.getLogger("glowtrack")
T = TypeVar("T")

FIRST_FRAME_S = 4.0
STALL_S, STALL_PERIODS = 0.5, 5  # a camera that gives no frame for the longer of these has stalled
RETRY_S = 1.0
BEAT_NS = 250_000_000
UNSYNCED = "Its camera is not yet in step with the sync server. If this lasts, check that one runs at the same rate."
_FRAME = Kind.FRAME.value


class CaptureLoop:
    def __init__(
        self,
        camera: CameraDriver,
        settings: CameraSettings,
        send: Callable[[int, bytes], None],
        heartbeat: Callable[[], None],
        revision: Callable[[], int] = lambda: 1,
    ) -> None:
        self.settings = settings  # as asked for; the status has the exposure that the camera made of it
        self.status = Status()  # the camera's share. Replaced whole, as other threads read it
        self.mode: CameraMode | None = None
        self.detector = BlobDetector()
        self._camera, self._send, self._heartbeat, self._revision = camera, send, heartbeat, revision
        self._ladder = StallLadder()
        self._errands: deque[tuple[Callable[[Image | None], Any], Future[Any]]] = deque()
        self._streaming = False
        self._sent = self._dropped = 0

    def errand(self, work: Callable[[Image | None], T]) -> "Future[T]":
        """Has the capture thread call `work` with the next frame, once it is sent, or with None if there is none."""
        done: Future[T] = Future()
        self._errands.append((work, done))
        return done

    def apply(self, settings: CameraSettings) -> None:
        """For errands only."""
        exposure = Exposure(settings.exposure_us, settings.gain)
        if self._streaming and (settings.exposure_us, settings.gain) != (self.settings.exposure_us, self.settings.gain):
            try:
                exposure = self._camera.set_exposure(exposure)
            except (OSError, CameraStalled) as error:
                raise GlowtrackError(f"The camera has refused the exposure ({error}). Try other values.") from error
        elif self._streaming:
            exposure = Exposure(self.status.exposure_us, self.status.gain)
        self._use(settings, exposure)

    def run(self, stopping: threading.Event) -> None:
        """Returns when stopped, or raises RestartProcess."""
        while not stopping.is_set():
            self._heartbeat()
            pause_s = 0.0
            try:
                self._stream(self._start(), stopping)
            except CameraStalled as error:
                if self.mode is not None and self.mode.triggered:
                    self._report("Its camera gives no frames. Check that the trigger runs, and its wire.")
                else:
                    self._report(f"Its camera has stalled ({error}), and is restarted. Check its cable and its power.")
                    self._ladder.stalled()
                pause_s = 0.05
            except (GlowtrackError, OSError) as error:
                self._report(f"Its camera does not start: {error}")
                self._ladder.stalled()
                pause_s = RETRY_S
            finally:
                self._streaming = False
                self._stop_camera()
            self._run_errands(None)
            stopping.wait(pause_s)

    def _start(self) -> CameraMode:
        asked = Exposure(self.settings.exposure_us, self.settings.gain)
        mode = self._camera.start(asked)
        if max(mode.width, mode.height) > MAX_SIDE_PX or not 0.01 <= mode.fps <= MAX_FPS:
            raise GlowtrackError(f"the limits are {MAX_SIDE_PX} pixels a side and {MAX_FPS} fps. Choose a lesser mode.")
        if mode != self.mode:
            log.info("The camera runs as %s at %.4g fps, searched with %s.", mode.name, mode.fps, self.detector.simd)
            for note in mode.notes:
                log.warning("%s", note)
            self.mode = mode
            sizes: dict[str, Any] = {key: getattr(mode, key) for key in ("width", "height", "fps", "line_time_s")}
            self.status = replace(self.status, mode_number=self.status.mode_number % 255 + 1, mode=mode.name, **sizes)
        self._use(self.settings, self._camera.set_exposure(asked))
        self._streaming = True
        return mode

    def _use(self, settings: CameraSettings, exposure: Exposure) -> None:
        self.detector = settings.detector(self.mode.full_scale if self.mode else 255)
        self.settings = settings
        self.status = replace(
            self.status,
            exposure_us=exposure.time_us,
            gain=exposure.gain,
            threshold=settings.threshold,
            background=settings.background,
        )

    def _stream(self, mode: CameraMode, stopping: threading.Event) -> None:
        capture, send, errands, mode_number = self._camera.capture, self._send, self._errands, self.status.mode_number
        pack, period_ns = BlobPacker().pack, 1e9 / mode.fps
        timeout_s, stall_s = FIRST_FRAME_S + 1 / mode.fps, max(STALL_S, STALL_PERIODS / mode.fps)
        last: int | None = None  # the last frame's counter, or without one its time
        beat_ns = 0
        while not stopping.is_set():
            with capture(timeout_s) as frame:
                detector = self.detector
                blobs = detector.detect(frame.image, copy=False, quality=True)
                flooded = not len(blobs) and detector.flooded
                records = pack(blobs, self._revision())
                now_ns = time.monotonic_ns()
                for body in encode_frame(frame.t_ns, now_ns, self._sent, mode_number, flooded, records):
                    send(_FRAME, body)
                if errands:
                    self._run_errands(frame.image)
            self._sent += 1
            mark = frame.t_ns if frame.sequence is None else frame.sequence
            if last is not None:
                steps = round((mark - last) / period_ns) if frame.sequence is None else mark - last
                if steps > 1:
                    self._dropped += steps - 1
            last, timeout_s = mark, stall_s
            if now_ns >= beat_ns:
                beat_ns = now_ns + BEAT_NS
                self._beat(now_ns, UNSYNCED if frame.in_sync is False else "")

    def _beat(self, now_ns: int, problem: str) -> None:
        self._heartbeat()
        self._ladder.delivering(now_ns)
        if problem != self.status.problem:
            self._report(problem)
        if self.status.dropped_frames != self._dropped:
            self.status = replace(self.status, dropped_frames=self._dropped & 0xFFFFFFFF)

    def _run_errands(self, image: Image | None) -> None:
        while self._errands:
            work, done = self._errands.popleft()
            answer(partial(work, image), done)

    def _report(self, problem: str) -> None:
        if problem != self.status.problem:
            log.warning("%s", problem.replace("Its camera", "The camera", 1) or "The camera is well again.")
        self.status = replace(self.status, problem=problem)

    def _stop_camera(self) -> None:
        try:
            self._camera.stop()
        except (GlowtrackError, OSError, CameraStalled) as error:
            log.warning("The camera did not stop cleanly: %s", error)
