"""The acceptance checks. Their figures of speed are printed and not judged: a test machine may be busy."""

import os
import re
import subprocess
import sys

import pytest

from tests.needs import PATH, shared

CHECKS = "blobs studio demo helmet room unsynced one_camera gaps moved_rig bump wand follow person two_people"
CHECKS += " mirrors strangers thin_evidence after_gap mistyped clusters"
CHECKS += " rough stereo_knock swapped late_camera clips"
CHECKS += " touching daylight from_pixels"
HARD = [
    pytest.param("one_camera", 22, id="frames of one or two blobs at the height of a shake"),
    pytest.param("mirrors", 42, id="the image of a nearly symmetric body"),
    pytest.param("mistyped", 47, id="a fourth marker on one chance ray"),
    pytest.param("thin_evidence", 102, id="a depth that hangs by a chance ray"),
    pytest.param("unsynced", 6, id="a fast body before the clocks are checked"),
    pytest.param("room", 38, id="three chance blobs where a body has gone"),
    pytest.param("clusters", 12, id="like clusters that leave their start positions at 6 m/s"),
    pytest.param("clusters", 35, id="a cluster whose points leap to other trails"),
    pytest.param("stereo_knock", 34, id="a baseline that takes many keyframes"),
    pytest.param("stereo_knock", 36, id="a knock while markers are hidden"),
    pytest.param("late_camera", 23, id="a late camera that makes another seem knocked"),
    pytest.param("late_camera", 33, id="a late camera that alone shows a body at the start"),
]
TIMED = re.compile(r"times faster|seconds to calibrate|frames a second")


@pytest.mark.slow
@pytest.mark.parametrize(("check", "seed"), [*(pytest.param(check, 0, id=check) for check in CHECKS.split()), *HARD])
def test_acceptance(check, seed):
    command = [sys.executable, shared("acceptance/run.py"), check, "--seed", str(seed)]
    done = subprocess.run(command, capture_output=True, text=True, env={**os.environ, "PATH": PATH}, timeout=1800)
    print(done.stdout, done.stderr)
    figures = [line for line in done.stdout.splitlines() if line.startswith(("ok", "FAIL"))]
    assert figures and "Traceback" not in done.stderr
    assert [line for line in figures if line.startswith("FAIL") and not ("needs" in line and TIMED.search(line))] == []
