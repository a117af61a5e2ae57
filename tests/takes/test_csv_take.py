import random
import re
import shutil
from collections import deque

import numpy as np
import pytest

from glowtrack.rig.limits import MAX_BLOBS
from glowtrack.simulation import room
from glowtrack.takes.take import read_take
from glowtrack.tracking.events import Frame, ImuSamples, Tick
from glowtrack_edge import text as text_module
from glowtrack_edge.errors import GlowtrackError
from tests.takes.samples import FIXTURES, csv_take, events_of

HEADER = "camera,time_s,x_px,y_px\n"


def by_lines(change):
    return lambda text: "\n".join(change(text.splitlines())) + "\n"


def by_cells(change):
    return by_lines(lambda lines: [",".join(change(line.split(","))) for line in lines])


SAVED_AS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16 with tabs": lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "old Mac line ends": lambda text: text.replace("\n", "\r"),
    "no last line end": str.rstrip,
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "sep= line": lambda text: "sep=;\n" + text.replace(",", ";"),
    "capitals": by_lines(lambda lines: [lines[0].upper(), *lines[1:]]),
    "units in brackets": lambda text: text.replace("time_s", "Time (s)").replace("ax,", "ax [m/s²],"),
    "units row": lambda text: text.replace("_px\n", "_px\n,s,px,px,\n").replace("gz\n", "gz\n,[s],m/s^2,,,rad/s\n"),
    "other column order": by_cells(lambda cells: cells[::-1]),
    "quotes and padding": by_cells(lambda cells: [f' "{cell}" ' for cell in cells]),
    "empty columns": by_cells(lambda cells: ["", *cells, ""]),
    "unsorted": by_lines(lambda lines: [lines[0], *random.Random(0).sample(lines[1:], len(lines) - 1)]),
    "blank lines": lambda text: text.replace("\n", "\n\n,,,\n"),
    "title and comment": lambda text: f"Take 3, camera test\n\n{text}# the end\n",
    "pasted twice": lambda text: text + text,
}


def blobs_only(folder, text):
    (folder / "imu.csv").unlink()
    (folder / "blobs.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    return folder


def test_format_1_opens():
    take = read_take(FIXTURES / "take")
    events = list(take.events())
    frames = [event for event in events if isinstance(event, Frame)]
    assert [(each.camera, each.t_ns) for each in frames[:3]] == [
        ("left", 0),
        ("right", 4_000_000),
        ("left", 20_000_000),
    ]
    assert len(frames) == 24
    assert abs(frames[1].xy_px[:, None] - take.rig.cameras[1].project([[0, 0, 1]])).sum(axis=2).min() < 1e-3
    samples = np.concatenate([each.accel_gyro for each in events if isinstance(each, ImuSamples)])
    assert samples.shape == (48, 6)
    assert np.linalg.norm(samples[:, :3], axis=1) == pytest.approx(9.81, abs=0.2)
    assert (take.rig.settings.predicted_limit_s, take.progress) == (0.125, 1)


@pytest.mark.parametrize("way", SAVED_AS)
def test_files_as_people_save_them_give_the_same_events(folder, way):
    for path in folder.glob("*.csv"):
        saved = SAVED_AS[way](path.read_text())
        path.write_bytes(saved if isinstance(saved, bytes) else saved.encode())
    assert events_of(folder) == events_of(FIXTURES / "take")


def test_events_do_not_depend_on_block_sizes(tmp_path, monkeypatch):
    folder = csv_take(tmp_path, room(cameras=3, imus=2, synchronised=False), 0.5)
    whole = events_of(folder)
    monkeypatch.setattr(text_module, "BLOCK_BYTES", 333)
    monkeypatch.setattr("glowtrack.takes.spool.MERGE_ROWS", 128)
    assert events_of(folder) == whole


def test_a_frame_comes_after_the_samples_up_to_its_time(tmp_path):
    latest_frame_ns = -1
    for event in read_take(csv_take(tmp_path, room(cameras=3, imus=2, synchronised=False), 0.3)).events():
        if isinstance(event, Frame):
            latest_frame_ns = event.t_ns
        else:
            assert event.t_ns[0] > latest_frame_ns
    assert latest_frame_ns > 0


def test_an_export_keeps_every_bit(tmp_path):
    world = room(cameras=3, imus=2, synchronised=False, false_blobs=1)

    def contents(events):
        blobs, samples = set(), set()
        for each in events:
            if isinstance(each, Frame):
                blobs |= {(each.camera, each.t_ns, *row) for row in np.c_[each.xy_px, each.area_px].tolist()}
            else:
                samples |= {(each.imu, t, *row) for t, row in zip(each.t_ns, each.accel_gyro.tolist(), strict=True)}
        return blobs, samples

    assert contents(read_take(csv_take(tmp_path, world, 0.3)).events()) == contents(world.events(0.3))


def test_unix_times_empty_frames_floods_and_silence(folder, caplog):
    flood = "".join(f"left,1700000003.5,{index},9\n" for index in range(MAX_BLOBS + 1))
    events = list(read_take(blobs_only(folder, f"{HEADER}left,1700000000.123456789,,\n{flood}")).events())
    assert (events[0].t_ns, events[0].xy_px.shape) == (1_700_000_000_123_456_789, (0, 2))
    assert [type(event) for event in events] == [Frame, Tick, Tick, Tick, Frame]
    assert (events[-1].flooded, len(events[-1].xy_px)) == (True, 0)
    assert "flooded" in caplog.text


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "has no header"),
        (HEADER, "has no rows"),
        ("left,0,1,2\n", "has no header"),
        ("camera,time,x_px,y_px\nleft,20,1,2\n", r"'time' does not say its unit"),
        ("camera,Time (min),x_px,y_px\n", r"'Time \(min\)' is in a unit that glowtrack does not know"),
        ("camera,time_s,x [mm],y [mm]\n", r"'x \[mm\]' is in a unit"),
        ("camera,time_s,x_pos,y_px\n", "If 'x_pos' is that column"),
        ("camera,time_ms,t [ns],x_px,y_px\n", "two columns are called 'time_s'"),
        ("camera,time_s,x_px,y_px,X_PX\n", "two columns are called 'x_px'"),
        (HEADER + "left,0,1,2\nlfet,0,1,2\n", "line 3: camera 'lfet' is not in .*cameras.json.*Did you mean 'left'"),
        (HEADER + "left,0,1500,2\n", r"line 2: the blob at \(1500, 2\) is outside the 1280x800 image"),
        (HEADER + ",ms,px,px\nleft,0,1,2\n", "line 2: time_s is in 'ms'"),
        (HEADER + "left,0,1\n", "only one of x_px and y_px"),
        (HEADER + "left,,1,2\n", "has no time_s"),
        (HEADER + "left,0,12px,2\n", "x_px is '12px', which is not a plain number"),
        (HEADER + "left,0,5,1,5,2,5\n", "If commas are decimal marks"),
        (HEADER + 'left,0.5,"1,024",2\n', "another decimal mark"),
        (HEADER + 'left,0,"1,2\nleft,1,1,2\n', "quote"),
        (HEADER + "left,1700000000000,1,2\n", "too large for seconds"),
        (HEADER + "".join(f"left,{10 * index},1,2\n" for index in range(20)), "divide milliseconds by 1000"),
        (HEADER + "left,0,1,2\nleft,1700000000,1,2\n", "limit for a gap is 3600 s"),
        (HEADER.encode() + "caméra,0,1,2\n".encode("cp1252"), "line 2: byte 0xe9 is not UTF-8"),
        (b"PK\x03\x04\x14\0\0\0", "is not text"),
    ],
    ids=lambda value: re.sub(r"\W+", "-", str(value))[-24:],
)
def test_a_fault_in_the_blobs_is_named(folder, text, words):
    with pytest.raises(GlowtrackError, match=rf"{re.escape(str(folder))}.*{words}"):
        deque(read_take(blobs_only(folder, text)).events(), 0)


def test_missing_files_are_named(folder, tmp_path):
    with pytest.raises(GlowtrackError, match=r"there is no take at .*nowhere"):
        read_take(tmp_path / "nowhere")
    with pytest.raises(GlowtrackError, match=r"Did you mean .*take"):
        read_take(tmp_path)
    with pytest.raises(GlowtrackError, match=r"cannot read .*mine\.json"):
        read_take(folder, bodies=tmp_path / "mine.json")
    (folder / "cameras.json").unlink()
    with pytest.raises(GlowtrackError, match=r"has no cameras\.json"):
        read_take(folder)


def test_a_take_without_cameras_uses_those_of_the_folder_above(folder, tmp_path, caplog):
    shutil.move(folder / "cameras.json", tmp_path)
    assert read_take(folder).cameras_path == tmp_path / "cameras.json"
    assert "Using" in caplog.text


def test_one_imu_needs_no_name_but_two_do(tmp_path):
    text = "time_s,ax,ay,az,gx,gy,gz\n0,0,0,9.8,0,0,0\n"
    for imus in (1, 2):
        (csv_take(tmp_path / str(imus), room(cameras=2, imus=imus), 0.02) / "imu.csv").write_text(text)
    assert next(read_take(tmp_path / "1").events()).imu == "body0"
    with pytest.raises(GlowtrackError, match=r"which IMU it is from \(body0, body1\)"):
        read_take(tmp_path / "2")


@pytest.mark.parametrize(
    ("row", "words"), [("tool,1700000000,0,0,9.8,0,0,0", "Put both on one clock"), ("tool,0,0,0,9.8,0,,0", "gy has no")]
)
def test_a_fault_in_the_samples_is_named(folder, row, words):
    (folder / "imu.csv").write_text(f"imu,time_s,ax,ay,az,gx,gy,gz\n{row}\n")
    with pytest.raises(GlowtrackError, match=rf"imu\.csv.*{words}"):
        read_take(folder)
