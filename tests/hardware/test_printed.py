"""The printed parts are rendered, and their meshes are measured against the files that the software uses."""

import re

import numpy as np
import pytest
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from glowtrack.calibration.body_layout import check_layouts
from glowtrack.calibration.shapes import load_shape
from glowtrack.rig.files import load_bodies
from tests import debian, needs

PRINTED = needs.ROOT / "hardware/printed"
BED_MM = 220
SEAT_RADIUS_MM = 4.5


@pytest.fixture
def render(tmp_path):
    def triangles(part, *settings):
        options = [f"-D{setting}" for setting in (*settings, "$fn=8")]
        stl = tmp_path / "part.stl"
        debian.call(needs.program("openscad"), "--hardwarnings", *options, "-o", stl, PRINTED / f"{part}.scad")
        return np.array(re.findall(r"vertex (\S+) (\S+) (\S+)", stl.read_text()), float).reshape(-1, 3, 3)

    return triangles


def pieces(triangles):
    """The vertices of each connected piece."""
    vertices, index = np.unique(triangles.reshape(-1, 3), axis=0, return_inverse=True)
    corners = index.reshape(-1, 3)
    edges = (corners.ravel(), np.roll(corners, 1, axis=1).ravel())
    count, labels = connected_components(coo_array((np.ones(corners.size), edges), (len(vertices),) * 2))
    return [vertices[labels == label] for label in range(count)]


def marker_centres(triangles, marker_diameter):
    """A seat is a level face, turned upward, that is as wide as the top of a post."""
    normals = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
    faces = pieces(triangles[(np.ptp(triangles[..., 2], axis=1) < 1e-6) & (normals[:, 2] > 0)])
    seats = [face for face in faces if np.allclose(np.ptp(face[:, :2], axis=0), 2 * SEAT_RADIUS_MM, atol=0.01)]
    centres = np.array([seat.mean(axis=0) for seat in seats]) + np.array([0, 0, marker_diameter / 2])
    return sorted(centres.round(2).tolist())


def shipped(part):
    return load_bodies(PRINTED / "body.json")[0] if part == "body" else load_shape(part)


@pytest.mark.slow
@pytest.mark.parametrize("part", ["wand", "floor", "body"])
def test_markers_sit_where_the_shipped_file_says(render, part):
    found = marker_centres(render(part, "assembled=true"), 14)
    np.testing.assert_allclose(found, sorted((np.array(shipped(part).markers) * 1000).tolist()), atol=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(("part", "count"), [("wand", 6), ("floor", 8), ("body", 1), ("camera_mount", 1)])
def test_the_pieces_lie_apart_on_the_bed(render, part, count):
    found = pieces(render(part))
    assert len(found) == count
    assert all(piece[:, 2].min() == 0 for piece in found)
    assert np.ptp(np.concatenate(found), axis=0).max() <= BED_MM


def test_a_wand_follows_its_parameters_and_its_spacers_leave_no_gap(render):
    triangles = render("wand", "assembled=true", "places=[0,100,250]", "marker_diameter=19")
    np.testing.assert_allclose(marker_centres(triangles, 19), [[0, 0, 0], [100, 0, 0], [250, 0, 0]], atol=0.02)
    assert len(pieces(triangles)) == 1


def test_the_body_is_neither_symmetric_nor_like_the_wand_or_the_floor():
    assert check_layouts([shipped(part) for part in ("body", "wand", "floor")], only="star") == []
