"""A person is defined by clicking, and then tracked."""

from pathlib import Path

import pytest

from glowtrack.rig.folder import RigFolder
from tests.live.hosts import Process
from tests.monitor.browser import User, address, chromium

pytestmark = pytest.mark.slow


def test_the_guide_defines_a_person_from_the_live_rig(tmp_path):
    with Process("demo", "--seconds", 600, monitor=True, cwd=tmp_path) as demo, chromium() as browser:
        folder = RigFolder(Path(demo.says(r"Their rig is (\S+)")[1]))
        with User(browser, address(demo)) as user:
            user.tab("Set up")
            user.choose("Go to step", "Person")
            user.click("Start moving")
            user.sees("has 41 markers on 17 segments")
            assert [person.name for person in folder.load().people] == ["walker"]
            user.sees(r"17 of 20\s+bodies")
