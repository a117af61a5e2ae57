import logging

import pytest

from glowtrack.live.webcams import devices
from tests.live.webcams.computer import Computer, Device


@pytest.fixture
def computer(tmp_path, monkeypatch, caplog):
    computer = Computer(tmp_path)
    for name, value in {"DEV": computer.dev, "SYS": computer.sys, "Device": Device}.items():
        monkeypatch.setattr(devices, name, value)
    caplog.set_level(logging.INFO, "glowtrack")
    return computer
