"""A Trixie card's first boot in an x86 guest with real cloud-init and systemd, and a wizard that blocks like the Pi's.

It needs root and takes minutes, so pytest runs it only by name: `make test ARGS=tests/provisioning/real_cloud_init.py`.
"""

import pytest

from tests.provisioning import machine, released, stock

NODE = ("--name", "left", "--imu", "simulated")


@pytest.mark.slow
def test_the_wizard_holds_up_a_card_of_the_first_release_and_not_one_of_ours(provision, rig, tmp_path, key_pair):
    source = stock.image(tmp_path / "stock.img", stock.TRIXIE | {"key": key_pair[0].read_text()})
    released.glowtrack("provision", source, *NODE, "--rig", rig.path, "--host", "127.0.0.1", "-o", "card.img")
    board = machine.Machine(tmp_path / "card.img", machine.TRIXIE)
    board.boot()
    assert "userconfig.service start running" in board.facts["jobs"]
    assert "cloud-final.service start waiting" in board.facts["jobs"]
    assert "WAITING" in board.read("glowtrack-status.txt")
    board.discard()

    provision(source, *NODE, "--ssh-key", key_pair[1], "-o", "new.img")
    board = machine.Machine(tmp_path / "new.img", machine.TRIXIE)
    board.boot()
    assert "DONE" in board.read("glowtrack-status.txt")
    assert board.facts["cloud-init"] == "status: done"
    assert (board.facts["node"], board.facts["login"], board.facts["password"]) == ("active", "root", "!")
    board.discard()
