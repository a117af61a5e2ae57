import os
import shutil
import threading
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
from hypothesis import given
from hypothesis import strategies as st

from glowtrack.calibration.history import recorded, redo, steps, undo
from glowtrack.calibration.journal import HISTORY, STEPS
from glowtrack.rig.files import load_bodies, load_cameras
from glowtrack_edge.atomic import write_file
from glowtrack_edge.errors import GlowtrackError
from tests.needs import ROOT, glowtrack

FIXTURES = ROOT / "tests/fixtures/format1"


def files(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file() and path.name[0] != "."}


def change(folder, name, automatic=False, **contents):
    with recorded(name, *(folder / file for file in contents), automatic=automatic):
        for file, content in contents.items():
            (folder / file).unlink(missing_ok=True) if content is None else write_file(folder / file, content)


def names(folder):
    return [[step.name for step in each] for each in steps(folder)]


def killed(action, writes):
    """Runs `action` in a process that dies, with no clean-up, just before it replaces one file too many."""
    if child := os.fork():
        assert os.waitpid(child, 0)[1] == 0
        return
    try:
        left, real = iter(range(writes)), Path.replace
        Path.replace = lambda *paths: os._exit(0) if next(left, None) is None else real(*paths)
        action()
    except GlowtrackError:
        pass
    except BaseException:
        os._exit(1)
    os._exit(0)


def test_steps_are_undone_in_their_order_across_files_and_redone(tmp_path):
    change(tmp_path, "wand", cameras="posed", wand="long")
    change(tmp_path, "floor", cameras="level")
    change(tmp_path, "body", bodies="tool")
    assert undo(tmp_path).name == "body" and files(tmp_path) == {"cameras": b"level", "wand": b"long"}
    assert [undo(tmp_path).name, undo(tmp_path).name] == ["floor", "wand"] and not files(tmp_path)
    assert redo(tmp_path).name == "wand" and names(tmp_path) == [["wand"], ["body", "floor"]]
    change(tmp_path, "other floor", cameras="tilted")
    with pytest.raises(GlowtrackError, match="nothing to redo"):
        redo(tmp_path)


def test_a_files_own_step_is_undone_unless_another_builds_on_it(tmp_path):
    change(tmp_path, "imu", cameras="1", bodies="1")
    change(tmp_path, "floor", cameras="2")
    change(tmp_path, "body", bodies="2")
    assert undo(tmp_path / "cameras").name == "floor" and files(tmp_path) == {"cameras": b"1", "bodies": b"2"}
    with pytest.raises(GlowtrackError, match='"body" builds on "imu"'):
        undo(tmp_path / "cameras")


def test_automatic_saves_become_one_step_and_leave_the_users_alone(tmp_path):
    change(tmp_path, "wand", cameras="posed")
    change(tmp_path, "body", bodies="tool")
    undo(tmp_path)
    for count in range(30):
        change(tmp_path, "drift", automatic=True, cameras=str(count))
    assert names(tmp_path) == [["wand", "drift"], ["body"]] and len(list((tmp_path / HISTORY).iterdir())) == 4
    assert redo(tmp_path).name == "body" and files(tmp_path) == {"cameras": b"29", "bodies": b"tool"}
    undo(tmp_path), undo(tmp_path)
    assert files(tmp_path) == {"cameras": b"posed"}


def test_an_edit_by_hand_is_a_step_too(tmp_path):
    change(tmp_path, "wand", cameras="posed")
    (tmp_path / "cameras").write_text("typed")
    assert undo(tmp_path).name == "edit cameras by hand" and files(tmp_path) == {"cameras": b"posed"}
    redo(tmp_path)
    assert files(tmp_path) == {"cameras": b"typed"}


def test_a_step_that_fails_leaves_no_trace(tmp_path):
    (tmp_path / "a").write_text("old")
    with pytest.raises(KeyboardInterrupt), recorded("both", tmp_path / "a", tmp_path / "b"):
        write_file(tmp_path / "a", "new"), write_file(tmp_path / "b", "new")
        raise KeyboardInterrupt
    assert [path.name for path in tmp_path.iterdir()] == ["a"] and files(tmp_path) == {"a": b"old"}


def test_writers_wait_for_each_other(tmp_path):
    path = tmp_path / "count"
    path.write_text("0")

    def count():
        for _ in range(5):
            with recorded("count", path):
                write_file(path, str(int(path.read_text()) + 1))

    threads = [threading.Thread(target=count) for _ in range(3)]
    [thread.start() for thread in threads], [thread.join() for thread in threads]
    assert path.read_text() == "15" and len(steps(tmp_path)[0]) == 15


CONTENTS = st.dictionaries(st.sampled_from("abc"), st.none() | st.sampled_from("xyz"), min_size=1)
ACTIONS = st.tuples(st.sampled_from(["user", "automatic", "undo", "redo"]), CONTENTS, st.none() | st.integers(0, 6))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork")
@given(st.lists(ACTIONS, max_size=8))
def test_any_steps_undone_give_the_first_files_also_after_kills(actions):
    with TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "a").write_text("first")
        for kind, contents, writes in actions:

            def action(kind=kind, contents=contents):
                if kind in ("undo", "redo"):
                    return (undo if kind == "undo" else redo)(folder)
                return change(folder, kind, kind == "automatic", **contents)

            killed(action, 99 if writes is None else writes)
        with pytest.raises(GlowtrackError, match="nothing to undo"):
            for _ in range(len(actions) + 1):
                assert "by hand" not in undo(folder).name
        assert files(folder) == {"a": b"first"}


def test_a_history_of_numbered_copies_still_undoes(tmp_path):
    folder = shutil.copytree(FIXTURES / "numbered-history", tmp_path / "rig")
    last = files(folder)
    assert "Undone: change 3 to bodies.json" in glowtrack("calibrate", "undo", folder).stdout
    assert load_bodies(folder / "bodies.json")[0].name == "first"
    for width in (800, 640):
        undo(folder)
        assert load_cameras(folder / "cameras.json")[0].width == width
    assert glowtrack("history", folder).stdout.count(", undone") == 3
    redo(folder), redo(folder)
    assert "Redone: change 3" in glowtrack("redo", folder).stdout and files(folder) == last


def test_the_first_format_of_the_steps_opens(tmp_path):
    folder = shutil.copytree(FIXTURES / "history", tmp_path / "rig")
    assert names(folder) == [["define body 'tool'"], ["rename body 'tool' to 'probe'"]]
    redo(folder)
    assert load_bodies(folder / "bodies.json")[0].name == "probe"


@pytest.mark.parametrize(
    ("text", "words"),
    [("{", "move that file away"), ('{"format": 2}', "format"), ('{"restoring": {"../x": {}}}', "damaged")],
)
def test_a_damaged_history_is_refused_and_nothing_changes(tmp_path, text, words):
    change(tmp_path, "wand", cameras="posed")
    (tmp_path / HISTORY / STEPS).write_text(text)
    with pytest.raises(GlowtrackError, match=words):
        undo(tmp_path)
    assert files(tmp_path) == {"cameras": b"posed"}
