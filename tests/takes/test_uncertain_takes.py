"""Blobs' covariances in blobs.csv, in recordings, and on the way between them."""

import shutil

import pytest

from glowtrack.takes.exports.csv_folder import write_csv_take
from glowtrack.takes.recorder import pack, unpack
from glowtrack.takes.take import read_take
from glowtrack.tracking.events import Frame
from glowtrack_edge.errors import GlowtrackError
from tests.takes.samples import FIXTURES, events_of, plain, record

STORED = FIXTURES.parent / "uncertain_blobs"


@pytest.mark.parametrize("name", ["take", "take.mcap"])
def test_the_stored_take_opens(name):
    first, second = (event for event in read_take(STORED / name).events() if isinstance(event, Frame))
    assert first.covariance_px2.tolist() == [[0.25, -0.125, 2], [0, 0, 0]] and first.split.tolist() == [True, False]
    assert second.covariance_px2 is None and second.split is None


def test_every_bit_is_kept(tmp_path):
    take, expected = read_take(STORED / "take"), events_of(STORED / "take")
    write_csv_take(tmp_path / "blobs.csv", take.rig, take.events())
    assert events_of(tmp_path) == expected
    assert events_of(record(tmp_path / "again.mcap", take.rig, take.events())) == events_of(STORED / "take.mcap")
    assert [plain(unpack(pack(event))) for event in take.events()] == expected


@pytest.mark.parametrize("cells", ["-0.25,0,2.0", "0.25,3,2.0"])
def test_what_is_no_covariance_is_refused_by_its_line(tmp_path, cells):
    path = shutil.copytree(STORED / "take", tmp_path / "take") / "blobs.csv"
    path.write_text(path.read_text().replace("0.25,-0.125,2.0", cells))
    with pytest.raises(GlowtrackError, match=r"line 2: cov_xx_px2.*no covariance"):
        read_take(path.parent)
