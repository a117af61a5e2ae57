"""The bytes of NatNet 4.1 and 3.0, which are little-endian."""

import math
import socket
import struct
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from glowtrack.geometry.arrays import Floats

CONNECT, SERVER_INFO, REQUEST, RESPONSE, REQUEST_DESCRIPTIONS, DESCRIPTIONS, REQUEST_FRAME, FRAME = range(8)
DISCONNECT, KEEP_ALIVE, ECHO_REQUEST, ECHO_RESPONSE, UNRECOGNIZED = 9, 10, 12, 13, 100
SDK_NAME = b"NatNetLib"  # how OptiTrack's library begins its keep-alives
MAX_PAYLOAD_BYTES = 65_000
TICKS_PER_S = 1_000_000  # clients scale the stamps in doubles, which hold Unix microseconds exactly

HEADER = struct.Struct("<HH")  # message, length of the payload
RIGID_BODY = struct.Struct("<i8fH")  # id, position, qx qy qz qw, mean error, valid
MARKER = np.dtype([("id", "<u4"), ("position", "<f4", 3), ("size", "<f4"), ("flags", "<u2"), ("residual", "<f4")])
FROM_POINT_CLOUD, HAS_MODEL, UNLABELLED = 0x02, 0x08, 0x10
MODELS_CHANGED = 0x02
RIGID_BODY_DESCRIPTION, SKELETON_DESCRIPTION = 1, 2


def packet(message: int, payload: bytes = b"") -> bytes:
    return HEADER.pack(message, len(payload)) + payload


def skeleton(number: int, poses: Floats) -> bytes:
    """In a frame, a bone's id holds its skeleton's in the upper half."""
    bones = (
        RIGID_BODY.pack(number << 16 | bone, *pose, 0, not math.isnan(pose[0]))
        for bone, pose in enumerate(poses.tolist(), 1)
    )
    return struct.pack("<ii", number, len(poses)) + b"".join(bones)


@dataclass(frozen=True)
class Layout:
    """One version of the protocol. Version 4.1 adds sizes to lists, names to markers, assets and a precision time."""

    version: tuple[int, int]
    motive: tuple[int, int]  # the release that speaks it
    suffix: struct.Struct  # timecode, seconds, then exposure, arrival and sending in ticks, flags and the end tag
    frame_bytes: int  # markers are left out past this

    def server_info(self, data_port: int, group: str | None) -> bytes:
        """Name, versions, the clock's rate, the data port, and the multicast group if there is one."""
        head = struct.pack("<256s2B2x2B2xQH", b"glowtrack", *self.motive, *self.version, TICKS_PER_S, data_port)
        return packet(SERVER_INFO, head + (b"\1" + socket.inet_aton(group) if group else bytes(5)))

    def section(self, number: int, content: bytes = b"") -> bytes:
        """A list of a frame behind its count, or a description behind its type."""
        return (struct.pack("<II", number, len(content)) if self._sized else struct.pack("<I", number)) + content

    def body_description(self, number: int, name: bytes, markers: Floats, labels: Iterable[str]) -> bytes:
        """It has no parent, no offset and no active labels."""
        head = name + struct.pack("<xii12xI", number, -1, len(markers))
        names = b"".join(label.encode()[:255].decode(errors="ignore").encode() + b"\0" for label in labels)
        whole = head + markers.astype("<f4").tobytes() + bytes(4 * len(markers)) + names * self._sized
        return self.section(RIGID_BODY_DESCRIPTION, whole)

    def skeleton_description(self, number: int, name: bytes, bones: Iterable[tuple[str, int, Floats]]) -> bytes:
        """A bone is a name, its parent's index and its offset. Bones count from 1, so that 0 is no parent."""
        described = [
            b"%s_%s" % (name, bone.encode()) + struct.pack("<xii3fI", index + 1, parent + 1, *offset, 0)
            for index, (bone, parent, offset) in enumerate(bones)
        ]
        head = name + struct.pack("<xii", number, len(described))
        return self.section(SKELETON_DESCRIPTION, head + b"".join(described))

    def frame(self, number: int, bodies: list[bytes], skeletons: list[bytes], markers: bytes, suffix: bytes) -> bytes:
        """Markers go in the labelled list alone: clients add the two lists together."""
        empty = self.section(0)
        before = (
            struct.pack("<I", number % 2**31)
            + 2 * empty  # marker sets, the old list of unlabelled markers
            + self.section(len(bodies), b"".join(bodies))
            + self.section(len(skeletons), b"".join(skeletons))
            + empty * self._sized  # assets
        )
        after = 2 * empty + suffix  # force plates, devices
        room = self.frame_bytes - HEADER.size - len(before) - len(empty) - len(after)
        count = min(len(markers), max(room, 0)) // MARKER.itemsize
        return packet(FRAME, before + self.section(count, markers[: count * MARKER.itemsize]) + after)

    @property
    def _sized(self) -> bool:
        return self.version >= (4, 1)


LAYOUTS = {
    # 4.2 adds a field to the descriptions, which some open clients misread.
    "4": Layout((4, 1), (3, 1), struct.Struct("<8xdQQQ8xH4x"), MAX_PAYLOAD_BYTES),
    # mocap_optitrack takes 3000 bytes of a frame, and reads on past their end.
    "3": Layout((3, 0), (2, 0), struct.Struct("<8xdQQQH4x"), 3000),
}
