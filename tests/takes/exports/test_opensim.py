"""TRC in OpenSim itself, in a process of its own because it logs to its folder. PyPI's build reads no C3D."""

import json
import subprocess
import sys
from importlib.util import find_spec

import numpy as np

from glowtrack.rig.model import Body, Rig
from glowtrack.takes.exports.trajectories import Trajectories
from glowtrack.takes.exports.trc import write_trc
from tests.needs import need
from tests.takes.samples import step

MARKERS = {"LASI": (0.1, 0.1, 0), "RASI": (0.1, -0.1, 0), "LPSI": (-0.1, 0.05, 0.02), "RPSI": (-0.1, -0.05, 0.02)}
INVERSE_KINEMATICS = """
import json, sys, opensim as osim
model, pelvis = osim.Model(), osim.Body("pelvis", 1, osim.Vec3(0), osim.Inertia(1))
joint = osim.FreeJoint("root", model.getGround(), pelvis)
model.addBody(pelvis)
model.addJoint(joint)
for label, (x, y, z) in json.loads(sys.argv[1]).items():
    model.addMarker(osim.Marker(label, pelvis, osim.Vec3(x, z, -y)))
model.initSystem()
tool = osim.InverseKinematicsTool()
tool.setModel(model)
tool.setMarkerDataFileName("take.trc")
tool.setOutputMotionFileName("motion.mot")
tool.run()
"""


def test_inverse_kinematics_finds_markers_by_their_bare_labels(tmp_path):
    need(find_spec("opensim"), "the opensim package")
    markers = np.array(list(MARKERS.values()))
    path_m = np.array([0.5, 0.25, 1.0]) + np.arange(10)[:, None] * [0.01, 0.02, 0.03]
    seen = [[(n, 0, n, markers[n] + at) for n in range(4) if (frame, n) != (4, 1)] for frame, at in enumerate(path_m)]
    steps = [step(frame * 10**7, {"ann": None}, points) for frame, points in enumerate(seen)]
    rig = Rig(bodies=(Body("ann", markers, tuple(MARKERS)),))
    write_trc(tmp_path / "take.trc", Trajectories(iter([(steps, rig)]), "take", y_up=True, bare=True))

    command = [sys.executable, "-c", INVERSE_KINEMATICS, json.dumps(MARKERS)]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stdout + done.stderr
    y_up_m = path_m[:, [0, 2, 1]] * [1, 1, -1]
    motion = np.loadtxt((tmp_path / "motion.mot").read_text().partition("endheader\n")[2].splitlines()[1:])
    np.testing.assert_allclose(motion[:, 4:], y_up_m, atol=1e-4)
