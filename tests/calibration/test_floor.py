from dataclasses import replace

import numpy as np
import pytest

from glowtrack.calibration.floor import floor_from_markers, level_from_imus
from glowtrack.calibration.floor_tool import load_floor_tool
from glowtrack.calibration.shapes import load_shape
from glowtrack.calibration.world_frame import moved
from glowtrack.geometry.rotations import matrix_from_rotvec
from glowtrack.rig.model import Body, ImuMount
from glowtrack.simulation import Actor, ImuModel, Viewer, World, camera_ring, steady, wander
from glowtrack.takes.take import read_take
from glowtrack_edge.errors import GlowtrackError
from tests.needs import shared
from tests.takes.samples import FIXTURES

L = load_shape("floor")
TRUTH = [replace(c, imu=ImuMount(c.name, matrix_from_rotvec([1, i, 2]))) for i, c in enumerate(camera_ring(3))]
ASKEW = [moved(camera, matrix_from_rotvec([2.5, 0.4, 1]), np.array([1, 2, 3])) for camera in TRUTH]


def events(*actors, **flaws):
    viewers = [Viewer(camera, 30, false_blobs=1, glints_px=[(99, 77)], **flaws) for camera in TRUTH]
    return list(World(viewers, actors).events(1))


def frames(*actors):
    return [event for event in events(*actors) if hasattr(event, "xy_px")]


def lying(markers, at=(0, 0, 0)):
    return Actor(Body("thing", np.array(markers, float)), steady(at))


@pytest.mark.parametrize("known", [{"height_m": 0.02}, {"shape": L}])
def test_an_l_gives_back_the_world_beside_other_markers(rng, known):
    scene = frames(lying(L.markers), lying([[1.1, 0.9, 0.4]]), Actor(L, wander(rng, rate_hz=1)))
    for camera, true in zip(floor_from_markers(ASKEW, scene, **known).cameras, TRUTH, strict=True):
        assert np.linalg.norm(camera.centre - true.centre) < 0.01


@pytest.mark.parametrize("share", [0.5, 1])
def test_spots_that_a_camera_sees_cut_count_for_little(share):
    scene = frames(lying(L.markers))

    def error_m(variance):
        extra = [0, 0, variance]
        cut = [
            replace(f, xy_px=np.add(f.xy_px, [0, 0.8]), covariance_px2=np.tile(extra, (len(f.xy_px), 1)))
            if f.camera == "cam0" and f.t_ns < share * 1e9
            else f
            for f in scene
        ]
        return np.linalg.norm(floor_from_markers(TRUTH, cut, L).t)

    assert error_m(1.0) < error_m(0.0) / 2


def test_z_points_up_whichever_way_the_short_arm_lies():
    levelled = floor_from_markers(ASKEW, frames(lying(L.markers * [1, -1, 0])))
    assert np.linalg.norm(levelled.cameras[0].centre - TRUTH[0].centre) < 0.01


@pytest.mark.parametrize(
    ("actors", "shape", "words"),
    [
        ([], None, "see 0 still markers"),
        ([lying([[0, 0, 0], [0.4, 0, 0], [0.15, 0.3, 0]])], None, "no L"),
        ([lying(L.markers), lying(L.markers, (0.9, 0.8, 0.3))], None, "more than one L"),
        ([lying(1.2 * L.markers)], L, "make the shape 'floor'"),
        ([lying(L.markers * [1, -1, 1])], L, "away from the cameras"),
        ([lying(L.markers)], load_shape("wand"), "in a line"),
    ],
)
def test_a_doubtful_floor_is_refused(actors, shape, words):
    with pytest.raises(GlowtrackError, match=words):
        floor_from_markers(ASKEW, frames(*actors), shape)


def test_imus_level_the_world_and_keep_its_origin():
    levelled = level_from_imus(ASKEW, events(imu=ImuModel(accel_bias=(0, 0, 0))))
    for camera, true, askew in zip(levelled.cameras, TRUTH, ASKEW, strict=True):
        np.testing.assert_allclose(camera.R[:, 2], true.R[:, 2], atol=1e-3)
        np.testing.assert_allclose(camera.t, askew.t)


def test_imus_that_are_missing_shaken_or_wrongly_mounted_are_refused():
    with pytest.raises(GlowtrackError, match="no samples"):
        level_from_imus(ASKEW, frames())
    with pytest.raises(GlowtrackError, match="Keep the cameras still"):
        level_from_imus(ASKEW, events(imu=ImuModel(accel_noise=2)))
    with pytest.raises(GlowtrackError, match="camera 'cam2'"):
        level_from_imus([*ASKEW[:2], replace(ASKEW[2], imu=ImuMount("cam2", np.eye(3)))], events())


def test_the_recorded_l_of_two_raspberry_pis():
    folder = shared("data/pi-ir-2cam")
    take = read_take(folder / "floor", folder / "cameras.json")
    askew = [moved(camera, matrix_from_rotvec([1, 2, 0]), np.ones(3)) for camera in take.rig.cameras]
    for camera, true in zip(floor_from_markers(askew, take.events()).cameras, take.rig.cameras, strict=True):
        assert camera.centre[2] == pytest.approx(true.centre[2], abs=0.005)
        assert np.linalg.norm(camera.centre) == pytest.approx(np.linalg.norm(true.centre), abs=0.002)


def test_stored_floor_tools_open():
    any_l, shaped = (load_floor_tool(FIXTURES / f"floor/{name}.json") for name in ("any-l", "shape"))
    assert (any_l.shape, any_l.height_m, shaped.height_m) == (None, 0.02, 0.05)
    assert shaped.shape.markers.tolist() == [[0, 0, 0.02], [0.4, 0, 0.02], [0, 0.26, 0.02]]
