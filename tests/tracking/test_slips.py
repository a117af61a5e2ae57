"""A slip in a file gets one notice that names it, and nothing else does."""

from dataclasses import replace

import numpy as np
import pytest

from glowtrack.geometry.rotations import matrix_from_rotvec
from glowtrack.rig.model import Body
from glowtrack.simulation import Actor, Viewer, World, aimed_camera, random_markers, wander
from glowtrack.tracking.events import Frame, RigChange
from glowtrack.tracking.slips import cameras as camera_slips
from glowtrack.tracking.tracker import Tracker

KINDS = {
    "body_mirrored", "body_scaled", "body_units",
    "camera_mirrored", "cameras_axes", "cameras_inverted", "cameras_scaled", "cameras_units",
}  # fmt: skip
WORDS = ("mirror", "camera-to-world", "scale", "millimetres")


def scene(seed=0, cameras=5, bodies=1, markers=5, free=False, **flaws):
    rng = np.random.default_rng(seed)
    turns = 2 * np.pi * (np.arange(cameras) + rng.uniform(-0.2, 0.2, cameras)) / max(cameras, 4)
    eyes = np.c_[np.cos(turns), np.sin(turns), np.ones(cameras)] * rng.uniform([3, 3, 2], [4, 4, 3], (cameras, 3))
    timing = [(rng.uniform(58, 62), rng.uniform(0, 0.016)) if free else (60, 0) for _ in eyes]
    flaws = {"miss_rate": 0.05, "false_blobs": 0.5} | flaws
    viewers = [Viewer(aimed_camera(f"cam{i}", eye), *timing[i], **flaws) for i, eye in enumerate(eyes)]
    actors = [Actor(Body(f"body{i}", random_markers(rng, markers)), wander(rng)) for i in range(bodies)]
    return World(viewers, actors, seed)


def told(world, rig=None, seconds=6, edit=list):
    tracker = Tracker(rig or world.rig)
    steps = [step for event in edit(world.events(seconds)) for step in tracker.feed(event)]
    return [notice for step in steps for notice in step.notices if notice.kind in KINDS]


def assert_named(notices, word, subject, *more):
    (notice,) = notices
    assert [each for each in WORDS if each in notice] == [word] * (word in WORDS)
    assert notice.subject == subject and all(each in notice for each in (word, *more))


def with_markers(rig, factor, count=1):
    changed = [replace(body, markers=body.markers * factor) for body in rig.bodies[:count]]
    return replace(rig, bodies=(*changed, *rig.bodies[count:]))


def with_extrinsics(rig, change, count=99):
    changed = [replace(c, **dict(zip("Rt", change(c.R, c.t), strict=True))) for c in rig.cameras[:count]]
    return replace(rig, cameras=(*changed, *rig.cameras[count:]))


def inverted(R, t):
    return R.T, -R.T @ t


def flipped(axis, *names):
    def flip(frame):
        xy = frame.xy_px.copy()
        xy[:, axis] = (1279, 799)[axis] - xy[:, axis]
        return replace(frame, xy_px=xy)

    return lambda events: [flip(e) if isinstance(e, Frame) and e.camera in names else e for e in events]


@pytest.mark.parametrize("options", [{}, {"markers": 4, "cameras": 3}, {"markers": 8, "bodies": 3, "free": True}])
@pytest.mark.parametrize(("factor", "word"), [((1, -1, 1), "mirror"), (1.2, "scale"), (0.5, "scale")])
def test_a_body_that_is_mistyped(options, factor, word):
    world = scene(1, **options)
    assert_named(told(world, with_markers(world.rig, factor)), word, "body0")


def test_a_triangle_alone_at_the_wrong_scale():
    world = scene(markers=3)
    assert_named(told(world, with_markers(world.rig, 1.3)), "scale", "body0", "1.3 times")


def test_a_wrong_wand_is_one_notice_for_all_bodies():
    world = scene(bodies=3)
    assert_named(told(world, with_extrinsics(world.rig, lambda R, t: (R, 1.25 * t))), "scale", "", "wand")


def test_millimetres_in_a_rig_that_no_file_check_has_seen():
    world = scene()
    assert_named(told(world, with_markers(world.rig, 1000)), "millimetres", "body0", "markers")
    (notice,) = told(world, with_extrinsics(world.rig, lambda R, t: (R, 1000 * t)))
    assert "millimetres" in notice and notice.kind == "cameras_units"


@pytest.mark.parametrize("options", [{}, {"cameras": 2}, {"cameras": 7, "bodies": 3, "free": True}])
def test_cameras_given_as_camera_to_world(options):
    world = scene(2, **options)
    assert_named(told(world, with_extrinsics(world.rig, inverted), 3), "camera-to-world", "", "Transpose each")


@pytest.mark.parametrize(
    ("change", "count", "words"),
    [
        (inverted, 1, ("camera-to-world", "cam0")),
        (lambda R, t: (R, -R.T @ t), 5, ("camera-to-world", "", "position")),
        (lambda R, t: (R.T, t), 5, ("camera-to-world", "", "Transpose it")),
        (lambda R, t: (R * [[1], [-1], [-1]], t * [1, -1, -1]), 5, ("OpenGL", "")),
    ],
)
def test_other_conventions(change, count, words):
    world = scene()
    rig = with_extrinsics(world.rig, change, count)
    assert_named(told(world, replace(rig, settings=replace(rig.settings, heal=False))), *words)


@pytest.mark.parametrize(("cameras", "axis", "way"), [(5, 0, "left to right"), (3, 1, "top to"), (2, 0, "left to")])
def test_a_camera_whose_image_is_mirrored(cameras, axis, way):
    assert_named(told(scene(3, cameras), edit=flipped(axis, "cam1")), "mirror", "cam1", way)


def test_webcams_that_all_mirror_their_images():
    assert_named(told(scene(cameras=3), edit=flipped(0, "cam0", "cam1", "cam2")), "mirror", "", "every image")


@pytest.mark.parametrize("markers", [3, 4, 5])
def test_absent_bodies_among_strangers_are_no_slip(markers):
    world = scene(markers, bodies=16, markers=markers)
    rig = replace(world.rig, bodies=world.rig.bodies[:6])
    assert not told(replace(world, actors=world.actors[6:]), rig, seconds=8)


@pytest.mark.parametrize(
    ("hidden", "floor", "slips"), [((0, 1), False, 0), ((3, 9), False, 0), ((0, 9), True, 0), ((0, 9), False, 1)]
)
def test_a_reflection_is_no_slip_if_the_body_or_the_floor_shows_it(hidden, floor, slips):
    world, flip = scene(), np.array([1, 1, -1])
    body, motion = world.actors[0].body, wander(np.random.default_rng(0), (0, 0, 0.4), 0.2)

    def reflected(t_s):
        R, p = motion(t_s)
        return flip[:, None] * R * flip, p * flip

    image = Actor(Body("image", body.markers * flip), reflected, known=False)
    world = replace(world, actors=[Actor(body, motion, [hidden]), image])
    assert len(told(world, replace(world.rig, floor=floor), seconds=8)) == slips


def test_a_knocked_camera_and_glints_are_no_slip_and_are_tried_ever_more_seldom(monkeypatch):
    world, trials = scene(cameras=4), []
    glints = np.random.default_rng(0).uniform(100, 700, (30, 2))
    world = replace(world, viewers=[*world.viewers[:3], replace(world.viewers[3], glints_px=glints)])
    turn = matrix_from_rotvec([0.05, 0.1, 0])
    rig = with_extrinsics(world.rig, lambda R, t: (turn @ R, turn @ t), 1)
    trial = camera_slips.Trial
    monkeypatch.setattr(camera_slips, "Trial", lambda *arguments: trials.append(1) or trial(*arguments))
    assert not told(world, replace(rig, settings=replace(rig.settings, heal=False)), seconds=30)
    assert 0 < len(trials) * camera_slips.TRIAL_SETS < 30 * 60 / 2


def test_a_sound_rig_runs_no_trial(monkeypatch):
    monkeypatch.setattr(camera_slips, "Trial", None)
    assert not told(scene(bodies=3, free=True))


def test_a_slip_that_comes_with_a_change_of_the_rig_is_named():
    world = scene()
    change = RigChange(0, with_markers(world.rig, (-1, 1, 1)))
    notices = told(world, seconds=9, edit=lambda events: [*(every := list(events))[:900], change, *every[900:]])
    assert_named(notices, "mirror", "body0")


def test_a_camera_without_extrinsics_is_not_tried():
    world = scene(bodies=1)
    rig = with_extrinsics(replace(world.rig, bodies=()), lambda R, t: (None, None), 1)
    assert not told(world, rig, seconds=3)
