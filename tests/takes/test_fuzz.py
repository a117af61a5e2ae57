"""Seeded damage to every file that we read. Each must be tracked or refused by name; nothing else may be raised.

GLOWTRACK_FUZZ_ROUNDS asks for a longer run.
"""

import json
import os
import random
import re
import shutil
from itertools import islice

import numpy as np
import pytest

from glowtrack.takes import recording
from glowtrack.takes.offline import tracked
from glowtrack.takes.take import read_take
from glowtrack.tracking.events import Frame
from glowtrack_edge.errors import GlowtrackError
from tests.takes.samples import FIXTURES, record

ROUNDS = int(os.environ.get("GLOWTRACK_FUZZ_ROUNDS", 150))
WORDS = [
    *rb"""0 -1 1e308 -1e308 1e299 1e-320 9e9 -4.4e9 nan NaN Infinity null true [] {} [[]] "" "x" "\ud800" """.split(),
    *(b"", b'"', b",", b";", b"\n", b"\r", b"\0", b"\xff", b"#", b"9" * 400, b"9" * 5000, b"x" * 70_000),
]
pytestmark = pytest.mark.filterwarnings("error")


def damaged(data, rng):
    for _ in range(rng.choice([1, 1, 1, 2, 5])):
        tokens = list(re.finditer(rb'"[^"\n]*"|\[[^][]*\]|[-\w.]+|\W', data)) or [re.match(b"", b"")]
        values = [each for each in tokens if re.match(rb'[-\d["]', each[0])] or tokens
        start, end = rng.choice(rng.choice([tokens, values])).span()
        kind = rng.random()
        if kind < 0.7:
            data = data[:start] + rng.choice([rng.choice(WORDS), rng.choice(tokens)[0]]) + data[end:]
        elif kind < 0.9:
            data = data[:start] + rng.randbytes(end - start) + data[end:]
        else:
            data = data[:start] + data[rng.randint(start, len(data)) :] * rng.randint(0, 2)
    return data


def opens(path):
    try:
        take = read_take(path)
        for event in take.events():
            if isinstance(event, Frame):
                assert event.xy_px.shape[1:] == (2,)
                assert event.area_px is None or event.area_px.shape == event.xy_px.shape[:1]
        rig = take.whole_rig()
        for _ in islice(tracked(take), 20):
            pass
    except GlowtrackError as error:
        assert path.name in str(error)
        return False
    assert all(np.isfinite(camera.centre).all() for camera in rig.cameras if camera.calibrated)
    return True


@pytest.mark.slow
@pytest.mark.parametrize("name", ["blobs.csv", "imu.csv", "cameras.json", "bodies.json", "rig.toml"])
def test_a_csv_take(folder, name):
    rng, original, outcomes = random.Random(name), (folder / name).read_bytes(), set()
    for _ in range(ROUNDS):
        (folder / name).write_bytes(damaged(original, rng))
        outcomes.add(opens(folder))
    assert outcomes == {True, False}


@pytest.mark.slow
def test_the_bytes_of_a_recording(tmp_path):
    path, rng, outcomes = shutil.copy(FIXTURES / "take.mcap", tmp_path / "take.mcap"), random.Random(0), set()
    original = path.read_bytes()
    for _ in range(ROUNDS):
        path.write_bytes(damaged(original, rng))
        outcomes.add(opens(path))
    assert outcomes == {True, False}


@pytest.mark.slow
def test_the_messages_of_a_recording(tmp_path, monkeypatch):
    """Checksums stop damaged bytes from ever reaching the decoder, so here the damage comes before them."""
    take, rng, outcomes, encode = read_take(FIXTURES / "take.mcap"), random.Random(0), set(), recording.encode
    events = list(take.events())[-8:]

    def badly(event):
        topic, data = encode(event)
        return topic, damaged(json.dumps(json.loads(data)).encode(), rng) if rng.random() < 0.5 else data

    monkeypatch.setattr(recording, "encode", badly)
    for _ in range(ROUNDS):
        outcomes.add(opens(record(tmp_path / "take.mcap", take.rig, events)))
    assert outcomes == {True, False}
