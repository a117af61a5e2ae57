"""Our exports, read by OpenCV's, ROS's and Anipose's own code."""

import subprocess
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
import pytest
import yaml

from benchmarks.aniposelib_peer import aniposelib
from glowtrack.cli import calibrate_export, calibrate_import
from glowtrack.geometry.lens import Lens
from glowtrack.geometry.rotations import matrix_from_rotvec
from glowtrack.rig.files import load_cameras, save_cameras
from glowtrack.rig.model import Camera
from glowtrack_edge.errors import GlowtrackError
from tests.calibration.lens.boards import BARREL, FISHEYE, SIZE
from tests.needs import glowtrack, need

ROS_CONVERT = Path("/usr/lib/camera_calibration_parsers/convert")
RATIONAL = Lens(BARREL.K, np.array([0.2, 0.01, 1e-5, 0, 0, 0.4]))
POINTS = np.random.default_rng(0).uniform(-0.7, 0.7, (20, 3))
CAMERAS = [
    Camera(name, *SIZE, lens, matrix_from_rotvec([0.3 * index, 3.0 - index, 0.1]), np.array([0.1 * index, 0.2, 3]))
    for index, (name, lens) in enumerate([("007", BARREL), ('Tür: "#1" \\', FISHEYE), ("../up", RATIONAL)])
]
STEMS = ["007", "Tür____1___", "___up"]


@pytest.fixture
def source(tmp_path):
    save_cameras(tmp_path / "cameras.json", CAMERAS)
    return tmp_path / "cameras.json"


@pytest.mark.slow
def test_opencv_projects_as_we_do(source, tmp_path):
    glowtrack("calibrate", "export", "--to", "opencv", "--units", "mm", "-o", "out", cwd=tmp_path)
    for camera, stem in zip(CAMERAS, STEMS, strict=True):
        storage = cv2.FileStorage(str(tmp_path / f"out/{stem}.yaml"), cv2.FILE_STORAGE_READ)
        K, dist, R, T = (storage.getNode(key).mat() for key in ("camera_matrix", "distortion_coefficients", "R", "T"))
        library = cv2.fisheye if storage.getNode("fisheye_model").real() else cv2
        xy = library.projectPoints(1000 * POINTS[None], cv2.Rodrigues(R)[0], T, K, dist)[0]
        assert xy.reshape(-1, 2) == pytest.approx(camera.project(POINTS), abs=1e-6)
        assert (storage.getNode("camera_name").string(), storage.getNode("image_width").real()) == (camera.name, 640)


def test_ros_reads_the_lenses(source, tmp_path):
    need(ROS_CONVERT.exists(), "Debian's camera-calibration-parsers-tools")
    calibrate_export.run(source, output=tmp_path, to="ros")
    for camera, stem, model in zip(CAMERAS, STEMS, ["plumb_bob", "equidistant", "rational_polynomial"], strict=True):
        subprocess.run([ROS_CONVERT, f"{stem}.yaml", "again.yaml"], cwd=tmp_path, check=True, capture_output=True)
        again = yaml.load((tmp_path / "again.yaml").read_text(), yaml.BaseLoader)
        assert (again["camera_name"], again["distortion_model"], again["image_height"]) == (camera.name, model, "480")
        assert np.array(again["projection_matrix"]["data"], float).reshape(3, 4)[:, :3] == pytest.approx(camera.lens.K)
        calibrate_import.run([tmp_path / "again.yaml"], output=tmp_path / "back.json")
        lens = load_cameras(tmp_path / "back.json")[-1].lens
        assert replace(camera, lens=lens).project(POINTS) == pytest.approx(camera.project(POINTS))


@pytest.mark.slow
def test_the_ini_that_ros_writes_is_read(source, tmp_path):
    need(ROS_CONVERT.exists(), "Debian's camera-calibration-parsers-tools")
    calibrate_export.run(source, output=tmp_path, to="ros")
    subprocess.run([ROS_CONVERT, f"{STEMS[0]}.yaml", "lens.ini"], cwd=tmp_path, check=True, capture_output=True)
    calibrate_import.run([tmp_path / "lens.ini"], output=tmp_path / "back.json")
    (back,) = load_cameras(tmp_path / "back.json")
    assert (back.name, back.width, back.height) == (CAMERAS[0].name, *SIZE)
    assert replace(CAMERAS[0], lens=back.lens).project(POINTS) == pytest.approx(CAMERAS[0].project(POINTS), abs=0.01)


@pytest.mark.slow
@pytest.mark.background
def test_anipose_projects_as_we_do_and_keeps_the_order(source, tmp_path):
    cameras = [*CAMERAS, *(replace(CAMERAS[0], name=f"extra {9 - index}") for index in range(9))]
    save_cameras(source, cameras)
    calibrate_export.run(source, output=tmp_path / "calibration.toml", units="mm")
    with aniposelib() as ask:
        pixels = ask("project", path=str(tmp_path / "calibration.toml"), points=1000 * POINTS)
    assert list(pixels) == [camera.name for camera in cameras]
    for camera in cameras:
        assert pixels[camera.name] == pytest.approx(camera.project(POINTS), abs=1e-6)


@pytest.mark.parametrize(("to", "name"), [("anipose", "out/all.toml"), ("opencv", "out")])
def test_an_export_comes_back_with_its_units(source, tmp_path, to, name):
    calibrate_export.run(source, output=tmp_path / name, to=to, units="cm")
    calibrate_import.run(list(tmp_path.glob("out/*")), output=tmp_path / "back.json")
    back = {camera.name: camera for camera in load_cameras(tmp_path / "back.json")}
    for camera in CAMERAS:
        assert back[camera.name].project(POINTS) == pytest.approx(camera.project(POINTS), abs=1e-9)


@pytest.mark.parametrize(
    ("change", "name", "options", "message"),
    [
        ({}, "out", {}, "--to opencv or --to ros"),
        ({}, "out.yaml", {"to": "ros"}, "can hold one camera of the 2"),
        ({}, "out.toml", {"name": ["0007"]}, "Did you mean '007'"),
        ({"R": None}, "out.toml", {}, "b has no extrinsics"),
        ({"lens": None}, "out.toml", {}, "b has no intrinsics"),
        ({"lens": Lens(BARREL.K, np.full(12, 1e-3))}, "out", {"to": "ros"}, "thin-prism"),
        ({"lens": Lens(BARREL.K + np.diag([1, 0], 1), BARREL.dist)}, "out", {"to": "opencv"}, "skew"),
    ],
)
def test_what_a_format_cannot_hold_is_refused_before_any_file_is_written(source, change, name, options, message):
    save_cameras(source, [CAMERAS[0], replace(CAMERAS[0], name="b", **change)])
    with pytest.raises(GlowtrackError, match=message):
        calibrate_export.run(source, output=source.with_name(name), **options)
    assert list(source.parent.iterdir()) == [source]
