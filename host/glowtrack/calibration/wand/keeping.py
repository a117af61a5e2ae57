"""A wand calibration and the rig that it replaces: what is kept, what needs the user's word, and the saving."""

from dataclasses import replace
from pathlib import Path

from glowtrack.calibration.history import recorded
from glowtrack.calibration.shapes import keep_shape, shape_files
from glowtrack.calibration.wand.page import report_page
from glowtrack.calibration.wand.solve import WandCalibration
from glowtrack.rig.files import load_calibration, save_cameras
from glowtrack.rig.model import Body, Rig
from glowtrack_edge.atomic import write_file


def without_lenses(rig: Rig) -> Rig:
    """For new intrinsics. Without its lens, a camera takes the size and mode that its node runs in."""
    return replace(rig, cameras=tuple(replace(camera, lens=None) for camera in rig.cameras))


def world_before(rig: Rig, path: Path) -> Rig:
    """If the rig has no extrinsics, it gets those of the file that is to be replaced, whose world is then kept."""
    if any(camera.R is not None for camera in rig.cameras) or not path.is_file() or not path.stat().st_size:
        return rig
    stored = load_calibration(path)
    old = {camera.name: camera for camera in stored.cameras}
    cameras = (replace(c, R=old[c.name].R, t=old[c.name].t) if c.name in old else c for c in rig.cameras)
    return replace(rig, cameras=tuple(cameras), floor=stored.floor)


def report_path(cameras_path: Path) -> Path:
    return cameras_path.with_name(f"{cameras_path.stem}-report.html")


def scale_question(calibration: WandCalibration) -> str | None:
    """What the user must agree to, if this calibration has another scale than the one before."""
    if not (change := calibration.scale_change):
        return None
    length_mm = 1e3 * calibration.report.length_m
    moved = " Or the cameras were moved apart or together." * (len(calibration.report.cameras) == 2)
    return (
        f"With a wand of {length_mm:.1f} mm, every distance becomes {100 * abs(change - 1):.1f} % "
        f"{'longer' if change > 1 else 'shorter'}. By the calibration before, the wand that was waved is "
        f"{length_mm / change:.1f} mm long.{moved}"
    )


def save_calibration(path: Path, calibration: WandCalibration, wand: Body, had_floor: bool, page: Path) -> None:
    with recorded("calibrate wand", path, *shape_files("wand", path), *[page] * (page.parent == path.parent)):
        save_cameras(path, calibration.cameras, had_floor and calibration.kept_frame)
        keep_shape("wand", wand, path)
        write_file(page, report_page(calibration))
