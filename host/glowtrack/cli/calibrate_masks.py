"""glowtrack calibrate masks"""

from pathlib import Path

from glowtrack.calibration.gathered import Gathered
from glowtrack.calibration.masks import CHECK_S, MARGIN_PX, mask_scene, masked_share, unmasked
from glowtrack.cli.options import CamerasOutput, CaptureSeconds, OtherCameras, OtherRig, TakeOrRig
from glowtrack.cli.sources import Source, write_cameras
from glowtrack.rig.model import Camera, Rig
from glowtrack_edge.errors import GlowtrackError

WIDEST_MARGIN_PX = 100


def run(
    source: TakeOrRig = Path(),
    /,
    *,
    output: CamerasOutput = None,
    cameras: OtherCameras = None,
    rig: OtherRig = None,
    add: bool = False,
    margin: int = MARGIN_PX,
    seconds: CaptureSeconds = 3,
) -> None:
    """Learn the bright spots of an empty scene, so that the nodes ignore them.

    Parameters
    ----------
    add
        Keep the masks that there are.
    margin
        Pixels to spare around each spot.
    """
    if not 0 <= margin <= WIDEST_MARGIN_PX:
        raise GlowtrackError(f"--margin is {margin}. Make it from 0 to {WIDEST_MARGIN_PX} pixels.")
    opened = Source(source, cameras, rig=rig)
    output = opened.cameras_output(output)
    before: list[Camera] = []

    def uncovered(rig: Rig) -> Rig:
        before.extend(rig.cameras)
        return rig if add else unmasked(rig)

    def check(masked: Rig) -> Gathered:
        return opened.gather(CHECK_S, "Trying the masks on the nodes.", prepare=lambda _: masked, scene="empty")

    seen = opened.gather(seconds, "Keep every marker out of the volume.", prepare=uncovered, scene="empty")
    masking = mask_scene(before, seen, check if opened.live else None, margin)
    for camera in masking.cameras:
        print(f"{camera.name}: masks {len(camera.masks)}, over {100 * masked_share(camera):.2f} % of the image")
    for warning in masking.warnings:
        print(f"Warning: {warning}")
    write_cameras(output, masking.cameras, seen.rig.floor, "calibrate masks")
