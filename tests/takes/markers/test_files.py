import struct

import ezc3d
import numpy as np
import pytest

from glowtrack.takes.markers.c3d import read_c3d
from glowtrack.takes.take import read_markers, read_take
from glowtrack_edge.errors import GlowtrackError
from tests.needs import shared
from tests.people.studio import write_trc

LABELS = ["a", "b b", "c"]
XYZ = np.random.default_rng(0).uniform(0.1, 1, (4, 3, 3)).round(3)
XYZ[1, 1] = XYZ[2, 2] = np.nan


def test_recorded_c3d_files_read_as_in_ezc3d():
    paths = [*shared("data/marker-trajectories").rglob("*.c3d"), *shared("data/people").rglob("s*.c3d")]
    assert len(paths) >= 7
    for path in paths:
        ours, theirs = read_c3d(path), ezc3d.c3d(str(path))
        labels = [label.strip() for label in theirs["parameters"]["POINT"]["LABELS"]["value"]]
        expected = theirs["data"]["points"][:3].T[:, [labels.index(label) for label in ours.labels]]
        np.testing.assert_allclose(np.nan_to_num(ours.xyz), np.nan_to_num(expected[: len(ours.xyz)]), atol=1e-3)
        assert len(expected) - len(ours.xyz) <= 1 and "LKneeAngles" not in ours.labels
        assert ours.rate_hz == pytest.approx(theirs["header"]["points"]["frame_rate"])


def c3d_bytes(processor, scale):
    order = ">" if processor == 86 else "<"

    def floats(*values):
        data = np.array(values, order + "f4") * (4 if processor == 85 else 1)
        data = data.astype(order + "f4")
        return (data.view("<u2").reshape(-1, 2)[:, ::-1] if processor == 85 else data).tobytes()

    header = struct.pack(order + "BB5H", 2, 0x50, 3, 2, 1, 4, 0) + floats(scale) + struct.pack(order + "2H", 3, 1)
    labels = b"\xff\2\3\3a  b bc  \0"
    parameters = bytes([1, 0x50, 1, processor]) + b"\5\xffPOINT" + struct.pack(order + "H", 3) + b"\0"
    parameters += b"\6\1LABELS" + struct.pack(order + "H", len(labels) + 2) + labels
    points = np.concatenate([np.nan_to_num(XYZ * 1000), np.where(np.isnan(XYZ[..., :1]), -1, 1)], axis=2)
    points[..., :3] /= max(scale, 0) or 1
    frames = np.column_stack([points.reshape(4, -1), np.ones((4, 2))]).ravel()  # with two analogue samples
    data = floats(*frames) if scale < 0 else frames.round().astype(order + "i2").tobytes()
    return (header + floats(50)).ljust(512, b"\0") + parameters.ljust(512, b"\0") + data


@pytest.mark.parametrize("processor", [84, 85, 86])
@pytest.mark.parametrize("scale", [-1, 0.5])
def test_c3d_of_every_processor_and_number_kind(tmp_path, processor, scale):
    (tmp_path / "take.C3D").write_bytes(c3d_bytes(processor, scale))
    table = read_markers(tmp_path / "take.C3D", None)
    assert (table.labels, table.rate_hz) == (LABELS, 50)
    np.testing.assert_allclose(table.xyz, XYZ, atol=1e-6)


def test_a_damaged_c3d_file_is_read_or_refused(tmp_path):
    rng, whole, refused = np.random.default_rng(0), c3d_bytes(84, -1), 0
    for _ in range(400):
        data = bytearray(whole)
        for at in rng.choice([*range(24), *range(512, 560)], 2):
            data[at] = rng.integers(256)
        (tmp_path / "take.c3d").write_bytes(data[: rng.choice([len(data), rng.integers(len(data))])])
        try:
            assert len(list(read_take(tmp_path / "take.c3d").events())) > 0
        except GlowtrackError:
            refused += 1
    assert 100 < refused < 380


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text,
        lambda text: "\ufeff" + text.replace("\n", "\r\n"),
        lambda text: text.replace(".", ","),
        lambda text: text.replace("\t", ";"),
        lambda text: "\n".join(line.rstrip("\t") for line in text.split("\n")),
        lambda text: text.replace("\n", "\t\t\n"),
    ],
)
def test_trc_as_programs_save_it(tmp_path, change):
    path = write_trc(tmp_path / "take.trc", LABELS, XYZ * 100, "cm")
    path.write_bytes(change(path.read_text()).encode())
    table = read_markers(path, "y")
    assert (table.labels, table.rate_hz) == (LABELS, 100)
    np.testing.assert_allclose(table.xyz, XYZ[..., [0, 2, 1]] * [1, -1, 1])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Frame#", "Row", "not a TRC file"),
        ("\t\t\tc\n", "\n", "line 7: it has 11 cells, and 2 labels need 8"),
        ("\n2\t0.01000\t", "\n2\t0.01000\tx", "line 8: 'x.* is not a number"),
        ("\n3\t", "\n1\t", "do not rise"),
        ("100\t100", "0\t0", "DataRate"),
    ],
)
def test_a_faulty_trc_file_is_refused(tmp_path, old, new, message):
    path = write_trc(tmp_path / "take.trc", LABELS, XYZ)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(GlowtrackError, match=message):
        read_take(path)


def test_a_marker_gets_a_new_id_after_a_gap(tmp_path):
    take = read_take(write_trc(tmp_path / "take.trc", LABELS, XYZ * 0 + XYZ[0]))
    assert [event.ids.tolist() for event in take.events()] == [[0, 1, 2], [0, 2], [0, 3], [0, 3, 4]]
    with pytest.raises(GlowtrackError, match="cannot be replayed"):
        take.need_blobs("replayed")
