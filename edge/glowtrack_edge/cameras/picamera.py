"""A Raspberry Pi camera through picamera2, with everything automatic switched off."""

import concurrent.futures
import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import Any, Literal

from glowtrack_edge.cameras import pi_opening, pi_timing
from glowtrack_edge.cameras.base import CameraDriver, CameraMode, CameraStalled, Capture, Exposure
from glowtrack_edge.cameras.frame_options import UNKNOWN_SHUTTER, FrameOptions, within
from glowtrack_edge.cameras.pixels import lent, plane
from glowtrack_edge.cameras.sensors import SENSORS, Sensor, Size
from glowtrack_edge.devices import library
from glowtrack_edge.errors import GlowtrackError
from glowtrack_edge.options import suggest

INSTALL = "apt install python3-picamera2, and use a venv with --system-site-packages and no numpy of its own"
SYNC_MODES = {"server": 1, "client": 2}
SYNC_HEADROOM = 0.95  # a client catches up by shortening a frame, which it cannot do at its top rate
MONO = 4  # libcamera's ColorFilterArrangement
# A Pi 5 widens every raw format to R16, with the sensor's bits at the top.
BITS = {"R8": 8, "R10": 10, "R12": 12, "R16": 16, "YUV420": 8, "NV12": 8}


@dataclass(frozen=True)
class PiOptions(FrameOptions):
    sensor: str | None = None
    index: int = 0
    stream: Literal["raw", "luma"] | None = None
    sync: Literal["off", "server", "client"] = "off"
    trigger: bool = False
    pulse_us: float | None = None
    lens_position: float = 0.4

    def __post_init__(self) -> None:
        super().__post_init__()
        within("index", self.index, 0, 15)
        within("pulse_us", self.pulse_us, 1, 100_000)
        within("lens_position", self.lens_position, 0, 32)
        if self.sensor is not None and self.sensor not in SENSORS:
            raise ValueError(f"no preset for the sensor {self.sensor!r}. {suggest(self.sensor, SENSORS)}")
        if self.trigger and self.sync != "off":
            raise ValueError("trigger and sync exclude each other. Keep one.")
        if self.sensor is None and (self.trigger or self.sync != "off"):
            raise ValueError('trigger and sync need the sensor named, as in sensor = "ov9281".')
        preset = SENSORS.get(self.sensor or "")
        if preset and self.trigger and preset.trigger_overlay is None:
            raise ValueError(f"the {self.sensor} has no trigger input. Use sync instead.")
        by_pulse = bool(preset and self.trigger and preset.beyond_pulse_us is not None)
        if by_pulse and self.pulse_us is None:
            raise ValueError(f"a triggered {self.sensor} exposes for as long as the pulse is low. Give it as pulse_us.")
        if not by_pulse and self.pulse_us is not None:
            raise ValueError("pulse_us is only for an imx296 with trigger = true. Remove it.")


class PiCamera(CameraDriver):
    Options = PiOptions

    def __init__(self, options: PiOptions) -> None:
        self._options = options
        self._preset = SENSORS.get(options.sensor or "")
        self._held = ExitStack()
        self._job: Any = None
        self._pulsed_us: float | None = None
        if self._preset and self._preset.beyond_pulse_us is not None and options.pulse_us is not None:
            self._pulsed_us = options.pulse_us + self._preset.beyond_pulse_us

    def start(self, exposure: Exposure) -> CameraMode:
        self._picamera2 = library("picamera2", INSTALL)
        self._libcamera = library("libcamera", INSTALL)
        try:
            self._mode = self._configure(self._open())
            self._camera.set_controls(self._fixed_controls())
            self.set_exposure(exposure)
            self._in_sync = None if self._options.sync == "off" else False
            self._camera.start()
        except (RuntimeError, OSError) as error:
            self.stop()
            cause = error.__cause__ or error.__context__ or error  # picamera2's own words name none
            raise GlowtrackError(
                f"Camera {self._options.index} failed to start ({cause}). Check that no other program has it, that "
                "this user is in the group video, and its ribbon cable."
            ) from error
        except GlowtrackError:
            self.stop()
            raise
        return self._mode

    @contextmanager
    def capture(self, timeout_s: float) -> Iterator[Capture]:
        try:
            # A job that timed out is kept: cancelling it could race with its frame, whose buffer would be lost.
            self._job = self._job or self._camera.capture_request(wait=False)
            request = self._job.get_result(timeout=timeout_s)
        except (concurrent.futures.TimeoutError, RuntimeError) as error:
            raise CameraStalled(f"no frame in {timeout_s:g} s") from error
        self._job = None
        try:
            metadata = request.get_metadata()
            # Changes land a few frames late, so each frame's own exposure counts.
            exposure_us = self._pulsed_us or metadata.get("ExposureTime", self._exposure_us)
            # Whatever libcamera's manual says, a Pi stamps the start of readout, which ends row 0's exposure.
            t_ns = metadata["SensorTimestamp"] - round(exposure_us * 500)
            if self._in_sync is not None:  # only about 30 frames a second report it
                self._in_sync = bool(metadata.get("SyncReady", self._in_sync))
            with (
                self._picamera2.MappedArray(request, self._stream, reshape=False, write=False) as mapped,
                lent(Capture(plane(mapped.array, *self._layout), t_ns, in_sync=self._in_sync)) as capture,
            ):
                yield capture
        finally:
            request.release()

    def set_exposure(self, exposure: Exposure) -> Exposure:
        limits = self._camera.camera_controls
        # Zero would mean automatic.
        time_us = max(min(exposure.time_us, int(1e6 / self._mode.fps)), 1)
        self._exposure_us = _clamp(time_us, limits.get("ExposureTime"))
        gain = float(_clamp(max(exposure.gain, 1.0), limits.get("AnalogueGain")))
        self._camera.set_controls(self._offered({"ExposureTime": self._exposure_us, "AnalogueGain": gain}))
        return Exposure(round(self._pulsed_us or self._exposure_us), gain)

    def stop(self) -> None:
        self._job = None
        with suppress(RuntimeError, OSError, BufferError):  # a camera that has failed may also fail to close
            self._held.close()

    def _open(self) -> str:
        """Returns the name of the sensor that is fitted."""
        options, picamera2 = self._options, self._picamera2
        # libcamera reads both of these as it starts, so the sensor cannot be asked for its name first.
        if options.trigger:
            self._held.enter_context(pi_timing.patient_pipeline(picamera2, self._libcamera))
        tuning_file = None
        if self._preset and options.sync != "off":
            tuning_file = self._held.enter_context(pi_timing.tuning_with_sync(picamera2, self._preset))
        if not pi_opening.is_fitted(picamera2, options.index):
            overlay = f"dtoverlay={self._preset.overlay}" if self._preset else "its dtoverlay line"
            raise GlowtrackError(
                f"No camera number {options.index} is found. With the power off, check both ends of its ribbon cable. "
                f"It also needs {overlay} in config.txt, and this user in the group video."
            )
        self._camera = pi_opening.open_camera(picamera2, options.index, tuning_file)
        self._held.callback(self._camera.close)
        self._held.callback(self._camera.cancel_all_and_flush)  # first, or closing waits behind the job for ever
        name = str(self._camera.camera_properties["Model"]).split("_")[0]  # as in imx708_wide_noir
        if options.sensor not in (None, name):
            raise GlowtrackError(f"Camera {options.index} is {name!r}, but sensor is {options.sensor!r}. Change one.")
        pi_timing.check_trigger(name, self._camera.camera.id, options.trigger)
        return name

    def _configure(self, name: str) -> CameraMode:
        options, camera, preset = self._options, self._camera, SENSORS.get(name)
        size: Size = options.size or (preset.size if preset else tuple(camera.sensor_resolution))
        mode = _fastest_mode(name, camera.sensor_modes, size)
        mono = mode is not None and camera.camera_properties.get("ColorFilterArrangement") == MONO
        if options.stream == "raw" and not mono:
            raise GlowtrackError(f'The {name} has no monochrome raw stream. Set stream = "luma", or leave it out.')
        # Raw pixels are linear in light, which centroids need. Luma has passed through a gamma curve.
        self._stream = "raw" if mono and options.stream != "luma" else "main"
        streams: dict[str, Any] = {"main": {"format": "YUV420", "size": size}, "raw": None}
        if mode is not None:
            streams["sensor"] = {"output_size": size, "bit_depth": mode["bit_depth"]}
            if self._stream == "raw":
                streams["raw"] = {"format": mode["unpacked"], "size": size}  # a Pi 5 compresses the packed ones
                streams["main"]["size"] = (size[0] // 4, size[1] // 4)  # it cannot be switched off
        full_range = self._libcamera.ColorSpace.Sycc()
        camera.configure(camera.create_video_configuration(**streams, colour_space=full_range, display=None))

        stream = camera.camera_configuration()[self._stream]
        if stream["format"] not in BITS or tuple(stream["size"]) != size:
            raise GlowtrackError(
                f"The {name} gives {stream['format']} at {_text(stream['size'])}, not plain pixels at {_text(size)}. "
                'Try stream = "luma" or another width and height. For a USB camera, set driver = "v4l2".'
            )
        bits = BITS[stream["format"]]
        self._layout = (size, stream["stride"], 1 if bits == 8 else 2)
        durations_us = camera.camera_controls.get("FrameDurationLimits")
        if durations_us is None:
            raise GlowtrackError(f'The rate of {name!r} cannot be set through picamera2. Set driver = "v4l2".')
        top_fps = 1e6 / durations_us[0]
        line_time_s = preset.line_time_s(size, top_fps) if preset else 0.0
        return CameraMode(
            f"{name} {_text(size)}",
            *size,
            fps=self._rate(name, preset, top_fps),
            line_time_s=line_time_s if options.line_time_us is None else options.line_time_us * 1e-6,
            full_scale=2**bits - 1,
            triggered=options.trigger,
            notes=(UNKNOWN_SHUTTER,) if preset is None and options.line_time_us is None else (),
        )

    def _rate(self, name: str, preset: Sensor | None, top_fps: float) -> float:
        synced = self._options.sync != "off"
        limit = math.floor(top_fps * SYNC_HEADROOM) if synced else round(top_fps, 2)
        if self._options.fps is None:
            return float(min(preset.fps, limit) if preset else limit)
        if self._options.fps > limit:
            how = "with sync " if synced else ""
            raise GlowtrackError(f"At this size the {name} reaches {limit:g} fps {how}at most. Lower fps or the size.")
        return self._options.fps

    def _fixed_controls(self) -> dict[str, Any]:
        duration_us = round(1e6 / self._mode.fps)
        if self._options.trigger:  # the sensor must be ready again before the next pulse
            duration_us = self._camera.camera_controls["FrameDurationLimits"][0]
        controls = self._offered(
            {
                "FrameDurationLimits": (duration_us, duration_us),
                "NoiseReductionMode": 0,
                "Sharpness": 0.0,
                "AwbEnable": False,
                "ColourGains": (1.0, 1.0),
                "AfMode": 0,
                "LensPosition": self._options.lens_position,
            }
        )
        if self._options.sync != "off":
            if "SyncMode" not in self._camera.camera_controls:
                raise GlowtrackError('This libcamera has no software sync. Update the system, or set sync = "off".')
            controls["SyncMode"] = SYNC_MODES[self._options.sync]
        return controls

    def _offered(self, controls: dict[str, Any]) -> dict[str, Any]:
        offered = self._camera.camera_controls
        return {name: value for name, value in controls.items() if name in offered}


def _fastest_mode(name: str, listed: list[dict[str, Any]], size: Size) -> dict[str, Any] | None:
    """None for a camera without raw modes. Scaling is never used: it would hide the crop that a lens belongs to."""
    modes = [mode for mode in listed if "size" in mode]
    fitting = [mode for mode in modes if tuple(mode["size"]) == size]
    if modes and not fitting:
        sizes = ", ".join(map(_text, sorted({mode["size"] for mode in modes})))
        raise GlowtrackError(f"The {name} has no mode of {_text(size)}. Set width and height to one of {sizes}.")
    return max(fitting, key=lambda mode: (mode["fps"], -mode["bit_depth"]), default=None)


def _clamp(value: Any, limits: tuple[Any, ...] | None) -> Any:
    """An upper limit of zero means that there is none."""
    return value if limits is None else min(max(value, limits[0]), limits[1] or value)


def _text(size: Size) -> str:
    return f"{size[0]}x{size[1]}"
