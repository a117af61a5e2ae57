import os
import pty

import numpy as np
import pytest

from glowtrack.calibration.history import undo
from glowtrack.cli import calibrate_import
from glowtrack.rig.files import load_cameras, save_cameras
from glowtrack.rig.folder import create_rig
from glowtrack.rig.model import Camera
from glowtrack.rig.schema import cameras_to_document
from glowtrack_edge.errors import GlowtrackError
from tests.calibration.interchange.samples import DIST, FILES, K, sample
from tests.needs import glowtrack, shared

REAL = {
    "anipose-toml": "calibration.toml",
    "caliscope-toml": "camera_array.toml",
    "kalibr-equidistant": "kalibr_imucam_chain.yaml",
    "kalibr-radtan": "kalibr_imucam_chain.yaml",
    "opencv-yaml": "left_intrinsics.yml",
    "pose2sim-toml": "Calib_qualisys.toml",
    "qualisys-qca": "Calib.qca.txt",
    "ros-camera-info": "Basler_22149788.yaml",
}
CENTRES = {
    "door_intrinsics.yml": {"door": None},
    "door.xml": {"door": None},
    "ost.yaml": {"00123": None},
    "camchain.yaml": {"cam0": [0, 0, 0], "cam1": [0, 0.1, 0], "cam2": [0.1, 0.1, 0]},
    "msckf.yaml": {"cam0": [-0.02, -0.05, 0], "cam1": [-0.02, 0.07, 0]},
    "flat.yaml": {"flat": None},
    "flat.toml": {"A": [0, -2, 1]},
    "ost.txt": {"narrow_stereo/left": None, "narrow_stereo/right": None},
    "openvins.yaml": {"cam0": [0.1, 0, 0]},
    "calibration.toml": {"A": [0, 0, 0], "B": [1.5, 0, 0]},
    "camera_array.toml": {"cam0": [0, -2, 1], "cam2": None},
    "config.toml": {"cam3": [0, -1, -2]},
    "lab.qca.txt": {"21001": [0, 0, 3]},
}


def imported(path, folder, **options):
    calibrate_import.run([path], output=folder / "cameras.json", **options)
    return load_cameras(folder / "cameras.json")


@pytest.mark.parametrize("tool", REAL)
def test_other_tools_own_files(tool, tmp_path):
    folder = shared(f"data/calibration-formats/{tool}")
    cameras = imported(folder / REAL[tool], tmp_path, units="mm" if tool == "anipose-toml" else None)
    ours, expected = (cameras_to_document(each)["cameras"] for each in (cameras, load_cameras(folder / "cameras.json")))
    for camera, truth in zip(ours, expected, strict=True):
        assert camera.keys() == truth.keys()
        for key, value in truth.items():
            assert camera[key] == (value if isinstance(value, str) else pytest.approx(np.array(value), abs=1e-12)), key


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("name", FILES)
def test_each_format_and_its_dialects(name, encoding, tmp_path):
    (path := tmp_path / name).write_text(FILES[name], encoding, newline="\n" if encoding == "utf-8" else "\r\n")
    cameras = imported(path, tmp_path, units="mm" if name == "calibration.toml" else None)
    assert [camera.name for camera in cameras] == list(CENTRES[name])
    for camera, centre in zip(cameras, CENTRES[name].values(), strict=True):
        assert (camera.width, camera.height, camera.lens.K.tolist(), camera.lens.dist[:4].tolist()) == (
            640,
            480,
            K,
            DIST,
        )
        assert camera.centre == pytest.approx(centre) if centre else not camera.calibrated


def test_files_as_other_programs_save_them(tmp_path, capsys):
    def cameras(name):
        (folder := tmp_path / name).mkdir()
        return imported(shared(f"data/more-files/{name}"), folder)

    first, second = cameras("kalibr_flat.yaml")
    assert np.linalg.norm(first.centre - second.centre) == pytest.approx(0.12)
    (left,) = cameras("lens_ros.ini")
    assert (left.name, left.width, left.height, left.lens.K[0, 0], left.lens.dist[3]) == (
        "left",
        1280,
        800,
        912.5,
        -2e-4,
    )
    assert {(each.width, each.height) for each in cameras("pose2sim_from_easymocap.toml")} == {(1066, 1896)}
    assert "rounded to 1066x1896" in " ".join(capsys.readouterr().out.split())


@pytest.mark.slow
def test_units_are_asked_for_and_never_guessed(tmp_path):
    command = ("calibrate", "import", sample(tmp_path, "calibration.toml"), "-o", tmp_path / "cameras.json")
    said = glowtrack(*command, input="", fails=True).stderr
    assert "A stands 1500 from B" in said and "--units" in said and not (tmp_path / "cameras.json").exists()
    assert "1500 m apart. Name the file's units" in glowtrack(*command, "--units", "m", fails=True).stderr
    keyboard, terminal = pty.openpty()
    os.write(keyboard, b"furlongs\nCM\n")
    glowtrack(*command, stdin=terminal)
    os.close(keyboard), os.close(terminal)
    assert load_cameras(tmp_path / "cameras.json")[1].centre == pytest.approx([15, 0, 0])


def test_an_import_joins_a_rig_and_never_mixes_two_worlds(tmp_path, capsys):
    folder = create_rig(tmp_path / "rig")
    save_cameras(folder.cameras_path, [Camera("door", 640, 480, mode="full", masks=((1, 2, 3, 4),))])
    calibrate_import.run([sample(tmp_path, "lab.qca.txt")], output=folder.path, name=["door"])
    calibrate_import.run([sample(tmp_path, "ost.yaml")], output=folder.path)
    door, other = load_cameras(folder.cameras_path)
    assert (door.calibrated, door.mode, door.masks, other.name) == (True, "full", ((1, 2, 3, 4),), "00123")
    before = folder.cameras_path.read_bytes()
    calibrate_import.run([sample(tmp_path, "config.toml")], output=folder.path)
    assert [camera.calibrated for camera in load_cameras(folder.cameras_path)] == [False, False, True]
    assert "another world than the new ones: door" in capsys.readouterr().out
    undo(folder.path)
    assert folder.cameras_path.read_bytes() == before


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("camchain.yaml", "pinhole", "omni", "cam0: 'camera_model' is 'omni', and glowtrack takes pinhole"),
        ("camchain.yaml", "radtan", "fov", "'distortion_model' is 'fov'"),
        ("camchain.yaml", "cam1:", "cam7:", "cam2: its extrinsics depend on the camera before it"),
        ("camchain.yaml", "cam1:", "cam0:", "line 7: this key stands twice"),
        ("camchain.yaml", "[0, 0, 1, 0]", "[0, 0, -1, 0]", "mirror image"),
        ("ost.yaml", "-0.2", "-0,2", "'data' must be a list of 4 numbers"),
        ("ost.yaml", "image_width: 640", "", "'image_width' is missing"),
        ("ost.yaml", "camera_matrix: {", "camera_matrix: {{", r"line \d: not valid YAML"),
        ("ost.yaml", "camera_matrix", "something", "no calibration that glowtrack knows"),
        ("flat.yaml", "500, 0, 320, 0, 510, 240, 0, 0, 1", "500, 0, 0, 0, 510, 0, 320, 240, 1", "'K'"),
        ("msckf.yaml", "0.05, -1", "-1", "'T_cam_imu' must be 4 rows of 4 numbers"),
        ("ost.txt", "0 510 240", "0 510", "'camera matrix' must be 3 rows"),
        ("ost.txt", "height\n480", "", "'height' is missing"),
        ("ost.txt", "-0.2 0.1", "-0,2 0,1", "line 19: '-0,2' is no number"),
        ("config.toml", "0.001, ", "", "3 distortion terms"),
        ("config.toml", "translation", "shift", "'translation' is missing"),
        ("lab.qca.txt", '"-0.2"', '"-0,2"', "needs a number with a decimal point as 'radialDistortion1'"),
        ("lab.qca.txt", 'active="1"', 'active="0"', "has 0 cameras in use"),
        ("lab.qca.txt", "</cameras>", "", "not valid XML"),
    ],
)
def test_a_fault_is_named(name, old, new, message, tmp_path):
    with pytest.raises(GlowtrackError, match=f"{name}.*{message}"):
        imported(sample(tmp_path, name, old, new), tmp_path)
    assert not (tmp_path / "cameras.json").exists()


def test_an_output_that_is_no_cameras_file_is_left_alone(tmp_path):
    path = sample(tmp_path, "ost.yaml")
    with pytest.raises(GlowtrackError, match="not valid JSON"):
        calibrate_import.run([path], output=path)
    assert path.read_text() == FILES["ost.yaml"]
