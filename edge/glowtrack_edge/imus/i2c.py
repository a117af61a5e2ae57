"""An IMU on an I2C bus: finds the chip by its identity, drains its FIFO, and rides out faults."""

import errno
import fcntl
import os
import random
import struct
import time
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import NDArray

from glowtrack_edge.devices import cannot_open, library
from glowtrack_edge.errors import GlowtrackError
from glowtrack_edge.imus.base import ImuBatch, ImuDriver, ImuInfo
from glowtrack_edge.imus.chip import Chip, Registers
from glowtrack_edge.imus.icm42688 import Icm42688
from glowtrack_edge.imus.lsm6dsox import Lsm6dso32, Lsm6dsox
from glowtrack_edge.imus.mpu6050 import Mpu6050
from glowtrack_edge.imus.sample_clock import SampleClock

if TYPE_CHECKING:
    from smbus2 import SMBus

CHIPS: tuple[type[Chip], ...] = (Mpu6050, Icm42688, Lsm6dsox)
ADDRESSES = sorted({address for chip in CHIPS for address in chip.ADDRESSES})

POLL_S = (0.003, 0.005)  # drawn at random: polls in step with the chip would hide its phase from the clock fit
SUSPICIOUS_SILENCE_NS = 30_000_000
FATAL_SILENCE_NS = 1_000_000_000
SPEED_TRIALS = 8
FULLEST_BUS = 0.85  # the share of its time that samples may take

Stamped = tuple[NDArray[np.int64], NDArray[np.float64]]
NOTHING: Stamped = (np.empty(0, np.int64), np.empty((0, 6)))


@dataclass(frozen=True)
class I2cOptions:
    bus: int | Path = 1
    address: int | None = None
    rate_hz: float = 500.0
    chip: Literal["lsm6dso32"] | None = None

    def __post_init__(self) -> None:
        if isinstance(self.bus, int) and self.bus < 0:
            raise ValueError("bus must be 0 or more. It is the number in /dev/i2c-1.")
        if self.address is not None and self.address not in ADDRESSES:
            raise ValueError(f"address must be one of {', '.join(map(hex, ADDRESSES))}, or left out.")
        if not 100 <= self.rate_hz <= 1000:
            raise ValueError("rate_hz must be from 100 to 1000.")


class I2cImu(ImuDriver):
    Options = I2cOptions

    def __init__(self, options: I2cOptions) -> None:
        self._options = options
        self._path = f"/dev/i2c-{options.bus}" if isinstance(options.bus, int) else str(options.bus)
        self._random = random.Random(0)
        self._bus: SMBus | None = None
        self._info: ImuInfo | None = None

    def start(self) -> ImuInfo:
        self._bus = library("smbus2", "pip install smbus2").SMBus()
        try:
            self._bus.open(self._path)
            self._chip = self._detect(self._bus)
            self._check_speed()
            self._chip.configure()
        except OSError as error:
            self.stop()
            absent = "Add dtparam=i2c_arm=on to config.txt, load the module i2c-dev, and check the bus setting."
            raise cannot_open(self._path, error, group="i2c", if_absent=absent) from error
        except GlowtrackError:
            self.stop()
            raise
        info = ImuInfo(self._chip.NAMES[self._chip.identity], self._chip.rate_hz)
        if info != self._info:  # the same chip keeps its measured rate, and its count of lost samples
            self._info, self._clock = info, SampleClock(info.rate_hz)
        self._clock.restart()
        self._torn = self._overflowed = False
        self._silent_ns = 0
        return info

    def read(self) -> ImuBatch:
        began_ns = time.monotonic_ns()
        time.sleep(self._random.uniform(*POLL_S))
        problem = "gives no samples"
        try:
            t_ns, samples = self._drain()
            if not len(t_ns):
                self._revive()
        except OSError as error:
            t_ns, samples = NOTHING
            problem = f"does not answer ({error.strerror or 'garbled data'})"
        valid = np.isfinite(samples).all(axis=1)
        # Time for which this thread was held up is not the chip's silence.
        spent_ns = min(time.monotonic_ns() - began_ns, FATAL_SILENCE_NS // 4)
        self._silent_ns = 0 if valid.any() else self._silent_ns + spent_ns
        if self._silent_ns > FATAL_SILENCE_NS:
            name = self._chip.NAMES[self._chip.identity]
            raise GlowtrackError(f"The {name} on {self._path} {problem}. Check its wires and its 3.3 V supply.")
        return ImuBatch(t_ns[valid], samples[valid], self._clock.take_lost() + int((~valid).sum()))

    def stop(self) -> None:
        if self._bus is not None:
            self._bus.close()
            self._bus = None

    def _detect(self, bus: "SMBus") -> Chip:
        """Only reads, because another kind of device, such as a clock chip, may sit at one of these addresses."""
        addresses = ADDRESSES if self._options.address is None else [self._options.address]
        strangers, chips = {}, {}
        for address, kind in ((a, kind) for a in addresses for kind in CHIPS if a in kind.ADDRESSES):
            registers = Registers(bus, address)
            try:
                identity = registers.read(kind.WHO_AM_I)[0]
            except OSError as error:
                if error.errno == errno.EOPNOTSUPP:
                    raise GlowtrackError(f"{self._path} speaks only SMBus. Move the IMU to an I2C bus.") from error
                continue
            if identity in kind.NAMES:
                chips[address] = kind(registers, identity, self._options.rate_hz)
            strangers[address] = f"the device at {address:#x} has the identity {identity:#04x}"
        if len(chips) > 1:  # taking the first would give two [[imu]] tables the same chip
            raise GlowtrackError(f"{self._path} has IMUs at {' and '.join(map(hex, chips))}. Choose one with address.")
        if chips:
            address, chip = chips.popitem()
            self._claim(bus, address)
            return self._as_named(chip)
        if strangers:
            found = " and ".join(strangers.values())
            raise GlowtrackError(f"On {self._path}, {found}. Fit an MPU-6050 or a relative, ICM-42688-P or LSM6DSOX.")
        raise GlowtrackError(
            f"No IMU answers on {self._path} at {', '.join(map(hex, addresses))}. Check SDA, SCL, 3.3 V and ground."
        )

    def _as_named(self, chip: Chip) -> Chip:
        if self._options.chip is None:
            return chip
        if not isinstance(chip, Lsm6dsox):
            found, named = chip.NAMES[chip.identity], self._options.chip
            raise GlowtrackError(f"The IMU on {self._path} is an {found}, but chip is {named!r}. Remove chip.")
        return Lsm6dso32(chip.registers, chip.identity, self._options.rate_hz)

    def _claim(self, bus: "SMBus", address: int) -> None:
        """Two readers would split the samples between them. So each locks its chip's byte of the bus's file."""
        assert bus.fd is not None
        try:
            fcntl.fcntl(bus.fd, fcntl.F_OFD_SETLK, struct.pack("hhqqi4x", fcntl.F_WRLCK, os.SEEK_SET, address, 1, 0))
        except BlockingIOError as error:
            raise GlowtrackError(
                f"The IMU at {address:#x} on {self._path} is in use. Stop the node that reads it, or if two [[imu]] "
                "tables name it, remove one."
            ) from error

    def _check_speed(self) -> None:
        """Times the bus, since one that is too slow would show only as overflows. The quickest read is the true one."""
        chip = self._chip

        def quickest_ns(length: int) -> int:
            marks = [time.monotonic_ns()]
            for _ in range(SPEED_TRIALS):
                chip.registers.read(chip.FIFO_DATA, length)
                marks.append(time.monotonic_ns())
            return int(np.diff(marks).min())

        sample_ns = (quickest_ns(5 * chip.SAMPLE_BYTES) - quickest_ns(chip.SAMPLE_BYTES)) / 4
        if sample_ns * chip.rate_hz > FULLEST_BUS * 1e9:
            raise GlowtrackError(
                f"{self._path} is too slow for {chip.rate_hz:g} samples a second. Add "
                "dtparam=i2c_arm_baudrate=400000 to config.txt and reboot, or lower rate_hz."
            )

    def _drain(self) -> Stamped:
        """A fault while asking for the level loses nothing. One in the FIFO's data loses that one read."""
        chip = self._chip
        if self._torn:
            self._clock.gap()
            chip.flush()
            self._torn = self._overflowed = False
        count, overflowed = chip.level()
        if overflowed or self._overflowed or count >= chip.capacity:
            self._clock.gap()
            self._torn = True
            chip.make_room()
            self._torn = self._overflowed = False
            count, _ = chip.level()
        seen_ns = time.monotonic_ns()
        if count == 0:
            return NOTHING

        self._torn = True
        samples = chip.take(count)
        # Had this thread been held up before the read, the FIFO may have moved on from the samples that were counted.
        arrived = (time.monotonic_ns() - seen_ns) / self._clock.period_ns
        self._overflowed = count + arrived > chip.capacity / 2 and chip.level()[1]
        self._torn = False
        return NOTHING if self._overflowed else (self._clock.stamp(len(samples), seen_ns), samples)

    def _revive(self) -> None:
        """A chip whose power dipped answers as if nothing had happened, but is asleep."""
        if self._silent_ns > SUSPICIOUS_SILENCE_NS and not self._chip.is_configured():
            self._clock.restart()
            self._torn = True  # should the last step, the flush, fail
            self._chip.configure()
            self._torn = False
