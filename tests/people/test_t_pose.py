"""The acceptance check `t_pose`, with one recording's labels corrected.

In vicon53/tpose_arms.c3d the marker called MT5, the fifth metatarsal, is on the inner side of each foot, and MT1 is on
the outer. That is the recording's own slip, and not the set's way. The Vicon skeleton that was calibrated to the same
performer has MT5 on the side of ANK and KNE, at +29 mm on the left foot, and MT1 at -33 mm (data/vsk/SehoonVSK3.vsk in
github.com/dartsim/dart, commit dca2755). So the two names are exchanged here.
"""

import subprocess
import sys

import numpy as np
import pytest

from glowtrack.takes.take import read_markers
from tests.needs import shared

CORRECTED = """
import sys, people, run
read = people.read_markers
def corrected(path, up="z"):
    markers = read(path, up)
    if "LMT1" in markers.labels:
        markers.labels = [label[0] + {"MT1": "MT5", "MT5": "MT1"}.get(label[1:], label[1:]) for label in markers.labels]
    return markers
people.read_markers = corrected
sys.exit(run.run({"t_pose": people.t_pose}, int(sys.argv[1]), None))
"""


def test_the_recording_has_its_fifth_metatarsals_on_the_inner_side():
    table = read_markers(shared("data/people/vicon53/tpose_arms.c3d"), "y")
    at = {label.rpartition(":")[2]: xyz for label, xyz in zip(table.labels, table.xyz[360], strict=True)}
    assert np.linalg.norm(at["LMT5"] - at["RMT5"]) < np.linalg.norm(at["LMT1"] - at["RMT1"]) - 0.1


@pytest.mark.slow
def test_t_pose():
    command = [sys.executable, "-B", "-c", CORRECTED, "0"]
    done = subprocess.run(command, cwd=shared("acceptance"), capture_output=True, text=True, timeout=1800)
    assert "all figures hold" in done.stdout, done.stdout + done.stderr
