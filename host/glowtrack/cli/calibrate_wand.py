"""glowtrack calibrate wand"""

import sys
from dataclasses import replace
from pathlib import Path

from glowtrack.calibration.coverage import Coverage
from glowtrack.calibration.shapes import load_shape
from glowtrack.calibration.wand import words
from glowtrack.calibration.wand.page import report_page
from glowtrack.calibration.wand.solve import WandCalibration, calibrate_wand
from glowtrack.cli.options import CamerasOutput, CaptureSeconds, OtherCameras, OtherRig, TakeOrRig
from glowtrack.cli.progress import stage_bar
from glowtrack.cli.sources import Source, write_cameras
from glowtrack.rig.model import Body, Camera, Rig
from glowtrack.tracking.events import Frame
from glowtrack_edge.atomic import check_writable, write_file
from glowtrack_edge.errors import GlowtrackError

PROMPT = "Wave the wand through the whole volume, low and high, turning it as you go."
WAND = "wand.json"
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
) -> None:
    """Find the cameras' poses, clock offsets and any unknown lenses from a wand wave.

    Parameters
    ----------
    wand
        A bodies file with the wand. Without it, the wand.json of the take or rig, or else three markers in a line,
        at 0, 140 and 400 mm.
    report
        The page to write. Without it, one beside the output.
    new_lenses
        Find the lenses again, also where they are known.
    rolling_shutter
        Also find the line time of each camera that has none.
    partial
        Leave out cameras that share no view with the rest.
    """
    opened = Source(source, cameras, rig=rig)
    output = opened.cameras_output(output)
    body = _wand(wand, opened)
    page = report or output.with_name(f"{output.stem}-report.html")
    if page.suffix.lower() not in (".html", ".htm") or page.is_dir() or page.resolve() == output.resolve():
        raise GlowtrackError(f"--report is {page}. Name a file of its own that ends in .html.")
    check_writable(page)
    # Without its lens, a camera takes the size and mode that its node runs in.
    prepare = _without_lenses if new_lenses and opened.live else lambda rig: rig
    gathered = opened.gather(seconds, PROMPT, CoverageLine(), prepare, scene="wand")
    with stage_bar() as progress:
        calibration = calibrate_wand(
            gathered.rig.cameras,
            gathered.frames,
            body,
            new_lenses=new_lenses,
            rolling_shutter=rolling_shutter,
            partial=partial,
            progress=progress,
        )
    print(describe(calibration))
    write_cameras(output, calibration.cameras, gathered.rig.floor and calibration.kept_frame, "calibrate wand")
    write_file(page, report_page(calibration))
    print(f"Plots: {page}")


def _wand(path: Path | None, source: Source) -> Body:
    """Says which wand it took, since a wrong one of the same proportions fits perfectly at the wrong scale."""
    if path is None:
        path = source.file_beside(WAND)
        usual = "the default wand, with markers at 0, 140 and 400 mm. Any other needs --wand, or the scale is wrong"
        print(f"Using {path or usual}.", file=sys.stderr)
    return load_shape("wand", path)


def describe(calibration: WandCalibration) -> str:
    rows = [words.HEADINGS, *map(words.camera_row, calibration.report.cameras)]
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    table = ["  ".join([name.ljust(first), *map(str.rjust, cells, widths)]) for name, *cells in rows]
    return "\n".join([*table, "", *words.summary(calibration), *(f"Warning: {each}" for each in calibration.warnings)])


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


def _without_lenses(rig: Rig) -> Rig:
    return replace(rig, cameras=tuple(replace(camera, lens=None) for camera in rig.cameras))
