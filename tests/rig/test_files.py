import json
from dataclasses import replace

import numpy as np
import pytest

from glowtrack.rig.files import load_bodies, load_cameras, save_bodies, save_cameras
from glowtrack.rig.limits import MAX_BODIES, MAX_CAMERAS, MAX_MARKERS
from glowtrack.rig.schema import bodies_to_document, cameras_to_document
from glowtrack.simulation import room
from glowtrack_edge.errors import GlowtrackError
from tests.takes.samples import FIXTURES

CAMERAS, BODIES = FIXTURES / "take/cameras.json", FIXTURES / "take/bodies.json"


def changed(tmp_path, source, **changes):
    """The file with these keys changed in its first entry."""
    document = json.loads(source.read_text())
    document[source.stem][0].update(changes)
    (tmp_path / source.name).write_text(json.dumps(document))
    return tmp_path / source.name


def test_format_1_opens():
    left, right, spare = load_cameras(CAMERAS)
    assert left.centre.tolist() == [-0.5, -2, 1]
    assert (left.line_time_s, left.mount, left.mode, left.masks) == (1e-5, "bar", "1280x800", ((0, 0, 16, 32),))
    assert (left.lens.dist[0], left.imu.name) == (-0.12, "left")
    assert (right.lens.model, right.time_offset_s, spare.calibrated) == ("fisheye", -0.004, False)
    (tool,) = load_bodies(BODIES)
    assert (tool.labels[2], tool.markers[2].tolist(), tool.start_position[2]) == ("tail", [0, 0.12, 0.15], 1)
    assert (tool.imu.R[0, 1], tool.imu.time_offset_s, tool.imu.accel_time_offset_s) == (-1, 0.002, 0.001)


def test_saving_keeps_every_bit(tmp_path):
    rig, path = room(imus=2).rig, tmp_path / "both.json"
    save_cameras(path, rig.cameras)
    save_bodies(path, rig.bodies)
    assert cameras_to_document(load_cameras(path)) == cameras_to_document(rig.cameras)
    assert bodies_to_document(load_bodies(path)) == bodies_to_document(rig.bodies)


def test_saving_keeps_the_users_own_keys(tmp_path):
    path = tmp_path / "cameras.json"
    path.write_text(json.dumps({**json.loads(CAMERAS.read_text()), "lab": "Zürich"}))
    save_cameras(path, load_cameras(path))
    document = json.loads(path.read_bytes())
    assert (document["lab"], document["cameras"][1]["note"]) == ("Zürich", "by the door")


def test_a_refused_save_leaves_the_file(tmp_path):
    path, (tool,) = changed(tmp_path, BODIES), load_bodies(BODIES)
    before = path.read_bytes()
    with pytest.raises(GlowtrackError, match="markers"):
        save_bodies(path, [replace(tool, markers=tool.markers * np.nan)])
    assert path.read_bytes() == before
    path.write_text('{"format": 2}')
    with pytest.raises(GlowtrackError, match="Update glowtrack"):
        save_bodies(path, [tool])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_encodings_and_letter_case(tmp_path, encoding):
    text = CAMERAS.read_text().replace('"name"', '"Name"').replace('"K"', '"k"').replace("\n", "\r\n")
    (tmp_path / "cameras.json").write_bytes(text.encode(encoding))
    assert cameras_to_document(load_cameras(tmp_path / "cameras.json")) == cameras_to_document(load_cameras(CAMERAS))


def test_a_rounded_rotation_is_made_exact(tmp_path):
    R = load_cameras(changed(tmp_path, CAMERAS, R=[[0.707, -0.707, 0], [0.707, 0.707, 0], [0, 0, 1]]))[0].R
    assert abs(R @ R.T - np.eye(3)).max() < 1e-14
    assert R[1, 0] == pytest.approx(0.5**0.5)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"R": [[1, 0, 0], [0, 1, 0], [0, 0, 2]]}, "'left': 'R' is not a rotation"),
        ({"R": [[1, 0, 0], [0, 1, 0], [0, 0, -1]]}, "mirror image"),
        ({"R": [0.1, 0.2, 0.3]}, "'R' must be 3 rows of 3 numbers"),
        ({"t": [500, 1000, 2000]}, "divide millimetres by 1000"),
        ({"t": ["0.5", 1, 2]}, "'t' must be a list of 3 numbers"),
        ({"t": [float("nan"), 1, 2]}, "'t' must be"),
        ({"K": [[800, 0, 0], [0, 800, 0], [640, 400, 1]]}, "transpose"),
        ({"K": [[2.8, 0, 640], [0, 2.8, 400], [0, 0, 1]]}, "pixels, not millimetres"),
        ({"model": "pinhole"}, '"opencv" or "fisheye"'),
        ({"model": "fisheye", "dist": [0, 0, 0, 0, 0.1]}, "takes 4"),
        ({"line_time_s": 19}, "one row's time in seconds"),
        ({"width": None, "widht": 1280}, "Is 'widht' a misspelling"),
        ({"width": 10_000}, "limit of 8192"),
        ({"name": "right"}, "2 cameras are named 'right'"),
        ({"name": "a\nb"}, "control character"),
        ({"masks": [[0, 0, -1, 5]]}, "'masks' must be"),
    ],
)
def test_a_wrong_camera_is_named(tmp_path, changes, words):
    with pytest.raises(GlowtrackError, match=r"cameras\.json") as raised:
        load_cameras(changed(tmp_path, CAMERAS, **changes))
    assert words in str(raised.value)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"markers": [[0, 0, 0], [80, 0, 0], [0, 120, 0], [30, 40, 60]]}, "divide millimetres by 1000"),
        ({"markers": [[0, 0, 0], [0.1, 0, 0], [0, 0.1, 0], [0.1, 0, 0]]}, "markers 2 and 4 are at the same position"),
        ({"markers": [[0, 0], [1, 0], [0, 1]]}, "rows of 3 numbers"),
        ({"markers": [[0.01 * i, 0, 0] for i in range(MAX_MARKERS + 1)]}, f"limit of {MAX_MARKERS}"),
        ({"labels": ["a"]}, "1 labels for 4 markers"),
        ({"imu": "tool"}, "expected an object"),
        ({"imu": {"name": "tool", "position": [0, 0, 25]}}, "its IMU sits"),
        ({"imu": {"name": "tool", "R": np.zeros((3, 3)).tolist()}}, "imu: 'R' is not a rotation"),
    ],
)
def test_a_wrong_body_is_named(tmp_path, changes, words):
    with pytest.raises(GlowtrackError, match=r"bodies\.json: body 'tool'") as raised:
        load_bodies(changed(tmp_path, BODIES, **changes))
    assert words in str(raised.value)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "is empty"),
        ('{"cameras": [\n{"name": "a",}]}', "line 2, column"),
        ('{"format": 2, "cameras": []}', "Update glowtrack"),
        ('{"cameras": [], "cameras": []}', "stands twice"),
        (BODIES.read_text(), "holds no cameras, but bodies"),
        ("[" * 100_000, "nests too deeply"),
    ],
    ids=lambda value: value[:20],
)
def test_a_malformed_file_is_named(tmp_path, text, words):
    (tmp_path / "cameras.json").write_text(text)
    with pytest.raises(GlowtrackError, match=rf"cameras\.json.*{words}"):
        load_cameras(tmp_path / "cameras.json")


def test_a_misspelt_optional_key_is_pointed_out(tmp_path, caplog):
    load_cameras(changed(tmp_path, CAMERAS, line_time_s=None, line_time=1e-5))
    assert "Did you mean 'line_time_s'?" in caplog.text


@pytest.mark.parametrize(
    ("source", "load", "limit"), [(CAMERAS, load_cameras, MAX_CAMERAS), (BODIES, load_bodies, MAX_BODIES)]
)
def test_the_limit_loads_and_one_more_is_refused(tmp_path, source, load, limit):
    entry, path = json.loads(source.read_text())[source.stem][0], tmp_path / source.name
    entries = [{**entry, "name": f"n{index}", "imu": None} for index in range(limit + 1)]
    path.write_text(json.dumps({source.stem: entries[:limit]}))
    assert len(load(path)) == limit
    path.write_text(json.dumps({source.stem: entries}))
    with pytest.raises(GlowtrackError, match=f"limit of {limit}"):
        load(path)
