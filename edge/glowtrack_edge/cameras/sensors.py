"""Presets for the Raspberry Pi's camera sensors. The modes themselves are asked of the camera, as kernels differ."""

from collections.abc import Mapping
from dataclasses import dataclass, field

Size = tuple[int, int]


@dataclass(frozen=True)
class Sensor:
    overlay: str  # the value of dtoverlay= in config.txt
    size: Size
    fps: float
    blank_rows: int | None = None  # the fewest between two frames of a rolling shutter; None for a global one
    line_times_us: Mapping[Size, float] = field(default_factory=dict)  # where some kernels misstate the top rate
    trigger_overlay: str | None = None  # in place of `overlay` for an external trigger; None if it has no such input
    trigger_cmdline: str | None = None  # what cmdline.txt then needs
    beyond_pulse_us: float | None = None  # set where the trigger's pulse, plus this, is the exposure
    tuning_without_sync: str | None = None  # a tuning file that lacks the sync algorithm on some boards

    def line_time_s(self, size: Size, top_fps: float) -> float:
        """A slower rate only adds blank rows, so the mode's top rate gives the time of one row."""
        if self.blank_rows is None:
            return 0.0
        if size in self.line_times_us:
            return self.line_times_us[size] * 1e-6
        return 1 / (top_fps * (size[1] + self.blank_rows))


SENSORS = {
    "ov9281": Sensor(
        "ov9281,arducam",  # Arducam's module is slow to power up. To others the longer wait does no harm.
        (1280, 800),
        120,
        trigger_overlay="ov9281,arducam,trigger-mode=1",
        tuning_without_sync="ov9281_mono.json",
    ),
    "imx296": Sensor(
        "imx296",
        (1456, 1088),
        60,
        trigger_overlay="imx296,always-on",
        trigger_cmdline="imx296.trigger_mode=1",
        beyond_pulse_us=14.26,
    ),
    "imx219": Sensor("imx219", (1640, 1232), 40, blank_rows=32),
    "imx708": Sensor("imx708", (1536, 864), 120, blank_rows=40),
    "ov5647": Sensor("ov5647", (640, 480), 58, blank_rows=24, line_times_us={(640, 480): 31.7, (1296, 972): 21.7}),
}
