import ast
import itertools

import pytest

from glowtrack.provisioning import payload
from glowtrack.provisioning.installer import build
from glowtrack.provisioning.nodes import hostname
from glowtrack_edge.errors import GlowtrackError
from tests import needs
from tests.provisioning import stock
from tests.provisioning.boards import orders_in

LEFT = ("--name", "left", "--camera", "imx708")
WIFI = (*LEFT, "--wifi", "lab", "--country", "DE")
TRIGGERED = """\
[Camera]
driver = "picamera2"
Sensor = "imx296"
trigger = true
pulse_us = 500
[[imu]]
driver = "wt901"
port = "/dev/serial0"
"""


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_node_file_decides_the_boot_settings_and_a_later_one_replaces_them(provision, tmp_path):
    boot = stock.boot_folder(tmp_path / "boot")
    (tmp_path / "corner.toml").write_text(TRIGGERED)
    provision(boot, "--node-file", "corner.toml", "--cam0")
    assert orders_in(boot / "glowtrack.pyz")["name"] == "corner"
    assert {"dtoverlay=imx296,always-on,cam0", "enable_uart=1"} < set((boot / "config.txt").read_text().split())
    words = (boot / "cmdline.txt").read_text().split()
    assert "imx296.trigger_mode=1" in words
    assert [word for word in words if word.startswith("console")] == ["console=tty1"]

    provision(boot, *LEFT)
    both = (boot / "config.txt").read_text() + (boot / "cmdline.txt").read_text()
    assert [both.count(word) for word in ("imx296", "imx708", "[all]", "systemd.run=")] == [0, 1, 1, 1]


def settings_for(boot, model):
    """config.txt as the firmware reads it: filters choose the lines, and a dtparam belongs to the overlay before it."""
    overlays, applies, scope = {"base": []}, True, "base"
    for line in (boot / "config.txt").read_text().splitlines():
        key, _, value = line[:98].partition("=")
        if line.startswith("["):
            applies = line in ("[all]", f"[{model}]")
        elif applies and key == "dtoverlay":
            scope, *parameters = value.split(",")
            overlays[scope] = parameters
        elif applies and key == "dtparam":
            overlays[scope].append(value)
    return overlays


@pytest.mark.parametrize("trigger", [False, True])
def test_an_ov9281_gets_arducams_delays_and_the_users_own_parameters(provision, tmp_path, trigger):
    (tmp_path / "a.toml").write_text(
        f'camera = {{driver="picamera2", sensor="ov9281", trigger={str(trigger).lower()}}}'
    )
    own = ["rotation=0", "media-controller=off", *(f"parameter-{number}=on" for number in range(6))]
    given = ("--overlay-parameter", own[0], "--overlay-parameter", ", ".join(own[1:]))
    provision(boot := stock.boot_folder(tmp_path / "boot"), "--node-file", "a.toml", "--cam0", *given)
    assert settings_for(boot, "pi5")["ov9281"] == ["arducam", *["trigger-mode=1"] * trigger, "cam0", *own]


@pytest.mark.parametrize(
    ("port", "on_pi_5"), [("/dev/ttyAMA0", {"uart0=on"}), ("/dev/serial0", {"uart0=on", "uart0_console"})]
)
def test_a_pi_5_gets_the_headers_uart_and_not_the_debug_connector(provision, tmp_path, port, on_pi_5):
    (tmp_path / "a.toml").write_text(TRIGGERED.replace("/dev/serial0", port))
    provision(boot := stock.boot_folder(tmp_path / "boot"), "--node-file", "a.toml")
    pi_4, pi_5 = (set(itertools.chain(*settings_for(boot, model).values())) for model in ("pi4", "pi5"))
    assert pi_5 - pi_4 == on_pi_5 and "always-on" in pi_4


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({}, "no config.txt"),
        ({"config.txt": "", "cmdline.txt": ""}, "not Raspberry Pi OS Bookworm or Trixie"),
        (stock.BOOKWORM | {"firstrun.sh": "#!/bin/sh\nset +e\n"}, "settings of its own in firstrun.sh"),
        (stock.TRIXIE | {"user-data": "#cloud-config\nhostname: mine\n"}, "settings of its own in user-data"),
    ],
)
def test_one_unfit_folder_keeps_all_from_being_changed(provision, tmp_path, files, message):
    folders = [stock.boot_folder(tmp_path / "good"), stock.boot_folder(tmp_path / "bad", files)]
    before = list(map(contents, folders))
    with pytest.raises(GlowtrackError, match=message):
        provision(*folders, *LEFT, "--name", "right")
    assert list(map(contents, folders)) == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--camera", "ov9281"), "--name"),
        (("--name", "a"), "Give --camera"),
        (("--name", "a", "--camera", "ov9218"), "Did you mean 'ov9281'"),
        (("--name", "a", "--imu", "mpu6050"), "i2c"),
        (("--name", "a\nb", "--imu", "i2c"), "control character"),
        ((*LEFT, "--overlay-parameter", "a\ninitramfs x"), "NAME or NAME=VALUE"),
        (("--name", "a", "--camera", "v4l2", "--overlay-parameter", "vcm"), "has no overlay"),
        ((*LEFT, "--name", "LEFT"), "would both be 'left'"),
        ((*LEFT, "--name", "right"), "boot partition of its own"),
        (("boot/", *LEFT, "--name", "right"), "boot partition of its own"),
        (("absent.img", *LEFT), "not an image file or a folder"),
        ((*LEFT, "-o", "out"), "--output does not go with"),
        ((*LEFT, "--wifi", "lab"), "--country"),
        (WIFI, "GLOWTRACK_WIFI_PASSWORD"),
        ((*WIFI, "--wifi-password", "short"), "8 to 63"),
        ((*LEFT, "--wifi", "ü" * 17, "--country", "DE", "--wifi-password", ""), "34 bytes"),
        ((*LEFT, "--ssh-key", "key"), "private key"),
        ((*LEFT, "--ssh-key", "cut.pub"), "line 1: not an OpenSSH public key"),
        (("--node-file", "slip.toml"), r"^slip.toml: \[camera\]: unknown key 'trigerr'"),
        (("--node-file", "slip.toml", "--camera", "ov9281"), "--camera does not go with --node-file"),
    ],
)
def test_bad_input_gets_a_message_and_changes_nothing(provision, tmp_path, key_pair, arguments, message):
    boot = stock.boot_folder(tmp_path / "boot")
    (tmp_path / "cut.pub").write_text(key_pair[1].read_text()[:60])
    (tmp_path / "slip.toml").write_text(TRIGGERED.replace("trigger", "trigerr"))
    before = contents(boot)
    with pytest.raises(GlowtrackError, match=message):
        provision(boot, *arguments)
    assert contents(boot) == before


def test_the_users_own_public_key_is_the_default(provision, tmp_path, key_pair):
    (tmp_path / ".ssh").mkdir()
    key = key_pair[1].rename(tmp_path / ".ssh/id_ed25519.pub")
    provision(boot := stock.boot_folder(tmp_path / "boot"), *LEFT)
    assert orders_in(boot / "glowtrack.pyz")["ssh_keys"] == [key.read_text().strip()]


def test_any_name_gives_a_host_name_of_its_own():
    names = ["left-1", "left 1", "left_1", "léft-1", "左", "右", "12", "localhost", "-", "x" * 60, "x" * 61]
    found = list(map(hostname, names))
    assert found[0] == "left-1"
    assert len(set(found)) == len(names)
    for name in found:
        assert name.isascii() and name.replace("-", "").isalnum() and name == name.strip("-") and len(name) < 64
        assert not name.isdigit() and name != "localhost"


def test_boards_build_the_kernel_as_setup_py_does():
    tree = ast.parse((needs.ROOT / "setup.py").read_text())
    values = {line.targets[0].id: line.value for line in tree.body if isinstance(line, ast.Assign)}
    directives = [f"{key}={value}" for key, value in ast.literal_eval(values["DIRECTIVES"]).items()]
    assert directives == ["language_level=3", *payload.DIRECTIVES.split(",")]
    assert ["-O3", *ast.literal_eval(values["FLAGS"])] == build.FLAGS
    assert "blobs.scanner" not in ast.literal_eval(values["LIGHT"])
