"""Real IMUs on real motion, with the recordings' own optical jitter left in."""

import numpy as np
import pytest

from benchmarks.gaps import LENGTHS_S, causal, smoothed
from benchmarks.recorded_imus import recorded
from tests.needs import shared


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "accel_lead_ms", "mm"), [("imu-tumvi/room1", 1.3, 12), ("imu-broad/fast-combined-1", 1.3, 20)]
)
def test_calibrated_from_the_start_of_a_recording_it_carries_the_rest(name, accel_lead_ms, mm):
    take = recorded(shared(f"data/{name}"), seed=1)
    rig = take.calibrated_rig()
    assert 1e3 * rig.bodies[0].imu.accel_time_offset_s == pytest.approx(accel_lead_ms, abs=0.6)  # as in their READMEs
    scores, _ = causal(take, rig, phases=(0,))
    assert np.median(scores.mm[:, LENGTHS_S.index(1)]) < mm and scores.deg.max() < 3
    assert scores.position_inside.mean() > 0.85
    assert np.median(smoothed(take, rig, 1).mm) < 0.2 * mm
