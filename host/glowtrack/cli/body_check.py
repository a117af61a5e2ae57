"""glowtrack body check"""

from pathlib import Path

from glowtrack.calibration.body_layout import check_layouts
from glowtrack.rig.files import load_bodies
from glowtrack.rig.folder import BODIES
from glowtrack.takes.csv_take import find_file
from glowtrack.takes.take import RECORDING, read_take
from glowtrack_edge.errors import GlowtrackError


def run(bodies: Path = Path(), /) -> None:
    """Warn of collinear, symmetric and confusable layouts, and say which marker to move.

    Parameters
    ----------
    bodies
        A bodies file, a rig folder or a take.
    """
    path = (find_file(bodies, BODIES) or find_file(bodies, RECORDING)) if bodies.is_dir() else bodies
    if path is None:
        raise GlowtrackError(f"{bodies.resolve()} has no {BODIES}. Name a bodies file, or run `glowtrack body define`.")
    loaded = read_take(path).whole_rig().bodies if path.suffix.lower() == ".mcap" else load_bodies(path)
    findings = check_layouts(loaded)
    for finding in findings:
        print("Problem:" if finding.serious else "Note:", finding)
    if not findings:
        print(f"{path}: nothing to fix in {', '.join(repr(body.name) for body in loaded) or 'a file without bodies'}.")
    if poor := dict.fromkeys(finding.body for finding in findings if finding.serious):
        raise GlowtrackError(f"{path}: {', '.join(map(repr, poor))} will not track reliably.")
