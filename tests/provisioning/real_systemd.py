"""A provisioned node's life in an x86 guest with real systemd and apt: four boots without KVM, a quarter of an hour.

It is too long for every change, so pytest runs it only by name: `make test ARGS=tests/provisioning/real_systemd.py`.
"""

import json

import pytest

from glowtrack.provisioning import payload
from tests import debian, needs
from tests.provisioning import stock
from tests.provisioning.machine import BOOKWORM, Machine

NAME = 'Zoë\'s "left" $(cam)'
SSID = 'Café "5"; it\'s \\ #1 $x'
NODE_FILE = f"""\
name = {json.dumps(NAME)}
port = 7470
[camera]
driver = "v4l2"
width = 320
height = 180
format = "GREY"
fps = 5
[[imu]]
driver = "i2c"
bus = 0
"""


@pytest.mark.slow
def test_a_nodes_life_under_a_real_systemd(provision, tmp_path, key_pair, next_release):
    (tmp_path / "node.toml").write_text(NODE_FILE)
    source = stock.image(tmp_path / "stock.img", stock.BOOKWORM | {"key": key_pair[0].read_text()})
    wifi = ("--wifi", SSID, "--wifi-password", "correct horse", "--country", "DE")
    image = tmp_path / "node.img"
    provision(source, "--node-file", "node.toml", *wifi, "--ssh-key", key_pair[1], "--read-only", "-o", image)
    for name, addition in (("bad.pyz", "Node.run = lambda self: 1 / 0"), ("good.pyz", "# later")):
        next_release(addition=addition)
        (tmp_path / name).write_bytes(payload.archive())
        debian.call(needs.program("mcopy"), "-i", f"{image}@@{stock.OFFSET}", tmp_path / name, "::")
    machine = Machine(image, BOOKWORM)
    boot, facts = machine.boot, machine.facts

    assert boot() == "reboot"
    assert "PREPARED" in machine.read("glowtrack-status.txt")

    assert boot() == "reboot"
    assert "cannot install system packages" in facts["offline"]
    assert "DONE" in machine.read("glowtrack-status.txt")
    assert (facts["ssid"], facts["login"], facts["password"]) == (SSID, "root", "!")
    assert facts["hostname"].startswith("zoe-s-left-cam-")

    assert boot() == "reboot"  # which the node's runtime folder asked for
    assert (facts["root"], facts["user"]) == ("overlay", "glowtrack-node")
    assert (facts["host start"], facts["host restarts"]) == ("", "0")
    assert "Traceback" not in facts["host log"]
    assert (facts["node"]["name"], facts["node"]["width"]) == (NAME, 320)
    assert "speaks only SMBus" in facts["node"]["imus"][0]["problem"]  # so the unit lets it open the bus
    assert facts["watchdog"] and facts["runtime folder kept"]
    assert "ZeroDivisionError" in facts["bad update"]
    assert facts["after the bad update"] == [True, "active"]
    assert facts["good update"].endswith("The node runs.")

    assert boot() == "off"
    assert facts["writes survived"] is False
    machine.discard()
