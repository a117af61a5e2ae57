"""glowtrack calibrate lens"""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from glowtrack.cli.options import OptionalOutput
from glowtrack.cli.sources import CamerasFile, is_rig
from glowtrack.rig.entry import check_name
from glowtrack.rig.folder import RigFolder
from glowtrack_edge.errors import GlowtrackError

if TYPE_CHECKING:
    from glowtrack.calibration.lens.solve import LensCalibration


def run(
    *sources: Path,
    output: OptionalOutput = None,
    name: str | None = None,
    model: Literal["opencv", "fisheye"] | None = None,
    seconds: float = 120,
    force: bool = False,
) -> None:
    """Find intrinsics from pictures of any chessboard or ChArUco board.

    Parameters
    ----------
    sources
        Images, folders of images, or videos. Or a rig folder, to take pictures with one of its nodes now.
    output
        The cameras file, or rig folder, to put the intrinsics into. By default the live rig's, or cameras.json.
    name
        The camera's name. By default it is that of the folder or video.
    model
        The lens model. By default the one that suits the pictures.
    seconds
        The longest time to take pictures with a node.
    force
        Save intrinsics that would be refused for their coverage, error or uncertainty, with a warning.
    """
    from glowtrack.calibration.lens.solve import calibrate_lens  # OpenCV is slow to import
    from glowtrack.cli.board_views import views_from_files, views_from_node

    if name is not None:
        check_name(name, "--name")
    if len(sources) < 2 and is_rig(path := sources[0] if sources else Path()):
        folder = RigFolder(path)
        target = CamerasFile(output or folder.cameras_path)
        shown = [views_from_node(folder, name, seconds)]
    elif sources:
        target = CamerasFile(output or Path("cameras.json"))
        shown = views_from_files(sources, name)
    else:
        raise GlowtrackError("this folder is no rig. Name images of a board, a video, or a rig folder.")
    cameras, refusals = [], []
    for camera, seen in shown:
        try:
            found = calibrate_lens(camera.name, seen, model or target.model_wanted(camera.name), force)
        except GlowtrackError as error:
            refusals.append(str(error))
            continue
        _report(camera.name, found, seen.pictures)
        cameras.append(replace(camera, lens=found.lens))
    if refusals:
        raise GlowtrackError("\n".join([*refusals, "No file was changed."]))
    target.merge(cameras)


def _report(name: str, found: "LensCalibration", pictures: int) -> None:
    (fx, _, cx), (_, fy, cy), _ = found.lens.K
    print(
        f"{name}: {found.rms_px:.3f} px RMS over {found.corners} corners in {found.views} of {pictures} pictures, "
        f"which cover {100 * found.coverage:.0f} % of the image.\n"
        f"  {found.lens.model} model, focal length {fx:.1f}, {fy:.1f} +- {found.focal_sd_px:.1f} px, "
        f"centre {cx:.1f}, {cy:.1f} +- {found.centre_sd_px:.1f} px"
    )
    for warning in found.warnings:
        print(f"  Warning: {warning}")
