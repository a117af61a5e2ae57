"""The camera settings that a node file gives, and that the host may change while the node runs."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from glowtrack_edge.blobs import BACKGROUNDS, MAX_MIN_SIZE_PX, BlobDetector
from glowtrack_edge.errors import GlowtrackError
from glowtrack_edge.messages import MAX_SIDE_PX
from glowtrack_edge.options import suggest

MAX_MASKS = 1024
RANGES: dict[str, tuple[float, float]] = {
    "exposure_us": (1, 1_000_000),
    "gain": (0.0, 1000.0),
    "threshold": (1, 254),
    "min_area": (1, 65535),
    "max_area": (1, 65535),
    "min_size_px": (1, MAX_MIN_SIZE_PX),
}
SETTINGS = (*RANGES, "background")


@dataclass(frozen=True)
class CameraSettings:
    exposure_us: int = 1000
    gain: float = 1.0
    threshold: int = 40  # on a scale of 255, whatever the sensor's depth
    min_area: int = 2
    max_area: int = 10_000
    masks: tuple[tuple[int, int, int, int], ...] = ()  # x, y, width, height
    min_size_px: int = 1
    background: str = "dark"

    def detector(self, full_scale: int) -> BlobDetector:
        return BlobDetector(
            round(self.threshold * full_scale / 255),
            background=self.background,
            masks=self.masks,
            min_area=self.min_area,
            max_area=self.max_area,
            min_size_px=self.min_size_px,
        )

    def changed(self, values: Mapping[str, Any], where: str) -> "CameraSettings":
        """These settings with `values` in their place. `where` starts the message about a bad one."""
        masks = _masks(values["masks"], where) if "masks" in values else self.masks
        numbers = checked({key: value for key, value in values.items() if key != "masks"}, where)
        settings = replace(self, masks=masks, **numbers)
        if settings.min_area > settings.max_area:
            raise GlowtrackError(
                f"{where}: min_area ({settings.min_area}) is above max_area ({settings.max_area}). Lower it."
            )
        return settings


def checked(values: Mapping[str, Any], where: str) -> dict[str, Any]:
    """Settings other than masks, each of its own type and within its range."""
    numbers: dict[str, Any] = {}
    for key, value in values.items():
        if key not in SETTINGS:
            raise GlowtrackError(f"{where}: unknown setting {key!r}. {suggest(key, SETTINGS)}")
        if key == "background":
            numbers[key] = value.strip().lower() if isinstance(value, str) else value
            if numbers[key] not in BACKGROUNDS:
                raise GlowtrackError(
                    f"{where}: background is {value!r}. Make it {' or '.join(map(repr, BACKGROUNDS))}."
                )
            continue
        least, most = RANGES[key]
        whole = isinstance(least, int)
        if type(value) not in (int, float) or not least <= value <= most or (whole and value % 1):
            raise GlowtrackError(
                f"{where}: {key} is {value!r}. Make it a {'whole ' * whole}number from {least:.0f} to {most:.0f}."
            )
        numbers[key] = int(value) if whole else float(value)
    return numbers


def _masks(value: Any, where: str) -> tuple[tuple[int, int, int, int], ...]:
    def is_rectangle(mask: Any) -> bool:
        is_four = isinstance(mask, list | tuple) and len(mask) == 4
        return is_four and all(type(side) is int and 0 <= side <= MAX_SIDE_PX for side in mask)

    if not isinstance(value, list | tuple) or len(value) > MAX_MASKS or not all(map(is_rectangle, value)):
        raise GlowtrackError(f"{where}: masks must be at most {MAX_MASKS} rectangles [x, y, width, height] in pixels.")
    return tuple((x, y, width, height) for x, y, width, height in value)
