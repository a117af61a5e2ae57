import csv

import cv2
import numpy as np
import pytest

from glowtrack.cli.detect import run
from glowtrack.rig.files import save_cameras
from glowtrack.rig.model import Camera
from glowtrack.takes.take import read_take
from glowtrack.tracking.events import Frame
from glowtrack_edge.errors import GlowtrackError
from tests import needs
from tests.edge.blob_twin import spots


def image(number):
    """A spot that moves 3 px a frame."""
    return (8 + spots((64, 96), [(20.25 + 3 * number, 30.5)])).round().astype(np.uint8)


def write_images(folder, count=3):
    folder.mkdir(parents=True)
    for number in range(count):
        cv2.imencode(".png", image(number))[1].tofile(folder / f"frame{number}.png")
    return folder


def write_video(path, codec="FFV1", count=12):
    draft = path.with_name("draft" + path.suffix)
    video = cv2.VideoWriter(str(draft), cv2.VideoWriter.fourcc(*codec), 50, (96, 64), False)
    for number in range(count):
        video.write(image(number))
    video.release()
    return draft.rename(path)


def columns(path, *names):
    with path.open(newline="") as file:
        return np.array([[float(row[name]) for name in names] for row in csv.DictReader(file)])


@pytest.fixture
def out(tmp_path):
    return tmp_path / "blobs.csv"


def test_images_are_taken_in_the_order_of_their_numbers(tmp_path, out):
    files = sorted(write_images(tmp_path / "left", 12).iterdir())
    done = needs.glowtrack("detect", *files, "--fps", 100, "--threshold", 50, "-o", out)
    assert "left: 12 blobs above 50 in 12 frames" in done.stdout
    expected = [(n, n / 100, 20.25 + 3 * n, 30.5) for n in range(12)]
    np.testing.assert_allclose(columns(out, "frame", "time_s", "x_px", "y_px"), expected, rtol=2e-4)


@pytest.mark.parametrize(("name", "codec"), [("a.avi", "FFV1"), ("50%d: é.mp4", "mp4v")])
def test_a_video_keeps_its_own_times(tmp_path, out, name, codec):
    run(write_video(tmp_path / name, codec), output=out)
    np.testing.assert_allclose(columns(out, "time_s")[:, 0], np.arange(12) / 50, atol=1e-6)
    np.testing.assert_allclose(columns(out, "x_px")[:, 0], 20.25 + 3 * np.arange(12), atol=0.2)


def test_the_file_is_a_take_and_names_stay_text(tmp_path, out):
    names = ['=1+1,"a"', "right"]
    run(write_images(tmp_path / names[0]), write_video(tmp_path / "right.avi", count=3), output=out, fps=20)
    assert out.read_text().splitlines()[1].startswith("\"'=1+1")
    save_cameras(tmp_path / "cameras.json", [Camera(name, 96, 64) for name in names])
    frames = {(each.camera, each.t_ns) for each in read_take(tmp_path).events() if isinstance(each, Frame)}
    assert frames == {(name, number * 50_000_000) for name in names for number in range(3)}


def test_masks_and_names_from_the_command_line(tmp_path, out):
    masks = ["--mask", 0, 0, 30, 64, "--mask", 43, 0, 60, 64]
    needs.glowtrack("detect", write_images(tmp_path / "a", 12), *masks, "--camera", "left", "-o", out)
    assert columns(out, "frame")[:, 0].tolist() == [4, 5, 6, 7]
    assert out.read_text().count("\nleft,") == 4


@pytest.mark.parametrize("scale", [4, 257])
def test_a_tiff_stack_of_16_bits_gets_a_threshold(tmp_path, out, scale):
    cv2.imwritemulti(str(tmp_path / "stack.tif"), [scale * image(number).astype(np.uint16) for number in range(3)])
    run(tmp_path / "stack.tif", output=out)
    np.testing.assert_allclose(columns(out, "x_px")[:, 0], [20.25, 23.25, 26.25], atol=0.01)


def test_floods_and_empty_results_are_explained(tmp_path, out, capsys):
    folder = write_images(tmp_path / "a")
    run(folder, output=out, threshold=3)
    assert "3 frames are flooded" in capsys.readouterr().out
    run(folder, output=out, threshold=250)
    assert f"brightest pixel is {image(0).max()}" in capsys.readouterr().out


def test_a_video_that_is_cut_short_is_reported(tmp_path, out, caplog):
    video = write_video(tmp_path / "a.avi", "MJPG", 24)
    video.write_bytes(video.read_bytes()[:-3000])
    run(video, output=out)
    assert "of the 24 that it lists" in caplog.text


@pytest.mark.parametrize(
    ("sources", "options", "words"),
    [
        ([], {}, "nothing to search"),
        (["gone.png"], {}, "no image, video or folder at .*gone.png"),
        (["b"], {}, "holds no images"),
        (["empty.png"], {}, "empty.png as an image"),
        (["text.tif"], {}, "text.tif as an image"),
        (["text.mp4"], {}, "text.mp4 as a video"),
        (["float.tif"], {}, "float32 pixels"),
        (["mixed"], {}, "frame3.png is 9x9"),
        (["a", "b/a"], {}, "2 cameras would be named 'a'"),
        (["a"], {"camera": ["x", "y"]}, "--camera once for each"),
        (["a"], {"camera": [" "]}, "cannot be a camera's name"),
        (["a"], {"threshold": 255}, "Give 0 to 254"),
        (["a"], {"fps": 0}, "--fps is 0"),
    ],
)
def test_bad_input_is_named_and_the_old_file_stays(tmp_path, out, sources, options, words):
    for name in ("a", "b/a", "mixed"):
        write_images(tmp_path / name)
    cv2.imwrite(str(tmp_path / "mixed/frame3.png"), np.zeros((9, 9), np.uint8))
    cv2.imwrite(str(tmp_path / "float.tif"), np.zeros((9, 9), np.float32))
    for name, text in {"empty.png": "", "text.tif": "words", "text.mp4": "words", out.name: "old"}.items():
        (tmp_path / name).write_text(text)
    with pytest.raises(GlowtrackError, match=words):
        run(*(tmp_path / name for name in sources), output=out, **options)
    assert out.read_text() == "old"


def test_an_image_is_not_taken_for_the_output(tmp_path):
    first, *rest = sorted(write_images(tmp_path / "a").iterdir())
    assert "ends in .csv" in needs.glowtrack("detect", "-o", first, *rest, fails=True).stderr
    assert cv2.imread(str(first)) is not None


def test_daylight_splits_and_covariances_reach_the_take_and_the_picture(tmp_path, out, capsys):
    light = np.linspace(60, 120, 96) + spots((64, 96), [(20, 30), (27, 30), (70, 20)], height=120)
    (tmp_path / "cam").mkdir()
    cv2.imwrite(str(tmp_path / "cam/0.png"), light.astype(np.uint8))
    run(tmp_path / "cam", output=out)
    assert "--background local" in capsys.readouterr().out
    run(tmp_path / "cam", output=out, background="local", picture=tmp_path / "found.png")
    save_cameras(tmp_path / "cameras.json", [Camera("cam", 96, 64)])
    (frame,) = read_take(tmp_path).events()
    assert frame.split.tolist() == (frame.xy_px[:, 0] < 40).tolist() and frame.covariance_px2[frame.split, 0].all()
    assert len(frame.xy_px) == 3
    picture = cv2.imread(str(tmp_path / "found.png"))[: 4 * 64].astype(int)
    purple = np.argwhere((picture[..., 0] > picture[..., 1] + 60) & (picture[..., 2] > picture[..., 1] + 40))
    np.testing.assert_allclose(purple.mean(axis=0) / 4, (30, 23.5), atol=1.5)


def test_each_camera_gets_a_picture_and_no_frame_is_replaced(tmp_path, out, capsys):
    folders = [write_images(tmp_path / name, count) for name, count in (("left", 3), ("right", 2))]
    run(*folders, output=out, picture=tmp_path / "found.png", picture_frame=2)
    assert [path.name for path in tmp_path.glob("*.png")] == ["found-left.png"]
    assert "It has no frame 2" in capsys.readouterr().out
    with pytest.raises(GlowtrackError, match="among the frames"):
        run(folders[0], output=out, picture=folders[0] / "frame1.png")
    assert np.array_equal(cv2.imread(str(folders[0] / "frame1.png"), cv2.IMREAD_GRAYSCALE), image(1))


def test_recorded_frames_of_a_headset(out):
    folder = needs.shared("data/ir-frames-osvr")
    run(folder / "frames", output=out, threshold=200)
    found = columns(out, "frame", "x_px", "y_px")
    with (folder / "blobs.csv").open() as file:
        leds = np.array(
            [[float(r[name]) for name in ("frame", "x_px", "y_px")] for r in csv.DictReader(file) if r["label"]]
        )
    # The reference counts frames from 1.
    distances = np.linalg.norm((leds[:, None] - [1, 0, 0] - found) * [1000, 1, 1], axis=2).min(axis=1)
    assert len(distances) == 104
    assert np.median(distances) < 0.15
    assert distances.max() < 3  # the reference's own centres move this far with its threshold
