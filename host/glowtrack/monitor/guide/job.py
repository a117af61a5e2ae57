"""A step's slow work, on a thread of its own: watch the live rig, solve, save."""

import threading
import time
import traceback
from collections.abc import Callable
from concurrent.futures import Future
from typing import Generic, TypeVar

from glowtrack.calibration.coverage import Coverage
from glowtrack.calibration.gathered import Gathered
from glowtrack.live.feed import with_heard
from glowtrack.live.local.client import HostClient
from glowtrack.live.readiness import await_cameras
from glowtrack.rig.model import Rig
from glowtrack.tracking.events import Event, Frame
from glowtrack_edge.errors import GlowtrackError

LONGEST_S = 1800

Result = TypeVar("Result")


class Job(Generic[Result]):
    """The page reads `stage`, `fraction`, `watching` and `coverage`, and sets `enough` and `cancelled`."""

    def __init__(self, key: bytes, port: int, work: "Callable[[Job[Result]], Result]") -> None:
        self._key, self._port = key, port
        self.stage, self.fraction = "Starting", 0.0
        self.watching = self.enough = self.cancelled = False
        self.coverage: dict[str, Coverage] = {}
        self.result: Future[Result] = Future()
        threading.Thread(target=self._run, args=[work], daemon=True).start()

    def progress(self, stage: str, fraction: float) -> None:
        if self.cancelled:
            raise GlowtrackError("you cancelled it, and nothing was changed.")
        self.stage, self.fraction = stage, fraction

    def watch(
        self, rig: Rig, seconds: float, stage: str, covering: bool = False, every_camera: bool = False
    ) -> Gathered:
        """The nodes follow `rig`, with its masks, meanwhile."""
        if not 0 < seconds <= LONGEST_S:
            raise GlowtrackError(f"the time is {seconds:g} s. Make it more than 0 and at most {LONGEST_S}.")
        events: list[Event] = []
        with HostClient(self._key, self._port, "events") as host:
            host.lend(rig)
            rig = await_cameras(host, rig, every_camera, lambda: self.progress("Get ready", 0))
            start_s = time.monotonic()
            self.coverage = {camera.name: Coverage(camera) for camera in rig.cameras if covering}
            self.watching = True
            while (elapsed_s := time.monotonic() - start_s) < seconds and not self.enough:
                self.progress(f"{stage}: {elapsed_s:.0f} of {seconds:g} s", elapsed_s / seconds)
                events += (batch := host.poll(0.05))
                for event in batch:
                    if isinstance(event, Frame) and event.camera in self.coverage:
                        self.coverage[event.camera].add(event.xy_px)
            self.watching = False
            watched = Gathered(with_heard(rig, host.cameras()), events)
        if not watched.frames:
            raise GlowtrackError("no camera sent a frame. Switch the nodes on, and look at the first step.")
        self.progress("Solving", 0)
        return watched

    def _run(self, work: "Callable[[Job[Result]], Result]") -> None:
        try:
            self.result.set_result(work(self))
        except (GlowtrackError, OSError) as error:
            self.result.set_exception(error)
        except Exception as error:  # the page must not wait for ever
            traceback.print_exc()
            self.result.set_exception(GlowtrackError(f"{error!r}. Please report this, with the terminal's output."))
