"""ST LSM6DSOX and LSM6DSO32. A FIFO record is a tag and one sensor's three little-endian words; a sample is two."""

import struct
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from glowtrack_edge.imus.chip import Chip, Garbled, Registers
from glowtrack_edge.imus.units import si_per_count

FIFO_CTRL3 = 0x09
FIFO_CTRL4 = 0x0A
CTRL1_XL = 0x10
CTRL2_G = 0x11
CTRL3_C = 0x12
CTRL9_XL = 0x18
FIFO_STATUS1 = 0x3A

RESET, WHOLE_WORDS_AND_INCREMENT = 0x01, 0x44
I3C_OFF = 0x02
GYRO_2000_DEGREES_S = 0x0C
BYPASS, CONTINUOUS = 0x00, 0x06
OVERRUN_NOW_OR_LATCHED = 0x48
GYRO_TAG, ACCEL_TAG = 1, 2

RECORD = struct.Struct("<B3h")
SCALE = si_per_count(0.488e-3, 0.070)


class Lsm6dsox(Chip):
    ADDRESSES = (0x6A, 0x6B)
    WHO_AM_I = 0x0F
    FIFO_DATA = 0x78  # a long read wraps back to it after each record
    SAMPLE_BYTES = 2 * RECORD.size
    NAMES: ClassVar = {0x6C: "LSM6DSOX"}
    RATE_CODES: ClassVar = {104.2: 4, 208.3: 5, 416.7: 6, 833.3: 7}
    ACCEL_16_G = 0x04

    capacity = 255  # of 512 records; the flag rises one record early

    def __init__(self, registers: Registers, identity: int, wanted_hz: float) -> None:
        super().__init__(registers, identity, wanted_hz)
        # A read may end between the two records of a sample.
        self._slot = -1
        self._parts: dict[int, list[int]] = {}

    def configure(self) -> None:
        write = self.registers.write
        code = self.RATE_CODES[self.rate_hz]
        write(CTRL3_C, RESET, wait_s=0.02)
        write(CTRL3_C, WHOLE_WORDS_AND_INCREMENT)
        write(CTRL9_XL, self.registers.read(CTRL9_XL)[0] | I3C_OFF)
        write(CTRL1_XL, code << 4 | self.ACCEL_16_G)
        write(CTRL2_G, code << 4 | GYRO_2000_DEGREES_S, wait_s=0.1)  # the gyro spins up
        write(FIFO_CTRL3, code << 4 | code)
        self.flush()

    def is_configured(self) -> bool:
        return self.registers.read(FIFO_CTRL3)[0] != 0

    def level(self) -> tuple[int, bool]:
        low, high = self.registers.read(FIFO_STATUS1, 2)
        records = (high & 0x03) << 8 | low
        return (records + len(self._parts)) // 2, bool(high & OVERRUN_NOW_OR_LATCHED)

    def take(self, count: int) -> NDArray[np.float64]:
        data = self.registers.read(self.FIFO_DATA, (2 * count - len(self._parts)) * RECORD.size)
        rows = []
        for tag, *counts in RECORD.iter_unpack(data):
            sensor, slot = tag >> 3, tag >> 1 & 3  # records of one instant share a two-bit counter
            if sensor not in (GYRO_TAG, ACCEL_TAG):
                raise Garbled
            if slot != self._slot:
                self._slot, self._parts = slot, {}
            self._parts[sensor] = counts
            if len(self._parts) == 2:
                rows.append(self._parts.pop(ACCEL_TAG) + self._parts.pop(GYRO_TAG))
        samples: NDArray[np.float64] = np.reshape(rows, (-1, 6)) * SCALE
        return samples

    def flush(self) -> None:
        self._parts = {}
        self.registers.write(FIFO_CTRL4, BYPASS)
        self.registers.write(FIFO_CTRL4, CONTINUOUS)


class Lsm6dso32(Lsm6dsox):
    """It answers with the LSM6DSOX's identity, so only the node file can tell. That chip's code means 32 g here."""

    NAMES: ClassVar = {0x6C: "LSM6DSO32"}
    ACCEL_16_G = 0x0C
