import re
import subprocess
import sys
from pathlib import Path

import pytest

from glowtrack.provisioning import payload
from tests import needs

UNITS = needs.ROOT / "systemd"


@pytest.fixture(params=["plain", "argus"])
def units(request, tmp_path):
    """As they are installed, but starting the programs of this environment, since those must exist."""
    for path in UNITS.glob("glowtrack-*"):
        text = path.read_text().replace("/usr/local/bin", str(Path(sys.executable).parent))
        (tmp_path / path.name).write_text(text.replace("/usr/bin/python3", sys.executable))
    if request.param == "argus":
        (tmp_path / "glowtrack-node.service.d").mkdir()
        (tmp_path / "glowtrack-node.service.d/argus.conf").write_text((UNITS / "argus.conf").read_text())
    return tmp_path


def analyze(*arguments):
    done = subprocess.run([needs.program("systemd-analyze"), *arguments], capture_output=True, text=True)
    return done.returncode, done.stdout + done.stderr


def test_systemd_accepts_every_unit_and_would_not_accept_a_misspelt_one(units):
    command = ("verify", "--recursive-errors=yes", *(path for path in units.iterdir() if path.is_file()))
    assert analyze(*command) == (0, "")
    node = units / "glowtrack-node.service"
    node.write_text(node.read_text().replace("WatchdogSec", "WatchDogSec"))
    assert analyze(*command)[0] != 0


@pytest.mark.parametrize("name", ["glowtrack-node.service", "glowtrack-host.service"])
def test_exposure_is_at_most_3(units, name):
    _, report = analyze("security", "--offline=true", units / name)
    assert float(re.search(r"Overall exposure level for \S+: ([\d.]+)", report)[1]) <= 3, report


@pytest.mark.slow
def test_boards_get_the_units_of_the_systemd_folder():
    carried = {name: content for name, content in payload.code().items() if name.startswith("units/")}
    assert carried == {f"units/{path.name}": path.read_bytes() for path in UNITS.iterdir() if "host" not in path.name}
