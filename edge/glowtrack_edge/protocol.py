"""The envelope of every packet: header, tag and replay window. docs/reference/protocol.md has it byte by byte."""

import struct
from enum import IntEnum
from hashlib import blake2b
from hmac import compare_digest

MAGIC = b"GT"
VERSION = 1
REVISION = 2  # of the bodies. A node writes the lesser of its own and the one that its host's WELCOME names.
PORT = 7470
KEY_BYTES = 32
TAG_BYTES = 16
HEADER = struct.Struct("<2sBBQQQ")  # magic, version, kind, boot id, session, sequence number
MAX_PACKET_BYTES = 1232  # what the smallest IPv6 link carries whole, so tunnels do too
MAX_BODY_BYTES = MAX_PACKET_BYTES - HEADER.size - TAG_BYTES
FROM_HOST = 0x80  # set in the kind, so that no packet can be sent back to its sender
WINDOW = 1024  # how many sequence numbers a packet may lag and still be told from a replay


class Kind(IntEnum):
    HELLO = 0x01
    PONG = 0x02
    CALL = 0x03
    STATUS = 0x04
    IMU_STATUS = 0x05
    FRAME = 0x06
    IMU = 0x07
    WELCOME = FROM_HOST | 0x01
    PING = FROM_HOST | 0x02
    HOST_CALL = FROM_HOST | 0x03


class Refused(Exception):
    """A packet that is counted and dropped. Its one argument is the word that it is counted under."""

    @property
    def reason(self) -> str:
        return str(self.args[0])


class Signer:
    """Seals and opens packets with the rig's key. Any thread may use it."""

    def __init__(self, key: bytes) -> None:
        self._keyed = blake2b(key=key, digest_size=TAG_BYTES)

    def seal(self, kind: int, boot: int, session: int, sequence: int, body: bytes) -> bytes:
        signed = HEADER.pack(MAGIC, VERSION, kind, boot, session, sequence) + body
        tag = self._keyed.copy()
        tag.update(signed)
        return signed + tag.digest()

    def open(self, packet: bytes) -> tuple[int, int, int, int, bytes]:
        """Kind, boot id, session, sequence number and body. Nothing behind the magic is believed before the tag."""
        if packet[:2] != MAGIC or len(packet) > MAX_PACKET_BYTES:
            raise Refused("foreign")
        if len(packet) < HEADER.size + TAG_BYTES:
            raise Refused("truncated")
        tag = self._keyed.copy()
        tag.update(packet[:-TAG_BYTES])
        if not compare_digest(tag.digest(), packet[-TAG_BYTES:]):
            raise Refused("forged")
        _, version, kind, boot, session, sequence = HEADER.unpack_from(packet)
        if version != VERSION:
            raise Refused("newer" if version > VERSION else "malformed")
        return kind, boot, session, sequence, packet[HEADER.size : -TAG_BYTES]


class ReplayWindow:
    """Lets each sequence number pass once, in any order within `WINDOW` of the highest."""

    __slots__ = ("_seen", "first", "highest", "passed")
    _ALL = (1 << WINDOW) - 1

    def __init__(self) -> None:
        self.first = self.highest = -1
        self.passed = 0
        self._seen = 0  # bit n stands for highest - n

    def admit(self, sequence: int) -> None:
        ahead = sequence - self.highest
        if ahead > 0:
            if not self.passed:
                self.first = sequence
            self._seen = (self._seen << ahead | 1) & self._ALL if ahead < WINDOW else 1
            self.highest = sequence
        elif -ahead >= WINDOW or self._seen >> -ahead & 1:
            raise Refused("replayed")
        else:
            self._seen |= 1 << -ahead
        self.passed += 1
