"""Kalibr's camchain.yaml, in metres. The world is the IMU if the first camera has one, and else that camera."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from glowtrack.calibration.interchange.values import Reading, Table, camera_matrix
from glowtrack.geometry.arrays import Floats
from glowtrack.geometry.lens import LensModel
from glowtrack.rig.model import Camera

KEYS = (
    "intrinsics", "camera_model", "distortion_model", "distortion_coeffs", "resolution", "T_cam_imu", "T_imu_cam",
    "T_cn_cnm1", "timeshift_cam_imu",
)  # fmt: skip
MODELS: dict[str, LensModel] = {"radtan": "opencv", "equidistant": "fisheye", "none": "opencv"}


def read(document: dict[str, Any], path: Path) -> Reading | None:
    names = sorted((key for key in document if re.fullmatch(r"(?i)cam[0-9]{1,4}", key)), key=lambda key: int(key[3:]))
    if not names:
        return None
    notes: list[str] = []
    cameras, on_imu = [], True
    T_camera_world: Floats | None = None
    for index, name in enumerate(names):
        table = Table(document[name], KEYS, f"{path}: {name}")
        on_imu = on_imu and ("T_cam_imu" in table or "T_imu_cam" in table or index > 0)
        if on_imu and "T_cam_imu" in table:
            T_camera_world = _transform(table, "T_cam_imu")
        elif on_imu and "T_imu_cam" in table:  # OpenVINS writes this one too
            T_imu_camera, T_camera_world = _transform(table, "T_imu_cam"), np.eye(4)
            T_camera_world[:3] = T_imu_camera[:3, :3].T @ np.column_stack([np.eye(3), -T_imu_camera[:3, 3]])
        elif T_camera_world is not None:
            if int(name[3:]) != int(names[index - 1][3:]) + 1:
                table.fail(
                    "its extrinsics depend on the camera before it, which the file lacks. Import the whole chain."
                )
            T_camera_world = _transform(table, "T_cn_cnm1") @ T_camera_world
        elif len(names) > 1:
            T_camera_world = np.eye(4)
        table.choice("camera_model", {"pinhole": None})
        model = table.choice("distortion_model", MODELS)
        dist = table.numbers("distortion_coeffs") if table.get("distortion_model") != "none" else np.zeros(4)
        lens = table.lens(camera_matrix(*table.numbers("intrinsics", 4)), dist, model)
        R, t = (None, None) if T_camera_world is None else (T_camera_world[:3, :3], T_camera_world[:3, 3])
        cameras.append(Camera(name, *table.size("resolution", name, notes), lens, R, t))
        if shift_s := table.number("timeshift_cam_imu"):
            notes.append(
                f"{name}: its time shift is not taken. For the same drivers, set time_offset_s to {shift_s:.6g}."
            )
    return Reading("Kalibr", cameras, notes=tuple(notes))


def _transform(table: Table, key: str) -> Floats:
    T = table.numbers(key, 4, 4)
    if T[3].tolist() != [0, 0, 0, 1] or abs(T[:3, :3]).max() > 1.01:
        table.wrong(key, "a rotation and a translation, over the row 0, 0, 0, 1")
    return T
