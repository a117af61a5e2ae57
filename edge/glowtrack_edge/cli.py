"""glowtrack-node"""

import argparse
import logging
import os
import signal
import sys
import threading
from pathlib import Path

from glowtrack_edge import systemd
from glowtrack_edge.errors import GlowtrackError
from glowtrack_edge.node import Node
from glowtrack_edge.node_file import DEFAULT_PATH, load_node_file
from glowtrack_edge.release import release
from glowtrack_edge.stalls import RestartProcess

EXIT_RESTART = 75  # EX_TEMPFAIL

log = logging.getLogger("glowtrack")


def _seconds(text: str) -> float:
    try:
        if 0 < float(text) <= 3600:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a number of seconds above 0 and up to 3600")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="glowtrack-node", description="A camera or IMU node of a glowtrack rig.")
    parser.add_argument("--version", action="version", version=release())
    commands = parser.add_subparsers(dest="command", required=True)
    run = commands.add_parser("run", help="find markers, read IMUs, and send both to the host")
    selftest = commands.add_parser("selftest", help="measure this node's devices and link, and say what to fix")
    for command in (run, selftest):
        command.add_argument("node_file", nargs="?", type=Path, default=DEFAULT_PATH, help="default: %(default)s")
    selftest.add_argument("--seconds", type=_seconds, default=5.0, help="for each device; default: %(default)s")
    return parser


def run_node(node: Node) -> None:
    """Runs `node` as this process's whole job: until a signal ends it, and again from the start when it asks."""
    for number in (signal.SIGTERM, signal.SIGINT):
        # A handler interrupts the main thread, which may hold the very lock that stopping needs.
        signal.signal(number, lambda *_: threading.Thread(target=node.stop).start())
    try:
        node.run()
    except RestartProcess as reason:
        log.warning("%s Restarting the node.", reason)
        if systemd.supervised():
            os._exit(EXIT_RESTART)  # a stuck driver's threads would keep an orderly exit waiting
        os.execv(sys.executable, [sys.executable, *sys.orig_argv[1:]])


def main() -> None:
    arguments = _parser().parse_args()
    try:
        if arguments.command == "selftest":
            from glowtrack_edge.selftest import selftest

            sys.exit(selftest(arguments.node_file, arguments.seconds))
        logging.basicConfig(level=logging.INFO, format="%(message)s")
        spec = load_node_file(arguments.node_file)
        log.info("The node %s sends to %s, UDP port %d.", spec.name, spec.host, spec.port)
        run_node(Node(spec))
    except GlowtrackError as error:
        sys.exit(f"glowtrack-node: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
