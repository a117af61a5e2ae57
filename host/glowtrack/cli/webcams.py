"""glowtrack webcams"""

import re
import sys
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from glowtrack.cli.hosting import Options
from glowtrack.cli.serve import check_recording, serve
from glowtrack.live.webcams.roster import Roster
from glowtrack.rig.folder import CONFIG, RigFolder, create_rig
from glowtrack_edge.errors import GlowtrackError


def run(
    rig: Path | None = None,
    /,
    *,
    camera: Annotated[tuple[str, ...], Parameter(consume_multiple=False)] = (),
    size: str | None = None,
    fps: float | None = None,
    record: Path | None = None,
    options: Options | None = None,
) -> None:
    """Run the live host with this computer's USB cameras, and open the set-up guide. Ctrl-C ends it.

    Parameters
    ----------
    rig
        The rig's folder. It is made if it is not there. By default the rig that you are in.
    camera
        Run only this camera: its name, its device, or NAME=DEVICE to name it. Give it again for each further one.
    size
        The pictures' size, such as 1280x720. The rig keeps it.
    fps
        The frame rate. The rig keeps it.
    record
        A new MCAP file for everything that the tracker is fed.
    """
    if sys.platform != "linux":
        raise GlowtrackError("Webcams need Linux. Elsewhere, record videos and give them to `glowtrack track`.")
    if fps is not None and not 1 <= fps <= 1000:
        raise GlowtrackError(f"--fps is {fps:g}. Make it a number from 1 to 1000.")
    if rig is None and not Path(CONFIG).is_file():
        raise GlowtrackError("this folder is no rig. Name one, or a folder to make it in: glowtrack webcams myrig")
    rig = rig or Path()
    check_recording(record)
    path = rig.parent if rig.name == CONFIG and rig.is_file() else rig
    roster = Roster(path, camera, None if size is None else _size(size), fps)
    folder = RigFolder(path) if (path / CONFIG).exists() else create_rig(path)  # which would replace a lost key
    serve(folder, record, options or Options(), roster)


def _size(text: str) -> tuple[int, int]:
    sides = re.fullmatch(r"\s*(\d{2,4})\s*[xX*\u00d7]\s*(\d{2,4})\s*", text)
    if not sides or not all(16 <= int(side) <= 8192 for side in sides.groups()):
        raise GlowtrackError(f"--size is {text!r}. Give the width and height in pixels, as in 1280x720.")
    return int(sides[1]), int(sides[2])
