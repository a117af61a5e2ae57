"""The first release, out of this repository's history, to provision boards as it did."""

import os
import subprocess
import sys
from pathlib import Path

from tests import debian, needs

COMMIT = "f7d0196"
# Its host imports kernels that provisioning never calls, and compiling them would take minutes.
WITHOUT_KERNELS = """
import sys, pathlib, unittest.mock, glowtrack_native
for source in pathlib.Path(glowtrack_native.__file__).parent.glob("*.pyx"):
    sys.modules[f"glowtrack_native.{source.stem}"] = unittest.mock.MagicMock()
from glowtrack.cli.main import main
main()
"""


def checkout():
    git = needs.program("git")
    known = subprocess.run([git, "cat-file", "-e", f"{COMMIT}^{{commit}}"], cwd=needs.ROOT, capture_output=True)
    needs.need(known.returncode == 0, f"the commit {COMMIT} in git's history")

    def unpack(folder):
        parts = ("host", "edge", "cython_ext", "systemd")
        debian.call(git, "archive", "--output", folder / "source.tar", COMMIT, *parts, cwd=needs.ROOT)
        debian.call("tar", "-xf", "source.tar", cwd=folder)

    return debian.cached("released", COMMIT, unpack)


def glowtrack(*arguments):
    root = checkout()
    libraries = [folder for folder in sys.path if Path(folder).name.endswith("-packages")]
    path = os.pathsep.join([*(str(root / part) for part in ("host", "edge", "cython_ext")), *libraries])
    # Without `site`, the installed checkout is out of reach.
    return debian.call(sys.executable, "-S", "-c", WITHOUT_KERNELS, *arguments, env=os.environ | {"PYTHONPATH": path})
