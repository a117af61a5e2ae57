import sys
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import ndimage

from glowtrack_edge import BlobDetector
from glowtrack_edge.blobs import BLOB, MAX_BLOBS
from glowtrack_edge.errors import GlowtrackError
from tests.edge.blob_twin import components, spots

MODES = [{}, {"min_size_px": 3}, {"background": "local"}]


def sensed(light, rng):
    return (light + rng.normal(8, 2, light.shape)).round().clip(0, 255).astype(np.uint8)


def centres(blobs):
    return np.c_[blobs["x"], blobs["y"]]


def drawn(*rows):
    return np.pad(np.array([[200 * (mark == "#") for mark in row] for row in rows], np.uint8), 8)


def rms_errors(rng, places, **spot):
    """Of the detector, and of the grey-weighted centroid that it should beat."""
    ours, plain = [], []
    for place in places:
        frame = sensed(spots((48, 48), [place], **spot), rng)
        (found,) = centres(BlobDetector().detect(frame))
        ours.append(found - place)
        plain.append(ndimage.center_of_mass(np.maximum(frame - 40.0, 0))[::-1] - place)
    return np.sqrt(2 * np.mean(np.square([ours, plain]), axis=(1, 2)))


def test_a_small_frame_by_hand():
    frame = np.zeros((8, 10), np.uint8)
    frame[2:4, 5:7], frame[6, 1:3] = 90, 40
    (blob,) = BlobDetector(threshold=40).detect(frame).tolist()
    assert blob == pytest.approx((5.5, 2.5, 4, 90, 1.0, False))


@pytest.mark.parametrize(("sigma", "height", "most_px"), [(0.8, 220, 0.03), (1.8, 220, 0.02), (1.8, 70, 0.06)])
def test_centres_of_small_and_dim_spots_beat_a_plain_centroid(rng, sigma, height, most_px):
    ours, plain = rms_errors(rng, rng.uniform(23, 25, (150, 2)), sigma=sigma, height=height)
    assert ours < min(most_px, plain)


@pytest.mark.parametrize(("sigma", "height"), [(2, 2000), (4, 900)])
def test_centres_of_saturated_spots(rng, sigma, height):
    assert rms_errors(rng, rng.uniform(23, 25, (150, 2)), sigma=sigma, height=height)[0] < 0.012


@pytest.mark.parametrize("height", [220, 1500])
@pytest.mark.parametrize(("axis", "edge"), [(0, 0), (0, 46), (1, 0), (1, 46)])
def test_centres_of_spots_that_the_edge_cuts(rng, axis, edge, height):
    places = rng.uniform(23, 25, (40, 2))
    places[:, axis] = edge + rng.uniform(0, 1, 40)
    ours, plain = rms_errors(rng, places, sigma=2, height=height)
    assert ours < 0.12 < 0.5 < plain


def test_a_near_neighbour_does_not_pull_a_centre(rng):
    places = np.array([[20.3, 20.6], [31.7, 21.2]])
    np.testing.assert_allclose(centres(BlobDetector().detect(sensed(spots((40, 50), places), rng))), places, atol=0.06)


@pytest.mark.parametrize(("join_px", "areas"), [(0, [4, 4, 4]), (1, [8, 4]), (2, [8, 4]), (3, [12])])
def test_split_spots_are_joined(join_px, areas):
    assert BlobDetector(join_px=join_px).detect(drawn("##.##...##", "##.##...##"))["area"].tolist() == areas


def test_a_spot_behind_a_wire_keeps_its_centre(rng):
    light = spots((40, 40), [(20.5, 19.2)], sigma=3)
    light[:, 20:22] = 0
    np.testing.assert_allclose(centres(BlobDetector().detect(sensed(light, rng))), [(20.5, 19.2)], atol=0.1)


@pytest.mark.parametrize(
    ("limits", "areas"),
    [
        ({}, [9, 16, 2]),
        ({"min_area": 1, "max_elongation": 20}, [1, 9, 16, 2, 14]),
        ({"min_area": 9, "max_area": 9}, [9]),
        ({"max_elongation": 1}, [9, 16]),
        ({"min_fill": 0.6}, [9, 2]),
    ],
)
def test_area_and_shape_limits(limits, areas):
    frame = drawn(
        "#....###....#####....##....##############",
        ".....###....#...#........................",
        ".....###....#...#........................",
        "............#...#........................",
        "............#####........................",
    )
    assert BlobDetector(**limits).detect(frame)["area"].tolist() == areas


def test_masks_hide_spots_and_can_be_changed(rng):
    places = [(20.2, 10.4), (70.6, 20.1), (130.3, 30.8)]
    frame = sensed(spots((40, 150), places), rng)
    detector = BlobDetector(masks=[(-5, -5, 40, 30), (72, 0, 20, 400)])
    blobs = detector.detect(frame)
    np.testing.assert_allclose(centres(blobs), places[1:], atol=0.15)
    assert blobs["cut"].tolist() == [True, False]
    detector.masks = []
    assert len(detector.detect(frame)) == 3


def test_a_masked_window_is_no_flood():
    frame = np.full((100, 200), 255, np.uint8)
    frame[:, 160:] = 0
    frame[50:53, 180:183] = 255
    assert centres(BlobDetector(masks=[(0, 0, 160, 100)]).detect(frame)).tolist() == [[181, 51]]


@pytest.mark.parametrize(
    "layout",
    [
        np.asfortranarray,
        lambda frame: frame.astype(np.uint16),
        lambda frame: frame.astype(">u2"),
        lambda frame: frame[::-1].copy()[::-1],
        lambda frame: np.dstack([frame, 255 - frame])[..., 0],
        lambda frame: np.frombuffer(b"." + frame.astype(np.uint16).tobytes(), np.uint16, offset=1).reshape(frame.shape),
        memoryview,
    ],
    ids=["columns first", "16 bits", "big-endian", "bottom up", "one channel of two", "unaligned", "buffer"],
)
@pytest.mark.parametrize("mode", MODES)
def test_memory_layouts_give_the_same_blobs(rng, layout, mode):
    frame = sensed(spots((40, 300), [(20.2, 10.4), (290.6, 30.1)]), rng)
    expected = BlobDetector(**mode).detect(frame).tolist()
    assert len(expected) == 2
    assert BlobDetector(**mode).detect(layout(frame)).tolist() == expected


@pytest.mark.parametrize("shape", [(0, 0), (0, 9), (9, 0), (1, 1), (1, 500), (500, 1)])
@pytest.mark.parametrize("mode", MODES)
def test_degenerate_frames_have_no_blobs(shape, mode):
    detector = BlobDetector(masks=[(0, 0, 1, 1)], **mode)
    assert len(detector.detect(np.zeros(shape, np.uint8))) == 0
    assert not detector.flooded


@given(arrays(np.uint8, st.tuples(st.integers(1, 20), st.integers(1, 70))), st.integers(0, 300), st.integers(0, 8))
def test_any_frame_gives_blobs_near_the_image(frame, threshold, join_px):
    blobs = BlobDetector(threshold, min_area=1, join_px=join_px, masks=[(3, 3, 2, 2)]).detect(frame)
    assert blobs["area"].sum() <= (frame > threshold).sum()
    assert np.all(blobs["peak"] > threshold)
    for mode in MODES:
        blobs = BlobDetector(threshold, min_area=1, join_px=join_px, masks=[(3, 3, 2, 2)], **mode).detect(
            frame, quality=True
        )
        assert np.all((centres(blobs) >= -2) & (centres(blobs) <= np.add(frame.shape[::-1], 1)))
        assert np.all((blobs["cov_xx"] >= 0) & (blobs["cov_xx"] * blobs["cov_yy"] >= blobs["cov_xy"] ** 2))


@given(st.integers(0, 2**32), st.floats(0.002, 0.12), st.integers(0, 8))
def test_groups_are_the_twins(seed, density, join_px):
    rng = np.random.default_rng(seed)
    lit = np.zeros((200, 200), bool)
    lit[:30, :150] = ndimage.binary_dilation(rng.random((30, 150)) < density / 3, np.ones((1, rng.integers(1, 9))))
    lit[rng.integers(30), rng.integers(150) :][: rng.integers(60)] = True
    detector = BlobDetector(min_area=1, max_elongation=np.inf, join_px=join_px, split=False)
    areas = detector.detect(200 * np.pad(lit, 20).astype(np.uint8))["area"]
    assert areas.tolist() == [len(pixels) for pixels in components(lit[:30], join_px + 1)]


@pytest.mark.parametrize("kind", ["white", "noise", "specks", "stripes", "too many spots"])
def test_a_flood_is_reported_and_the_next_frame_is_unharmed(rng, kind):
    y, x = np.mgrid[:800, :1280]
    lit = {
        "white": x >= 0,
        "noise": rng.random(x.shape) < 0.4,
        "specks": rng.random(x.shape) < 0.01,
        "stripes": x % 8 == 0,
        "too many spots": (x % 24 < 3) & (y % 24 < 3),
    }[kind]
    detector = BlobDetector()
    assert len(detector.detect(255 * lit.astype(np.uint8))) == 0
    assert detector.flooded
    full = (abs(x % 40 - 9) < 2) & (abs(y % 25 - 9) < 2)
    assert len(detector.detect(255 * full.astype(np.uint8))) == MAX_BLOBS
    assert not detector.flooded


@pytest.mark.parametrize("mode", MODES)
def test_a_frame_needs_no_new_memory(rng, mode):
    frames = sensed(spots((400, 640), rng.uniform(0, 400, (100, 2))), rng), np.full((400, 640), 255, np.uint8)
    detector = BlobDetector(masks=[(0, 0, 9, 9)], **mode)
    detector.detect(frames[0])
    tracemalloc.start()
    for frame in frames * 50:
        detector.detect(frame, copy=False)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 2000  # the view that is returned, and this loop's list


@pytest.mark.parametrize("copy", [True, False])
def test_blobs_keep_their_first_six_fields_unless_quality_is_asked_for(rng, copy):
    """Programs unpack them, and join them to arrays that they saved."""
    first = [("x", "f8"), ("y", "f8"), ("area", "i4"), ("peak", "i4"), ("elongation", "f4"), ("cut", "?")]
    frame, detector = sensed(spots((40, 90), [(0, 9), (20, 20), (27, 20), (60, 30)]), rng), BlobDetector()
    rated = detector.detect(frame, copy=copy, quality=True).tolist()
    blobs = detector.detect(frame, copy=copy)
    assert blobs.dtype == BLOB == np.dtype(first, align=True)
    assert blobs.tolist() == [blob[:6] for blob in rated]
    assert [blob[5:7] for blob in rated] == [(True, False), (False, True), (False, True), (False, False)]


def test_threads_may_share_a_detector_while_sizes_and_masks_change():
    frames = [np.pad(drawn("##" * n, "##" * n), 100 * n) for n in (1, 1, 2, 3)]
    frames[1] = np.asfortranarray(frames[1])
    detector = BlobDetector()

    def areas(frame):
        found = set()
        for turn in range(100):
            detector.masks = [(0, 0, turn, 5)] if turn % 10 == 0 else detector.masks
            found |= {tuple(detector.detect(frame)["area"]) for _ in range(3)}
        return found

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(areas, frames)) == [{(4,)}, {(4,)}, {(8,)}, {(12,)}]


@pytest.mark.parametrize("join_px", [0, 2, 8])
def test_groups_are_whole_across_the_strips_that_are_scanned(rng, join_px):
    for _ in range(20):
        lit = np.zeros((int(rng.integers(330, 500)), 300), bool)
        lit[140:180, 10:60], lit[300:329, 240:290] = rng.random((40, 50)) < 0.01, rng.random((29, 50)) < 0.02
        lit[rng.integers(1, 320) : rng.integers(1, 329) : join_px + 1, 100] = True
        detector = BlobDetector(min_area=1, max_elongation=np.inf, join_px=join_px, split=False)
        groups, _ = ndimage.label(ndimage.maximum_filter(lit, join_px + 1), np.ones((3, 3)))
        assert sorted(detector.detect(200 * lit.astype(np.uint8))["area"]) == sorted(np.bincount(groups[lit])[1:])


def test_a_result_outlives_the_next_frame():
    detector = BlobDetector()
    first = detector.detect(drawn("##.", "##."))
    detector.detect(drawn("###", "###"))
    assert first["area"].tolist() == [4]


def test_other_threads_run_during_a_scan():
    """Python is told never to switch threads, so the other one runs only if the kernel lets go."""
    detector, frame = BlobDetector(), np.zeros((2000, 2000), np.uint8)
    detector.detect(frame)
    go, ran = threading.Event(), []
    other = threading.Thread(target=lambda: ran.append(go.wait()))
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1000)
    try:
        other.start()
        go.set()
        overlapped = any(len(detector.detect(frame)) or ran for _ in range(100_000))
    finally:
        sys.setswitchinterval(interval)
        other.join()
    assert overlapped


@pytest.mark.parametrize(("background", "noise", "scale"), [(8, 2, 1), (90, 6, 1), (16, 3, 4)])
def test_the_suggested_threshold_finds_just_the_spots(rng, background, noise, scale):
    light = spots((240, 320), [(50, 60), (200, 100), (280, 200)], height=140) + np.linspace(0, 15, 320)
    light[:, :30] = 255
    frame = (scale * (light + rng.normal(background, noise, light.shape)).clip(0, 255)).astype(f"u{min(scale, 2)}")
    detector = BlobDetector(min_area=1, masks=[(0, 0, 30, 240)])
    detector.threshold = detector.suggest_threshold(frame, 255 * scale)
    assert len(detector.detect(frame)) == 3


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"threshold": -1}, "threshold is -1"),
        ({"threshold": 40.5}, "whole number"),
        ({"threshold": float("nan")}, "threshold is nan"),
        ({"threshold": "40"}, "threshold is '40'"),
        ({"min_area": 9, "max_area": 4}, "max_area is 4"),
        ({"join_px": 99}, "join_px"),
        ({"masks": (1, 2, 3, 4)}, "list of rectangles"),
        ({"masks": [(1, 2, -3, 4)]}, "width is -3"),
        ({"background": "sunny"}, "dark or local"),
        ({"min_size_px": 0}, "min_size_px is 0"),
        ({"simd": "mmx"}, "portable"),
    ],
)
def test_a_bad_option_is_named(options, words):
    with pytest.raises(GlowtrackError, match=words):
        BlobDetector(**options)


@pytest.mark.parametrize(
    ("frame", "words"),
    [
        (np.zeros((4, 4, 3), np.uint8), "2D"),
        (None, "2D"),
        (np.zeros((4, 4)), "float64"),
        (np.eye(4, dtype="i2"), "int16"),
    ],
)
def test_a_bad_frame_is_named(frame, words):
    with pytest.raises(GlowtrackError, match=words):
        BlobDetector().detect(frame)
