"""glowtrack calibrate wand"""

import re
import sys
from dataclasses import replace
from pathlib import Path

from glowtrack.calibration.coverage import Coverage
from glowtrack.calibration.shapes import WAND, load_shape, straight_wand
from glowtrack.calibration.wand import words
from glowtrack.calibration.wand.keeping import (
    report_path,
    save_calibration,
    scale_question,
    without_lenses,
    world_before,
)
from glowtrack.calibration.wand.solve import WandCalibration, calibrate_wand
from glowtrack.cli.keys import agrees
from glowtrack.cli.options import CamerasOutput, CaptureSeconds, OtherCameras, OtherRig, TakeOrRig
from glowtrack.cli.progress import stage_bar
from glowtrack.cli.sources import Source, tell_written
from glowtrack.cli.tables import table
from glowtrack.rig.folder import WEBCAMS
from glowtrack.rig.model import Body, Camera
from glowtrack.tracking.events import Frame
from glowtrack_edge.atomic import check_writable
from glowtrack_edge.errors import GlowtrackError

PROMPT = "Wave the wand through the whole volume, low and high, turning it as you go."
FRAMES_PER_LINE = 50
CAMERAS_SHOWN = 4


def run(
    source: TakeOrRig = Path(),
    /,
    *,
    wand: Path | None = None,
    output: CamerasOutput = None,
    cameras: OtherCameras = None,
    rig: OtherRig = None,
    report: Path | None = None,
    seconds: CaptureSeconds = 60,
    new_lenses: bool = False,
    rolling_shutter: bool = False,
    partial: bool = False,
    new_scale: bool = False,
) -> None:
    """Find the cameras' extrinsics, clock offsets and any unknown intrinsics from a wand wave.

    Parameters
    ----------
    wand
        A bodies file with the wand, or its markers' positions along a line in metres. The rig then keeps it. By default
        the wand.json of the take or rig, or else 0,0.14,0.4.
    report
        The page to write. Without it, one beside the output.
    new_lenses
        Find the intrinsics again, also where they are known.
    rolling_shutter
        Also find the line time of each camera that has none. A rig of webcams always does.
    partial
        Leave out cameras that share no view with the rest.
    new_scale
        Agree to a calibration whose distances differ from those of the one that it replaces.
    """
    opened = Source(source, cameras, rig=rig)
    output = opened.cameras_output(output)
    body = chosen_wand(wand, opened, output)
    page = report or report_path(output)
    check_page(page, "--report", output)
    prepare = without_lenses if new_lenses and opened.live else lambda rig: rig
    gathered = opened.gather(seconds, PROMPT, CoverageLine(), prepare, "wand", every_camera=not partial)
    before = world_before(gathered.rig, output)
    with stage_bar() as progress:
        calibration = calibrate_wand(
            before.cameras,
            gathered.frames,
            body,
            new_lenses=new_lenses,
            rolling_shutter=rolling_shutter or opened.file_beside(WEBCAMS, output) is not None,
            partial=partial,
            progress=progress,
        )
    if question := scale_question(calibration):
        if output.exists() and not new_scale and not agrees(f"{question} Change the scale?"):
            raise GlowtrackError(
                f"the scale would change, so nothing was saved. {question} Name the right wand with --wand, or add "
                "--new-scale if the old scale is the wrong one."
            )
        calibration = replace(calibration, warnings=(f"The scale has changed. {question}", *calibration.warnings))
    print(describe(calibration))
    save_calibration(output, calibration, body, before.floor, page)
    tell_written(output)
    print(f"Plots: {page}")


def chosen_wand(path: Path | None, source: Source, output: Path | None = None) -> Body:
    """Says which wand it took, since a wrong one of the same proportions fits perfectly at the wrong scale."""
    if path is None:
        path = source.file_beside(WAND, output)
        usual = "the default wand, with markers at 0, 140 and 400 mm. Any other needs --wand, or the scale is wrong"
        print(f"Using {path or usual}.", file=sys.stderr)
    elif not path.exists() and re.fullmatch(r"[-+.\d]+[, ][^/]*", str(path)):
        return straight_wand(str(path), "metres")
    return load_shape("wand", path)


def check_page(page: Path, option: str, other: Path | None = None) -> None:
    if page.suffix.lower() not in (".html", ".htm") or page.is_dir() or (other and page.resolve() == other.resolve()):
        raise GlowtrackError(f"{option} is {page}. Name a file of its own that ends in .html.")
    check_writable(page)


def describe(calibration: WandCalibration) -> str:
    rows = table(words.HEADINGS, map(words.camera_row, calibration.report.cameras))
    return "\n".join([rows, "", *words.summary(calibration), *(f"Warning: {each}" for each in calibration.warnings)])


class CoverageLine:
    """Names the cameras whose images the wand has covered least so far."""

    def __init__(self) -> None:
        self._coverage: dict[str, Coverage] = {}
        self._frames = 0

    def __call__(self, camera: Camera, frame: Frame) -> str | None:
        if camera.name not in self._coverage:
            self._coverage[camera.name] = Coverage(camera)
        self._coverage[camera.name].add(frame.xy_px)
        self._frames += 1
        if self._frames % FRAMES_PER_LINE:
            return None
        least = sorted((coverage.share, name) for name, coverage in self._coverage.items())[:CAMERAS_SHOWN]
        return "Least covered: " + ", ".join(f"{name} {100 * share:.0f} %" for share, name in least)
