"""The command table. A command's module is imported only when it runs, which keeps start-up short."""

import io
import os
import select
import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from cyclopts import App

# "calibrate wand" is the function `run` of glowtrack.cli.calibrate_wand.
COMMANDS = {
    "demo": "Track a simulated room. It needs no hardware.",
    "init": "Make a rig folder.",
    "serve": "Run the live host.",
    "webcams": "Run the live host with this computer's USB cameras.",
    "replay": "Play a take through the live host.",
    "calibrate board": "Make a board to print, for intrinsics.",
    "calibrate lens": "Find intrinsics from pictures of a board.",
    "calibrate masks": "Learn the bright spots of an empty scene.",
    "calibrate wand": "Find the cameras' extrinsics and intrinsics from a wand wave.",
    "calibrate floor": "Set the origin and level.",
    "calibrate imu": "Find each IMU's body, mounting and delay.",
    "calibrate import": "Read another tool's calibration.",
    "calibrate export": "Write the calibration for Anipose, OpenCV or ROS.",
    "calibrate undo": "The same as undo.",
    "body define": "Make a body from markers that are seen.",
    "body refine": "Improve a body's marker positions.",
    "body check": "Judge marker layouts.",
    "body list": "List a rig's bodies.",
    "body rename": "Give a body another name.",
    "body remove": "Remove a body.",
    "body move": "Move a body's origin and turn its axes.",
    "body pivot": "Move a body's origin to the tip that it turns about.",
    "camera list": "List a rig's cameras.",
    "camera rename": "Give a camera another name.",
    "camera remove": "Remove a camera that is gone.",
    "camera replace": "Put a new camera under an old one's name.",
    "verify": "Say whether the calibration still holds, by the wand's length.",
    "person define": "Fit a skeleton to a person.",
    "person list": "List a rig's people.",
    "person rename": "Give a person another name.",
    "person remove": "Remove a person.",
    "undo": "Take back the latest change to a rig.",
    "redo": "Make an undone change again.",
    "history": "List the changes to a rig.",
    "track": "Track a take as fast as possible.",
    "detect": "Find blobs in images or video.",
    "provision": "Turn a system image or a running board into a node.",
    "nodes": "List, configure, update and restart the nodes.",
    "export": "Write a take as C3D, TRC, TUM, BVH, glTF or CSV.",
    "autopilot check": "Say which of a vehicle's parameters are wrong for motion capture.",
    "follow": "Find a moving camera's own pose.",
}
SHARING_A_MODULE = {
    "calibrate undo": "history:undo",
    "undo": "history:undo",
    "redo": "history:redo",
    "history": "history:show",
    "body list": "body_edit:show",
    "camera list": "camera_edit:show",
    **{f"body {verb}": f"body_edit:{verb}" for verb in ("rename", "remove", "move", "pivot")},
    **{f"camera {verb}": f"camera_edit:{verb}" for verb in ("rename", "remove", "replace")},
    "person define": "person:define",
    "person list": "person:show",
    "person rename": "person:rename",
    "person remove": "person:remove",
}
GROUPS = {
    "autopilot": "Check a PX4 or ArduPilot vehicle.",
    "calibrate": "Find intrinsics, extrinsics, the floor and IMU mountings.",
    "body": "Make, edit and judge rigid bodies.",
    "camera": "List, rename, remove and replace cameras.",
    "person": "Define and manage people.",
}


def installed_version() -> str:
    from importlib.metadata import version  # slow to import

    return version("glowtrack")


def build_app() -> "App":
    from cyclopts import App, Parameter

    app = App(
        name="glowtrack",
        help="Motion capture from cheap cameras.",
        version=installed_version,
        default_parameter=Parameter(negative=()),
    )
    for name, summary in GROUPS.items():
        app.command(App(name=name, help=summary))
    for command, summary in COMMANDS.items():
        *group, name = command.split()
        parent = app[group[0]] if group else app
        chosen = sys.argv[1 : len(group) + 2] == command.split()  # its own help is then its docstring
        function = SHARING_A_MODULE.get(command, f"{command.replace(' ', '_')}:run")
        parent.command(f"glowtrack.cli.{function}", name=name, help=None if chosen else summary)
    return app


def _prepare_process() -> None:
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:  # closed by whoever started us
            setattr(sys, name, Path(os.devnull).open("w"))  # noqa: SIM115
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a body's name may not fit the terminal's encoding
    for number in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) == signal.SIG_DFL:  # leave by an exception, which removes half-written files
            signal.signal(number, lambda number, _: sys.exit(128 + number))
    try:
        Path.cwd()
    except FileNotFoundError:
        sys.exit("glowtrack: the current folder has been removed, as a demo's is at its end. Change to another.")


def _nobody_reads() -> bool:
    errors = select.poll()
    errors.register(sys.stdout, 0)
    return bool(errors.poll(0))


def _run() -> None:
    from glowtrack_edge.errors import GlowtrackError

    try:
        try:
            build_app()()
        finally:
            sys.stdout.flush()
    except GlowtrackError as error:
        sys.exit(f"glowtrack: {error}")
    except OSError as error:
        if isinstance(error, BrokenPipeError) and _nobody_reads():  # as after `| head`
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python flushes once more as it ends
            sys.exit(128 + signal.SIGPIPE)
        sys.exit(f"glowtrack: {error.filename}: {error.strerror}" if error.filename else f"glowtrack: {error}")


def main() -> None:
    try:  # the slow imports are all inside, so that an early Ctrl-C is quiet too
        _prepare_process()
        _run()
    except KeyboardInterrupt:
        sys.exit(130)
