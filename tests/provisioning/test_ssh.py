"""The real ssh against a real sshd on loopback, which lets each login reach only its board in a folder."""

import getpass
import os
import re
import shlex
import socket
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pytest

from glowtrack.cli import nodes_update
from glowtrack.link.host import Link
from glowtrack.provisioning import remote
from glowtrack_edge.errors import GlowtrackError
from tests import needs
from tests.provisioning import released
from tests.provisioning.boards import heard
from tests.streams.studio import until

pytestmark = pytest.mark.slow

NAME = 'Zoë\'s "left" $(cam); 左'
USER = getpass.getuser()
BLIND = """
def start(self, exposure):
    from glowtrack_edge.errors import GlowtrackError
    raise GlowtrackError("No camera.")
SimulatedCamera.start = start
"""


@pytest.fixture
def serve(new_board, key_pair, tmp_path, monkeypatch):
    """Makes a board with an sshd. The first one is also what plain 127.0.0.1 means to ssh."""
    private, public = key_pair
    client = tmp_path / "ssh_config"
    client.write_text(f"IdentityFile {private}\nIdentityAgent none\nUserKnownHostsFile {tmp_path}/known\n")
    (tmp_path / "known").write_text(f"* {public.read_text()}")
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin/ssh").write_text(
        f'#!/bin/sh\necho $$ > {tmp_path}/ssh.pid\nexec {needs.program("ssh")} -F {client} "$@"\n'
    )
    (tmp_path / "bin/ssh").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}:{os.environ['PATH']}")
    if os.geteuid() == 0:
        Path("/run/sshd").mkdir(exist_ok=True)  # which its service would make
    servers = []

    def start(name, **options):
        board, port = new_board(name, **options), free_port()
        inside = shlex.join([needs.program("env"), "-i", *(f"{key}={text}" for key, text in board.environment.items())])
        (board.root / "sshd_config").write_text(
            f"ListenAddress 127.0.0.1:{port}\nHostKey {private}\nAuthorizedKeysFile {public}\nPidFile none\n"
            "StrictModes no\nPasswordAuthentication no\nKbdInteractiveAuthentication no\nDisableForwarding yes\n"
            f'ForceCommand {inside} sh -c "$SSH_ORIGINAL_COMMAND"\n'
        )
        log = board.root / "sshd.log"
        servers.append(subprocess.Popen([needs.program("sshd"), "-D", "-f", board.root / "sshd_config", "-E", log]))
        until(lambda: log.exists() and "Server listening" in log.read_text())
        client.write_text(f"{client.read_text()}Port {port}\n")
        return board, f"ssh://{USER}@127.0.0.1:{port}"

    yield start
    for server in servers:
        server.terminate()
        server.wait()


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def test_boards_are_set_up_together_and_one_failure_spares_the_rest(provision, serve, rig):
    (good, good_url), (offline, offline_url), (locked, locked_url) = map(serve, ("good", "offline", "locked"))
    offline.online(False)
    locked.tool("sudo", "echo 'sudo: a password is required' >&2; exit 1")
    names = ("--name", "offline", "--name", NAME, "--name", "locked")
    with pytest.raises(GlowtrackError, match=r"^offline: failed.*\nlocked: .*a password is required.*terminal\.$"):
        provision(offline_url, good_url, locked_url, *names, "--camera", "simulated")
    with Link.open(rig, rig.load()) as link:
        heard(link, NAME)
    for board in (good, offline):
        (sent,) = board.calls("sudo python3")
        assert not Path(sent.split()[2]).exists()  # it held the rig's key


def test_a_board_whose_sudo_asks_gets_the_terminal(provision, serve, monkeypatch):
    board, url = serve("jetson")
    board.tool("sudo", '[ "$1" != -n ] && exec "$@"')
    monkeypatch.setattr("sys.stdin.isatty", lambda: True)
    provision(url, "--name", "a", "--camera", "simulated")
    assert board.running


def test_a_board_whose_host_key_is_unknown_gets_nothing(provision, serve, tmp_path):
    board, url = serve("stranger")
    (tmp_path / "known").write_text("")
    with pytest.raises(GlowtrackError, match="Host key verification failed"):
        provision(url, "--name", "a", "--camera", "simulated")
    assert not (board.root / "calls").exists()


def test_nodes_update_keeps_a_good_release_and_rolls_back_a_blind_one(
    provision, glowtrack, serve, rig, next_release, monkeypatch
):
    board, url = serve("board")
    provision(url, "--name", NAME, "--camera", "simulated")
    first = board.release
    next_release()
    with Link.open(rig, rig.load()) as link, polled(link):
        until(lambda: any(node.fps for node in link.health().nodes))
        glowtrack("nodes", "update", "--all", "--user", USER)
        second = board.release
        assert second != first
        began_s = time.monotonic()
        glowtrack("nodes", "update", url, "--rollback")
        assert board.release == first

        # The process before the rollback may be over 3 s old too, and is still listed for a moment.
        until(lambda: any(n.fps and 3 < n.uptime_s < time.monotonic() - began_s for n in link.health().nodes))
        next_release("cameras/simulated.py", BLIND)
        monkeypatch.setattr(nodes_update, "RETURN_S", 3)
        board.tool("sleep", f"exec {needs.program('sleep')} 3")  # until the old process's rate is forgotten
        with pytest.raises(GlowtrackError, match=r"did not deliver as before\. It was rolled back"):
            glowtrack("nodes", "update", NAME, "--user", USER)
        assert (board.release, board.running) == (first, True)
        with pytest.raises(GlowtrackError, match="No node named 'absent'"):
            glowtrack("nodes", "update", "absent")


def test_a_node_of_the_first_release_takes_an_update_and_rolls_back(glowtrack, serve, rig):
    """Its kernel was the module glowtrack_native.blobs, which is now a package. This board compiles both."""
    board, url = serve("board", compiler=f'exec {needs.program("gcc")} "$@" -O0')
    released.glowtrack(
        "provision", url, "--rig", rig.path, "--host", "127.0.0.1", "--name", "a", "--camera", "simulated"
    )
    first, settings = board.release, board.text("etc/glowtrack/node.toml")

    def kernel_in_use():
        with Link.open(rig, rig.load()) as link:
            assert heard(link, "a").blobs == 8
        mapped = Path(f"/proc/{board.text('node.pid')}/maps").read_text()
        (kernel,) = set(re.findall(rf"{re.escape(str(board.release))}/glowtrack_native/([\w/]+)", mapped))
        return kernel

    assert kernel_in_use() == "blobs"
    glowtrack("nodes", "update", url)
    assert kernel_in_use() == "blobs/scanner"
    assert board.text("etc/glowtrack/node.toml") == settings
    glowtrack("nodes", "update", url, "--rollback")
    assert (board.release, kernel_in_use()) == (first, "blobs")


def test_a_board_rolls_back_by_itself_when_the_connection_breaks(provision, glowtrack, serve, next_release, tmp_path):
    board, url = serve("board")
    provision(url, "--name", "a", "--camera", "simulated")
    before = board.release
    next_release()
    # While the new release settles, our ssh is killed and the node dies.
    board.tool("sleep", f"kill -9 $(cat {tmp_path}/ssh.pid); systemctl restart glowtrack-node.service")
    with pytest.raises(GlowtrackError, match="connection broke"):
        glowtrack("nodes", "update", url)
    sent = Path(board.calls("sudo python3")[-1].split()[2])
    until(lambda: not sent.exists())
    assert (board.release, board.running) == (before, True)


@contextmanager
def polled(link):
    stopping = threading.Event()

    def poll():
        while not stopping.is_set():
            link.poll(0.05)

    with ThreadPoolExecutor() as pool:
        pool.submit(poll)
        try:
            yield
        finally:
            stopping.set()


@pytest.mark.parametrize("url", ["ssh://", "ssh://-v", "ssh://a:secret@b", "ssh://a@b/c", "ssh://b:x", "ssh://a b"])
def test_a_malformed_address_is_refused_and_not_repeated(url):
    with pytest.raises(GlowtrackError, match=r"^A board's address must look like"):
        remote.parse_board(url)
