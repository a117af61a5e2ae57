"""A running node. The caller's thread captures; the link, the host's calls and each IMU have a thread of their own."""

import queue
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace
from functools import partial

from glowtrack_edge import systemd
from glowtrack_edge.board import Board
from glowtrack_edge.calls import Calls, Message, answer
from glowtrack_edge.cameras.base import CameraMode
from glowtrack_edge.capture import CaptureLoop
from glowtrack_edge.commands import CameraCommands
from glowtrack_edge.errors import GlowtrackError
from glowtrack_edge.imu_reader import ImuReader
from glowtrack_edge.messages import Hello, Status
from glowtrack_edge.node_file import NodeFile
from glowtrack_edge.protocol import Kind
from glowtrack_edge.release import release
from glowtrack_edge.stalls import RestartProcess
from glowtrack_edge.uplink import Uplink

STATUS_NS = 250_000_000
BOARD_S = 2.0
RESTART_DELAY_S = 0.35  # lets the reply get through a lossy link first
SWITCH_S = 0.0002  # the longest that another thread's Python keeps a frame waiting; the default is 5 ms


class Node:
    """Without `supervised` it says nothing to systemd, as when it is a part of the host's service."""

    def __init__(self, spec: NodeFile, supervised: bool = True) -> None:
        self._name = spec.name
        self._notify: Callable[[str], None] = systemd.notify if supervised else lambda _: None
        hello = Hello(spec.name, release(), spec.camera is not None, tuple(spec.imus))
        self._uplink = uplink = Uplink(spec.host, spec.port, spec.key, hello, self._take_request)
        self._imus = [ImuReader(n, name, driver, uplink.send) for n, (name, driver) in enumerate(spec.imus.items())]
        self._capture = (
            CaptureLoop(spec.camera, spec.settings, uplink.send, self._heartbeat, lambda: uplink.revision)
            if spec.camera
            else None
        )
        self._commands = CameraCommands(self._capture, spec.name) if self._capture else None
        self._requests: queue.SimpleQueue[tuple[Message, Future[Message]] | None] = queue.SimpleQueue()
        self._stopping = threading.Event()
        self._failure: BaseException | None = None
        self._temperature_c, self._throttled = Status.temperature_c, 0
        self._started_ns = time.monotonic_ns()

    @property
    def camera_mode(self) -> CameraMode | None:
        """None until the camera has started."""
        return self._capture.mode if self._capture else None

    def run(self) -> None:
        """Returns after `stop`. Raises RestartProcess when the host or a stalled camera asks for a fresh start."""
        sys.setswitchinterval(SWITCH_S)
        jobs = [self._talk, self._obey, *(partial(imu.run, self._stopping) for imu in self._imus)]
        threads = [threading.Thread(target=self._guard, args=[job], daemon=True) for job in jobs]
        for thread in threads:
            thread.start()
        self._notify("READY=1")  # a host or a camera that is absent is waited for, and must not hold up the boot
        try:
            if self._capture:
                self._capture.run(self._stopping)
            while not self._stopping.wait(0.25):
                self._heartbeat()
        finally:
            self.stop()
            self._requests.put(None)
            for thread in threads:
                thread.join(1.0)
            self._uplink.close()
        if self._failure is not None:
            raise self._failure

    def stop(self) -> None:
        """From any thread."""
        self._stopping.set()

    def _heartbeat(self) -> None:
        self._notify("WATCHDOG=1")

    def _guard(self, job: Callable[[], None]) -> None:
        """A node must not limp on without one of its threads."""
        try:
            job()
        except Exception as error:
            self._failure = error
            self.stop()

    def _talk(self) -> None:
        due_ns = 0
        told: tuple[Calls | None, int] = (None, 0)
        while not self._stopping.is_set():
            self._uplink.serve(0.05)
            now_ns, camera = time.monotonic_ns(), self._capture.status if self._capture else Status()
            if now_ns >= due_ns or told != (self._uplink.calls, camera.mode_number):
                due_ns, told = now_ns + STATUS_NS, (self._uplink.calls, camera.mode_number)
                self._send_status(camera, now_ns)

    def _send_status(self, camera: Status, now_ns: int) -> None:
        status = replace(
            camera,
            uptime_s=(now_ns - self._started_ns) / 1e9,
            temperature_c=self._temperature_c,
            throttled=self._throttled,
            refused_packets=self._uplink.refused.total() & 0xFFFFFFFF,
        )
        self._uplink.send(Kind.STATUS, status.encode(self._uplink.revision))
        for imu in self._imus:
            self._uplink.send(Kind.IMU_STATUS, imu.status.encode())

    def _take_request(self, request: Message) -> "Future[Message]":
        reply: Future[Message] = Future()
        self._requests.put((request, reply))
        return reply

    def _obey(self) -> None:
        """Also reads the board's sensors, which may wait for its firmware."""
        board = Board()
        while True:
            self._temperature_c, self._throttled = board.temperature_c(), board.throttled()
            try:
                item = self._requests.get(timeout=BOARD_S)
            except queue.Empty:
                continue
            if item is None:
                return
            request, reply = item
            if request.get("do") == "restart":
                reply.set_result({})
                time.sleep(RESTART_DELAY_S)
                raise RestartProcess("The host has asked for a restart.")
            answer(partial(self._command, request), reply)

    def _command(self, request: Message) -> Message:
        if self._commands is None:
            raise GlowtrackError(f"The node {self._name} has no camera. Name one that has.")
        return self._commands.carry_out(request)
