"""Exposure, gain and rate on a V4L2 device. USB cameras have standard controls; Jetsons have their own, by name."""

import math
from contextlib import suppress

from glowtrack_edge.cameras.base import Exposure
from glowtrack_edge.cameras.v4l2_device import Control, Device

TOP_GAIN = 16.0  # of a control that starts at zero, and so tells nothing of its unit


class Controls:
    def __init__(self, device: Device) -> None:
        self._device, api = device, device.api
        listed = device.controls()
        self._by_id = {control.id: control for control in listed}
        self._by_name = {control.name: control for control in listed}
        absolute = self._by_id.get(api.V4L2_CID_EXPOSURE_ABSOLUTE)
        self._exposure, self._unit_us = (absolute, 100) if absolute else (self._by_name.get("exposure"), 1)
        self._gain = self._by_name.get("gain") or self._by_name.get("analogue_gain")
        self._found: list[tuple[Control, int]] = []  # the values before ours

    def notes(self) -> list[str]:
        if self._exposure is None:
            return ["The camera has no exposure control, so moving markers may smear. Use one with manual exposure."]
        if self._exposure.id == self._device.api.V4L2_CID_EXPOSURE:
            return ["The camera's exposure control has no stated unit, and is taken as µs. Check its manual."]
        return []

    def make_manual(self) -> None:
        api = self._device.api
        standard = {
            api.V4L2_CID_EXPOSURE_AUTO: api.V4L2_EXPOSURE_MANUAL,
            api.V4L2_CID_EXPOSURE_AUTO_PRIORITY: 0,  # would lower the rate in the dark
            api.V4L2_CID_AUTOGAIN: 0,
            api.V4L2_CID_AUTO_WHITE_BALANCE: 0,
            api.V4L2_CID_FOCUS_AUTO: 0,
            api.V4L2_CID_BACKLIGHT_COMPENSATION: 0,
            api.V4L2_CID_POWER_LINE_FREQUENCY: 0,
            api.V4L2_CID_SHARPNESS: 0,
        }
        # Unless overridden, a Jetson puts its sensor's defaults back as the stream starts.
        tegra = {"bypass_mode": 0, "override_enable": 1}
        wanted = [(self._by_id.get(key), value) for key, value in standard.items()]
        # The automatic modes come last: while they are on, a camera refuses the values that they govern.
        for control in filter(None, [self._exposure, self._gain, *(control for control, _ in reversed(wanted))]):
            with suppress(OSError):
                self._found.append((control, self._device.get_control(control)))
        for control, value in wanted + [(self._by_name.get(key), value) for key, value in tegra.items()]:
            if control:
                with suppress(OSError):  # cameras list controls that they then refuse
                    self._device.set_control(control, value)

    def restore(self) -> None:
        """A camera keeps its controls until it is unplugged, and the next video call would be dark."""
        for control, value in self._found:
            with suppress(OSError):
                self._device.set_control(control, value)

    def align_rows(self, stride: int) -> bool:
        """A Jetson shears frames whose rows are no multiple of 64 bytes. True if the format must be set again."""
        control = self._by_name.get("preferred_stride")
        if control is None or stride % 64 == 0:
            return False
        self._device.set_control(control, stride + -stride % 64)
        return True

    def set_rate(self, fps: float) -> float | None:
        control = self._by_name.get("frame_rate")
        if control is None or control.maximum < 1:
            return self._device.set_rate(fps)
        per_hz = 1000 ** int(math.log10(control.maximum) // 3)  # vendors count in Hz, mHz or µHz
        return float(self._device.set_control(control, fps * per_hz) / per_hz)

    def set_exposure(self, exposure: Exposure, fps: float) -> Exposure:
        time_us, gain = min(exposure.time_us, int(1e6 / fps)), 1.0
        if self._exposure:
            time_us = self._device.set_control(self._exposure, time_us / self._unit_us) * self._unit_us
        if (control := self._gain) and control.minimum > 0:
            gain = self._device.set_control(control, exposure.gain * control.minimum) / control.minimum
        elif control and control.maximum > 0:
            per_gain = control.maximum / (TOP_GAIN - 1)
            gain = 1 + self._device.set_control(control, max(exposure.gain - 1, 0) * per_gain) / per_gain
        return Exposure(time_us, gain)
