"""The terms by which recalibration changes a camera, as in camera_terms.pxd, and how far two cameras differ."""

import math
from dataclasses import dataclass, replace

import numpy as np

from glowtrack.geometry.arrays import Bools, Floats
from glowtrack.geometry.lens import Lens
from glowtrack.geometry.rotations import rotvec_from_matrix
from glowtrack.rig.model import Camera

TERMS = 13
TURN, SHIFT, POSE, OFFSET, LINE_TIME, FOCAL = slice(0, 3), slice(3, 6), slice(0, 6), 6, 7, 8
PRINCIPAL, RADIAL, LENS_SHAPE = slice(9, 11), slice(11, 13), slice(9, 13)

RANGE_M, SPEED_M_S = 3.0, 1.0  # of the marker by whose image a change is measured
GRID = np.array([(x, y) for x in (0.2, 0.5, 0.8) for y in (0.2, 0.5, 0.8)])


def chosen(cameras: Bools) -> list[int]:
    return list(cameras.nonzero()[0].tolist())


def changed(base: Camera, terms: Floats) -> Camera:
    values = terms.tolist()
    if not any(values):
        return base
    assert base.lens is not None and base.R is not None
    lens, R, t, sigma_m = base.lens, base.R, base.t, base.sigma_m
    if any(values[POSE]):
        R = _rotation(*values[TURN]) @ R
        t, sigma_m = -R @ (base.centre + terms[SHIFT]), 0.0  # the adjustment knows its own
    if any(values[FOCAL:]):
        K, dist = lens.K.copy(), np.concatenate([lens.dist, np.zeros(max(0, 4 - len(lens.dist)))])
        K[:2, :2] *= 1 + terms[FOCAL]
        K[:2, 2] += terms[PRINCIPAL]
        dist[:2] += terms[RADIAL]
        lens = Lens(K, dist, lens.model)
    offset_s, line_time_s = base.time_offset_s + values[OFFSET], base.line_time_s + values[LINE_TIME]
    return replace(base, lens=lens, R=R, t=t, sigma_m=sigma_m, time_offset_s=offset_s, line_time_s=line_time_s)


def turn_between(base: Camera, turned: Camera) -> Floats:
    assert base.R is not None and turned.R is not None
    return rotvec_from_matrix(turned.R @ base.R.T)


def _rotation(x: float, y: float, z: float) -> Floats:
    """Rodrigues' formula. This runs within a step, where `matrix_from_rotvec`, made for batches, takes too long."""
    half = math.hypot(x, y, z) / 2
    gain, cross = math.sin(half) / half if half else 1.0, np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
    return np.asarray(np.eye(3) + gain * math.cos(half) * cross + gain * gain / 2 * cross @ cross)


@dataclass(frozen=True)
class Change:
    """From one calibration of a camera to another."""

    deg: float
    mm: float
    focal: float  # as a share
    offset_s: float
    line_time_s: float
    image_px: float  # the most that the image of a still marker shifts
    timing_px: float  # and what the clock adds for a moving one

    @classmethod
    def between(cls, old: Camera, new: Camera) -> "Change":
        assert old.lens is not None and new.lens is not None and old.R is not None and new.R is not None
        xy, centre = GRID * (old.width, old.height), old.centre
        shifts = (new.project(centre + RANGE_M * old.lens.rays(xy) @ old.R) - xy).tolist()
        offset_s, line_time_s = new.time_offset_s - old.time_offset_s, new.line_time_s - old.line_time_s
        late_s = max(abs(offset_s), abs(offset_s + line_time_s * old.height))
        return cls(
            math.degrees(2 * math.asin(min(math.dist(new.R.flat, old.R.flat) / math.sqrt(8), 1))),
            1e3 * math.dist(new.centre, centre),
            float(new.lens.K[0, 0] / old.lens.K[0, 0] - 1),
            offset_s,
            line_time_s,
            max((math.hypot(x, y) for x, y in shifts if math.isfinite(x + y)), default=math.inf),
            float(late_s * SPEED_M_S / RANGE_M * old.lens.K[0, 0]),
        )

    @property
    def px(self) -> float:
        return self.image_px + self.timing_px

    def __str__(self) -> str:
        parts = (
            (self.deg >= 0.005 or self.mm >= 0.5) and f"turned by {self.deg:.2f}° and moved by {self.mm:.0f} mm",
            abs(self.focal) >= 5e-5 and f"focal length {100 * self.focal:+.2f} %",
            abs(self.offset_s) >= 5e-5 and f"time offset {1e3 * self.offset_s:+.1f} ms",
            abs(self.line_time_s) >= 5e-8 and f"line time {1e6 * self.line_time_s:+.1f} µs",
        )
        return ", ".join(part for part in parts if part) or f"image shifted by {self.image_px:.2f} px"
