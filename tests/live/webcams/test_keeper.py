"""Real node processes and a real link. The devices are plain files, so each node runs and reports that it has none."""

import pytest

from glowtrack.link.host import Link
from glowtrack.live.webcams import keeper
from glowtrack.live.webcams.roster import Roster
from glowtrack.rig.model import Rig
from tests.streams.studio import until


@pytest.mark.slow
def test_a_node_runs_while_its_camera_is_plugged_in_and_comes_back_when_it_dies(
    computer, tmp_path, monkeypatch, caplog
):
    monkeypatch.setattr(keeper, "LOOK_S", 0.05)
    device, key = computer.plug(1), bytes(range(32))
    with (
        Link(key, Rig((), ()), "127.0.0.1", 0) as link,
        keeper.Keeper(Roster(tmp_path, [], None, None), "127.0.0.1", link.port, key) as kept,
    ):

        def heard_of(path):
            link.poll(0.05)
            return any(node.name == "webcam-1" and str(path) in str(node.problems) for node in link.health().nodes)

        def process():
            return next((child.process for _, child in list(kept._nodes.values())), None)

        until(lambda: heard_of(device))
        (first := process()).kill()
        until(lambda: process() not in (None, first))
        assert "webcam-1 has died" in caplog.text

        second = process()
        computer.unplug(1)
        until(lambda: second.poll() is not None)
        computer.plug("platform:other", model="Another")
        device = computer.plug(2)
        until(lambda: heard_of(device))
        last = process()
    assert last.poll() is not None
