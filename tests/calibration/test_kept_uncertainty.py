from dataclasses import replace

import numpy as np
import pytest

from glowtrack.calibration.wand.solve import calibrate_wand
from glowtrack.rig.files import load_cameras, save_cameras
from glowtrack.rig.settings import TrackingSettings
from glowtrack.simulation import room
from glowtrack_edge.errors import GlowtrackError
from tests.calibration.waves import WANDS, forgotten, odd_ring, wave
from tests.tracking.scenes import track


def test_a_noisier_wave_leaves_a_larger_uncertainty_in_the_file(tmp_path):
    kept = []
    for noise_px in (0.05, 0.4):
        rng = np.random.default_rng(0)
        world = wave(rng, odd_ring(rng, 3), noise_px=noise_px)
        found = calibrate_wand(forgotten(world.rig.cameras, lenses=True), list(world.events(12)), WANDS["line"])
        save_cameras(tmp_path / "cameras.json", found.cameras)
        (sigma_m,) = {camera.sigma_m for camera in load_cameras(tmp_path / "cameras.json")}
        kept.append(sigma_m)
    assert 0 < 3 * kept[0] < kept[1] < 0.005


def test_poses_are_widened_by_it():
    world = room(0, 4, 1)
    rig = replace(world.rig, cameras=tuple(replace(camera, sigma_m=0.002) for camera in world.rig.cameras))
    plain, widened = (track(world, 0.2, each)[-1].poses["body0"].covariance for each in (world.rig, rig))
    assert np.trace((widened - plain)[:3, :3]) == pytest.approx(0.002**2)


@pytest.mark.parametrize("heal", [False, True])
def test_it_counts_toward_the_limit_of_a_tracked_pose(heal):
    world = room(0, 4, 1)
    cameras = tuple(replace(camera, sigma_m=0.002) for camera in world.rig.cameras)
    for limit_m, status in ((0.002, "predicted"), (0.003, "tracked")):
        rig = replace(world.rig, cameras=cameras, settings=TrackingSettings(heal=heal, tracked_limit_m=limit_m))
        assert track(world, 0.2, rig)[-1].poses["body0"].status == status


def test_millimetres_are_refused(tmp_path):
    with pytest.raises(GlowtrackError, match=r"'sigma_m' is 2\. Give it in metres"):
        save_cameras(tmp_path / "cameras.json", [replace(room(0, 2, 0).rig.cameras[0], sigma_m=2.0)])
