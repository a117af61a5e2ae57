"""How memory grows while recording. The first row's peer is the MCAP library's writer, which gives the same bytes.

The first row writes as many chunks as a live recording would, each with one small message on each of ten topics. The
second is a real `glowtrack serve --record`, fed by signed UDP in real time; `python -m benchmarks.recorder HOURS` runs
it alone, for any length.
"""

import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile

from mcap.writer import Writer

from benchmarks.fleet import Fleet, resident_mb
from benchmarks.harness import Row
from glowtrack.simulation import room
from glowtrack.takes.mcap_writer import McapWriter
from glowtrack.takes.recorder_process import FLUSH_PERIOD_S

TOPICS = [f"/topic{index}" for index in range(10)]
WRITTEN_HOURS = 2
LIVE_S = 15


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


def _writer_of(host: int) -> int:
    for folder in Path("/proc").glob("[0-9]*"):
        try:
            parent = int((folder / "stat").read_text().rpartition(")")[2].split()[1])
            if parent == host and b"recorder_process" in (folder / "cmdline").read_bytes():
                return int(folder.name)
        except OSError:  # it has just ended
            continue
    raise RuntimeError("the host is not recording")


def live(seconds: float) -> Row:
    with TemporaryDirectory() as folder:
        path, memory_mb = Path(folder, "take.mcap"), []
        with Fleet(room(0, 4, 3, miss_rate=0.02, false_blobs=0.5), "--headless", "--record", str(path)) as fleet:
            for share in (0.3, 0.7):
                for _ in fleet.play(share * seconds):
                    pass
                memory_mb.append([resident_mb(pid) for pid in (fleet.host.pid, _writer_of(fleet.host.pid))])
            size_mb = path.stat().st_size / 1e6
    early, late = (f"host {host:.1f} MB, writer {writer:.1f} MB" for host, writer in memory_mb)
    return Row(
        f"memory after {seconds:g} s of 4 cameras and 3 bodies, with the link and {size_mb:.0f} MB recorded",
        late,
        f"{early} after three tenths of it",
        f"{sum(memory_mb[1]) / sum(memory_mb[0]):.3f}",
    )


def run() -> Iterator[Row]:
    yield written(WRITTEN_HOURS)
    yield live(LIVE_S)


if __name__ == "__main__":
    print(live(3600 * float(sys.argv[1])))
