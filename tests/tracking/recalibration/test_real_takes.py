"""Recorded wand waves, tracked with a calibration that has been spoilt, or with a knock laid over the blobs."""

from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pytest

from glowtrack.geometry.rotations import matrix_from_rotvec
from glowtrack.takes.take import read_take
from glowtrack.tracking.events import Frame
from glowtrack.tracking.results import TRACKED
from glowtrack.tracking.tracker import Tracker
from tests.needs import shared
from tests.tracking.recalibration.rigs import spoilt, without_recalibration

pytestmark = pytest.mark.slow

SECONDS = {"ir-wand-10cam": 40, "pi-ir-2cam": 90}


@cache
def wave(name):
    folder = shared(f"data/{name}")
    take = read_take(folder / "wand-wave", folder / "cameras.json", folder / "wand.json")
    return take.rig, [each for each in take.events() if isinstance(each, Frame) and each.t_ns < SECONDS[name] * 1e9]


def track(rig, frames):
    """The spread of the wand's length over the second half, the notices of moved cameras, and when it was tracked."""
    tracker = Tracker(rig)
    steps = [step for frame in frames for step in tracker.feed(frame)]
    points = [step.points["position"] for step in steps[len(steps) // 2 :]]
    whole = np.array([each for each in points if len(each) == len(rig.bodies[0].markers)])
    lengths_m = np.linalg.norm(whole[:, None] - whole[:, :, None], axis=3).max(axis=(1, 2))
    notices = [(step.t_ns / 1e9, notice.kind, notice.subject) for step in steps for notice in step.notices]
    moves = [each for each in notices if each[1] in ("camera_knocked", "camera_restored", "camera_unexplained")]
    tracked_s = np.array([step.t_ns / 1e9 for step in steps if step.pose_rows["status"][0] == TRACKED])
    return lengths_m[np.abs(lengths_m - np.median(lengths_m)) < 0.01].std(), moves, tracked_s


@cache
def fresh_spread_m(name):
    rig, frames = wave(name)
    return track(without_recalibration(rig), frames)[0]


@pytest.mark.parametrize(("name", "seed"), [*product(SECONDS, range(2)), *product(["ir-wand-10cam"], (2, 6))])
def test_a_spoilt_calibration_gives_the_wand_its_spread_back_and_no_camera_is_left_out(name, seed):
    """Among ten cameras, one is refined while it is inquired into (1 and 2), and one is off at its edge (6)."""
    rig, frames = wave(name)
    spread_m, moves, _ = track(spoilt(rig, seed, mm=0, focal=0), frames)
    assert spread_m < 1.3 * fresh_spread_m(name) and moves == []


def test_it_would_not_come_back_by_itself():
    rig, frames = wave("ir-wand-10cam")
    spread_m, *_ = track(without_recalibration(spoilt(rig, 0, mm=0, focal=0)), frames)
    assert spread_m > 1.5 * fresh_spread_m("ir-wand-10cam")


@pytest.mark.parametrize(("at_s", "axis"), [(24, (1, 0, 0)), (34, (0, 1, 0)), (44, (0.6, -0.48, 0.64))])
def test_a_knock_to_one_of_two_raspberry_pis_is_solved_within_seconds(at_s, axis):
    """The camera is called solved once the wand has been about the volume, which is up to the wave."""
    rig, frames = wave("pi-ir-2cam")
    lens, turn = rig.cameras[1].lens, matrix_from_rotvec(np.radians(1) * np.array(axis))
    frames = [
        replace(f, xy_px=lens.project(lens.rays(f.xy_px) @ turn.T)) if f.camera == "cam1" and f.t_ns > at_s * 1e9 else f
        for f in frames
    ]
    spread_m, moves, tracked_s = track(rig, frames)
    assert [move[1:] for move in moves] == [("camera_knocked", "cam1"), ("camera_restored", "cam1")]
    assert ((moves[0][0] < tracked_s) & (tracked_s < at_s + 7)).any()
    assert moves[1][0] < at_s + 12 and spread_m < 1.3 * fresh_spread_m("pi-ir-2cam")
