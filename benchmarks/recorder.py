"""How memory grows while recording. The first row's peer is the MCAP library's writer, which gives the same bytes.

The first row writes as many chunks as a live recording would, each with one small message on each of ten topics. The
second is a real host, link and recorder, fed by signed UDP on loopback. The monotonic clock of nodes, host and writer
jumps from each frame to the next, so pings, reports and chunks come as often as they would live.
`python -m benchmarks.recorder HOURS [RATE_HZ]` runs that row alone, for any length.
"""

import os
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile
from unittest.mock import patch

import numpy as np
from mcap.reader import make_reader
from mcap.writer import Writer

from benchmarks.fleet import Nodes, resident_mb
from benchmarks.harness import Row
from glowtrack.link.host import Link
from glowtrack.live.host import Host
from glowtrack.simulation import room
from glowtrack.takes import recorder
from glowtrack.takes.mcap_writer import McapWriter
from glowtrack.takes.recorder_process import FLUSH_PERIOD_S

TOPICS = [f"/topic{index}" for index in range(10)]
WRITTEN_HOURS = 2
LIVE_HOURS = 0.03
KEY = bytes(32)
MOST_QUEUED_BYTES = 200_000  # the host then waits for the writer, which in real time it is far from outrunning
WRITERS_CLOCK = """
import mmap, time
with open({!r}, "rb") as file:
    now_ns = memoryview(mmap.mmap(file.fileno(), 8, access=mmap.ACCESS_READ)).cast("q")
time.monotonic = lambda: now_ns[0] / 1e9
"""


def _peak_mb() -> float:
    return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def growth_mb(ours: bool, hours: float) -> float:
    """From after the first tenth to the peak, which takes in the writing of the index. Needs a process of its own."""
    chunks, early_mb = round(hours * 3600 / FLUSH_PERIOD_S), 0.0
    with TemporaryFile() as file:
        if ours:
            writer = McapWriter(file, "benchmark")
            channels = [writer.add_channel(topic, 0) for topic in TOPICS]
        else:
            writer = Writer(file)
            writer.start()
            channels = [writer.register_channel(topic, "json", 0) for topic in TOPICS]
        for chunk in range(chunks):
            t_ns = round(chunk * FLUSH_PERIOD_S * 1e9)
            for channel in channels:
                writer.add_message(channel, t_ns, b"{}", chunk if ours else t_ns)
            writer.flush()
            if chunk == chunks // 10:
                early_mb = _peak_mb()
        writer.finish()
    return _peak_mb() - early_mb


def written(hours: float) -> Row:
    grown = []
    for ours in (True, False):
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            grown.append(pool.submit(growth_mb, ours, hours).result())
    what = f"growth of the writer's peak memory over the chunks of {hours:g} h"
    return Row(what, f"{grown[0]:.1f} MB", f"{grown[1]:.1f} MB", f"{grown[0] / grown[1]:.2f}")


@contextmanager
def _jumping_clock(folder: Path) -> Iterator[memoryview]:
    """Yields the nanoseconds that this process and a recorder's writer take for their monotonic clock."""
    now_ns = memoryview(np.memmap(folder / "clock", np.uint8, "w+", shape=8)).cast("q")
    now_ns[0] = time.monotonic_ns()
    (folder / "sitecustomize.py").write_text(WRITERS_CLOCK.format(str(folder / "clock")))
    with (
        patch.object(time, "monotonic_ns", lambda: now_ns[0]),
        patch.object(sys, "path", [str(folder), *sys.path]),
        patch.object(recorder, "POUR_PERIOD_S", 0.002),
    ):
        yield now_ns


def live(hours: float, rate_hz: float = 120) -> Row:
    world = room(0, 4, 3, rate_hz=rate_hz, miss_rate=0.02, false_blobs=0.5)
    nodes, beats, memory_mb, began_s = Nodes(world), round(hours * 3600 * rate_hz), [], time.monotonic()
    with TemporaryDirectory() as name:
        path = Path(name, "take.mcap")
        with ExitStack() as stack:
            now_ns = stack.enter_context(_jumping_clock(path.parent))
            link = stack.enter_context(Link(KEY, world.rig, "127.0.0.1", 0))
            host = stack.enter_context(Host(link, world.rig))
            host.outlets.open("vrpn://:0")
            host.record(path)
            taker = host._recorder

            def jump() -> None:
                now_ns[0] = (now_ns[0] // nodes.period_ns + 1) * nodes.period_ns

            nodes.join(stack, KEY, link.port, lambda: (jump(), host.turn(0), time.sleep(0.001)))
            for beat in range(1, beats + 1):
                jump()
                nodes.shoot()
                host.turn(0)  # the step
                host.turn(0)  # the chores, with their pings
                nodes.attend()
                host.turn(0)  # the answers
                while taker._queued_bytes - taker._poured_bytes > MOST_QUEUED_BYTES and not taker.fault:
                    time.sleep(0.01)
                if beat in (beats // 10, beats // 2, beats):
                    memory_mb.append([resident_mb(pid) for pid in (os.getpid(), taker._process.pid)])
        with path.open("rb") as file:
            counts = make_reader(file).get_summary().statistics
        size_mb, status = path.stat().st_size / 1e6, host.status
    tracked = sum(each == "tracked" for each in status.bodies.values())
    if taker.fault or status.health.shed_frames or tracked < 3 or counts.message_count < 4 * beats:
        raise RuntimeError(f"the run has failed: {status}")
    early, middle, late = (f"host {host:.1f} MB, writer {writer:.1f} MB" for host, writer in memory_mb)
    return Row(
        f"memory after {hours:g} h of 4 cameras at {rate_hz:g} Hz and 3 bodies, with the link and {size_mb:.0f} MB in "
        f"{counts.chunk_count} chunks recorded, in {time.monotonic() - began_s:.0f} s",
        late,
        f"{early} after a tenth of it; {middle} after half",
        f"{sum(memory_mb[2]) / sum(memory_mb[0]):.3f}",
    )


def run() -> Iterator[Row]:
    yield written(WRITTEN_HOURS)
    yield live(LIVE_HOURS)


if __name__ == "__main__":
    print(live(*map(float, sys.argv[1:])))
