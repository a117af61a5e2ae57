"""Markers that were left in a scene which should be empty."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from glowtrack.calibration.body_define import APART_M, steps_of
from glowtrack.calibration.spots import frames_by_camera, still_spots
from glowtrack.geometry.arrays import Floats
from glowtrack.rig.model import Rig
from glowtrack.tracking.events import Frame
from glowtrack.tracking.results import TRACKED

FRAMES_PER_CAMERA = 120
OWN_PX = 5.0  # a blob this near to a marker's image is that marker's
GROUP_SHARE = 0.1  # of an image's longer side, which a body's spots lie within
CLEAR = "If they are markers, they are now invisible there: take them away and learn the masks again."


@dataclass(frozen=True, eq=False)
class InView:
    """`markers` (n, 3) are those of the rig's bodies that stand in view."""

    markers: Floats
    warnings: tuple[str, ...]

    def without_markers(self, rig: Rig, frames: Sequence[Frame]) -> list[Frame]:
        images = {
            each.name: each.project(self.markers) for each in rig.cameras if each.calibrated and len(self.markers)
        }

        def cleared(frame: Frame) -> Frame:
            kept = ~(cdist(frame.xy_px, images[frame.camera]) < OWN_PX).any(axis=1)
            area_px, covariance_px2 = (None if a is None else a[kept] for a in (frame.area_px, frame.covariance_px2))
            return Frame(frame.camera, frame.t_ns, frame.xy_px[kept], area_px, frame.flooded, covariance_px2)

        return [cleared(frame) if frame.camera in images else frame for frame in frames]


def find_in_view(rig: Rig, frames: Sequence[Frame]) -> InView:
    """Without a calibration, all that shows of a body is a tight group of spots in several images."""
    if sum(camera.calibrated for camera in rig.cameras) < 2:
        names = _with_groups(rig, frames)
        warning = f"{' and '.join(names)} each see a tight group of spots, as of a body that was left in view. {CLEAR}"
        return InView(np.empty((0, 3)), (warning,) * (len(names) > 1))
    steps = list(steps_of(rig, frames[: FRAMES_PER_CAMERA * len(rig.cameras)]))
    markers, warnings = [np.empty((0, 3))], []
    for index, body in enumerate(rig.bodies):
        if tracked := [step for step in steps if step.pose_rows["status"][index] == TRACKED]:
            pose = tracked[-1].poses[body.name]
            markers.append(body.markers @ pose.rotation.T + pose.position)
            warnings.append(f"The body {body.name!r} was left in view. Its markers are not masked.")
    points = next((step.points for step in reversed(steps) if len(step.points)), None)
    loose = np.empty((0, 3)) if points is None else points["position"][points["body"] < 0]
    if len(grouped := _grouped(loose, APART_M)):
        where = "({:.1f}, {:.1f}, {:.1f}) m".format(*grouped[0])
        warnings.append(f"{len(grouped)} spots near {where} look like a body that was left in view. {CLEAR}")
    return InView(np.concatenate(markers), tuple(warnings))


def _with_groups(rig: Rig, frames: Sequence[Frame]) -> list[str]:
    names = []
    for camera, own in zip(rig.cameras, frames_by_camera(rig.cameras, frames), strict=True):
        spots, _ = still_spots(camera, own)
        names += [camera.name] * bool(len(_grouped(spots, GROUP_SHARE * max(camera.width, camera.height))))
    return names


def _grouped(points: Floats, within: float) -> Floats:
    """Those that have two others near."""
    return np.asarray(points[(cdist(points, points) < within).sum(axis=1) >= 3])
