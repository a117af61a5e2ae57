"""One camera to a file: OpenCV's FileStorage as its calibration samples write it, and ROS's camera_info."""

import json
import re
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
import yaml

from glowtrack.calibration.interchange.documents import TEXT_KEYS, scalar
from glowtrack.calibration.interchange.values import METRES, Reading, Table, lens_to_write
from glowtrack.geometry.arrays import Floats
from glowtrack.geometry.lens import LensModel
from glowtrack.rig.model import Camera
from glowtrack_edge.errors import GlowtrackError

KEYS = (
    "camera_matrix", "distortion_coefficients", "image_width", "image_height", "camera_name", "distortion_model",
    "fisheye_model", "R", "T", "units",
)  # fmt: skip
ROS_MODELS: dict[str, LensModel] = {"plumb_bob": "opencv", "rational_polynomial": "opencv", "equidistant": "fisheye"}


def read(document: dict[str, Any], path: Path) -> Reading | None:
    table = Table(document, KEYS, str(path))
    if "camera_matrix" not in table:
        return None
    is_ros = "distortion_model" in table
    model: LensModel = "fisheye" if table.flag("fisheye_model") else "opencv"
    if is_ros:
        model = table.choice("distortion_model", ROS_MODELS | {"fisheye": "fisheye"})
    K, dist = table.numbers("camera_matrix", 3, 3), table.numbers("distortion_coefficients")
    name = (
        table.name("camera_name") if table.get("camera_name") else re.sub(r"(?i)(?<=.)[-_]intrinsics$", "", path.stem)
    )
    R = t = None
    if "R" in table or "T" in table:
        R, t = table.numbers("R", 3, 3), table.numbers("T", 3)
    camera = Camera(name, table.count("image_width"), table.count("image_height"), table.lens(K, dist, model), R, t)
    units = table.choice("units", {unit: unit for unit in METRES}) if "units" in table else None
    return Reading("ROS" if is_ros else "OpenCV", [camera], units)


def from_xml(storage: Element) -> dict[str, Any]:
    """An <opencv_storage> as its YAML would read."""

    def value(element: Element) -> object:
        text = (element.text or "").strip()
        if element.tag == "data":
            return [scalar(word) for word in text.split()]
        return text.strip('"') if element.tag in TEXT_KEYS else scalar(text)

    return {item.tag: {part.tag: value(part) for part in item} if len(item) else value(item) for item in storage}


def write_opencv(camera: Camera, units: str) -> str:
    """In the dialect of OpenCV 3 and 4, which 5 reads too."""
    lens = lens_to_write(camera)
    lines = ["%YAML:1.0", "---", f"camera_name: {json.dumps(camera.name, ensure_ascii=False)}"]
    lines += [f"image_width: {camera.width}", f"image_height: {camera.height}"]
    lines += [f"fisheye_model: {int(lens.model == 'fisheye')}"]
    matrices = {"camera_matrix": lens.K, "distortion_coefficients": lens.dist[:, None]}
    if camera.R is not None and camera.t is not None:
        lines.append(f"units: {units}")
        matrices |= {"R": camera.R, "T": camera.t[:, None] / METRES[units]}
    for key, matrix in matrices.items():
        lines += [f"{key}: !!opencv-matrix", f"   rows: {len(matrix)}", f"   cols: {matrix.shape[1]}", "   dt: d"]
        lines.append(f"   data: [ {', '.join(f'{number:.16e}' for number in matrix.flat)} ]")
    return "\n".join(lines) + "\n"


def write_ros(camera: Camera) -> str:
    """As a single camera: not turned by rectification, and with its own K for the rectified image."""
    lens = lens_to_write(camera)
    model = {4: "equidistant", 5: "plumb_bob", 8: "rational_polynomial"}.get(len(lens.dist))
    if model is None:
        raise GlowtrackError(f"{camera.name}: its lens has thin-prism terms, which ROS lacks. Calibrate it again.")

    def matrix(values: Floats) -> dict[str, Any]:
        return {"rows": len(values), "cols": values.shape[1], "data": values.ravel().tolist()}

    document = {
        "image_width": camera.width,
        "image_height": camera.height,
        "camera_name": camera.name,
        "camera_matrix": matrix(lens.K),
        "distortion_model": model,
        "distortion_coefficients": matrix(lens.dist[None]),
        "rectification_matrix": matrix(np.eye(3)),
        "projection_matrix": matrix(lens.K @ np.eye(3, 4)),
    }
    return yaml.safe_dump(document, sort_keys=False, default_flow_style=None, allow_unicode=True, width=1000)
