"""Whether a calibration still holds: the wand's measured length, wherever it is carried. Nothing is fitted."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter

from glowtrack.calibration.coverage import CELLS, cell_of
from glowtrack.calibration.placing import lengths
from glowtrack.calibration.wand import verdict
from glowtrack.calibration.wand.labels import Labelled, Views
from glowtrack.calibration.wand.report import longest_sides
from glowtrack.calibration.wand.solve import networks
from glowtrack.calibration.wand.start import LEAST_SHARED
from glowtrack.geometry.arrays import Bools, Floats, Ints
from glowtrack.rig.model import Body, Camera
from glowtrack.tracking.events import Frame
from glowtrack_edge.errors import GlowtrackError

TOLERANCE_M = 0.002
REPORT = "verify-report.html"
WALK = "Walk the wand through the whole room, low and high, turning it as you go."
INSTANTS = 6000
GRID, LEAST_IN_CELL = (6, 6, 3), 5
NEIGHBOURS, PASSING = 9, 6  # instants, and times the usual jump among them
LEAST_ODD_PX = 0.5  # a smaller residual is no fault, however much better the other cameras are


@dataclass(frozen=True)
class CameraCheck:
    name: str
    residual_px: float  # the median; NaN if none of its blobs fitted
    used: float  # the share of its blobs of the wand that fitted; NaN if it hardly saw the wand
    coverage: float


@dataclass(frozen=True, eq=False)
class Verification:
    """`errors_m` is the measured length less the file's, at each of the wand's `positions`."""

    cameras: tuple[Camera, ...]
    checks: tuple[CameraCheck, ...]
    length_m: float
    tolerance_m: float
    errors_m: Floats
    positions: Floats

    @property
    def box(self) -> Floats:
        """Its low and high corner."""
        return np.array([self.positions.min(axis=0) - 1e-3, self.positions.max(axis=0) + 1e-3])

    def cells(self) -> Iterator[tuple[Ints, Floats, float]]:
        """For each visited cell of the box: its index, the wand's mean position, and its median error."""
        low, high = self.box
        indices = ((self.positions - low) / (high - low) * GRID).astype(np.int64)
        for index in np.unique(indices, axis=0):
            if (own := (indices == index).all(axis=1)).sum() >= LEAST_IN_CELL:
                yield index, self.positions[own].mean(axis=0), float(np.median(self.errors_m[own]))

    def figures(self) -> list[str]:
        mm = 1e3 * self.errors_m
        size = " x ".join(f"{side:.1f}" for side in np.ptp(self.positions, axis=0))
        lines = [
            f"Length error of the {1e3 * self.length_m:.1f} mm wand: mean {mm.mean():+.2f} mm, standard deviation "
            f"{mm.std():.2f} mm, RMS {np.sqrt(np.mean(mm**2)):.2f} mm, "
            f"95 % within {np.percentile(abs(mm), 95):.2f} mm, over {len(mm):,} instants in {size} m."
        ]
        if worst := max(self.cells(), key=lambda cell: abs(cell[2]), default=None):
            lines.append(f"It is largest near {_at(worst[1])}: a median of {1e3 * worst[2]:+.2f} mm.")
        if unseen := [check.name for check in self.checks if np.isnan(check.used)]:
            lines.append(f"Not checked, for too few views of the wand: {', '.join(unseen)}.")
        if np.median([check.coverage for check in self.checks]) < verdict.THIN_COVERAGE:
            lines.append("The wand covered under a quarter of a typical image, so this holds only where it went.")
        return lines

    def faults(self) -> list[str]:
        checked = [check for check in self.checks if not np.isnan(check.used)]
        faults = []
        for check in checked:
            others_px = np.median([np.nan_to_num(each.residual_px) for each in checked if each is not check] or [0])
            if check.used < verdict.LEAST_USED:
                faults.append(f"only {100 * check.used:.0f} % of the blobs of camera {check.name!r} fit the wand")
            elif check.residual_px > max(LEAST_ODD_PX, verdict.ODD_RESIDUAL * others_px):
                faults.append(
                    f"camera {check.name!r} is {check.residual_px:.1f} px from the others, as if it had moved"
                )
        limit = f"over the tolerance of {1e3 * self.tolerance_m:g} mm"
        if (reach_m := np.percentile(np.abs(self.errors_m), 95)) > self.tolerance_m:
            faults.append(f"the length error reaches {1e3 * reach_m:.2f} mm, {limit}")
        elif bad := [_at(position) for _, position, error_m in self.cells() if abs(error_m) > self.tolerance_m]:
            faults.append(f"the length error near {' and '.join(bad[:3])} is {limit}")
        elif not faults and np.median([check.residual_px for check in checked] or [0]) > self._worst_px:
            faults.append(f"the cameras disagree by over {self._worst_px:.1f} px, and which has moved is not known")
        return faults

    def verdict(self) -> str:
        if not (faults := self.faults()):
            return f"The rig is good: 95 % of the lengths are within the tolerance of {1e3 * self.tolerance_m:g} mm."
        bias_m = np.median(self.errors_m)
        scaled = abs(bias_m) > max(self.tolerance_m / 2, 2 * np.median(np.abs(self.errors_m - bias_m)))
        scale = f" Lengths are off by {100 * bias_m / self.length_m:+.2f} % throughout, so check the wand's file first."
        return f"The rig is not good: {'; '.join(faults)}.{scale * bool(scaled)} Recalibrate with the wand."

    @property
    def _worst_px(self) -> float:
        return verdict.WORST_RESIDUAL * float(np.median([max(each.width, each.height) for each in self.cameras]))


def check_tolerance(tolerance_m: float) -> None:
    if not 0 < tolerance_m <= 0.1:
        raise GlowtrackError(f"the tolerance is {tolerance_m:g} m. Make it above 0 and at most 0.1, such as 0.002.")


def verify(
    cameras: Sequence[Camera], frames: Iterable[Frame], wand: Body, tolerance_m: float = TOLERANCE_M
) -> Verification:
    posed = tuple(camera for camera in cameras if camera.calibrated)
    if len(posed) < 2:
        raise GlowtrackError("there is no calibration to verify. Run `glowtrack calibrate wand` first.")
    network = next(networks(posed, frames, wand, new_lenses=False))
    if not network.pairs():
        raise verdict.no_start(network)
    t_s = network.other_instants(INSTANTS // len(posed), dict.fromkeys(range(len(posed)), 0.0), np.empty(0))
    labelled = Views([replace(each, time_offset_s=0.0) for each in posed], network.trails, t_s).label(network.wand)
    sides_m = np.empty(0)
    if len(labelled.t_s) >= LEAST_SHARED:
        labelled = replace(labelled, bundle=labelled.bundle.settled())
        sides_m = longest_sides(labelled.bundle)
    if (measured := np.isfinite(sides_m)).sum() < LEAST_SHARED:
        raise verdict.wrong_count(network.trails) or GlowtrackError(
            "the rig is not verified: no two cameras agreed on the wand. They may share no view of it, or have moved, "
            "or have other clock offsets, or the wand's file may be another wand's. Which it is cannot be told."
        )
    measured[measured] = _lasting(labelled.t_s[measured], sides_m[measured])
    length_m = float(lengths(wand.markers[:, None] - wand.markers).max())
    checks = tuple(_checks(labelled))
    return Verification(
        posed, checks, length_m, tolerance_m, sides_m[measured] - length_m, labelled.bundle.positions[measured]
    )


def _lasting(t_s: Floats, sides_m: Floats) -> Bools:
    """False where a length is far from those just before and after it: a passing false blob, not the rig's fault."""
    order = np.argsort(t_s, kind="stable")
    jumps_m = np.empty(len(order))
    jumps_m[order] = np.abs(sides_m[order] - median_filter(sides_m[order], NEIGHBOURS, mode="mirror"))
    return np.asarray(jumps_m <= PASSING * np.percentile(jumps_m, 75))


def _checks(labelled: Labelled) -> Iterator[CameraCheck]:
    bundle, errors_px = labelled.bundle, labelled.bundle.errors_px()
    for index, camera in enumerate(bundle.cameras):
        own, offered = bundle.sightings.camera == index, labelled.offered[index]
        yield CameraCheck(
            camera.name,
            float(np.median(errors_px[own])) if own.any() else np.nan,
            min(own.sum() / offered, 1) if offered >= LEAST_SHARED * len(bundle.markers) else np.nan,
            len(np.unique(cell_of(camera, bundle.sightings.track[own, :2]))) / CELLS**2,
        )


def _at(position: Floats) -> str:
    return "({:.1f}, {:.1f}, {:.1f}) m".format(*position)
