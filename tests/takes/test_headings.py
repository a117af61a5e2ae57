"""Other programs' logs, converted by the units that they state."""

import numpy as np
import pytest

from glowtrack.takes.imu_csv import ImuTable
from glowtrack_edge.errors import GlowtrackError
from tests.needs import shared

G, DEGREE = 9.80665, np.pi / 180
T_NS = 1_700_000_000_123_456_789


def samples(path):
    batches = [batch for _, batch in ImuTable(path, []).events()]
    return np.concatenate([each.t_ns for each in batches]), np.concatenate([each.accel_gyro for each in batches])


def axes(pattern, delimiter=","):
    return delimiter.join(pattern.replace("@", axis) for axis in "xyz")


@pytest.mark.parametrize(
    ("text", "t_ns", "accel", "gyro"),
    [
        (f"Time (s),{axes('Accelerometer @ (g)')},{axes('Gyroscope @ (deg/s)')}\n1.5,1,2,3,4,5,6", 1.5e9, G, DEGREE),
        (f"#timestamp [ns],{axes('w_RS_S_@ [rad s^-1]')},{axes('a_RS_S_@ [m s^-2]')}\n{T_NS},4,5,6,1,2,3", T_NS, 1, 1),
        (f"t [µs];{axes('Acc_@ [mg]', ';')};{axes('Gyr_@ [°/s]', ';')}\n2,5;1;2;3;4;5;6", 2500, G / 1000, DEGREE),
        (f"time_ms,{axes('acc@_g')},{axes('gyro@_dps')}\n20,1,2,3,4,5,6", 2e7, G, DEGREE),
        (f"time,{axes('a@')},{axes('g@')}\n[ms],g,g,g,°/s,°/s,°/s\n20,1,2,3,4,5,6", 2e7, G, DEGREE),
        (f"# t,{axes('gyro_@')},{axes('acc_@')}\ntime_s,{axes('a@')},{axes('g@')}\n2,1,2,3,4,5,6", 2e9, 1, 1),
        (f"# a log\n# timestamp,{axes('accel_@')},{axes('omega_@')}\n{T_NS},1,2,3,4,5,6", T_NS, 1, 1),
        (  # rostopic echo -p, whose first column is the time of arrival
            f"%time,field.header.stamp,{axes('field.angular_velocity.@')},{axes('field.linear_acceleration.@')}\n"
            f"{T_NS + 999},{T_NS},4,5,6,1,2,3",
            T_NS, 1, 1,
        ),
        (  # our own names come first, and other columns stay ignored
            f"Time (ms),t (min),acc_x (g),gx (dps),time_s,{axes('a@')},{axes('g@')}\n9,9,9,9,2,1,2,3,4,5,6", 2e9, 1, 1,
        ),
    ],
)  # fmt: skip
def test_a_log_is_read_in_the_units_that_it_states(tmp_path, text, t_ns, accel, gyro):
    (tmp_path / "imu.csv").write_text(text)
    times, values = samples(tmp_path / "imu.csv")
    assert times.tolist() == [int(t_ns)]
    np.testing.assert_allclose(values, [np.arange(1, 7) * np.repeat([accel, gyro], 3)], rtol=1e-15)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (f"time_s,{axes('acc_@ (LSB)')},{axes('g@')}\n", r"line 1: 'acc_x \(LSB\)' is in a unit"),
        (f"time_s,{axes('a@')},{axes('g@')}\ns,g,g,g,rpm,rpm,rpm\n", "line 2: gx is in 'rpm'"),
        (f"time_s,{axes('a@ (g)')},{axes('g@')}\ns,mg,mg,mg,,,\n", "line 2: ax is in 'mg'"),
        (f"time_s,{axes('a@ (g)')},{axes('g@')}\n0,1e308,0,0,0,0,0\n", "line 2: ax is out of range"),
        (f"time_s,{axes('a@')},{axes('g@')}\n#DIV/0!,1,2,3,4,5,6\n", "line 2: time_s is '#DIV/0!'"),
        (f"t (ms),{axes('a@')},{axes('g@')}\n{T_NS},1,2,3,4,5,6\n", "too large for the unit"),
        (
            f"t (s),{axes('a@ (g)')},{axes('g@')}\n" + "".join(f"0.{n:02},0,0,9.8,0,0,0\n" for n in range(20)),
            "headings",
        ),
    ],
)
def test_units_that_cannot_be_right_are_named(tmp_path, text, said):
    (tmp_path / "imu.csv").write_text(text)
    with pytest.raises(GlowtrackError, match=said):
        ImuTable(tmp_path / "imu.csv", [])


def test_real_logs():
    times, values = samples(path := shared("data/more-files/imu_xio.csv"))
    raw = np.loadtxt(path, delimiter=",", skiprows=1)
    np.testing.assert_allclose(np.c_[times / 1e9, values], np.c_[raw[:, 0], G * raw[:, 4:7], DEGREE * raw[:, 1:4]])
    times, values = samples(shared("data/more-files/imu_euroc_style.csv"))
    assert (times[0], set(np.diff(times))) == (1_700_000_000 * 10**9, {5_000_000})
    np.testing.assert_allclose(values.mean(axis=0), [0, 0, 9.81, 0, 0, 0], atol=0.02)
