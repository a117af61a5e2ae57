"""`"floor": true` goes wherever the cameras go, and ends with their world."""

import json
import time
from dataclasses import replace

import numpy as np
import pytest

from glowtrack import GlowtrackError, load_rig, read_take
from glowtrack.calibration.floor import Levelled
from glowtrack.cli.sources import CamerasFile
from glowtrack.geometry.rotations import matrix_from_rotvec
from glowtrack.live.rig_keeper import RigKeeper
from glowtrack.rig.files import save_cameras
from glowtrack.rig.folder import create_rig
from glowtrack.simulation import room
from glowtrack.takes.messages import decode, encode
from glowtrack.tracking.events import RigChange
from tests.needs import glowtrack
from tests.takes.samples import csv_take, record

WORLD = room(seed=1)
CAMERAS = WORLD.rig.cameras


@pytest.mark.parametrize("floor", [True, False])
def test_it_comes_with_the_cameras_file_from_any_source(tmp_path, floor):
    folder = create_rig(tmp_path / "rig")
    save_cameras(folder.cameras_path, CAMERAS, floor)
    other = replace(WORLD.rig, floor=not floor)
    recording = record(tmp_path / "take.mcap", other, [RigChange(5, other)])
    assert folder.load().floor is load_rig(folder.cameras_path).floor is floor
    assert read_take(recording).rig.floor is read_take(recording).whole_rig().floor is not floor
    take = read_take(recording, cameras=folder.cameras_path)
    assert take.rig.floor is next(take.events()).rig.floor is floor
    assert decode(*encode(RigChange(0, take.rig)), "the wire").rig.floor is floor


def test_results_keep_it(tmp_path):
    take = csv_take(tmp_path / "take", WORLD, 0.1)
    for floor in (True, False):
        save_cameras(take / "cameras.json", CAMERAS, floor)
        glowtrack("track", take, "-o", tmp_path / "out")
        assert load_rig(take).floor is load_rig(tmp_path / "out").floor is floor


def test_a_live_host_takes_it_up_and_saves_it_again(tmp_path):
    folder = create_rig(tmp_path)
    with RigKeeper(folder) as keeper:
        save_cameras(folder.cameras_path, CAMERAS, floor=True)
        deadline = time.monotonic() + 20
        while not keeper.edits and time.monotonic() < deadline:
            time.sleep(0.02)
        assert keeper.edits[0].fields["floor"]
        keeper.save([replace(CAMERAS[0], time_offset_s=0.25)])
    assert folder.load().floor and folder.load().cameras[0].time_offset_s == 0.25


def test_imported_extrinsics_clear_it_and_intrinsics_do_not(tmp_path):
    path = tmp_path / "cameras.json"
    save_cameras(path, CAMERAS, floor=True)
    CamerasFile(path).merge([replace(CAMERAS[0], R=None, t=None)])
    assert load_rig(path).floor
    CamerasFile(path).merge(CAMERAS)
    assert "floor" not in json.loads(path.read_text())


@pytest.mark.parametrize(("had", "tilt_rad", "has"), [(True, 0.001, True), (True, 0.02, False), (False, 0, False)])
def test_a_level_from_imus_finds_no_floor_and_keeps_one_that_it_does_not_tilt(had, tilt_rad, has):
    assert Levelled((), matrix_from_rotvec([tilt_rad, 0, 0]), np.zeros(3), "", on_floor=False).has_floor(had) is has


@pytest.mark.parametrize("value", ["false", 0, [True]])
def test_it_must_be_true_or_false(tmp_path, value):
    (tmp_path / "cameras.json").write_text(json.dumps({"cameras": [], "floor": value}))
    with pytest.raises(GlowtrackError, match="'floor' must be true or false"):
        load_rig(tmp_path)
