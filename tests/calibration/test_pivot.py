from dataclasses import replace

import numpy as np
import pytest

from glowtrack.calibration.pivot import find_pivot
from glowtrack.geometry.rotations import matrix_from_quaternion, matrix_from_rotvec
from glowtrack.rig.files import load_bodies
from glowtrack.simulation import room
from glowtrack_edge.errors import GlowtrackError
from tests.needs import glowtrack, shared
from tests.takes.samples import csv_take

TIP, PIVOT = np.array([0.02, -0.01, -0.18]), np.array([0.1, 0.2, 0.9])


def swinging(t_s, swing_rad=(0.4, 0.4, 0.3), lift_m=0.08):
    """The tip is lifted during a third of every 3 s."""
    R = matrix_from_rotvec(swing_rad * np.sin(t_s[:, None] * [2.1, 2.9, 1.3] + [0, 1, 2]))
    lift = lift_m * np.clip(2 * np.cos(t_s * 2 * np.pi / 3) - 1, 0, None) ** 2
    return R, PIVOT - R @ TIP + np.outer(lift, [0, 0, 1])


@pytest.mark.parametrize(
    ("name", "tip_mm"),
    [
        ("vicra_clean.txt", (-17.780, 1.111, -156.865)),
        ("vicra_outliers.txt", (-17.90, 0.88, -157.09)),
        ("ucl_pointer.csv", (-14.476, 395.143, -7.558)),
    ],
)
def test_real_pointers_give_their_published_tips(name, tip_mm):
    path = shared(f"data/pivot/{name}")
    if path.suffix == ".csv":
        poses = np.loadtxt(path, delimiter=",", skiprows=1)[:, 1:].reshape(-1, 3, 4)
        R, p_mm = poses[:, :, :3], poses[:, :, 3]
    else:
        rows = np.loadtxt(path)
        R, p_mm = matrix_from_quaternion(rows[:, [6, 3, 4, 5]]), rows[:, :3]
    assert np.linalg.norm(1e3 * find_pivot(R, p_mm / 1e3).tip - tip_mm) < 0.5


def test_lifted_frames_and_a_long_rest_elsewhere_are_left_out(rng):
    R, p = swinging(np.arange(600) / 60)
    R, p = np.concatenate([np.tile(np.eye(3), (2000, 1, 1)), R]), np.concatenate([np.zeros((2000, 3)), p])
    found = find_pivot(R, rng.normal(p, 1e-4))
    assert np.linalg.norm(found.tip - TIP) < 1e-4 and np.linalg.norm(found.position - PIVOT) < 1e-4
    assert not found.used[:2000].any() and 380 < found.used.sum() < 460


@pytest.mark.parametrize(
    ("swing_rad", "wander_m", "words"),
    [((0.02, 0.02, 0.02), 0, "too little"), ((0.6, 0, 0), 0, "one axis"), ((0.4, 0.4, 0.4), 0.1, "stayed still")],
)
def test_motion_that_shows_no_tip_is_refused(rng, swing_rad, wander_m, words):
    t_s = np.arange(600) / 60
    R, p = swinging(t_s, swing_rad, 0)
    with pytest.raises(GlowtrackError, match=words):
        find_pivot(R, rng.normal(p, 1e-4) + wander_m * np.sin(t_s[:, None] * [0.7, 1.7, 3.7]))


def test_the_command_moves_the_origin_and_the_imu_to_the_tip(tmp_path):
    world = room(1, 4, 1, imus=1, rate_hz=60)
    take = csv_take(tmp_path, replace(world, actors=[replace(world.actors[0], motion=swinging)]), 6)
    assert "was lifted in" in glowtrack("body", "pivot", "body0", take, "-o", tmp_path / "tip.json").stdout
    (before,), (after,) = world.rig.bodies, load_bodies(tmp_path / "tip.json")
    assert after.markers == pytest.approx(before.markers - TIP, abs=5e-4)
    assert after.imu.position == pytest.approx(before.imu.position - TIP, abs=5e-4)
