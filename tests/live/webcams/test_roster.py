import json
import shutil

import pytest

from glowtrack.cli.main import build_app
from glowtrack.live.webcams.devices import Mode, Plugged, best_mode
from glowtrack.live.webcams.file import load_webcams
from glowtrack.live.webcams.roster import Roster
from glowtrack_edge.errors import GlowtrackError
from tests.needs import ROOT

STORED = ROOT / "tests/fixtures/format1/webcams.toml"


@pytest.fixture
def start(tmp_path):
    return lambda *chosen, size=None, fps=None: Roster(tmp_path, [str(each) for each in chosen], size, fps)


def running(roster):
    return {webcam.name: camera.path for webcam, camera in roster.look()}


def test_every_usb_camera_runs_once_and_no_other_device_does(computer, start):
    computer.plug("platform:unicam", model="A Ribbon Camera")
    first, laptop = computer.plug(1, "A1"), computer.plug(8, model="Built-in Camera")
    infrared = computer.plug(8, model="Built-in Camera")
    assert running(start()) == {"webcam-1": first, "webcam-2": laptop}
    assert running(start(infrared, "webcam-1")) == {"webcam-1": first, "webcam-3": infrared}
    assert running(start()) == {"webcam-1": first, "webcam-2": laptop, "webcam-3": infrared}


def test_a_serial_number_keeps_a_name_in_any_port(computer, start, caplog):
    computer.plug(1, "A1"), computer.plug(2, "B2")
    running(roster := start())
    computer.unplug(1, 2)
    assert running(roster) == running(roster) == {}
    assert caplog.text.count("webcam-2 (Desk Camera) is not plugged in") == 1
    second, stranger, first = computer.plug(1, "B2"), computer.plug(2, "C3"), computer.plug(3, "A1")
    assert running(roster) == running(start()) == {"webcam-1": first, "webcam-2": second, "webcam-3": stranger}
    assert "USB ports tell" not in caplog.text


@pytest.mark.parametrize("serial", ["", "SN0001"])
def test_twins_keep_their_names_by_port_and_none_is_guessed(computer, start, caplog, serial):
    computer.plug(1, serial), computer.plug(2, serial)
    running(roster := start())
    assert "Only their USB ports tell webcam-1, webcam-2 apart" in caplog.text
    computer.unplug(1, 2)
    second, first = computer.plug(2, serial), computer.plug(3, serial)
    assert running(roster) == {"webcam-1": first, "webcam-2": second}

    computer.unplug(2, 3)
    second, first = computer.plug(4, serial), computer.plug(5, serial)
    assert running(roster) == {}
    assert (
        f"whether it is webcam-1 or webcam-2. Plug it in where it was, or run once with --camera NAME={first}"
        in caplog.text
    )
    with pytest.raises(GlowtrackError, match="whether it is"):
        start(first)
    assert running(start(second, f"webcam-1={first}")) == running(start()) == {"webcam-1": first, "webcam-2": second}


def test_names_can_be_given_exchanged_and_handed_to_a_replacement(computer, start):
    a, b = computer.plug(1), computer.plug(2)
    (link := computer.sys / "by-id=link").symlink_to(b)
    assert running(start(f"left = {a}", link)) == {"left": a, "webcam-1": b}
    assert running(start(f"right={b}")) == {"right": b}
    running(start(f"right={a}"))
    assert running(start()) == {"right": a, "left": b}
    computer.unplug(2)
    new = computer.plug(3, model="Another Camera")
    running(start(f"left={new}"))
    assert running(start()) == {"right": a, "left": new}


@pytest.mark.parametrize("names", [{"name": "webcam-1"}, {"name": "left", "node_name": "webcam-1"}], ids=str)
def test_a_new_camera_never_takes_a_calibrated_name(computer, start, tmp_path, names):
    (tmp_path / "cameras.json").write_text(json.dumps({"cameras": [{**names, "width": 1280, "height": 720}]}))
    computer.plug(1)
    assert list(running(start())) == ["webcam-2"]


def test_the_first_format_is_read_and_its_comments_and_settings_outlast_a_change(computer, start, tmp_path):
    shutil.copy(STORED, path := tmp_path / "webcams.toml")
    computer.plug(2, "A1"), computer.plug(8, model="Built-in Camera")
    ((left, _),) = start(size=(640, 480)).look()
    assert left.camera == {"format": "MJPG", "width": 640, "height": 480, "fps": 30, "exposure_us": 2000}
    changed = STORED.read_text().replace("14.0-1", "14.0-2").replace("1280", "640").replace("720", "480")
    assert path.read_text() == changed
    assert [(each.camera["width"], each.camera["fps"]) for each, _ in start(fps=5).look()] == [(640, 5)]


def test_an_edit_takes_effect_and_a_slip_stops_nothing(computer, start, tmp_path, caplog):
    device, path = computer.plug(1), tmp_path / "webcams.toml"
    running(roster := start())
    path.write_text(good := path.read_text().replace("webcam-1", "left"))
    assert running(roster) == {"left": device}
    path.write_text(bad := good + "exposure = 5\n")
    other = computer.plug(2, "B2")
    assert running(roster) == running(roster) == {"left": device, "webcam-1": other}
    assert caplog.text.count("Did you mean 'exposure_us'") == 1 and path.read_text() == bad
    path.write_text(good + "use = false")
    assert running(roster) == running(start()) == {"webcam-1": other}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 1", "format = 2", "Update glowtrack"),
        ("format = 1", "fps = 30", "'fps' is out of place"),
        ('"laptop"', '"left"', "number 2: another is named 'left'"),
        ('model = "Desk Camera"', "", "number 1: model is missing"),
        ("use = false", 'use = "no"', "true or false"),
        ("use = false", "usee = false", "Did you mean 'use'"),
        ("use = false", 'device = "/dev/video0"', "--camera NAME=DEVICE"),
        ("fps = 30.0", "fps = 0", "from 1 to 1000"),
    ],
)
def test_a_bad_file_is_refused(tmp_path, old, new, message):
    (tmp_path / "webcams.toml").write_text(STORED.read_text().replace(old, new))
    with pytest.raises(GlowtrackError, match=message):
        load_webcams(tmp_path / "webcams.toml")


@pytest.mark.parametrize(
    ("cameras", "arguments", "message"),
    [
        ([], [], "No USB camera is found"),
        ([{"locked": True}], [], "video0. Add this user to the group video"),
        ([{}], ["--camera", "dev/video1"], r"is no camera. Choose from: \S+video0 \(Desk Camera\)"),
        ([{}], ["--camera", "a=dev/video0", "--camera", "b=dev/video0"], "Give each once"),
        ([{}], ["--camera", "a\tb=dev/video0"], "control character"),
        ([{}], ["--size", "800x600"], "It offers 640x480, 1280x720"),
        ([{}], ["--size", "640X480", "--fps", "60"], "It offers 5, 30 fps"),
        ([{}], ["--size", "720p"], "as in 1280x720"),
        ([{}], ["--fps", "nan"], "from 1 to 1000"),
        ([{}], ["--record", "take.csv"], ".mcap"),
    ],
)
def test_a_refusal_names_its_cause_and_makes_no_rig(computer, tmp_path, monkeypatch, cameras, arguments, message):
    monkeypatch.chdir(tmp_path)
    for camera in cameras:
        computer.plug(1, **camera)
    with pytest.raises(GlowtrackError, match=message):
        build_app()(["webcams", "rig", "--headless", *arguments], exit_on_error=False)
    assert not (tmp_path / "rig").exists()


@pytest.mark.parametrize(
    ("offered", "best"),
    [
        (["YUYV 640 480 30", "YUYV 1280 720 10", "MJPG 1920 1080 30"], "MJPG 1280 720 30"),
        (["MJPG 1280 720 30", "MJPG 320 240 120"], "MJPG 640 480 60"),
        (["MJPG 640 400 210", "MJPG 640 400 120", "MJPG 1280 800 60"], "MJPG 1280 800 100"),
        (["YUYV 640 480 30"], "MJPG 640 480 30"),
        (["MJPG 3840 2160 30"], "MJPG 1920 1080 30"),
        (["YUYV 160 120 60"], "YUYV 320 240 30"),
    ],
)
def test_the_mode_is_the_fastest_of_a_useful_size(offered, best):
    modes = [Mode(kind, *map(int, numbers)) for kind, *numbers in map(str.split, [*offered, best])]
    assert best_mode(Plugged(None, "", "", "", tuple(modes)), None, None) == modes[-1]._asdict()
