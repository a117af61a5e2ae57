"""glowtrack serve"""

import logging
import shlex
import time
from pathlib import Path

from glowtrack.cli.hosting import Options, Terminal, open_streams, run_host
from glowtrack.link.host import Link
from glowtrack.live.host import Host
from glowtrack.live.rig_keeper import RigKeeper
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
    options, folder = options or Options(), RigFolder(rig)
    if record and record.suffix.lower() != ".mcap":
        raise GlowtrackError(f"--record is {record}, but a recording is an MCAP file. End its name with .mcap.")
    with (
        Terminal() as terminal,
        RigKeeper(folder) as keeper,
        Link.open(folder, keeper.rig, epoch_ns=time.time_ns() - time.monotonic_ns()) as link,
        Host(link, keeper.rig, keeper) as host,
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
        run_host(host, options, folder.key(), link.port, "serve", folder.path, lambda: False)
