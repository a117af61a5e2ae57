"""The cameras that are plugged in now, and the mode that suits each."""

from collections import Counter
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from glowtrack_edge.cameras.v4l2_device import Device
from glowtrack_edge.cameras.v4l2_formats import BITS
from glowtrack_edge.devices import cannot_open
from glowtrack_edge.errors import GlowtrackError

DEV, SYS = Path("/dev"), Path("/sys/class/video4linux")
FEWEST_PIXELS, MOST_PIXELS = 640 * 400, 1280 * 960  # fewer blur a marker's centre; more cost the host too much
GOOD_FPS, MOST_FPS = 60, 121  # up to the first, rate counts for more than size


class Mode(NamedTuple):
    format: str
    width: int
    height: int
    fps: float


@dataclass(frozen=True)
class Plugged:
    path: Path
    model: str
    serial: str  # empty on many cameras, and the same on all of a model on others
    port: str
    modes: tuple[Mode, ...] = ()
    first: bool = True  # False for a further sensor in one case, such as a laptop's infrared one

    @property
    def is_webcam(self) -> bool:
        return self.first and self.port.startswith("usb-")


class Scanner:
    """Asks each device only once, since opening a camera wakes it."""

    def __init__(self) -> None:
        self._known: dict[tuple[Path, int, int], Plugged | None] = {}

    def scan(self) -> tuple[list[Plugged], list[str]]:
        """The cameras, and why any others cannot be opened."""
        known, troubles = {}, []
        for path in sorted(DEV.glob("video[0-9]*"), key=lambda path: (len(path.name), path.name)):
            try:
                key = (path, (status := path.stat()).st_ino, status.st_ctime_ns)
                known[key] = self._known[key] if key in self._known else _ask(path)
            except OSError as error:
                troubles.append(str(cannot_open(str(path), error, group="video", if_absent="Plug it in again.")))
        self._known = known
        cameras, sensors = [], Counter[str]()
        for camera in filter(None, known.values()):
            sensors[camera.port] += 1
            number = sensors[camera.port]
            cameras.append(camera if number == 1 else replace(camera, model=f"{camera.model} ({number})", first=False))
        return cameras, troubles


def _ask(path: Path) -> Plugged | None:
    """None for a device that gives no pictures, such as the second one of every USB camera."""
    with closing(Device(path)) as device:
        if not device.captures:
            return None
        modes = [Mode(fourcc, *mode) for fourcc in device.fourccs() if fourcc in BITS for mode in device.modes(fourcc)]
        return Plugged(path, _plain(device.card), _serial(path), _plain(device.bus), tuple(modes))


def _serial(path: Path) -> str:
    try:  # `device` is the USB interface, and its parent the camera
        return _plain(((SYS / path.name / "device").resolve().parent / "serial").read_text(errors="replace"))
    except OSError:
        return ""


def _plain(text: str) -> str:
    return "".join(filter(str.isprintable, text)).strip()


def best_mode(camera: Plugged, size: tuple[int, int] | None, fps: float | None) -> dict[str, Any]:
    """As keys of a node's [camera] table. MJPG wins a tie, since a USB 2 bus carries only one or two raw streams."""
    if not camera.modes:  # it has ranges in place of a list, and the driver asks for what it can get
        asked = dict(zip(("width", "height"), size or (), strict=False))
        return asked | ({"fps": fps} if fps else {})
    modes = [mode for mode in camera.modes if size in (None, (mode.width, mode.height))]
    modes = [mode for mode in modes if fps is None or abs(mode.fps / fps - 1) < 0.02]
    if not modes:
        sizes = sorted({(mode.width, mode.height) for mode in camera.modes})
        offered = ", ".join(f"{width}x{height}" for width, height in sizes)
        if size in sizes or size is None:
            rates = sorted({round(mode.fps, 1) for mode in camera.modes if size in (None, (mode.width, mode.height))})
            offered = f"{', '.join(f'{rate:g}' for rate in rates)} fps"
        raise GlowtrackError(f"{camera.path} ({camera.model}) has no such --size and --fps. It offers {offered}.")

    def worth(mode: Mode) -> tuple[float, ...]:
        pixels = mode.width * mode.height
        misfit = max(FEWEST_PIXELS - pixels, pixels - MOST_PIXELS, 0)
        rate = min(round(mode.fps), GOOD_FPS)
        return -misfit, mode.fps <= MOST_FPS, rate, pixels, round(mode.fps), mode.format == "MJPG", -_rank(mode)

    best = max(modes, key=worth)
    return best._replace(fps=round(best.fps, 2))._asdict()


def _rank(mode: Mode) -> int:
    return list(BITS).index(mode.format)
