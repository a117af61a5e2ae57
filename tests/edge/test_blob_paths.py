"""Every instruction set gives the numpy twin's blobs, and the same bits as every other."""

import ctypes
import json
import mmap
from dataclasses import replace

import numpy as np
import pytest

from glowtrack_edge import BlobDetector
from glowtrack_native.blobs.scanner import PATHS
from tests import arm, needs
from tests.edge.blob_twin import compare


@pytest.fixture(scope="module")
def portable():
    blobs = compare("portable")
    assert len(blobs) > 2000 and sum(blob[6] for blob in blobs) > 20  # split ones
    return blobs


@pytest.mark.parametrize("simd", PATHS[:-1])
def test_a_vector_path_gives_the_portable_blobs(simd, portable):
    assert compare(simd) == portable


@pytest.mark.parametrize("simd", PATHS)
@pytest.mark.parametrize("pixel_type", [np.uint8, np.uint16])
def test_nothing_is_read_outside_the_frame(simd, pixel_type):
    """The frame lies against a page that may not be read, as a camera's mapped buffer can."""
    page = mmap.PAGESIZE
    memory = np.frombuffer(mmap.mmap(-1, 4 * page), np.uint8)
    for start in (0, 3 * page):
        assert ctypes.CDLL(None).mprotect(ctypes.c_void_p(memory.ctypes.data + start), ctypes.c_size_t(page), 0) == 0
    pixels = memory[page : 3 * page].view(pixel_type)
    for width in range(12, 330):
        for frame in (pixels[: 12 * width].reshape(12, width), pixels[-12 * width :].reshape(12, width)):
            frame[:] = 0
            frame[:2, :2] = frame[-2:, -2:] = 200
            for mode in ({}, {"min_size_px": 2}, {"background": "local"}):
                assert len(BlobDetector(simd=simd, **mode).detect(frame)) == 2


@pytest.mark.slow
@pytest.mark.background
@pytest.mark.parametrize(("board", "machine"), [(arm.ARM64, "aarch64"), (arm.ARMHF, "armv7l")], ids=["arm64", "armhf"])
def test_neon_under_emulation(board, machine, portable, tmp_path):
    board.compile(tmp_path)
    path = [tmp_path, needs.ROOT / "edge", needs.ROOT]
    result = json.loads(board.run("-m", "tests.edge.blob_twin", path=path))
    assert result["machine"] == machine
    assert result["blobs"] == {"neon": portable, "portable": portable}
    if board is arm.ARMHF:
        script = "from glowtrack_edge import BlobDetector; print(BlobDetector().simd)"
        assert replace(board, processor="cortex-a7,neon=off").run("-c", script, path=path) == "portable\n"
