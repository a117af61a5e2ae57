from dataclasses import replace

import numpy as np
import pytest

from glowtrack.calibration.coverage import Coverage
from glowtrack.calibration.placing import place
from glowtrack.calibration.wand.trails import find_trails, pixels
from glowtrack.geometry.rotations import matrix_from_rotvec
from glowtrack.rig.model import Camera
from glowtrack.tracking.events import Frame
from glowtrack_native.calibration.blob_trails import follow
from tests.calibration.waves import WANDS

CAMERA = Camera("a", 1280, 800)
SPOTS = np.array([[0, 0], [30, 5], [85, 14.0]])


def path(t_s):
    return SPOTS + np.array([600 + 400 * np.sin(2 * t_s), 400 + 300 * np.cos(3 * t_s)])


def test_blobs_are_linked_as_the_nearest_would_be_once_the_common_motion_is_known(rng):
    frames = [rng.permutation(SPOTS + np.array([22 * count, 0])) for count in range(6)]  # further than they are apart
    after = follow(np.arange(6) / 50, np.arange(0, 19, 3), np.concatenate(frames), 0.05, 50)
    for count in range(5):
        gaps = np.linalg.norm(frames[count][:, None] + (22, 0) - frames[count + 1], axis=2)
        assert after[3 * count : 3 * count + 3].tolist() == (3 * count + 3 + gaps.argmin(axis=1)).tolist()
    assert after[15:].tolist() == [-1] * 3


def test_trails_drop_reflections_and_strays_and_are_read_between_frames(rng):
    frames = []
    for count in range(600):
        flicker = [[900, 100]] if count % 100 < 2 else np.empty((0, 2))
        junk = np.vstack([rng.normal([[50, 60]], 0.2), flicker, rng.uniform(0, 800, (3, 2))])
        frames.append(Frame("a", count * 10_000_000, rng.permutation(np.vstack([path(count / 100), junk]))))
    trails = find_trails(CAMERA, frames, 0, 3)
    assert np.mean(trails.counts == 3) > 0.97
    t_s = np.arange(10, 590) / 100 + 0.004
    misses = pixels(trails.centres_at(t_s, 0), CAMERA) - [path(t).mean(axis=0) for t in t_s]
    assert np.nanpercentile(np.abs(misses), 95) < 0.01
    assert not find_trails(replace(CAMERA, masks=((0, 0, 1280, 800),)), frames, 0, 3).counts.any()


def test_coverage_counts_only_what_moves(rng):
    coverage = Coverage(CAMERA)
    for count in range(300):
        coverage.add(np.array([[4.0 * count, 50], rng.normal((700, 700), 0.1)]))
    assert coverage.cells == [[True] * 8] + [[False] * 8] * 7
    assert coverage.share == 1 / 8


@pytest.mark.parametrize("wand", WANDS)
def test_a_shape_is_laid_onto_its_shuffled_points(rng, wand):
    markers = WANDS[wand].markers
    points = markers @ matrix_from_rotvec(rng.normal(size=(40, 3))) + rng.normal(size=(40, 1, 3))
    points = np.array([rng.permutation(each) for each in rng.normal(points, 0.001)])
    placed = place(markers, points)
    laid = markers @ placed.rotations.swapaxes(1, 2) + placed.positions[:, None]
    assert np.abs(laid - np.take_along_axis(points, placed.order[:, :, None], axis=1)).max() < 0.005
    np.testing.assert_allclose(np.linalg.det(placed.rotations), 1)
    assert placed.misfit_m.max() < 0.004 < place(markers, 1.2 * points).misfit_m.min()
