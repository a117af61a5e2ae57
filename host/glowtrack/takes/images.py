"""Grey frames from image files, folders of them, and videos."""

import logging
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from glowtrack_edge.errors import GlowtrackError

log = logging.getLogger("glowtrack")

IMAGE_ENDINGS = {".bmp", ".jp2", ".jpeg", ".jpg", ".pgm", ".png", ".pnm", ".ppm", ".tif", ".tiff", ".webp"}
IMAGE_KINDS = "PNG, TIFF, JPEG or PGM"
DEFAULT_FPS = 30.0
FPS_RANGE = (0.01, 100_000)
# A calibration belongs to the sensor's own rows and columns, however the camera was held.
AS_SENSED = cv2.IMREAD_GRAYSCALE | cv2.IMREAD_ANYDEPTH | cv2.IMREAD_IGNORE_ORIENTATION


@dataclass(frozen=True, eq=False)
class Picture:
    image: NDArray[Any]  # 2D, uint8 or uint16
    number: int  # from 0
    t_ns: int
    path: Path


@dataclass(frozen=True)
class Footage:
    """One camera's frames: a video, or image files in order. `fps` stands in for a video's own times."""

    name: str
    files: tuple[Path, ...]
    fps: float | None = None

    @property
    def is_video(self) -> bool:
        return not _is_image(self.files[0])

    def pictures(self) -> Iterator[tuple[Picture, float]]:
        """Each frame, and the fraction that is read with it. All have the first one's size and depth."""
        first = None
        for picture, done in self._video() if self.is_video else self._images():
            first = first or picture
            if _format(picture.image) != _format(first.image):
                raise GlowtrackError(
                    f"{picture.path} is {_format(picture.image)}, but {first.path} is {_format(first.image)}. "
                    "Keep each camera's images in a folder of their own."
                )
            yield picture, done

    def _images(self) -> Iterator[tuple[Picture, float]]:
        number = 0
        for index, path in enumerate(self.files):
            for image in read_pages(path):
                t_ns = round(number * 1e9 / (self.fps or DEFAULT_FPS))
                yield Picture(image, number, t_ns, path), (index + 1) / len(self.files)
                number += 1

    def _video(self) -> Iterator[tuple[Picture, float]]:
        path, number, t_ns = self.files[0], 0, 0
        os.environ.setdefault("OPENCV_FFMPEG_LOGLEVEL", "-8")  # quiet: a failure gets one message, from here
        # By descriptor, since FFmpeg reads patterns and protocols into a name, and OpenCV needs it to be UTF-8.
        with path.open("rb") as file:
            video = cv2.VideoCapture(f"/dev/fd/{file.fileno()}", cv2.CAP_FFMPEG)
            try:
                video.set(cv2.CAP_PROP_ORIENTATION_AUTO, 0)
                promised, fps = video.get(cv2.CAP_PROP_FRAME_COUNT), video.get(cv2.CAP_PROP_FPS)
                period_ns = 1e9 / (self.fps or (fps if fps > 0 else DEFAULT_FPS))
                while (frame := video.read())[0]:
                    stamp_ns = round(number * period_ns if self.fps else video.get(cv2.CAP_PROP_POS_MSEC) * 1e6)
                    t_ns = stamp_ns if number == 0 or stamp_ns > t_ns else t_ns + round(period_ns)
                    grey = cv2.cvtColor(frame[1], cv2.COLOR_BGR2GRAY)
                    yield Picture(grey, number, t_ns, path), (number + 1) / max(promised, number + 1)
                    number += 1
            finally:
                video.release()
        if number == 0:
            unknown = "It is of another kind, damaged or cut short; which of them cannot be told"
            cause = unknown if path.stat().st_size else "It is empty"
            raise GlowtrackError(f"cannot read {path} as a video. {cause}. Name a video, or {IMAGE_KINDS} images.")
        if number < promised - 1:
            log.warning("%s gives %d frames of the %d that it lists. It may be cut short.", path, number, promised)


def open_footage(paths: Sequence[Path], fps: float | None = None) -> list[Footage]:
    """A camera for each video, named after the file, and for each folder's images, named after the folder."""
    if fps is not None and not FPS_RANGE[0] <= fps <= FPS_RANGE[1]:
        raise GlowtrackError(f"--fps is {fps:g}. Give a rate from {FPS_RANGE[0]} to {FPS_RANGE[1]}.")
    cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_SILENT)
    files: dict[Path, set[Path]] = {}
    for path in paths:
        if path.is_dir():
            images = {each for each in path.iterdir() if _is_image(each) and not each.name.startswith(".")}
            if not images:
                raise _no_images(path)
            files.setdefault(path.resolve(), set()).update(images)
        elif path.is_file():
            files.setdefault(path.parent.resolve() if _is_image(path) else path.absolute(), set()).add(path)
        else:
            raise GlowtrackError(f"there is no image, video or folder at {path}.")
    return [
        Footage(source.name if source.is_dir() else source.stem, tuple(sorted(found, key=_natural_order)), fps)
        for source, found in files.items()
    ]


def read_pages(path: Path) -> Iterator[NDArray[Any]]:
    """An image file in grey. A TIFF may hold many pages."""
    data = np.fromfile(path, np.uint8)
    try:
        if path.suffix.lower() in (".tif", ".tiff"):
            pages: Sequence[Any] = cv2.imdecodemulti(data, AS_SENSED)[1]
        else:
            pages = [cv2.imdecode(data, AS_SENSED)]
    except cv2.error:
        pages = []
    if not pages or pages[0] is None:
        raise GlowtrackError(f"cannot read {path} as an image: it is damaged, or of another kind than its ending says.")
    for page in pages:
        if page.dtype not in (np.uint8, np.uint16):
            raise GlowtrackError(f"{path} has {page.dtype} pixels. Save it with 8 or 16 unsigned bits.")
        yield page


def _no_images(folder: Path) -> GlowtrackError:
    inside = [each for each in folder.iterdir() if not each.name.startswith(".")]
    kinds = sorted({"folders" if each.is_dir() else f"{each.suffix or 'other'} files" for each in inside})
    return GlowtrackError(
        f"{folder} holds no images in {IMAGE_KINDS}{', only ' * bool(kinds)}{', '.join(kinds[:5])}. Name a folder "
        "of such images, or each video."
    )


def _is_image(path: Path) -> bool:
    return path.suffix.lower() in IMAGE_ENDINGS


def _natural_order(path: Path) -> tuple[list[str | int], str]:
    """frame2 comes before frame10."""
    parts = re.split("([0-9]+)", path.name)
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], path.name


def _format(image: NDArray[Any]) -> str:
    return f"{image.shape[1]}x{image.shape[0]} at {8 * image.itemsize} bits"
