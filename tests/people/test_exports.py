"""People in other programs: assimp, the glTF validator, ezc3d and OpenSim."""

import csv
import json
import subprocess
import sys
from importlib.util import find_spec
from xml.etree import ElementTree

import c3d
import ezc3d
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from glowtrack.cli import export, track
from glowtrack.cli import person as person_command
from glowtrack.cli.options import OtherFiles
from glowtrack.people.angles import joint_angles_deg, joints_of
from glowtrack.rig.files import save_people
from glowtrack_edge.errors import GlowtrackError
from tests.needs import CACHE, need, program, shared
from tests.people.studio import markers, somebody, write_trc

ANN, BOB = somebody(), somebody("bob b", "plug-in-gait-39", 1, 0.9)
VALIDATOR = "gltf-validator@2.0.0-dev.3.10"
VALIDATE = """
const data = new Uint8Array(require("fs").readFileSync(process.argv[1]));
require("gltf-validator").validateBytes(data).then((report) => console.log(JSON.stringify(report.issues)));
"""


@pytest.fixture(scope="module")
def take(tmp_path_factory):
    """Two people walk. Ann's knee marker is hidden from frame 30 to 50."""
    folder = tmp_path_factory.mktemp("people")
    xyz = np.concatenate([markers(ANN, 1), markers(BOB, 1, centre=(2.5, 0))], axis=1)
    xyz[30:50, ANN.labels.index("LKNE")] = np.nan
    save_people(folder / "people.json", [ANN, BOB])
    path = write_trc(folder / "take.trc", [f"*{n}" for n in range(80)], xyz)
    track.run(path, output=folder, smooth=True)
    return path


def table(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def joints_in_assimp(path):
    """Each animated node's positions in the world, frame by frame."""
    subprocess.run(
        [program("assimp"), "dump", path, dump := path.with_suffix(".xml"), "-x"], check=True, capture_output=True
    )
    root = ElementTree.parse(dump).getroot()
    tracks = {each.get("node"): each for each in root.iter("NodeAnim")}

    def keys(name, kind):
        return np.array([key.text.split() for key in tracks[name].iter(kind)], float)

    def walk(node, turn, origin):
        if (name := node.get("name")) in tracks:
            origin = origin + turn.apply(keys(name, "PositionKey"))
            turn = turn * Rotation.from_quat(keys(name, "RotationKey"))
            yield name, origin
        for child in node.findall("NodeList/Node"):
            yield from walk(child, turn, origin)

    return dict(walk(root.find("Scene/Node"), Rotation.identity(), np.zeros(3)))


@pytest.mark.parametrize(("ending", "unit_m", "prefix"), [("bvh", 0.01, "ann/"), ("glb", 1, ""), ("gltf", 1, "")])
def test_assimp_has_the_joints_where_poses_csv_has_them(take, tmp_path, ending, unit_m, prefix):
    export.run(take, output=tmp_path / f"out.{ending}", smooth=True)
    joints = joints_in_assimp(tmp_path / ("out.ann.bvh" if prefix else f"out.{ending}"))
    rows = table(take.parent / "poses.csv")
    assert len(joints) == (17 if prefix else 34)
    for name, path in joints.items():
        expected = np.array([[row[axis] for axis in "xzy"] for row in rows if row["body"] == prefix + name], float)
        np.testing.assert_allclose(path * unit_m, expected * [1, 1, -1], atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["glb", "gltf"])
def test_the_gltf_validator_finds_nothing(take, tmp_path, ending):
    home = CACHE / f"{VALIDATOR}-{ending}"
    if not (home / "node_modules/gltf-validator/package.json").exists():
        subprocess.run([program("npm"), "install", "--no-audit", "--no-save", "--prefix", home, VALIDATOR], check=True)
    export.run(take, output=(path := tmp_path / f"out.{ending}"))
    done = subprocess.run([program("node"), "-e", VALIDATE, path], cwd=home, capture_output=True, text=True, check=True)
    assert json.loads(done.stdout)["messages"] == []


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_c3d_has_the_labels_and_marks_what_was_filled(take, tmp_path):
    export.run(take, output=tmp_path / "out.c3d", smooth=True)
    file = ezc3d.c3d(str(tmp_path / "out.c3d"))
    labels, knee = file["parameters"]["POINT"]["LABELS"]["value"], ANN.labels.index("LKNE")
    assert labels == [f"ann:{label}" for label in ANN.labels] + [f"bob_b:{label}" for label in BOB.labels]
    np.testing.assert_allclose(file["data"]["points"][:3, :41].T, 1000 * markers(ANN, 1), atol=8)
    with (tmp_path / "out.c3d").open("rb") as opened:  # ezc3d gives no residuals of floating-point files
        residuals = np.array([points[:, 3].copy() for _, points, _ in c3d.Reader(opened).read_frames()])
    assert np.argwhere(residuals == 0).tolist() == [[frame, knee] for frame in range(30, 50)]


@pytest.mark.parametrize(
    ("joint", "column", "part", "axis", "towards"),
    [  # the angle is positive when this axis of the segment, in the rest pose, has turned toward this one of the world
        ("hip", 0, "thigh", "-z", "x"), ("hip", 1, "thigh", "-z", "out"), ("hip", 2, "thigh", "x", "-out"),
        ("knee", 0, "shank", "-z", "-x"), ("ankle", 0, "foot", "x", "z"),
        ("shoulder", 0, "upper_arm", "out", "x"), ("shoulder", 1, "upper_arm", "out", "out"),
        ("elbow", 0, "forearm", "out", "x"), ("elbow", 2, "forearm", "x", "-out"),
        ("wrist", 0, "hand", "out", "-out"), ("wrist", 1, "hand", "out", "x"),
        ("waist", 0, "torso", "z", "x"), ("waist", 1, "torso", "z", "y"), ("neck", 2, "head", "x", "y"),
        ("pelvis", 0, "pelvis", "z", "x"), ("pelvis", 1, "pelvis", "z", "y"), ("pelvis", 2, "pelvis", "x", "y"),
    ],
)  # fmt: skip
def test_each_angle_has_its_documented_sign(joint, column, part, axis, towards):
    for side, out in (("left_", 1), ("right_", -1)) if joint not in ("waist", "neck", "pelvis") else (("", 0),):
        units = {"x": np.eye(3)[0], "y": np.eye(3)[1], "z": np.eye(3)[2], "out": out * np.eye(3)[1]}
        units |= {f"-{name}": -unit for name, unit in units.items()}
        hanging = [(-1) ** name.startswith("left") * name.endswith(("arm", "hand")) * np.pi / 2 for name in ANN.parts]
        R, s = Rotation.from_rotvec(np.outer(hanging, [1, 0, 0])).as_matrix(), ANN.parts.index(side + part)
        assert abs(joint_angles_deg(ANN, R[None])).max() < 1e-9
        R[s] = Rotation.from_rotvec(np.radians(20) * np.cross(R[s] @ units[axis], units[towards])).as_matrix() @ R[s]
        found = joint_angles_deg(ANN, R[None])[0, list(joints_of(ANN)).index(side + joint)]
        np.testing.assert_allclose(found, 20 * np.eye(3)[column], atol=1e-9)


def test_a_lost_limb_is_bridged_in_an_animation_and_has_no_angles(take, tmp_path, caplog):
    xyz, forearm = markers(ANN, 1), ANN.parts.index("left_forearm")
    xyz[10:80, np.isin(ANN.carriers, [forearm, forearm + 1])] = np.nan
    path, people = write_trc(tmp_path / "take.trc", ANN.labels, xyz), take.parent / "people.json"
    export.run(path, output=tmp_path / "out.bvh", files=OtherFiles(people=people), body="ann")
    assert "partly lost in 4" in caplog.text
    assert np.isfinite(list(joints_in_assimp(tmp_path / "out.bvh").values())).all()
    export.run(
        path, output=tmp_path / "angles.csv", files=OtherFiles(people=people), body="ann", angles=True, smooth=True
    )
    elbow = [row for row in table(tmp_path / "angles.csv") if row["joint"] == "left_elbow"]
    assert [elbow[frame]["status"] for frame in (5, 20, 45, 70, 90)] == [
        "tracked", "predicted", "lost", "predicted", "tracked",
    ]  # fmt: skip
    assert not elbow[45]["flexion_deg"] and elbow[70]["flexion_deg"]


def test_what_cannot_be_exported_is_refused(take, tmp_path):
    with pytest.raises(GlowtrackError, match="no person 'an'"):
        export.run(take, output=tmp_path / "out.bvh", body="an")
    empty = write_trc(tmp_path / "few.trc", list("abc"), markers(ANN, 0.1)[:, :3])
    with pytest.raises(GlowtrackError, match="has no people"):
        export.run(empty, output=tmp_path / "out.glb")
    with pytest.raises(GlowtrackError, match="nobody was found"):
        export.run(empty, output=tmp_path / "out.glb", files=OtherFiles(people=take.parent / "people.json"))
    assert [path.name for path in tmp_path.iterdir()] == ["few.trc"]


def plug_in_gait_knee(columns, side, turn_deg):
    """Its flexion and varus from its own femur and tibia, with the femur turned about its long axis."""
    femur = np.stack([columns[f"{side}FE{axis}"] - columns[f"{side}FEO"] for axis in "ALP"], axis=1)
    tibia = columns[f"{side}TIP"] - columns[f"{side}TIO"]
    local = np.einsum("nij,nj->ni", femur / np.linalg.norm(femur, axis=2, keepdims=True), tibia)
    x, y, z = Rotation.from_euler("z", turn_deg, degrees=True).apply(local).T
    return np.degrees([np.arctan2(x, z), np.arctan2(y, np.hypot(x, z))])


def theirs_plug_in_gait(path, as_stored=False):
    """It takes each knee's axis from the thigh marker, which this person wears far forward, with no offset entered.

    So its knees show up to 58° of varus, which comes out of their flexion. The usual remedy is applied here: the thigh
    rotation offset that leaves the varus steadiest. Nothing of ours goes into that.
    """
    file = ezc3d.c3d(str(path))
    columns = dict(
        zip(file["parameters"]["POINT"]["LABELS"]["value"], file["data"]["points"][:3].T.swapaxes(0, 1), strict=True)
    )

    def angle(side, joint):
        stored = columns[f"{side[0].upper()}{joint.title()}Angles"][:, 0]
        if joint != "knee" or as_stored:
            return stored
        turned = {turn: plug_in_gait_knee(columns, side[0].upper(), turn) for turn in range(-70, 71)}
        np.testing.assert_allclose(turned[0][0], stored, atol=0.01)
        best = min(turned, key=lambda turn: turned[turn][1].std())
        print(f"{side} thigh rotation offset: {best} degrees")
        return turned[best][0]

    return angle


def theirs_plug_in_gait_as_stored(path):
    return theirs_plug_in_gait(path, as_stored=True)


def motion(path):
    lines = path.read_text().partition("endheader\n")[2].splitlines()
    return dict(zip(lines[0].split(), np.loadtxt(lines[1:]).T, strict=True))


def theirs_opensim(path):
    columns = motion(path.with_name(f"{path.stem}_ik.mot"))
    return lambda side, joint: np.degrees(columns[f"{joint}_{'flexion' if joint == 'hip' else 'angle'}_{side[0]}"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("lesson", "test", "marker_set", "up", "theirs"),
    [
        ("pig39/static.c3d", "pig39/stairs.c3d", "plug-in-gait-39", "z", theirs_plug_in_gait),
        pytest.param(
            "pig39/static.c3d", "pig39/stairs.c3d", "plug-in-gait-39", "z", theirs_plug_in_gait_as_stored,
            marks=pytest.mark.xfail(raises=AssertionError, strict=True, reason="its right knee's cross-talk"),
        ),
        ("opensim47/squats.trc", "opensim47/walk.trc", None, "y", theirs_opensim),
        ("opensim47/static.trc", "opensim47/squats.trc", None, "y", theirs_opensim),
    ],
)  # fmt: skip
def test_flexion_agrees_with_other_solvers(tmp_path, lesson, test, marker_set, up, theirs):
    data, people = shared("data/people"), tmp_path / "people.json"
    person_command.define("a", data / lesson, marker_set=marker_set or str(data / "opensim47/set.json"), output=people)
    export.run(
        data / test,
        output=tmp_path / "angles.csv",
        files=OtherFiles(people=people),
        take_up=up,
        angles=True,
        smooth=True,
    )
    rows, reference = table(tmp_path / "angles.csv"), theirs(data / test)
    for joint, limit in {"hip": 5, "knee": 5, "ankle": 8}.items():
        for side in ("left", "right"):
            ours = np.array([row["flexion_deg"] or "nan" for row in rows if row["joint"] == f"{side}_{joint}"], float)
            assert np.isfinite(ours).mean() > 0.98
            misses = ours - reference(side, joint)
            print(f"{test} {side} {joint}: {np.nanstd(misses):.1f} RMS after {np.nanmean(misses):.1f} degrees")
            assert np.nanstd(misses) < limit


INVERSE_KINEMATICS = """
import sys, opensim as osim
model, tool = osim.Model(sys.argv[1]), osim.InverseKinematicsTool()
model.initSystem()
tool.setModel(model)
tool.setMarkerDataFileName("ours.trc")
tool.setEndTime(0.4)
tool.setOutputMotionFileName("ours.mot")
tool.run()
"""


@pytest.mark.slow
def test_opensims_inverse_kinematics_runs_on_a_relabelled_take(tmp_path):
    need(find_spec("opensim"), "the opensim package")
    data, people = shared("data/people/opensim47"), tmp_path / "people.json"
    person_command.define("a", data / "squats.trc", marker_set=str(data / "set.json"), output=people)
    export.run(
        data / "walk.trc",
        output=tmp_path / "ours.trc",
        files=OtherFiles(people=people),
        take_up="y",
        up="y",
        labels="bare",
        smooth=True,
    )
    command = [sys.executable, "-c", INVERSE_KINEMATICS, data / "subject.osim"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr
    ours, theirs = motion(tmp_path / "ours.mot"), motion(data / "walk_ik.mot")
    for name in ("knee_angle_l", "knee_angle_r", "hip_flexion_l", "hip_flexion_r"):
        assert len(ours[name]) > 35
        np.testing.assert_allclose(ours[name], np.degrees(theirs[name][: len(ours[name])]), atol=4)
