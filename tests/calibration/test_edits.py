from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from glowtrack.calibration.body_define import find_markers, loose_points
from glowtrack.calibration.edits.bodies import define_body, move_body, remove_body, rename_body
from glowtrack.calibration.edits.cameras import remove_camera, rename_camera, replace_camera
from glowtrack.calibration.history import redo, undo
from glowtrack.geometry.rotations import matrix_from_rotvec
from glowtrack.live.feed import with_heard
from glowtrack.rig.files import load_bodies, load_calibration, load_cameras, save_bodies, save_cameras
from glowtrack.rig.folder import create_rig
from glowtrack.rig.model import Body, Camera, ImuMount, Rig
from glowtrack.simulation import room, steady
from glowtrack_edge.errors import GlowtrackError
from tests.calibration.test_history import files, killed
from tests.needs import ROOT, glowtrack

RIG = room(0, 3, 2, imus=1).rig
TOOL = replace(RIG.bodies[0], labels=tuple("abcde"), start_position=np.ones(3), extra={"colour": "red"})
TOOL = replace(TOOL, imu=replace(TOOL.imu, time_offset_s=0.004))


def stored(path):
    folder = create_rig(path)
    save_cameras(folder.cameras_path, RIG.cameras, floor=True)
    save_bodies(folder.bodies_path, [TOOL, RIG.bodies[1]])
    return folder


@pytest.fixture
def folder(tmp_path):
    return stored(tmp_path)


def seen_from_the_imu(body):
    return (body.markers - body.imu.position) @ body.imu.R


@pytest.mark.parametrize(
    ("origin", "axes", "turn", "expected"),
    [
        ("0,0,-0.15", None, None, lambda x: x + np.array([0, 0, 0.15])),
        ("1,2,3", None, None, lambda x: x - x[:3].mean(axis=0)),
        ("2", "y,-x,z", None, lambda x: (x - x[1])[:, [1, 0, 2]] * [1, -1, 1]),
        (None, None, (0, 0, 90), lambda x: x[:, [1, 0, 2]] * [1, -1, 1]),
        (None, None, (90, 0, 90), lambda x: x[:, [2, 0, 1]] * [1, -1, -1]),
    ],
)
def test_a_body_moves_and_its_imu_follows(folder, origin, axes, turn, expected):
    move_body(folder.bodies_path, "body0", origin, axes, turn and np.array(turn))
    moved = load_bodies(folder.bodies_path)[0]
    assert moved.markers == pytest.approx(expected(TOOL.markers), abs=1e-8)
    assert seen_from_the_imu(moved) == pytest.approx(seen_from_the_imu(TOOL), abs=1e-8)
    assert (moved.labels, moved.extra, moved.imu.time_offset_s) == (TOOL.labels, TOOL.extra, 0.004)


@pytest.mark.parametrize(
    ("edit", "arguments", "words"),
    [
        (rename_body, ("body0", "body1"), "already"),
        (rename_body, ("body0", " "), "a name must be"),
        (remove_body, ("nobody",), "Choose from 'body0', 'body1'"),
        (move_body, ("body0", None, None, None), "nothing to move"),
        (move_body, ("body0", "0,0,150", None, None), "in metres"),
        (move_body, ("body0", "0,nan,0", None, None), "x,y,z in metres"),
        (move_body, ("body0", None, "y,x,z", None), "right-handed"),
        (move_body, ("body0", "world", None, None), "define it again"),
        (rename_camera, ("cam0", "cam1"), "already"),
        (replace_camera, ("cam0", "cam1"), "calibrated camera 'cam1'"),
    ],
)
def test_a_bad_edit_is_refused_and_leaves_no_trace(folder, edit, arguments, words):
    before = files(folder.path), sorted(folder.path.iterdir())
    with pytest.raises(GlowtrackError, match=words):
        edit(folder.bodies_path if "body" in edit.__name__ else folder.cameras_path, *arguments)
    assert (files(folder.path), sorted(folder.path.iterdir())) == before


def test_a_body_does_not_take_a_persons_name(folder):
    folder.people_path.write_bytes((ROOT / "tests/fixtures/people-1.json").read_bytes())
    with pytest.raises(GlowtrackError, match="bodies or people"):
        rename_body(folder.bodies_path, "body0", folder.load().people[0].name)


@pytest.mark.parametrize("bent_m", [0, 0.03])
def test_a_body_that_is_defined_again_keeps_its_start_and_its_imu(folder, rng, bent_m):
    order = [3, 0, 4, 1, 2]
    markers = rng.normal(TOOL.markers[order] @ matrix_from_rotvec([1, 2, 0.5]).T + 0.02, 1e-4)
    markers[0] += bent_m
    (again, _), said = define_body(folder.bodies_path, Body("body0", markers))
    assert seen_from_the_imu(again)[1:] == pytest.approx(seen_from_the_imu(TOOL)[order][1:], abs=6e-4)
    assert again.imu.time_offset_s == 0.004 and again.start_position.tolist() == [1, 1, 1]
    assert again.labels == (None if bent_m else tuple("daebc")) and "keeps its IMU" in said[-1]


def test_a_body_with_other_markers_does_not_keep_a_mounting_that_would_be_wrong(folder):
    (again, _), said = define_body(folder.bodies_path, Body("body0", RIG.bodies[1].markers))
    assert (again.imu.name, again.imu.R) == ("body0", None) and "calibrate imu" in said[-1]
    assert define_body(folder.bodies_path, Body("body0", TOOL.markers, imu=ImuMount("new")))[0][0].imu.name == "new"


def test_the_markers_of_another_body_are_not_taken():
    world = room(1, 4, 2)
    first, second = (replace(a, motion=steady((x, 0, 1))) for a, x in zip(world.actors, (-0.6, 0.6), strict=True))
    world = replace(world, actors=[first, replace(second, known=False)])
    sets, held = loose_points(world.rig, world.events(0.3))
    assert find_markers(sets, held=held).mean(axis=0)[0] == pytest.approx(0.6, abs=0.1)
    for choice in ({"near": np.array([-0.6, 0, 1])}, {"ids": sorted(held[0].ids)}):
        with pytest.raises(GlowtrackError, match="belong to the body 'body0'"):
            find_markers(sets, held=held, **choice)


def test_a_renamed_camera_stays_with_its_node(folder):
    heard = [Camera(camera.name, camera.width, camera.height) for camera in RIG.cameras]
    for old, new in (("cam0", "door"), ("cam1", "cam0")):
        rename_camera(folder.cameras_path, old, new)
    rig = folder.load()
    assert [(each.name, each.node) for each in rig.cameras] == [("door", "cam0"), ("cam0", "cam1"), ("cam2", None)]
    assert with_heard(rig, heard) is rig and rig.floor
    assert with_heard(RIG, [replace(heard[0], name="door", node="cam0")]) is RIG  # just after an undo


def test_a_replaced_camera_keeps_only_its_name_and_takes_its_nodes_size(folder):
    save_cameras(folder.cameras_path, [replace(RIG.cameras[0], masks=((1, 2, 3, 4),)), *RIG.cameras[1:]])
    replace_camera(folder.cameras_path, "cam0", "spare")
    new = with_heard(folder.load(), [Camera("spare", 640, 480)]).cameras
    assert [(each.name, each.calibrated) for each in new] == [("cam0", False), ("cam1", True), ("cam2", True)]
    assert (new[0].width, new[0].node, new[0].masks, new[0].lens) == (640, "spare", (), None)


def test_a_camera_that_is_only_heard_can_be_named(tmp_path):
    rename_camera(tmp_path / "cameras.json", "a", "door", Rig((Camera("a", 64, 48), Camera("b", 64, 48))).cameras)
    assert [(each.name, each.node) for each in load_cameras(tmp_path / "cameras.json")] == [("door", "a")]


BODY, CAMERA = st.sampled_from(["body0", "body1", "x"]), st.sampled_from(["cam0", "cam1", "x"])
EDITS = st.one_of(
    st.tuples(st.just(rename_body), BODY, BODY),
    st.tuples(st.just(remove_body), BODY),
    st.tuples(st.just(move_body), BODY, st.sampled_from(["2", "0,0.1,0"]), st.just("z,x,y"), st.none()),
    st.tuples(st.just(define_body), BODY.map(lambda name: Body(name, TOOL.markers[::-1]))),
    st.tuples(st.just(rename_camera), CAMERA, CAMERA),
    st.tuples(st.sampled_from([remove_camera, replace_camera]), CAMERA),
    st.tuples(st.sampled_from([undo, redo])),
)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork")
@settings(max_examples=30)
@given(st.lists(st.tuples(EDITS, st.integers(0, 8)), max_size=5))
def test_any_edits_undone_give_the_first_files_also_after_kills(edits):
    with TemporaryDirectory() as name:
        folder = stored(Path(name))
        first, paths = files(folder.path), {"body": folder.bodies_path, "camera": folder.cameras_path}
        for (edit, *arguments), writes in edits:
            path = paths.get(edit.__name__.partition("_")[2], folder.path)
            killed(lambda: edit(path, *arguments), writes)  # noqa: B023
            folder.load()
        with pytest.raises(GlowtrackError, match="nothing to undo"):
            for _ in range(len(edits) + 1):
                undo(folder.path)
        assert files(folder.path) == first


@pytest.mark.slow
def test_the_commands_edit_bodies_and_cameras(folder):
    for command in (
        "body rename body0 probe",
        "body move probe --origin -0.1,0,0 --axes -x,-y,z",
        "body remove body1",
        "camera rename cam0 door",
        "camera replace door --size 640x480",
        "camera remove cam1",
    ):
        assert "calibrate undo" in glowtrack(*command.split(), "--rig", folder.path).stdout
    (_, probe), (_, door, last) = (
        glowtrack(kind, "list", cwd=folder.path).stdout.splitlines() for kind in ("body", "camera")
    )
    assert probe.split()[:2] == ["probe", "5"] and door.split()[:4] == ["door", "cam0", "640x480", "uncalibrated"]
    assert " calibrated" in last and load_calibration(folder.cameras_path).floor
    assert "Undone: remove camera 'cam1'" in glowtrack("undo", cwd=folder.path).stdout
