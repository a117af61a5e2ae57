"""Puts new lenses and poses into a rig's cameras, and says what that does to the rest."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from glowtrack.calibration.lens_choice import image_grid
from glowtrack.rig.model import Camera
from glowtrack_edge.errors import GlowtrackError

SAME_LENS_PX = 0.5


def merged(known: Sequence[Camera], found: Sequence[Camera], where: object) -> tuple[list[Camera], list[str]]:
    """The cameras, and notes for the user. A namesake keeps its masks, IMU, mount, timing and sensor mode.

    A found camera with a `mode` comes from its node, which overrules the size and mode that were known.
    """
    cameras = {camera.name: camera for camera in known}
    notes: list[str] = []
    posed = {camera.name for camera in found if camera.calibrated}
    for new in found:
        old = cameras.setdefault(new.name, new)
        if new.mode is not None:
            old = _in_mode_of(old, new, notes)
        if (old.width, old.height) != (new.width, new.height):
            raise GlowtrackError(
                f"{where}: {old.name} is {old.width}x{old.height} there, but the intrinsics are for "
                f"{new.width}x{new.height}. They hold for one sensor mode: calibrate in that, or write to another file."
            )
        camera = replace(old, lens=new.lens or old.lens)
        cameras[new.name] = replace(camera, R=new.R, t=new.t, sigma_m=new.sigma_m) if new.calibrated else camera
        if not posed and old.calibrated and not (shift_px := _shift_px(old, camera)) < SAME_LENS_PX:
            notes.append(
                f"{old.name} keeps the extrinsics found with its old intrinsics, which differ by {shift_px:.1f} px. "
                "Run `glowtrack calibrate wand` before you track."
            )
    if posed and (others := [name for name, camera in cameras.items() if camera.R is not None and name not in posed]):
        cameras |= {name: replace(cameras[name], R=None, t=None) for name in others}
        notes.append(f"These lose their extrinsics, which are of another world than the new ones: {', '.join(others)}.")
    return list(cameras.values()), notes


def _in_mode_of(old: Camera, node: Camera, notes: list[str]) -> Camera:
    if (old.width, old.height, old.mode or node.mode) == (node.width, node.height, node.mode):
        return replace(old, mode=node.mode, line_time_s=old.line_time_s or node.line_time_s)
    notes.append(f"{old.name} now runs as {node.mode!r}, so its masks and extrinsics are dropped. Recalibrate them.")
    return replace(node, time_offset_s=old.time_offset_s, mount=old.mount, imu=old.imu, extra=old.extra)


def _shift_px(old: Camera, new: Camera) -> float:
    """The median distance between where the two lenses show the same ray."""
    assert old.lens is not None and new.lens is not None
    grid = image_grid(old.width, old.height)
    apart = np.linalg.norm(new.lens.project(old.lens.rays(grid)) - grid, axis=1)
    return float(np.median(np.nan_to_num(apart, nan=old.width)))
