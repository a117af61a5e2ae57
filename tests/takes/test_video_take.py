import csv
import re
from dataclasses import replace

import cv2
import numpy as np
import pytest

from glowtrack.geometry.rigid import fit_rigid
from glowtrack.geometry.rotations import matrix_from_quaternion
from glowtrack.rig.files import load_cameras, save_cameras
from glowtrack.simulation import aimed_camera
from glowtrack.takes.take import read_take
from glowtrack_edge.cameras.simulated import SpotCanvas
from glowtrack_edge.errors import GlowtrackError
from tests.calibration.waves import wave, waving
from tests.needs import ROOT, glowtrack

SIZE = (640, 400)
CAMERAS = [
    aimed_camera(name, centre, size=SIZE, focal_px=focal_px)
    for name, centre, focal_px in (("a", (3, 0, 2), 520), ("door", (-1, 2.8, 2.4), 470), ("z", (-1.5, -2.5, 1.6), 560))
]


def film(path, pixels, fps=30, light=0):
    canvas, writer = SpotCanvas(*SIZE), cv2.VideoWriter(str(path), cv2.VideoWriter.fourcc(*"mp4v"), fps, SIZE, False)
    for xy in pixels:
        writer.write(cv2.add(canvas.draw(xy), light))
    writer.release()


def film_wave(clips, rng, starts_s, end_s):
    """The default wand. Returns its world, on the clock of a video that starts at 0."""
    clips.mkdir()
    world = wave(rng, CAMERAS, "line", waving(rng, reach_m=(1.8, 1.8, 1.2)))
    for viewer, start_s, fps, ending in zip(world.viewers, starts_s, (30, 30, 25), ("mp4", "MOV", "avi"), strict=True):
        film(clips / f"{viewer.camera.name}.{ending}", world.pixels(viewer, np.arange(start_s, end_s, 1 / fps)), fps)
    return world


def check_poses(results, world, starts_s, least_share):
    """Every tracked pose must be right. The share is of the instants at which two cameras film the whole wand."""
    assert [c.time_offset_s for c in load_cameras(results / "cameras.json")] == pytest.approx(starts_s, abs=1e-3)
    rows = list(csv.DictReader((results / "poses.csv").read_text().splitlines()))
    t_s = np.array([row["time_s"] for row in rows], float)
    whole = [np.isfinite(world.pixels(viewer, t_s)).all(axis=(1, 2)) for viewer in world.viewers]
    in_view = np.sum(whole & (t_s > np.array(starts_s)[:, None]), axis=0) > 1
    share = np.mean(np.array([row["status"] == "tracked" for row in rows])[in_view])
    keys = ("time_s", *"xyz", "qw", "qx", "qy", "qz")
    tracked = np.array([[row[key] for key in keys] for row in rows if row["status"] == "tracked"], float)
    R_true, truth = world.actors[0].motion(tracked[:, 0])
    R, t = fit_rigid(tracked[:, 1:4], truth)
    error_m = np.sqrt(np.mean(np.sum((tracked[:, 1:4] @ R.T + t - truth) ** 2, axis=1)))
    along = np.sum(matrix_from_quaternion(tracked[:, 4:])[:, :, 0] @ R.T * R_true[:, :, 0], axis=1)
    worst_deg = np.degrees(np.arccos(along.min()))
    print(f"{100 * share:.1f} % tracked, {1e3 * error_m:.2f} mm RMS, {worst_deg:.2f} deg at worst")
    assert share > least_share and error_m < 0.003 and worst_deg < 5


@pytest.mark.slow
def test_three_videos_and_two_commands_give_a_calibration_and_poses(rng, tmp_path):
    manual = (ROOT / "docs/reference/calibration.md").read_text().partition("## From videos")[2]
    starts_s = (0, rng.uniform(0.5, 2), rng.uniform(4, 7))
    world = film_wave(tmp_path / "clips", rng, starts_s, 24)
    calibrate, track = re.search("```sh\n(.*?)```", manual, re.DOTALL)[1].splitlines()
    for line in (calibrate, track):
        glowtrack(*line.split()[1:], cwd=tmp_path)
    check_poses(tmp_path / "results", world, starts_s, 0.93)  # a frame that misses the fast wand only predicts it

    starts_s = (0, rng.uniform(2.5, 3.5), rng.uniform(0.2, 1))
    world = film_wave(tmp_path / "later", rng, starts_s, 10)
    later = ("later", "--cameras", "clips/cameras.json", "--sync")
    glowtrack("track", *later, "--bodies", "clips/wand.json", "-o", "results", cwd=tmp_path)
    check_poses(tmp_path / "results", world, starts_s, 0.85)  # in 10 s, one pass end-on to a camera costs 4 %
    assert "is good" in glowtrack("verify", *later, "--tolerance", 0.005, cwd=tmp_path).stdout


def test_videos_come_in_rig_time_order_each_time_they_are_read(tmp_path):
    for name, light in (("a", 0), ("door", 70)):
        film(tmp_path / f"{name}.mp4", [[(100.3 + count, 50)] for count in range(6)], light=light)
    (tmp_path / "._a.mp4").write_text("macOS")
    assert [(each.name, each.width, each.lens) for each in read_take(tmp_path).rig.cameras] == [
        ("a", 640, None),
        ("door", 640, None),
    ]
    save_cameras(tmp_path / "cameras.json", [replace(CAMERAS[0], time_offset_s=0.11), *CAMERAS[1:]])
    take = read_take(tmp_path)
    for _ in range(2):
        frames = list(take.events())
        assert "".join(frame.camera[0] for frame in frames) == "ddddadadaaaa" and take.progress == 1
        assert frames[4].t_ns == 0 and frames[1].xy_px == pytest.approx(np.array([[101.3, 50]]), abs=0.2)


def test_videos_that_do_not_fit_are_refused(tmp_path):
    film(tmp_path / "a.mp4", [[(100, 50)]])
    for cameras, words in (([replace(CAMERAS[0], width=800)], "640x400, but"), (CAMERAS[1:], "named after a camera")):
        save_cameras(tmp_path / "cameras.json", cameras)
        with pytest.raises(GlowtrackError, match=words):
            read_take(tmp_path)
    (tmp_path / "cameras.json").unlink()
    for name, words in (("b.mp4", "cannot read .*b.mp4 as a video"), ("a.avi", "2 videos are named 'a'")):
        (tmp_path / name).write_text("not a video")
        with pytest.raises(GlowtrackError, match=words):
            read_take(tmp_path)
