"""glowtrack demo"""

import logging
import math
import shlex
import time
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

from glowtrack.cli.hosting import Options, Terminal, open_streams, run_host
from glowtrack.cli.options import OptionalOutput
from glowtrack.link.host import Link
from glowtrack.live.demo import stage
from glowtrack.live.demo.director import Director, demo_folder
from glowtrack.live.demo.scorecard import Scorecard
from glowtrack.live.host import Host, Observer
from glowtrack.live.rig_keeper import RigKeeper
from glowtrack.rig.model import Rig
from glowtrack.takes.results import ResultWriter
from glowtrack.takes.take import RECORDING, read_take
from glowtrack.tracking.results import Step
from glowtrack_edge.errors import GlowtrackError

log = logging.getLogger("glowtrack")

HEADLESS_S = 10.0


def run(
    *,
    seconds: float | None = None,
    output: OptionalOutput = None,
    uncalibrated: bool = False,
    scene: stage.Scene | None = None,
    hard_optics: bool = False,
    options: Options | None = None,
) -> None:
    """Track a simulated room, through real node processes and UDP on this computer. It needs no hardware.

    Parameters
    ----------
    seconds
        How long to run; inf is until Ctrl-C. That is the default, or 10 with --headless if it is calibrated.
    output
        A folder for poses.csv, points.csv, cameras.json and take.mcap.
    uncalibrated
        Start with no calibration and no bodies, to learn how a rig is set up.
    scene
        What the room shows first. By default the moving bodies, or nothing for the monitor's set-up guide.
    hard_optics
        Put sunlight behind the markers and railings before them. The nodes use a local background.
    """
    options = options or Options()
    if seconds is None:
        seconds = HEADLESS_S if options.headless and not uncalibrated else math.inf
    if not seconds > 0:
        raise GlowtrackError(f"--seconds is {seconds:g}. Make it more than 0.")
    if output:
        _check_replaceable(output / RECORDING)
    with ExitStack() as stack:
        terminal = stack.enter_context(Terminal())
        scratch = Path(stack.enter_context(TemporaryDirectory(prefix="glowtrack-demo-")))
        folder = demo_folder(scratch, not uncalibrated, scene == "person")
        keeper, epoch_ns = stack.enter_context(RigKeeper(folder)), -time.monotonic_ns()
        link = stack.enter_context(Link.open(folder, keeper.rig, epoch_ns=epoch_ns))
        log.info("Starting %d camera nodes and an IMU node. Their rig is %s", len(stage.CAMERAS), folder.path)
        director = stack.enter_context(Director(link, folder.key(), epoch_ns, hard_optics))
        results = stack.enter_context(ResultWriter(output, keeper.rig)) if output else None
        host = stack.enter_context(Host(link, keeper.rig, keeper))
        open_streams(host, options.stream)
        scorecard = Scorecard(director, not uncalibrated)
        host.commands["play"] = director.play
        host.observers.append(scorecard)
        if results:
            host.observers.append(_writing(results))
            host.record(results.folder / RECORDING, replace=True)
        director.open_with(scene or ("empty" if uncalibrated and not options.headless else "bodies"))
        if uncalibrated:
            log.info("To set it up from a second terminal: cd %s", shlex.quote(str(folder.path)))
            log.info("Then `glowtrack calibrate masks`, `calibrate wand`, `calibrate floor` and `body define tool`.")
        elif director.scene == "bodies":
            log.info("Three bodies move. Every %g s the tool passes behind a screen, on its IMU alone.", stage.LAP_S)
        terminal.host, end_ns = host, link.now_ns() + seconds * 1e9
        run_host(host, options, folder.key(), link.port, "demo", folder.path, lambda: link.now_ns() > end_ns)
    print(scorecard.report())
    if results:
        print(f"Wrote poses.csv, points.csv, {results.cameras_path.name} and {RECORDING} to {output}")


def _writing(results: ResultWriter) -> Observer:
    def write(steps: list[Step], rig: Rig, _: list[int]) -> None:
        results.rig = rig
        results.write(steps)

    return write


def _check_replaceable(path: Path) -> None:
    """An earlier demo's recording gives way to the next. A real one does not."""
    names = {camera.name for camera in read_take(path).whole_rig().cameras} if path.exists() else set()
    if names and names != stage.CAMERAS.keys():
        raise GlowtrackError(f"{path} is a recording that no demo made. Name another folder with -o.")
