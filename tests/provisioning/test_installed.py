import os
import shutil
import sys
from pathlib import Path
from zipfile import ZipFile

import pytest

from glowtrack.provisioning import payload
from tests import debian, needs
from tests.provisioning import stock


@pytest.mark.slow
def test_an_installed_package_gives_boards_what_the_checkout_does(rig, tmp_path):
    """By way of an sdist and its wheel. The kernels are copied in, which saves compiling them."""
    source, site = tmp_path / "source", tmp_path / "site"
    built = shutil.ignore_patterns("*.so", "*.egg-info", "__pycache__")
    for name in ("host", "edge", "cython_ext", "systemd"):
        shutil.copytree(needs.ROOT / name, source / name, symlinks=True, ignore=built)
    for name in ("pyproject.toml", "MANIFEST.in", "README.md", "LICENSE"):
        shutil.copy(needs.ROOT / name, source)
    debian.call(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, cwd=source)
    with ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site)
    shutil.rmtree(source)
    for kernel in payload.KERNELS.rglob("*.so"):
        shutil.copy(kernel, site / kernel.relative_to(payload.KERNELS.parent))

    outside = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site), "HOME": str(tmp_path)}}
    where = debian.call(sys.executable, "-c", "import glowtrack; print(glowtrack.__file__)", **outside)
    assert Path(where.strip()).is_relative_to(site)
    boot, node = stock.boot_folder(tmp_path / "boot"), ("--name", "a", "--host", "127.0.0.1", "--camera", "ov9281")
    needs.glowtrack("provision", boot, "--rig", rig.path, *node, **outside)
    with ZipFile(boot / "glowtrack.pyz") as archive:
        assert {name: archive.read(name) for name in archive.namelist() if name != "orders.json"} == payload.code()
