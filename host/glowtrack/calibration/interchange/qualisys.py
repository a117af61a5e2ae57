"""Qualisys Track Manager's .qca.txt. Its cameras look along -z with y up, and its lenses are in 1/64 pixel."""

from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from glowtrack.calibration.interchange.documents import scalar
from glowtrack.calibration.interchange.values import LARGEST, Reading, camera_matrix
from glowtrack.geometry.arrays import Floats
from glowtrack.geometry.lens import Lens
from glowtrack.rig.entry import check_name
from glowtrack.rig.model import Camera
from glowtrack_edge.errors import GlowtrackError

SUBPIXELS = 64
PINHOLE = ("focalLengthU", "focalLengthV", "centerPointU", "centerPointV")
DISTORTION = (
    "radialDistortion1", "radialDistortion2", "tangentalDistortion1", "tangentalDistortion2", "radialDistortion3",
)  # fmt: skip
ROTATION = [f"r{row}{column}" for row in "123" for column in "123"]


def read(calibration: Element, path: Path) -> Reading:
    cameras, notes = [], []
    for element in calibration.iterfind("cameras/camera"):
        name = check_name(element.get("serial"), f"{path}: a camera's 'serial'")
        if element.get("active") == "0":
            notes.append(f"{name} is left out, since it is not active.")
            continue
        cameras.append(_camera(element, name, f"{path}: camera {name!r}"))
        if element.get("video_resolution", "1080p") != "1080p":
            notes.append(f"{name}: its intrinsics are for the sensor's own pixels, not for its smaller video.")
    return Reading("Qualisys", cameras, "mm", tuple(notes))


def _camera(element: Element, name: str, where: str) -> Camera:
    def numbers(tag: str, *keys: str) -> Floats:
        child = element.find(tag)
        values = [scalar("" if child is None else child.get(key, "").strip()) for key in keys]
        for key, value in zip(keys, values, strict=True):
            if not isinstance(value, float) or not abs(value) < LARGEST:
                raise GlowtrackError(
                    f"{where}: <{tag}> needs a number with a decimal point as {key!r}. Export it again."
                )
        return np.array(values)

    model = element.get("model", "none")
    window = "fov_video" if model == "none" or "video" in model.lower() else "fov_marker"
    left, top, right, bottom = numbers(window, "left", "top", "right", "bottom").astype(int).tolist()
    if right <= left or bottom <= top:
        raise GlowtrackError(f"{where}: its <{window}> is empty. Export it again.")
    if numbers("intrinsic", "skew").any():
        raise GlowtrackError(f"{where}: its 'skew' is not 0, and cannot be converted. Recalibrate its intrinsics.")
    K = camera_matrix(*numbers("intrinsic", *PINHOLE) / SUBPIXELS - (0, 0, left, top))
    R = numbers("transform", *ROTATION).reshape(3, 3) * [[1], [-1], [-1]]
    lens = Lens(K, numbers("intrinsic", *DISTORTION))
    return Camera(name, right - left + 1, bottom - top + 1, lens, R, -R @ numbers("transform", "x", "y", "z"))
