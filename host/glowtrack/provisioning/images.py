"""Customised copies of a system image. mtools edits the boot partition in place, which needs no root."""

import lzma
import os
import shutil
import struct
import subprocess
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

from glowtrack.provisioning.boot import BootPartition, inspect
from glowtrack.provisioning.installer.orders import Orders
from glowtrack_edge.atomic import replacing
from glowtrack_edge.errors import GlowtrackError

Progress = Callable[[float], None]

BLOCK = 1 << 20
SECTOR = 512
XZ = b"\xfd7zXZ\0"
OTHER_ARCHIVES = {b"PK\3\4": "zip", b"\x1f\x8b": "gzip", b"\x28\xb5\x2f\xfd": "zstd"}
FAT_TYPES = (0x04, 0x06, 0x0B, 0x0C, 0x0E)


class ImageMaker:
    """Unpacks the stock image once. Each further image starts as a copy of the one before."""

    def __init__(self, stock: Path) -> None:
        if shutil.which("mcopy") is None:
            raise GlowtrackError(
                "Editing an image needs mtools (apt or brew install mtools). Or write the stock image to a card, "
                "and name its mounted boot partition."
            )
        self._stock = self._source = stock
        self._partition: BootPartition | None = None

    def make(self, orders: Orders, target: Path, progress: Progress) -> None:
        with replacing(target, 0o600) as draft, draft.open("rb+") as image:  # it holds the rig's key
            offset = self._copy(image, progress)

            def mtools(program: str, *arguments: str, given: bytes = b"") -> bytes:
                return self._mtools(program, image, offset, arguments, given)

            if self._partition is None:
                names = mtools("mdir", "-b", "-a", "::").decode(errors="replace").replace("::/", "").splitlines()
                self._partition = inspect(self._stock, names, lambda name: mtools("mcopy", f"::{name}", "-"))
            for name, content in self._partition.changes(orders).items():
                mtools("mcopy", "-o", "-", f"::{name}", given=content)
                if mtools("mcopy", f"::{name}", "-") != content:
                    raise GlowtrackError(f"{self._stock}: its boot partition is full or damaged. Download it again.")
        self._source = target

    def _copy(self, image: BinaryIO, progress: Progress) -> int:
        """Leaves holes for runs of zeros. Returns the boot partition's offset."""
        zeros = bytes(BLOCK)
        with self._source.open("rb") as file:
            packed, size = file.read(len(XZ)) == XZ, self._source.stat().st_size
            file.seek(0)
            try:
                with lzma.open(file) if packed else file as plain:
                    block = plain.read(BLOCK)
                    offset, end = self._layout(block)
                    while block:
                        image.seek(BLOCK, os.SEEK_CUR) if block == zeros else image.write(block)
                        progress(file.tell() / size)
                        block = plain.read(BLOCK)
            except (lzma.LZMAError, EOFError) as error:
                raise GlowtrackError(f"{self._stock} is damaged ({error}). Download it again.") from None
        if image.tell() < end:
            raise GlowtrackError(f"{self._stock} ends before its last partition does. Download it again.")
        image.truncate()
        image.flush()
        return offset

    def _layout(self, start: bytes) -> tuple[int, int]:
        """Where the first partition starts, and where the last one ends."""
        for mark, kind in OTHER_ARCHIVES.items():
            if start.startswith(mark):
                raise GlowtrackError(f"{self._stock} is a {kind} archive. Unpack it, and name the .img file.")
        if not start or start.lstrip().startswith(b"<"):
            what = "a web page" if start else "empty"
            raise GlowtrackError(f"{self._stock} is {what}, not a Raspberry Pi OS image. Download it again.")
        entries = list(struct.iter_unpack("<4xB3xII", start[446:510])) if start[510:512] == b"\x55\xaa" else []
        if not entries or entries[0][0] not in FAT_TYPES:
            raise GlowtrackError(
                f"{self._stock} is not a Raspberry Pi OS image: it does not start with a FAT partition. Name an .img "
                "or .img.xz file. Other systems are set up while they run, as ssh://USER@BOARD."
            )
        return entries[0][1] * SECTOR, max(first + count for _, first, count in entries) * SECTOR

    def _mtools(self, program: str, image: BinaryIO, offset: int, arguments: tuple[str, ...], given: bytes) -> bytes:
        # By descriptor, since mtools gives @@ and other signs in a file's name a meaning.
        command = [program, "-i", f"/dev/fd/{image.fileno()}@@{offset}", *arguments]
        environment = os.environ | {"MTOOLS_SKIP_CHECK": "1"}
        done = subprocess.run(command, input=given, capture_output=True, pass_fds=[image.fileno()], env=environment)
        if done.returncode:
            cause = " ".join(done.stderr.decode(errors="replace").split())
            raise GlowtrackError(f"{self._stock}: cannot edit its boot partition ({cause}). Start from a stock image.")
        return done.stdout
