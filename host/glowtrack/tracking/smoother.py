"""The offline smoother: a tracker that holds its steps back until later ones have corrected them."""

from dataclasses import replace

import numpy as np

from glowtrack.geometry.arrays import Bools, Floats, Table
from glowtrack.rig.model import Rig
from glowtrack.tracking.bridges import smooth_optically
from glowtrack.tracking.events import Event, RigChange
from glowtrack.tracking.results import INERTIAL, LOST, POSE_ROW, TRACKED, Step
from glowtrack.tracking.retrace import Journal, retrace
from glowtrack.tracking.states import keep_signs, move_origin, pose_table, spread
from glowtrack.tracking.tracker import Tracker
from glowtrack_native.inertial.filter import LONGEST_GAP_S, InertialFilter

LAG_S = 1.0  # of later data that each pose waits for; more changes it very little
BLOCK_NS = 2_000_000_000  # between backward passes


class SmoothingTracker(Tracker):
    """Gives the same steps as a tracker, some seconds later, with each pose drawn from both sides of its time.

    It holds no more than a block, the lag and the longest gap that it can close. A change of the rig flushes it.
    """

    def __init__(self, rig: Rig) -> None:
        super().__init__(rig)
        self._journals: dict[InertialFilter, Journal] = {}
        self._quaternions: dict[str, Floats] = {}  # each body's last
        self._begin()

    def feed(self, event: Event) -> list[Step]:
        if isinstance(event, RigChange):
            self._fresh += self._close_waiting()
            steps = self._release(everything=True)
            super().feed(event)
            self._begin()
            return steps
        self._fresh += super().feed(event)
        due = self._fresh and self._fresh[-1].t_ns - self._fresh[0].t_ns >= BLOCK_NS
        return self._release(everything=False) if due else []

    def finish(self) -> list[Step]:
        self._fresh += super().finish()
        return self._release(everything=True)

    def _begin(self) -> None:
        count = len(self.rig.bodies)
        self._fresh: list[Step] = []
        self._held: list[Step] = []
        self._table = np.empty((0, count), POSE_ROW)  # of the held steps
        self._final = [0] * count  # how many of each body's rows are smoothed
        self._keep_journals()

    def _keep_journals(self) -> None:
        self._journals = {each: self._journals.get(each, []) for each in self._imus.filters if each is not None}
        for inertial, journal in self._journals.items():
            inertial.keep_journal(journal)

    def _release(self, everything: bool) -> list[Step]:
        self._table = np.concatenate([self._table, pose_table(self._fresh, len(self._final))])
        self._held, self._fresh = self._held + self._fresh, []
        self._keep_journals()
        t_s = np.array([(step.t_ns - (self._instants.epoch_ns or 0)) / 1e9 for step in self._held])
        for body, first in enumerate(self._final):
            if first < len(t_s):
                self._final[body] += self._smooth(body, t_s[first:], self._table[first:, body], everything)
        count = min(self._final, default=len(t_s))
        steps = [
            replace(step, pose_rows=rows) for step, rows in zip(self._held, self._table[:count].copy(), strict=False)
        ]
        self._held, self._table = self._held[count:], self._table[count:]
        self._final = [first - count for first in self._final]
        return steps

    def _smooth(self, body: int, t_s: Floats, causal: Table, everything: bool) -> int:
        """Overwrites as many of a body's rows as later data has settled, and returns their number."""
        inertial, centre = self._imus.filters[body], self.rig.bodies[body].markers.mean(axis=0)
        bridged_s = min(2 * self.rig.settings.predicted_limit_s, LONGEST_GAP_S)
        count = len(t_s) if everything else _ripe(t_s, causal, LONGEST_GAP_S if inertial else bridged_s)
        if not count:
            return 0
        rows = causal.copy()
        move_origin(rows, centre)
        settled = rows["status"] == INERTIAL
        if inertial is not None:
            settled |= self._retrace(body, self._journals[inertial], t_s, rows, count)
        smooth_optically(t_s, rows, settled, bridged_s + 1e-6)
        move_origin(rows, -centre)
        name = self.rig.bodies[body].name
        self._quaternions[name] = keep_signs(rows[:count], self._quaternions.get(name, np.zeros(4)))
        causal[:count] = rows[:count]
        return count

    def _retrace(self, body: int, journal: Journal, t_s: Floats, rows: Table, count: int) -> Bools:
        """Puts the IMU's smoothed poses into the first `count` rows, and says which rows it has changed."""
        found = retrace(journal, t_s[count] if count < len(t_s) else np.inf)
        at = t_s.searchsorted(found.t_s).clip(max=len(t_s) - 1)
        new, old = found.rows, rows[at]
        new["covariance"] += np.diag(np.repeat([*self._kernel.lasting_variances(body), 0, 0], 3))
        new["status"] = np.where(old["status"] == TRACKED, TRACKED, INERTIAL)
        for name in ("rays", "error_px", "score", "reason"):
            new[name] = old[name]
        new["process_noise"] = np.where(old["status"][:, None] == LOST, _most_noise(rows), old["process_noise"])
        regained = found.closed & (spread(new)[:, 0] <= self.rig.settings.inertial_limit_m**2)
        taken = (t_s[at] == found.t_s) & ((old["status"] != LOST) | regained)
        rows[at[taken]] = new[taken]
        return np.isin(np.arange(len(rows)), at[taken])


def _ripe(t_s: Floats, rows: Table, longest_gap_s: float) -> int:
    """How many rows have enough after them. A gap waits, with the pose before it, until it closes or is too long."""
    aged = int(t_s.searchsorted(t_s[-1] - LAG_S))
    seen = np.flatnonzero(rows["status"][:aged] == TRACKED)
    return int(seen[-1]) if len(seen) and t_s[aged] - t_s[seen[-1]] <= longest_gap_s else aged


def _most_noise(rows: Table) -> Floats:
    """The process noise for rows that were lost and so had none."""
    return np.asarray(np.fmax.reduce(rows["process_noise"], initial=0))
