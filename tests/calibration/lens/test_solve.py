from dataclasses import replace

import cv2
import numpy as np
import pytest

from glowtrack.calibration.lens.corners import View
from glowtrack.calibration.lens.solve import calibrate_lens
from glowtrack.calibration.lens.views import MOST_VIEWS, ViewSet
from glowtrack.geometry.lens import Lens
from glowtrack_edge.errors import GlowtrackError
from tests.calibration.lens.boards import BARREL, FISHEYE, SIZE, gap_px, views

pytestmark = pytest.mark.filterwarnings("error")


def lens_of(focal_px, dist, model="opencv"):
    return Lens(np.array([[focal_px, 0, 324.0], [0, focal_px, 236], [0, 0, 1]]), np.array(dist, float), model)


LENSES = {
    "barrel": BARREL,
    "narrow": lens_of(1500, [0.1, 0, 0, 0, 0]),
    "wide and straight": lens_of(260, [0, 0, 0, 0, 0]),
    "fisheye": FISHEYE,
    "past 180 degrees": lens_of(190, [0, 0, 0, 0], "fisheye"),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", LENSES)
def test_a_lens_is_recovered_with_its_model_and_no_guess(name):
    truth = LENSES[name]
    found = calibrate_lens("a", views(truth, 20, noise_px=0.03))
    assert found.lens.model == truth.model and found.rms_px == pytest.approx(0.03 * 2**0.5, rel=0.1)
    assert pytest.approx(truth.K, abs=0.002 * truth.K[0, 0]) == found.lens.K
    assert gap_px(found.lens, truth) < 0.003 * truth.K[0, 0] and not found.warnings


def test_the_fit_is_as_good_as_opencvs():
    seen = views(BARREL)
    boards = [np.pad(view.grid, ((0, 0), (0, 1))).astype(np.float32) for view in seen.views]
    rms_px, K, *_ = cv2.calibrateCamera(
        boards, [view.xy_px.astype(np.float32) for view in seen.views], SIZE, None, None
    )
    found = calibrate_lens("a", seen)
    assert found.rms_px == pytest.approx(rms_px, rel=1e-3) and pytest.approx(K, abs=0.02) == found.lens.K


@pytest.mark.slow
def test_the_stated_doubt_matches_the_errors():
    found = [calibrate_lens("a", views(BARREL, 10, 0.2, seed), "opencv") for seed in range(12)]
    scores = np.array([(each.lens.K - BARREL.K)[0, [0, 2]] / (each.focal_sd_px, each.centre_sd_px) for each in found])
    rms = np.sqrt(np.mean(scores**2, axis=0))
    assert (rms > 0.4).all() and (rms < 1.4).all()


def test_stray_corners_and_a_smeared_view_are_left_out(rng):
    seen = views(BARREL)
    seen.views[0].xy_px[:3] += 9
    seen.views[4].xy_px[:] += rng.normal(0, 1.5, seen.views[4].xy_px.shape)
    found = calibrate_lens("a", seen)
    assert found.rms_px < 0.15 and gap_px(found.lens, BARREL) < 1.5
    assert found.views == 14 and [warning[:18] for warning in found.warnings] == ["view 4 is left out"]


def two_lenses():
    seen = views(BARREL, 8)
    seen.views += views(lens_of(800, [0.1, 0, 0, 0, 0]), 8, seed=1).views
    return seen


def repeated():
    seen, view = ViewSet(*SIZE), views(BARREL, 1).views[0]
    for shift in range(10):
        seen.add(replace(view, xy_px=view.xy_px + shift / 2))
    return seen


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seen", "cause"),
    [
        (lambda: views(BARREL, 3), "at least 5 pictures, and there are 3"),
        (repeated, "hardly moved.*Move and tilt"),
        (lambda: views(BARREL, near=0.4, spread=0.1), "covered only .* each corner"),
        (lambda: views(BARREL, tilt=0), "Tilt the board"),
        (lambda: views(BARREL, tilt=0, seed=1, noise_px=0.3), "Tilt the board"),
        (lambda: views(BARREL, noise_px=1.5), "miss the best fit.*hold it still"),
        (two_lenses, "one camera with one focus"),
    ],
)
def test_a_bad_set_is_refused_with_cause_and_cure(seen, cause):
    with pytest.raises(GlowtrackError, match=f"^door: .*{cause}"):
        calibrate_lens("door", seen())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("truth", "options", "warning", "within_px"),
    [
        (FISHEYE, {"near": 0.55, "spread": 0.1}, "beyond it the distortion is a guess", 3),
        (BARREL, {"noise_px": 1}, "miss", 15),
    ],
)
def test_a_poor_lens_can_be_insisted_on(truth, options, warning, within_px):
    with pytest.raises(GlowtrackError, match="--force"):
        calibrate_lens("a", views(truth, **options))
    found = calibrate_lens("a", views(truth, **options), force=True)
    assert warning in " ".join(found.warnings) and pytest.approx(truth.K, abs=within_px) == found.lens.K


@pytest.mark.slow
@pytest.mark.parametrize("seen", [lambda: views(BARREL, tilt=0), repeated])
def test_no_lens_is_made_up_on_insistence(seen):
    with pytest.raises(GlowtrackError) as refusal:
        calibrate_lens("a", seen(), force=True)
    assert "--force" not in str(refusal.value)


def test_a_model_that_cannot_fit_is_refused():
    with pytest.raises(GlowtrackError, match="Use --model fisheye"):
        calibrate_lens("a", views(LENSES["past 180 degrees"]), "opencv")


def test_of_too_many_views_the_most_alike_go():
    seen, square = ViewSet(8000, 8000), np.indices((4, 4)).reshape(2, -1).T * 1.0
    seen.add(View("alone", square, square + 7900))
    for x, y in np.ndindex(10, 10):
        seen.add(View("crowded", square, square + 200 * np.array([x, y])))
    assert len(seen.views) == MOST_VIEWS and seen.views[0].label == "alone"
