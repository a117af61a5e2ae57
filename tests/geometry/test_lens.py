"""The lens models against OpenCV's own."""

import cv2
import numpy as np
import pytest

from glowtrack.geometry.lens import Lens
from glowtrack.simulation import camera_ring
from glowtrack_native.geometry.cameras import CameraSet, projection_jacobians

K = np.array([[700.0, 0, 630], [0, 710, 410], [0, 0, 1]])
TERMS = np.array([-0.3, 0.1, 1e-3, -2e-3, -0.01, 0.05, 0.01, 0.002, 1e-3, -5e-4, 2e-3, 3e-4])
FISHEYE = np.array([-0.02, 0.01, -0.003, 2e-4])
SKEWED = K + np.array([[0, 3.5, 0], [0, 0, 0], [0, 0, 0]])
LENSES = {
    "pinhole": Lens(K, np.zeros(5)),
    **{f"{count} terms": Lens(K, TERMS[:count]) for count in (4, 5, 8, 12)},
    "fisheye": Lens(K, FISHEYE, "fisheye"),
    "skewed fisheye": Lens(SKEWED, FISHEYE, "fisheye"),
}
each_lens = pytest.mark.parametrize("lens", LENSES.values(), ids=LENSES)


@pytest.fixture
def points(rng):
    on_plane = np.c_[np.r_[[[0, 0], [1e-12, 0]], rng.uniform(-0.8, 0.8, (300, 2))], np.ones(302)]
    return on_plane * rng.uniform(0.2, 8, (302, 1))


@each_lens
def test_pixels_are_opencvs(lens, points):
    arguments = points[None], np.zeros(3), np.zeros(3), lens.K, lens.dist
    if lens.model == "fisheye":
        expected, _ = cv2.fisheye.projectPoints(*arguments, alpha=lens.K[0, 1] / lens.K[0, 0])
    else:
        expected, _ = cv2.projectPoints(*arguments)
    np.testing.assert_allclose(lens.project(points), expected.reshape(-1, 2), rtol=0, atol=1e-8)


@each_lens
def test_rays_undo_the_projection(lens, points):
    rays = points / np.linalg.norm(points, axis=1, keepdims=True)
    np.testing.assert_allclose(lens.rays(lens.project(points)), rays, atol=1e-9)


@each_lens
def test_jacobians_match_differences(lens, points):
    differences = [(lens.project(points + step) - lens.project(points - step)) / 2e-6 for step in 1e-6 * np.eye(3)]
    np.testing.assert_allclose(projection_jacobians(lens, points), np.stack(differences, axis=2), atol=1e-4)


def test_a_fisheye_sees_behind_its_own_plane():
    lens, ray = Lens(K, np.zeros(4), "fisheye"), [[np.sin(1.8), 0, np.cos(1.8)]]
    np.testing.assert_allclose(lens.project(ray), [[630 + 700 * 1.8, 410]])
    np.testing.assert_allclose(lens.rays(lens.project(ray)), ray, atol=1e-9)


@pytest.mark.parametrize("model", ["opencv", "fisheye"])
def test_nothing_folds_back_into_the_image(model):
    """With k1 = -0.4 the distorted radius peaks at 0.61, and OpenCV's formula puts wider points back inside."""
    lens = Lens(K, np.array([-0.4, 0, 0, 0]), model)
    assert np.isnan(lens.project([[1.5, 0, 1], [0, 0, -1], [0, 0, 0], [np.nan, 0, 1]])).all()
    rays = lens.rays([[630 + 700 * 0.6, 410], [630 + 700 * 0.62, 410], [np.nan, 0]])
    assert np.isnan(rays).all(axis=1).tolist() == [False, True, True]


def test_a_camera_set_guards_its_bounds():
    cameras = camera_ring(2)
    with pytest.raises(ValueError, match="at most 128"):
        CameraSet(cameras * 65)
    with pytest.raises(IndexError):
        CameraSet(cameras).replace(2, cameras[0])
    with pytest.raises(IndexError):
        CameraSet(cameras).distrust(2)
