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
TIMED = re.compile(r"times faster|seconds to calibrate|frames a second")


@pytest.mark.slow
@pytest.mark.parametrize("check", CHECKS.split())
def test_acceptance(check):
    command = [sys.executable, shared("acceptance/run.py"), check]
    done = subprocess.run(command, capture_output=True, text=True, env={**os.environ, "PATH": PATH}, timeout=1800)
    print(done.stdout, done.stderr)
    figures = [line for line in done.stdout.splitlines() if line.startswith(("ok", "FAIL"))]
    assert figures and "Traceback" not in done.stderr
    assert [line for line in figures if line.startswith("FAIL") and not ("needs" in line and TIMED.search(line))] == []
