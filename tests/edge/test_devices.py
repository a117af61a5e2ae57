"""docs/reference/devices.md against the drivers."""

import re
from dataclasses import fields

import pytest

from glowtrack_edge.cameras.base import DRIVERS as CAMERAS
from glowtrack_edge.imus.base import DRIVERS as IMUS
from glowtrack_edge.node_file import load_node_file
from glowtrack_edge.options import load_driver
from tests import needs

PAGE = (needs.ROOT / "docs/reference/devices.md").read_text()


@pytest.mark.parametrize("driver", ["picamera2", "v4l2", "argus", "i2c", "wt901"])
def test_every_key_is_documented(driver):
    keys = [field.name for field in fields(load_driver(CAMERAS | IMUS, driver, "").Options)]
    assert [key for key in keys if f"`{key}`" not in PAGE] == []


@pytest.mark.parametrize(
    "example", re.findall(r"```toml\n(.*?)```", PAGE, re.DOTALL), ids=lambda text: text.split('"')[1]
)
def test_every_example_loads(tmp_path, example):
    (tmp_path / "rig.key").write_text("00" * 32)
    (tmp_path / "node.toml").write_text(f'host = "127.0.0.1"\n{example}')
    node = load_node_file(tmp_path / "node.toml")
    assert (node.camera is not None) + len(node.imus) == example.count("driver =")
