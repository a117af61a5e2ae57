"""Poses leave in the middle of a step, and are still the step's own."""

from dataclasses import replace

import numpy as np
import pytest

from glowtrack.live.host import Host
from glowtrack.simulation import room
from glowtrack.streams.native import Native
from glowtrack.streams.osc import Osc
from glowtrack.tracking.results import LOST, TRACKED
from tests.live.hosts import HandFeed
from tests.tracking.scenes import track


def hiding(world, *hidden):
    return replace(world, actors=[replace(world.actors[0], hidden=list(hidden)), *world.actors[1:]])


@pytest.mark.parametrize("synchronised", [True, False])
def test_the_poses_that_leave_before_the_points_are_those_of_offline_tracking(monkeypatch, synchronised):
    world = room(2, 4, 3, rate_hz=60, synchronised=synchronised, miss_rate=0.05, false_blobs=1)
    world, feed, sent = hiding(world, (0.3, 0.4), (0.6, 2)), HandFeed(), {Osc: {}, Native: {}}

    def note(stream, moment):
        step = moment.step
        assert step.t_ns > max(sent[type(stream)], default=-1)
        sent[type(stream)][step.t_ns] = step.pose_rows.tobytes(), step.points.tobytes()

    for kind in sent:
        monkeypatch.setattr(kind, "_send", note)
    with Host(feed, world.rig) as host:
        host.outlets.open("osc://:9")
        host.outlets.open("glowtrack://:0")
        feed.add(world.events(2.3, ticks=True))
        while not feed.batches.empty():
            host.turn(0)
    steps = [step for step in track(world, 2.3, ticks=True) if step.pose_rows["rays"].any()]
    assert sum(len(step.points) > 0 for step in steps) > 120
    for step in steps:
        assert sent[Osc][step.t_ns] == (step.pose_rows.tobytes(), b"")
        assert sent[Native][step.t_ns] == (step.pose_rows.tobytes(), step.points.tobytes())


@pytest.mark.parametrize(("absent_s", "steps_late"), [(0.8, 0), (1.2, 1)])
def test_only_a_body_that_was_long_gone_is_found_a_step_late(absent_s, steps_late):
    back_s = 0.204 + absent_s
    steps = [step for step in track(hiding(room(0, 4, 2), (0.204, back_s)), back_s + 0.1) if step.t_ns > back_s * 1e9]
    statuses = [step.pose_rows["status"][0] for step in steps]
    assert statuses == steps_late * [LOST] + (len(steps) - steps_late) * [TRACKED]
    assert [np.sum(step.points["body"] == 0) for step in steps] == [5 * (status == TRACKED) for status in statuses]
