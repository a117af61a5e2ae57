"""Putting any number of rows in time order in bounded memory: an external merge sort."""

import os
import tempfile
import weakref
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from glowtrack.geometry.arrays import Ints
from glowtrack_edge.errors import GlowtrackError
from glowtrack_native.formats.csv_in import sorted_rows

MERGE_ROWS = 1 << 15  # held in memory at a time, over all the runs
FAN_IN = 32  # more runs than this are first merged into fewer
MOST_ROWS_AT_ONE_TIME = 1 << 18


@dataclass
class Run:
    """Rows start to stop of the spool, whose times never fall."""

    start: int
    stop: int


class Spool:
    """Rows of int64 words, the first of which is a time, kept in a temporary file that has no name."""

    def __init__(self, width: int, source: object) -> None:
        self.width, self.count, self._source = width, 0, source
        self.first_ns, self.last_ns = 0, 0
        self._runs: list[Run] = []
        self._run_end_ns = 0
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def add(self, rows: Ints) -> None:
        times = rows[:, 0]
        if (times[1:] < times[:-1]).any():
            rows = rows.take(times.argsort(kind="stable"), axis=0)
        first_ns, last_ns = int(rows[0, 0]), int(rows[-1, 0])
        self.first_ns = min(first_ns, self.first_ns) if self.count else first_ns
        self.last_ns = max(last_ns, self.last_ns) if self.count else last_ns
        if not self._runs or first_ns < self._run_end_ns:
            self._runs.append(Run(self.count, self.count))
        try:
            self._file.write(rows.data)
            self._file.flush()
        except OSError as error:
            raise GlowtrackError(
                f"cannot sort {self._source} in {tempfile.gettempdir()}: {error.strerror}. "
                "Free some room there, or set TMPDIR to another folder."
            ) from None
        self.count += len(rows)
        self._runs[-1].stop, self._run_end_ns = self.count, last_ns

    def settled(self) -> "Spool":
        """The same rows in few enough runs for `blocks` to be quick."""
        if len(self._runs) <= FAN_IN:
            return self
        merged = Spool(self.width, self._source)
        for start in range(0, len(self._runs), FAN_IN):
            for rows in self._merge(self._runs[start : start + FAN_IN]):
                merged.add(rows)
        self._file.close()
        return merged.settled()

    def blocks(self) -> Iterator[Ints]:
        """The distinct rows, wholly sorted. Rows of one time are never split between blocks."""
        return self._merge(self._runs)

    def _read(self, run: Run, count: int) -> Ints:
        """Takes rows off the front of a run. It moves no file position, so readers do not disturb each other."""
        count = min(count, run.stop - run.start)
        data = os.pread(self._file.fileno(), 8 * self.width * count, 8 * self.width * run.start)
        run.start += count
        return np.frombuffer(data, np.int64).reshape(count, self.width)

    def _merge(self, runs: list[Run]) -> Iterator[Ints]:
        runs = [Run(run.start, run.stop) for run in runs]
        share = MERGE_ROWS // max(len(runs), 1)
        held = [self._read(run, 0) for run in runs]
        while any(run.start < run.stop for run in runs):
            for index, (run, rows) in enumerate(zip(runs, held, strict=True)):
                if len(rows) < share // 2 or rows[0, 0] == rows[-1, 0]:
                    held[index] = self._topped_up(rows, run, share)
            # Every row before the earliest time that an unfinished run has reached is in memory.
            reached = [rows[-1, 0] for run, rows in zip(runs, held, strict=True) if run.start < run.stop]
            cuts = [rows[:, 0].searchsorted(min(reached)) if reached else len(rows) for rows in held]
            if any(cuts):
                yield sorted_rows(np.concatenate([rows[:cut] for rows, cut in zip(held, cuts, strict=True)]))
            held = [rows[cut:] for rows, cut in zip(held, cuts, strict=True)]

    def _topped_up(self, rows: Ints, run: Run, count: int) -> Ints:
        if len(rows) > MOST_ROWS_AT_ONE_TIME:
            raise GlowtrackError(
                f"{self._source}: over {MOST_ROWS_AT_ONE_TIME} rows have the time {rows[0, 0] / 1e9:g} s, which is "
                "the limit. Check the time_s column."
            )
        return np.concatenate([rows, self._read(run, count)])
