"""The host's end of the link: packets in, the tracker's events out."""

import select
import time
from collections import deque
from concurrent.futures import Future
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from glowtrack.link import kept_settings
from glowtrack.link.control import Control
from glowtrack.link.feeds import ImuFeed
from glowtrack.link.health import Health
from glowtrack.link.local_imus import LocalImus
from glowtrack.link.peer import Peer
from glowtrack.link.roster import Roster
from glowtrack.link.sessions import Session, Sessions
from glowtrack.rig.folder import RigFolder
from glowtrack.rig.model import Camera, Rig
from glowtrack.tracking.events import Event, Tick
from glowtrack_edge.calls import Message, answer, failed
from glowtrack_edge.errors import GlowtrackError
from glowtrack_edge.preview import decode_preview
from glowtrack_edge.protocol import PORT, Kind, Refused
from glowtrack_native.link.window import Window

CHORES_NS = 5_000_000
ASSIGN_NS = 200_000_000
REPORT_NS = 500_000_000
PING_COST_NS = 500_000  # with many nodes the pings slow down to one for each such span
IMMINENT_NS = 1_000_000  # when frames are expected this soon, chores are put off until their poses have left,
PUT_OFF_NS = 4_000_000  # but for no longer than this
# Waking costs more than a packet does. While this many cameras are still to come, their packets are left to gather.
NAP_CAMERAS, NAP_NS = 16, 150_000


class Link:
    """One thread calls `poll` in a loop. Any thread may call the other methods.

    Events are stamped on the clock `now_ns`: the host's monotonic clock plus `epoch_ns`.
    """

    def __init__(
        self,
        key: bytes,
        rig: Rig,
        listen: str = "0.0.0.0",
        port: int = PORT,
        *,
        epoch_ns: int = 0,
        settings_path: Path | None = None,
    ) -> None:
        self._epoch_ns = epoch_ns
        self._sessions = Sessions(key, listen, port, epoch_ns, self._join, self._take)
        self.port: int = self._sessions.udp.socket.getsockname()[1]
        self._roster = Roster(self._sessions, rig, time.monotonic_ns())
        try:
            self._control = Control(self._roster, settings_path)
        except GlowtrackError:
            self._sessions.udp.close()
            raise
        self._window = Window(Tick)
        self._rig = rig
        self._requests: deque[tuple[Message, Future[Message]]] = deque()
        self._waiting_imus: dict[ImuFeed, None] = {}  # an ordered set
        self._local_imus: LocalImus | None = None
        self._chores_ns = self._assign_ns = self._report_ns = 0
        self._closed = False

    @classmethod
    def open(cls, folder: RigFolder, rig: Rig, *, epoch_ns: int = 0) -> "Link":
        """The link that a rig's folder describes, with the IMUs that are plugged into the host."""
        host, key = folder.config().host, folder.key()
        local_imus = LocalImus(host.serial_imus, str(folder.config_path))
        link = cls(key, rig, host.listen, host.port, epoch_ns=epoch_ns, settings_path=folder.path / kept_settings.NAME)
        local_imus.start(host.listen, link.port, key)
        link._local_imus = local_imus
        return link

    def __enter__(self) -> "Link":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._closed = True
        if self._local_imus is not None:
            self._local_imus.stop()
        for peer in self._roster.peers.values():
            peer.calls.abandon()
        while self._requests:
            self._requests.popleft()[1].set_exception(GlowtrackError("The host has stopped."))
        self._sessions.udp.close()

    def now_ns(self) -> int:
        return time.monotonic_ns() + self._epoch_ns

    def poll(self, timeout_s: float = 0.0) -> list[Event]:
        """IMU samples, then frames in time order, then their Tick. It returns as soon as it has any.

        A timeout is stretched a little when frames are imminent, so that the caller's chores do not delay them.
        """
        sessions, window, epoch_ns = self._sessions, self._window, self._epoch_ns
        end_ns = time.monotonic_ns() + int(timeout_s * 1e9)
        while True:
            events = self._read()
            now_ns = time.monotonic_ns()
            grace_ns = PUT_OFF_NS if events or window.expects_by(now_ns + epoch_ns + IMMINENT_NS) else 0
            if now_ns >= self._chores_ns + grace_ns or sessions.wants_ping:
                self._do_chores(sessions.read_ns)
                now_ns = time.monotonic_ns()
            if events or now_ns >= end_ns + grace_ns or not timeout_s:
                return events
            wake_ns = window.wake_ns()
            for imu in self._waiting_imus:
                wake_ns = min(wake_ns, imu.wake_ns())
            wait_ns = min(wake_ns - epoch_ns, end_ns + grace_ns, self._chores_ns + grace_ns) - now_ns
            if wait_ns > NAP_NS and window.awaited() >= NAP_CAMERAS:
                time.sleep(NAP_NS / 1e9)
            elif wait_ns > 0:
                select.select([sessions.udp.socket], [], [], wait_ns / 1e9)

    def set_rig(self, rig: Rig) -> None:
        self._rig = rig
        self._chores_ns = 0

    def health(self) -> Health:
        return self._roster.health

    def cameras(self) -> tuple[Camera, ...]:
        """The cameras that have joined, as far as their nodes describe them."""
        return self._roster.cameras

    def request(self, request: Message) -> "Future[Message]":
        """Any of the requests that a console can make."""
        if self._closed:
            return failed("The host has stopped.")
        reply: Future[Message] = Future()
        reply.set_running_or_notify_cancel()  # what is sent cannot be called back
        self._requests.append((request, reply))
        return reply

    def configure(self, name: str, **settings: Any) -> "Future[Message]":
        """Changes and keeps a camera's settings, and gives them all as the camera has taken them."""
        changes = {key: value for key, value in settings.items() if value is not None}
        return self.request({"do": "configure", "node": name, "settings": changes})

    def auto_threshold(self, name: str) -> "Future[Message]":
        return self.request({"do": "auto_threshold", "node": name})

    def restart(self, name: str) -> "Future[Message]":
        return self.request({"do": "restart", "node": name})

    def preview(self, name: str) -> "Future[NDArray[np.uint8]]":
        image: Future[NDArray[np.uint8]] = Future()
        image.set_running_or_notify_cancel()
        asked = self.request({"do": "preview", "node": name})
        asked.add_done_callback(lambda _: answer(lambda: decode_preview(asked.result()), image))
        return image

    def _read(self) -> list[Event]:
        self._sessions.read()
        # A frame is given up only when everything that arrived in time has been read.
        known_ns = self._sessions.known_ns + self._epoch_ns
        events: list[Event] = []
        if self._waiting_imus:
            for imu in list(self._waiting_imus):
                imu.release(known_ns, events)
                if not imu.held:
                    del self._waiting_imus[imu]
            if events:
                self._window.start(known_ns)
        self._window.release(known_ns, events)
        return events

    def _join(self, session: Session, arrived_ns: int) -> None:
        self._roster.add(Peer(session, self._window, self._epoch_ns, self._control.serve), arrived_ns)

    def _take(self, session: Session, kind: int, body: bytes, arrived_ns: int) -> None:
        peer = self._roster.peers[session]
        if kind == Kind.IMU:
            if (imu := peer.take_imu(body, arrived_ns)).held:
                self._waiting_imus[imu] = None
        elif kind == Kind.PONG:
            peer.take_pong(body, arrived_ns)
        elif kind == Kind.STATUS:
            if peer.take_status(body, arrived_ns):
                self._assign_ns = self._report_ns = self._chores_ns = 0
                peer.camera.prepare(None, None, used=False)
        elif kind == Kind.IMU_STATUS:
            peer.take_imu_status(body)
        elif kind == Kind.CALL:
            peer.calls.receive(body, time.monotonic_ns())
        else:
            raise Refused("unknown")

    def _do_chores(self, now_ns: int) -> None:
        """`now_ns` is the time of the last read, which is as far as the host knows who is still there."""
        roster = self._roster
        self._chores_ns, self._sessions.wants_ping = now_ns + CHORES_NS, False
        if now_ns >= self._assign_ns or roster.rig is not self._rig:
            roster.rig, self._assign_ns = self._rig, now_ns + ASSIGN_NS
            roster.assign(now_ns)
            self._control.push_settings(now_ns)
        if now_ns >= self._report_ns:
            self._report_ns = now_ns + REPORT_NS
            roster.report(now_ns)
        while self._requests:
            self._control.serve(*self._requests.popleft())
        shortest_ns = max(len(roster.peers) * PING_COST_NS, CHORES_NS // 2)
        for peer in roster.peers.values():
            since_ns = now_ns - peer.pinged_ns
            if since_ns >= shortest_ns and (peer.camera.wants_ping or since_ns >= peer.clock.ping_interval_ns):
                peer.ping()
            if peer.calls.busy:
                peer.calls.pump(now_ns)
