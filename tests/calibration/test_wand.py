from dataclasses import replace

import numpy as np
import pytest

from glowtrack.calibration.wand.solve import calibrate_wand
from glowtrack.calibration.wand.verdict import WaveRefused
from glowtrack.geometry.lens import Lens
from glowtrack.geometry.rigid import fit_rigid
from glowtrack.geometry.rotations import matrix_from_rotvec, rotvec_from_matrix
from glowtrack.rig.files import load_bodies
from glowtrack.rig.model import Body
from glowtrack.simulation import Actor, aimed_camera, steady, switch, wander
from glowtrack.takes.take import read_take
from glowtrack.tracking.events import Frame
from tests.calibration.waves import WANDS, corridor, error_mm, forgotten, odd_ring, triangulated, wave, waving
from tests.needs import shared

SECONDS = 20


def solve(world, cameras=None, wand=None, seconds=SECONDS, **options):
    cameras = cameras or forgotten(world.rig.cameras)
    return calibrate_wand(cameras, world.events(seconds), wand or world.actors[0].body, **options)


def refusal(world, *arguments, **options):
    with pytest.raises(WaveRefused) as caught:
        solve(world, *arguments, **options)
    return caught.value.cause, str(caught.value)


def gaps_m(cameras, truth, report):
    """Across the volume, how far two calibrations are apart once laid together on the wave, and the reported doubt."""
    usable, there = np.isfinite(report.accuracy.error_m), triangulated(cameras, truth, report.wave)
    R, t = fit_rigid(there[np.isfinite(there[:, 0])], report.wave[np.isfinite(there[:, 0])])
    points = report.accuracy.points[usable]
    misses = triangulated(cameras, truth, points) @ R.T + t - points
    return np.linalg.norm(misses, axis=1), report.accuracy.calibration_m[usable]


@pytest.mark.slow
@pytest.mark.parametrize("wand", WANDS)
def test_any_wand_gives_poses_and_lenses_among_reflections_and_strays(rng, wand):
    flaws = {"false_blobs": 2, "miss_rate": 0.03, "merge_px": 4, "glints_px": [(300, 300), (700, 420)]}
    world, stages = wave(rng, odd_ring(rng, 3), wand, **flaws), []
    found = solve(world, progress=lambda stage, fraction: stages.append(fraction))
    assert error_mm(found.cameras, world, SECONDS) < 0.5
    for camera, true in zip(found.cameras, world.rig.cameras, strict=True):
        assert camera.lens.K[0, 0] == pytest.approx(true.lens.K[0, 0], rel=0.005)
        assert camera.time_offset_s == 0
    assert abs(found.report.length_error_m) < 2e-4
    assert stages == sorted(stages) and len(stages) > 3


def test_another_marker_that_moves_does_no_harm(rng):
    world = wave(rng, odd_ring(rng, 3))
    world = replace(world, actors=[*world.actors, Actor(Body("watch", np.zeros((1, 3))), waving(rng, reach_m=1))])
    assert error_mm(solve(world).cameras, world, SECONDS) < 0.5


def test_free_running_cameras_get_their_clocks_and_shutters(rng):
    offsets_s = (1.7e9, 1.7e9 + 0.004, 1.7e9 - 1.3, 1.7e9 + 2.6)
    truth = [
        replace(c, time_offset_s=o - 1.7e9, line_time_s=1.5e-5)
        for c, o in zip(odd_ring(rng, 4), offsets_s, strict=True)
    ]
    world = wave(rng, truth, free_running=True, rate_hz=30)
    given = [replace(camera, line_time_s=0.0, time_offset_s=1.7e9) for camera in forgotten(truth)]
    found = solve(world, given, seconds=30, rolling_shutter=True)
    assert [camera.time_offset_s for camera in found.cameras] == pytest.approx(offsets_s, abs=3e-4)
    assert [camera.line_time_s for camera in found.cameras] == pytest.approx([1.5e-5] * 4, rel=0.05)
    assert error_mm(found.cameras, world, 30) < 0.6


def test_a_chain_needs_no_place_that_three_cameras_see(rng):
    cameras, motion = corridor(rng, 4)
    world = wave(rng, cameras, "line", motion, free_running=True)
    assert error_mm(solve(world, seconds=50).cameras, world, 50) < 3


def test_a_fisheye_is_found_to_be_one_and_a_named_model_is_obeyed(rng):
    truth = odd_ring(rng, 3)
    truth[0] = aimed_camera("cam0", (1.2, 0, 1.8), focal_px=420, model="fisheye", k1=-0.02)
    world, given = wave(rng, truth), forgotten(truth)
    given[1:] = [replace(c, extra={"model": model}) for c, model in zip(given[1:], ("fisheye", "opencv"), strict=True)]
    found = solve(world, given)
    assert [camera.lens.model for camera in found.cameras] == ["fisheye", "fisheye", "opencv"]
    assert error_mm(found.cameras, world, SECONDS) < 0.5


def test_the_world_stays_where_it_was_though_a_camera_has_moved(rng):
    truth = odd_ring(rng, 4)
    world, given = wave(rng, truth), [replace(camera, masks=((1, 2, 3, 4),), mount="a") for camera in truth]
    given[0] = replace(given[0], R=matrix_from_rotvec([0, 0.2, 0]) @ truth[0].R)
    found = solve(world, given)
    assert found.kept_frame
    for camera, true in zip(found.cameras, truth, strict=True):
        assert np.linalg.norm(camera.centre - true.centre) < 1e-3
        assert (camera.lens, camera.masks, camera.mount) == (true.lens, ((1, 2, 3, 4),), "a")


def test_a_new_world_is_about_level_though_every_camera_hangs_upside_down(rng):
    flip = np.diag([-1.0, -1, 1])
    truth = [aimed_camera(camera.name, camera.centre) for camera in odd_ring(rng, 3)]
    truth = [replace(camera, R=flip @ camera.R, t=flip @ camera.t) for camera in truth]
    found = solve(wave(rng, truth), forgotten(truth, lenses=True))
    assert not found.kept_frame
    assert (found.cameras[0].R.T @ truth[0].R)[2, 2] > np.cos(np.radians(3))


def test_the_expected_error_agrees_with_the_errors_of_repeated_waves(rng):
    truth = odd_ring(rng, 3)
    world, noise_ratios, calibration_ratios = wave(rng, truth, noise_px=0.2, rate_hz=30), [], []
    for seed in range(5):
        found = solve(replace(world, seed=seed), truth, new_lenses=True)
        accuracy = found.report.accuracy
        usable = np.isfinite(accuracy.error_m)
        points = accuracy.points[usable]
        calibration_ratios.append(np.nanmedian(np.divide(*gaps_m(found.cameras, truth, found.report))))
        noisy_m = np.linalg.norm(triangulated(truth, truth, points, 0.2, rng) - points, axis=1)
        noise_ratios.append(np.sqrt(np.nanmean((noisy_m / accuracy.noise_m[usable]) ** 2)))
    assert 0.8 < np.mean(noise_ratios) < 1.35
    assert 0.5 < np.mean(calibration_ratios) < 1.5


def test_errors_that_last_raise_the_expected_error(rng):
    truth = odd_ring(rng, 3)
    frames, wobble = list(wave(rng, truth).events(SECONDS)), wander(rng, (0, 0, 0), 0.6, rate_hz=0.1)
    for frame in (frame for frame in frames if frame.camera == "cam1"):
        frame.xy_px += wobble(np.array([frame.t_ns / 1e9]))[1][0, :2]
    accuracy = calibrate_wand(truth, frames, WANDS["line"]).report.accuracy
    assert np.nanmedian(accuracy.calibration_m / accuracy.unknown_m) > 3


@pytest.mark.parametrize("lenses", [False, True])
@pytest.mark.parametrize(
    ("cause", "centre", "reach_m", "turn_rad"),
    [("plane", (0, 0, 1), (2, 2, 0.01), (0.02, 0.02, 5)), ("corner", (0.9, 0.9, 0.6), 0.25, 4)],
)
def test_a_wave_in_a_plane_or_a_corner_is_refused(rng, cause, centre, reach_m, turn_rad, lenses):
    world = wave(rng, odd_ring(rng, 3), "line", waving(rng, centre, reach_m, turn_rad))
    found, message = refusal(world, forgotten(world.rig.cameras, lenses))
    assert found == cause and cause in message and "whole volume" in message


@pytest.mark.parametrize(
    ("real", "markers", "words"),
    [
        ("line", [[0, 0, 0], [0.17, 0, 0], [0.4, 0, 0]], "where the file says"),
        ("line", [[0, 0, 0], [0.14, 0.15, 0], [0.4, 0, 0]], "does not match"),
        ("line", WANDS["tee"].markers, "it has 5 markers, and the cameras mostly see 3"),
        ("line", WANDS["two"].markers, "it has 2 markers, and the cameras mostly see 3"),
    ],
)
def test_the_wrong_wand_file_is_refused(rng, real, markers, words):
    world = wave(rng, odd_ring(rng, 3), real)
    cause, message = refusal(world, forgotten(world.rig.cameras, lenses=True), Body("wand", np.array(markers)))
    assert cause == "wand" and words in message


def test_a_camera_that_shares_no_view_is_named_or_left_out(rng):
    truth = odd_ring(rng, 3)
    truth[0] = aimed_camera("cam0", truth[0].centre, 2 * truth[0].centre)
    world = wave(rng, truth, false_blobs=1)
    cause, message = refusal(world)
    assert cause == "unshared" and "camera 'cam0'" in message and "--partial" in message
    found = solve(world, truth, partial=True)
    assert [camera.calibrated for camera in found.cameras] == [False, True, True]
    assert "'cam0'" in found.warnings[0]


def test_two_groups_that_watch_different_wands_are_not_joined(rng):
    truth = odd_ring(rng, 4)
    here, there = wave(rng, truth[:2]), wave(rng, truth[2:])
    with pytest.raises(WaveRefused, match="shared no view"):
        calibrate_wand(forgotten(truth, True), [*here.events(SECONDS), *there.events(SECONDS)], WANDS["line"])


def test_a_still_wand_and_an_empty_take_are_refused(rng):
    world = wave(rng, odd_ring(rng, 2), "line", steady((0, 0, 1)))
    assert refusal(world)[0] == refusal(world, seconds=0)[0] == "unseen"


@pytest.mark.parametrize("fault", ["nudged early", "nudged late", "knocked late", "wrong lens"])
def test_a_camera_that_disagrees_is_named(rng, fault):
    truth = odd_ring(rng, 4)
    world, given = wave(rng, truth), forgotten(truth, lenses=True)
    if fault == "wrong lens":
        given[1] = replace(given[1], lens=Lens(truth[1].lens.K * [[1.2, 1, 1], [1, 1.2, 1], [1, 1, 1]], np.zeros(5)))
    else:
        turns = 0, 0.005 if "nudged" in fault else 0.1
        before, after = (steady(truth[1].centre, rotvec_from_matrix(truth[1].R.T) + turn) for turn in turns)
        knocked = replace(world.viewers[1], motion=switch(before, 6 if "early" in fault else 16, after))
        world = replace(world, viewers=[world.viewers[0], knocked, *world.viewers[2:]])
    cause, message = refusal(world, given)
    assert cause == "camera" and "camera 'cam1'" in message


def test_the_recorded_wave_of_two_raspberry_pis():
    folder = shared("data/pi-ir-2cam")
    take = read_take(folder / "wand-wave", folder / "cameras.json")
    frames = [event for event in take.events() if isinstance(event, Frame)]
    found = calibrate_wand(forgotten(take.rig.cameras, lenses=True), frames, load_bodies(folder / "wand.json")[0])
    baselines_m = [np.linalg.norm(a.centre - b.centre) for a, b in (found.cameras, take.rig.cameras)]
    assert baselines_m[0] == pytest.approx(baselines_m[1], rel=0.01)
    assert found.cameras[1].time_offset_s == pytest.approx(-0.0047, abs=5e-4)
    assert found.report.length_spread_m < 0.0015
    assert "under a quarter" in found.warnings[0]

    wand, middle = load_bodies(folder / "wand.json")[0], len(frames) // 2
    first, second = (calibrate_wand(found.cameras, half, wand) for half in (frames[:middle], frames[middle:]))
    again = calibrate_wand(first.cameras, frames[middle:], wand)  # their baselines differ by 0.5 %
    assert again.kept_frame and again.scale_change is None
    gap_m, expected_m = gaps_m(second.cameras, first.cameras, first.report)
    assert 0.5 < np.nanmedian(gap_m / expected_m) / np.sqrt(2) < 2


def test_half_hidden_blobs_weigh_little(rng):
    world = wave(rng, odd_ring(rng, 3), "tee", noise_px=0.05)

    def behind_railings(frame, told):
        shift = np.clip(frame.xy_px[:, 0] % 60 - 30, 0, None) / 20
        covariances = np.outer(4 * shift**2, [1, 0, 0]) if told else None
        return replace(frame, xy_px=frame.xy_px + np.outer(shift, [1, 0]), covariance_px2=covariances)

    errors_mm = []
    for told in (True, False):
        frames = [behind_railings(frame, told) for frame in world.events(10)]
        found = calibrate_wand(forgotten(world.rig.cameras, lenses=True), frames, world.actors[0].body)
        errors_mm.append(error_mm(found.cameras, world, 10))
    assert errors_mm[0] < min(0.1, errors_mm[1] / 2)
