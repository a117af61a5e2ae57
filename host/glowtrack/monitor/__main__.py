"""The monitor's process. The host gives it one line of JSON, and it ends when its standard input does."""

import json
import os
import sys
import threading
import webbrowser
from contextlib import suppress
from pathlib import Path

from glowtrack.live.local.client import HostClient
from glowtrack.monitor.access import Gate
from glowtrack.monitor.phone import qr_code
from glowtrack_edge.errors import GlowtrackError

NICENESS = 10


def main() -> None:
    with suppress(PermissionError):  # a session's leader has a group already
        os.setpgrp()  # Ctrl-C is for the host
    given = json.loads(sys.stdin.readline())
    threading.Thread(target=_end_with_the_host, daemon=True).start()
    sys.stdout = Path(os.devnull).open("w")  # noqa: SIM115  (viser's banners)
    key = bytes.fromhex(given["key"])
    try:
        gate = Gate(given["listen"], given["port"])
        # Before the slow imports, so that none of the tracker's notices is missed.
        host = HostClient(key, given["host_port"], "view")
        moved = f" (port {given['port']} is taken)" if given["port"] not in (0, gate.port) else ""
        _tell(f"The monitor is at {gate.url}{moved}")
        if given.get("browser") and _at_a_desktop():
            threading.Thread(target=webbrowser.open, args=[gate.url], daemon=True).start()
        _give_way()
        if url := gate.phone_url:
            _tell(f"From a phone: {url}\n{qr_code(url, sys.stderr.isatty())}")
        from glowtrack.monitor.page import Page
        from glowtrack.monitor.server import start_server
        from glowtrack.monitor.session import Session

        session = Session(start_server(gate), host, key, given["command"], Path(given["path"]))
        page = Page(session, Path(given["cameras_file"]) if given["cameras_file"] else None)
        while True:
            page.turn()
    except GlowtrackError as error:
        _tell(f"The monitor has stopped: {error}")
        os._exit(1)


def _end_with_the_host() -> None:
    while os.read(sys.stdin.fileno(), 4096):
        pass
    os._exit(0)


def _give_way() -> None:
    """To the tracker. Threads that start later inherit this.

    A batch thread never preempts the tracker, which wakes on another core. With only one core it would wait for our
    time slice to end, so there we run only when nothing else does.
    """
    os.nice(NICENESS)
    if sys.platform == "linux":
        policy = os.SCHED_BATCH if len(os.sched_getaffinity(0)) > 1 else os.SCHED_IDLE
        with suppress(OSError):
            os.sched_setscheduler(0, policy, os.sched_param(0))


def _at_a_desktop() -> bool:
    return sys.stderr.isatty() and (sys.platform == "darwin" or bool({"DISPLAY", "WAYLAND_DISPLAY"} & set(os.environ)))


def _tell(text: str) -> None:
    with suppress(OSError):
        print("\r\x1b[K" * sys.stderr.isatty() + text, file=sys.stderr, flush=True)  # over the host's status line


if __name__ == "__main__":
    main()
