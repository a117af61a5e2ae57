"""glowtrack serve"""

import logging
import shlex
import time
from contextlib import nullcontext
from pathlib import Path

from glowtrack.cli.hosting import Options, Terminal, open_streams, run_host
from glowtrack.link.host import Link
from glowtrack.link.local_imus import own_address
from glowtrack.live.host import Host
from glowtrack.live.rig_keeper import RigKeeper
from glowtrack.live.webcams.keeper import Keeper
from glowtrack.live.webcams.roster import Roster
from glowtrack.rig.folder import RigFolder
from glowtrack_edge.errors import GlowtrackError

log = logging.getLogger("glowtrack")


def run(rig: Path = Path(), /, *, record: Path | None = None, options: Options | None = None) -> None:
    """Run the live host: track what the nodes see, stream the poses, and record. Ctrl-C ends it.

    Parameters
    ----------
    rig
        The rig's folder. Changes to its files take effect at once.
    record
        A new MCAP file for everything that the tracker is fed.
    """
    folder = RigFolder(rig)
    check_recording(record)
    serve(folder, record, options or Options())


def check_recording(record: Path | None) -> None:
    if record and record.suffix.lower() != ".mcap":
        raise GlowtrackError(f"--record is {record}, but a recording is an MCAP file. End its name with .mcap.")


def serve(folder: RigFolder, record: Path | None, options: Options, webcams: Roster | None = None) -> None:
    with (
        Terminal() as terminal,
        RigKeeper(folder) as keeper,
        Link.open(folder, keeper.rig, epoch_ns=time.time_ns() - time.monotonic_ns()) as link,
        Host(link, keeper.rig, keeper) as host,
        Keeper(webcams, own_address(keeper.settings.listen), link.port, folder.key()) if webcams else nullcontext(),
    ):
        open_streams(host, keeper.settings.streams + options.stream)
        if record:
            host.record(record)
        log.info("Listening for nodes on %s, UDP port %d.", keeper.settings.listen, link.port)
        quoted = shlex.quote(str(folder.path))
        if not any(camera.calibrated for camera in host.rig.cameras):
            log.info("No camera is calibrated yet. While this runs: glowtrack calibrate wand %s", quoted)
        elif not host.rig.posed:
            log.info("There are no bodies yet, so there are only points. Make one with `glowtrack body define`.")
        terminal.host = host
        guide = webcams is not None and not host.rig.bodies
        run_host(host, options, folder.key(), link.port, "serve", folder.path, lambda: False, browser=guide)
