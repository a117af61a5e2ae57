"""A wave over a calibration that is there already, and a wand that does not wave."""

from dataclasses import replace

import numpy as np
import pytest

from glowtrack.calibration.wand.solve import calibrate_wand
from glowtrack.calibration.wand.verdict import NO_CLOCKS, WaveRefused
from glowtrack.calibration.wand.verify import verify
from glowtrack.calibration.world_frame import earlier_frame, moved
from glowtrack.geometry.rotations import matrix_from_rotvec
from glowtrack.rig.model import Camera
from glowtrack.simulation import Actor
from glowtrack.tracking.events import Frame
from glowtrack_edge.errors import GlowtrackError
from tests.calibration.waves import WANDS, error_mm, forgotten, odd_ring, wave

ELSEWHERE = matrix_from_rotvec([0.3, -1, 2]), np.array([1.0, -2, 0.5])


def turned(camera, rad):
    R = matrix_from_rotvec([rad, rad / 2, 0])
    return replace(camera, R=R @ camera.R, t=R @ camera.t)


def carried(camera, rng):
    return moved(camera, matrix_from_rotvec(rng.normal(0, 0.3, 3)), rng.normal(0, 0.5, 3))


@pytest.mark.parametrize(("count", "unmoved", "scale"), [(6, 2, 1), (4, 4, 0.8), (6, 3, 1.02), (3, 2, 1), (2, 2, 1)])
def test_the_cameras_that_stayed_keep_the_world_and_show_a_change_of_scale(rng, count, unmoved, scale):
    before = odd_ring(rng, count)
    now = [camera if index < unmoved else carried(camera, rng) for index, camera in enumerate(before)]
    found = [moved(camera, *ELSEWHERE, scale) for camera in now]
    frame, change = earlier_frame(found, before, 0.005)
    assert change == (None if scale == 1 else pytest.approx(scale))
    for camera, true in zip(found, now, strict=True):
        assert moved(camera, *frame).centre == pytest.approx(scale * true.centre, abs=1e-9)


def test_a_nudged_camera_does_not_tilt_the_floor(rng):
    before = odd_ring(rng, 4)
    frame, _ = earlier_frame([turned(before[0], 0.03), *before[1:]], before, 0.005)
    assert frame[0] == pytest.approx(np.eye(3), abs=1e-9)


def test_a_world_that_the_cameras_cannot_vouch_for_is_not_kept(rng):
    before = odd_ring(rng, 4)
    assert earlier_frame([before[0], *(carried(each, rng) for each in before[1:])], before, 0.005) == (None, None)
    assert earlier_frame([*before[:2], *(moved(each, *ELSEWHERE) for each in before[2:])], before, 0.005)[0] is None
    apart = [moved(each, np.eye(3), np.zeros(3), 1.3) for each in before[:2]]
    assert earlier_frame(apart, before[:2], 0.005) == (None, pytest.approx(1.3))


def stills(rng, count, hold_s, move_s=0.0, wand="line", tremor_m=0.0, **options):
    """A wand at `count` unrelated poses, and the seconds that they take."""
    turns, places = rng.normal(0, 1.2, (count + 1, 3)), rng.uniform((-1.1, -1.1, 0.4), (1.1, 1.1, 1.8), (count + 1, 3))

    def motion(t_s):
        index, into_s = np.divmod(t_s + 1e-6, hold_s + move_s)
        index = np.minimum(index.astype(int), count - 1)
        share = np.sin(np.pi / 2 * np.clip((into_s - hold_s) / (move_s or 1), 0, 1))[:, None] ** 2
        turn, place = (each[index] + share * (each[index + 1] - each[index]) for each in (turns, places))
        return matrix_from_rotvec(turn), place + tremor_m * np.sin(t_s[:, None] * [9, 13, 17])

    return wave(rng, odd_ring(rng, 3), wand, motion, **options), count * (hold_s + move_s)


@pytest.mark.parametrize(
    ("count", "hold_s", "lenses", "options"),
    [
        (20, 1, True, {"rate_hz": 30, "free_running": True, "false_blobs": 1}),
        (40, 0.5, False, {"rate_hz": 30, "wand": "tee", "tremor_m": 0.001}),
        (20, 2, True, {"rate_hz": 30, "move_s": 0.4, "free_running": True}),
        (40, 5, True, {"rate_hz": 0.2}),
        (80, 1 / 30, False, {"rate_hz": 30}),
    ],
    ids=["held", "held in a hand", "held and moved", "photographs", "photographs as a film"],
)
def test_a_wand_that_is_still_whenever_it_is_seen_calibrates(rng, count, hold_s, lenses, options):
    world, seconds = stills(rng, count, hold_s, glints_px=[(300, 300)], **options)
    found = calibrate_wand(forgotten(world.rig.cameras, lenses), world.events(seconds), world.actors[0].body)
    assert error_mm(found.cameras, world, seconds) < 1
    assert NO_CLOCKS in found.warnings or "move_s" in options


@pytest.mark.parametrize(("count", "rate_hz"), [(6, 30), (15, 1)])
def test_too_few_stills_are_counted(rng, count, rate_hz):
    world, seconds = stills(rng, count, 1, rate_hz=rate_hz)
    with pytest.raises(WaveRefused, match=r"no more than \d+ positions"):
        calibrate_wand(forgotten(world.rig.cameras), world.events(seconds), WANDS["line"])


def test_a_camera_that_gave_nothing_is_not_blamed_for_its_aim(rng):
    world = wave(rng, odd_ring(rng, 3))
    cameras, frames = [*world.rig.cameras, Camera("gone", 640, 480)], list(world.events(1))
    with pytest.raises(WaveRefused, match=r"nothing from camera 'gone'.*camera remove"):
        calibrate_wand(cameras, frames, WANDS["line"])
    with pytest.raises(WaveRefused, match="'gone' is flooded"):
        calibrate_wand(cameras, [*frames, Frame("gone", 0, np.empty((0, 2)), flooded=True)], WANDS["line"])


@pytest.fixture(scope="module")
def walk():
    rng = np.random.default_rng(1)
    cameras = [replace(camera, time_offset_s=0.01 * index) for index, camera in enumerate(odd_ring(rng, 4))]
    world = wave(rng, cameras, free_running=True, rate_hz=30, false_blobs=1)
    return world, list(world.events(20))


def test_a_true_rig_verifies(walk):
    found = verify(walk[0].rig.cameras, walk[1], WANDS["line"])
    assert not found.faults() and found.verdict().startswith("The rig is good")
    assert abs(found.errors_m.mean()) < 1e-4 and found.errors_m.std() < 6e-4
    assert verify(walk[0].rig.cameras, walk[1], WANDS["line"], 1e-4).faults()


@pytest.mark.parametrize("rad", [0.003, 0.02, 0.2])
def test_verifying_names_a_camera_that_has_turned(walk, rad):
    first, second, *rest = walk[0].rig.cameras
    verdict = verify([first, turned(second, rad), *rest], walk[1], WANDS["line"]).verdict()
    assert "not good" in verdict and "'cam1'" in verdict and verdict.count("'cam") == 1


def test_verifying_measures_a_wrong_scale(walk):
    found = verify([moved(each, np.eye(3), np.zeros(3), 1.01) for each in walk[0].rig.cameras], walk[1], WANDS["line"])
    assert np.median(found.errors_m) == pytest.approx(0.004, abs=1e-4) and "+1.0" in found.verdict()


def test_verifying_finds_where_lengths_are_wrong(rng):
    world = wave(rng, odd_ring(rng, 3), rate_hz=30)
    (actor,) = world.actors

    def stretching(t_s):
        R, p = actor.motion(t_s)
        return R * (1 + 0.015 * np.clip(5 * (p[:, 0] - 0.3), 0, 1))[:, None, None], p

    frames = replace(world, actors=[Actor(actor.body, stretching)]).events(20)
    found = verify(world.rig.cameras, frames, actor.body)
    assert found.faults()
    for _, (x, _, _), error_m in found.cells():
        assert error_m > 0.004 if x > 0.7 else abs(error_m) < 0.001 or x > 0


def test_verifying_without_a_calibration_or_with_another_wand_is_refused(walk):
    with pytest.raises(GlowtrackError, match="no calibration"):
        verify(forgotten(walk[0].rig.cameras), walk[1], WANDS["line"])
    with pytest.raises(GlowtrackError, match="it has 5 markers"):
        verify(walk[0].rig.cameras, walk[1], WANDS["tee"])
