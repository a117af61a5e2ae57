"""Register-level models of the I2C chips, on a bus that takes time and fails on demand.

The numbers are written out from the chips' register maps, and none is imported from a driver. A model derives its
rate, ranges and FIFO layout from what was written to it, so a wrong setting shows as wrong data.
"""

import ctypes
import errno
import math
import os
import struct

import numpy as np

G = 9.80665


class Clock:
    """Stands in for the time module. Sleeps overrun a little, as real ones do."""

    def __init__(self, seed=0):
        self.now_ns = 10**12
        self._rng = np.random.default_rng(seed)

    def monotonic_ns(self):
        return self.now_ns

    def sleep(self, seconds):
        self.now_ns += int(seconds * 1e9 + self._rng.exponential(100_000))


def motion(number):
    """Sample `number`, in m/s² and rad/s. The first two axes spell the number, so that its true time can be found."""
    return (number % 100 - 50.0, number // 100 % 200 - 100.0, G, math.sin(number / 50) * 30, -1.5, 0.25)


def number_of(samples):
    return np.rint(samples[:, 0] + 50).astype(int) + 100 * np.rint(samples[:, 1] + 100).astype(int)


def outcome(batches, taken_ns):
    """Holds that no value is wrong. Returns the samples missing, those reported lost, and the time errors in ms."""
    samples = np.concatenate([batch.accel_gyro for batch in batches])
    t_ns = np.concatenate([batch.t_ns for batch in batches])
    numbers = number_of(samples)
    np.testing.assert_allclose(samples, [motion(n) for n in numbers], rtol=1e-3, atol=0.005)
    assert (np.diff(numbers) > 0).all() and (np.diff(t_ns) > 0).all()
    missing = numbers[-1] - numbers[0] + 1 - len(numbers)
    return missing, sum(batch.lost for batch in batches), abs(t_ns - np.array(taken_ns)[numbers]) / 1e6


def counts(number, g_range, degrees_s_per_count):
    values = motion(number)
    exact = [a / G / g_range * 32768 for a in values[:3]] + [math.degrees(w) / degrees_s_per_count for w in values[3:]]
    return [max(-32767, min(32767, round(value))) for value in exact]


class Chip:
    FIFO = None  # the register that does not increment

    def __init__(self, clock, rate_error=0.0):
        self.clock, self.rate_error = clock, rate_error
        self.taken_ns = []  # the true time of every sample
        self.power_up()

    def power_up(self):
        self.registers = bytearray(256)
        for register, value in self.defaults().items():
            self.registers[register] = value
        self.fifo, self.overflowed, self.next_ns = bytearray(), False, None
        self.deaf_until_ns = 0

    def reset(self, seconds):
        self.power_up()
        self.deaf_until_ns = self.clock.now_ns + seconds * 1e9

    def run(self):
        if not (rate_hz := self.rate_hz()):
            self.next_ns = None
            return
        period_ns = 1e9 / rate_hz / (1 + self.rate_error)
        self.next_ns = self.next_ns or self.clock.now_ns + period_ns
        while self.next_ns <= self.clock.now_ns:
            self.taken_ns.append(self.next_ns)
            self.store(len(self.taken_ns) - 1)
            self.next_ns += period_ns

    def push(self, record, capacity, cut):
        """A full FIFO loses its oldest `cut` bytes at a time."""
        self.fifo += record
        while len(self.fifo) > capacity:
            del self.fifo[:cut]
            self.overflowed = True

    def pop(self, empty):
        return self.fifo.pop(0) if self.fifo else empty

    def take_overflow(self):
        overflowed, self.overflowed = self.overflowed, False
        return overflowed

    def following(self, register):
        return register if register == self.FIFO else register + 1


class Mpu(Chip):
    ADDRESS, FIFO = 0x68, 0x74

    def __init__(self, clock, rate_error=0.0, identity=0x68):
        self.identity = identity
        super().__init__(clock, rate_error)

    def defaults(self):
        return {0x6B: 0x40, 0x75: self.identity}

    def rate_hz(self):
        r = self.registers
        return 0 if r[0x6B] & 0x40 else (1000 if 1 <= r[0x1A] & 7 <= 6 else 8000) / (1 + r[0x19])

    def store(self, number):
        r = self.registers
        if r[0x6A] & 0x40:
            words = counts(number, 2 << (r[0x1C] >> 3 & 3), 1 / (131, 65.5, 32.8, 16.4)[r[0x1B] >> 3 & 3])
            fields = zip([*words[:3], 0, *words[3:]], (8, 8, 8, 0x80, 0x40, 0x20, 0x10), strict=True)
            record = b"".join(struct.pack(">h", word) for word, bit in fields if r[0x23] & bit)
            self.push(record, 1024 if self.identity == 0x68 else 512, cut=1)

    def read(self, register):
        if register == 0x3A:
            return self.take_overflow() * 0x10 & self.registers[0x38]
        if register == 0x72:
            self.registers[0x72:0x74] = struct.pack(">H", len(self.fifo))
        return self.pop(0) if register == 0x74 else self.registers[register]

    def write(self, register, value):
        if register == 0x6B and value & 0x80:
            return self.reset(0.05)
        if register == 0x6A and value & 4:
            if not self.registers[0x6A] & 0x40:
                self.fifo.clear()
            value &= ~4
        self.registers[register] = value


class Icm(Chip):
    ADDRESS, FIFO = 0x69, 0x30
    invalid = ()  # numbers of the samples that it marks so
    flushed = False  # the first count after a flush reads 0

    def defaults(self):
        return {0x4C: 0x30, 0x4D: 0x91, 0x4F: 0x06, 0x50: 0x06, 0x75: 0x47}

    def rate_hz(self):
        r = self.registers
        running = r[0x4E] & 0x0F == 0x0F and r[0x4F] & 15 == r[0x50] & 15
        return {6: 1000, 7: 200, 8: 100, 15: 500}[r[0x4F] & 15] if running else 0

    def store(self, number):
        r = self.registers
        if r[0x16] >> 6 == 1 and r[0x5F] & 3 == 3:
            words = counts(number, 16 >> (r[0x50] >> 5), 1 / 16.4 / (1 << (r[0x4F] >> 5)))
            if number in self.invalid:
                words[3:] = [-32768] * 3
            self.push(struct.pack(">B6hbH", 0x68, *words, 10, number % 65536), 2048, cut=16)

    def read(self, register):
        if register == 0x2D:
            return self.take_overflow() * 0x02
        if register == 0x2E:
            self.registers[0x2E:0x30] = struct.pack(">H", 0 if self.flushed else len(self.fifo))
            self.flushed = False
        return self.pop(0xFF) if register == 0x30 else self.registers[register]

    def write(self, register, value):
        if register == 0x11 and value & 1:
            self.reset(0.001)
        elif register == 0x4B and value & 2:
            self.fifo.clear()
            self.flushed = True
        else:
            self.registers[register] = value


class Lsm(Chip):
    ADDRESS = 0x6A
    RANGES_G = (2, 16, 4, 8)

    def defaults(self):
        return {0x0F: 0x6C, 0x12: 0x04, 0x18: 0xE0}

    def rate_hz(self):
        code = self.registers[0x10] >> 4
        return 6667 / 2 ** (10 - code) if code and code == self.registers[0x11] >> 4 else 0

    def store(self, number):
        r = self.registers
        if r[0x0A] & 7 == 6 and r[0x09] == (r[0x10] >> 4) * 0x11:
            words = counts(number, self.RANGES_G[r[0x10] >> 2 & 3], 0.00875 * (1 << (r[0x11] >> 2 & 3)))
            for sensor, part in (1, words[3:]), (2, words[:3]):
                tag = sensor << 3 | number % 4 << 1
                self.push(struct.pack("<B3h", tag | tag.bit_count() & 1, *part), 511 * 7, cut=7)

    def read(self, register):
        if register == 0x3A:
            records = len(self.fifo) // 7
            self.registers[0x3A:0x3C] = records & 0xFF, records >> 8 | self.take_overflow() * 0x48
        return self.pop(0) if 0x78 <= register <= 0x7E else self.registers[register]

    def following(self, register):
        if not self.registers[0x12] & 4:
            return register
        return 0x78 if register == 0x7E else register + 1

    def write(self, register, value):
        if register == 0x12 and value & 1:
            return self.reset(0.00005)
        if register == 0x0A and value & 7 == 0:
            self.fifo.clear()
            self.overflowed = False
        self.registers[register] = value


class Lsm32(Lsm):
    """An LSM6DSO32, which has the same identity."""

    RANGES_G = (4, 32, 8, 16)


class Bus:
    """Stands in for smbus2.SMBus, and takes its real messages."""

    def __init__(self, clock, *chips, clock_hz=400_000):
        self.clock, self.chips = clock, {chip.ADDRESS: chip for chip in chips}
        self.byte_ns = 9 * 10**9 // clock_hz
        self.fault_rate = 0.0  # of transfers, which break off at a random byte
        self.faults = self.writes = 0
        self.fd = None
        self._rng = np.random.default_rng(1)

    def open(self, path):
        self.fd = os.open(path, os.O_RDWR)

    def close(self):
        os.close(self.fd)
        self.fd = None

    def i2c_rdwr(self, request, reply=None):
        assert self.fd is not None and not request.flags & 1, "a Pi takes one read, and only at the end"
        self.clock.now_ns += (request.len + 2) * self.byte_ns
        chip = self.chips.get(request.addr)
        if chip is None or self.clock.now_ns < chip.deaf_until_ns:
            raise OSError(errno.EREMOTEIO, "Remote I/O error")
        chip.run()
        register, *values = bytes(request)
        failing = self._rng.random() < self.fault_rate
        length = 0 if reply is None else int(self._rng.integers(reply.len)) if failing else reply.len
        data = bytearray()
        for _ in range(length):
            data.append(chip.read(register))
            register = chip.following(register)
        self.clock.now_ns += length * self.byte_ns
        if failing:
            self.faults += 1
            raise OSError(errno.EIO, "Input/output error")
        if reply is not None:
            ctypes.memmove(reply.buf, bytes(data), length)
        for value in values:
            self.writes += 1
            chip.write(register, value)
            chip.run()
