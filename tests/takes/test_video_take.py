import csv
from dataclasses import replace

import cv2
import numpy as np
import pytest

from glowtrack.geometry.rigid import fit_rigid
from glowtrack.rig.files import load_cameras, save_bodies, save_cameras
from glowtrack.simulation import aimed_camera
from glowtrack.takes.take import read_take
from glowtrack_edge.cameras.simulated import SpotCanvas
from glowtrack_edge.errors import GlowtrackError
from tests.calibration.waves import wave, waving
from tests.needs import glowtrack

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


@pytest.mark.slow
def test_three_videos_and_two_commands_give_a_calibration_and_poses(rng, tmp_path):
    world, clips = wave(rng, CAMERAS, "solid", waving(rng, reach_m=(1.8, 1.8, 1.2))), tmp_path / "clips"
    clips.mkdir()
    starts_s, (actor,) = (0, 1.013, 6.48), world.actors
    for viewer, start_s, fps, ending in zip(world.viewers, starts_s, (30, 30, 25), ("mp4", "MOV", "avi"), strict=True):
        film(clips / f"{viewer.camera.name}.{ending}", world.pixels(viewer, np.arange(start_s, 24, 1 / fps)), fps)
    save_bodies(tmp_path / "wand.json", [actor.body])
    glowtrack("calibrate", "wand", "clips", "--wand", "wand.json", cwd=tmp_path)
    glowtrack("track", "clips", "--bodies", "wand.json", "-o", "results", cwd=tmp_path)
    assert [each.time_offset_s for each in load_cameras(clips / "cameras.json")] == pytest.approx(starts_s, abs=1e-3)
    rows = [
        row
        for row in csv.DictReader((tmp_path / "results/poses.csv").read_text().splitlines())
        if float(row["time_s"]) > 1.2
    ]
    tracked = np.array([[row[key] for key in ("time_s", *"xyz")] for row in rows if row["status"] == "tracked"], float)
    truth = actor.motion(tracked[:, 0])[1]
    R, t = fit_rigid(tracked[:, 1:], truth)
    error_m = np.sqrt(np.mean(np.sum((tracked[:, 1:] @ R.T + t - truth) ** 2, axis=1)))
    assert len(tracked) > 0.95 * len(rows) and error_m < 0.003

    save_cameras(clips / "cameras.json", [replace(c, time_offset_s=0.0) for c in load_cameras(clips / "cameras.json")])
    assert "is good" in glowtrack("verify", "clips", "--sync", "--tolerance", 0.005, cwd=tmp_path).stdout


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
