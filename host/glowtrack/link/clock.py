"""Maps a node's clock to the host's, from two-way exchanges.

No packet arrives before it was sent, so each exchange bounds the offset (host minus node) on both sides:

    host_sent - node_received <= offset <= host_received - node_sent

The tightest bound of each side is kept, which may come from different exchanges. Both are carried along the fitted
drift, and loosened as they age. The estimate is their middle. On a link where no packet is fast the bounds stay far
apart, and the tightest are flukes; there the estimate comes from the fastest fifth of the recent exchanges.
"""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from glowtrack_edge.messages import MAX_TIME_NS
from glowtrack_native.link.frames import ClockMap

SLACK = 150e-6  # how fast a kept bound loosens: the largest error of the drift that costs no accuracy
DRIFT_PRIOR = 100e-6  # of a cheap crystal
MAX_DRIFT = 2e-3
ROUND_NS = 500_000_000  # exchanges are summed up in rounds of this length, and the drift is fitted to those
ROUNDS = 40
STEP_NS = 500_000  # a larger contradiction is a step of the clock
# A new clock is believed at the first of these: after so many exchanges, and so long, with bounds so close.
SETTLED = ((4, 0, 400_000), (40, 600_000_000, 1_500_000), (40, 1_200_000_000, math.inf))
JITTER_NS = 1_000_000
WIDE_NS = 1_500_000  # bounds further apart give way to the recent exchanges, fully at twice this
RECENT, RECENT_NS = 256, 5_000_000_000
PING_NS = {"unsettled": 5_000_000, "jittery": 20_000_000, "clean": 100_000_000}


@dataclass(slots=True)
class _Bounds:
    low: float
    high: float

    @property
    def middle(self) -> float:
        return (self.low + self.high) / 2

    @property
    def width(self) -> float:
        return self.high - self.low

    def clip(self, offset: float) -> float:
        return min(max(offset, self.low), self.high)

    def carry(self, elapsed_ns: int, drift: float) -> None:
        self.low += elapsed_ns * drift - abs(elapsed_ns) * SLACK
        self.high += elapsed_ns * drift + abs(elapsed_ns) * SLACK

    def tighten(self, low: float, high: float) -> None:
        """Where the new exchange contradicts a kept bound, the clock has wandered, and the exchange is believed."""
        width = self.width
        if low > self.high:
            self.low, self.high = low, min(high, low + width)
        elif high < self.low:
            self.low, self.high = max(low, high - width), high
        else:
            self.low, self.high = max(self.low, low), min(self.high, high)


class NodeClock(ClockMap):
    def __init__(self) -> None:
        self._jitter_ns = 0.0  # how much longer than the bounds' width a round trip usually takes
        self._base_ns = 0  # offsets are floats from here, so that they keep their nanoseconds
        self._started_ns = self._round_ns = self._exchanges = 0
        self._bounds, self._round = _Bounds(0, 0), _Bounds(0, 0)
        self._rounds: deque[tuple[int, float, float]] = deque(maxlen=ROUNDS)  # time, middle, width
        self._recent = np.zeros((3, RECENT))  # a ring of times since the first exchange, lows and highs

    @property
    def ping_interval_ns(self) -> int:
        return PING_NS["unsettled" if not self.settled else "jittery" if self.jittery else "clean"]

    def stepped(self) -> None:
        """Forgets the offset. The drift is the crystal's, and stays."""
        self.steps += self.settled
        self.settled, self._exchanges = False, 0
        self._rounds.clear()

    def exchange(self, host_sent_ns: int, node_received_ns: int, node_sent_ns: int, host_received_ns: int) -> bool:
        """Returns whether the exchange was as fast as this link's are, so that it would have shown a step."""
        low_ns, high_ns = host_sent_ns - node_received_ns, host_received_ns - node_sent_ns
        if high_ns < low_ns or node_sent_ns < node_received_ns:
            return False  # a clock stepped during this very exchange
        if self._exchanges:
            for bounds in (self._bounds, self._round):
                bounds.carry(node_sent_ns - self.at_ns, self.drift)
            if max(low_ns - self._base_ns - self._bounds.high, self._bounds.low - high_ns + self._base_ns) > STEP_NS:
                self.stepped()
        if not self._exchanges:
            self._base_ns, self._started_ns, self._round_ns = low_ns, host_received_ns, host_received_ns
            self._bounds, self._round = _Bounds(0, high_ns - low_ns), _Bounds(0, high_ns - low_ns)
        low, high = low_ns - self._base_ns, high_ns - self._base_ns
        carried = self.to_host(node_sent_ns) - node_sent_ns - self._base_ns
        self.at_ns = node_sent_ns
        self._bounds.tighten(low, high)
        self._round.tighten(low, high)
        self._recent[:, self._exchanges % RECENT] = host_received_ns - self._started_ns, low, high
        self._exchanges += 1
        excess_ns = high - low - self._bounds.width
        self._jitter_ns += (min(excess_ns, 10 * JITTER_NS) - self._jitter_ns) / 16
        self.jittery = self._jitter_ns > JITTER_NS
        if host_received_ns - self._round_ns >= ROUND_NS:
            self._end_round()
            self._round, self._round_ns = _Bounds(low, high), host_received_ns
        estimate = self._estimate(host_received_ns - self._started_ns)
        if self.settled and excess_ns > JITTER_NS:  # a slow exchange tightens one side at most, which tilts the middle
            estimate = self._bounds.clip(carried + (estimate - carried) * self._bounds.width / (high - low))
        self.host_ns = max(-MAX_TIME_NS, min(node_sent_ns + self._base_ns + round(estimate), 2 * MAX_TIME_NS))
        self.error_ns = self._bounds.width / 2
        self.settled = self.settled or any(
            self._exchanges >= count and host_received_ns - self._started_ns >= span_ns and self._bounds.width < width
            for count, span_ns, width in SETTLED
        )
        return self.jittery or excess_ns < JITTER_NS

    def _estimate(self, now_ns: int) -> float:
        bounds = self._bounds
        if bounds.width <= WIDE_NS:
            return bounds.middle
        recent = self._recent[:, : self._exchanges]
        recent = recent[:, recent[0] > now_ns - RECENT_NS]
        lows, highs = np.sort(recent[1:] + self.drift * (now_ns - recent[0]))
        fastest = len(lows) // 5 + 1
        typical = bounds.clip(float(lows[-fastest:].sum() + highs[:fastest].sum()) / (2 * fastest))
        return bounds.middle + (typical - bounds.middle) * min(bounds.width / WIDE_NS - 1, 1)

    def _end_round(self) -> None:
        latest = self._round
        if self._rounds:
            # A step smaller than the round trip contradicts no bound. It shows as two rounds that agree with each
            # other and not with the estimate. Congestion does not look like that, because it is never so steady.
            _, middle, width = self._rounds[-1]
            off = abs(latest.middle - self._bounds.middle)
            if off > STEP_NS and abs(latest.middle - middle) + abs(latest.width - width) < off / 4:
                self._bounds = _Bounds(latest.low, latest.high)
                self._rounds.clear()
        self._rounds.append((self.at_ns, latest.middle, latest.width))
        if len(self._rounds) >= 3:
            self._fit_drift()

    def _fit_drift(self) -> None:
        """Weighted least squares, which leans on the fastest rounds and on the prior while the span is short."""
        t, middle, width = np.array([(t_ns - self.at_ns, m, w) for t_ns, m, w in self._rounds]).T
        excess = width - width.min()
        weight = (excess + excess.mean() / 4 + 20_000) ** -2.0
        t -= weight @ t / weight.sum()
        drift = (weight * t) @ (middle - middle[-1]) / ((weight * t) @ t + DRIFT_PRIOR**-2)
        self.drift = max(-MAX_DRIFT, min(MAX_DRIFT, float(drift)))
