"""The one file that a board gets: an archive that Python runs, with the installer, the node's code and its orders."""

import hashlib
import io
import json
import subprocess
import sys
import tempfile
from dataclasses import asdict
from functools import cache
from importlib import metadata
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile, ZipInfo

import glowtrack_edge
import glowtrack_native
from glowtrack.provisioning.installer.orders import FILE, Orders
from glowtrack_edge.errors import GlowtrackError
from glowtrack_edge.release import release

HERE = Path(__file__).parent
KERNELS = Path(glowtrack_native.__file__).parent
# As in setup.py.
DIRECTIVES = "boundscheck=False,wraparound=False,cdivision=True,initializedcheck=False,auto_pickle=False,binding=False"
CARRIED = ("smbus2", "videodev2")  # pure Python, and not in every system's apt
# Python puts the folder of the real file first on its path, whichever link started it.
LAUNCHER = b"#!/usr/bin/python3 -Es\nfrom glowtrack_edge.cli import main\n\nmain()\n"


def archive(orders: Orders | None = None) -> bytes:
    """Without orders it can only update a node, and holds no secret."""
    files = dict(code())
    if orders:
        files[FILE] = json.dumps(asdict(orders)).encode()
    buffer = io.BytesIO()
    with ZipFile(buffer, "w") as packed:
        for name, content in files.items():
            packed.writestr(ZipInfo(name), content, ZIP_DEFLATED)
    return buffer.getvalue()


@cache
def code() -> dict[str, bytes]:
    files = {
        "__main__.py": b"from installer.main import main\n\nmain()\n",
        **_tree("installer", HERE / "installer", "*.py"),
        **_tree("units", HERE / "units", "*"),
        **_tree("release/glowtrack_edge", Path(glowtrack_edge.__file__).parent, "**/*.py"),
        **_tree("release/glowtrack_native", KERNELS, "__init__.py"),
        **_tree("release/glowtrack_native/blobs", KERNELS / "blobs", "__init__.py"),
        **_tree("release/kernel", KERNELS / "blobs", "*.h"),
        "release/kernel/blobs.c": _kernel_in_c(),
        "release/glowtrack-node": LAUNCHER,
        "release/glowtrack.dist-info/METADATA": f"Name: glowtrack\nVersion: {release()}\n".encode(),
    }
    for library in CARRIED:
        for file in metadata.files(library) or []:
            if file.suffix == ".py" or file.name.startswith(("METADATA", "LICENSE")):
                files[f"release/{file.as_posix()}"] = file.read_binary()
    digest = hashlib.sha256(repr(sorted(files.items())).encode()).hexdigest()
    return files | {"release/digest": digest.encode()}


def _tree(prefix: str, folder: Path, pattern: str) -> dict[str, bytes]:
    return {f"{prefix}/{path.relative_to(folder).as_posix()}": path.read_bytes() for path in folder.glob(pattern)}


def _kernel_in_c() -> bytes:
    """Translated here, since Bookworm's Cython is too old. The board compiles it for its own Python and processor."""
    with tempfile.TemporaryDirectory() as scratch:
        target = Path(scratch, "blobs.c")
        command = [sys.executable, "-m", "cython", "-3", "-X", DIRECTIVES, "-w", str(KERNELS.parent), "-I", "."]
        source = f"{KERNELS.name}/blobs/scanner.pyx"
        done = subprocess.run([*command, source, "-o", target], capture_output=True, text=True)
        if done.returncode:
            raise GlowtrackError(f"Cython cannot translate the blob kernel. Install glowtrack again.\n{done.stderr}")
        return target.read_bytes()
