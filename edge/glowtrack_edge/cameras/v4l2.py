"""A V4L2 camera: a monochrome sensor on a Jetson, or a USB camera on any Linux machine."""

import errno
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

from glowtrack_edge.cameras import jpeg
from glowtrack_edge.cameras.base import CameraDriver, CameraMode, CameraStalled, Capture, Exposure
from glowtrack_edge.cameras.frame_clock import FOREIGN_CLOCK, TRIAL_FRAMES, FrameClock, before_arrival_ns
from glowtrack_edge.cameras.frame_options import UNKNOWN_SHUTTER, FrameOptions, within
from glowtrack_edge.cameras.pixels import lent
from glowtrack_edge.cameras.v4l2_controls import Controls
from glowtrack_edge.cameras.v4l2_device import Device, Format
from glowtrack_edge.cameras.v4l2_formats import BITS, Reader
from glowtrack_edge.devices import cannot_open
from glowtrack_edge.errors import GlowtrackError
from glowtrack_edge.options import suggest

FASTEST_FPS = 1000.0
FIRST_FRAME_S = 5.0
MORE_BANDWIDTH = (
    "Other cameras on its bus have taken it. Move it to a port on another bus (see `lsusb -t`; a hub adds none), "
    'or give the cameras a smaller size, a lower fps or format = "MJPG".'
)
UVC_HARDWARE_STAMPS = Path("/sys/module/uvcvideo/parameters/hwtimestamps")


@dataclass(frozen=True)
class V4l2Options(FrameOptions):
    device: Path = Path("/dev/video0")
    format: str | None = None
    shift: int = 0
    trigger: bool = False
    delay_us: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        within("shift", self.shift, 0, 6)
        within("delay_us", self.delay_us, -200_000, 200_000)
        if self.format is not None and self.format not in BITS:
            known = f"Did you mean {self.format.upper()!r}?" if self.format.upper() in BITS else suggest("", BITS)
            raise ValueError(f"unknown format {self.format!r}. {known}")
        if self.trigger and self.fps is None:
            raise ValueError("trigger needs fps, the rate of the pulses.")


class V4l2Camera(CameraDriver):
    Options = V4l2Options

    def __init__(self, options: V4l2Options) -> None:
        self._options = options
        self._device: Device | None = None
        self._held = ExitStack()

    def start(self, exposure: Exposure) -> CameraMode:
        try:
            self._device = device = Device(self._options.device)
            self._held.callback(device.close)
            self._configure(device, exposure)
            device.stream()
            if not self._options.trigger:
                self._try_out()
        except OSError as error:
            self.stop()
            if error.errno == errno.ENOSPC:  # "No space left on device", which is how USB refuses a reservation
                raise GlowtrackError(
                    f"{self._options.device} gets too little USB bandwidth. {MORE_BANDWIDTH}"
                ) from error
            absent = "Plug the camera in, and check the device setting against v4l2-ctl --list-devices."
            raise cannot_open(str(self._options.device), error, group="video", if_absent=absent) from error
        except CameraStalled as error:
            self.stop()
            mend = "Check its cable, and that no other camera shares its USB bus."
            raise GlowtrackError(f"{self._options.device} does not stream ({error}). {mend}") from error
        except GlowtrackError:
            self.stop()
            raise
        return self._mode

    @contextmanager
    def capture(self, timeout_s: float) -> Iterator[Capture]:
        assert self._device is not None
        try:
            buffer, capture = self._next_frame(self._device, timeout_s)
        except OSError as error:
            raise CameraStalled(error.strerror) from error
        try:
            with lent(capture):
                yield capture
        finally:
            with suppress(OSError):  # the next capture reports it
                self._device.give_back(buffer)

    def set_exposure(self, exposure: Exposure) -> Exposure:
        with suppress(OSError):  # the answer then shows that nothing changed
            self._exposure = self._controls.set_exposure(exposure, self._mode.fps)
        return self._exposure

    def stop(self) -> None:
        self._device = None
        self._held.close()

    def _configure(self, device: Device, exposure: Exposure) -> None:
        options = self._options
        if not device.captures:
            raise GlowtrackError(
                f"{options.device} ({device.card}) gives no single-plane video. A camera often has several devices: "
                "set device to the first that v4l2-ctl --list-devices shows for it."
            )
        self._controls = controls = Controls(device)
        controls.make_manual()
        self._held.callback(controls.restore)
        notes = controls.notes()
        layout, fps = self._choose_format(device, notes)
        bits = BITS[layout.fourcc] + options.shift
        if options.shift and not 8 < BITS[layout.fourcc] < bits <= 16:
            raise GlowtrackError(f"shift = {options.shift} does not fit {layout.fourcc} pixels. Lower or remove it.")
        if options.line_time_us is None:
            notes.append(UNKNOWN_SHUTTER)
        if options.fps and fps and not options.trigger and abs(fps / options.fps - 1) > 0.02:
            notes.append(f"The camera runs at {fps:g} fps, its nearest to {options.fps:g}. Change fps or the size.")
        self._rate_is_known = fps is not None
        self._mode = CameraMode(
            f"{device.card} {layout.size[0]}x{layout.size[1]}",
            *layout.size,
            fps=(options.fps if options.trigger else fps) or options.fps or 30.0,
            line_time_s=(options.line_time_us or 0) * 1e-6,
            full_scale=2**bits - 1,
            triggered=options.trigger,
            notes=tuple(notes),
        )
        try:
            self._exposure = controls.set_exposure(exposure, self._mode.fps)
        except PermissionError:  # uvcvideo's answer while the camera's automatic exposure is on
            self._exposure = Exposure(int(1e6 / self._mode.fps), 1.0)
            refusal = "The camera refuses a fixed exposure, so moving markers may smear. Use one with manual exposure."
            self._mode = replace(self._mode, notes=(*notes, refusal))
        self._reader, self._clock = Reader(layout), FrameClock(self._mode.fps)
        self._counts_frames = True
        # These two stamp a frame's first byte, whatever their flags say.
        self._stamps_readout = device.driver == "tegra-video" or (device.driver == "uvcvideo" and not _uvc_stamps())

    def _choose_format(self, device: Device, notes: list[str]) -> tuple[Format, float | None]:
        """The best format that reaches the rate, since USB cameras often have their top rate only as MJPG."""
        options, offered = self._options, device.fourccs()
        usable = [fourcc for fourcc in BITS if fourcc in offered and options.format in (None, fourcc)]
        if not usable:
            if others := [fourcc for fourcc in BITS if fourcc in offered]:
                raise GlowtrackError(f"{options.device} has no {options.format}. Choose from: {', '.join(others)}.")
            raise GlowtrackError(
                f"{options.device} offers only {', '.join(offered)}, none of which is plain brightness. For a colour "
                'sensor on a ribbon cable, set driver to "argus" or "picamera2".'
            )
        size, wanted = options.size or device.size(), options.fps or FASTEST_FPS
        rates = {}
        for fourcc in usable:
            layout = device.set_format(fourcc, size)
            if (layout.fourcc, layout.size) == (fourcc, size):
                rates[fourcc] = min(self._controls.set_rate(wanted) or wanted, 0.98 * wanted)
        if not rates:
            raise GlowtrackError(
                f"{options.device} has no mode of {size[0]}x{size[1]}. The nearest is width = {layout.size[0]}, "
                f"height = {layout.size[1]}."
            )
        if max(rates, key=rates.__getitem__) == "MJPG" and jpeg.find_decoder() is None:
            reached = self._controls.set_rate(wanted) or wanted
            notes.append(f"The camera gives {reached:g} fps only as MJPG, which needs a decoder. Run: {jpeg.INSTALL}")
            del rates["MJPG"]
            if not rates:
                raise GlowtrackError(f"{options.device} gives MJPG, which needs a decoder. Run: {jpeg.INSTALL}")
        layout = device.set_format(max(rates, key=rates.__getitem__), size)
        if self._controls.align_rows(layout.stride):
            layout = device.set_format(layout.fourcc, size)
        return layout, self._controls.set_rate(wanted)

    def _try_out(self) -> None:
        """Checks the device's clock and its frame counter on real frames."""
        frames = []
        for _ in range(TRIAL_FRAMES):
            with self.capture(FIRST_FRAME_S) as capture:
                frames.append(capture)
        self._counts_frames = frames[0].sequence != frames[-1].sequence
        if not self._clock.trusted:
            self._mode = replace(self._mode, notes=(*self._mode.notes, FOREIGN_CLOCK))
        if not self._rate_is_known:
            periods_ns = sorted(b.t_ns - a.t_ns for a, b in pairwise(frames))
            self._mode = replace(self._mode, fps=1e9 / max(periods_ns[len(periods_ns) // 2], 1e9 / FASTEST_FPS))

    def _next_frame(self, device: Device, timeout_s: float) -> tuple[Any, Capture]:
        """Passes over damaged frames, which the gap in the sequence then counts as dropped."""
        deadline_s = time.monotonic() + timeout_s
        while (left_s := deadline_s - time.monotonic()) > 0 and (buffer := device.take(left_s)) is not None:
            arrival_ns = time.monotonic_ns()
            if not buffer.flags & device.api.V4L2_BUF_FLAG_ERROR:
                image = self._reader.read(device.memory[buffer.index], buffer.bytesused)
                if image is not None:
                    t_ns = self._mid_exposure_ns(device.api, buffer, arrival_ns)
                    return buffer, Capture(image, t_ns, buffer.sequence if self._counts_frames else None)
            device.give_back(buffer)
        raise CameraStalled(f"no whole frame in {timeout_s:g} s")

    def _mid_exposure_ns(self, api: Any, buffer: Any, arrival_ns: int) -> int:
        stamp_ns = buffer.timestamp.tv_sec * 10**9 + buffer.timestamp.tv_usec * 1000
        t_ns = self._clock.time_ns(stamp_ns, arrival_ns) - round(self._options.delay_us * 1000)
        half_ns, mode = self._exposure.time_us * 500, self._mode
        if self._clock.trusted and self._stamps_readout:
            return t_ns - half_ns
        if self._clock.trusted and buffer.flags & api.V4L2_BUF_FLAG_TSTAMP_SRC_MASK == api.V4L2_BUF_FLAG_TSTAMP_SRC_SOE:
            return t_ns + half_ns
        return t_ns - before_arrival_ns(mode.height, mode.line_time_s, mode.fps) - half_ns


def _uvc_stamps() -> bool:
    """Whether the kernel converts a USB camera's own start-of-exposure stamps, which by default it does not."""
    try:
        return UVC_HARDWARE_STAMPS.read_text().strip() != "0"
    except OSError:
        return False
