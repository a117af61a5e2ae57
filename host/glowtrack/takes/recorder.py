"""Recording a live run without ever making the tracker wait.

The tracker's thread only copies bytes to a queue. A second thread pours the queue into a pipe. Encoding, compression
and the disk belong to a child process, which shares no GIL with the tracker and finishes the file if the host dies.
"""

import logging
import os
import pickle
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from glowtrack.rig.files import AnyPath
from glowtrack.rig.model import Rig
from glowtrack.takes.foxglove import ScenePicker
from glowtrack.tracking.events import Event, Frame, ImuSamples, Tick
from glowtrack.tracking.results import Step
from glowtrack_edge.errors import GlowtrackError

log = logging.getLogger("glowtrack")

POUR_PERIOD_S = 0.05
MAX_BACKLOG_BYTES = 256 << 20  # held while the disk stalls; past it the recording stops
CLOSE_TIMEOUT_S = 60
FRAME, IMU, TICK, OTHER = range(4)


def pack(event: Event) -> tuple[Any, ...]:
    """The event as plain values, which pickle ten times as fast as arrays do."""
    if isinstance(event, Frame):
        arrays = event.xy_px, event.area_px, event.covariance_px2, event.split
        numbers = [None if array is None else np.asarray(array, float).tobytes() for array in arrays]
        return FRAME, event.camera, event.t_ns, event.flooded, *numbers
    if isinstance(event, ImuSamples):
        return IMU, event.imu, np.asarray(event.t_ns, np.int64).tobytes(), np.asarray(event.accel_gyro, float).tobytes()
    return (TICK, event.t_ns) if isinstance(event, Tick) else (OTHER, event)


def unpack(packed: tuple[Any, ...]) -> Event:
    if packed[0] == FRAME:
        _, camera, t_ns, flooded, xy, area, covariance, split = packed
        area_px = None if area is None else np.frombuffer(area)
        covariance_px2 = None if covariance is None else np.frombuffer(covariance).reshape(-1, 3)
        parted = None if split is None else np.frombuffer(split) > 0
        return Frame(camera, t_ns, np.frombuffer(xy).reshape(-1, 2), area_px, flooded, covariance_px2, parted)
    if packed[0] == IMU:
        _, imu, times, values = packed
        return ImuSamples(imu, np.frombuffer(times, np.int64), np.frombuffer(values).reshape(-1, 6))
    event: Event = Tick(packed[1]) if packed[0] == TICK else packed[1]
    return event


class Recorder:
    """Records to `path` a tracker that was made with `rig`. One thread calls `add`.

    When the disk fills or stalls for long, the recording stops, `fault` says why, and what was written stays readable.
    """

    def __init__(self, path: AnyPath, rig: Rig, replace: bool = False) -> None:
        self.path = Path(path)
        self.fault: str | None = None
        self._picker = ScenePicker()
        self._queue = deque([pickle.dumps(rig)])
        self._queued_bytes, self._poured_bytes = len(self._queue[0]), 0  # each has one thread that writes it
        self._closing = threading.Event()
        self._process = _start_writer(self.path, replace)
        self._thread = threading.Thread(target=self._pour, name="recorder", daemon=True)
        self._thread.start()

    def __enter__(self) -> "Recorder":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def size_bytes(self) -> int:
        with suppress(OSError):
            return self.path.stat().st_size
        return 0

    def add(self, event: Event, steps: Sequence[Step] = ()) -> None:
        """Takes an event that the tracker was fed, and the steps that it gave for it."""
        self._put(pack(event), steps)

    def close(self, steps: Sequence[Step] = ()) -> None:
        """Takes the tracker's last steps, and waits until the file is whole."""
        self._put(None, steps)
        self._closing.set()
        self._thread.join(CLOSE_TIMEOUT_S)
        if self._thread.is_alive():
            self._fail("the disk does not answer")

    def _put(self, packed: tuple[Any, ...] | None, steps: Sequence[Step]) -> None:
        if self._closing.is_set():
            return
        if self._queued_bytes - self._poured_bytes > MAX_BACKLOG_BYTES:
            self._fail("the disk is too slow")
            return
        item = pickle.dumps((packed, self._picker.pick(steps) if steps else ()))
        self._queue.append(item)
        self._queued_bytes += len(item)

    def _fail(self, reason: str) -> None:
        self._closing.set()
        if self.fault is None:
            self.fault = (
                f"The recording to {self.path} has stopped: {reason}. "
                "What was written can be opened. Free some room, or record to another disk."
            )
            log.error("%s", self.fault)

    def _pour(self) -> None:
        pipe, errors = self._process.stdin, self._process.stderr
        assert pipe and errors
        beat, last = pickle.dumps((None, ())), False  # lets the writer flush by the clock while no event comes
        with suppress(OSError), pipe:
            while not last:
                last = self._closing.wait(POUR_PERIOD_S)
                data = b"".join([*(self._queue.popleft() for _ in range(len(self._queue))), beat])
                pipe.write(data)
                pipe.flush()
                self._poured_bytes += len(data) - len(beat)
        with errors:
            said = errors.read().decode(errors="replace").strip()
        if self._process.wait():
            self._fail(said.rpartition("\n")[2] or "its process was killed")
        self._queue.clear()


def _start_writer(path: Path, replace: bool) -> "subprocess.Popen[bytes]":
    environment = {"PYTHONPATH": os.pathsep.join(str(Path(folder).absolute()) for folder in sys.path)}
    if not replace and path.exists():
        raise GlowtrackError(f"{path} exists already. Name a new file for the recording, or move that one away.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("wb" if replace else "xb") as file:
            return subprocess.Popen(
                [sys.executable, "-m", "glowtrack.takes.recorder_process", str(file.fileno()), path.absolute().parent],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.PIPE,
                pass_fds=[file.fileno()],
                cwd="/",  # so that no file in the user's folder is taken for a module
                env={**os.environ, **environment, "OPENBLAS_NUM_THREADS": "1"},
                start_new_session=True,  # Ctrl-C is for the host, which then closes the pipe
            )
    except OSError as error:
        raise GlowtrackError(f"cannot record to {path}: {error.strerror}. Name another file.") from None
