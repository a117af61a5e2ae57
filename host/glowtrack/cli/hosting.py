"""What serve, demo and replay share: their options, the monitor's process, the terminal, and the loop."""

import gc
import logging
import os
import queue
import shutil
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass
from logging.handlers import QueueHandler
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from glowtrack.live.children import Child
from glowtrack.live.host import Host
from glowtrack.monitor.access import listening_socket, token_for
from glowtrack.streams.address import LOOPBACK, parse_url
from glowtrack.streams.native import DEFAULT_URL
from glowtrack_edge import systemd
from glowtrack_edge.errors import GlowtrackError

log = logging.getLogger("glowtrack")

MONITOR = "glowtrack.monitor.__main__"
SWITCH_S = 0.0005  # the longest that another thread's Python keeps the tracker waiting; the default is 5 ms
LINE_S = 0.5


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class Options:
    """Options of every live host.

    Parameters
    ----------
    stream
        A stream to open, such as vrpn://127.0.0.1:3883. Give it again for each further one.
    headless
        Run without the monitor.
    port
        The monitor's port.
    listen
        The monitor's address, such as 0.0.0.0 for other computers too. These need the token in the printed link.
    """

    stream: Annotated[tuple[str, ...], Parameter(consume_multiple=False)] = ()
    headless: bool = False
    port: int = 8080
    listen: str = LOOPBACK

    def __post_init__(self) -> None:
        if not 0 <= self.port <= 65535:
            raise GlowtrackError(f"--port is {self.port}. Make it a number from 0 to 65535.")
        for url in self.stream:
            parse_url(url)
        if not self.headless:  # what the monitor's process would refuse is said before anything starts
            listening_socket(self.listen, 0).close()
            token_for(self.listen)


class Terminal:
    """Shows the log, and below it a status line. It has a thread, so that a stalled terminal stalls nothing else."""

    def __init__(self) -> None:
        self.host: Host | None = None
        self._records: queue.SimpleQueue[logging.LogRecord | None] = queue.SimpleQueue()
        self._handler = QueueHandler(self._records)
        self._thread = threading.Thread(target=self._run, name="terminal", daemon=True)

    def __enter__(self) -> "Terminal":
        log.addHandler(self._handler)
        log.setLevel(logging.INFO)
        log.propagate = False
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        log.removeHandler(self._handler)
        log.propagate = True
        self._records.put(None)
        self._thread.join()

    def _run(self) -> None:
        erase = "\r\x1b[K" if sys.stderr.isatty() and os.environ.get("TERM") != "dumb" else ""
        while True:
            try:
                if (record := self._records.get(timeout=LINE_S)) is None:
                    break
                text = f"{erase}{record.getMessage()}\n"
            except queue.Empty:
                text = erase
            if erase and self.host:
                text += self.host.status.line()[: shutil.get_terminal_size().columns - 1]
            with suppress(OSError):
                print(end=text, file=sys.stderr, flush=True)
        with suppress(OSError):
            print(end=erase, file=sys.stderr, flush=True)


def open_streams(host: Host, urls: tuple[str, ...]) -> None:
    """glowtrack's own stream is always among them, for `glowtrack.receive`."""
    for url in urls:
        host.outlets.open(url)
    if all(parse_url(url).scheme != "glowtrack" for url in urls):
        try:
            host.outlets.open(DEFAULT_URL)
        except GlowtrackError:
            log.warning("Another host has %s. For Python scripts, add --stream glowtrack://:PORT.", DEFAULT_URL)


def run_host(
    host: Host,
    options: Options,
    key: bytes,
    port: int,
    command: str,
    path: Path,
    done: Callable[[], bool],
    cameras: Path | None = None,
    browser: bool = False,
) -> None:
    """Runs until `done`, Ctrl-C or SIGTERM. `path` is the rig's folder or the take, which the monitor is told.

    `cameras` is the file that stands in for the take's own. With `browser`, a desktop opens the monitor.
    """
    try:
        port = host.listen(key, port)
    except GlowtrackError:
        log.warning(
            "TCP port %d is taken, so calibrating commands cannot reach this host. Change it in rig.toml.", port
        )
        port = host.listen(key, 0)
    with ExitStack() as stack:
        stopping = stack.enter_context(_signalled())
        if not options.headless:
            reach = {"key": key.hex(), "host_port": port, "command": command, "path": str(path.absolute())}
            reach["cameras_file"] = cameras and str(cameras.absolute())
            reach["browser"] = browser or command == "demo"
            stack.enter_context(Child(MONITOR.rpartition(".")[0], reach | asdict(options), own_session=False))
        sys.setswitchinterval(SWITCH_S)
        gc.freeze()  # a collection then looks at the few new objects, not at every module's
        systemd.notify("READY=1")
        log.info("Running. Ctrl-C ends it.")
        status = None
        while not stopping and not done():
            host.turn()
            if host.status is not status:
                status = host.status
                systemd.notify("WATCHDOG=1")


@contextmanager
def _signalled() -> Iterator[list[int]]:
    """Yields a list of the signals that have come. The loop ends between turns, so the recording misses nothing."""
    came: list[int] = []
    numbers = [signal.SIGINT, signal.SIGTERM, signal.SIGHUP]
    if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:  # under nohup
        numbers.pop()
    before = {number: signal.signal(number, lambda number, _: came.append(number)) for number in numbers}
    try:
        yield came
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
