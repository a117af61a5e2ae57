"""Masks over the bright spots of an empty scene."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np

from glowtrack.calibration.gathered import Gathered
from glowtrack.calibration.in_view import find_in_view
from glowtrack.calibration.spots import all_blobs, frames_by_camera, masked, repeats
from glowtrack.calibration.wand.trails import find_trails
from glowtrack.rig.model import Camera, Rig
from glowtrack.tracking.events import Frame
from glowtrack_edge.errors import GlowtrackError
from glowtrack_edge.settings import MAX_MASKS

Mask = tuple[int, int, int, int]

MARGIN_PX = 4
PLAIN_AREA_PX = 30.0  # of a blob whose take does not give it
LEAST_REPEATS, LEAST_SHARE = 4, 0.005  # of the frames; a place that is lit less often has only had strays
MOVING_SHARE = 0.1  # of the frames
LARGEST_SHARE = 0.25  # of the image
CHECKS, CHECK_S = 3, 1.0  # a long reflection shows its ends once its middle is masked


@dataclass(frozen=True, eq=False)
class Masking:
    """`cameras` are all that were given. Those that are `silent` gave no frame, and have gained no mask."""

    cameras: tuple[Camera, ...]
    silent: tuple[str, ...]
    in_view: tuple[str, ...] = ()  # what looks like markers, in sentences

    @property
    def warnings(self) -> list[str]:
        return [*(f"{name} gave no frames, so its masks are as they were." for name in self.silent), *self.in_view]


def unmasked(rig: Rig) -> Rig:
    return replace(rig, cameras=tuple(replace(camera, masks=()) for camera in rig.cameras))


def mask_scene(
    before: Sequence[Camera], seen: Gathered, check: Callable[[Rig], Gathered] | None, margin_px: int = MARGIN_PX
) -> Masking:
    """Learns masks from `seen`, then extends them over what still shows when `check` tries them on the nodes.

    A silent camera stays as it was `before`. A body of the rig's that stands in view is not masked.
    """
    if not seen.frames:
        raise GlowtrackError("no camera sent a frame, so no mask was learnt.")
    in_view = find_in_view(seen.rig, seen.frames)
    masking = learn_masks(seen.rig.cameras, in_view.without_markers(seen.rig, seen.frames), margin_px)
    cameras = masking.cameras
    for _ in range(CHECKS):
        tried = [camera.masks for camera in cameras]
        if check is None or not any(tried):
            break
        seen = check(replace(seen.rig, cameras=cameras))
        cameras = learn_masks(seen.rig.cameras, in_view.without_markers(seen.rig, seen.frames), margin_px).cameras
        if [camera.masks for camera in cameras] == tried:
            break
    kept = {camera.name: camera for camera in before if camera.name in masking.silent}
    return Masking(tuple(kept.get(camera.name, camera) for camera in cameras), masking.silent, in_view.warnings)


def learn_masks(cameras: Sequence[Camera], frames: Iterable[Frame], margin_px: int = MARGIN_PX) -> Masking:
    """Adds masks over the spots, steady or flickering, that the cameras' own masks do not cover."""
    frames = list(frames)
    flooded = [frame.camera for frame in frames if frame.flooded]
    learnt, silent = [], []
    for camera, own in zip(cameras, frames_by_camera(cameras, frames), strict=True):
        if flooded.count(camera.name) > len(own):
            raise GlowtrackError(
                f"camera {camera.name!r} is flooded with light, so its spots cannot be told apart. "
                "Lower its exposure or raise its threshold, or shut out the sun."
            )
        if not own:
            silent.append(camera.name)
        elif np.mean(find_trails(camera, own, own[0].t_ns, 1).whole) > MOVING_SHARE:
            raise GlowtrackError(
                f"something bright moved in view of camera {camera.name!r}. "
                "Take every marker out of the volume, step out of it, and try again."
            )
        camera = replace(camera, masks=(*camera.masks, *_new_masks(camera, own, margin_px)))
        if len(camera.masks) > MAX_MASKS or masked_share(camera) > LARGEST_SHARE:
            raise GlowtrackError(
                f"camera {camera.name!r} would need {len(camera.masks)} masks, over {100 * masked_share(camera):.0f} % "
                "of its image. Lower its exposure or raise its threshold, or cover what shines."
            )
        learnt.append(camera)
    return Masking(tuple(learnt), tuple(silent))


def masked_share(camera: Camera) -> float:
    """How much of the image is under masks."""
    hidden = np.zeros((camera.height, camera.width), bool)
    for x, y, width, height in camera.masks:
        hidden[max(y, 0) : max(y + height, 0), max(x, 0) : max(x + width, 0)] = True
    return float(hidden.mean())


def _new_masks(camera: Camera, frames: Sequence[Frame], margin_px: int) -> list[Mask]:
    if not frames:
        return []
    xy, _ = all_blobs(frames)
    areas_px = np.concatenate(
        [np.full(len(each.xy_px), PLAIN_AREA_PX) if each.area_px is None else each.area_px for each in frames]
    )
    least = min(max(LEAST_REPEATS, LEAST_SHARE * len(frames)), math.ceil(len(frames) / 2))
    lasting = ~masked(camera, xy) & (repeats(xy) >= least)
    reach_px = np.ceil(np.sqrt(np.fmax(areas_px[lasting], 1) / np.pi)) + margin_px
    lit = np.zeros((camera.height, camera.width), np.uint8)
    for x, y, reach in np.unique(np.column_stack([xy[lasting].round(), reach_px]), axis=0).astype(int).tolist():
        lit[max(y - reach, 0) : max(y + reach + 1, 0), max(x - reach, 0) : max(x + reach + 1, 0)] = 1
    boxes = cv2.connectedComponentsWithStats(lit)[2][1:, :4]
    return [(x, y, width, height) for x, y, width, height in boxes.tolist()]
