"""The guide's way from webcams to a pose in a program, as it is written, in a network of its own."""

import re
import shlex
import subprocess
import time
from contextlib import contextmanager

import numpy as np
import pytest

from glowtrack.live.demo import stage
from glowtrack.rig.folder import RigFolder
from tests.live.webcams.studio import VIEWERS, Studio
from tests.needs import ROOT, need, program
from tests.streams.studio import until
from tests.terminal import Terminal

PAGE = (ROOT / "docs/guide/first-rig.md").read_text()
WAVE_S = 25  # of the minute that the guide asks for
LIFT_M = (0, 0, 0.02)  # the demo's L has its markers at z = 0, and the guide's lie 2 cm above its floor


def block(heading, language="sh"):
    return re.findall(f"```{language}\n(.*?)```", PAGE.partition(f"# {heading}")[2].partition("\n#")[0], re.DOTALL)


@contextmanager
def own_network():
    """Yields the command that runs another inside, where the default ports are free and nothing leaves."""
    up = f"{program('ip')} link set lo up && echo up && exec cat"
    command = [program("unshare"), "--map-root-user", "--net", "sh", "-c", up]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        need(holder.stdout.readline(), "the right to make network namespaces")
        yield [program("nsenter"), f"--target={holder.pid}", "--user", "--net", "--preserve-credentials"]


@pytest.mark.slow
def test_two_webcams_give_a_pose_to_a_program(tmp_path):
    studio, began_s = Studio(tmp_path / "computer"), time.monotonic()
    (start,), (aim,), (script,) = block("With webcams"), block("4. Aim"), block("7. Read", "python")
    (enter, listing), (masks, wand, floor), (define,) = aim.splitlines(), block("5. Calibrate"), block("6. Define")
    folder = tmp_path / enter.removeprefix("cd ")

    def run(line, scene, enter_after_s=None):
        studio.show(scene)
        with Terminal(line, folder, inside) as terminal:
            if enter_after_s:
                terminal.shows("Enter finishes sooner")
                time.sleep(enter_after_s)
                terminal.type("\n")
            assert terminal.wait() == 0, terminal.text
        print(f"[{time.monotonic() - began_s:.0f} s] $ {line.strip()}\n{terminal.text}")
        return terminal.text

    with own_network() as inside, Terminal(start, tmp_path, inside, **studio.environment) as host:
        host.shows("The monitor is at http://127.0.0.1:8080")
        until(lambda: len(re.findall(r"webcam-\d +uncalibrated .* \d+ Hz", run(listing, "empty"))) == 2, pause_s=1)
        run(masks, "empty")
        run(wand, "wand", WAVE_S)
        run(floor, "floor")
        run(define, "still")
        with Terminal(f"python -c {shlex.quote(script)}", folder, inside) as reader:
            position = reader.shows(r"tool tracked \[(.*?)\] \[")[1].split()
        print(f"[{time.monotonic() - began_s:.0f} s] {position}\n{host.text}")
        host.type("\x03")
        assert host.wait() == 0
    truth = stage.world("still").markers_world(np.zeros(1))[0].mean(axis=0) + LIFT_M
    assert np.array(position, float) == pytest.approx(truth, abs=0.02)
    for found, viewer in zip(RigFolder(folder).load().cameras, VIEWERS, strict=True):
        assert found.centre == pytest.approx(viewer.camera.centre + LIFT_M, abs=0.1)
        assert found.line_time_s == pytest.approx(viewer.camera.line_time_s, rel=0.1)
        assert len(found.masks) == len(viewer.glints_px)
