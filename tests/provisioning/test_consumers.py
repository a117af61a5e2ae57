"""Our files, judged by the programs that read them on a board: Trixie's cloud-init and NetworkManager."""

import platform
import subprocess
import tempfile
from pathlib import Path

import pytest
import yaml

from tests import debian, needs
from tests.provisioning import stock
from tests.provisioning.boards import orders_in

pytestmark = pytest.mark.slow

PACKAGES = ["cloud-init", "network-manager", "wpasupplicant"]


@pytest.fixture(scope="module")
def trixie():
    def unpack(root):
        with tempfile.TemporaryDirectory(dir=root.parent) as state:
            debian.download(Path(state), "amd64", ["trixie"], PACKAGES)
            debian.unpack(Path(state), root)

    needs.need(platform.machine() == "x86_64", "an x86-64 machine")
    root = debian.cached("trixie-amd64", PACKAGES, unpack)
    libraries = root / "usr/lib/x86_64-linux-gnu"

    def run(program, *arguments, text=""):
        command = [libraries / "ld-linux-x86-64.so.2", "--library-path", libraries, root / "usr/bin" / program]
        environment = {"PYTHONHOME": str(root / "usr"), "LC_ALL": "C.UTF-8"}
        return subprocess.run([*command, *arguments], input=text, env=environment, capture_output=True, text=True)

    return run


@pytest.mark.parametrize("name", ["no", "Zoë: \"a\" #'b'", "1e3"])
def test_cloud_inits_schema_accepts_our_user_data_and_not_a_misspelt_key(provision, trixie, tmp_path, name):
    provision(boot := stock.boot_folder(tmp_path / "boot", stock.TRIXIE), "--name", name, "--camera", "imx708")
    # The function behind `cloud-init schema`, without the rest of that command, which looks at this machine's cloud.
    check = (
        "import sys; from cloudinit.config import schema;"
        "sys.exit(not schema.validate_cloudconfig_file(sys.argv[1], schema.get_schema()))"
    )
    done = trixie("python3", "-c", check, boot / "user-data")
    assert (done.returncode, done.stdout + done.stderr) == (0, "")
    text = (boot / "user-data").read_text()
    assert yaml.safe_load(text)["hostname"] == orders_in(boot / "glowtrack.pyz")["hostname"]
    instance = yaml.safe_load((boot / "meta-data").read_text())["instance-id"]
    assert f"ds=nocloud;i={instance}" in (boot / "cmdline.txt").read_text().split()
    (boot / "user-data").write_text(text.replace("runcmd", "run_cmd"))
    assert "run_cmd" in trixie("python3", "-c", check, boot / "user-data").stderr


@pytest.mark.parametrize(
    ("ssid", "password"),
    [
        ('Café "5" it\'s $HOME `x`', " pä\"ss 'wörd' $(x) \\n #; "),
        ("-実験室 [wifi]=", "-%s パスワード"),
        ("1;2;3;", "12345678"),
        ("open", ""),
    ],
)
def test_wifi_names_and_passwords_arrive_intact(provision, trixie, new_board, monkeypatch, ssid, password):
    board = new_board()
    monkeypatch.setenv("GLOWTRACK_WIFI_PASSWORD", password)
    provision(stock.boot_folder(board.boot), "--name", "a", "--imu", "i2c", f"--wifi={ssid}", "--country", "DE")
    board.first_boot()
    ours = board.text("etc/NetworkManager/system-connections/glowtrack.nmconnection")
    security = []
    if password:
        key = trixie("wpa_passphrase", ssid, password).stdout.split("\tpsk=")[1].split()[0]
        security = ["wifi-sec.key-mgmt", "wpa-psk", "wifi-sec.psk", key]

    def rewritten(*settings):
        done = trixie("nmcli", "--offline", "connection", "modify", "connection.id", "x", *settings, text=ours)
        assert done.returncode == 0, done.stderr
        return done.stdout

    assert rewritten() == rewritten("wifi.ssid", ssid, *security) != rewritten("wifi.ssid", f"{ssid}x")
    assert ("psk=" in ours) == bool(password)
