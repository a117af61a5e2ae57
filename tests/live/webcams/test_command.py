import os
import pty
import shutil
import signal
import subprocess
import sys

import pytest

from glowtrack.rig.folder import create_rig
from tests.needs import ROOT
from tests.streams.studio import until


@pytest.mark.slow
def test_at_a_desktop_the_guide_opens_and_an_absent_camera_is_waited_for(tmp_path):
    rig = create_rig(tmp_path / "rig")
    rig.set("host", "listen", "127.0.0.1")
    rig.set("host", "port", 0)
    shutil.copy(ROOT / "tests/fixtures/format1/webcams.toml", rig.path)
    (browser := tmp_path / "browser").write_text('#!/bin/sh\necho "$1" > "$0.new" && mv "$0.new" "$0.url"\n')
    browser.chmod(0o755)
    arguments = ["webcams", "--camera", "left", "--port", "0", "--stream", "glowtrack://:0"]
    screen, terminal = pty.openpty()
    desktop = os.environ | {"DISPLAY": ":none", "BROWSER": str(browser)}
    with subprocess.Popen(
        [sys.executable, "-m", "glowtrack", *arguments], stderr=terminal, env=desktop, cwd=rig.path
    ) as host:
        try:
            until(lambda: (tmp_path / "browser.url").exists())
        finally:
            host.send_signal(signal.SIGINT)
    shown = os.read(screen, 65536).decode()
    os.close(screen), os.close(terminal)
    assert host.returncode == 0 and "left (Desk Camera) is not plugged in" in shown
    assert f"The monitor is at {(tmp_path / 'browser.url').read_text().strip()}" in shown
