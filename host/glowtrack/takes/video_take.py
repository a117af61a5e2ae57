"""The events of a folder with one video for each camera, which is named after it."""

import heapq
import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from operator import itemgetter
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from glowtrack.rig.checks import check_unique, imu_mounts
from glowtrack.rig.entry import check_name
from glowtrack.rig.limits import MAX_CAMERAS
from glowtrack.rig.model import Camera, Rig
from glowtrack.takes.csv_take import IMU, find_file
from glowtrack.takes.imu_csv import ImuTable
from glowtrack.tracking.clocks import offset_ns
from glowtrack.tracking.events import Event, Frame
from glowtrack_edge.blobs import DEFAULT_THRESHOLD, BlobDetector
from glowtrack_edge.errors import GlowtrackError

if TYPE_CHECKING:
    from glowtrack.takes.images import Picture

log = logging.getLogger("glowtrack")

ENDINGS = {".avi", ".h264", ".m4v", ".mjpeg", ".mjpg", ".mkv", ".mov", ".mp4", ".mpeg", ".mpg", ".mts", ".webm", ".wmv"}
MOST_KEPT = 200_000  # events; a longer take is decoded again each time that it is read
DETECT = "To choose the detector's settings, write a blobs.csv into the folder with `glowtrack detect`."


def find_videos(folder: Path) -> list[Path]:
    """By name. Hidden files are left out, as are the ._ files that macOS leaves on a card."""
    files = folder.iterdir() if folder.is_dir() else ()
    return sorted(path for path in files if path.suffix.lower() in ENDINGS and path.name[0] != "." and path.is_file())


class VideoEvents:
    """`rig` is the given one, with a camera for each video. Each video's clock starts at its first frame."""

    def __init__(self, videos: Sequence[Path], rig: Rig, cameras_source: object) -> None:
        from glowtrack.takes.images import open_footage  # OpenCV is slow to import

        self.progress = 0.0
        self._folder = videos[0].parent
        if len(videos) > MAX_CAMERAS:
            raise GlowtrackError(f"{self._folder} has {len(videos)} videos, and the limit is {MAX_CAMERAS} cameras.")
        check_unique((check_name(path.stem, path) for path in videos), "videos", self._folder)
        self._footage = {each.name: each for each in open_footage(videos)}
        cameras = {camera.name: camera for camera in rig.cameras}
        if cameras and not cameras.keys() & self._footage.keys():
            raise GlowtrackError(
                f"no video of {self._folder} is named after a camera of {cameras_source} ({', '.join(cameras)}). "
                "Rename the videos, or name the right file with --cameras."
            )
        for name, footage in self._footage.items():
            cameras[name] = _camera(next(footage.pictures())[0], cameras.get(name), cameras_source)
        self.rig = replace(rig, cameras=tuple(cameras.values()))
        self._done = dict.fromkeys(self._footage, 0.0)
        self._imu = (path := find_file(self._folder, IMU)) and ImuTable(path, imu_mounts(self.rig))
        self._kept: list[Event] | None = None

    def __iter__(self) -> Iterator[Event]:
        if self._kept is not None:
            for count, event in enumerate(self._kept, 1):
                self.progress = count / len(self._kept)
                yield event
            return
        streams: list[Iterator[tuple[int, Event]]] = [self._imu.events()] if self._imu else []
        streams += [self._frames(camera) for camera in self.rig.cameras if camera.name in self._footage]
        kept: list[Event] = []
        for _, event in heapq.merge(*streams, key=itemgetter(0)):
            self.progress = sum(self._done.values()) / len(self._done)
            kept += [event] * (len(kept) <= MOST_KEPT)
            yield event
        self._kept, self.progress = kept if len(kept) <= MOST_KEPT else None, 1.0

    def later_rigs(self) -> Iterator[Rig]:
        return iter(())

    def _frames(self, camera: Camera) -> Iterator[tuple[int, Frame]]:
        """Each frame, after its rig time."""
        footage, added_ns = self._footage[camera.name], offset_ns(camera)
        detector, frames, floods, seen = None, 0, 0, 0
        for picture, self._done[camera.name] in footage.pictures():
            detector = detector or _detector(camera, picture)
            blobs = detector.detect(picture.image, quality=True)
            frames, floods, seen = frames + 1, floods + detector.flooded, seen + len(blobs)
            xy_px, area_px = np.column_stack([blobs["x"], blobs["y"]]).astype(float), blobs["area"].astype(float)
            frame = Frame(camera.name, picture.t_ns, xy_px, area_px, detector.flooded)
            if blobs["cov_xx"].any():
                frame.covariance_px2 = np.column_stack([blobs[f"cov_{xy}"] for xy in ("xx", "xy", "yy")]).astype(float)
                frame.split = blobs["split"].copy() if blobs["split"].any() else None
            yield picture.t_ns + added_ns, frame
        if floods:
            log.warning("%s: %d of %d frames are flooded with light. %s", footage.files[0], floods, frames, DETECT)
        elif detector and not seen:
            log.warning("%s has no spot above %d. %s", footage.files[0], detector.threshold, DETECT)


def _camera(first: "Picture", known: Camera | None, cameras_source: object) -> Camera:
    height, width = first.image.shape
    if known is None or (known.width, known.height) == (width, height):
        return known or Camera(first.path.stem, width, height)
    if known.lens:
        raise GlowtrackError(
            f"{first.path} is {width}x{height}, but {cameras_source} has {known.name!r} at {known.width}x"
            f"{known.height}. Film at that size, or for a new camera run `glowtrack camera replace`."
        )
    return replace(known, width=width, height=height, masks=())


def _detector(camera: Camera, first: "Picture") -> BlobDetector:
    """The threshold rises above the default only as far as the first frame's background asks."""
    detector = BlobDetector(masks=camera.masks)
    detector.threshold = max(DEFAULT_THRESHOLD, detector.suggest_threshold(first.image))
    return detector
