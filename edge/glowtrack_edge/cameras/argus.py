"""A colour sensor on a Jetson, through NVIDIA's Argus element in the system's GStreamer."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from glowtrack_edge.cameras.base import CameraDriver, CameraMode, CameraStalled, Capture, Exposure
from glowtrack_edge.cameras.frame_clock import FrameClock, before_arrival_ns
from glowtrack_edge.cameras.frame_options import UNKNOWN_SHUTTER, FrameOptions, within
from glowtrack_edge.cameras.pixels import lent, plane
from glowtrack_edge.devices import library
from glowtrack_edge.errors import GlowtrackError

INSTALL = "apt install python3-gi gir1.2-gstreamer-1.0, and use a venv with --system-site-packages"
FIRST_FRAME_S = 10.0
# Argus answers a value outside the sensor's range by going back to automatic, so these suit the narrowest sensor.
SHORTEST_US, TOP_GAIN = 34, 10.0
LATE_STAMPS = "Argus stamps a frame after processing it, so times are late. If you know by how much, set delay_us."


@dataclass(frozen=True)
class ArgusOptions(FrameOptions):
    index: int = 0
    sensor_mode: int | None = None
    delay_us: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        within("index", self.index, 0, 255)
        within("sensor_mode", self.sensor_mode, 0, 255)
        within("delay_us", self.delay_us, -200_000, 200_000)


class ArgusCamera(CameraDriver):
    Options = ArgusOptions

    def __init__(self, options: ArgusOptions) -> None:
        self._options = options
        self._pipeline: Any = None
        self._size, self._fps = options.size or (1280, 720), options.fps or 60.0
        self._line_time_s = (options.line_time_us or 0) * 1e-6

    def start(self, exposure: Exposure) -> CameraMode:
        options = self._options
        self._gst = gst = _gstreamer()
        try:
            self._pipeline = gst.parse_launch(self._description())
        except library("gi.repository.GLib", INSTALL).Error as error:
            raise GlowtrackError(f"GStreamer refuses the camera's pipeline ({error}). Update JetPack.") from error
        self._source, self._sink = self._pipeline.get_by_name("source"), self._pipeline.get_by_name("sink")
        self._pipeline.use_clock(gst.SystemClock.obtain())
        self._clock = FrameClock(self._fps)
        self.set_exposure(exposure)
        self._pipeline.set_state(gst.State.PLAYING)
        try:
            self._pull(FIRST_FRAME_S)
        except CameraStalled as error:
            self.stop()
            raise GlowtrackError(
                f"Argus camera {options.index} does not stream ({error}). Check its ribbon cable, that it has a mode "
                f"of {self._size[0]}x{self._size[1]} at {self._fps:g} fps, and restart nvargus-daemon."
            ) from error
        notes = {UNKNOWN_SHUTTER: options.line_time_us, LATE_STAMPS: options.delay_us}
        mode = "" if options.sensor_mode is None else f" mode {options.sensor_mode}"
        return CameraMode(
            f"argus{mode} {self._size[0]}x{self._size[1]}",
            *self._size,
            fps=self._fps,
            line_time_s=self._line_time_s,
            notes=tuple(note for note, setting in notes.items() if setting is None),
        )

    @contextmanager
    def capture(self, timeout_s: float) -> Iterator[Capture]:
        buffer = self._pull(timeout_s).get_buffer()
        stamp_ns = 0 if buffer.pts == self._gst.CLOCK_TIME_NONE else self._pipeline.get_base_time() + buffer.pts
        t_ns = self._clock.time_ns(stamp_ns, time.monotonic_ns())
        t_ns -= before_arrival_ns(self._size[1], self._line_time_s, self._fps)
        t_ns -= round((self._options.delay_us or 0) * 1000) + self._exposure_us * 500
        stride = self._size[0] + -self._size[0] % 4
        # GStreamer's bindings cannot lend memory, so the luma plane, and only that, is copied.
        luma = buffer.extract_dup(0, self._size[1] * stride)
        with lent(Capture(plane(luma, self._size, stride), t_ns)) as capture:
            yield capture

    def set_exposure(self, exposure: Exposure) -> Exposure:
        self._exposure_us = max(min(exposure.time_us, int(1e6 / self._fps)), SHORTEST_US)
        gain = min(max(exposure.gain, 1.0), TOP_GAIN)
        # Equal bounds, here and on the digital gain, leave the automatic exposure nothing to change.
        for name, value in ("exposuretimerange", self._exposure_us * 1000), ("gainrange", gain):
            self._source.set_property(name, f"{value} {value}")
        return Exposure(self._exposure_us, gain)

    def stop(self) -> None:
        pipeline, self._pipeline = self._pipeline, None
        if pipeline is not None:
            pipeline.set_state(self._gst.State.NULL)

    def _description(self) -> str:
        options, rate = self._options, Fraction(self._fps).limit_denominator(1001)
        mode = -1 if options.sensor_mode is None else options.sensor_mode
        return (
            f"nvarguscamerasrc name=source sensor-id={options.index} sensor-mode={mode} "
            'ispdigitalgainrange="1 1" aeantibanding=0 awblock=true tnr-mode=0 ee-mode=0 '
            f"! video/x-raw(memory:NVMM),format=NV12,width={self._size[0]},height={self._size[1]},"
            f"framerate={rate.numerator}/{rate.denominator} "
            "! nvvidconv ! video/x-raw,format=NV12 ! appsink name=sink sync=false max-buffers=2 drop=true"
        )

    def _pull(self, timeout_s: float) -> Any:
        sample = self._sink.emit("try-pull-sample", round(timeout_s * 1e9))
        # Asked on every frame, which also discards the other messages, so that they cannot pile up.
        failure = self._pipeline.get_bus().pop_filtered(self._gst.MessageType.ERROR)
        if sample is None or failure is not None:
            raise CameraStalled(failure.parse_error()[0].message if failure else f"no frame in {timeout_s:g} s")
        return sample


def _gstreamer() -> Any:
    try:
        library("gi", INSTALL).require_version("Gst", "1.0")
    except ValueError as error:
        raise GlowtrackError(f"Cannot load GStreamer ({error}). To fix it: {INSTALL}") from error
    gst = library("gi.repository.Gst", INSTALL)
    gst.init([])
    for element in ("nvarguscamerasrc", "nvvidconv", "appsink"):
        if gst.ElementFactory.find(element) is None:
            raise GlowtrackError(
                f"GStreamer has no {element}. On a Jetson: apt install nvidia-l4t-gstreamer gstreamer1.0-plugins-base. "
                "On other boards, choose another driver."
            )
    return gst
