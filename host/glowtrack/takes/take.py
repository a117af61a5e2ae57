"""A take: a rig and its events, from an MCAP recording, a folder of CSV files, or a C3D or TRC file."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Protocol

from glowtrack.rig.checks import check_names
from glowtrack.rig.config import load_config
from glowtrack.rig.files import AnyPath, load_bodies, load_calibration, load_people
from glowtrack.rig.folder import BODIES, CAMERAS, CONFIG, PEOPLE, RigFolder
from glowtrack.rig.model import Rig
from glowtrack.takes.csv_take import BLOBS, CsvEvents, find_file
from glowtrack.takes.markers.c3d import read_c3d
from glowtrack.takes.markers.table import MarkerEvents, MarkerTable, Up
from glowtrack.takes.markers.trc import read_trc
from glowtrack.takes.video_take import VideoEvents, find_videos
from glowtrack.tracking.events import Event
from glowtrack_edge.errors import GlowtrackError

log = logging.getLogger("glowtrack")

RECORDING = "take.mcap"  # the recording in a folder that the demo wrote
MARKER_READERS = {".c3d": read_c3d, ".trc": read_trc}


class EventSource(Protocol):
    progress: float

    def __iter__(self) -> Iterator[Event]: ...

    def later_rigs(self) -> Iterator[Rig]: ...


@dataclass(frozen=True, eq=False)
class Take:
    """`rig` is the rig at the start. `cameras_path` is the file that its cameras came from, if they came from one."""

    path: Path
    data_path: Path  # the recording, the file of blobs, or the folder of videos
    rig: Rig
    cameras_path: Path | None
    _source: EventSource

    def events(self) -> Iterator[Event]:
        """What to feed a tracker, from the start, streamed in bounded memory."""
        return iter(self._source)

    def whole_rig(self) -> Rig:
        """Every camera and body that the take ever has, each as it stood last. Nodes may join during a recording."""
        whole = self.rig
        for rig in self._source.later_rigs():
            cameras = {camera.name: camera for camera in (*whole.cameras, *rig.cameras)}
            bodies = {body.name: body for body in (*whole.bodies, *rig.bodies)}
            people = {person.name: person for person in (*whole.people, *rig.people)}
            whole = replace(
                rig, cameras=tuple(cameras.values()), bodies=tuple(bodies.values()), people=tuple(people.values())
            )
        return whole

    @property
    def triangulated(self) -> bool:
        """Whether it holds another system's 3D markers, and no cameras."""
        return isinstance(self._source, MarkerEvents)

    def need_blobs(self, purpose: str) -> None:
        if self.triangulated:
            raise GlowtrackError(f"{self.path} holds 3D markers and no cameras' blobs, so it cannot be {purpose}.")

    @property
    def recorded(self) -> bool:
        """Whether glowtrack recorded it, with its nodes' clocks and its ticks."""
        return self.data_path.is_file() and self.data_path.suffix.lower() not in (".csv", *MARKER_READERS)

    @property
    def progress(self) -> float:
        """How far the latest `events()` has come, from 0 to 1."""
        return self._source.progress


def read_take(
    path: AnyPath,
    cameras: AnyPath | None = None,
    bodies: AnyPath | None = None,
    rig: AnyPath | None = None,
    people: AnyPath | None = None,
    up: Up | None = None,
) -> Take:
    """Opens a recording, a folder with a blobs.csv, or a C3D or TRC file whose axis `up` points up.

    `cameras`, `bodies` and `people` name files to use in place of the take's own. `rig` names a rig folder that
    gives the settings, and whichever of the files is not named.
    """
    path = Path(path)
    named = {CAMERAS: cameras, BODIES: bodies, PEOPLE: people}
    files = {name: Path(file) for name, file in named.items() if file is not None}
    if rig is not None:
        files = _files_in(RigFolder(rig).path) | files
    data = _data_file(path)
    if table := read_markers(data, up):
        if cameras or bodies:
            raise GlowtrackError(
                f"{path} holds 3D markers, in which only people are tracked. Name no cameras or bodies."
            )
        files = {name: file for name, file in (_files_in(data.parent) | files).items() if name in (PEOPLE, CONFIG)}
        return Take(path, data, replace(Rig(), **_load(files)), None, MarkerEvents(table))
    if data.is_dir():
        files = _own_files(data, CAMERAS in files, needs_cameras=False) | files
        filmed = VideoEvents(find_videos(data), replace(Rig(), **_load(files)), files.get(CAMERAS))
        return Take(path, data, filmed.rig, files.get(CAMERAS, data / CAMERAS), filmed)
    if data.suffix.lower() != ".csv":
        from glowtrack.takes.playback import RecordedEvents  # the MCAP library is slow to import

        recorded = RecordedEvents(data, _load(files), files.get(CAMERAS))
        return Take(path, data, recorded.rig, files.get(CAMERAS), recorded)
    files = _own_files(data.parent, CAMERAS in files) | files
    loaded = replace(Rig(), **_load(files))
    check_names(loaded, path)
    return Take(path, data, loaded, files[CAMERAS], CsvEvents(data, loaded, files[CAMERAS]))


def read_markers(path: Path, up: Up | None) -> MarkerTable | None:
    """A C3D or TRC file's markers, in metres with z up. None for a take of another kind."""
    reader = MARKER_READERS.get(path.suffix.lower()) if path.is_file() else None
    if reader is None and up == "y" and path.exists():
        raise GlowtrackError(f"{path} is no C3D or TRC file, and has its calibration's axes. Name no axis for it.")
    return reader(path).standard(path, up) if reader else None


def _data_file(path: Path) -> Path:
    if path.is_file():
        return path
    if not path.exists():
        raise GlowtrackError(f"there is no take at {path}. Name an MCAP recording, or a folder with a {BLOBS}.")
    if found := find_file(path, BLOBS) or find_file(path, RECORDING):
        return found
    if find_videos(path):
        return path
    inside = sorted([*path.glob("*.mcap"), *(blobs.parent for blobs in path.glob(f"*/{BLOBS}"))])
    mend = f"Did you mean {' or '.join(map(str, inside[:5]))}?" if inside else "Name a recording or a take's folder."
    raise GlowtrackError(f"{path} is not a take: it has no {BLOBS} and no videos. {mend}")


def _files_in(folder: Path) -> dict[str, Path]:
    return {name: path for name in (CAMERAS, BODIES, PEOPLE, CONFIG) if (path := find_file(folder, name))}


def _own_files(folder: Path, has_cameras: bool, needs_cameras: bool = True) -> dict[str, Path]:
    """A take without cameras of its own shares the files of the folder above it, such as a rig's."""
    files = _files_in(folder)
    if has_cameras or CAMERAS in files:
        return files
    shared = _files_in(folder.resolve().parent)
    if CAMERAS not in shared and not needs_cameras:
        return files
    if CAMERAS not in shared:
        raise GlowtrackError(f"{folder} has no {CAMERAS}. Put one there, or name one with --cameras.")
    log.warning("Using %s.", " and ".join(str(path) for name, path in shared.items() if name not in files))
    return shared | files


def _load(files: dict[str, Path]) -> dict[str, Any]:
    """The fields of a Rig that these files give."""
    fields: dict[str, Any] = {}
    if CAMERAS in files:
        calibration = load_calibration(files[CAMERAS])
        fields |= {"cameras": calibration.cameras, "floor": calibration.floor}
    if BODIES in files:
        fields["bodies"] = load_bodies(files[BODIES])
    if PEOPLE in files:
        fields["people"] = load_people(files[PEOPLE])
    if CONFIG in files:
        fields["settings"] = load_config(files[CONFIG]).tracking
    return fields
