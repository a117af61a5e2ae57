"""A real link and host in simulated time, with a tracker that costs what each test says."""

import numpy as np
import pytest

from glowtrack.live.host import Host
from glowtrack.rig.model import Rig
from glowtrack.tracking.events import Frame, RigChange
from tests.link.wire import MS, PERIOD_NS, Puppet, Wire


class Costly:
    """Spends `step_s` on each of cam0's frames, and `skip_s` on one that follows skipped frames."""

    def __init__(self, wire, step_s, skip_s):
        self.wire, self.rig, self.step_s, self.skip_s = wire, Rig(), step_s, skip_s
        self.frames_ns, self.lags_ns = [], []

    def feed(self, event):
        if isinstance(event, RigChange):
            self.rig = event.rig
        elif isinstance(event, Frame) and event.camera == "cam0":
            skipped = self.frames_ns and event.t_ns - self.frames_ns[-1] > 1.5 * PERIOD_NS
            self.wire.run(max(self.step_s, self.skip_s * bool(skipped)), polling=False)
            self.frames_ns.append(event.t_ns)
            self.lags_ns.append(self.wire.now_ns - event.t_ns)
        return []

    def finish(self):
        return []


@pytest.fixture
def rig(monkeypatch):
    """A tracker that takes 80 % of the time, and a function that runs the host and counts the frames skipped."""
    wire = Wire(monkeypatch)
    tracker = Costly(wire, 0.008, 0.045)
    for n in range(3):
        Puppet(wire, f"cam{n}")

    def run(seconds):
        first, end_ns = len(tracker.frames_ns), wire.now_ns + seconds * 1e9
        while wire.now_ns < end_ns:
            wire.run(0.0005, polling=False)
            host.turn(0)
        return int(np.rint(np.diff(tracker.frames_ns[max(first - 1, 0) :]) / PERIOD_NS - 1).sum())

    with Host(wire.link, tracker.rig, tracker=lambda _: tracker) as host:
        assert run(1) == 0
        yield tracker, run


@pytest.mark.parametrize("step_s", [0.011, 0.02, 0.06, 0.4])
def test_shedding_ends_within_a_second_of_an_overload(rig, step_s):
    tracker, run = rig
    tracker.step_s = step_s
    assert run(2) > 5
    assert np.median(tracker.lags_ns[-5:]) < 100 * MS + 2 * step_s * 1e9
    tracker.step_s = 0.008
    run(0.5 + step_s)
    assert run(1) == 0
    assert tracker.lags_ns[-1] < 10 * MS


def test_a_hiccup_loses_no_frame(rig):
    tracker, run = rig
    tracker.wire.run(0.08, polling=False)
    assert run(1) == 0
    assert tracker.lags_ns[-1] < 10 * MS
