"""The demo's closing figures: rate, latency, and error against the truth. Its memory does not grow with time."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np

from glowtrack.live.demo import stage
from glowtrack.live.demo.director import Director
from glowtrack.rig.model import Rig
from glowtrack.simulation import pose_errors
from glowtrack.tracking.results import LOST, STATUSES, Step

BATCH_STEPS = 60
SETTLE_NS = 100_000_000  # a change of scene is a jump, which no body makes
LATENCY_BIN_NS = 10_000


@dataclass
class _Sums:
    poses: int = 0
    mm_squared: float = 0.0
    deg_squared: float = 0.0
    worst_mm: float = 0.0


class Scorecard:
    """An observer of the host. Errors are known only for the demo's own bodies in the demo's own world frame."""

    def __init__(self, director: Director, calibrated: bool) -> None:
        self._director, self._calibrated = director, calibrated
        self._steps: list[Step] = []
        self._rig = Rig()
        self._sums: dict[tuple[str, int], _Sums] = defaultdict(_Sums)
        self._latencies: Counter[int] = Counter()
        self._first_ns = self._last_ns = 0

    def __call__(self, steps: list[Step], rig: Rig, latencies_ns: list[int]) -> None:
        if steps:
            self._first_ns, self._last_ns = self._first_ns or steps[0].t_ns, steps[-1].t_ns
        self._latencies.update(latency_ns // LATENCY_BIN_NS for latency_ns in latencies_ns)
        self._steps += steps
        self._rig = rig
        if len(self._steps) >= BATCH_STEPS:
            self._score()

    def report(self) -> str:
        self._score()
        count, seconds = self._latencies.total(), (self._last_ns - self._first_ns) / 1e9
        if count < 2:
            return "The demo ended before there was anything to measure."
        lines = [
            f"Rate     {(count - 1) / seconds:.1f} Hz over {seconds:.1f} s, from {len(stage.CAMERAS)} simulated "
            f"cameras at {stage.RATE_HZ:g} Hz",
            f"Latency  median {self._latency_ms(0.5):.2f} ms, p99 {self._latency_ms(0.99):.2f} ms, from a frame's "
            "time to its poses leaving (rendering included)",
        ]
        width = max([7, *(len(name) for name, _ in self._sums)])
        if self._sums:
            lines += ["Error against the truth:", f"  {'body':{width}} status      share   RMS mm  worst mm  RMS deg"]
        for (name, status), sums in sorted(self._sums.items(), key=lambda item: (item[0][0], -item[0][1])):
            share = sums.poses / sum(each.poses for (body, _), each in self._sums.items() if body == name)
            mm, deg = math.sqrt(sums.mm_squared / sums.poses), math.sqrt(sums.deg_squared / sums.poses)
            errors = f" {mm:8.2f} {sums.worst_mm:9.2f} {deg:8.3f}" * (status != LOST)
            lines.append(f"  {name:{width}} {STATUSES[status].value:9} {100 * share:5.1f} %{errors}")
        return "\n".join(lines)

    def _latency_ms(self, share: float) -> float:
        bins, counts = np.array(sorted(self._latencies.items())).T
        return float(bins[np.searchsorted(counts.cumsum(), share * counts.sum())] + 0.5) * LATENCY_BIN_NS / 1e6

    def _score(self) -> None:
        director = self._director
        steps, self._steps = [step for step in self._steps if step.t_ns > director.start_ns + SETTLE_NS], []
        known = {body.name: body.markers for body in self._rig.posed}
        for actor in director.world.actors if self._calibrated and steps else ():
            markers = known.get(actor.body.name, np.empty(0))
            if (
                actor.hidden
                or markers.shape != actor.body.markers.shape
                or not np.allclose(markers, actor.body.markers)
            ):
                continue
            errors = pose_errors(actor, steps, director.start_ns)
            for status in np.unique(errors.status).tolist():
                sums, chosen = self._sums[actor.body.name, status], errors.status == status
                sums.poses += int(chosen.sum())
                sums.mm_squared += float(np.sum(errors.mm[chosen] ** 2))
                sums.deg_squared += float(np.sum(errors.deg[chosen] ** 2))
                sums.worst_mm = max(sums.worst_mm, float(errors.mm[chosen].max()))
