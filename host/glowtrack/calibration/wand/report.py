"""The figures by which a wand calibration is judged."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from glowtrack.calibration.bundle import RAYLEIGH_MEDIAN, Bundle, Doubts, Sightings
from glowtrack.calibration.coverage import CELLS, cell_of
from glowtrack.calibration.placing import lengths
from glowtrack.calibration.wand.accuracy import Accuracy, map_accuracy
from glowtrack.calibration.wand.labels import Labelled
from glowtrack.geometry.arrays import Bools, Floats, Ints
from glowtrack.rig.model import Camera

DEVIATION_PER_MAD = 1.4826
SPELLS, SHORTEST_SPELL = 8, 15  # in instants


@dataclass(frozen=True, eq=False)
class CameraReport:
    """`xy_px` are its blobs of the wand, and `errors_px` is how far each lies from its marker."""

    camera: Camera
    new_lens: bool
    used: float  # the share of its moving blobs that were taken for markers of the wand
    spells_px: Floats  # its median error in each part of the wave, from first to last
    xy_px: Floats
    errors_px: Floats

    @property
    def median_px(self) -> float:
        return float(np.median(self.errors_px))

    @property
    def worst_px(self) -> float:
        """The 95th percentile."""
        return float(np.percentile(self.errors_px, 95))

    @property
    def coverage(self) -> float:
        return len(np.unique(cell_of(self.camera, self.xy_px))) / CELLS**2


@dataclass(frozen=True, eq=False)
class Report:
    """`lengths_m` is the wand's longest side at each instant, from markers that were triangulated one by one."""

    cameras: tuple[CameraReport, ...]
    nominal: Floats  # the wand's markers by its file
    measured: Floats
    lengths_m: Floats
    wave: Floats  # the markers' places (n, 3)
    accuracy: Accuracy

    @property
    def length_m(self) -> float:
        return float(lengths(self.nominal[:, None] - self.nominal).max())

    @property
    def length_error_m(self) -> float:
        return float(np.median(self.lengths_m)) - self.length_m

    @property
    def length_spread_m(self) -> float:
        """A standard deviation, which a few wild instants do not sway."""
        return DEVIATION_PER_MAD * float(np.median(np.abs(self.lengths_m - np.median(self.lengths_m))))

    @property
    def calibration_sigma_m(self) -> float:
        """What the calibration itself adds to a marker's error, as the median of the volume."""
        errors_m = self.accuracy.calibration_m[np.isfinite(self.accuracy.calibration_m)]
        return round(min(float(np.median(errors_m)), 0.05), 6) if len(errors_m) else 0.0

    def expected_m(self, percentile: float) -> float:
        """The error that this much of the volume stays under."""
        errors_m = self.accuracy.error_m[np.isfinite(self.accuracy.error_m)]
        return float(np.percentile(errors_m, percentile)) if len(errors_m) else np.nan


def assess(
    labelled: Labelled,
    cameras: Sequence[Camera],
    new_lenses: Sequence[bool],
    nominal: Floats,
    doubts: Doubts,
) -> Report:
    """`cameras` are those of the bundle as they will be saved."""
    bundle = labelled.bundle.settled()
    seen, errors_px = bundle.sightings, bundle.errors_px()
    reports = []
    for index, camera in enumerate(cameras):
        own = seen.camera == index
        used = min(own.sum() / max(labelled.offered[index], 1), 1)
        spells_px = _spells(seen.target[own], errors_px[own], labelled.whole[:, index])
        reports.append(CameraReport(camera, new_lenses[index], used, spells_px, seen.track[own, :2], errors_px[own]))
    # Fitting the wand's poses takes up a part of the noise.
    spare = 1 - (6 if nominal[:, 1:].any() else 5) * len(bundle.positions) / (2 * len(errors_px))
    sigmas_px = np.array([max(each.median_px, 1e-3) for each in reports]) / RAYLEIGH_MEDIAN / np.sqrt(spare)
    wave = bundle.points.reshape(-1, 3)
    accuracy = map_accuracy(cameras, sigmas_px, doubts, wave)
    sides_m = longest_sides(bundle)
    return Report(tuple(reports), nominal, bundle.markers, sides_m[np.isfinite(sides_m)], wave, accuracy)


def _spells(target: Ints, errors_px: Floats, whole: Bools) -> Floats:
    """An instant counts as infinitely wrong if the camera saw the wand, yet none of its blobs fitted."""
    counts, sums_px = (np.bincount(target, weights, len(whole))[whole] for weights in (None, errors_px))
    means_px = np.where(counts > 0, sums_px / np.maximum(counts, 1), np.inf)
    spells = min(SPELLS, len(means_px) // SHORTEST_SPELL)
    return np.array([np.median(each) for each in np.array_split(means_px, spells)] if spells else [0.0])


def longest_sides(bundle: Bundle) -> Floats:
    """At each instant, from markers that are triangulated one by one. NaN if an end has under two views."""
    count, seen = len(bundle.markers), bundle.sightings
    point = seen.target * count + seen.marker
    order = np.argsort(point, kind="stable")
    loose = Sightings(point[order], seen.camera[order], np.zeros_like(point), seen.track[order])
    points = Bundle.of_points(bundle.cameras, bundle.points.reshape(-1, 3), loose).settled().positions
    points[np.bincount(point, minlength=len(points)) < 2] = np.nan
    first, second = divmod(int(lengths(bundle.markers[:, None] - bundle.markers).argmax()), count)
    return lengths(points[first::count] - points[second::count])
