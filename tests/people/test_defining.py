import json

import numpy as np
import pytest

from glowtrack.cli import person as command
from glowtrack.people.defining import lesson_from_events
from glowtrack.people.marker_sets import SHIPPED, load_marker_set
from glowtrack.rig.files import load_people, save_bodies, save_people
from glowtrack.rig.model import Body, Rig
from glowtrack.simulation.walker import warming_up
from glowtrack_edge.errors import GlowtrackError
from tests.needs import ROOT, glowtrack
from tests.people import picture
from tests.people.studio import LEGS, markers, set_file, somebody, track, unlabelled, with_gaps, write_trc

ANN = somebody(scale=0.92)
LESSON = markers(ANN, 5, warming_up, rate_hz=40, yaw=2.0)
NUMBERED = [f"*{n}" for n in range(100)]
Y_UP = np.array([[1, 0, 0], [0, 0, -1], [0, 1, 0]])


def define(folder, labels, xyz, marker_set="cmu-41", name="ann", unit="m", **options):
    take = write_trc(folder / "take.trc", labels[: xyz.shape[1]], xyz, unit, 40)
    command.define(name, take, marker_set=str(marker_set), output=folder / "people.json", **options)
    return load_people(folder / "people.json")[-1]


def assert_is(person, truth, within_m=0.012):
    """Its bones have the true lengths, and it labels a walk that it has not seen."""
    lengths = [np.linalg.norm(each.joints, axis=1) for each in (person, truth)]
    limbs = [part.endswith(("shank", "foot", "forearm")) for part in person.parts]
    np.testing.assert_allclose(lengths[0][limbs], lengths[1][limbs], atol=within_m)
    walk = markers(truth, 1)
    right, wrong = track([person], walk).shares(walk[:, [truth.labels.index(label) for label in person.labels]])
    assert right > 0.99 and wrong == 0


def test_the_shipped_sets_have_their_counts_and_known_positions():
    for name in SHIPPED:
        sites = load_marker_set(name).sites
        assert len(sites) == int(name[-2:]) and all(site.known for site in sites.values())


def test_the_manuals_picture_shows_the_sets_as_they_are():
    assert picture.PATH.read_text() == picture.picture()


@pytest.mark.slow
@pytest.mark.parametrize(("unit", "factor", "axes"), [("m", 1, np.eye(3)), ("m", 1000, Y_UP), ("mm", 1, np.eye(3))])
def test_a_labelled_file_defines_a_person_whatever_its_unit_and_axes(tmp_path, unit, factor, axes, caplog):
    assert_is(define(tmp_path, ANN.labels, with_gaps(LESSON, 0.05) @ axes * factor, unit=unit), ANN)
    assert ("by their size" in caplog.text) == (unit == "mm" or factor > 1)


@pytest.mark.slow
def test_a_set_whose_labels_say_nothing_is_fitted_from_motion(tmp_path):
    segments = {each.part: [f"m{ANN.labels.index(label)}" for label in each.labels] for each in ANN.segments}
    person = define(tmp_path, [f"m{n}" for n in range(41)], LESSON, set_file(tmp_path, segments))
    walk = markers(ANN, 1)
    assert track([person], walk).shares(walk)[0] > 0.98
    with pytest.raises(GlowtrackError, match=r'does not say where m0, .*Add "positions"'):
        define(tmp_path, NUMBERED, LESSON, tmp_path / "set.json")


def test_the_report_names_missing_surplus_and_loose_markers_and_still_joints(tmp_path, capsys):
    labels, xyz = [label.replace("LMT5", "extra") for label in ANN.labels], LESSON[:50].copy()
    xyz[:, labels.index("RBAC")] += np.random.default_rng(0).normal(0, 0.05, (50, 3))
    assert len(define(tmp_path, labels, xyz).labels) == 39
    report = capsys.readouterr().out
    assert "Missing, and so left out: LMT5." in report and "not used: extra." in report
    assert "segments, and so left out: RBAC." in report and "proportions: waist, neck, left_shoulder" in report


@pytest.mark.slow
@pytest.mark.parametrize("marker_set", ["plug-in-gait-39", "vicon-53", "legs"])
def test_an_unlabelled_take_defines_a_person(tmp_path, marker_set):
    marker_set = set_file(tmp_path) if marker_set == "legs" else marker_set
    truth = somebody(marker_set=marker_set, seed=3, scale=1.08)
    xyz = with_gaps(markers(truth, 5, warming_up, rate_hz=40, yaw=4.0), 0.02)
    assert_is(define(tmp_path, NUMBERED, xyz[:, ::-1], marker_set), truth, 0.02)


@pytest.mark.slow
def test_an_unlabelled_take_with_y_up_a_missing_and_a_surplus_marker(tmp_path, capsys):
    xyz, knee, shin = LESSON.copy(), ANN.labels.index("RKNE"), ANN.labels.index("LSHN")
    xyz[:, shin] = xyz[:, knee] + [0.06, 0.06, 0]
    assert_is(define(tmp_path, NUMBERED, xyz @ Y_UP), ANN, 0.02)
    report = capsys.readouterr().out
    assert "left out: LSHN." in report and "one near RKNE" in report


def two_at_once():
    return np.concatenate([LESSON, LESSON + np.array([2.5, 0, 0])], axis=1)[:40]


def test_markers_that_the_set_cannot_tell_apart_are_refused(tmp_path):
    twins = {"LTHI": [0.05, 0.15, 0.7], "LKNE": [0.05, 0.15, 0.7]}
    legs = markers(somebody(marker_set=set_file(tmp_path)), 1, warming_up, rate_hz=40)
    with pytest.raises(GlowtrackError, match=r"ambiguous which marker is .*LKNE"):
        define(tmp_path, NUMBERED, legs, set_file(tmp_path, positions=twins))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("labels", "xyz", "marker_set", "message"),
    [
        (NUMBERED, two_at_once(), "cmu-41", "about 82 are seen. Either two people or more"),
        (NUMBERED, LESSON[:2] * 10, "cmu-41", "m from their nearest neighbours.*unit"),
        (NUMBERED, LESSON[:2] / 10, "cmu-41", r"span only 0.1\d m.*unit"),
        (ANN.labels, LESSON[::40] * [1, -1, 1], "cmu-41", "mirror image"),
        (ANN.labels[4:], LESSON[:2, 4:], "cmu-41", "all the pelvis's markers are missing"),
        (NUMBERED, LESSON[:40, :25], "cmu-41", "at most 2. unlabelled ones are seen"),
        (NUMBERED, LESSON[:2] @ np.array([[0, 0, 1], [0, 1, 0], [-1, 0, 0]]), "cmu-41", "T or A pose"),
        ([f"{who}:{label}" for who in "AB" for label in ANN.labels], two_at_once(), "cmu-41", "'A', 'B'.*--subject"),
        (ANN.labels[::-1], LESSON[::20], "cmu-41", "no skeleton fits|tall"),
        (ANN.labels, LESSON * 10, "cmu-41", "on a person 1.* m tall"),
        (ANN.labels, LESSON, "cmu41", "Did you mean 'cmu-41'"),
    ],
    ids=["two", "large", "small", "mirror", "pelvis", "few", "lying", "subjects", "mislabelled", "unit", "set"],
)
def test_what_cannot_be_defined_is_refused_with_the_reason(tmp_path, labels, xyz, marker_set, message):
    with pytest.raises(GlowtrackError, match=message):
        define(tmp_path, labels, xyz, marker_set)
    assert not (tmp_path / "people.json").exists()


def test_markers_that_are_close_together_are_told_apart(tmp_path):
    positions, toe = ANN.markers.copy(), ANN.labels.index("LTOE")
    positions[toe + 1] = positions[toe] + [0, 0.022, 0]
    still = markers(ANN.reshaped(ANN.joints, positions, ANN.sigma_m), 0.1, warming_up)
    assert track([define(tmp_path, ANN.labels, still)], still).shares(still) == (1, 0)


def test_exchanged_labels_are_reported(tmp_path, capsys):
    labels = [{"LHEE": "LTOE", "LTOE": "LHEE"}.get(label, label) for label in ANN.labels]
    define(tmp_path, labels, LESSON[::40])
    assert "check their labels: LHEE and LTOE." in capsys.readouterr().out


@pytest.mark.slow
def test_an_unlabelled_take_of_another_set_is_refused(tmp_path):
    head, knees_and_elbows = (
        [ANN.labels.index(side + label) for side in "LR" for label in labels]
        for labels in (("FHD", "BHD"), ("KNE", "ELB"))
    )
    xyz = markers(ANN, 0.1, warming_up, rate_hz=40)
    xyz[:, head] = xyz[:, knees_and_elbows] + [0.11, 0, 0]
    with pytest.raises(GlowtrackError, match="not worn as cmu-41 has them"):
        define(tmp_path, NUMBERED, xyz)


@pytest.mark.parametrize(("people", "message"), [((ANN,), "defined already, as 'ann'"), ((), "no marker is seen")])
def test_a_take_with_nobody_new_is_refused_with_the_cause(people, message):
    events = unlabelled(LESSON[:10], 40) if people else []
    with pytest.raises(GlowtrackError, match=message):
        lesson_from_events(Rig(people=people), "bob", load_marker_set("cmu-41"), events)


def test_names_and_files_that_would_spoil_a_rig_are_refused(tmp_path):
    save_people(path := tmp_path / "people.json", [ANN, ANN.renamed("bob")])
    save_bodies(tmp_path / "bodies.json", [Body("tool", np.eye(3) * [0.1, 0.15, 0.2])])
    before = path.read_text()
    for attempt, message in (
        (lambda: define(tmp_path, ANN.labels, LESSON[:2], name="tool"), "has a body named 'tool'"),
        (lambda: command.rename("ann", "tool", rig=tmp_path), "has a body named 'tool'"),
        (lambda: command.rename("ann", "bob", rig=path), "already has a person 'bob'"),
        (lambda: define(tmp_path, ANN.labels, LESSON[:2], path), "no marker set, but holds people"),
        (lambda: define(tmp_path, ANN.labels, LESSON[:2], cameras=path), "need no cameras"),
        (lambda: command.show(rig=tmp_path / "folk.json"), "there is no people file"),
    ):
        with pytest.raises(GlowtrackError, match=message):
            attempt()
    assert path.read_text() == before


@pytest.mark.slow
def test_a_subject_is_chosen_by_option_or_by_name(tmp_path):
    labels = [f"{who}:{label.lower()}" for who in ("Ann", "Bob") for label in ANN.labels]
    xyz = np.concatenate([LESSON, 1.1 * LESSON], axis=1)[::10]
    ann, bob = define(tmp_path, labels, xyz), define(tmp_path, labels, xyz, name="other", subject="bob")
    assert bob.joints[-1, 2] / ann.joints[-1, 2] == pytest.approx(1.1, abs=0.02)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"segments": LEGS | {"left_shin": ["A"]}}, "no segment 'left_shin'. Did you mean"),
        ({"segments": LEGS | {"torso": ["LASI"]}}, "2 markers are named 'LASI'"),
        ({"segments": LEGS | {"pelvis": []}}, "the pelvis has no markers"),
        ({"segments": LEGS | {"torso": "C7"}}, "a list"),
        ({"positions": {"LTHI": [20, 170, 710]}}, "far from the left_thigh"),
        ({"positions": {"C7": [0, 0, 1.5]}}, "on no segment"),
        ({"format": 2}, "format"),
    ],
)
def test_a_faulty_marker_set_is_refused(tmp_path, keys, message):
    with pytest.raises(GlowtrackError, match=message):
        load_marker_set(set_file(tmp_path, **keys))


def test_a_people_file_of_format_1_opens():
    (person,) = load_people(ROOT / "tests/fixtures/people-1.json")
    assert person.name == "ann" and person.labels[:2] == ["LASI", "RASI"] and len(person.parts) == 7
    walk = markers(person, 0.2)
    assert track([person], walk).shares(walk)[0] > 0.98


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        (["name"], "a/b", "has no / or :"),
        (["segments", "left_shank", "joint"], [0, 0, -420], "Lengths are in metres"),
        (["segments", "left_shank", "sigma_m"], [0, 0], "from 0.001"),
        (["segments", "left_shank", "markers"], [[0, 0, 0]], "2 rows of 3"),
        (["segments", "left_shank"], None, "'left_shank' is missing"),
    ],
)
def test_a_faulty_people_file_is_refused(tmp_path, path, value, message):
    document = json.loads((ROOT / "tests/fixtures/people-1.json").read_text())
    entry = document["people"][0]
    for key in path[:-1]:
        entry = entry[key]
    entry[path[-1]] = value
    (tmp_path / "people.json").write_text(json.dumps(document))
    with pytest.raises(GlowtrackError, match=message):
        load_people(tmp_path / "people.json")


@pytest.mark.slow
def test_the_commands_define_list_rename_track_remove_and_undo(tmp_path):
    glowtrack("init", rig := tmp_path / "rig")
    take = write_trc(tmp_path / "take.trc", ANN.labels, LESSON @ Y_UP, rate_hz=40)
    glowtrack("person", "define", "ann", take, "--set", "cmu-41", "--rig", rig)
    glowtrack("person", "rename", "ann", "Ann B", "--rig", rig)
    assert glowtrack("person", "list", "--rig", rig).stdout == "Ann B: 41 markers (cmu-41) on 17 segments\n"
    done = glowtrack("track", take, "--rig", rig, "-o", tmp_path / "out")
    assert "Ann B: 3,400 poses" in done.stdout and "its up axis is y" in done.stderr
    assert not glowtrack("track", take, "--rig", rig, "--up", "y", "-o", tmp_path / "out").stderr
    assert ",Ann B,LFWT," in (tmp_path / "out/points.csv").read_text()
    assert ",Ann B/left_foot,tracked," in (tmp_path / "out/poses.csv").read_text()
    assert "no person 'ann'" in glowtrack("person", "remove", "ann", "--rig", rig, fails=True).stderr
    glowtrack("person", "remove", "Ann B", "--rig", rig)
    assert load_people(rig / "people.json") == ()
    glowtrack("undo", rig)
    assert len(load_people(rig / "people.json")) == 1
