"""Runs the kernels' tests again, on a build with the address and undefined-behaviour sanitizers."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.needs import ROOT, need, program

SANITIZE = "-fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all"
TESTS = [
    "tests/native",
    "tests/geometry",
    "tests/tracking",
    "tests/inertial",
    "tests/link/test_intake.py",
    "tests/link/test_sessions.py",
    "tests/follow/test_follower.py",
    "tests/edge/test_blobs.py",
]
OVERRUN = "from ctypes import *; libc = CDLL(None); libc.malloc.restype = c_void_p; memset(libc.malloc(8), 0, 99)"


@pytest.mark.slow
def test_the_kernels_under_the_sanitizers(tmp_path):
    runtime = subprocess.check_output([program("gcc"), "-print-file-name=libasan.so"], text=True).strip()
    need(runtime.startswith("/"), "gcc's libasan")
    ignored = shutil.ignore_patterns("*.so", "__pycache__")
    for name in ("cython_ext", "edge", "host"):
        shutil.copytree(ROOT / name, tmp_path / name, ignore=ignored)
    for name in ("setup.py", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, tmp_path)
    flags = {"GLOWTRACK_CFLAGS": f"-O1 -g1 {SANITIZE}", "LDFLAGS": SANITIZE}
    build = [sys.executable, "setup.py", "--quiet", "build_ext", "--inplace"]
    subprocess.run(build, cwd=tmp_path, env=os.environ | flags, check=True)

    cxx = subprocess.check_output(["gcc", "-print-file-name=libstdc++.so.6"], text=True).strip()  # for OpenCV's throws
    environment = os.environ | {
        "LD_PRELOAD": f"{runtime} {cxx}",
        "ASAN_OPTIONS": "detect_leaks=0:allocator_may_return_null=1",
        "PYTHONMALLOC": "malloc",
        "PYTHONPATH": str(tmp_path / "cython_ext"),
    }

    def python(*arguments):
        return subprocess.run([sys.executable, *arguments], cwd=ROOT, env=environment, capture_output=True, text=True)

    assert str(tmp_path) in python("-c", "import glowtrack_native as kernels; print(kernels.__file__)").stdout
    assert "heap-buffer-overflow" in python("-c", OVERRUN).stderr
    done = python("-m", "pytest", "-q", "-x", "-s", "-p", "no:cacheprovider", "-m", "not slow", *TESTS)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-6000:]
