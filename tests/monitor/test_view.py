"""What is drawn, from a simulated rig through the real tracker."""

from dataclasses import replace

import numpy as np
import pytest

from glowtrack.calibration.shapes import straight_wand
from glowtrack.geometry.rotations import matrix_from_rotvec
from glowtrack.live.demo import stage
from glowtrack.monitor import markup, motion, pictures
from glowtrack.monitor.camera_states import CameraStates
from glowtrack.monitor.guide.picker import numbers_in
from glowtrack.monitor.outputs import take_name
from glowtrack.monitor.view import View, sigma_m
from glowtrack.tracking.events import Frame
from glowtrack.tracking.recalibration import wording
from glowtrack.tracking.results import INERTIAL, LOST, TRACKED
from glowtrack.tracking.tracker import Tracker
from glowtrack_edge.errors import GlowtrackError

RIG = stage.calibrated_rig()


@pytest.fixture(scope="module")
def fed():
    """The demo, until the tool is behind the screen."""
    tracker = Tracker(RIG)
    return [(event, tracker.feed(event)) for event in stage.world("bodies").events(stage.BEHIND_S + 0.2)]


@pytest.fixture
def view(fed):
    view = View()
    for event, steps in fed:
        view.update(RIG, steps[-1] if steps else None, [event], [])
    return view


def test_a_cameras_residual_grows_when_it_is_turned(view):
    camera, turn = RIG.cameras[1], matrix_from_rotvec([0, 3 / RIG.cameras[1].lens.K[0, 0], 0])
    assert view.sighting(camera).residual_px < 0.3
    assert view.sighting(replace(camera, R=turn @ camera.R, t=turn @ camera.t)).residual_px == pytest.approx(3, abs=0.6)


def test_rays_end_on_markers_and_a_glints_runs_on(view):
    ends, colours = motion.rays(view, 9.0)
    met = (colours == motion.RAY).all(axis=1)
    assert met.sum() > 30 and (~met).sum() >= len(stage.GLINTS_PX)
    assert np.linalg.norm(ends[met, 1, None] - view.placed()[0], axis=2).min(axis=1).max() < 0.03
    assert np.linalg.norm(ends[~met, 1] - ends[~met, 0], axis=1) == pytest.approx(9.0)


def test_a_hidden_body_shows_its_uncertainty_and_its_trail_changes_colour(view):
    assert view.rows["status"].tolist() == [INERTIAL, TRACKED, TRACKED]
    arms = (motion.doubts(view, 9.0)[0].reshape(-1, 3) - view.rows["position"][0]) / motion.MAGNIFIED
    distances = np.einsum("ni,ij,nj->n", arms, np.linalg.inv(view.rows["covariance"][0, :3, :3]), arms)
    assert distances == pytest.approx(1)
    assert sigma_m(view.rows)[0] > 3 * sigma_m(view.rows)[1]
    assert motion.trails(view)[1][-3:] == pytest.approx(motion.COLOURS[[INERTIAL, TRACKED, TRACKED]])


def test_going_back_in_time_clears_the_past(view, fed):
    view.update(RIG, next(steps[0] for _, steps in fed if steps), [], [])
    assert len(view.history) == 1 and view.frame(RIG.cameras[0]) is None


def test_a_step_of_other_bodies_is_not_drawn(view, fed):
    view.update(replace(RIG, bodies=RIG.bodies[:1]), next(steps[0] for _, steps in fed if steps), [], [])
    assert view.rows["status"].tolist() == [LOST] and not len(motion.trails(view)[0])


def test_a_cameras_state_follows_the_notices():
    view, (first, second, third, *_) = View(), RIG.cameras
    view.update(RIG, None, [], [wording.LEFT_OUT.about(first.name), wording.UNEXPLAINED.about(second.name)])
    view.update(RIG, None, [], [wording.DRIFTED.about(third.name, change="a little")])
    assert [view.state(each) for each in (first, second, third)] == ["being solved", "needs a wand", "drifting"]
    assert list(view.states.troubles()) == [first.name, second.name] and len(view.notices()) == 1
    view.update(RIG, None, [], [wording.UNMOVED.about(first.name)])
    for view.t_ns in range(10 * 10**9, 60 * 10**9, 10 * 10**9):
        assert view.state(second) == "needs a wand"
        view.states.note_residual(second.name, view.t_ns, 0.2)
    assert {view.state(each) for each in RIG.cameras} == {"good"}
    assert view.state(replace(first, R=None)) == "needs a wand"
    view.update(RIG, None, [], [wording.LEFT_OUT.about(first.name)])
    view.update(replace(RIG, settings=replace(RIG.settings, heal=False)), None, [], [])
    assert not view.states.troubles()


def test_each_cameras_residual_is_kept_once_a_second(view):
    view.states = CameraStates()
    for _ in range(2 * len(RIG.cameras)):
        view.update(RIG, None, [], [])
    for camera in RIG.cameras:
        t_s, px = view.states.residuals(camera.name, view.t_ns)
        assert t_s.tolist() == [0] and px[0] == view.sighting(camera).residual_px


def test_a_plot_breaks_where_the_body_was_lost():
    statuses, values = np.array([TRACKED, TRACKED, LOST, TRACKED]), np.array([0, 1, np.nan, 1])
    drawn = pictures.plot("x", 3, np.arange(-3.0, 1), statuses, {"": ((0, 0, 0), values)}, 50)
    path = drawn.partition('class="line" d="')[2].partition('"')[0]
    assert [letter for letter in path if letter.isalpha()] == ["M", "L", "M"] and drawn.count("<rect") == 1


def test_text_stays_text_wherever_it_is_put():
    text = '<img src="x">'
    parts = markup.note("bad", text), markup.table([text], [[text]]), markup.tiles({text: text}), text
    page = markup.block(*parts, markup.dotted((0, 0, 0), text), pictures.camera_picture(RIG.cameras[0], None, text))
    assert "<img" not in page and page.count("&lt;img") == 8


def test_typed_values_are_read():
    assert take_name(" Versuch ü.mcap ") == "Versuch ü.mcap" and take_name("").startswith("take-")
    assert straight_wand("0 140,400", "millimetres").markers[:, 0] == pytest.approx([0, 0.14, 0.4])
    assert numbers_in("3, 1 3,", 3) == [2, 0]


@pytest.mark.parametrize(
    ("read", "texts"),
    [
        (take_name, ["../a", "/a", "a\\b", ".a", "a\0", "a" * 300]),
        (
            lambda text: straight_wand(text, "millimetres"),
            ["", "400", "0, 0.14, 0.4", "0, nan", "400, 0", "0, 1e9", "a, b"],
        ),
        (lambda text: numbers_in(text, 3), ["0", "4", "-1", "1.5", "9" * 5000]),
    ],
)
def test_bad_typed_values_are_refused(read, texts):
    for text in texts:
        with pytest.raises(GlowtrackError):
            read(text)


def test_a_camera_picture_rings_split_and_uncertain_blobs():
    covariances = np.array([[0, 0, 0], [0.01, 0, 0.01], [1, 0, 0], [1, 0, 0], [0, 0, 2]])
    frame = Frame("left", 0, np.arange(10.0).reshape(5, 2), None, False, covariances, np.arange(5) == 2)
    page = pictures.camera_picture(RIG.cameras[0], frame, "")
    assert "1 split" in page and "2 uncertain" in page and 'class="split" d="M4 5m' in page
