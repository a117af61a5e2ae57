"""Runs the kernels' tests again, on a build with the address and undefined-behaviour sanitizers."""

import os
import re
import shutil
import subprocess
import sys

import pytest

from tests.needs import ROOT, need, program

SANITIZE = "-fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all --coverage"
KERNELS = "cython_ext/*/*/*.pyx"
TESTS = [
    "tests/native",
    "tests/geometry",
    "tests/tracking",
    *(f"tests/link/test_{name}.py" for name in ("clock", "intake", "roster", "sessions", "window")),
    "tests/streams/test_options.py",
    "tests/calibration/test_trails.py",
    "tests/calibration/test_wand.py::test_free_running_cameras_get_their_clocks_and_shutters",
    "tests/follow/test_follower.py",
    "tests/people/test_skeleton.py",
    "tests/people/test_tracking.py",
    "tests/people/test_defining.py::test_the_report_names_missing_surplus_and_loose_markers_and_still_joints",
    "tests/people/test_defining.py::test_an_unlabelled_take_defines_a_person[legs]",
    "tests/edge/test_blobs.py",
    "tests/edge/test_blob_paths.py",
    "tests/edge/test_optics.py",
    "tests/edge/test_protocol.py",
]
LEFT_OUT = [  # as pytest's -k takes them
    *("live_rig", "under_emulation"),  # they need a host that keeps up, or an emulator
    *("an_hour", "inertial and test_recorded", "test_real_takes"),  # minutes more of what the others do
    *("random_rooms", "gives_no_lie", "than_the_kalman_filter_alone", "test_no_harm"),
    *("the_command", "one_takes_calibration", "the_rate_is_found"),  # nearly all of their time is Python's
]
OVERRUN = "from ctypes import *; libc = CDLL(None); libc.malloc.restype = c_void_p; memset(libc.malloc(8), 0, 99)"


def own_functions(folder, source):
    """Whether each function of a kernel has run, by its name in C."""
    package, module = source.parent.name, source.stem
    (notes,) = folder.glob(f"build/temp*/**/{package}/{module}.gcno")
    report = subprocess.run([program("gcov"), "-nf", notes], cwd=folder, capture_output=True, text=True, check=True)
    own = rf"Function '__pyx_\w*?f_16glowtrack_native_\d+{package}_\d+{module}_(\w+)'\nLines executed:([\d.]+)%"
    return {name: float(share) > 0 for name, share in re.findall(own, report.stdout)}


@pytest.mark.slow
@pytest.mark.background
def test_the_kernels_under_the_sanitizers(tmp_path):
    runtime = subprocess.check_output([program("gcc"), "-print-file-name=libasan.so"], text=True).strip()
    need(runtime.startswith("/"), "gcc's libasan")
    ignored = shutil.ignore_patterns("*.so", "__pycache__")
    for name in ("cython_ext", "edge", "host"):
        shutil.copytree(ROOT / name, tmp_path / name, ignore=ignored)
    for name in ("setup.py", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, tmp_path)
    flags = {"CC": "gcc", "GLOWTRACK_CFLAGS": f"-Og -g1 {SANITIZE}", "LDFLAGS": SANITIZE}
    build = [sys.executable, "setup.py", "--quiet", "build_ext", "--inplace"]
    subprocess.run(build, cwd=tmp_path, env=os.environ | flags, check=True)

    cxx = subprocess.check_output(["gcc", "-print-file-name=libstdc++.so.6"], text=True).strip()  # for OpenCV's throws
    environment = os.environ | {
        "LD_PRELOAD": f"{runtime} {cxx}",
        "ASAN_OPTIONS": "detect_leaks=0:allocator_may_return_null=1:malloc_context_size=0",
        "PYTHONMALLOC": "malloc",
        "PYTHONPATH": str(tmp_path / "cython_ext"),
    }

    def python(*arguments):
        return subprocess.run([sys.executable, *arguments], cwd=ROOT, env=environment, capture_output=True, text=True)

    assert str(tmp_path) in python("-c", "import glowtrack_native as kernels; print(kernels.__file__)").stdout
    assert "heap-buffer-overflow" in python("-c", OVERRUN).stderr
    chosen = " and ".join(f"not ({words})" for words in LEFT_OUT)
    done = python("-m", "pytest", "-q", "-x", "-s", "-p", "no:cacheprovider", "-k", chosen, *TESTS)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-6000:]

    kernels = {f"{path.parent.name}/{path.name}": own_functions(tmp_path, path) for path in tmp_path.glob(KERNELS)}
    neglected = {name: ran for name, ran in kernels.items() if sum(ran.values()) <= len(ran) / 2}
    assert kernels and not neglected, f"Add tests that run these kernels to TESTS: {neglected}"
