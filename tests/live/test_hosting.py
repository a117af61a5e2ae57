import gc
import os
import pty
import resource
import subprocess
import sys

import pytest

from glowtrack.cli import hosting
from glowtrack.live.demo.director import demo_folder
from glowtrack.live.host import Host
from glowtrack.live.local.client import HostClient
from glowtrack.simulation import room
from glowtrack.takes.take import read_take
from tests.live.hosts import OWN_STREAM, HandFeed, Process, simulated_node
from tests.needs import ROOT
from tests.streams.studio import until

STAND_IN = """
import json, sys
from glowtrack.live.local.client import HostClient
given = json.loads(sys.stdin.readline())
with HostClient(bytes.fromhex(given.pop("key")), given.pop("host_port"), "view") as host:
    while not host.rig.cameras:
        host.poll(0.05)
    host.ask("seen", cameras=len(host.rig.cameras), **given)
    sys.stdin.read()
"""


@pytest.fixture
def restored():
    interval_s = sys.getswitchinterval()
    yield
    sys.setswitchinterval(interval_s)
    gc.unfreeze()


def test_the_monitors_process_gets_its_options_and_reaches_the_host(tmp_path, monkeypatch, restored):
    (tmp_path / "stand_in").mkdir()
    (tmp_path / "stand_in/__main__.py").write_text(STAND_IN)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(hosting, "MONITOR", "stand_in.__main__")
    seen, turns = {}, iter(range(20_000))
    with Host(HandFeed(), room(0, 3, 1).rig) as host:
        host.commands["seen"] = lambda request: seen.update(request) or {}
        options = hosting.Options(port=1234)
        hosting.run_host(host, options, bytes(32), 0, "serve", tmp_path, lambda: seen or next(turns) is None)
    assert seen.items() >= {"cameras": 3, "port": 1234, "command": "serve", "path": str(tmp_path)}.items()


def test_a_terminal_gets_a_status_line():
    ours, theirs = pty.openpty()
    take = ROOT / "tests/fixtures/format1/take.mcap"
    command = [sys.executable, "-m", "glowtrack", "replay", take, "--loop", "--headless", *OWN_STREAM]
    with subprocess.Popen(command, stderr=theirs, env=os.environ | {"TERM": "xterm", "COLUMNS": "80"}) as process:
        os.close(theirs)
        shown = bytearray()
        try:
            until(lambda: shown.extend(os.read(ours, 4096)) or b"\r\x1b[K1 of 1 bodies" in shown)
        finally:
            process.terminate()
    os.close(ours)
    assert process.returncode == 0


@pytest.mark.slow
def test_the_host_goes_on_when_the_recordings_disk_is_full(tmp_path):
    folder = demo_folder(tmp_path, calibrated=False)

    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
    with Process("serve", "--record", "take.mcap", cwd=tmp_path, preexec_fn=small_disk, env=environment) as serve:
        serve.says("Running")
        with simulated_node(folder), HostClient(folder.key(), folder.config().host.port, "view") as client:
            serve.says("The recording to take.mcap has stopped")
            until(lambda: client.poll(0.05) and client.status.recording and client.status.recording.fault)
    assert serve.popen.returncode == 0
    assert any(read_take(tmp_path / "take.mcap").events())
