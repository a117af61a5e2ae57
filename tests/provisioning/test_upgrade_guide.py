"""The guide's commands for an upgrade, as they are written, on a board in a folder behind a real sshd."""

import re

import pytest

from glowtrack.cli.main import build_app
from glowtrack.link.host import Link
from tests.needs import ROOT
from tests.provisioning.test_ssh import USER, polled, serve  # noqa: F401  (a fixture)
from tests.streams.studio import until


@pytest.mark.slow
def test_a_board_is_updated_and_taken_back(provision, serve, rig, next_release, tmp_path, monkeypatch):  # noqa: F811
    section = (ROOT / "docs/guide/change-a-rig.md").read_text().partition("## Upgrade")[2]
    update, roll_back = re.search("```sh\n(.*?)```", section, re.DOTALL)[1].splitlines()
    board, url = serve("board")
    ssh = tmp_path / "bin/ssh"
    ssh.write_text(ssh.read_text().replace(" -F ", f" -l {USER} -F "))  # this computer lacks the boards' login
    provision(url, "--name", "left", "--camera", "simulated")
    first = board.release
    next_release()
    monkeypatch.chdir(rig.path)
    with Link.open(rig, rig.load()) as link, polled(link):
        for line, is_first in ((update, False), (roll_back, True)):
            until(lambda: any(node.fps and node.state in ("ok", "warning") for node in link.health().nodes))
            build_app()(line.split()[1:], exit_on_error=False, result_action="return_value")
            assert (board.release == first, board.running) == (is_first, True)
