"""Turns one device's packets into the tracker's events."""

import heapq
from collections import Counter, deque

import numpy as np

from glowtrack.geometry.arrays import Floats, Ints
from glowtrack.link.clock import NodeClock
from glowtrack.link.window import Cadence, Window
from glowtrack.rig.model import Camera
from glowtrack.tracking.events import Event, Frame, ImuSamples
from glowtrack_edge.messages import ImuStatus, Status
from glowtrack_edge.protocol import Refused
from glowtrack_edge.samples import (
    FRAME,
    IMU,
    INDEX_MASK,
    MAX_BLOBS,
    FrameHeader,
    decode_frame_header,
)
from glowtrack_native.formats.packets import unpack_blobs, unpack_samples

MAX_UNFINISHED = 16  # split frames of one camera that wait for parts
MAX_DOUBTED = 64  # packets that wait for the clock to be checked
FUTURE_NS = 20_000_000  # no exposure is stamped this long after its packet left
SLOW_TRANSIT_NS = 2_000_000
EARLY_NS = 500_000
IMU_WAIT_NS = 30_000_000  # for a packet that others have overtaken


class CameraFeed:
    def __init__(self, name: str, clock: NodeClock, window: Window) -> None:
        self.name = name
        self.counts: Counter[str] = Counter()
        self.frames = self.blobs = 0
        self.cadence = Cadence(1_000_000_000)
        self.wants_ping = False
        self.mismatch = ""  # why the calibration does not fit this camera
        self._clock, self._window = clock, window
        self._mode_number = -1  # of the frames that are used
        self._offset_ns = self._steps = 0
        self._unfinished: dict[int, dict[int, bytes]] = {}
        self._doubted: deque[tuple[bytes, int]] = deque(maxlen=MAX_DOUBTED)  # with their arrivals

    def prepare(self, status: Status | None, calibration: Camera | None, used: bool) -> None:
        """Takes in a change of the node's mode, of the rig, or of the node's right to its name."""
        self.mismatch = _mismatch(status, calibration) if status and status.width and calibration else ""
        mode_number = status.mode_number if status and status.width and used and not self.mismatch else -1
        offset_ns = round(calibration.time_offset_s * 1e9) if calibration else 0
        if mode_number != self._mode_number or abs(offset_ns - self._offset_ns) > self.cadence.period_ns // 2:
            self._restart(round(1e9 / status.fps) if status and status.width else self.cadence.period_ns)
        self._mode_number, self._offset_ns = mode_number, offset_ns

    def receive(self, body: bytes, arrived_ns: int) -> None:
        """Passes a whole frame to the window."""
        header = _, sent_ns, _, mode_number, _, part, _ = decode_frame_header(body)
        self.frames += not part
        clock = self._clock
        if mode_number != self._mode_number or not clock.settled:
            return
        # Every frame checks the clock, so that a step is caught by the first frame after it, not by the next ping.
        offset_ns = clock.to_host(sent_ns) - sent_ns
        transit_ns, doubt_ns = arrived_ns - sent_ns - offset_ns, 2 * clock.error_ns
        if transit_ns < -EARLY_NS - doubt_ns:
            clock.stepped()
            self.wants_ping = True
        elif clock.outdated(sent_ns) or (transit_ns > SLOW_TRANSIT_NS + doubt_ns and not clock.jittery):
            self._doubted.append((body, arrived_ns))  # only an exchange tells a slow packet from a step back
            self.wants_ping = True
        else:
            self._pass_on(header, body, offset_ns, arrived_ns)

    def clock_checked(self, asked_ns: int, answered_ns: int) -> None:
        """Settles the doubted packets that had arrived when a telling exchange began, and asks again for the rest."""
        while self._doubted and self._doubted[0][1] <= asked_ns:
            body, _ = self._doubted.popleft()
            header = _, sent_ns, _, mode_number, _, _, _ = decode_frame_header(body)
            if self._clock.settled and mode_number == self._mode_number:
                self._pass_on(header, body, self._clock.to_host(sent_ns) - sent_ns, answered_ns)
        self.wants_ping |= bool(self._doubted)

    def _pass_on(self, header: FrameHeader, body: bytes, offset_ns: int, arrived_ns: int) -> None:
        t_ns, sent_ns, index, _, flooded, part, parts = header
        if self._clock.steps != self._steps:
            self._restart(self.cadence.period_ns)
        if not -FUTURE_NS < sent_ns - t_ns < 1 << 40:
            self.counts["misdated"] += 1
            return
        if parts > 1 and not (body := self._join(index, part, parts, body)):
            return
        xy_px, area_px, covariance_px2, split = unpack_blobs(body[FRAME.size :])
        if flooded or len(area_px) > MAX_BLOBS:
            flooded, (xy_px, area_px, covariance_px2, split) = True, unpack_blobs(b"")
            self.counts["flooded"] += 1
        self.blobs = len(area_px)
        t_ns += offset_ns
        frame = Frame(self.name, t_ns, xy_px, area_px, flooded, covariance_px2, split)
        self._window.add(self.cadence, frame, t_ns + self._offset_ns, index, arrived_ns)

    def _restart(self, period_ns: int) -> None:
        self._window.forget(self.cadence)
        late, self.cadence = self.cadence.late, Cadence(period_ns)
        self.cadence.late, self._steps = late, self._clock.steps

    def _join(self, index: int, part: int, parts: int, body: bytes) -> bytes:
        """The whole body once every part is in. Some of a frame's blobs would mislead, so such a frame is dropped."""
        gathered = self._unfinished.setdefault(index, {})
        gathered[part] = body
        if len(gathered) < parts:
            if len(self._unfinished) > MAX_UNFINISHED:
                del self._unfinished[next(iter(self._unfinished))]
            return b""
        del self._unfinished[index]
        if sorted(gathered) != list(range(parts)):
            raise Refused("malformed")
        return gathered[0] + b"".join(gathered[n][FRAME.size :] for n in range(1, parts))


def _mismatch(status: Status, camera: Camera) -> str:
    if (status.width, status.height) != (camera.width, camera.height):
        runs, calibrated = f"{status.width}x{status.height}", f"{camera.width}x{camera.height}"
    elif camera.mode is not None and camera.mode != status.mode:
        runs, calibrated = repr(status.mode), repr(camera.mode)
    else:
        return ""
    return (
        f"Its sensor runs in the mode {runs}, but it was calibrated in {calibrated}, so its frames are not used. "
        "Set that mode in its node file, or calibrate it again."
    )


class ImuFeed:
    """Gives one IMU's samples in order, at once unless a packet is missing before them."""

    def __init__(self, name: str, index: int, clock: NodeClock) -> None:
        self.name = name
        self.status = ImuStatus(index)
        self.used = False
        self.samples = 0
        # A heap of the first time, a tie-breaker, the packet's index, its arrival, the times and the samples.
        self.held: list[tuple[int, int, int, int, Ints, Floats]] = []
        self._clock = clock
        self._index: int | None = None
        self._last_ns = -(1 << 62)

    def receive(self, index: int, node_ns: int, body: bytes, arrived_ns: int) -> None:
        """`node_ns` is the time of the packet's first sample."""
        first_ns = self._clock.to_host(node_ns)
        usable = self.used and self._clock.settled and -FUTURE_NS < arrived_ns - first_ns < 1 << 40
        if (samples := unpack_samples(body[IMU.size :], first_ns if usable else 0)) is None:
            raise Refused("malformed")
        self.samples += len(samples[0])
        if usable and samples[0][-1] < arrived_ns + FUTURE_NS:
            heapq.heappush(self.held, (first_ns, self.samples, index, arrived_ns, *samples))

    def release(self, now_ns: int, events: list[Event]) -> None:
        held = self.held
        while held and (self._index in (None, (held[0][2] - 1) & INDEX_MASK) or now_ns >= self.wake_ns()):
            first_ns, _, index, _, t_ns, accel_gyro = heapq.heappop(held)
            if first_ns <= self._last_ns:  # it came too late, or the clock's estimate has moved back
                start = int(np.searchsorted(t_ns, self._last_ns, "right"))
                t_ns, accel_gyro = t_ns[start:], accel_gyro[start:]
            if len(t_ns):
                self._index, self._last_ns = index, int(t_ns[-1])
                events.append(ImuSamples(self.name, t_ns, accel_gyro))

    def wake_ns(self) -> int:
        """When the missing packet is given up. A link without jitter does not reorder, so there it is lost."""
        return min(held[3] for held in self.held) + (IMU_WAIT_NS if self._clock.jittery else SLOW_TRANSIT_NS)
