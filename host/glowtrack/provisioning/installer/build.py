"""Unpacks a release, compiles its kernel for this board's Python, and checks that it loads."""

import shutil
from pathlib import Path
from zipfile import ZipFile

from .system import at, run, say

FLAGS = ["-O3", "-g0", "-fno-math-errno", "-ffp-contract=off"]  # setup.py's
ASK_PYTHON = "import sysconfig as s; print(s.get_path('include'), s.get_config_var('EXT_SUFFIX'), sep='\\n')"
TRY_RELEASE = """
import compileall, pathlib, sys
sys.path.insert(0, sys.argv[1])
compileall.compile_dir(sys.argv[1], quiet=2)  # the service cannot write bytecode
import numpy, glowtrack_edge.cli
from glowtrack_edge.errors import GlowtrackError
frame = numpy.zeros((64, 96), numpy.uint8)
frame[20:23, 70:73] = 200
found = glowtrack_edge.BlobDetector().detect(frame)
if len(found) != 1 or abs(found["x"][0] - 71) > 0.1:
    sys.exit("The blob kernel gives a wrong answer.")
try:
    glowtrack_edge.cli.load_node_file(pathlib.Path(sys.argv[2]))
except GlowtrackError as error:
    sys.exit(str(error))
"""


def build(archive: ZipFile, folder: Path, current: Path) -> None:
    for name in archive.namelist():
        if name.startswith("release/"):
            path = folder / name.removeprefix("release/")
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(archive.read(name))
    (folder / "glowtrack-node").chmod(0o755)
    (folder / "kernel/flags").write_text(" ".join(FLAGS))
    include, suffix = _python(ASK_PYTHON).splitlines()[-2:]
    module = f"glowtrack_native/blobs/scanner{suffix}"
    if (current / module).exists() and _sources(current) == _sources(folder):
        shutil.copy(current / module, folder / module)
        return
    say("Compiling the blob kernel.")
    source, options = folder / "kernel/blobs.c", [*FLAGS, "-shared", "-fPIC", "-I", include]
    run("gcc", *options, source, "-o", folder / module, problem="The blob kernel does not compile:")


def check(folder: Path, node_file: Path) -> None:
    _python(TRY_RELEASE, folder, node_file, problem="The new release does not load on this board:")


def _python(program: str, *arguments: Path, problem: str = "") -> str:
    return run(at("/usr/bin/python3"), "-I", "-c", program, *arguments, problem=problem)


def _sources(release: Path) -> dict[str, bytes]:
    return {path.name: path.read_bytes() for path in release.glob("kernel/*")}
