"""The events of an MCAP recording, as far as they can be read."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

from mcap.records import Channel, Chunk, McapRecord, Message
from mcap.stream_reader import StreamReader, breakup_chunk
from mcap.writer import MCAP0_MAGIC
from msgspec import DecodeError

from glowtrack.rig.checks import check_names, checked_bodies, checked_cameras
from glowtrack.rig.model import Camera, Rig
from glowtrack.takes.messages import EVENT_TOPICS, RIG, decode
from glowtrack.tracking.events import Event, RigChange, Tick
from glowtrack_edge.errors import GlowtrackError

log = logging.getLogger("glowtrack")

MAX_RECORD_BYTES = 256 << 20  # our own chunks are about 1 MB
TOPICS = {topic.name for topic in EVENT_TOPICS}


def _sized_as(camera: Camera, recorded: Rig) -> Camera:
    """A camera without intrinsics takes the size that it was recorded at."""
    for seen in recorded.cameras:
        if seen.name == camera.name and not camera.lens and (seen.width, seen.height) != (camera.width, camera.height):
            return replace(camera, width=seen.width, height=seen.height, mode=seen.mode, masks=())
    return camera


class RecordedEvents:
    """`changes` are fields of a Rig that replace the recorded ones, from the start and through every change."""

    def __init__(self, path: Path, changes: dict[str, Any], cameras_source: object) -> None:
        self.progress = 0.0
        self._path, self._changes, self._cameras_source = path, changes, cameras_source
        self._said: set[str] = set()
        first = next(self._recorded(), None)
        if not isinstance(first, RigChange):
            raise GlowtrackError(
                f"{path} holds no glowtrack rig: another program wrote it, or its beginning is missing. "
                "Name a recording that glowtrack made."
            )
        self._first_rig = first.rig
        self.rig = self._changed(first.rig)

    def __iter__(self) -> Iterator[Event]:
        events, lag_ns = self._recorded(), self._tick_lag_ns(self._first_rig)
        next(events, None)
        for event in events:
            if isinstance(event, RigChange):
                lag_ns = self._tick_lag_ns(event.rig)
                yield RigChange(event.t_ns, self._changed(event.rig))
            else:
                yield Tick(event.t_ns - lag_ns) if lag_ns and isinstance(event, Tick) else event

    def later_rigs(self) -> Iterator[Rig]:
        return (self._changed(event.rig) for event in self._recorded({RIG}) if isinstance(event, RigChange))

    def _changed(self, recorded: Rig) -> Rig:
        """The recorded parts are checked but never mended: they must keep the bits that the live tracker had."""
        rig = replace(recorded, **self._changes)
        if "bodies" not in self._changes:
            checked_bodies(recorded.bodies, self._path)
        if rig.people:
            check_names(rig, self._path)
        if "cameras" not in self._changes:
            checked_cameras(recorded.cameras, self._path)
            return rig
        rig = replace(rig, cameras=tuple(_sized_as(camera, recorded) for camera in rig.cameras))
        given = {camera.name: camera for camera in rig.cameras}
        absent = [camera for camera in recorded.cameras if camera.name not in given]
        lack = f"{self._cameras_source} lacks {', '.join(repr(camera.name) for camera in absent)} of {self._path}"
        if absent and len(absent) == len(recorded.cameras) > 1:
            raise GlowtrackError(f"{lack}, which are all its cameras. Name this rig's calibration.")
        if absent:
            self._warn(f"{lack}. Those frames are not used.")
        for camera in recorded.cameras:
            other = given.get(camera.name, camera)
            if (other.width, other.height) != (camera.width, camera.height):
                raise GlowtrackError(
                    f"{self._cameras_source}: camera {camera.name!r} is {other.width}x{other.height}, but in "
                    f"{self._path} it is {camera.width}x{camera.height}. Use a calibration made at that size, "
                    "or for a new camera run `glowtrack camera replace`."
                )
        return replace(rig, cameras=(*rig.cameras, *(Camera(each.name, each.width, each.height) for each in absent)))

    def _tick_lag_ns(self, recorded: Rig) -> int:
        """Other time offsets move frames back in time, and a tick must still not pass a frame that is yet to come."""
        offsets = {camera.name: camera.time_offset_s for camera in self._changes.get("cameras", ())}
        moves = [each.time_offset_s - offsets[each.name] for each in recorded.cameras if each.name in offsets]
        return round(max([0.0, *moves]) * 1e9)

    def _recorded(self, topics: set[str] = TOPICS) -> Iterator[Event]:
        for topic, data in self._messages():
            try:
                if topic in topics:
                    yield decode(topic, data, self._path)
            except (ValueError, DecodeError, RecursionError):
                self._warn(f"{self._path} has messages that glowtrack did not write. They are skipped.")

    def _messages(self) -> Iterator[tuple[str, bytes]]:
        topics: dict[int, str] = {}
        expected = 0
        try:
            with self._path.open("rb") as file:
                for record in self._records(file):
                    if isinstance(record, Message) and record.channel_id in topics:
                        if record.sequence != expected:
                            self._warn(f"{self._path} is damaged: a part before {record.log_time / 1e9:.3f} s is lost.")
                        expected = (record.sequence + 1) % 2**32
                        yield topics[record.channel_id], record.data
                    elif isinstance(record, Channel) and record.topic in TOPICS:
                        topics[record.id] = record.topic
        except OSError as error:
            raise GlowtrackError(f"cannot read {self._path}: {error.strerror}. Check the path and the disk.") from None

    def _records(self, file: IO[bytes]) -> Iterator[McapRecord]:
        """The records in the file's order. A damaged chunk is passed over, and a torn end ends them."""
        if (start := file.read(len(MCAP0_MAGIC))) != MCAP0_MAGIC:
            what = "is not an MCAP recording" if start else "is empty"
            raise GlowtrackError(f"{self._path} {what}. Name a recording, or a folder with a blobs.csv.")
        size = file.seek(0, 2)
        file.seek(0)
        try:
            for record in StreamReader(file, emit_chunks=True, record_size_limit=MAX_RECORD_BYTES).records:
                self.progress = file.tell() / size if file.tell() < size else 1.0
                yield from self._unpacked(record, file.tell() >= size) if isinstance(record, Chunk) else [record]
        except OSError:
            raise
        except Exception:  # the library raises whatever the broken bytes lead to
            self._warn(
                f"{self._path} was cut short or damaged at byte {file.tell():,} of {size:,}, as by a crash or a full "
                "disk. All that comes before is used."
            )

    def _unpacked(self, chunk: Chunk, is_last: bool) -> list[McapRecord]:
        try:
            if chunk.uncompressed_size > MAX_RECORD_BYTES:
                raise ValueError("chunk too large")
            return breakup_chunk(chunk, validate_crc=True)
        except Exception:
            if not is_last:
                self._warn(f"{self._path} has damaged chunks. They are skipped.")
            return []

    def _warn(self, message: str) -> None:
        if message not in self._said and len(self._said) < 20:
            self._said.add(message)
            log.warning("%s", message)
