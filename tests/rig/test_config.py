from dataclasses import asdict

import pytest

from glowtrack.rig.config import HELP, RigConfig, change_setting, config_text, load_config
from glowtrack_edge.errors import GlowtrackError
from tests.needs import ROOT
from tests.takes.samples import FIXTURES


@pytest.fixture
def path(tmp_path):
    return tmp_path / "rig.toml"


def test_format_1_opens_and_is_written_again(path):
    config = load_config(FIXTURES / "take/rig.toml")
    assert (config.host.port, config.host.streams) == (7471, ("vrpn://127.0.0.1:3883",))
    assert (config.tracking.predicted_limit_s, config.tracking.heal) == (0.125, False)
    path.write_text(config_text(config))
    assert load_config(path) == config


def test_every_setting_is_explained():
    page = (ROOT / "docs/reference/files.md").read_text()
    keys = [key for table in asdict(RigConfig()).values() for key in table]
    assert [key for key in keys if key not in HELP or f"`{key}`" not in page] == []


def test_as_notepad_saves_it(path):
    path.write_bytes("[Tracking]\r\nHeal = false\r\n".encode("utf-16"))
    assert load_config(path).tracking.heal is False


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[tracking]\nheel = false", "Did you mean 'heal'"),
        ("heal = false", "Move it under [tracking]"),
        ("[tracking]\nheal = 'no'", "true or false"),
        ("[tracking]\npredicted_limit_s = 250", "from 0 to 10"),
        ("[tracking]\npredicted_limit_s = nan", "from 0 to 10"),
        ("[tracking]\npredicted_limit_s = 0,25", "decimals with a point"),
        ("[host]\nport = 70000", "from 0 to 65535"),
        ("[host]\nlisten = \u201c0.0.0.0\u201d", "straight quotes"),
        ("[host]\nstreams = 'vrpn://127.0.0.1'", "a list of texts"),
        ("format = 2\n[future]", "Update glowtrack"),
    ],
)
def test_a_wrong_setting_is_named(path, text, words):
    path.write_bytes(text.encode())
    with pytest.raises(GlowtrackError, match=r"rig\.toml") as raised:
        load_config(path)
    assert words in str(raised.value)


def test_changing_a_setting_keeps_comments_and_refuses_nonsense(path):
    path.write_text("# ours\n[Host]\nPort = 1  # agreed with IT\n")
    change_setting(path, "host", "port", 7000)
    change_setting(path, "tracking", "heal", False)
    with pytest.raises(GlowtrackError, match="port"):
        change_setting(path, "host", "port", -1)
    assert path.read_text().startswith("# ours\n[Host]\nPort = 7000  # agreed with IT\n")
    assert load_config(path).tracking.heal is False
