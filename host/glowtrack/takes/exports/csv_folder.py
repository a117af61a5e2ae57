"""A take as plain files: its blobs, its IMU samples and its rig."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from itertools import islice
from pathlib import Path

import numpy as np

from glowtrack.rig.config import RigConfig, config_text
from glowtrack.rig.files import save_bodies, save_cameras, save_people
from glowtrack.rig.folder import BODIES, CAMERAS, CONFIG, KEY, PEOPLE
from glowtrack.rig.model import Rig
from glowtrack.rig.settings import TrackingSettings
from glowtrack.takes.blobs_csv import QUALITY
from glowtrack.takes.csv_take import IMU
from glowtrack.takes.offline import Progress, watched
from glowtrack.takes.results import replacing_file
from glowtrack.takes.table import EXACT, SECONDS, TEXT, TableWriter
from glowtrack.takes.take import Take
from glowtrack.tracking.events import Event, Frame, ImuSamples, RigChange
from glowtrack_edge.atomic import write_file
from glowtrack_edge.errors import GlowtrackError

log = logging.getLogger("glowtrack")

BLOB_COLUMNS = {"camera": TEXT, "time_s": SECONDS, "x_px": EXACT, "y_px": EXACT, "area_px": EXACT}
BLOB_HEADER = ",".join(BLOB_COLUMNS).encode()  # of the exports that had no more
BLOB_COLUMNS |= dict.fromkeys(QUALITY, EXACT)
IMU_COLUMNS = {"imu": TEXT, "time_s": SECONDS, **dict.fromkeys(("ax", "ay", "az", "gx", "gy", "gz"), EXACT)}


def export_csv_take(blobs_path: Path, take: Take, progress: Progress) -> None:
    _check_room(blobs_path, take)
    write_csv_take(blobs_path, take.whole_rig(), watched(take, progress))


def write_csv_take(blobs_path: Path, rig: Rig, events: Iterable[Event]) -> None:
    """Writes the blobs to `blobs_path`, and the other files beside it. Every number keeps its bits."""
    folder, cameras, changed = blobs_path.parent, {camera.name for camera in rig.cameras}, False
    with ExitStack() as stack:
        blobs = TableWriter(stack.enter_context(replacing_file(blobs_path)), BLOB_COLUMNS)
        imu = None
        for batch in _batches(iter(events)):
            frames = [each for each in batch if isinstance(each, Frame) and not each.flooded]
            _write_frames(blobs, [frame for frame in frames if frame.camera in cameras])
            samples = [each for each in batch if isinstance(each, ImuSamples)]
            if imu is None and (samples or (folder / IMU).exists()):  # an earlier export's samples must not stay
                imu = TableWriter(stack.enter_context(replacing_file(folder / IMU)), IMU_COLUMNS)
            if imu and samples:
                _write_samples(imu, samples)
            changed |= any(isinstance(each, RigChange) for each in batch)
        save_cameras(folder / CAMERAS, rig.cameras, rig.floor)
        save_bodies(folder / BODIES, rig.bodies)
        if rig.people or (folder / PEOPLE).exists():
            save_people(folder / PEOPLE, rig.people)
        if rig.settings != TrackingSettings() or (folder / CONFIG).exists():
            write_file(folder / CONFIG, config_text(RigConfig(tracking=rig.settings)))
    if changed:
        log.warning("The rig changes during the take. A CSV take holds one rig, so %s has the last.", folder)


def _check_room(blobs_path: Path, take: Take) -> None:
    """An earlier export may be replaced. A rig, results, another system's take, or the take itself, may not."""
    if blobs_path.is_file() and not _is_export(blobs_path):
        raise GlowtrackError(
            f"{blobs_path} is no earlier export, and would be replaced by blobs. Name a new folder. For poses and "
            "points as CSV, use `glowtrack track`."
        )
    folder = blobs_path.parent
    held = [name for name in (KEY, CAMERAS, BODIES, PEOPLE, CONFIG, IMU) if (folder / name).exists()]
    is_source = take.data_path.suffix.lower() == ".csv" and take.data_path.parent.resolve() == folder.resolve()
    if held and (KEY in held or is_source or not blobs_path.exists()):
        raise GlowtrackError(
            f"{folder.resolve()} has files of its own ({', '.join(held)}), which a CSV take would replace. "
            "Name a new folder."
        )


def _is_export(path: Path) -> bool:
    with path.open("rb") as file:
        return file.readline(100).strip() in (b"", BLOB_HEADER, ",".join(BLOB_COLUMNS).encode())


def _batches(events: Iterator[Event]) -> Iterator[list[Event]]:
    while batch := list(islice(events, 512)):
        yield batch


def _write_frames(table: TableWriter, frames: list[Frame]) -> None:
    counts = [max(len(frame.xy_px), 1) for frame in frames]
    values, start = np.full((sum(counts), 7), np.nan), 0
    for frame, count in zip(frames, counts, strict=True):
        values[start : start + len(frame.xy_px), :2] = frame.xy_px
        if frame.area_px is not None:
            values[start : start + len(frame.xy_px), 2] = frame.area_px
        if frame.covariance_px2 is not None:
            values[start : start + len(frame.xy_px), 3:6] = frame.covariance_px2
        if frame.split is not None:
            values[start : start + len(frame.xy_px), 6] = frame.split
        start += count
    values[~np.isfinite(values[:, :2]).all(axis=1)] = np.nan
    names, times = [table.code(frame.camera) for frame in frames], [frame.t_ns for frame in frames]
    table.write(np.repeat(names, counts), np.repeat(times, counts), values)


def _write_samples(table: TableWriter, batches: list[ImuSamples]) -> None:
    names = np.repeat([table.code(batch.imu) for batch in batches], [len(batch.t_ns) for batch in batches])
    times = np.concatenate([batch.t_ns for batch in batches])
    values = np.concatenate([batch.accel_gyro for batch in batches])
    finite = np.isfinite(values).all(axis=1)
    table.write(names[finite], times[finite], values[finite])
