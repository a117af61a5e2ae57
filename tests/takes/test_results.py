import csv
from dataclasses import replace

import pytest

from glowtrack.rig.files import load_cameras
from glowtrack.takes.results import ResultWriter
from glowtrack.takes.table import cell, name_of
from glowtrack.takes.take import read_take
from tests.takes.samples import FIXTURES, step

RIG = read_take(FIXTURES / "take").rig
SEEN = step(1_700_000_000_000_000_001, {"tool": ((1, -2, 3), (0.6, 0, 0, 0.8))}, [(4, 0, 1, (1, 2, 3)), (5, -1, -1, 0)])


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_the_files_letter_by_letter(tmp_path):
    with ResultWriter(tmp_path, RIG) as writer:
        writer.write([SEEN, step(SEEN.t_ns + 10**7, {"tool": None})])
    assert (tmp_path / "points.csv").read_text() == (FIXTURES / "results/points.csv").read_text()
    first, added = (FIXTURES / "results/poses.csv").read_text().splitlines(), ["score,reason", "0.0,", "0.0,"]
    assert (tmp_path / "poses.csv").read_text() == "".join(f"{a},{b}\n" for a, b in zip(first, added, strict=True))
    assert [camera.name for camera in load_cameras(tmp_path / "cameras.json")] == ["left", "right", "spare"]


def test_bodies_may_come_and_go(tmp_path):
    with ResultWriter(tmp_path, RIG) as writer:
        writer.write([SEEN])
        writer.rig = replace(RIG, bodies=())
        writer.write([step(1, {})])
        writer.rig = replace(RIG, bodies=(replace(RIG.bodies[0], name="=1+1, a", labels=None),))
        writer.write([replace(SEEN, bodies=("=1+1, a",))])
    assert [row["body"] for row in rows(tmp_path / "poses.csv")] == ["tool", "'=1+1, a"]
    assert [row["marker"] for row in rows(tmp_path / "points.csv")] == ["side", "", "2", ""]


@pytest.mark.parametrize("name", ["plain", "=SUM(A1)", "-x", "'quoted'", "'=", 'a "b", c', "a;b"])
def test_a_name_stays_text_and_reads_back(name):
    ((text,),) = csv.reader([cell(name)])
    assert not text.startswith(("=", "+", "-", "@"))
    assert name_of(text) == name


def test_a_failed_run_leaves_the_earlier_results(tmp_path):
    (tmp_path / "poses.csv").write_text("earlier")
    with pytest.raises(KeyboardInterrupt), ResultWriter(tmp_path, RIG) as writer:
        writer.write([SEEN] * 1000)
        raise KeyboardInterrupt
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"poses.csv": "earlier"}


def test_a_takes_own_calibration_is_never_replaced(folder):
    with ResultWriter(folder, replace(RIG, cameras=RIG.cameras[:1])):
        pass
    assert [len(load_cameras(folder / name)) for name in ("cameras.json", "cameras-final.json")] == [3, 1]
