"""A take's imu.csv, served as short batches of samples in rig time order."""

import heapq
import logging
from collections.abc import Iterator
from itertools import pairwise
from operator import itemgetter
from pathlib import Path

import numpy as np

from glowtrack.geometry.arrays import Ints
from glowtrack.rig.entry import check_name
from glowtrack.rig.limits import MAX_IMUS
from glowtrack.rig.model import ImuMount
from glowtrack.takes.csv_reader import DEVICE, TIME, VALUES, CsvReader, Layout
from glowtrack.takes.spool import Spool
from glowtrack.takes.units import ImuSurvey, check_stamps
from glowtrack.tracking.clocks import offset_ns
from glowtrack.tracking.events import ImuSamples
from glowtrack.tracking.imu_clock import ImuClock
from glowtrack_edge.text import did_you_mean

log = logging.getLogger("glowtrack")

LAYOUT = Layout(("time_s", "imu", "ax", "ay", "az", "gx", "gy", "gz"), optional=("imu",))
BATCH_NS = 10_000_000  # batches lie on a fixed grid, so that none depends on later rows
UNNAMED = "imu"


class ImuTable:
    def __init__(self, path: Path, mounts: list[ImuMount]) -> None:
        self._mounts = {mount.name: mount for mount in mounts}
        self._names: list[str] = []
        self._offsets_ns = np.zeros(MAX_IMUS, np.int64)
        self._reader = CsvReader(path, LAYOUT)
        spool = Spool(len(LAYOUT.columns), path)
        for rows, lines in self._reader.blocks(self._imu_index):
            check_stamps(self._reader, rows, lines)
            for index, column in np.argwhere(np.isnan(rows.view(float)[:, VALUES:]))[:1]:
                self._reader.fail(lines[index], f"{LAYOUT.columns[VALUES + column]} has no value. Remove the row.")
            rows[:, TIME] += self._offsets_ns[rows[:, DEVICE]]
            spool.add(rows)
        self.spool = spool.settled()
        self._check_units()

    def events(self) -> Iterator[tuple[int, ImuSamples]]:
        """Each batch, after the rig time of its first sample: a frame must find the samples up to its time fed."""
        retimed = {name: ImuClock(mount) for name, mount in self._mounts.items() if mount.clock_rate != 1}
        streams = [self._retimed(name, clock) for name, clock in retimed.items()]
        others = (batch for batch in self._by_stamps() if batch[1].imu not in retimed)
        return iter(heapq.merge(others, *streams, key=itemgetter(0)))

    def _retimed(self, name: str, clock: ImuClock) -> Iterator[tuple[int, ImuSamples]]:
        return ((clock.due_ns(int(batch.t_ns[0])), batch) for _, batch in self._by_stamps() if batch.imu == name)

    def _by_stamps(self) -> Iterator[tuple[int, ImuSamples]]:
        held = np.empty((0, self.spool.width), np.int64)
        for block in self.spool.blocks():
            rows = np.concatenate([held, block])
            cut = rows[:, TIME].searchsorted(rows[-1, TIME] // BATCH_NS * BATCH_NS)
            yield from self._batches(rows[:cut])
            held = rows[cut:]
        yield from self._batches(held)

    def _batches(self, rows: Ints) -> list[tuple[int, ImuSamples]]:
        batches = []
        for index, mine in self._by_imu(rows):
            times, values = mine[:, TIME], mine.view(float)[:, VALUES:].copy()
            stamps = times - self._offsets_ns[index]
            bounds = [0, *(np.flatnonzero(np.diff(times // BATCH_NS)) + 1).tolist(), len(times)]
            batches += [
                (int(times[start]), ImuSamples(self._names[index], stamps[start:stop], values[start:stop]))
                for start, stop in pairwise(bounds)
            ]
        return sorted(batches, key=lambda batch: (batch[0], batch[1].imu))

    def _by_imu(self, rows: Ints) -> Iterator[tuple[int, Ints]]:
        for index in np.flatnonzero(np.bincount(rows[:, DEVICE])).tolist():
            yield index, rows[rows[:, DEVICE] == index]

    def _check_units(self) -> None:
        converted = self._reader.scales["ax"] != 1
        surveys = [ImuSurvey(f"{self._reader.path}: IMU {name!r}", converted) for name in self._names]
        for rows in self.spool.blocks():
            for index, mine in self._by_imu(rows):
                surveys[index].add(mine[:, TIME], mine.view(float)[:, VALUES:])
        for survey in surveys:
            survey.check()

    def _imu_index(self, name: str, line: int) -> int:
        if not name and ("imu" in self._reader.headings or len(self._mounts) > 1):
            choices = f" ({', '.join(self._mounts)})" if self._mounts else ""
            self._reader.fail(line, f"the row does not say which IMU it is from{choices}. Name it in a column 'imu'.")
        name = check_name(name or next(iter(self._mounts), UNNAMED), f"{self._reader.path}, line {line}")
        if name in self._names:
            return self._names.index(name)
        if len(self._names) == MAX_IMUS:
            self._reader.fail(line, f"there are over {MAX_IMUS} IMUs, which is the limit. Check the 'imu' column.")
        if name in self._mounts:
            self._offsets_ns[len(self._names)] = offset_ns(self._mounts[name])
        else:
            mend = did_you_mean(name, self._mounts) or f' To use it, give its body "imu": {{"name": "{name}"}}.'
            log.warning("%s: no body or camera carries IMU %r.%s", self._reader.path, name, mend)
        self._names.append(name)
        return len(self._names) - 1
