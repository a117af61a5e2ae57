"""Seeded damage to each format. A file is imported or refused by name; nothing else may be raised.

GLOWTRACK_FUZZ_ROUNDS asks for a longer run.
"""

import random

import pytest

from glowtrack.calibration.interchange.reading import in_metres, read_calibration
from glowtrack.rig.files import load_cameras, save_cameras
from glowtrack_edge.errors import GlowtrackError
from tests.calibration.interchange.samples import FILES, sample
from tests.takes.test_fuzz import ROUNDS, damaged

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.slow
@pytest.mark.parametrize("name", FILES)
def test_damaged_files(name, tmp_path):
    rng, path, outcomes = random.Random(name), tmp_path / name, set()
    for _ in range(2 * ROUNDS):
        path.write_bytes(damaged(FILES[name].encode(), rng))
        try:
            cameras = in_metres(read_calibration(path), rng.choice([None, "mm"]), path)
        except GlowtrackError as error:
            assert name in str(error)
            outcomes.add("refused")
        else:
            save_cameras(tmp_path / "cameras.json", cameras)
            assert len(load_cameras(tmp_path / "cameras.json")) == len(cameras)
            outcomes.add("imported")
    assert outcomes == {"refused", "imported"}


def test_a_python_tag_runs_nothing(tmp_path):
    made = tmp_path / "made"
    path = sample(tmp_path, "ost.yaml", "image_width", f"note: !!python/object/apply:os.mkdir ['{made}']\nimage_width")
    assert len(read_calibration(path).cameras) == 1 and not made.exists()


GROWING = "a0: &a0 [1, 1]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(12))
OVERSIZED = {
    "growing.yaml": (GROWING, "too many values"),
    "circular.yaml": ("a: &a [*a]", "nests too deeply"),
    "deep.yaml": ("a:\n" + "- " * 100_000, "nests too deeply"),
    "deep.toml": ("a = " + "[" * 100_000, "not valid TOML"),
    "dotted.toml": ("a." * 100_000 + "a = 1", "500 dots"),
    "quoted.toml": ('"=".' * 100_000 + "a = 1", "500 dots"),
    "deep.xml": ("<calibration>" + "<a>" * 100_000 + "</a>" * 100_000 + "</calibration>", "0 cameras"),
    "entity.xml": ('<!DOCTYPE calibration [<!ENTITY a "aa">]><calibration>&a;</calibration>', "DOCTYPE"),
    "long.yaml": ("#" * (2 << 20), "limit of 1 MB"),
    "many.toml": ("".join(f"[cameras.{n}]\nsize = [9, 9]\n" for n in range(129)), "129 cameras"),
}


@pytest.mark.parametrize("name", OVERSIZED)
def test_sizes_are_bounded(name, tmp_path):
    text, message = OVERSIZED[name]
    (tmp_path / name).write_text(text)
    with pytest.raises(GlowtrackError, match=message):
        read_calibration(tmp_path / name)
