"""A real `glowtrack serve`, and many camera nodes in one process, which send a world's blobs without rendering them."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from glowtrack.live.demo.director import demo_folder
from glowtrack.live.local.client import HostClient
from glowtrack.rig.files import save_bodies, save_cameras
from glowtrack.rig.folder import RigFolder
from glowtrack.simulation import Motion, World
from glowtrack.tracking.events import Frame
from glowtrack_edge.calls import answer
from glowtrack_edge.messages import Hello, Status
from glowtrack_edge.protocol import Kind
from glowtrack_edge.samples import BlobPacker, encode_frame
from glowtrack_edge.uplink import Uplink

LAP_S = 4
CORES = sorted(os.sched_getaffinity(0))


def looped(world: World) -> World:
    """Its bodies go back and forth along their paths, so that `LAP_S` of events can be played for ever."""

    def swinging(motion: Motion) -> Motion:
        return lambda t_s: motion(LAP_S / (2 * np.pi) * np.sin(2 * np.pi * t_s / LAP_S))

    return replace(world, actors=[replace(actor, motion=swinging(actor.motion)) for actor in world.actors])


def resident_mb(pid: int) -> float:
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE") / 1e6


def cpu_s(pid: int) -> float:
    return sum(map(int, Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13])) / os.sysconf(
        "SC_CLK_TCK"
    )


@contextmanager
def on_last_core(*arguments: object) -> Iterator["subprocess.Popen[bytes]"]:
    """A Python process with that core to itself, as far as the benchmark goes: the caller moves to the first."""
    with subprocess.Popen([sys.executable, *map(str, arguments)], stderr=subprocess.DEVNULL) as process:
        os.sched_setaffinity(process.pid, CORES[-1:])
        before = os.sched_getaffinity(0)
        os.sched_setaffinity(0, CORES[:1])
        try:
            yield process
        finally:
            os.sched_setaffinity(0, before)
            process.terminate()


class Nodes:
    """One for each of the world's cameras."""

    def __init__(self, world: World) -> None:
        self._world = looped(world)
        self.period_ns = round(1e9 / world.viewers[0].rate_hz)
        self._records: dict[str, list[bytes]] = {viewer.camera.name: [] for viewer in world.viewers}
        pack = BlobPacker().pack
        for frame in self._world.events(LAP_S):
            if isinstance(frame, Frame):
                blobs = np.rec.fromarrays([*frame.xy_px.T, frame.area_px], names="x,y,area")
                self._records[frame.camera].append(pack(blobs))
        self._index = 0

    def join(self, stack: ExitStack, key: bytes, port: int, wait: Callable[[], None]) -> None:
        self._uplinks = {
            name: Uplink("127.0.0.1", port, key, Hello(name, "", True), lambda _: answer(dict, Future()))
            for name in self._records
        }
        for uplink in self._uplinks.values():
            stack.callback(uplink.close)
        self._born_ns, self._beat = time.monotonic_ns(), time.monotonic_ns() // self.period_ns
        while any(uplink.calls is None for uplink in self._uplinks.values()):
            self.attend()
            wait()

    def shoot(self) -> tuple[int, int]:
        """Waits for the next beat and sends every camera's frame. Returns its time, and when the last packet left."""
        self._beat = max(self._beat + 1, time.monotonic_ns() // self.period_ns)
        t_ns = self._beat * self.period_ns
        if (wait_ns := t_ns - time.monotonic_ns()) > 0:
            time.sleep(wait_ns / 1e9)
        for name, uplink in self._uplinks.items():
            records = self._records[name]
            for body in encode_frame(
                t_ns, time.monotonic_ns(), self._index, 1, False, records[self._beat % len(records)]
            ):
                sent_ns = time.monotonic_ns()
                uplink.send(Kind.FRAME, body)
        self._index += 1
        return t_ns, sent_ns

    def attend(self) -> None:
        """Answers the host's pings, and now and then sends each node's status."""
        camera = self._world.viewers[0].camera
        status = Status(mode_number=1, mode="fleet", width=camera.width, height=camera.height, fps=1e9 / self.period_ns)
        status = replace(status, uptime_s=(time.monotonic_ns() - self._born_ns) / 1e9)
        for number, uplink in enumerate(self._uplinks.values()):
            uplink.serve(0)
            if (self._index + number) % 30 == 0:
                uplink.send(Kind.STATUS, status.encode())


class Fleet(Nodes):
    """`host` is the process of `glowtrack serve`, and `client.status` its status."""

    def __init__(self, world: World, *arguments: str) -> None:
        super().__init__(world)
        self._arguments = arguments

    def __enter__(self) -> "Fleet":
        with ExitStack() as stack:
            self.folder = folder = self._rig_folder(Path(stack.enter_context(TemporaryDirectory())))
            key, port = folder.key(), folder.config().host.port
            serve = ("-m", "glowtrack", "serve", folder.path, "--stream", "glowtrack://:0", *self._arguments)
            self.host = stack.enter_context(on_last_core(*serve))
            self.join(stack, key, port, self._wait)
            self.client = stack.enter_context(HostClient(key, port, "status"))
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def _wait(self) -> None:
        if self.host.poll() is not None:
            raise RuntimeError("glowtrack serve has failed")
        time.sleep(0.01)

    def play(self, seconds: float) -> Iterator[None]:
        """Yields whenever the host's status is new."""
        end_s, status = time.monotonic() + seconds, self.client.status
        while time.monotonic() < end_s:
            self.shoot()
            self.attend()
            self.client.poll()
            if self.client.status is not status:
                status = self.client.status
                yield

    def _rig_folder(self, path: Path) -> RigFolder:
        folder, rig = demo_folder(path, calibrated=False), self._world.rig
        save_cameras(folder.cameras_path, rig.cameras)
        save_bodies(folder.bodies_path, rig.bodies)
        return folder
