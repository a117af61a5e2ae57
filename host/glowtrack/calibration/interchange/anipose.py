"""Anipose's calibration.toml, and its relatives from Pose2Sim and Caliscope."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import tomlkit

from glowtrack.calibration.interchange.values import METRES, Reading, Table, lens_to_write
from glowtrack.geometry.rotations import matrix_from_rotvec, rotvec_from_matrix
from glowtrack.rig.model import Camera
from glowtrack_edge.errors import GlowtrackError

KEYS = ("size", "name", "matrix", "distortions", "rotation", "translation", "fisheye", "ignore", "rotation_count")


def read(document: dict[str, Any], path: Path) -> Reading | None:
    document = {key.lower() if key.lower() in ("cameras", "metadata") else key: document[key] for key in document}
    if isinstance(document.get("cameras"), dict):
        return _caliscope({f"cam{key}": table for key, table in document["cameras"].items()}, path)
    metadata = Table(document.pop("metadata", {}), ("units",), f"{path}: [metadata]")
    tables = {key: Table(table, KEYS, f"{path}: [{key}]") for key, table in document.items() if isinstance(table, dict)}
    if any("rotation_count" in table for table in tables.values()):  # Caliscope's earlier config.toml
        return _caliscope(
            {key.replace("_", ""): document[key] for key in tables if re.fullmatch(r"cam_\d+", key)}, path
        )
    if not any("matrix" in table for table in tables.values()):
        return None
    notes: list[str] = []
    cameras = [_camera(table, table.name() if "name" in table else key, notes) for key, table in tables.items()]
    if "units" in metadata:
        return Reading("Anipose", cameras, metadata.choice("units", {unit: unit for unit in METRES}), tuple(notes))
    # Pose2Sim works in metres. Unlike Anipose it writes sizes with a decimal point, and `fisheye = false`.
    if all(table.get("fisheye") is False and _has_points(table.get("size")) for table in tables.values()):
        return Reading("Pose2Sim", cameras, notes=tuple(notes))
    return Reading("Anipose", cameras, None, tuple(notes))


def _has_points(size: object) -> bool:
    return isinstance(size, list) and isinstance(size[0], float)


def _caliscope(document: dict[str, Any], path: Path) -> Reading:
    cameras, notes = [], []
    for name, values in document.items():
        if isinstance(values, dict):  # it writes what is not yet calibrated as "null"
            values = {key: value for key, value in values.items() if value != "null"}
        table = Table(values, KEYS, f"{path}: {name}")
        if table.flag("ignore"):
            notes.append(f"{name} is left out, since the file says to ignore it.")
        elif "matrix" in table:
            cameras.append(_camera(table, name, notes))
        else:
            cameras.append(Camera(name, *table.size("size", name, notes)))
    return Reading("Caliscope", cameras, notes=tuple(notes))


def _camera(table: Table, name: str, notes: list[str]) -> Camera:
    K, dist = table.numbers("matrix", 3, 3), table.numbers("distortions")
    lens = table.lens(K, dist, "fisheye" if table.flag("fisheye") else "opencv")
    camera = Camera(name, *table.size("size", name, notes), lens)
    if "rotation" not in table and "translation" not in table:
        return camera
    rows = table.items("rotation")
    is_matrix = len(rows) == 9 or (len(rows) == 3 and isinstance(rows[0], list) and len(rows[0]) == 3)
    R = table.numbers("rotation", 3, 3) if is_matrix else matrix_from_rotvec(table.numbers("rotation", 3))
    return replace(camera, R=R, t=table.numbers("translation", 3))


def write(cameras: Sequence[Camera], units: str) -> str:
    document: dict[str, Any] = {}
    for index, camera in enumerate(cameras):
        if camera.R is None or camera.t is None:
            raise GlowtrackError(
                f"{camera.name} has no extrinsics for Anipose. Run `glowtrack calibrate wand`, or choose cameras "
                "with --name."
            )
        lens = lens_to_write(camera)
        # Anipose orders cameras by these keys as text, so all have as many digits.
        document[f"cam_{index:0{len(str(len(cameras) - 1))}d}"] = {
            "name": camera.name,
            "size": [camera.width, camera.height],
            "matrix": lens.K.tolist(),
            "distortions": lens.dist.tolist(),
            "rotation": rotvec_from_matrix(camera.R).tolist(),
            "translation": (camera.t / METRES[units]).tolist(),
            "fisheye": lens.model == "fisheye",
        }
    return tomlkit.dumps(document | {"metadata": {"units": units}})
