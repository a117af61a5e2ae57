"""Events that no rig would give. The tracker must stay in order, and report nothing that is not a number."""

from dataclasses import replace

import numpy as np
import pytest

from glowtrack.rig.model import Body
from glowtrack.simulation import room
from glowtrack.tracking.events import Frame, ImuSamples, RigChange, Tick
from glowtrack.tracking.results import LOST
from glowtrack.tracking.tracker import Tracker

ODD = np.array([0, 1e-300, 1e9, -1e9, 1e300, np.inf, np.nan])


def spoiled(values, rng):
    values = values.copy()
    values[rng.random(values.shape) < 0.2] = rng.choice(ODD)
    return values


def mangled(event, rig, rng):
    """What may stand in the place of one event."""
    kind, shift_ns = rng.integers(60), int(rng.choice([-(10**8), -(10**6), 1, 10**6, 2 * 10**7]))
    if kind < 2:
        return [event, event][: 2 * kind]
    if kind == 2:
        return [replace(event, t_ns=event.t_ns + shift_ns)]
    if isinstance(event, ImuSamples):
        return [replace(event, accel_gyro=spoiled(event.accel_gyro, rng)) if kind == 3 else event]
    if not isinstance(event, Frame) or kind > 9:
        return [event]
    if kind == 3:
        return [event, Tick(event.t_ns + shift_ns)]
    if kind == 4 and rng.random() < 0.2:
        return [RigChange(event.t_ns, replace(rig, bodies=rig.bodies[:: rng.choice([-1, 1, 2])])), event]
    xy = [
        spoiled(event.xy_px, rng),
        event.xy_px.repeat(rng.integers(1, 12), axis=0),
        rng.normal(400, rng.choice([0, 3, 300]), (rng.choice([1, 3, 70, 1024]), 2)),
    ][kind % 3]
    return [replace(event, xy_px=xy, area_px=spoiled(np.full(len(xy), 20.0), rng))]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_mangled_events_and_degenerate_bodies(seed):
    rng = np.random.default_rng(seed)
    world = room(seed, [1, 2, 5][seed % 3], 3, markers=[3, 5, 64][seed // 4], imus=1, synchronised=seed % 2 == 0)
    extras = Body("dot", np.zeros((4, 3))), Body("rod", np.outer(range(4), [0.05, 0, 0])), Body("one", np.ones((1, 3)))
    rig = replace(world.rig, bodies=world.rig.bodies + extras)
    tracker = Tracker(rig)
    steps = [step for event in world.events(0.7) for each in mangled(event, rig, rng) for step in tracker.feed(each)]
    assert len(steps) > 40 and np.all(np.diff([step.t_ns for step in steps]) > 0)
    for step in steps:
        known = step.pose_rows[step.pose_rows["status"] != LOST]
        assert all(np.isfinite(known[field]).all() for field in ("position", "velocity", "covariance"))
        assert np.allclose(np.linalg.norm(known["quaternion"], axis=1), 1)
        assert np.isfinite(step.points["position"]).all()
