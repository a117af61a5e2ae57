import copy
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import smbus2

from glowtrack_edge.errors import GlowtrackError
from glowtrack_edge.imus import chip, i2c
from glowtrack_edge.selftest import imu as selftest
from tests.edge.imus import models

KINDS = {
    "MPU-6050": models.Mpu,
    "MPU-6500": partial(models.Mpu, identity=0x70),
    "ICM-42688-P": models.Icm,
    "LSM6DSOX": models.Lsm,
}


class Bench:
    def __init__(self, monkeypatch, kind, rate_error=0.02, clock_hz=400_000, **options):
        self.clock = models.Clock()
        self.chip = kind(self.clock, rate_error)
        self.bus = models.Bus(self.clock, self.chip, clock_hz=clock_hz)
        monkeypatch.setattr(smbus2, "SMBus", lambda: self.bus)
        for module in (chip, i2c):
            monkeypatch.setattr(module, "time", self.clock)
        self._device = tempfile.NamedTemporaryFile()  # noqa: SIM115
        self.options = partial(i2c.I2cOptions, bus=Path(self._device.name))
        self.imu = i2c.I2cImu(self.options(**options))
        self.batches = []

    def run(self, seconds):
        end_ns = self.clock.now_ns + seconds * 1e9
        while self.clock.now_ns < end_ns:
            self.batches.append(self.imu.read())

    def outcome(self):
        return models.outcome(self.batches, self.chip.taken_ns)


@pytest.fixture(params=KINDS)
def bench(request, monkeypatch):
    """Started, with an oscillator 2 % fast, and run until the clock fit has settled."""
    bench = Bench(monkeypatch, KINDS[request.param])
    assert bench.imu.start().chip == request.param
    bench.run(2)
    return bench


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.parametrize(("rate_hz", "rate_error"), [(100, 0.01), (200, -0.04), (500, 0.04), (1000, -0.01)])
def test_every_sample_arrives_in_si_units_at_its_true_time(monkeypatch, name, rate_hz, rate_error):
    bench = Bench(monkeypatch, KINDS[name], rate_error, rate_hz=rate_hz)
    info = bench.imu.start()
    bench.run(4)
    missing, lost, error_ms = bench.outcome()
    assert info.rate_hz == pytest.approx(bench.chip.rate_hz(), rel=1e-3)
    assert (missing, lost) == (0, 0)
    assert len(error_ms) == pytest.approx(4 * info.rate_hz * (1 + rate_error), rel=0.01)
    assert error_ms[len(error_ms) // 2 :].max() < 0.4


@pytest.mark.parametrize(
    ("kind", "setting", "advice"),
    [
        (models.Lsm32, None, 'LSM6DSO32, which answers as an LSM6DSOX. Set chip = "lsm6dso32"'),
        (models.Lsm, "lsm6dso32", "is an LSM6DSOX. Remove chip"),
        (models.Lsm32, "lsm6dso32", ""),
        (models.Lsm, None, ""),
    ],
)
def test_the_self_test_tells_an_lsm6dso32_by_gravity(monkeypatch, kind, setting, advice):
    monkeypatch.setattr(models, "motion", lambda number: (0.02 * (number % 2), 0.6 * models.G, 0.8 * models.G, 0, 0, 0))
    bench = Bench(monkeypatch, kind, **({"chip": setting} if setting else {}))
    monkeypatch.setattr(selftest, "time", bench.clock)
    (gravity,) = (finding for finding in selftest.check_imu(bench.imu, 1) if finding.topic == "gravity")
    assert advice in gravity.mend and gravity.verdict.name == ("FAIL" if advice else "OK")


def test_another_chip_is_not_taken_for_an_lsm6dso32(monkeypatch):
    with pytest.raises(GlowtrackError, match="is an MPU-6050, but chip is 'lsm6dso32'"):
        Bench(monkeypatch, models.Mpu, chip="lsm6dso32").imu.start()


def test_a_delay_that_the_fifo_covers_loses_nothing(bench):
    bench.clock.sleep(0.06)
    bench.run(0.5)
    missing, lost, error_ms = bench.outcome()
    assert (missing, lost) == (0, 0) and error_ms[-250:].max() < 0.4


def test_an_overflow_is_counted_and_the_beat_is_kept(bench):
    bench.clock.sleep(1.0)
    bench.run(1)
    missing, lost, error_ms = bench.outcome()
    framed = not isinstance(bench.chip, models.Mpu)  # then the FIFO's content is saved
    assert 100 < missing < (410 if framed else 520)
    assert lost == missing
    assert error_ms[-600:].max() < 0.4


def test_bus_faults_cost_only_the_reads_that_they_hit(bench):
    bench.bus.fault_rate = 0.05
    bench.run(5)
    bench.bus.fault_rate = 0
    bench.run(0.3)
    missing, lost, error_ms = bench.outcome()
    assert bench.bus.faults > 50
    assert 0 < missing < 3 * bench.bus.faults
    assert abs(lost - missing) <= 1
    assert np.percentile(error_ms[-2000:], 95) < 0.4 and error_ms[-2000:].max() < 2.6


def test_a_dip_of_power_heals_within_the_driver(bench):
    bench.chip.power_up()
    before = len(bench.outcome()[2])
    bench.run(1.5)
    _, lost, error_ms = bench.outcome()
    assert len(error_ms) - before > 1.2 * bench.chip.rate_hz()
    assert 20 < lost < 130
    assert error_ms[-200:].max() < 0.4


def test_unplugging_is_named_and_a_restart_heals(bench):
    chips, bench.bus.chips = bench.bus.chips, {}
    with pytest.raises(GlowtrackError, match=r"does not answer.*wires"):
        bench.run(2)
    bench.imu.stop()
    with pytest.raises(GlowtrackError, match="No IMU answers"):
        bench.imu.start()
    assert bench.bus.fd is None
    bench.bus.chips = chips
    bench.chip.power_up()
    bench.imu.start()
    bench.run(1)
    _, lost, error_ms = bench.outcome()
    assert lost > 400 and error_ms[-200:].max() < 0.4


@pytest.mark.parametrize("name", KINDS)
def test_a_bus_too_slow_for_the_rate_is_named(monkeypatch, name):
    bench = Bench(monkeypatch, KINDS[name], clock_hz=100_000, rate_hz=1000)
    with pytest.raises(GlowtrackError, match="i2c_arm_baudrate=400000"):
        bench.imu.start()


@pytest.mark.parametrize("name", KINDS)
def test_the_default_rate_fits_the_default_bus(monkeypatch, name):
    bench = Bench(monkeypatch, KINDS[name], clock_hz=100_000)
    bench.imu.start()
    bench.run(4)
    missing, _, error_ms = bench.outcome()
    assert missing == 0 and error_ms[-500:].max() < 1


def test_samples_that_the_chip_marks_invalid_count_as_lost(monkeypatch):
    bench = Bench(monkeypatch, models.Icm)
    bench.chip.invalid = (100, 101, 300)
    bench.imu.start()
    bench.run(1)
    assert bench.outcome()[:2] == (3, 3)
    assert bench.chip.registers[0x4D] == 0x51  # automatic range off, and the rest untouched


@pytest.mark.parametrize(("identity", "name"), [(0x71, "MPU-9250"), (0x73, "MPU-9255"), (0x98, "MPU-6050 clone")])
def test_relatives_are_told_by_identity(monkeypatch, identity, name):
    assert Bench(monkeypatch, partial(models.Mpu, identity=identity)).imu.start().chip == name


def test_a_stranger_is_named_and_never_written_to(monkeypatch):
    bench = Bench(monkeypatch, partial(models.Mpu, identity=0x24))
    with pytest.raises(GlowtrackError, match="0x68 has the identity 0x24"):
        bench.imu.start()
    assert bench.bus.writes == 0


def test_two_chips_on_a_bus_need_an_address(monkeypatch):
    bench = Bench(monkeypatch, models.Mpu)
    bench.bus.chips[0x6A] = models.Lsm(bench.clock)
    with pytest.raises(GlowtrackError, match="0x68 and 0x6a"):
        bench.imu.start()
    assert i2c.I2cImu(bench.options(address=0x6A)).start().chip == "LSM6DSOX"


def test_a_chip_has_one_reader_but_its_bus_may_have_more(monkeypatch):
    bench = Bench(monkeypatch, models.Mpu, address=0x68)
    bench.bus.chips[0x6A] = models.Lsm(bench.clock)
    bench.imu.start()
    monkeypatch.setattr(smbus2, "SMBus", lambda: copy.copy(bench.bus))
    second = i2c.I2cImu(bench.options(address=0x68))
    with pytest.raises(GlowtrackError, match=r"0x68 on .* is in use"):
        second.start()
    assert i2c.I2cImu(bench.options(address=0x6A)).start().chip == "LSM6DSOX"
    bench.run(0.5)
    assert bench.outcome()[:2] == (0, 0)
    bench.imu.stop()
    assert second.start().chip == "MPU-6050"


def test_a_byte_that_vanishes_without_an_error_mixes_up_no_axes(bench):
    bench.clock.sleep(0.005)
    bench.chip.run()
    del bench.chip.fifo[0]
    bench.run(0.5)
    missing, lost, error_ms = bench.outcome()
    assert 0 < missing == lost < 15
    assert error_ms[-100:].max() < 0.4
