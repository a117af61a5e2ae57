"""One webcam's node. Its standard input gives its settings; it ends at the next line, or when that input does."""

import json
import logging
import os
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

from glowtrack_edge.cameras.frame_options import UNKNOWN_SHUTTER
from glowtrack_edge.node import Node
from glowtrack_edge.node_file import NodeFile, read_camera
from glowtrack_edge.stalls import RestartProcess

GRACE_S = 2.0  # to put the camera's controls back


def main() -> None:
    logging.disable()  # the host reports every fault, as it does for any node
    os.environ.pop("RUNTIME_DIRECTORY", None)  # a stalled webcam is no reason to reboot the host
    given = json.loads(sys.stdin.readline())
    camera, settings = read_camera(given["camera"], given["name"], Path())
    spec = NodeFile(given["name"], given["host"], bytes.fromhex(given["key"]), given["port"], camera, settings)
    node = Node(spec, supervised=False)
    threading.Thread(target=_end_with_the_host, args=[node], daemon=True).start()
    threading.Thread(target=_show_notes, args=[node, spec.name], daemon=True).start()
    with suppress(RestartProcess):  # the keeper starts another
        node.run()
    os._exit(0)


def _show_notes(node: Node, name: str) -> None:
    """What the driver finds amiss. Nearly every webcam has a rolling shutter, which the calibration can measure."""
    while (mode := node.camera_mode) is None:
        time.sleep(0.5)
    for note in mode.notes:
        if note != UNKNOWN_SHUTTER:
            with suppress(OSError):  # over the host's status line
                print("\r\x1b[K" * sys.stderr.isatty() + f"{name}: {note}", file=sys.stderr, flush=True)


def _end_with_the_host(node: Node) -> None:
    sys.stdin.readline()
    node.stop()
    time.sleep(GRACE_S)
    os._exit(0)


if __name__ == "__main__":
    main()
