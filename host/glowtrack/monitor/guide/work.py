"""What the steps do to a rig's folder, by the calibration code of the command line. Each returns its report."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from glowtrack.calibration.body_define import PointSet, find_markers, in_own_frame, loose_points
from glowtrack.calibration.body_layout import check_layouts
from glowtrack.calibration.diagnosis import explained
from glowtrack.calibration.edits.bodies import define_body
from glowtrack.calibration.floor import floor_from_markers, level_from_imus
from glowtrack.calibration.floor_tool import FloorTool, save_floor
from glowtrack.calibration.history import replace_cameras, replace_rig
from glowtrack.calibration.imu import calibrate_imus
from glowtrack.calibration.masks import CHECK_S, mask_scene, masked_share, unmasked
from glowtrack.calibration.wand import words
from glowtrack.calibration.wand.keeping import report_path, save_calibration, without_lenses
from glowtrack.calibration.wand.solve import WandCalibration, calibrate_wand
from glowtrack.geometry.arrays import Table
from glowtrack.monitor import markup
from glowtrack.monitor.guide.job import Job
from glowtrack.monitor.markup import Html
from glowtrack.rig.entry import check_name
from glowtrack.rig.folder import RigFolder
from glowtrack.rig.model import Body
from glowtrack_edge.errors import GlowtrackError

MASKS_S, STILL_S = 3.0, 2.0


@dataclass(frozen=True, eq=False)
class Loose:
    """A spell of markers that belong to no body, and those of one instant, to pick from."""

    sets: list[PointSet]
    points: Table


@dataclass(frozen=True, eq=False)
class Waved:
    """A wand calibration that is not yet saved."""

    calibration: WandCalibration
    wand: Body
    had_floor: bool


def mask(job: Job[Any], folder: RigFolder) -> Html:
    rig = folder.load()
    seen = job.watch(unmasked(rig), MASKS_S, "Looking")
    masking = mask_scene(rig.cameras, seen, lambda masked: job.watch(masked, CHECK_S, "Checking"))
    cameras = masking.cameras
    job.progress("Saving", 1)
    replace_cameras(folder.cameras_path, cameras, step="calibrate masks")
    rows = [(each.name, str(len(each.masks)), f"{100 * masked_share(each):.2f} %") for each in cameras]
    return markup.join(
        markup.note("good", f"Reflections masked: {sum(len(camera.masks) for camera in cameras)}."),
        *(markup.note("warn", warning) for warning in masking.warnings),
        markup.table(("camera", "masks", "of the image"), rows),
    )


def wand_text(wand: Body) -> str:
    """What `straight_wand` makes this wand from, or nothing if it is not straight."""
    arms = wand.markers - wand.markers[0]
    along = np.linalg.norm(arms, axis=1)
    straight = np.allclose(arms, np.outer(along / along[-1], arms[-1]), atol=1e-6)
    return ", ".join(f"{1e3 * each:g}" for each in along) if straight else ""


def wave_wand(job: Job[Any], folder: RigFolder, wand: Body, seconds: float, **options: bool) -> Waved:
    rig = without_lenses(folder.load()) if options.get("new_lenses") else folder.load()
    watched = job.watch(rig, seconds, "Wave the wand", covering=True, every_camera=not options.get("partial"))
    found = calibrate_wand(watched.rig.cameras, watched.frames, wand, progress=job.progress, **options)
    job.progress("Saving", 1)
    return Waved(found, wand, rig.floor)


def save_wave(folder: RigFolder, waved: Waved) -> Html:
    found, page = waved.calibration, report_path(folder.cameras_path)
    save_calibration(folder.cameras_path, found, waved.wand, waved.had_floor, page)
    cells = [words.HEADINGS, *map(words.camera_row, found.report.cameras)]
    headings, *rows = [(row[0], row[1], row[3], row[6]) for row in cells]
    return markup.join(
        markup.note("good", "The cameras are calibrated.", *words.summary(found)),
        *(markup.note("warn", warning) for warning in found.warnings),
        markup.table(headings, rows),
        markup.tag("small", f"Plots: {page}"),
    )


def set_floor(job: Job[Any], folder: RigFolder, tool: FloorTool | None) -> Html:
    """Without a tool, by the cameras' IMUs."""
    watched = job.watch(folder.load(), STILL_S, "Keep still")
    if tool is None:
        levelled = level_from_imus(watched.rig.cameras, watched.events)
    else:
        with explained(watched):
            levelled = floor_from_markers(watched.rig.cameras, watched.frames, tool.shape, tool.height_m)
    job.progress("Saving", 1)
    save_floor(folder.cameras_path, levelled, watched.rig.floor, tool)
    rows = [(camera.name, f"{camera.centre[2]:.2f} m") for camera in levelled.cameras if camera.calibrated]
    return markup.join(
        markup.note("good", f"The floor is set. {levelled.finding} Check these heights with a tape."),
        markup.table(("camera", "height"), rows),
    )


def find_loose(job: Job[Any], folder: RigFolder, name: str) -> Loose:
    """The markers of a body of this name count as loose, for it is to be made anew."""
    watched = job.watch(folder.load(), STILL_S, "Keep it still")
    others = tuple(body for body in watched.rig.bodies if body.name != name)
    with explained(watched):
        sets, _ = loose_points(replace(watched.rig, bodies=others), watched.events)
        later = [points for _, points in sets[len(sets) // 2 :]]  # by then the other bodies have been found
        points = sorted(later, key=len)[len(later) * 4 // 5] if later else ()
        if len(points) < 3:
            raise GlowtrackError("fewer than three unlabelled markers are seen. Put the body in view of two cameras.")
    return Loose(sets, np.asarray(points))


def make_body(folder: RigFolder, name: str, loose: Loose, picked: list[int], axes: str) -> Html:
    """`picked` are indices into the loose points."""
    check_name(name, "the body's name")
    if len(picked) < 3:
        raise GlowtrackError(f"a body has three markers or more, and {len(picked)} are picked. Pick more.")
    markers, _ = in_own_frame(find_markers(loose.sets, ids=loose.points["id"][picked].tolist()), axes=axes)
    bodies, said = define_body(folder.bodies_path, Body(name, markers.round(6) + 0.0))
    return markup.join(
        markup.note("good", f"Made {name}, of {len(markers)} markers.", *said),
        *(markup.note("bad" if finding.serious else "warn", str(finding)) for finding in check_layouts(bodies, name)),
    )


def wave_imus(job: Job[Any], folder: RigFolder, seconds: float) -> Html:
    watched = job.watch(folder.load(), seconds, "Wave and twist")
    with explained(watched):
        found = calibrate_imus(watched.rig, watched.events, job.progress)
    job.progress("Saving", 1)
    cameras_path = folder.cameras_path if found.cameras or found.levelled else None
    replace_rig(found.rig, cameras_path, folder.bodies_path if found.bodies else None, "calibrate imu")
    mounted = [(body.name, body.imu, found.bodies.get(body.name)) for body in found.rig.bodies]
    mounted += [(camera.name, camera.imu, found.cameras.get(camera.name)) for camera in found.rig.cameras]
    lines = [
        f"IMU {imu.name} is on {name}. Its rotation is known to {np.degrees(fit.sigma_rad):.2f}°, and it is "
        f"{-1e3 * imu.time_offset_s:.1f} ms late."
        for name, imu, fit in mounted
        if imu and fit
    ]
    lines += [f"Camera {name} stood still, so only the tilt of its IMU is set." for name in found.levelled]
    return markup.join(markup.note("good", *lines), *(markup.note("warn", problem) for problem in found.problems))
