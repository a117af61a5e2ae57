"""A node's capture loop beside its kernel alone, a node's memory, and the host's cost of taking in 64 cameras.

The loop takes ready-made 1280x800 frames and sends signed UDP over loopback, where the sender also pays for delivery.
"""

import itertools
import logging
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import ExitStack, closing, nullcontext
from pathlib import Path

import numpy as np

from benchmarks.harness import Row, duration
from glowtrack.link.host import Link
from glowtrack.rig.model import Rig
from glowtrack.tracking.events import Frame
from glowtrack_edge import BlobDetector
from glowtrack_edge.calls import Message, answer
from glowtrack_edge.cameras.base import Capture, Exposure
from glowtrack_edge.cameras.simulated import SimulatedCamera, SimulatedOptions
from glowtrack_edge.messages import Hello, Status
from glowtrack_edge.node import Node
from glowtrack_edge.node_file import NodeFile
from glowtrack_edge.protocol import Kind
from glowtrack_edge.samples import BlobPacker, encode_frame
from glowtrack_edge.uplink import Uplink

KEY = bytes(range(32))
HOST = "127.0.0.1"
BUFFERS = 4  # a camera hands out a few in turn
LAPS, ROUNDS = 50, 40
CAMERAS, FPS, SPOTS = 64, 120, 100


def rendered(spots: int) -> list[np.ndarray]:
    camera = SimulatedCamera(SimulatedOptions(spots=spots))
    camera.start(Exposure(1000, 1.0))
    images = []
    for _ in range(BUFFERS):
        with camera.capture(1.0) as frame:
            images.append(frame.image.copy())
    return images


class TimingCamera(SimulatedCamera):
    """Takes turns between timing the kernel, and timing the loop from one request for a frame to the next."""

    def __init__(self, spots: int, link: Link) -> None:
        super().__init__(SimulatedOptions())
        self.loop_s: list[float] = []
        self.kernel_s: list[float] = []
        self.done = threading.Event()
        self._images, self._link = itertools.cycle(rendered(spots)), link
        self._script = self._frames()

    def capture(self, timeout_s: float) -> nullcontext[Capture]:
        return nullcontext(next(self._script))

    def _frames(self) -> Iterator[Capture]:
        detector, count = BlobDetector(), itertools.count()
        while not self._link.cameras():
            self._link.poll(0.01)
        while True:
            for _ in range(LAPS):
                image, start = next(self._images), time.perf_counter()
                detector.detect(image, copy=False, quality=True)
                self.kernel_s.append(time.perf_counter() - start)
            for _ in range(LAPS):
                frame, start = Capture(next(self._images), time.monotonic_ns(), next(count)), time.perf_counter()
                yield frame
                self.loop_s.append(time.perf_counter() - start)
            self._link.poll()
            if len(self.loop_s) >= LAPS * ROUNDS:
                self.done.set()


def loop(spots: int) -> Row:
    with Link(KEY, Rig(), HOST, 0) as link:
        camera = TimingCamera(spots, link)
        node = Node(NodeFile("cam", HOST, KEY, link.port, camera))
        thread = threading.Thread(target=node.run)
        thread.start()
        camera.done.wait(120)
        node.stop()
        thread.join()
    ours, kernel = np.median(camera.loop_s), np.median(camera.kernel_s)
    return Row(f"whole loop, {spots} spots", duration(ours), f"its kernel: {duration(kernel)}", f"{ours / kernel:.2f}")


def peak_mb(process: subprocess.Popen[bytes]) -> float:
    status = Path(f"/proc/{process.pid}/status").read_text()
    process.terminate()
    process.communicate()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def memory() -> Row:
    with Link(KEY, Rig(), HOST, 0) as link, tempfile.TemporaryDirectory() as folder:
        Path(folder, "rig.key").write_text(KEY.hex())
        (path := Path(folder, "node.toml")).write_text(
            f'host = "{HOST}"\nport = {link.port}\nname = "cam"\n'
            'camera = {driver = "simulated", spots = 200}\nimu = [{driver = "simulated"}]\n'
        )
        node = subprocess.Popen([sys.executable, "-m", "glowtrack_edge", "run", path], stderr=subprocess.DEVNULL)
        bare = subprocess.Popen([sys.executable, "-c", "import numpy; input()"], stdin=subprocess.PIPE)
        try:
            end_s = time.monotonic() + 5
            while time.monotonic() < end_s:
                link.poll(0.1)
            for reply in (link.preview("cam"), link.auto_threshold("cam")):
                while not reply.done():
                    link.poll(0.1)
                reply.result()
        finally:
            ours, peer = peak_mb(node), peak_mb(bare)
    what = "peak memory with an IMU, a preview and an automatic threshold"
    return Row(what, f"{ours:.0f} MB", f"Python with numpy: {peer:.0f} MB", f"{ours / peer:.2f}")


def agree(request: Message) -> "Future[Message]":
    return answer(dict, Future())


def intake() -> Row:
    records = BlobPacker().pack(BlobDetector().detect(rendered(SPOTS)[0], quality=True))
    status = Status(mode_number=1, width=1280, height=800, fps=FPS).encode()
    spent_s, period_ns = [], 1_000_000_000 // FPS
    with Link(KEY, Rig(), HOST, 0) as link, ExitStack() as stack:
        hellos = [Hello(f"cam{n}", "", camera=True) for n in range(CAMERAS)]
        uplinks = [stack.enter_context(closing(Uplink(HOST, link.port, KEY, hello, agree))) for hello in hellos]
        for index in range(6 * FPS):
            time.sleep(-time.monotonic_ns() % period_ns / 1e9)
            t_ns = time.monotonic_ns()
            for uplink in uplinks:
                uplink.serve(0)
                if index % (FPS // 4) == 0:
                    uplink.send(Kind.STATUS, status)
                uplink.send(Kind.FRAME, *encode_frame(t_ns, time.monotonic_ns(), index, 1, False, records))
            start = time.thread_time()
            events = link.poll()
            spent_s.append((time.thread_time() - start, sum(isinstance(event, Frame) for event in events)))
    seconds, frames = np.sum(spent_s[-3 * FPS :], axis=0)
    ours = seconds / frames * CAMERAS
    what = f"the host's link, a frame of {SPOTS} blobs from each of {CAMERAS} cameras"
    return Row(what, duration(ours), f"a period at {FPS} Hz: {duration(1 / FPS)}", f"{ours * FPS:.2f}")


def run() -> Iterator[Row]:
    logging.disable()  # frames come as fast as they can, which the host would complain of
    yield from (loop(spots) for spots in (5, 30, 200))
    yield memory()
    yield intake()
    logging.disable(logging.NOTSET)
