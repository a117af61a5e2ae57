"""A take that holds no marker is refused for what is wrong with it, by every command."""

from dataclasses import replace

import numpy as np
import pytest

from glowtrack.calibration.world_frame import moved
from glowtrack.cli.main import build_app
from glowtrack.geometry.rotations import matrix_from_rotvec
from glowtrack.rig.model import Camera
from glowtrack.simulation import room
from glowtrack.tracking.events import Frame, Tick
from glowtrack_edge.errors import GlowtrackError
from tests.takes.samples import record

WORLD = room(0, 3, 1, imus=1, rate_hz=30)
RIG, EVENTS = WORLD.rig, list(WORLD.events(0.6, ticks=True))
COMMANDS = ["calibrate floor", "calibrate imu", "body define new", "body refine body0", "body pivot body0"]


def with_frames(change):
    return [changed for event in EVENTS if (changed := change(event) if isinstance(event, Frame) else event)]


def with_cameras(change):
    return replace(RIG, cameras=tuple(map(change, RIG.cameras)))


TAKES = {
    "camera sent a frame": (RIG, [event for event in EVENTS if isinstance(event, Tick)]),
    "cam0, cam1, cam2: no frames; new: not calibrated": (
        replace(RIG, cameras=(*RIG.cameras, Camera("new", 1280, 800))),
        with_frames(lambda frame: frame.camera == "cam0" and replace(frame, camera="new")),
    ),
    "frames with no blob": (RIG, with_frames(lambda frame: Frame(frame.camera, frame.t_ns, np.empty((0, 2))))),
    "flooded": (RIG, with_frames(lambda frame: Frame(frame.camera, frame.t_ns, np.empty((0, 2)), flooded=True))),
    "only under masks": (with_cameras(lambda camera: replace(camera, masks=((0, 0, 1280, 800),))), EVENTS),
}


@pytest.mark.parametrize("cause", TAKES)
def test_the_frames_are_blamed_and_not_the_user(tmp_path, capsys, cause):
    take = str(record(tmp_path / "take.mcap", *TAKES[cause]))
    for command in [*COMMANDS, "verify"]:
        output = tmp_path / ("out.html" if command == "verify" else "out.json")
        with pytest.raises(GlowtrackError, match=f"^no .*{cause}"):
            build_app()([*command.split(), take, "-o", str(output)])
    with pytest.raises(SystemExit, match="0"):
        build_app()(["track", take, "-o", str(tmp_path / "out")])
    said = capsys.readouterr().out
    assert cause in said and "no bodies" not in said and "calibration" not in said


def test_blobs_that_do_not_meet_are_said_to_have_an_unknown_cause(tmp_path, rng):
    wrong = with_cameras(lambda camera: moved(camera, matrix_from_rotvec(rng.normal(0, 0.5, 3)), rng.normal(0, 1, 3)))
    for rig, unknown in ((wrong, True), (RIG, False)):
        take = str(record(tmp_path / "take.mcap", rig, EVENTS))
        with pytest.raises(GlowtrackError, match="still markers") as refusal:
            build_app()(["calibrate", "floor", take, "-o", str(tmp_path / "out.json")])
        assert ("cannot be told" in str(refusal.value)) == unknown
