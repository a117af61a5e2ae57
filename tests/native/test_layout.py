"""The kernels' imports run one way. No import checker reads `cimport`, so this does."""

import re
from collections import Counter
from pathlib import Path

from tests.needs import ROOT

KERNELS = ROOT / "cython_ext/glowtrack_native"
MAY_USE = {
    "geometry": set(),
    "blobs": set(),  # a node has nothing else
    "formats": {"geometry"},
    "link": {"formats"},
    "points": {"geometry"},
    "inertial": {"geometry"},
    "plane": {"geometry"},
    "calibration": {"geometry", "points"},
    "bodies": {"geometry", "points", "inertial", "calibration"},
    "people": {"geometry", "points"},
}
SOURCES = (".py", ".pyi", ".pyx", ".pxd", ".pxi", ".h")


def used_by(text):
    """The other subpackages that a kernel's source names."""
    patterns = r"^\s*(?:from|cimport|import)\s+(?:\.\.|glowtrack_native\.)(\w+)", r'include "\.\./(\w+)'
    return {name for pattern in patterns for name in re.findall(pattern, text, re.MULTILINE)}


def test_every_way_to_import_is_seen():
    text = 'from ..a.x cimport y\ncimport glowtrack_native.b\n from ..c import x\n#include "../d/x.h"\nfrom .e import'
    assert used_by(text) == {"a", "b", "c", "d"}


def test_imports_run_one_way():
    files = [path for path in KERNELS.glob("*/*") if path.suffix in SOURCES]
    assert {path.parent.name for path in files} == set(MAY_USE)
    beyond = {path: used_by(path.read_text()) - MAY_USE[path.parent.name] - {path.parent.name} for path in files}
    assert {str(path.relative_to(KERNELS)): names for path, names in beyond.items() if names} == {}


def test_no_folder_is_crowded():
    sources = (path for top in ("cython_ext", "edge", "host", "tests") for path in Path(ROOT, top).rglob("*"))
    counts = Counter(path.parent.relative_to(ROOT) for path in sources if path.suffix in SOURCES)
    assert {str(folder): count for folder, count in counts.items() if count > 45} == {}
