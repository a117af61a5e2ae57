"""An indexed MCAP file of any length, written in constant memory.

The library's own writer keeps every chunk's index until the end. This one gives the same bytes from the library's
records, and keeps the index in a temporary file. The layout is that of https://mcap.dev/spec.
"""

import struct
import tempfile
import zlib
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import IO

import zstandard
from mcap import records
from mcap.data_stream import RecordBuilder
from mcap.opcode import Opcode
from mcap.writer import MCAP0_MAGIC

CHUNK_BYTES = 1 << 20
COPY_BYTES = 1 << 16
FOOTER = struct.Struct("<BQQQ")  # up to the summary's CRC, which covers this too


def _encoded(*parts: records.McapRecord) -> bytes:
    builder = RecordBuilder()
    for part in parts:
        part.write(builder)
    return bytes(builder.end())  # type: ignore[no-untyped-call]


def _temporary_file(folder: Path | None) -> IO[bytes]:
    """In the recording's folder if it can be, since the system's may be held in memory. It has no name to clean up."""
    with suppress(OSError):
        return tempfile.TemporaryFile(dir=folder)
    return tempfile.TemporaryFile()


class McapWriter:
    """Its messages are JSON. The caller closes the file."""

    def __init__(self, file: IO[bytes], library: str, folder: Path | None = None) -> None:
        self._file, self._index = file, _temporary_file(folder)
        self._schemas: list[records.Schema] = []
        self._channels: list[records.Channel] = []
        self._chunk = RecordBuilder()
        self._offsets: dict[int, list[tuple[int, int]]] = {}  # by channel, each message's time and offset in the chunk
        self._counts: Counter[int] = Counter()  # by channel
        self._chunks = self._first_ns = self._last_ns = 0
        file.write(MCAP0_MAGIC + _encoded(records.Header("", library)))

    def add_schema(self, name: str, schema: bytes) -> int:
        self._schemas.append(records.Schema(id=len(self._schemas) + 1, data=schema, encoding="jsonschema", name=name))
        self._schemas[-1].write(self._chunk)
        return len(self._schemas)

    def add_channel(self, topic: str, schema: int) -> int:
        self._channels.append(records.Channel(len(self._channels) + 1, topic, "json", {}, schema))
        self._channels[-1].write(self._chunk)
        return len(self._channels)

    def add_message(self, channel: int, t_ns: int, data: bytes, sequence: int) -> None:
        self._offsets.setdefault(channel, []).append((t_ns, self._chunk.count))
        records.Message(channel, t_ns, data, t_ns, sequence).write(self._chunk)
        if self._chunk.count > CHUNK_BYTES:
            self._end_chunk()

    def flush(self) -> None:
        self._end_chunk()
        self._file.flush()

    def finish(self) -> None:
        with self._index:
            self._end_chunk()
            self._file.write(_encoded(records.DataEnd(0)))
            self._index.seek(0)
            self._write_summary(
                {
                    Opcode.SCHEMA: [_encoded(*self._schemas)],
                    Opcode.CHANNEL: [_encoded(*self._channels)],
                    Opcode.STATISTICS: [_encoded(self._statistics())],
                    Opcode.CHUNK_INDEX: iter(partial(self._index.read, COPY_BYTES), b""),
                    Opcode.ATTACHMENT_INDEX: [],
                    Opcode.METADATA_INDEX: [],
                }
            )
        self._file.flush()

    def _end_chunk(self) -> None:
        if not self._offsets:
            return
        offsets, self._offsets = self._offsets, {}
        times = [t_ns for each in offsets.values() for t_ns, _ in each]
        span = {"message_start_time": min(times), "message_end_time": max(times)}
        self._first_ns = min(self._first_ns, *times) if self._chunks else min(times)
        self._last_ns, self._chunks = max(self._last_ns, *times), self._chunks + 1
        self._counts.update({channel: len(each) for channel, each in offsets.items()})

        data, start = self._chunk.end(), self._file.tell()  # type: ignore[no-untyped-call]
        packed, size = zstandard.compress(data), len(data)
        chunk = records.Chunk("zstd", packed, uncompressed_crc=zlib.crc32(data), uncompressed_size=size, **span)
        self._file.write(_encoded(chunk))
        end, indexes = self._file.tell(), {}
        for channel, each in offsets.items():
            indexes[channel] = self._file.tell()
            self._file.write(_encoded(records.MessageIndex(channel, each)))
        entry = records.ChunkIndex(
            chunk_start_offset=start,
            chunk_length=end - start,
            message_index_offsets=indexes,
            message_index_length=self._file.tell() - end,
            compression="zstd",
            compressed_size=len(packed),
            uncompressed_size=size,
            **span,
        )
        self._index.write(_encoded(entry))

    def _statistics(self) -> records.Statistics:
        return records.Statistics(
            attachment_count=0,
            channel_count=len(self._channels),
            channel_message_counts=self._counts,
            chunk_count=self._chunks,
            message_count=self._counts.total(),
            message_start_time=self._first_ns,
            message_end_time=self._last_ns,
            metadata_count=0,
            schema_count=len(self._schemas),
        )

    def _write_summary(self, groups: dict[Opcode, Iterable[bytes]]) -> None:
        file, crc, offsets = self._file, 0, []
        for opcode, pieces in groups.items():
            start = file.tell()
            for piece in pieces:
                crc = zlib.crc32(piece, crc)
                file.write(piece)
            offsets.append(records.SummaryOffset(opcode, start, file.tell() - start))
        tail = _encoded(*offsets) + FOOTER.pack(Opcode.FOOTER, 20, offsets[0].group_start, file.tell())
        file.write(tail + struct.pack("<I", zlib.crc32(tail, crc)) + MCAP0_MAGIC)
