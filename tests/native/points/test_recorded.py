"""The point finder alone, with no body to guide it, on blobs that real cameras recorded."""

from itertools import groupby

import numpy as np
import pytest
from scipy.spatial import cKDTree
from scipy.spatial.distance import pdist

from glowtrack.takes.take import read_take
from glowtrack.tracking.events import Frame
from glowtrack.tracking.results import POINT_ROW
from glowtrack_native.points.finder import PointFinder
from tests import needs


def sets_in(folder):
    take = read_take(folder, folder.parent / "cameras.json")
    cameras = take.rig.cameras
    index = {camera.name: index for index, camera in enumerate(cameras)}
    frames = (
        (index[event.camera], event.t_ns / 1e9 + cameras[index[event.camera]].time_offset_s, event.xy_px, None)
        for event in take.events()
        if isinstance(event, Frame)
    )
    finder = PointFinder(cameras)
    return [finder.rows(POINT_ROW) for t_s, same in groupby(frames, lambda frame: frame[1]) if finder.feed(t_s, same)]


def lengths_mm(sets, count):
    return np.array([1000 * np.sort(pdist(points["position"])) for points in sets if len(points) == count])


def spread(values):
    return 1.4826 * np.median(abs(values - np.median(values)))


def test_a_person_with_53_markers_in_ten_cameras():
    folder = needs.shared("data/ir-wand-10cam/person")
    table = np.genfromtxt(folder / "reference_points.csv", delimiter=",", names=True)
    reference, sets = np.c_[table["x"], table["y"], table["z"]].reshape(20, 53, 3), sets_in(folder)
    for points, expected in zip(sets, reference, strict=True):
        assert len(points) == 53
        assert cKDTree(points["position"]).query(expected)[0].max() < 0.003
    assert len(np.unique(np.concatenate(sets)["id"])) == 53


def test_a_wand_of_five_markers_in_ten_cameras():
    sets = sets_in(needs.shared("data/ir-wand-10cam/wand-wave"))
    longest = lengths_mm(sets, 5)[:, -1]
    assert len(longest) > 8200
    assert spread(longest) < 0.3
    assert max(map(len, sets)) == 5


def test_a_wand_of_three_markers_in_two_free_running_pi_cameras():
    lengths = lengths_mm(sets_in(needs.shared("data/pi-ir-2cam/wand-wave")), 3)
    assert len(lengths) > 2450
    assert np.median(lengths, axis=0) == pytest.approx([55.9, 101.2, 157.0], abs=0.5)
    assert np.mean(abs(lengths[:, 2] - 157) < 10) > 0.995
