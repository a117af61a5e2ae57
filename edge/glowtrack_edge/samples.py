"""The packets that carry measurements: a frame's blobs, and a batch of IMU samples. The host reads them in the
kernels `frames` and `packets`.
"""

import struct
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from glowtrack_edge.messages import MAX_TIME_NS
from glowtrack_edge.protocol import MAX_BODY_BYTES, Refused

FRAME = struct.Struct("<qqIB?BB")  # exposed, sent, index, mode number, flooded, part, parts
BLOB_BYTES = 8  # x and y as signed 24 bits, then the area as 16
# From revision 2 an uncertain blob's record is followed by its covariance as three half floats, and an area of 0.
STEPS_PER_PX = 512
BLOBS_PER_PART = (MAX_BODY_BYTES - FRAME.size) // BLOB_BYTES
MAX_BLOBS = 1024
INDEX_MASK = 0xFFFFFFFF

IMU = struct.Struct("<qIB")  # first sample's time, index, IMU
SAMPLE = np.dtype([("after_ns", "<u4"), ("accel_gyro", "<f4", 6)])
SAMPLES_PER_PACKET = (MAX_BODY_BYTES - IMU.size) // SAMPLE.itemsize

_ROUNDER = np.array(1.5 * 2**52 / STEPS_PER_PX)  # added to a double, it leaves the rounded steps in the lowest bits


class BlobPacker:
    """Makes the records of up to MAX_BLOBS blobs, in memory that it keeps. For one thread."""

    def __init__(self) -> None:
        # Each field is written whole over the upper bytes of the one before, into rows with room for the overhang.
        rows = np.zeros((MAX_BLOBS, 2), np.uint64)
        self._records = rows[:, 0]
        self._x, self._y, self._area = (
            np.ndarray(MAX_BLOBS, kind, rows.data, at, rows.strides[0])
            for kind, at in (("<f8", 0), ("<f8", 3), ("<u2", 6))
        )
        self._pairs, self._kept = np.zeros((MAX_BLOBS, 2), np.uint64), np.ones((MAX_BLOBS, 2), bool)
        self._halves = self._pairs.view("<f2")[:, 4:7]

    def pack(self, blobs: NDArray[Any], revision: int = 1) -> bytes:
        """`blobs` is a structured array with x, y and an area of 1 to 65535, and from revision 2 a detector's."""
        count = len(blobs)
        self._x[:count] = blobs["x"] + _ROUNDER
        self._y[:count] = blobs["y"] + _ROUNDER
        self._area[:count] = blobs["area"]
        if revision < 2 or not np.count_nonzero(blobs["cov_xx"]):
            return self._records[:count].tobytes()
        halves = self._halves[:count]
        for column, field in enumerate(("cov_xx", "cov_xy", "cov_yy")):
            halves[:, column] = blobs[field]
        np.negative(halves[:, 0], out=halves[:, 0], where=blobs["split"])
        self._pairs[:count, 0], self._kept[:count, 1] = self._records[:count], blobs["cov_xx"]
        return self._pairs[:count][self._kept[:count]].tobytes()


def encode_frame(t_ns: int, sent_ns: int, index: int, mode_number: int, flooded: bool, records: bytes) -> list[bytes]:
    """One body for each part of the frame."""
    index &= INDEX_MASK
    size = BLOBS_PER_PART * BLOB_BYTES
    if len(records) <= size:
        return [FRAME.pack(t_ns, sent_ns, index, mode_number, flooded, 0, 1) + records]
    starts = range(0, len(records), size)
    return [
        FRAME.pack(t_ns, sent_ns, index, mode_number, flooded, part, len(starts)) + records[start : start + size]
        for part, start in enumerate(starts)
    ]


def encode_imu(imu: int, index: int, t_ns: NDArray[np.int64], accel_gyro: NDArray[np.float64]) -> Iterator[bytes]:
    """Bodies numbered from `index` on. One ends when it is full, or where its offsets would overflow."""
    while len(t_ns):
        count = min(SAMPLES_PER_PACKET, int(np.searchsorted(t_ns, t_ns[0] + 0xFFFFFFFF, "right")))
        samples = np.empty(count, SAMPLE)
        samples["after_ns"], samples["accel_gyro"] = t_ns[:count] - t_ns[0], accel_gyro[:count]
        yield IMU.pack(t_ns[0], index & INDEX_MASK, imu) + samples.tobytes()
        t_ns, accel_gyro, index = t_ns[count:], accel_gyro[count:], index + 1


def decode_imu_header(body: bytes) -> tuple[int, int, int]:
    if len(body) <= IMU.size or (len(body) - IMU.size) % SAMPLE.itemsize:
        raise Refused("malformed")
    header = IMU.unpack_from(body)
    if abs(header[0]) > MAX_TIME_NS:
        raise Refused("malformed")
    return header
