"""What the benchmarks share: a result row, fair timing, and environments for peers."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

CACHE = Path(__file__).resolve().parents[1] / ".cache"


@dataclass(frozen=True)
class Row:
    """One line of the table. The cells are text, with their units."""

    what: str
    ours: str
    peer: str
    ratio: str


def duration(seconds: float) -> str:
    for unit, scale in (("µs", 1e6), ("ms", 1e3)):
        if seconds * scale < 999.5:
            return f"{seconds * scale:.3g} {unit}"
    return f"{seconds:.3g} s"


def race(*runners: Callable[[], object], rounds: int = 10, laps: int = 20) -> NDArray[np.float64]:
    """Each runner's median seconds for a call. They take turns, so that a busy spell slows all alike."""
    seconds: list[list[float]] = [[] for _ in runners]
    for _ in range(rounds):
        for runner, times in zip(runners, seconds, strict=True):
            for _ in range(laps):
                start = time.perf_counter()
                runner()
                times.append(time.perf_counter() - start)
    return np.median(seconds, axis=1)


def busy_cores(seconds: float = 0.5) -> float:
    """How many cores' worth of time other programs use while this one sleeps."""

    def ticks() -> tuple[int, int]:
        counts = [int(word) for word in Path("/proc/stat").read_text().split()[1:9]]
        return sum(counts) - counts[3] - counts[4], sum(counts)  # less idle and waiting for disks

    before = ticks()
    time.sleep(seconds)
    busy, total = np.subtract(ticks(), before)
    return float(busy / max(total, 1) * (os.cpu_count() or 1))


def peer_python(*requirements: str) -> Path:
    """The Python of an environment that holds just these packages, made on first use."""
    home = CACHE / "peers" / "+".join(requirements)
    python = home / "bin/python"
    if not (home / "ready").exists():
        subprocess.run([sys.executable, "-m", "venv", home], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", "--no-compile", *requirements], check=True)
        (home / "ready").touch()
    return python
