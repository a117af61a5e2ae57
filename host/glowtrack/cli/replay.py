"""glowtrack replay"""

import logging
import os

from glowtrack.cli.hosting import Options, Terminal, open_streams, run_host
from glowtrack.cli.options import OtherBodies, OtherCameras, OtherPeople, OtherRig, TakePath
from glowtrack.live.host import Host
from glowtrack.live.playback import Playback
from glowtrack.rig.folder import KEY_BYTES
from glowtrack.takes.take import read_take

log = logging.getLogger("glowtrack")


def run(
    take: TakePath,
    /,
    *,
    loop: bool = False,
    cameras: OtherCameras = None,
    bodies: OtherBodies = None,
    people: OtherPeople = None,
    rig: OtherRig = None,
    options: Options | None = None,
) -> None:
    """Play a take through the live host at its own pace, as if its rig were running now.

    Parameters
    ----------
    loop
        Start again at its end.
    """
    options, opened = options or Options(), read_take(take, cameras, bodies, rig, people)
    opened.need_blobs("replayed")
    playback = Playback(opened, loop)
    with Terminal() as terminal, Host(playback, opened.rig) as host:
        open_streams(host, options.stream)
        if not any(camera.calibrated for camera in opened.rig.cameras):
            log.warning("No camera is calibrated at the take's start. To name a calibration, use --cameras.")
        log.info("Playing %s.", take)
        terminal.host = host
        # With the monitor it stays at the end, from where the user can go back.
        run_host(
            host,
            options,
            os.urandom(KEY_BYTES),
            0,
            "replay",
            take,
            lambda: playback.ended and options.headless,
            opened.cameras_path if cameras or rig else None,
        )
