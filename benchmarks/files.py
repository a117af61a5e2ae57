"""Reading and writing files, and how `glowtrack track` grows with a take's length.

The take is simulated: 8 cameras at 120 Hz, 10 bodies, 2 IMUs, and pixels with three decimals. The peers only parse or
format; glowtrack also checks, sorts and groups the rows. `track` is a whole process, timed by its CPU seconds.
"""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.harness import Row, duration, race
from glowtrack.simulation import room
from glowtrack.takes.exports.csv_folder import write_csv_take
from glowtrack.takes.table import TableWriter
from glowtrack.takes.take import read_take
from glowtrack.tracking.events import Frame

SECONDS = 20
# The kernel's count for this program alone: getrusage would include the memory of the process that started it.
MEASURED = """
import atexit, re, time
from glowtrack.cli.main import main
peak_kb = lambda: re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]
atexit.register(lambda: print(time.process_time(), peak_kb()))
main()
"""


def run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        short, long = (make_take(Path(scratch) / str(seconds), seconds) for seconds in (SECONDS, 10 * SECONDS))
        yield reading(short)
        yield writing(Path(scratch) / "table.csv")
        (short_s, short_mb), (long_s, long_mb) = track(short), track(long)
    what = f"`track` on {10 * SECONDS} s of data, beside {SECONDS} s"
    yield Row(f"{what}: time", duration(long_s), duration(short_s), f"{long_s / short_s:.1f} times as long")
    yield Row(
        f"{what}: peak memory", f"{long_mb:.0f} MB", f"{short_mb:.0f} MB", f"{long_mb / short_mb:.2f} times as much"
    )


def make_take(folder: Path, seconds: int) -> Path:
    world = room(bodies=10, imus=2, false_blobs=3)
    events = (
        replace(event, xy_px=event.xy_px.round(3)) if isinstance(event, Frame) else event
        for event in world.events(seconds)
    )
    write_csv_take(folder / "blobs.csv", world.rig, events)
    return folder


def reading(take: Path) -> Row:
    def by_numpy() -> None:
        for name, numbers in (("blobs.csv", 4), ("imu.csv", 7)):  # the blobs' other columns are empty
            row = [("name", "S8"), ("numbers", float, numbers)]
            np.loadtxt(take / name, row, delimiter=",", skiprows=1, usecols=range(1 + numbers))

    ours, peer = race(lambda: sum(1 for _ in read_take(take).events()), by_numpy, rounds=5, laps=1)
    what = f"a CSV take of {SECONDS} s to events, beside numpy.loadtxt"
    return Row(what, duration(ours), duration(peer), f"{peer / ours:.1f} times as fast")


def writing(path: Path) -> Row:
    values = np.random.default_rng(0).normal(size=(50_000, 10))

    def by_glowtrack() -> None:
        with path.open("wb") as file:
            TableWriter(file, dict.fromkeys("abcdefghij", 6)).write(values)

    ours, peer = race(by_glowtrack, lambda: np.savetxt(path, values, "%.6f", ","), rounds=5, laps=1)
    what = f"{values.size:,} numbers to CSV, beside numpy.savetxt"
    return Row(what, duration(ours), duration(peer), f"{peer / ours:.1f} times as fast")


def track(take: Path) -> tuple[float, float]:
    """CPU seconds and peak megabytes."""
    command = [sys.executable, "-c", MEASURED, "track", take, "-o", take / "results"]
    seconds, peak_kb = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()[-2:]
    return float(seconds), float(peak_kb) / 1024
