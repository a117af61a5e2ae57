"""The Python API, by the examples in the docs, word for word."""

import re
import shutil
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

import glowtrack
from glowtrack.simulation import room
from glowtrack_edge.cameras.simulated import SpotCanvas
from tests.live.hosts import folder_with
from tests.needs import ROOT
from tests.streams.studio import Studio, row, until

STORED = ROOT / "tests/fixtures/format1"


def examples(page):
    return re.findall(r"```python\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


(LIVE,) = examples("guide/first-rig.md")
TAKE, OWN_CAMERAS = examples("reference/python.md")


def test_the_reference_lists_exactly_what_is_exported():
    table = (ROOT / "docs/reference/python.md").read_text().partition("## Reference")[2].partition("\n## ")[0]
    assert sorted(re.findall(r"^\| `(\w+)", table, re.MULTILINE)) == sorted(glowtrack.__all__)
    assert [getattr(glowtrack, name).__name__ for name in glowtrack.__all__] == glowtrack.__all__


def test_print_live_poses_in_five_lines():
    assert len(LIVE.splitlines()) <= 5
    with Studio({"tool": row((1, 2, 3))}) as studio:
        script = LIVE.replace("7471", str(studio.serve("glowtrack://:0")))
        process = subprocess.Popen([sys.executable, "-uc", script], stdout=subprocess.PIPE, text=True)
        assert process.stdout.readline() == "tool tracked [1. 2. 3.] [1. 0. 0. 0.]\n"
    process.communicate(timeout=60)
    assert process.returncode == 0


def test_track_a_take(tmp_path, monkeypatch, capsys):
    shutil.copy(STORED / "take.mcap", tmp_path)
    monkeypatch.chdir(tmp_path)
    exec(TAKE, names := {})
    first, *_, last = names["tracked"]
    assert last.t_ns > first.t_ns and "moved by" in capsys.readouterr().out
    np.testing.assert_allclose(last.position - first.position, [0.1 * (last.t_ns - first.t_ns) / 1e9, 0, 0], atol=2e-3)


def test_feed_the_tracker_from_your_own_cameras(tmp_path, monkeypatch, capsys):
    world, canvas = room(0, cameras=4, bodies=1), SpotCanvas(1280, 800)
    bodies = folder_with(tmp_path / "rig", world.rig).bodies_path
    bodies.write_text(bodies.read_text().replace("body0", "tool"))
    frames = [(frame.camera, frame.t_ns, frame.xy_px) for frame in world.events(0.25)]
    cameras = SimpleNamespace(frames=lambda: ((name, t_ns, canvas.draw(xy)) for name, t_ns, xy in frames))
    monkeypatch.setitem(sys.modules, "my_cameras", cameras)
    monkeypatch.chdir(tmp_path)
    exec(OWN_CAMERAS, {})
    status, *position = capsys.readouterr().out.splitlines()[-1].split()
    assert status == "tracked"
    truth = world.actors[0].motion(np.array([frames[-1][1] / 1e9]))[1][0]
    np.testing.assert_allclose(np.array(position, float), truth, atol=2e-3)


def test_the_blender_recipe_moves_a_stand_in_for_its_cube(monkeypatch):
    cube, timers = SimpleNamespace(location=None), []
    app = SimpleNamespace(timers=SimpleNamespace(register=timers.append))
    monkeypatch.setitem(sys.modules, "bpy", SimpleNamespace(data=SimpleNamespace(objects={"Cube": cube}), app=app))
    (recipe,) = examples("reference/streams.md")
    exec(recipe.replace("9000", "0"), names := {})
    with names["udp"] as udp, Studio({"tool": row((1, 2, 3))}) as studio:
        studio.serve(f"osc://:{udp.getsockname()[1]}")
        until(lambda: timers[0]() and cube.location)
    assert (cube.location, cube.rotation_quaternion) == ([1, 2, 3], [1, 0, 0, 0])


def test_a_rig_loads_from_a_plain_folder_or_from_its_files(tmp_path):
    for name in ("cameras.json", "bodies.json"):
        shutil.copy(STORED / "take" / name, tmp_path)
    assert glowtrack.load_rig(tmp_path).bodies[0].name == "tool"
    assert not glowtrack.load_rig(tmp_path / "cameras.json").bodies
    assert glowtrack.load_rig(str(tmp_path / "cameras.json"), tmp_path / "bodies.json").bodies[0].name == "tool"
    with pytest.raises(glowtrack.GlowtrackError, match="nothing"):
        glowtrack.load_rig(tmp_path / "nothing")
