"""Debian Bookworm's Python and numpy for ARM, which Raspberry Pi OS is built on, under qemu-user."""

import os
import tempfile
from dataclasses import dataclass
from pathlib import Path

from tests import debian, needs

PACKAGES = ["python3", "python3-numpy", "libpython3-dev"]


@dataclass(frozen=True)
class Board:
    architecture: str
    triplet: str
    emulator: str
    processor: str

    @property
    def root(self):
        """The system's root folder. It is shared: copy it before changing it."""
        return debian.cached(f"bookworm-{self.architecture}", PACKAGES, self._unpack)

    @property
    def python(self):
        """The words of the command that starts the system's Python."""
        root, emulator = self.root, needs.program(self.emulator)
        libraries = root / "usr/lib" / self.triplet  # no script has linked BLAS and LAPACK into place
        path = f"LD_LIBRARY_PATH={libraries}/blas:{libraries}/lapack"
        return [emulator, "-cpu", self.processor, "-L", str(root), "-E", path, str(root / "usr/bin/python3"), "-s"]

    def run(self, *arguments, path=(), timeout_s=1800):
        """What Python prints, given these arguments and these folders to import from."""
        environment = {"PYTHONPATH": os.pathsep.join(map(str, path)), "OPENBLAS_NUM_THREADS": "1"}
        return debian.call(*self.python, *arguments, env=environment, cwd=self.root, timeout=timeout_s)

    def compile(self, folder):
        """Cross-compiles the blob kernel into folder/glowtrack_native."""
        debian.compile_blob_kernel(folder, self.root, f"{self.triplet}-gcc")

    def _unpack(self, root):
        with tempfile.TemporaryDirectory(dir=root.parent) as state:
            debian.download(Path(state), self.architecture, ["bookworm"], PACKAGES)
            debian.unpack(Path(state), root)


ARM64 = Board("arm64", "aarch64-linux-gnu", "qemu-aarch64", "cortex-a72")  # a Pi 4's processor
ARMHF = Board("armhf", "arm-linux-gnueabihf", "qemu-arm", "cortex-a7")  # a Pi 2's
