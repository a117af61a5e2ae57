"""What a CSV heading means: which of our columns it is, and in what unit."""

import math
import re
from typing import NamedTuple

STANDARD_GRAVITY, DEGREE = 9.80665, math.pi / 180
SI_ACCELERATION, SI_RATE = "m_?s_?2|m_s_s", "rad_?s|rad_s_1"
OURS, WITH_UNIT, WITHOUT_UNIT, UNKNOWN_UNIT = range(4)  # of two headings for one column, the lower rank is read


class Quantity(NamedTuple):
    names: str  # a pattern
    units: dict[str, float]  # patterns, each with its size in our unit
    advice: str
    usual: float | None  # the size that is assumed where no unit is stated


class Heading(NamedTuple):
    column: str
    rank: int
    scale: float | None  # as stated


SECONDS = {
    "s|secs?|seconds": 1,
    "ms|msecs?|millis(econds)?": 1e-3,
    "us|usecs?|micros(econds)?": 1e-6,
    "ns|nsecs?|nanos(econds)?": 1e-9,
}
ACCELERATIONS = {SI_ACCELERATION: 1, "g": STANDARD_GRAVITY, "mg": STANDARD_GRAVITY / 1000}
RATES = {f"{SI_RATE}|rad_sec": 1, "dps|deg(rees)?_?s(ec)?(_1)?": DEGREE, "mdps": DEGREE / 1000}
ACCELEROMETER = "a|acc|accel|acceleration|accelerometer|linear_acceleration|a_rs_s"
GYROSCOPE = "w|gyr|gyro|gyroscope|omega|angular_velocity|angular_rate|w_rs_s"
QUANTITIES = {
    "time_s": Quantity("t|time|time_?stamp|stamp", SECONDS, "s, ms, us or ns", None),
    **{f"{axis}_px": Quantity(axis, {"px|pixels?": 1}, "px", None) for axis in "xy"},
    **{f"a{axis}": Quantity(f"({ACCELEROMETER})_?{axis}", ACCELERATIONS, "m/s², g or mg", 1) for axis in "xyz"},
    **{f"g{axis}": Quantity(f"g{axis}|({GYROSCOPE})_?{axis}", RATES, "rad/s or deg/s", 1) for axis in "xyz"},
}


def plain(text: str) -> str:
    """Spelt as we spell headings, so that "Time (s)" is time_s."""
    text = text.lower().replace("²", "2").replace("°", "deg").replace("\u00b5", "u").replace("\u03bc", "u")
    return re.sub(r"[\W_]+", "_", text).strip("_")


def scale_of(column: str, unit: str) -> float | None:
    return next((size for units, size in QUANTITIES[column].units.items() if re.fullmatch(units, unit)), None)


def meaning(text: str, columns: tuple[str, ...]) -> Heading | None:
    if not (word := plain(text[:200]))[:1].isalpha():
        return None
    if (ours := re.sub(f"_({SI_ACCELERATION}|{SI_RATE})$", "", word)) in columns:
        return Heading(ours, OURS, 1 if "_" in word else None)
    if word == "field_header_stamp":  # rostopic's, whose %time is only the time of arrival
        return Heading("time_s", WITH_UNIT, 1e-9)
    word, bare = word.removeprefix("field_"), plain(re.split(r"[(\[]", text[:200])[0])
    for column in QUANTITIES.keys() & columns:
        names = QUANTITIES[column].names
        if found := re.fullmatch(f"(?:{names})(?:_(?P<unit>.+))?", word):
            if not found["unit"]:
                return Heading(column, WITHOUT_UNIT, None)
            if scale := scale_of(column, found["unit"]):
                return Heading(column, WITH_UNIT, scale)
            if re.fullmatch(names, bare):
                return Heading(column, UNKNOWN_UNIT, None)
    return None
