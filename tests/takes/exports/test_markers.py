"""C3D and TRC, read back by libraries that share no code with the writers."""

import c3d
import ezc3d
import numpy as np
import pytest
from trc import TRCData

from glowtrack.rig.model import Body, Rig
from glowtrack.takes.exports.c3d import write_c3d
from glowtrack.takes.exports.trajectories import Trajectories
from glowtrack.takes.exports.trc import write_trc
from glowtrack_edge.errors import GlowtrackError
from tests.takes.samples import step

RIG = Rig(bodies=(Body("my tool", np.eye(3), ("tip", "side", "tail")),))
LABELS = ["my_tool:tip", "my_tool:side", "my_tool:tail", "loose_1"]
START_NS = 1_700_000_000 * 10**9
pytestmark = pytest.mark.filterwarnings("ignore:No analog data", "ignore:missing parameter ANALOG")


def truth_m(count=20, rate_hz=100):
    """The tail is never seen, the tip hides for one frame and the loose marker for five, and frame 15 is blind."""
    positions = np.arange(12).reshape(4, 3) / 10 + np.arange(count)[:, None, None] / rate_hz * [0.1, -0.2, 0.3]
    positions[:, 2] = positions[4, 0] = positions[8:13, 3] = positions[15] = np.nan
    return positions


def trajectories(positions, own_hz=100, **options):
    keys = [(10, 0, 0), (11, 0, 1), (12, 0, 2), (13, -1, -1)]
    steps = [
        step(
            START_NS + round(index * 1e9 / own_hz),
            {"my tool": None},
            [(*key, place) for key, place in zip(keys, frame, strict=True) if not np.isnan(place[0])],
        )
        for index, frame in enumerate(positions)
    ]
    return Trajectories(iter([(steps[:7], RIG), ([], RIG), (steps[7:], RIG)]), "take", **options)


def by_ezc3d(path):
    file = ezc3d.c3d(str(path))
    point = file["parameters"]["POINT"]
    assert point["UNITS"]["value"] == ["mm"]
    labels = point["LABELS"]["value"] + point.get("LABELS2", {"value": []})["value"]
    return labels, point["RATE"]["value"][0], file["data"]["points"][:3].T


def by_c3d(path):
    with path.open("rb") as file:
        reader = c3d.Reader(file)
        frames = np.array([points.copy() for _, points, _ in reader.read_frames()])
    positions = np.where(frames[..., 3:4] < 0, np.nan, frames[..., :3])
    return [label.strip() for label in reader.point_labels], reader.point_rate, positions


def by_trc(path):
    file = TRCData()
    file.load(str(path))
    assert file["Units"] == "mm"
    assert file["Time"] == pytest.approx(np.arange(file["NumFrames"]) / file["DataRate"], abs=1e-6)
    return file["Markers"], file["DataRate"], np.array([file[label] for label in file["Markers"]]).swapaxes(0, 1)


@pytest.mark.parametrize(("write", "read"), [(write_c3d, by_ezc3d), (write_c3d, by_c3d), (write_trc, by_trc)])
def test_markers_and_gaps_read_back(tmp_path, write, read):
    path = tmp_path / f"take.{write.__name__[-3:]}"
    write(path, trajectories(truth_m()))
    labels, rate_hz, positions = read(path)
    assert (labels, rate_hz) == (LABELS, 100)
    np.testing.assert_allclose(positions, 1000 * truth_m(), atol=1e-3)


def millimetres(markers):
    return np.concatenate(list(markers.blocks()))[..., :3]


def test_y_up_is_a_rotation():
    x, y, z = truth_m().T
    np.testing.assert_allclose(millimetres(trajectories(truth_m(), y_up=True)), 1000 * np.array([x, z, -y]).T)


def test_another_rate_interpolates_but_never_across_a_gap():
    truth, found = truth_m(), millimetres(trajectories(truth_m(), rate_hz=200))
    np.testing.assert_allclose(found[::2], 1000 * truth)
    np.testing.assert_allclose(found[1::2], 500 * (truth[1:] + truth[:-1]))


@pytest.mark.parametrize("rate_hz", [120, 59.94, 40.0123])
def test_the_cameras_own_rate_is_found(rate_hz):
    markers = trajectories(truth_m(3000, rate_hz), rate_hz)
    assert markers.count == 3000
    np.testing.assert_allclose(millimetres(markers), 1000 * truth_m(3000, rate_hz), atol=0.2)


@pytest.mark.slow
@pytest.mark.parametrize(("count", "read"), [(65_535, by_ezc3d), (70_001, by_ezc3d), (70_001, by_c3d)])
def test_more_frames_than_a_c3d_header_can_count(tmp_path, count, read):
    steps = [step(index * 10**7, {}, [(0, -1, -1, (index / 1000, 0, 0))]) for index in (0, 1, 2, count - 1)]
    write_c3d(tmp_path / "long.c3d", Trajectories(iter([(steps, Rig())]), "take"))
    positions = read(tmp_path / "long.c3d")[2]
    assert (len(positions), positions[-1, 0, 0]) == (count, count - 1)


def test_bare_labels_keep_their_body_only_where_they_would_clash(caplog):
    rig = Rig(bodies=(Body("a", np.eye(3), ("tip", "side", "loose_1")), Body("b", np.eye(3), ("tip", "L 1", "x:y"))))
    steps = [step(0, {"a": None, "b": None}, [(0, -1, -1, (0, 0, 0))])]
    labels = Trajectories(iter([(steps, rig)]), "take", bare=True).labels
    assert labels == ["a:tip", "side", "loose_1", "b:tip", "L_1", "x:y", "loose_1_2"]
    assert "tip" in caplog.text


def test_many_markers_get_columns_and_fleeting_ones_share_them(tmp_path, caplog):
    crowds = {0: range(300), 1: range(300), 2: range(300), 200: range(300, 310)}
    steps = [step(index * 10**7, {}, [(id_, -1, -1, (id_, 0, 0)) for id_ in ids]) for index, ids in crowds.items()]
    write_c3d(tmp_path / "many.c3d", Trajectories(iter([(steps, Rig())]), "take"))
    labels, _, positions = by_ezc3d(tmp_path / "many.c3d")
    assert (len(set(labels)), positions[0, :, 0].tolist()) == (300, list(range(0, 300_000, 1000)))
    assert np.isfinite(positions[200, :, 0]).sum() == 10
    assert "310 unlabelled markers share 300 columns" in caplog.text


def test_a_take_without_markers_is_refused():
    with pytest.raises(GlowtrackError, match="no marker was found"):
        Trajectories(iter([([step(0, {})], Rig())]), "take")
