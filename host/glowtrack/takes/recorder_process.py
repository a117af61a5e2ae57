"""The child of a `Recorder`. It writes what comes down its standard input, and ends when that does."""

import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from glowtrack.takes.recorder import unpack
from glowtrack.takes.recording import RecordingWriter

FLUSH_PERIOD_S = 0.4  # with the recorder's own period, the most that is lost when both processes are killed


def received(pipe: IO[bytes]) -> Iterator[Any]:
    with suppress(EOFError, pickle.UnpicklingError):  # a host that is killed leaves half an item
        while True:
            yield pickle.load(pipe)


def keep_syncing(descriptor: int) -> None:
    """Against power cuts. It has a thread of its own because an SD card can take seconds over it."""
    with suppress(OSError):
        while True:
            time.sleep(FLUSH_PERIOD_S)
            os.fsync(descriptor)


def record(pipe: IO[bytes], file: IO[bytes], folder: Path) -> None:
    items = received(pipe)
    if (rig := next(items, None)) is None:
        return
    writer, flushed_s = RecordingWriter(file, rig, folder), time.monotonic()
    for packed, scenes in items:
        if packed:
            writer.add(unpack(packed))
        for scene in scenes:
            writer.show(scene)
        if time.monotonic() - flushed_s > FLUSH_PERIOD_S:
            writer.flush()
            flushed_s = time.monotonic()
    writer.finish()


def main() -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a service manager signals every process of the host at once
    with suppress(AttributeError, OSError):  # on Linux, waking up then never takes the core from the tracker
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
    descriptor = int(sys.argv[1])
    threading.Thread(target=keep_syncing, args=[descriptor], daemon=True).start()
    try:
        with os.fdopen(descriptor, "wb", closefd=False) as file:
            record(sys.stdin.buffer, file, Path(sys.argv[2]))
        os.fsync(descriptor)
    except OSError as error:
        sys.exit(error.strerror)


if __name__ == "__main__":
    main()
