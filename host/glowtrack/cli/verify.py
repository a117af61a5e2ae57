"""glowtrack verify"""

from pathlib import Path

from glowtrack.calibration.diagnosis import explained
from glowtrack.calibration.wand import words
from glowtrack.calibration.wand.page import verification_page
from glowtrack.calibration.wand.verify import REPORT, TOLERANCE_M, WALK, check_tolerance, verify
from glowtrack.cli.calibrate_wand import CoverageLine, check_page, chosen_wand
from glowtrack.cli.options import CaptureSeconds, OtherCameras, OtherRig, Output, Sync, TakeOrRig
from glowtrack.cli.sources import Source, calibrated
from glowtrack.cli.tables import table
from glowtrack_edge.atomic import write_file
from glowtrack_edge.errors import GlowtrackError


def run(
    source: TakeOrRig = Path(),
    /,
    *,
    wand: Path | None = None,
    tolerance: float = TOLERANCE_M,
    output: Output = Path(REPORT),
    cameras: OtherCameras = None,
    rig: OtherRig = None,
    sync: Sync = False,
    seconds: CaptureSeconds = 30,
) -> None:
    """Measure the wand's length throughout the room, and say whether the rig is still good. It changes nothing.

    Parameters
    ----------
    wand
        A bodies file with the wand, or its markers' positions along a line in metres. By default the rig's wand.
    tolerance
        The largest length error that is good, in metres.
    output
        The page to write, with a map of the error.
    """
    check_tolerance(tolerance)
    check_page(output, "-o")
    opened = Source(source, cameras, rig=rig, sync=sync)
    body = chosen_wand(wand, opened)
    gathered = opened.gather(seconds, WALK, CoverageLine(), calibrated, scene="wand")
    with explained(gathered):
        found = verify(gathered.rig.cameras, gathered.frames, body, tolerance)
    write_file(output, verification_page(found))
    print(table(words.CHECK_HEADINGS, map(words.check_row, found.checks)), "", *found.figures(), sep="\n")
    print(f"Map: {output}", flush=True)
    if found.faults():
        raise GlowtrackError(found.verdict())
    print(found.verdict())
