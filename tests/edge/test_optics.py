"""The detector on what real cameras give: markers that touch, smear or hide, and light behind them."""

import cv2
import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial import cKDTree

from glowtrack_edge import BlobDetector
from tests import needs
from tests.edge.blob_twin import spots
from tests.edge.test_blobs import centres, sensed

SIDE, FINE = 64, 4
Y, X = (np.mgrid[: SIDE * FINE, : SIDE * FINE] + 0.5) / FINE - 0.5


def discs(positions, radii, shown=True):
    """Through a soft lens, 1 high."""
    pairs = zip(positions, np.broadcast_to(radii, len(positions)), strict=True)
    lit = np.any([np.hypot(X - x, Y - y) < radius for (x, y), radius in pairs], axis=0) & shown
    soft = cv2.GaussianBlur(lit.astype(np.float32), (0, 0), 0.6 * FINE)
    return cv2.resize(soft, (SIDE, SIDE), interpolation=cv2.INTER_AREA)


def smear(middle, radius, path):
    return np.mean([discs([middle + share * path], radius) for share in np.linspace(-0.5, 0.5, 12)], axis=0)


def draws(rng, count):
    """A position near the middle, a direction, and a radius."""
    for turn in rng.uniform(0, 2 * np.pi, count):
        yield rng.uniform(31, 33, 2), np.array([np.cos(turn), np.sin(turn)]), rng.uniform(2.5, 6)


def rated(frame, **options):
    return BlobDetector(**options).detect(frame, quality=True)


def covariances(blobs):
    return np.column_stack([blobs[f"cov_{part}"] for part in ("xx", "xy", "xy", "yy")]).reshape(-1, 2, 2)


def misses(blobs, truth):
    return cKDTree(centres(blobs)).query(truth)[0] if len(blobs) else np.full(len(truth), np.inf)


LAYOUTS = {  # in radii
    "pair": ([(-1, 0), (1, 0)], 1),
    "overlapping pair": ([(-0.85, 0), (0.85, 0)], 1),
    "unequal pair": ([(-1, 0), (1.5, 0)], np.array([1, 1.5])),
    "row": ([(-2.1, 0), (0, 0), (2.1, 0)], 1),
    "corner": ([(-1, -1), (-1, 1.1), (1.1, -1)], 1),
    "triangle": ([(-1.1, -0.6), (1.1, -0.6), (0, 1.3)], 1),
    "tight triangle": ([(-1, -0.58), (1, -0.58), (0, 1.15)], 1),
    "square": ([(-1.05, -1.05), (1.05, -1.05), (1.05, 1.05), (-1.05, 1.05)], 1),
}


@pytest.mark.parametrize("height", [150, 800])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_touching_markers_are_split(rng, layout, height):
    offsets, sizes = LAYOUTS[layout]
    good = []
    for middle, (x, y), radius in draws(rng, 30):
        truth = middle + radius * np.array(offsets) @ [[x, y], [-y, x]]
        blobs = rated(sensed(height * discs(truth, radius * sizes), rng))
        assert len(blobs) <= len(truth) and np.all(np.diff(blobs["y"]) >= 0)
        good.append(len(blobs) == len(truth) and blobs["split"].all() and misses(blobs, truth).max() < 0.3)
    assert np.mean(good) >= 0.9


@pytest.mark.parametrize("layout", ["pair", "row", "triangle"])
@pytest.mark.parametrize("by", ["left", "bottom", "mask"])
def test_touching_markers_are_split_where_the_view_ends(rng, layout, by):
    good = []
    for middle, (x, y), radius in draws(rng, 20):
        truth = middle + radius * np.array(LAYOUTS[layout][0]) @ [[x, y], [-y, x]]
        frame, edge = sensed(200 * discs(truth, radius), rng), int(truth[:, 0].min() - rng.uniform(0, 0.7) * radius)
        if by == "left":
            blobs, truth = rated(frame[:, edge:]), truth - (edge, 0)
        elif by == "bottom":
            blobs, truth = rated(np.rot90(frame[:, edge:])), np.c_[truth[:, 1], SIDE - 1 - truth[:, 0]]
        else:
            blobs = rated(frame, masks=[(0, 0, edge, SIDE)])
        good.append(len(blobs) == len(truth) and misses(blobs, truth).max() < 0.3)
        if good[-1] and by == "left":
            assert blobs["cut"][blobs["x"] < radius - 1].all() and not blobs["cut"][blobs["x"] > radius + 2].any()
    assert np.mean(good) >= 0.85


@pytest.mark.parametrize(("heights", "apart"), [((220, 220), 3.6), ((900, 900), 4.5), ((240, 110), 4.6)])
def test_soft_spots_are_split(rng, heights, apart):
    for middle, along, radius in draws(rng, 20):
        truth = middle + np.outer([-0.5, 0.5], along) * apart * radius * 0.6
        light = sum(spots((SIDE, SIDE), [at], radius * 0.6, h) for at, h in zip(truth, heights, strict=True))
        assert misses(rated(sensed(light, rng)), truth).max() < 0.5


def test_limits_hold_for_each_part_and_splitting_can_be_turned_off(rng):
    frame = sensed(200 * discs([(26, 30), (36, 30)], 5), rng)
    (whole,) = rated(frame, split=False)
    assert whole["cov_xx"] > 9 > whole["cov_yy"]
    parts = BlobDetector(max_area=whole["area"] - 20).detect(frame)
    assert len(parts) == 2 and parts["area"].sum() == whole["area"]


@pytest.mark.parametrize("kind", ["smear", "glare", "wire", "mesh", "ring", "ellipse"])
@pytest.mark.parametrize("left", [0, 30], ids=["whole", "at the edge"])
def test_one_marker_stays_one_blob(rng, kind, left):
    split = 0
    for middle, along, radius in draws(rng, 25):
        depth = (X - middle[0]) * along[0] + (Y - middle[1]) * along[1]
        if kind == "smear":
            light = smear(middle, radius, along * radius * rng.uniform(1, 4))
        elif kind == "glare":
            light = 3 * discs([middle], radius) + spots((SIDE, SIDE), [middle + along], 1.5 * radius, 0.3)
        elif kind == "wire":
            light = discs([middle], radius, abs(depth - rng.uniform(-1, 1)) > rng.uniform(0.4, 1))
        elif kind == "mesh":
            aside = (X - middle[0]) * along[1] - (Y - middle[1]) * along[0]
            light = discs([middle], radius, np.minimum(abs(depth), abs(aside)) > rng.uniform(0.4, 1))
        elif kind == "ring":
            light = discs([middle], radius + 3) - discs([middle], radius)
        else:
            light = ndimage.gaussian_filter(discs([middle], radius), (0.1, radius))
        blobs = rated(sensed(rng.uniform(250, 700) * light[:, left:], rng))
        assert len(blobs) >= 1
        split += blobs["split"].any()
    assert split <= (kind == "mesh")  # four tiny quarters can be as round as four markers


def test_a_whole_spot_is_plain_and_a_faint_one_is_not(rng):
    bright = [rated(sensed(150 * discs([at], r), rng)) for at, _, r in draws(rng, 60)]
    assert np.mean(np.concatenate(bright)["cov_xx"] == 0) > 0.95
    noisy = [rng.normal(20 + spots((SIDE, SIDE), [at], 1, 60), 8).clip(0).astype("u1") for at, *_ in draws(rng, 20)]
    assert np.median(np.concatenate([rated(frame, threshold=55) for frame in noisy])["cov_xx"]) > 0.05**2


@pytest.mark.parametrize("height", [120, 500])
def test_a_cut_spot_is_uncertain_across_the_cut(rng, height):
    costs, ratios = [], []
    for middle, normal, radius in draws(rng, 100):
        edge = rng.uniform(-0.3, 1) * radius
        light = discs([middle], radius, (X - middle[0]) * normal[0] + (Y - middle[1]) * normal[1] < edge)
        blobs = rated(sensed(height * np.vstack([light, discs([middle], radius)]), rng))[:1]
        (covariance,), (miss,) = covariances(blobs) + 0.04**2 * np.eye(2), centres(blobs) - middle
        costs.append(miss @ np.linalg.solve(covariance, miss))
        ratios.append(normal @ covariance @ normal / np.trace(covariance))
    assert np.percentile(costs, 95) < 6 and np.median(costs) > 0.1
    assert np.median(ratios) > 0.9


@pytest.mark.parametrize("height", [120, 500])
def test_the_tip_of_a_hidden_marker_is_uncertain_beside_whole_ones(rng, height):
    costs = []
    for middle, normal, radius in draws(rng, 80):
        shown = (X - middle[0]) * normal[0] + (Y - middle[1]) * normal[1] > radius - rng.uniform(0.3, 1.5)
        blobs = rated(sensed(height * np.vstack([discs([middle], radius, shown), *[discs([middle], radius)] * 2]), rng))
        if len(blobs) == 3:
            miss = centres(blobs)[0] - middle
            costs.append(miss @ np.linalg.solve(covariances(blobs)[0] + 0.04**2 * np.eye(2), miss))
    assert len(costs) > 40 and max(costs) < 9


def test_a_far_bodys_small_markers_are_not_taken_for_tips():
    far = spots((120, 200), [(20, 20), (40, 25), (25, 45)], 0.7)
    blobs = rated((far + spots((120, 200), [(90, 30), (150, 40), (100, 90), (160, 100)], 3)).astype(np.uint8))
    assert (blobs["area"] < 10).sum() == 3 and not blobs["cov_xx"].any()


def test_a_smear_is_uncertain_along_its_path_and_still_useful(rng):
    along_px, across_px = [], []
    for middle, (x, y), radius in draws(rng, 20):
        light = smear(middle, radius, 3 * radius * np.array([x, y]))
        (covariance,) = covariances(rated(sensed(350 * light, rng)))
        along_px.append(np.sqrt([x, y] @ covariance @ [x, y]))
        across_px.append(np.sqrt([-y, x] @ covariance @ [-y, x]))
    assert np.median(across_px) < np.median(along_px) < 0.5


def test_a_small_markers_smear_is_not_taken_for_a_sliver(rng):
    for middle, (x, y), _ in draws(rng, 10):
        light = np.vstack([smear(middle, 1.2, 7 * np.array([x, y])), discs([middle], 1.2)])
        assert np.trace(covariances(rated(sensed(700 * light, rng)))[0]) < 0.6**2


def test_a_reflection_beside_a_spot_makes_it_uncertain_that_way(rng):
    for middle, along, radius in draws(rng, 20):
        light = np.maximum(discs([middle], radius), discs([middle + radius * along], 0.6 * radius))
        blobs = rated(sensed(250 * light, rng))
        (covariance,), (miss,) = covariances(blobs), centres(blobs) - middle
        assert 0.2 < miss @ np.linalg.solve(covariance, miss) < 9


def grid(rng, shape=(300, 420)):
    cells = np.stack(np.meshgrid(np.arange(40, shape[1] - 20, 70), np.arange(40, shape[0] - 20, 70)), -1).reshape(-1, 2)
    return cells + rng.uniform(-15, 15, cells.shape)


def backgrounds(shape=(300, 420)):
    y, x = np.indices(shape)
    slanted = (abs(0.8 * x + 0.6 * y - 260) < 90) & (abs(0.6 * x - 0.8 * y) < 70)
    return {
        "ramp": 0.33 * x,
        "sun": 110 * ndimage.gaussian_filter(slanted * 1.0, 4),
        "sharp shadow": 120 * ndimage.gaussian_filter((x + 0.3 * y > 250) * 1.0, 0.8),
        "lamp in two corners": 140 * (np.exp(-np.hypot(x, y) / 90) + np.exp(-np.hypot(x - 420, y) / 90)),
        "blinds": 45 + 45 * np.sin(y / 9),
    }


@pytest.mark.parametrize("scene", backgrounds())
def test_a_local_background_needs_no_mask(rng, scene):
    detector, found, costs = BlobDetector(background="local"), [], []
    for cloud in (1, 0.2, 1, 0.6):
        truth = grid(rng)
        blobs = detector.detect(
            sensed(cloud * backgrounds()[scene] + spots((300, 420), truth, 2, 110), rng), quality=True
        )
        assert len(blobs) <= len(truth) + 1
        found.append(misses(blobs, truth))
        for blob, covariance in zip(centres(blobs), covariances(blobs), strict=True):
            miss = min(truth - blob, key=np.linalg.norm)
            costs.append(miss @ np.linalg.solve(covariance + 0.05**2 * np.eye(2), miss))
    assert np.mean(np.concatenate(found) < 0.3) >= 0.9
    assert np.percentile(costs, 95) < 9


def test_a_local_background_keeps_large_touching_and_deep_spots(rng):
    light = np.tile(np.linspace(60, 120, 3 * SIDE), (3 * SIDE, 1))
    light[:SIDE, SIDE : 2 * SIDE] += 100 * discs([(32, 32)], 22)
    light[-SIDE:, :SIDE] += 100 * discs([(20, 30), (30, 30), (40, 30)], 5)
    truth = [(96, 32), (20, 158), (30, 158), (40, 158)]
    frame = sensed(light, rng)
    for image, threshold in ((frame, 40), (200 * frame.astype(np.uint16), 8000)):
        blobs = BlobDetector(threshold, background="local").detect(image)
        assert len(blobs) == 4 and misses(blobs, truth).max() < 0.2


def test_a_local_background_floods_on_white_and_on_noise_unless_it_is_masked(rng):
    for frame in (np.full((300, 420), 250, np.uint8), 255 * (rng.random((300, 420)) < 0.02).astype(np.uint8)):
        frame[:, 340:] = sensed(90 + spots((300, 80), [(40.3, 100.6)], 2, 110), rng)
        detector = BlobDetector(background="local")
        assert len(detector.detect(frame)) == 0 and detector.flooded
        detector.masks = [(0, 0, 340, 300)]
        np.testing.assert_allclose(centres(detector.detect(frame)), [(380.3, 100.6)], atol=0.1)


def test_the_suggested_local_threshold_counts_from_the_background(rng):
    truth = grid(rng)
    frame = sensed(backgrounds()["ramp"] + spots((300, 420), truth, 2, 100), rng)
    detector = BlobDetector(background="local")
    detector.threshold = detector.suggest_threshold(frame)
    assert detector.threshold < 60 and len(detector.detect(frame)) == len(truth)


@pytest.mark.parametrize("limits", [{"min_size_px": 2}, {"min_size_px": 5}, {"min_area": 41}])
def test_reading_fewer_rows_finds_the_same_blobs(rng, limits):
    light = sum(spots((300, 420), grid(rng), sigma, 600) for sigma in (2, 3, 4))
    frame, masks = sensed(light, rng), [(100, 0, 30, 300)]
    every = BlobDetector(masks=masks).detect(frame)
    fewer = BlobDetector(masks=masks, **limits).detect(frame)
    assert len(fewer) > 30 and set(fewer.tolist()) <= set(every.tolist())
    assert set(every[every["area"] > 45].tolist()) <= set(fewer.tolist())


@pytest.mark.parametrize("background", ["dark", "local"])
@pytest.mark.parametrize("threshold", [40, 60, 128, 200])
def test_no_recorded_led_is_split(threshold, background):
    folder = needs.shared("data/ir-frames-osvr")
    rows = np.genfromtxt(folder / "blobs.csv", delimiter=",", names=True, dtype=None, encoding="utf-8")
    for number in range(1, 9):
        frame = cv2.imread(str(folder / f"frames/{number:04d}.png"), cv2.IMREAD_GRAYSCALE)
        blobs = rated(frame, threshold=threshold, background=background)
        leds = rows[(rows["frame"] == number) & (rows["label"].astype(str) != "") & (rows["label"].astype(str) != "-1")]
        assert len(leds) == 13 and misses(blobs, np.c_[leds["x_px"], leds["y_px"]]).max() < 6
        assert not blobs["split"].any()
