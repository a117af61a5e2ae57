import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

from glowtrack.calibration.body_define import find_markers, in_own_frame, loose_points
from glowtrack.calibration.body_layout import check_layouts
from glowtrack.calibration.body_refine import refine
from glowtrack.rig.files import load_bodies, save_bodies
from glowtrack.rig.model import Body
from glowtrack.simulation import camera_ring, random_markers, room, steady
from glowtrack_edge.errors import GlowtrackError
from tests.needs import glowtrack, shared
from tests.takes.samples import csv_take

SQUARE = np.array([[0.06, 0.06, 0], [-0.06, 0.06, 0], [-0.06, -0.06, 0], [0.06, -0.06, 0]])


def with_unknown(world, *names):
    return replace(world, actors=[replace(actor, known=actor.body.name not in names) for actor in world.actors])


def points_of(world, seconds=1):
    return loose_points(world.rig, world.events(seconds))[0]


def test_a_moment_in_a_take_with_unix_times_counts_from_its_start():
    sets = points_of(with_unknown(room(0, 6, 2), "body1"))
    unix = [(t_ns - sets[0][0] + 1_800_000_000 * 10**9, points) for t_ns, points in sets]
    expected = find_markers(sets, at_s=sets[0][0] / 1e9 + 0.5)
    assert all(np.array_equal(find_markers(unix, at_s=at_s), expected) for at_s in (0.5, 1_800_000_000.5))


@pytest.mark.parametrize("synchronised", [True, False])
def test_a_moving_body_is_measured_beside_a_known_one_and_false_blobs(synchronised):
    world = with_unknown(room(0, 6, 2, false_blobs=2, synchronised=synchronised), "body1")
    markers = find_markers(points_of(world), at_s=0.5)
    assert np.allclose(np.sort(pdist(markers)), np.sort(pdist(world.actors[1].body.markers)), atol=2e-4)
    assert cdist(markers, world.actors[1].markers_world(np.array([0.5]))[0]).min(axis=1).max() < 0.006


def test_several_groups_need_a_choice():
    world = with_unknown(room(1, 4, 2), "body0", "body1")
    places = [(-0.6, 0, 1), (0.6, 0, 1)]
    world = replace(world, actors=[replace(a, motion=steady(p)) for a, p in zip(world.actors, places, strict=True)])
    sets = points_of(world, 0.3)
    with pytest.raises(GlowtrackError, match=r"2 groups.*--near=-?0\.\d+,.*\(5 markers\)"):
        find_markers(sets)
    assert find_markers(sets, near=np.array([1, 0, 1])).mean(axis=0)[0] == pytest.approx(0.6, abs=0.1)
    picked = sets[-1][1][[3, 1, 7]]
    assert np.allclose(find_markers(sets, ids=picked["id"].tolist()), picked["position"], atol=2e-3)
    for options, message in (({"ids": [1, 2, 999]}, "never seen together"), ({"at_s": 9}, "not seen at 9 s")):
        with pytest.raises(GlowtrackError, match=message):
            find_markers(sets, **options)


def test_origins_and_axes():
    markers = random_markers(np.random.default_rng(0)) + np.array([1, 2, 3])
    own, start = in_own_frame(markers, "2", "2,4,1")
    assert np.allclose(start, markers[1]) and np.allclose([*own[1], *own[3, 1:], own[0, 2]], 0)
    assert own[3, 0] > 0 and own[0, 1] > 0
    assert np.linalg.det(own[[0, 2, 3]]) == pytest.approx(np.linalg.det(markers[[0, 2, 3]] - markers[1]))
    assert np.all(np.diff(in_own_frame(markers, "centre", "principal")[0].std(axis=0)) < 0)
    assert np.allclose(in_own_frame(markers, "world")[0], markers)
    for origin, axes in (("6", "world"), ("top", "world"), ("1", "1,2"), ("1", "1,1,2")):
        with pytest.raises(GlowtrackError):
            in_own_frame(markers, origin, axes)


@pytest.mark.parametrize("options", [{}, {"cameras": camera_ring(4, line_time_s=1e-5), "synchronised": False}])
def test_refining_recovers_the_geometry_and_keeps_the_frame(options):
    world = room(2, bodies=2, **{"cameras": 4, **options})
    true = world.rig.bodies[1]
    rough = replace(true, markers=true.markers + np.random.default_rng(0).normal(0, 0.001, (5, 3)))
    result = refine(replace(world.rig, bodies=(world.rig.bodies[0], rough)), "body1", list(world.events(4)))
    assert np.abs(pdist(result.body.markers) - pdist(true.markers)).max() < 1.5e-4
    assert np.abs(result.body.markers - rough.markers).mean() < 0.0015
    assert result.error_px[1] < 0.7 * result.error_px[0] and result.sigma_m.max() < 1e-4


def test_refining_weighs_blobs_by_their_covariances():
    """For half of the time the first marker's inner side is hidden, so that it seems 2 mm farther out."""
    world = room(3, 4, 1)
    (true,), (actor,), cameras = world.rig.bodies, world.actors, {camera.name: camera for camera in world.rig.cameras}

    def cut(frame):
        if frame.t_ns // 100_000_000 % 2:
            return frame
        first, second = actor.markers_world(np.array([frame.t_ns / 1e9]))[0, :2]
        seeming = first + 0.002 * (first - second) / np.linalg.norm(first - second)
        at, beside = cameras[frame.camera].project(np.array([first, seeming]))
        shifts = np.outer(np.linalg.norm(frame.xy_px - at, axis=1) < 1.5, beside - at)
        covariances = 9 * shifts[:, [0, 0, 1]] * shifts[:, [0, 1, 1]]
        return replace(frame, xy_px=frame.xy_px + shifts, covariance_px2=covariances)

    result = refine(world.rig, "body0", [cut(frame) for frame in world.events(2)])
    assert np.abs(pdist(result.body.markers) - pdist(true.markers)).max() < 1.5e-4


def test_refining_finds_a_marker_that_was_moved():
    world = room(3, 4, 1)
    true = world.rig.bodies[0]
    old = replace(true, markers=true.markers + np.outer([0, 0, 1, 0, 0], [0.02, 0, 0.005]))
    result = refine(replace(world.rig, bodies=(old,)), "body0", list(world.events(2)))
    assert np.abs(result.body.markers - true.markers).max() < 3e-4


def followed(body, cure):
    number, mm, sign, axis = re.match(r"Move marker (\d+) by (\d+) mm along ([+-])(.)", cure).groups()
    markers = body.markers.copy()
    markers[int(number) - 1, "xyz".index(axis)] += float(sign + mm) / 1000
    return replace(body, markers=markers)


GOOD = random_markers(np.random.default_rng(1))


@pytest.mark.parametrize(
    ("markers", "word"),
    [
        (SQUARE, "symmetric"),
        (np.outer([0, 0.05, 0.13, 0.25], [1, 0, 0]), "collinear"),
        (np.array([[0, 0, 0], [0.1, 0, 0], [0.05, 0.12, 0]]), "symmetric"),
        (GOOD[::-1] @ np.array([[0, 1, 0], [-1, 0, 0], [0, 0, 1]]) + 0.1, "taken for 'good'"),
        (GOOD[:4], "taken for 'good'"),
    ],
)
def test_poor_layouts_are_named_and_the_advice_mends_them(markers, word):
    good, poor = Body("good", GOOD), Body("poor", markers)
    finding = check_layouts([good, poor])[0]
    assert (finding.body, finding.serious) == ("poor", True) and word in finding.problem
    assert not any(each.serious for each in check_layouts([good, followed(poor, finding.cure)]))


def test_good_layouts_a_mirror_image_and_placed_twins_pass():
    twins = [Body(name, GOOD, start_position=np.zeros(3)) for name in "ab"]
    other = Body("c", random_markers(np.random.default_rng(2), 6))
    assert check_layouts([*twins, other, Body("mirror", GOOD * [1, 1, -1])]) == []


@pytest.mark.slow
def test_the_commands_define_refine_and_check_a_body(tmp_path):
    world = with_unknown(room(4, 4, 2), "body1")
    take = tmp_path / "take"
    csv_take(take, world, 2)
    assert "5 markers" in glowtrack("body", "define", "=new one", take, "--origin", "1", "--imu", "chip").stdout
    assert "now by" in glowtrack("body", "refine", "=new one", take).stdout
    known, new = load_bodies(take / "bodies.json")
    assert (known.name, new.name, new.imu.name) == ("body0", "=new one", "chip") and np.abs(new.markers[0]).max() < 1e-3
    assert "nothing to fix" in glowtrack("body", "check", take).stdout
    assert "100.0 % tracked" in glowtrack("track", take, "-o", tmp_path / "out").stdout.splitlines()[1]
    assert "no body 'x'" in glowtrack("body", "refine", "x", take, fails=True).stderr
    assert "belong to the body 'body0' or '=new one'" in glowtrack("body", "define", "more", take, fails=True).stderr
    save_bodies(tmp_path / "square.json", [Body("square", SQUARE)])
    assert "Move marker" in glowtrack("body", "check", tmp_path / "square.json", fails=True).stdout


def test_a_real_wand_is_measured_as_its_file_says(tmp_path):
    rig = shared("data/ir-wand-10cam")
    glowtrack("body", "define", "wand", rig / "wand-wave", "--cameras", rig / "cameras.json", "-o", tmp_path / "b.json")
    ours, theirs = (np.sort(pdist(load_bodies(path)[0].markers)) for path in (tmp_path / "b.json", rig / "wand.json"))
    assert np.abs(ours - theirs).max() < 0.0015
