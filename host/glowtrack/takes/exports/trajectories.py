"""Markers as C3D and TRC want them: fixed columns, at a constant rate, with gaps where they were not seen."""

import heapq
import logging
import re
from collections import Counter
from collections.abc import Collection, Iterator
from itertools import chain, islice, pairwise

import numpy as np

from glowtrack.geometry.arrays import Floats, Ints
from glowtrack.rig.model import Rig
from glowtrack.rig.person import owner_name
from glowtrack.takes.offline import Tracked
from glowtrack.takes.results import joined, marker_labels, sigma
from glowtrack.takes.spool import Spool
from glowtrack.takes.table import GUARDED
from glowtrack.tracking.results import FILLED, POINT_ROW, Step
from glowtrack_edge.errors import GlowtrackError

log = logging.getLogger("glowtrack")

OWN_COLUMNS = 255  # all that older C3D readers take. Past it, loose markers share columns
REST_NS = 10**9  # how long a shared column stays empty between two markers
LABEL_BYTES = 60
NEXT_PERIODS = 1.5  # two sightings further apart have a gap between them, which is never filled
SAME_PERIODS = 0.25  # a sighting this near a frame stands for it, where there is none on the other side
RATE_INSTANTS = 100_000
SINGLE_FRAME_HZ = 100.0


class Trajectories:
    """`labels` name the columns: the bodies' markers, then the loose ones. Frame 0 is at rig time `start_ns`."""

    def __init__(
        self, batches: Tracked, source: object, rate_hz: float | None = None, y_up: bool = False, bare: bool = False
    ) -> None:
        self.y_up = y_up
        self._spool = Spool(6, source)  # time, key, x, y, z, sigma; a key is an id, or ~column for a body's marker
        self._marker_columns: dict[tuple[str, str], int] = {}
        self._loose_spans: dict[int, tuple[int, int]] = {}
        self._span_ns: list[int] = []
        for steps, rig in batches:
            self._add(steps, rig)
        if not self._spool.count:
            raise GlowtrackError(
                f"{source}: no marker was found, so there is nothing to export. `glowtrack track` says why."
            )
        self._spool = self._spool.settled()
        self._loose_columns = self._place_loose()
        loose_count = len(set(self._loose_columns.values()))
        names = _bare(self._marker_columns) if bare else map(":".join, self._marker_columns)
        self.labels = _labels([*names, *(f"loose_{n + 1}" for n in range(loose_count))])
        own_hz = rate_hz_of(np.array([t_ns for t_ns, _ in islice(self._instants(), RATE_INSTANTS)]))
        self.rate_hz, self._own_period_ns = rate_hz or own_hz, 1e9 / own_hz
        period_ns, first_ns, last_ns = 1e9 / self.rate_hz, self._spool.first_ns, self._spool.last_ns
        self.start_ns = first_ns - round(int(max(first_ns - self._span_ns[0], 0) / period_ns + 0.01) * period_ns)
        self.count = int((max(last_ns, self._span_ns[1]) - self.start_ns) / period_ns + SAME_PERIODS) + 1

    def blocks(self) -> Iterator[Floats]:
        """Frames (n, columns, 4) of x, y, z and the uncertainty, in millimetres. NaN is a gap.

        The uncertainty of a marker that was filled in is below zero.
        """
        frames = self._frames()
        while block := list(islice(frames, 1 + 20_000 // len(self.labels))):
            values = 1000 * np.array(block)
            yield values[..., [0, 2, 1, 3]] * [1, 1, -1, 1] if self.y_up else values

    def _add(self, steps: list[Step], rig: Rig) -> None:
        columns = {
            body.name: [
                self._marker_columns.setdefault((owner_name(body), label), len(self._marker_columns))
                for label in marker_labels(body)
            ]
            for body in rig.posed
        }
        if not steps:
            return
        self._span_ns = [self._span_ns[0] if self._span_ns else steps[0].t_ns, steps[-1].t_ns]
        points = joined([step.points for step in steps], POINT_ROW)
        rows, sigmas = np.empty((len(points), 6), np.int64), np.nan_to_num(sigma(points["covariance"]))
        rows[:, 0] = np.repeat([step.points_t_ns for step in steps], [len(step.points) for step in steps])
        rows[:, 1] = points["id"]
        rows.view(float)[:, 2:] = np.column_stack([points["position"], np.where(points["id"] == FILLED, -1, sigmas)])
        for index, name in enumerate(steps[-1].bodies):
            mine = (points["body"] == index) & (points["marker"] >= 0)
            rows[mine, 1] = ~np.array(columns[name], np.int64)[points["marker"][mine]]
        for t_ns, key in rows[rows[:, 1] >= 0, :2].tolist():
            self._loose_spans[key] = self._loose_spans.get(key, (t_ns,))[0], t_ns
        if len(rows):
            self._spool.add(rows)

    def _place_loose(self) -> dict[int, int]:
        """Each loose marker's column. A long take has thousands of them, most of which last a moment."""
        columns: dict[int, int] = {}
        ends: list[tuple[int, int]] = []  # a heap of when each column's latest marker ends
        for key, (first_ns, last_ns) in self._loose_spans.items():
            columns[key] = len(self._marker_columns) + len(ends)
            if columns[key] >= OWN_COLUMNS and ends and ends[0][0] + REST_NS < first_ns:
                columns[key] = heapq.heappop(ends)[1]
            heapq.heappush(ends, (last_ns, columns[key]))
        if len(ends) < len(columns):
            log.warning("%d unlabelled markers share %d columns, with a gap between any two.", len(columns), len(ends))
        return columns

    def _instants(self) -> Iterator[tuple[int, Ints]]:
        for rows in self._spool.blocks():
            for part in np.split(rows, np.flatnonzero(np.diff(rows[:, 0])) + 1):
                yield int(part[0, 0]), part

    def _sightings(self) -> Iterator[tuple[float, Floats]]:
        """Each instant's time since the start, and its values by column."""
        for t_ns, rows in self._instants():
            values = np.full((len(self.labels), 4), np.nan)
            columns = [~key if key < 0 else self._loose_columns[key] for key in rows[:, 1].tolist()]
            values[columns] = rows.view(float)[:, 2:]
            yield t_ns - self.start_ns, values

    def _frames(self) -> Iterator[Floats]:
        nothing, index = np.full((len(self.labels), 4), np.nan), 0
        padded = chain([(-np.inf, nothing)], self._sightings(), [(np.inf, nothing)])
        for (before_ns, before), (after_ns, after) in pairwise(padded):
            while index < self.count and (t_ns := index * 1e9 / self.rate_hz) <= after_ns:
                values = nothing
                if after_ns - before_ns < NEXT_PERIODS * self._own_period_ns:
                    values = before + (after - before) * ((t_ns - before_ns) / (after_ns - before_ns))
                for near_ns, near in ((before_ns, before), (after_ns, after)):
                    if abs(t_ns - near_ns) <= SAME_PERIODS * self._own_period_ns:
                        values = np.where(np.isnan(values), near, values)
                yield values
                index += 1


def rate_hz_of(times_ns: Ints) -> float:
    """The rate of a clock that these times are ticks of, though some are missing. Round, if they allow it."""
    gaps = np.diff(times_ns) / 1e9
    if len(gaps) == 0:
        return SINGLE_FRAME_HZ
    periods = np.rint(gaps / np.quantile(gaps, 0.5, method="lower"))
    rate_hz = float(periods[periods <= 3].sum() / gaps[periods <= 3].sum())
    rounded = (round(rate_hz, decimals) for decimals in range(5))
    return next((each for each in rounded if each and abs(each - rate_hz) * gaps.sum() < 0.02), rate_hz)


def _bare(markers: Collection[tuple[str, str]]) -> list[str]:
    """Labels without their bodies, except where a program that goes by name would take one marker for another."""
    shared = [label for label, count in Counter(label for _, label in markers).items() if count > 1]
    if shared:
        log.warning("Several bodies have the labels %s, so those are written as body:label.", ", ".join(shared))
    return [f"{body}:{label}" if label in shared else label for body, label in markers]


def _labels(names: list[str]) -> list[str]:
    """Distinct, short, in one word, and never a spreadsheet's formula."""
    labels: dict[str, None] = {}
    for name in names:
        word = "_" * name.startswith(GUARDED) + re.sub(r'[\s",;]', "_", name)
        label = word = word.encode()[:LABEL_BYTES].decode(errors="ignore")
        number = 1
        while label in labels:
            number += 1
            label = f"{word}_{number}"
        labels[label] = None
    return list(labels)
