import pytest

from glowtrack.link.host import Link
from glowtrack_edge.release import release
from tests import arm, needs
from tests.provisioning import stock
from tests.provisioning.boards import heard, mode

NAME = 'Zoë\'s "left" $(cam) `1` \\ 左 #%s'
STATUS = "boot/firmware/glowtrack-status.txt"
SMALL_CAMERA = '[camera]\ndriver = "simulated"\nwidth = 320\nheight = 200\nfps = 10\nspots = 3\n'


@pytest.mark.slow
@pytest.mark.parametrize("files", [stock.BOOKWORM, stock.TRIXIE], ids=["bookworm", "trixie"])
def test_a_board_without_a_network_says_so_and_becomes_a_node_when_it_has_one(
    provision, new_board, rig, key_pair, files
):
    board = new_board()
    wifi = ("--wifi", "lab", "--wifi-password", "correct horse", "--country", "de")
    more = ("--ssh-key", key_pair[1], "--read-only")
    provision(stock.boot_folder(board.boot, files), "--name", NAME, "--camera", "simulated", *wifi, *more)
    assert "WAITING" in board.text(STATUS)

    board.first_boot()
    assert not {"glowtrack.pyz", "firstrun.sh"} & {path.name for path in board.boot.iterdir()}
    assert "systemd." not in board.text("boot/firmware/cmdline.txt")
    assert "cfg80211.ieee80211_regdom=DE" in board.text("boot/firmware/cmdline.txt").split()
    assert board.text("etc/hosts") == "127.0.0.1\tlocalhost\n127.0.1.1\t" + board.text("etc/hostname")
    assert board.text("home/glowtrack/.ssh/authorized_keys") == key_pair[1].read_text()
    assert mode(board.root / "etc/NetworkManager/system-connections/glowtrack.nmconnection") == 0o600

    board.online(False)
    assert board.install_service().returncode == 1
    assert all(part in board.text(STATUS) for part in (NAME, "FAILED", "internet", "failure resolving", "again"))
    assert "overlayroot" not in board.text("boot/firmware/cmdline.txt")

    board.online(True)
    done = board.install_service()
    assert done.returncode == 0, done.stdout + done.stderr
    assert "DONE" in board.text(STATUS)
    assert mode(board.root / "etc/glowtrack/rig.key") == 0o600
    assert not list(board.root.rglob("*.pyz"))
    assert board.text("boot/firmware/cmdline.txt").startswith("overlayroot=tmpfs ")
    assert "overlayroot installed" in board.text("installed")
    assert board.calls("systemd-run")
    with Link.open(rig, rig.load()) as link:
        assert heard(link, NAME).version == release()


def test_without_a_key_nobody_can_log_in(provision, new_board):
    board = new_board()
    provision(stock.boot_folder(board.boot), "--name", "a", "--imu", "i2c")
    board.first_boot()
    assert board.calls("systemctl") == ["systemctl enable glowtrack-install.service"]
    assert not (board.root / "etc/sudoers.d").exists()


@pytest.mark.slow
def test_an_image_installs_and_sends_packets_on_arm64_bookworm(provision, new_board, rig, tmp_path):
    """The board's own Python runs the installer and the node. Its gcc is the cross-compiler, given its headers.

    It does not optimise, since test_blob_paths.py runs the optimised kernel on this system.
    """
    system = arm.ARM64
    compiler = f'exec {needs.program("aarch64-linux-gnu-gcc")} "$@" -O0 -idirafter {system.root}/usr/include'
    board = new_board(python=system.python, compiler=compiler)
    (tmp_path / "left.toml").write_text(SMALL_CAMERA)
    provision(stock.image(tmp_path / "stock.img"), "--node-file", "left.toml")
    stock.copy_out(tmp_path / "left.img", board.boot)
    board.first_boot()
    done = board.install_service()
    assert done.returncode == 0, done.stdout + done.stderr

    survey = (
        "import importlib.util as u, platform, numpy, glowtrack_edge.imus.i2c, glowtrack_edge.cameras.v4l2, smbus2,"
        "videodev2; print(platform.machine(), numpy.__version__, u.find_spec('cv2'), u.find_spec('scipy'))"
    )
    assert system.run("-c", survey, path=[board.release]).split() == ["aarch64", "1.24.2", "None", "None"]
    assert [path.name for path in board.release.rglob("*.so")] == ["scanner.cpython-311-aarch64-linux-gnu.so"]
    with Link.open(rig, rig.load()) as link:
        assert heard(link, "left").blobs == 3
