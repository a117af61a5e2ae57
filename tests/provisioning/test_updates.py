import fcntl
import json
import shutil

import pytest

from glowtrack.provisioning import nodes, payload
from tests.provisioning import stock
from tests.streams.studio import until

UNIT = "etc/systemd/system/glowtrack-node.service"
FAILS_TO_LOAD = "import a_library_that_is_absent"
FAILS_TO_START = "Node.run = lambda self: 1 / 0"
PICAMERA2_WITHOUT_A_CAMERA = b"""
class Picamera2:
    global_camera_info = staticmethod(list)

    def __init__(self, index, tuning):
        self.global_camera_info()[index]
"""


@pytest.fixture
def set_up(rig):
    def archive(name="a", camera="simulated", imu=None):
        return payload.archive(nodes.orders_for(nodes.from_flags(name, camera, imu), name, rig, "127.0.0.1", False))

    return archive


@pytest.fixture
def board(new_board, set_up):
    board = new_board()
    done = board.installer(set_up())
    assert done.returncode == 0, done.stdout + done.stderr
    return board


def releases(root):
    return {path.name for path in (root / "opt/glowtrack/releases").iterdir()}


@pytest.mark.slow
def test_an_update_keeps_the_settings_and_one_release_to_go_back_to(board, next_release):
    settings = board.text("etc/glowtrack/node.toml")
    assert "already" in board.installer(payload.archive()).stdout
    board.online(False)
    seen = []
    for addition in ("# second", "# third"):
        next_release(addition=addition)
        assert board.installer(payload.archive()).returncode == 0
        seen.append(board.release.name)
    assert releases(board.root) == set(seen)
    assert len(board.calls("gcc")) == 1
    assert board.text("etc/glowtrack/node.toml") == settings

    assert board.installer(payload.archive(), "rollback").returncode == 0
    assert (board.release.name, board.running) == (seen[0], True)
    assert "no earlier release" in board.installer(payload.archive(), "rollback").stdout


@pytest.mark.slow
@pytest.mark.parametrize(
    ("addition", "cause", "restarts"), [(FAILS_TO_LOAD, "a_library_that", 1), (FAILS_TO_START, "ZeroDivisionError", 3)]
)
def test_a_failed_update_leaves_the_node_as_it_was(board, next_release, set_up, addition, cause, restarts):
    def state():
        return board.release, releases(board.root), board.text(UNIT), board.text("etc/glowtrack/node.toml")

    before = state()
    next_release(addition=addition, others={"units/glowtrack-node.service": b"[Unit]\n"})
    done = board.installer(set_up("renamed"))
    assert done.returncode == 1
    assert cause in done.stdout
    assert state() == before
    assert board.running
    assert len(board.calls("systemctl restart")) == restarts


@pytest.mark.slow
def test_a_node_that_dies_just_after_it_starts_is_rolled_back(board, next_release):
    before = board.release
    board.tool("sleep", "systemctl restart glowtrack-node.service")  # as Restart=always does
    next_release()
    assert "does not stay up" in board.installer(payload.archive()).stdout
    assert board.release == before


@pytest.mark.slow
def test_a_failed_first_set_up_takes_its_files_and_boot_settings_away(new_board, next_release, set_up):
    board = new_board()
    stock.boot_folder(board.boot)
    assert "not a node yet" in board.installer(payload.archive()).stdout
    next_release(addition=FAILS_TO_START)
    assert board.installer(set_up(camera="imx708")).returncode == 1
    assert board.text("boot/firmware/config.txt") == stock.CONFIG
    assert not [*board.root.glob("etc/glowtrack/*"), *board.root.glob("usr/local/bin/*"), *releases(board.root)]
    assert not board.calls("systemd-run")


@pytest.mark.slow
def test_a_running_pi_reboots_only_when_its_boot_settings_change(new_board, set_up):
    board = new_board()
    stock.boot_folder(board.boot)
    for _ in range(2):
        assert board.installer(set_up(camera="imx708")).returncode == 0
    assert "dtoverlay=imx708" in board.text("boot/firmware/config.txt")
    assert "python3-picamera2 installed" in board.text("installed")
    assert len(board.calls("systemd-run")) == 1


@pytest.mark.slow
def test_a_pi_whose_camera_waits_for_the_reboot_is_not_rolled_back(new_board, set_up, next_release):
    board = new_board()
    stock.boot_folder(board.boot)
    next_release(others={"release/picamera2.py": PICAMERA2_WITHOUT_A_CAMERA, "release/libcamera.py": b""})
    assert board.installer(set_up(camera="ov9281")).returncode == 0
    until(lambda: "ribbon cable" in board.text("journal"))
    assert board.running and board.calls("systemd-run")


@pytest.mark.slow
def test_a_jetson_gets_argus_and_no_pi_camera(new_board, set_up):
    board = new_board()
    assert "On a Jetson" in board.installer(set_up(camera="ov9281")).stdout
    assert board.installer(set_up(camera="argus")).returncode == 0
    assert "PrivateTmp=no" in board.text(f"{UNIT}.d/argus.conf")
    assert "python3-gi installed" in board.text("installed")


@pytest.mark.slow
def test_a_usb_camera_gets_a_decoder_but_an_update_does_not_need_one(new_board, set_up, next_release):
    board = new_board()
    assert board.installer(set_up(camera="v4l2")).returncode == 0
    installed = board.text("installed")
    assert "python3-pil installed" in installed
    (board.root / "installed").write_text(installed.replace("python3-pil installed", ""))
    board.online(False)
    next_release()
    assert board.installer(payload.archive()).returncode == 0


@pytest.mark.slow
def test_an_update_of_a_read_only_root_reaches_the_card(board, next_release, set_up):
    card = board.root / "media/root-ro"
    shutil.copytree(board.root / "opt", card / "opt", symlinks=True)
    (board.root / "proc").mkdir()
    (board.root / "proc/mounts").write_text("/dev/mmcblk0p2 /media/root-ro ext4 ro 0 0\n")
    next_release(others={"units/glowtrack-node.service": b"[Unit]\n"})
    assert board.installer(payload.archive()).returncode == 0
    assert (card / "opt/glowtrack/current/glowtrack_edge/node.py").read_text().endswith("# later")
    assert (card / UNIT).read_text() == "[Unit]\n"
    assert [call.split()[2] for call in board.calls("mount")] == ["remount,rw", "remount,ro"]
    assert "root is read-only" in board.installer(set_up(imu="wt901")).stdout


@pytest.mark.slow
def test_the_first_format_of_the_undo_file_is_read(board):
    shutil.copytree(board.release, board.release.with_name("earlier"))
    undo = {"format": 1, "release": "earlier", "files": {"/etc/kept": "text", "/etc/hosts": None}}
    (board.release / "undo.json").write_text(json.dumps(undo | {"format": 2}))
    assert "newer glowtrack" in board.installer(payload.archive(), "rollback").stdout
    (board.release / "undo.json").write_text(json.dumps(undo))
    assert board.installer(payload.archive(), "rollback").returncode == 0
    assert (board.release.name, board.text("etc/kept")) == ("earlier", "text")
    assert not (board.root / "etc/hosts").exists()


def test_two_installations_do_not_run_at_once(new_board, set_up):
    board = new_board()
    (board.root / "opt/glowtrack").mkdir(parents=True)
    with (board.root / "opt/glowtrack/lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        assert "under way" in board.installer(set_up()).stdout
