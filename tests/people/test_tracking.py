import sys
from dataclasses import replace

import numpy as np
import pytest

from glowtrack.people.smoothing import PeopleSmoother
from glowtrack.rig.model import Body, Rig
from glowtrack.simulation import Actor, Viewer, World, aimed_camera, wander
from glowtrack.simulation.walker import actors, walking, warming_up
from glowtrack.tracking.events import Markers, RigChange
from glowtrack.tracking.notices import Notices
from glowtrack.tracking.people import People, lost_rows, marker_step
from glowtrack.tracking.results import LOST, PREDICTED, TRACKED
from glowtrack.tracking.tracker import Tracker
from tests.people.studio import markers, result_of, set_file, somebody, times, track, with_gaps

ANN = somebody()
WALK = markers(ANN, 4)


def strays(xyz, count=6):
    offsets = np.random.default_rng(2).normal(0, 0.3, (count, 3))
    return np.concatenate([xyz, np.nanmean(xyz, axis=1, keepdims=True) + offsets], axis=1)


@pytest.mark.parametrize("marker_set", ["plug-in-gait-39", "cmu-41", "vicon-53", "legs"])
@pytest.mark.parametrize("rate_hz", [30, 100])
def test_a_person_in_mid_stride_is_labelled_through_gaps_and_strays(marker_set, rate_hz, tmp_path):
    person = somebody(marker_set=set_file(tmp_path) if marker_set == "legs" else marker_set)
    truth = with_gaps(markers(person, 400 / rate_hz, rate_hz=rate_hz))
    result = track([person], strays(truth), rate_hz=rate_hz)
    right, wrong = result.shares(truth)
    assert right > 0.97 and wrong < 0.005
    assert (result.rows["status"][10:] != LOST).all()


def test_poses_are_within_their_uncertainty():
    rows = track([ANN], with_gaps(WALK, 0.2)).rows[10:]
    errors = np.linalg.norm(rows["position"] - ANN.skeleton().articulated(walking(ANN, times(4)))[0][10:], axis=2)
    sigmas = np.sqrt(np.einsum("fsii->fs", rows["covariance"][..., :3, :3]))
    assert errors[rows["status"] == TRACKED].max() < 0.05
    assert (errors < 3 * sigmas).mean() > 0.995


def test_labels_hold_upside_down():
    truth = with_gaps(markers(ANN, 6, warming_up)[300:]) * [1, -1, -1]
    right, wrong = track([ANN], truth).shares(truth)
    assert right > 0.98 and wrong < 0.002


def test_a_hidden_limb_is_predicted_then_lost_and_is_found_again():
    truth, hand = WALK.copy(), ANN.parts.index("left_hand")
    truth[100:250, np.isin(ANN.carriers, [hand - 1, hand])] = np.nan
    result = track([ANN], truth)
    status = result.rows["status"][:, hand - 1 : hand + 1]
    assert (status[100:124] == PREDICTED).all() and (status[125:250] == LOST).all()
    assert np.isnan(result.rows["position"][125:250, hand]).all()
    assert (result.rows["status"][100:250, hand - 2] == TRACKED).all() and (
        result.rows["status"][260:] == TRACKED
    ).all()
    seen, hidden, gone = result.steps[90], result.steps[110], result.steps[200]
    assert seen.poses["ann/left_hand"].score > 5 and not seen.poses["ann/left_hand"].reason
    assert {step.poses["ann/left_hand"].reason for step in (hidden, gone)} == {"too few markers in view"}
    spread = result.rows["covariance"][:, hand, :3, :3].trace(axis1=1, axis2=2)
    assert spread[120] > 10 * spread[90]


@pytest.mark.parametrize("part", ["left_hand", "right_foot", "left_thigh"])
def test_a_hidden_segment_that_its_neighbours_hold_stays_predicted(part):
    truth, hidden = WALK[:150].copy(), ANN.parts.index(part)
    truth[50:, ANN.carriers == hidden] = np.nan
    assert (track([ANN], truth).rows["status"][50:, hidden] == PREDICTED).all()


def test_a_foot_that_could_turn_about_its_one_marker_is_not_tracked():
    person = somebody(marker_set="plug-in-gait-39")
    truth = markers(person, 1.2)
    truth[30:, person.labels.index("LHEE")] = np.nan
    status = track([person], truth).rows["status"][:, person.parts.index("left_foot")]
    assert (status[5:30] == TRACKED).all() and (status[80:] == PREDICTED).all()


def test_the_first_frame_labels_every_marker_far_from_the_origin():
    truth = WALK[:1] + np.array([3, 2, 0])
    assert track([ANN], truth).shares(truth) == (1, 0)


def test_cold_starts_with_a_quarter_hidden_label_hardly_any_wrongly():
    rng, shares = np.random.default_rng(0), []
    for start in range(0, 360, 12):
        truth = np.where(rng.random((41, 1)) < 0.25, np.nan, WALK[start : start + 15])
        shares.append(track([ANN], strays(truth, 3)).shares(truth))
    right, wrong = np.mean(shares, axis=0)
    assert right > 0.7 and wrong < 0.003


def test_a_stray_that_was_there_before_does_not_take_a_hidden_markers_label():
    finger = ANN.labels.index("LFIN")
    truth = np.concatenate([WALK, WALK[:, [finger]] + [0, 0, 0.035]], axis=1)
    truth[:50, -1] = truth[200:, finger] = np.nan
    assert np.isnan(track([ANN], truth).found[200:, finger]).all()


def test_a_person_who_leaves_is_lost_and_is_found_elsewhere_on_return():
    truth = WALK.copy()
    truth[100:200] = np.nan
    truth[200:] = truth[200:, :, [1, 0, 2]] * [-1, 1, 1] + [2, 0, 0]
    status = track([ANN], truth).rows["status"]
    assert (status[100:120] == PREDICTED).all() and (status[127:200] == LOST).all() and (status[210:] == TRACKED).all()


@pytest.mark.parametrize("present", [(0, 1), (1,)])
def test_people_in_one_set_keep_their_names(present):
    people = ANN, somebody("bob", seed=5, scale=1.03)
    truth = np.concatenate([WALK, markers(people[1], 4)[::-1] + np.array([0.5, 0, 0])], axis=1)
    truth[:, :41] *= 1 if 0 in present else np.nan
    result = track(people, truth := with_gaps(truth))
    right, wrong = result.shares(truth)
    assert right > 0.97 and wrong < 0.003
    assert (result.rows["status"][:, :17] == LOST).all() == (0 not in present)


@pytest.mark.parametrize("other", ["stranger", "cloud"])
def test_nobody_is_found_in_other_markers(other):
    cloud = np.random.default_rng(0).uniform([-0.5, -0.5, 0], [0.5, 0.5, 1.8], (150, 3)) + WALK[:60, :1] * [1, 1, 0]
    xyz = cloud if other == "cloud" else markers(somebody(seed=7, scale=0.85), 0.6)
    assert (track([ANN], xyz).rows["status"] == LOST).all()


@pytest.mark.parametrize("seed", [4, 5])
def test_a_lookalike_of_the_same_height_is_not_taken_for_an_absent_person(seed):
    result = track([ANN], markers(somebody(seed=seed), 3))
    assert (result.rows["status"] == LOST).all()
    assert {notice.kind for step in result.steps for notice in step.notices} == {"person_lookalike"}


def test_two_people_who_are_alike_are_not_guessed_between():
    result = track([ANN, ANN.renamed("twin")], WALK[:20])
    assert (result.rows["status"] == LOST).all()
    assert [notice.kind for step in result.steps for notice in step.notices] == ["people_alike"]


def test_smoothing_labels_backwards_and_fills_gaps():
    truth = markers(ANN, 17)  # more than one block
    gapped = with_gaps(truth, 0.15)
    gapped[:40, 20:] = np.nan  # too few to be found by
    causal, smooth = track([ANN], gapped), track([ANN], gapped, smooth=True)
    assert [step.t_ns for step in smooth.steps] == [step.t_ns for step in causal.steps]
    assert np.isnan(causal.found[:40]).all()
    assert np.isfinite(smooth.found[:40, :20][np.isfinite(gapped[:40, :20])]).mean() > 0.95
    right, wrong = smooth.shares(gapped)
    assert right > 0.998 and wrong == 0
    assert not smooth.filled[np.isfinite(gapped[..., 0])].mean() > 0.002
    assert smooth.filled[np.isnan(gapped[..., 0])].mean() > 0.85
    assert np.sqrt(np.mean(np.sum((smooth.found - truth)[smooth.filled] ** 2, axis=1))) < 0.012


def room(phases):
    turns = np.arange(6) * np.pi / 3
    cameras = [aimed_camera(f"c{n}", (4 * np.cos(a), 4 * np.sin(a), 2.5), (0, 0, 0.9)) for n, a in enumerate(turns)]
    tool = Body("tool", np.array([[0.15, 0, 0], [-0.09, 0.11, 0.01], [-0.06, -0.13, -0.04], [0.01, 0.02, 0.14]]))
    cast = [Actor(tool, wander(np.random.default_rng(0), (0, 0, 1), 0.2, 1.0, 0.5)), *actors(ANN, walking)]
    return World([Viewer(camera, 100.0, phases * n / 600) for n, camera in enumerate(cameras)], cast)


@pytest.mark.parametrize("kind", [Tracker, PeopleSmoother])
@pytest.mark.parametrize("free_running", [False, True])
def test_a_person_and_a_body_share_cameras(kind, free_running):
    world = room(free_running)
    tracker = kind(rig := replace(world.rig, people=(ANN,)))
    steps = [step for event in world.events(1.5) for step in tracker.feed(event)] + tracker.finish()
    steps = [step for step in steps if 0.2e9 < step.t_ns < 1.4e9]
    rows, t_s = result_of(rig, steps).rows, np.array([step.t_ns for step in steps]) / 1e9
    assert list(steps[0].poses)[:2] == ["tool", "ann/pelvis"]
    assert (rows["status"] == TRACKED).mean() > 0.98
    truth = np.stack([actor.motion(t_s)[1] for actor in world.actors], axis=1)
    assert np.sqrt(np.mean(np.sum((rows["position"] - truth) ** 2, axis=2))) < 0.005
    speeds = np.stack([actor.motion(t_s + 1e-4)[1] for actor in world.actors], axis=1) - truth
    assert np.median(np.linalg.norm(rows["velocity"] - speeds / 1e-4, axis=2)) < 0.15


def test_a_pose_that_is_carried_far_past_its_points_is_not_tracked():
    people, rows = People(Rig(people=(ANN,)), Notices()), lost_rows(0)
    for frame, xyz in enumerate(markers(ANN, 0.5, rate_hz=20)):
        marker_step(Markers(frame * 50_000_000, xyz, np.arange(41)), (), 0, people, Notices())
    assert (people.with_segments(455_000_000, rows)["status"] == TRACKED).all()
    assert (people.with_segments(510_000_000, rows)["status"] == PREDICTED).all()


@pytest.mark.parametrize("people", [(), (ANN,)])
def test_code_for_people_runs_only_in_a_rig_that_has_some(people):
    world, files = room(False), set()
    tracker, events = Tracker(replace(world.rig, people=people)), list(world.events(0.1))
    sys.setprofile(lambda frame, *_: files.add(frame.f_globals["__name__"]))
    try:
        assert [step for event in events for step in tracker.feed(event)]
    finally:
        sys.setprofile(None)
    assert any("people" in name or "person" in name for name in files - {__name__}) == bool(people)


@pytest.mark.parametrize("kind", [Tracker, PeopleSmoother])
def test_people_join_and_leave_with_a_change_of_the_rig(kind):
    world = room(False)
    events, tracker = list(world.events(0.9)), kind(world.rig)
    events.insert(len(events) // 3, RigChange(0, replace(world.rig, people=(ANN,))))
    events.insert(2 * len(events) // 3, RigChange(0, world.rig))
    steps = [step for event in events for step in tracker.feed(event)] + tracker.finish()
    assert [len(steps[k].pose_rows) for k in (10, 45, 80)] == [1, 18, 1]
    assert steps[45].poses["ann/head"].status == "tracked" and len(steps) == 90
