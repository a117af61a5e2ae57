"""The live host: a feed's events through the tracker, to the streams, the recording and local programs.

One thread calls `turn` in a loop and owns everything here. Poses leave first; all else waits until they have.
"""

import logging
import statistics
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace
from pathlib import Path
from typing import Protocol

from glowtrack.live.feed import Feed, Rewind, with_heard
from glowtrack.live.local.server import LocalServer
from glowtrack.live.outlets import Outlets
from glowtrack.live.rig_keeper import RigKeeper
from glowtrack.live.shedding import OVERLOADED, Shedder
from glowtrack.live.status import HostStatus, RecordingStatus
from glowtrack.rig.model import Camera, Rig
from glowtrack.streams.base import Moment
from glowtrack.takes.recorder import Recorder
from glowtrack.tracking.events import Event, Frame, RigChange, Tick
from glowtrack.tracking.results import STATUSES, Step
from glowtrack.tracking.tracker import prompt_tracker
from glowtrack_edge.calls import Message
from glowtrack_edge.errors import GlowtrackError

log = logging.getLogger("glowtrack")

CHORES_NS = 5_000_000
STATUS_NS = 500_000_000
CLOCK_SLACK_NS = 1_000_000  # the stamps that leave follow the wall clock only in steps of this, and so never jitter
SUPERSEDED_NS, SUPERSEDED_AT_IMU_RATE_NS = 5_000_000, 100_000_000
NEVER_NS = -(1 << 63)
COMPLAINT_NS = 30_000_000_000

Command = Callable[[Message], "Message | Future[Message]"]
# Gets the steps of each event, the rig after them, and for each that was streamed how long after its exposure.
Observer = Callable[[list[Step], Rig, list[int]], None]


class Tracking(Protocol):
    """The methods of `Tracker`."""

    @property
    def rig(self) -> Rig: ...

    def feed(self, event: Event) -> list[Step]: ...

    def finish(self) -> list[Step]: ...


class Host:
    """A context manager. `commands` and `observers` may be added to before the first turn."""

    def __init__(
        self, feed: Feed, rig: Rig, keeper: RigKeeper | None = None, tracker: Callable[[Rig], Tracking] | None = None
    ) -> None:
        self.rig = rig
        self.status = HostStatus()  # replaced whole, for other threads to read
        self.outlets = Outlets(rig.posed)
        self.observers: list[Observer] = []
        self.commands: dict[str, Command] = {
            "record": lambda request: self.record(Path(_text(request, "path"))),
            "stop_recording": lambda request: self._stop_recording(),
            "stream": lambda request: self.outlets.open_later(_text(request, "url")),
            "stop_stream": self._stop_stream,
        }
        self._feed, self._keeper = feed, keeper
        self._make_tracker = tracker or (lambda rig: prompt_tracker(rig, self._send_poses))
        self._tracker = self._make_tracker(rig)
        self._tracker_rig = self._tracker.rig
        self._shedder = Shedder()
        self._recorder: Recorder | None = None
        self._local: LocalServer | None = None
        self._heard: tuple[Camera, ...] = ()
        self._lent: Rig | None = None
        self._latest: Step | None = None
        self._latencies_ns: list[int] = []  # since the last status
        self._ticked_ns = NEVER_NS  # by the events that are being fed
        self._sent: list[int | None] = []  # for each step of the event being fed, its latency if it was streamed
        self._unix_ns = self._chores_ns = self._shed = 0
        self._status_ns = time.monotonic_ns()
        self._complained_ns = -COMPLAINT_NS
        self._set_clock()

    def __enter__(self) -> "Host":
        return self

    def __exit__(self, *_: object) -> None:
        steps: list[Step] = []
        try:
            steps = self._tracker.finish()
            self._follow_tracker(None)
            for observer in self.observers:
                observer(steps, self.rig, [])
        finally:
            if self._recorder:
                self._recorder.close(steps)
            if self._local:
                self._local.close()
            self.outlets.close()

    def listen(self, key: bytes, port: int) -> int:
        """Lets programs on this computer that hold `key` connect. Returns the port."""
        self._local = LocalServer(key, port, self._command)
        return self._local.port

    def record(self, path: Path, replace: bool = False) -> Message:
        if self._recorder and not self._recorder.fault:
            raise GlowtrackError(f"a recording to {self._recorder.path} is running. Stop it first.")
        self._recorder = Recorder(path, self.rig, replace)
        log.info("Recording to %s.", path)
        return {}

    def turn(self, timeout_s: float = CHORES_NS / 1e9) -> None:
        events = self._feed.poll(timeout_s)
        if self._feed.cameras() != self._heard:
            self._change(self.rig)
        fed: list[tuple[Event, list[Step], Rig, list[int]]] = []
        self._ticked_ns = last.t_ns if events and isinstance(last := events[-1], Tick) else NEVER_NS
        for event in self._shedder.affordable(events):
            if isinstance(event, Rewind):
                self._rewind(event.rig)
            elif (steps := self._tracker.feed(event)) or not isinstance(event, Frame):
                fed.append(self._stream(event, steps))
            elif self._recorder:
                fed.append((event, steps, self.rig, []))
        for each in fed:
            self._file(*each)
        if self._local and events:
            self._local.add_events(events)
        if (now_ns := time.monotonic_ns()) >= self._chores_ns:
            self._chores_ns = now_ns + CHORES_NS
            self._do_chores(now_ns)

    def _stream(self, event: Event, steps: list[Step]) -> tuple[Event, list[Step], Rig, list[int]]:
        """Takes an event that has been fed."""
        self._send_poses(steps)
        latencies_ns = []
        for step, latency_ns in zip(steps, self._sent, strict=True):
            if latency_ns is not None or len(step.points):
                self.outlets.publish(self._moment(step), with_points=True)
                latencies_ns.append(self._feed.now_ns() - step.t_ns if latency_ns is None else latency_ns)
        self._sent.clear()
        if self._tracker.rig is not self._tracker_rig:
            self._follow_tracker(event)
        return event, steps, self.rig, latencies_ns

    def _send_poses(self, steps: list[Step]) -> None:
        """Takes an event's steps so far. The last may yet lack its points."""
        for step in steps[len(self._sent) :]:
            if self._superseded(step, max(self._ticked_ns, steps[-1].t_ns)):
                self._sent.append(None)
            else:
                self.outlets.publish(self._moment(step), with_points=False)
                self._sent.append(self._feed.now_ns() - step.t_ns)

    def _superseded(self, step: Step, newest_ns: int) -> bool:
        """The steps that fill a gap come all at once, when only the last is of any use to a stream."""
        limit_ns = SUPERSEDED_AT_IMU_RATE_NS if self.rig.settings.imu_rate_poses else SUPERSEDED_NS
        return step.t_ns < newest_ns - limit_ns and not (len(step.points) or step.pose_rows["rays"].any())

    def _moment(self, step: Step) -> Moment:
        return Moment(step, step.t_ns + self._unix_ns, self._feed.now_ns() + self._unix_ns)

    def _file(self, event: Event, steps: list[Step], rig: Rig, latencies_ns: list[int]) -> None:
        if self._recorder:
            self._recorder.add(event, steps)
        if steps:
            self._latest = steps[-1]
            self._latencies_ns += latencies_ns
            for notice in (notice for step in steps for notice in step.notices):
                log.warning("%s", notice)
            for observer in self.observers:
                observer(steps, rig, latencies_ns)
            if self._local:
                self._local.add_steps(steps)

    def _change(self, rig: Rig) -> None:
        """Tracks with this rig from now on, and with the cameras that have joined, so that a recording has them."""
        self._heard = self._feed.cameras()
        if (rig := with_heard(rig, self._heard)) is not self.rig:
            change = RigChange(self._latest.t_ns if self._latest else self._feed.now_ns(), rig)
            self._file(*self._stream(change, self._tracker.feed(change)))

    def _follow_tracker(self, cause: Event | None) -> None:
        """The tracker's rig has changed, by an event, or else because it has recalibrated a camera."""
        before, self._tracker_rig = self._tracker_rig, self._tracker.rig
        if self._keeper and not isinstance(cause, RigChange):
            self._keeper.save(camera for camera in self._tracker_rig.cameras if camera not in before.cameras)
        self.rig = self._tracker_rig
        self.outlets.set_bodies(self.rig.posed)
        self._feed.set_rig(self._lent or self.rig)

    def _rewind(self, rig: Rig) -> None:
        self._tracker = self._make_tracker(rig)
        self._follow_tracker(None)
        self._set_clock()
        if self._recorder:
            log.warning("The recording has ended, because time has jumped.")
            self._stop_recording()

    def _do_chores(self, now_ns: int) -> None:
        self._set_clock()
        self.outlets.service()
        while self._keeper and self._keeper.edits:
            edit = self._keeper.edits.popleft()
            self._change(replace(self.rig, **edit.fields) if edit.fields else self.rig)
            self.outlets.follow(*edit.streams)
        if now_ns - self._status_ns >= STATUS_NS:
            self._report(now_ns)
        if self._local:
            self._local.service(self.rig, self._heard, self.status)
            if self._local.lent is not self._lent:
                self._lent = self._local.lent
                self._feed.set_rig(self._lent or self.rig)

    def _set_clock(self) -> None:
        before_ns, unix_ns, after_ns = time.time_ns(), -self._feed.now_ns(), time.time_ns()
        if not before_ns - CLOCK_SLACK_NS < self._unix_ns - unix_ns < after_ns + CLOCK_SLACK_NS:
            self._unix_ns = unix_ns + (before_ns + after_ns) // 2

    def _report(self, now_ns: int) -> None:
        health, step, recorder = self._feed.health(), self._latest, self._recorder
        health = replace(health, shed_frames=health.shed_frames + self._shedder.frames)
        if self._shedder.frames > self._shed and OVERLOADED not in health.problems:
            health = replace(health, problems=(*health.problems, OVERLOADED))
            if now_ns - self._complained_ns > COMPLAINT_NS:
                self._complained_ns = now_ns
                log.warning("%s", OVERLOADED)
        codes = zip(step.bodies, step.pose_rows["status"].tolist(), strict=True) if step else ()
        statuses = {name: STATUSES[code].value for name, code in codes}
        self.status = HostStatus(
            self._feed.now_ns(),
            len(self._latencies_ns) / (now_ns - self._status_ns) * 1e9,
            statistics.median(self._latencies_ns) / 1e9 if self._latencies_ns else None,
            {body.name: statuses.get(body.name, "lost") for body in self.rig.posed},
            health,
            self.outlets.status(),
            RecordingStatus(str(recorder.path), recorder.size_bytes, recorder.fault) if recorder else None,
        )
        self._status_ns, self._shed, self._latencies_ns = now_ns, self._shedder.frames, []

    def _command(self, request: Message) -> "Message | Future[Message]":
        return self.commands.get(str(request.get("do")), self._feed.request)(request)

    def _stop_stream(self, request: Message) -> Message:
        self.outlets.shut(_text(request, "url"))
        return {}

    def _stop_recording(self) -> "Future[Message]":
        if self._recorder is None:
            raise GlowtrackError("no recording is running.")
        recorder, self._recorder = self._recorder, None
        reply: Future[Message] = Future()

        def finish() -> None:
            recorder.close()
            reply.set_result({"path": str(recorder.path), "size_bytes": recorder.size_bytes, "fault": recorder.fault})

        threading.Thread(target=finish, name="closing").start()
        return reply


def _text(request: Message, key: str) -> str:
    if not isinstance(value := request.get(key), str) or not value.strip() or "\0" in value:
        raise GlowtrackError(f"the request {request.get('do')} needs a {key}.")
    return value
