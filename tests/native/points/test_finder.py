"""The point finder, on simulated markers whose places are known."""

from dataclasses import replace
from itertools import groupby

import numpy as np
import pytest
from scipy.spatial import cKDTree

from glowtrack.rig.limits import MAX_BLOBS, MAX_MARKERS
from glowtrack.rig.model import Camera
from glowtrack.simulation import aimed_camera, camera_ring, room
from glowtrack.tracking.results import POINT_ROW
from glowtrack_native.points.finder import PointFinder

PERIOD_S = 0.01


def cloud(rng, count):
    return rng.uniform((-0.8, -0.8, 0.4), (0.8, 0.8, 1.6), (count, 3))


def seen(cameras, markers, rng, noise_px=0.1):
    """Each camera's blobs, in no order."""
    return [rng.permutation(rng.normal(camera.project(markers), noise_px)) for camera in cameras]


def feed(finder, number, blobs, labels=None):
    t_s = number * PERIOD_S
    assert finder.feed(t_s, [(index, t_s, xy, labels) for index, xy in enumerate(blobs)])
    return finder.rows(POINT_ROW)


def nearest(points, markers):
    """The point nearest to each marker, and how far off it is."""
    distances, rows = cKDTree(points["position"]).query(markers)
    return points[rows], distances


def sets_of(world, seconds):
    """Each set of points that a world gives, with its time and the true markers at that time."""
    finder = PointFinder(world.rig.cameras)
    index = {camera.name: index for index, camera in enumerate(world.rig.cameras)}
    for t_ns, frames in groupby(world.events(seconds), lambda frame: frame.t_ns):
        if finder.feed(t_ns / 1e9, [(index[frame.camera], t_ns / 1e9, frame.xy_px, None) for frame in frames]):
            yield finder.t_s, finder.rows(POINT_ROW), world.markers_world(np.array([finder.t_s]))[0]


def twin(cameras, pixels, sigmas_px, position):
    """Covariance intersection of one marker's rays, each 10 m long, with equal weights."""
    for _ in range(6):
        information, pull = np.zeros((3, 3)), np.zeros(3)
        for camera, xy, sigma_px in zip(cameras, pixels, sigmas_px, strict=True):
            J = (camera.project(position + 1e-6 * np.eye(3)) - camera.project(position - 1e-6 * np.eye(3))).T / 2e-6
            information += (J.T @ J / sigma_px**2 + np.eye(3) / 10**2) / len(cameras)
            pull += J.T @ (xy - camera.project(position)[0]) / sigma_px**2 / len(cameras)
        position = position + np.linalg.solve(information, pull)
    return position, np.linalg.inv(information)


@pytest.mark.parametrize("count", [2, 3, 8])
def test_positions_and_covariances_are_the_twins(rng, count):
    ring = zip(camera_ring(count), camera_ring(count, model="fisheye", focal_px=450), strict=True)
    cameras, markers = [pair[index % 2] for index, pair in enumerate(ring)], cloud(rng, 6)
    finder, noises_px = PointFinder(cameras), np.linspace(0.05, 0.2, count)
    for number in range(20):
        blobs = [rng.normal(camera.project(markers), noise) for camera, noise in zip(cameras, noises_px, strict=True)]
        sigmas_px, points = finder.sigmas_px, feed(finder, number, blobs)
    assert points["views"].tolist() == [count] * 6
    for marker, point, pixels in zip(markers, nearest(points, markers)[0], np.swapaxes(blobs, 0, 1), strict=True):
        position, covariance = twin(cameras, pixels, sigmas_px, marker)
        misses = np.concatenate([camera.project(position) for camera in cameras]) - pixels
        widening = max(1, np.sum((misses.T / sigmas_px) ** 2) / (2 * count - 3) / count)
        np.testing.assert_allclose(point["position"], position, atol=5e-6)
        np.testing.assert_allclose(point["covariance"], widening * covariance, atol=0.01 * covariance.max())
        assert point["error_px"] == pytest.approx(np.sqrt(np.sum(misses**2) / count), abs=2e-3)


def squared_errors(told, true, rng, noise_px):
    """Each point's error in its own standard deviations, squared. An exact covariance gives 3 on average."""
    finder, squares = PointFinder(told), []
    markers, drift = cloud(rng, 12), rng.normal(0, 0.001, (12, 3))
    for number in range(250):
        markers = markers + drift
        points = feed(finder, number, seen(true, markers, rng, noise_px))
        if number >= 50:
            points, _ = nearest(points, markers)
            errors = points["position"] - markers
            squares.append(np.einsum("ni,nij,nj->n", errors, np.linalg.inv(points["covariance"]), errors))
    return np.concatenate(squares)


@pytest.mark.parametrize(("count", "noise_px"), [(3, 0.1), (8, 0.05), (8, 0.8)])
def test_with_independent_errors_the_covariance_is_the_scatter_times_the_views(rng, count, noise_px):
    cameras = camera_ring(count)
    assert count * np.median(squared_errors(cameras, cameras, rng, noise_px)) == pytest.approx(2.37, rel=0.15)


def test_the_covariance_covers_errors_of_calibration(rng):
    cameras = camera_ring(6)
    told = [replace(camera, t=camera.t + rng.normal(0, 0.002, 3)) for camera in cameras]
    assert np.mean(squared_errors(told, cameras, rng, 0.05) < 7.81) > 0.95  # the 95 % point of chi-squared


def test_each_cameras_noise_is_learnt(rng):
    cameras, markers, noises_px = camera_ring(6), cloud(rng, 12), [0.1] * 5 + [0.5]
    finder = PointFinder(cameras)
    for number in range(300):
        feed(finder, number, [rng.normal(c.project(markers), px) for c, px in zip(cameras, noises_px, strict=True)])
    assert max(finder.sigmas_px[:5]) < 0.17
    assert finder.sigmas_px[5] == pytest.approx(0.5, rel=0.15)


@pytest.mark.parametrize(("count", "markers"), [(3, 20), (4, 50), (8, 50), (8, 300), (32, 100)])
def test_every_marker_is_found_once_in_the_first_frame(rng, count, markers):
    cameras, markers = camera_ring(count), cloud(rng, markers)
    points = feed(PointFinder(cameras), 0, seen(cameras, markers, rng))
    assert len(points) == len(markers)
    errors = nearest(points, markers)[1]
    assert np.median(errors) < 0.001
    assert errors.max() < 0.01  # until the noise is learnt, blobs a pixel apart may be swapped


def test_two_views_choose_among_markers_in_one_epipolar_plane(rng):
    cameras = [aimed_camera(name, (x, -2, 1)) for name, x in (("left", -0.3), ("right", 0.3))]
    markers = np.array([[-0.1, 0, 1], [0, 0.02, 1], [0.15, -0.01, 1], [0.03, 0, 1.12], [-0.06, 0.03, 0.9]])
    for _ in range(10):
        points = feed(PointFinder(cameras), 0, seen(cameras, markers, rng))
        assert len(points) == 5
        assert nearest(points, markers)[1].max() < 0.01


def test_missing_and_false_blobs_give_few_ghosts():
    ghosts, found = [], []
    for _, points, markers in sets_of(room(1, bodies=4, miss_rate=0.2, false_blobs=5), 2):
        found.append(np.mean(nearest(points, markers)[1] < 0.003))
        ghosts.append(np.sum(cKDTree(markers).query(points["position"])[0] > 0.01))
    assert np.mean(found) > 0.995
    assert np.mean(ghosts) < 0.02


def test_moving_markers_keep_their_ids():
    ids = [nearest(points, markers)[0]["id"] for _, points, markers in sets_of(room(2, bodies=4, miss_rate=0.1), 3)]
    assert len(ids) == 360
    assert len(set(ids[0])) == 20
    assert np.all(ids == ids[0])


@pytest.mark.parametrize(("hidden", "kept"), [(20, True), (70, False)])
def test_an_id_outlasts_a_short_gap_and_is_never_reused(rng, hidden, kept):
    cameras, markers = camera_ring(4), cloud(rng, 3)
    finder = PointFinder(cameras)
    shown = [markers] * 5 + [markers[1:]] * hidden + [markers]
    sets = [feed(finder, number, seen(cameras, each, rng)) for number, each in enumerate(shown)]
    before, after = (nearest(points, markers)[0]["id"].tolist() for points in (sets[0], sets[-1]))
    assert after == (before if kept else [3, *before[1:]])


@pytest.mark.parametrize("line_time_s", [0, 8e-6], ids=["global shutter", "rolling shutter"])
@pytest.mark.parametrize("count", [2, 6])
def test_free_running_cameras_give_one_set_a_period_at_a_common_time(count, line_time_s):
    world = room(3, camera_ring(count, line_time_s=line_time_s), 2, synchronised=False, noise_px=0.05)
    sets = list(sets_of(world, 2))[10:]
    np.testing.assert_allclose(np.diff([t_s for t_s, _, _ in sets]), 1 / 120, atol=1e-6)
    errors = np.array([nearest(points, markers)[1] for _, points, markers in sets])
    moves = np.linalg.norm(np.diff([markers for _, _, markers in sets], axis=0), axis=2)
    assert np.percentile(errors, 95) < 0.001 < np.median(moves) / 3
    assert np.mean(errors < 0.003) > 0.99


def test_cameras_of_different_rates_and_one_that_stops():
    world = room(4, 4, 2, synchronised=False)
    changes = [{"rate_hz": 100}, {"rate_hz": 100, "silent": [(1, 9)]}, {"rate_hz": 90}, {"rate_hz": 60}]
    world = replace(world, viewers=[replace(each, **new) for each, new in zip(world.viewers, changes, strict=True)])
    sets = list(sets_of(world, 2))[10:]
    assert np.all(np.diff([t_s for t_s, _, _ in sets]) < 0.025)
    assert np.mean([nearest(points, markers)[1] < 0.003 for _, points, markers in sets]) > 0.98


def test_a_flooded_camera_costs_the_others_nothing(rng):
    """Were its blobs to propose, they would use up the work that is allowed in a set before the markers were found."""
    cameras, markers = camera_ring(5), cloud(rng, 30)
    finder = PointFinder(cameras)
    for number in range(30):
        blobs = seen(cameras, markers, rng)
        blobs[0] = rng.uniform(0, (1280, 800), (3 * MAX_BLOBS, 2))
        points = feed(finder, number, blobs)
        assert len(points) == 30
        assert nearest(points, markers)[1].max() < (0.002 if number > 6 else 0.005)  # once the noise is learnt


@pytest.mark.parametrize(("count", "specks"), [(2, 300), (4, 100), (8, MAX_BLOBS)])
def test_noise_in_every_camera_gives_hardly_a_ghost_and_teaches_nothing(rng, count, specks):
    cameras, markers = camera_ring(count), cloud(rng, 8)
    finder = PointFinder(cameras)
    sigmas_px = finder.sigmas_px
    ghosts = [len(feed(finder, number, rng.uniform(0, (1280, 800), (count, specks, 2)))) for number in range(40)]
    assert np.mean(ghosts) < 0.5
    assert finder.sigmas_px == sigmas_px
    points = feed(finder, 40, seen(cameras, markers, rng))
    assert len(points) == 8
    assert nearest(points, markers)[1].max() < 0.003


def test_markers_are_found_among_ten_times_as_many_specks(rng):
    cameras, markers = camera_ring(8), cloud(rng, 30)
    finder = PointFinder(cameras)
    for number in range(12):
        blobs = np.concatenate([seen(cameras, markers, rng), rng.uniform(0, (1280, 800), (8, 300, 2))], axis=1)
        points = feed(finder, number, blobs)
    assert len(points) == 30
    assert nearest(points, markers)[1].max() < 0.003


def test_labelled_blobs_name_their_point_and_a_wrong_one_is_dropped(rng):
    cameras, markers = camera_ring(4), cloud(rng, 3)
    blobs = [camera.project(markers) for camera in cameras]
    blobs[1][0] += 30
    finder = PointFinder(cameras)
    points = feed(finder, 0, blobs, [2 * MAX_MARKERS + 5, -1, 0])
    ordered, distances = nearest(points, markers)
    assert ordered[["body", "marker", "views"]].tolist() == [(2, 5, 3), (-1, -1, 4), (0, 0, 4)]
    assert distances.max() < 1e-5
    assert finder.blob_points()[1][0] == -1
    assert points["id"][finder.blob_points()[0]].tolist() == ordered["id"].tolist()


def test_uncalibrated_and_distrusted_cameras_and_bad_pixels_are_left_out(rng):
    cameras, markers = camera_ring(5), cloud(rng, 4)
    finder = PointFinder([*cameras[:4], Camera("new", 1280, 800)])
    finder.distrust(0)
    blobs = [np.r_[xy, [[np.nan, 1], [np.inf, -np.inf], [1e300, -1e300]]] for xy in seen(cameras, markers, rng)]
    assert feed(finder, 0, blobs)["views"].tolist() == [3] * 4
    finder.replace(4, cameras[4])
    assert feed(finder, 1, blobs)["views"].tolist() == [4] * 4


def test_no_point_comes_of_one_view_or_of_cameras_in_one_place(rng):
    camera, markers = camera_ring(1)[0], cloud(rng, 5)
    for cameras in ([camera], [camera] * 3):
        assert len(feed(PointFinder(cameras), 0, seen(cameras, markers, rng))) == 0


@pytest.mark.slow
def test_erratic_times_and_labels_still_give_sound_points(rng):
    cameras, markers = camera_ring(5, line_time_s=1e-5), cloud(rng, 10)
    finder, t_s, found = PointFinder(cameras), 0.0, 0
    for _ in range(3000):
        t_s += rng.choice([0.01, 0.003, 1e-9, 0, -0.5, 3], p=[0.6, 0.2, 0.05, 0.05, 0.05, 0.05])
        frames = [
            (index, t_s, xy[: rng.integers(5, 11)], None)
            if rng.random() < 0.9
            else (index, t_s, xy, rng.integers(-3, 4, 10))
            for index, xy in enumerate(seen(cameras, markers, rng))
            if rng.random() < 0.7
        ]
        if finder.feed(t_s, frames):
            points = finder.rows(POINT_ROW)
            assert np.isfinite(points["position"]).all()
            assert np.all(np.linalg.eigvalsh(points["covariance"]) > 0)
            assert len(set(points["id"])) == len(points)
            found += len(points)
    assert found > 3000


@pytest.mark.parametrize(
    "frames",
    [
        [(2, 0, np.ones((1, 2)), None)],
        [(0, 0, np.ones((1, 2)), None)] * 2,
        [(0, 0, np.ones((1, 3)), None)],
        [(0, 0, np.ones((2, 2)), [0])],
        [(0, np.nan, np.ones((1, 2)), None)],
    ],
)
def test_malformed_frames_are_refused(frames):
    with pytest.raises(ValueError, match="camera"):
        PointFinder(camera_ring(2)).feed(0, frames)
