"""Robust bundle adjustment: Levenberg-Marquardt on the reduced camera system, with analytic Jacobians.

A step turns and shifts a camera in its own axes, x_camera <- exp(turn) x_camera + shift, scales its focal length by
exp(focal) and its y focal length again by exp(aspect), and adds to its other terms. It shifts a target in the world
and turns it in its own axes.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from glowtrack.geometry.arrays import Bools, Floats, Ints
from glowtrack.geometry.lens import Lens
from glowtrack.geometry.rotations import matrix_from_rotvec
from glowtrack.rig.model import Camera
from glowtrack_native.calibration.bundle import Linearisation

TERMS = 17
POSE, OFFSET, LINE_TIME, LENS = slice(0, 6), 6, 7, slice(8, 17)

# What lenses are like before anything is measured. It decides only where the data do not reach.
ASPECT_SIGMA, CENTRE_SIGMA = 0.001, 0.02  # the centre's is a share of the image's longer side
FOCAL_SIGMA = 1.0  # of its logarithm, about the longer side
DISTORTION_MEAN = {"opencv": (0, 0, 0, 0, 0), "fisheye": (0.1, 0, 0, 0, 0)}
DISTORTION_SIGMA = {"opencv": (0.3, 0.15, 0.0005, 0.0005, 0.05), "fisheye": (0.3, 0.1, 0.04, 0.015, 1)}
SHAPE_SIGMA = 0.003  # how well a wand is built, as a share of its length

WORLD_FREEDOMS = 6  # nothing observes where the whole rig stands
DRAWS, SPELLS = 40, 6
MOST_LEVERAGE = 0.95  # a spell that alone links two cameras cannot be left out altogether
LOSS_SCALE = 4.0  # Cauchy's scale, in median errors; on clean data it then does about as well as least squares
LEAST_SCALE_PX = 0.02
UNSEEN_ERROR_PX = 1000.0  # what a sighting counts for while its lens gives it no pixel
RAYLEIGH_MEDIAN = 1.1774  # the median length of a 2D error, in standard deviations


@dataclass(frozen=True, eq=False)
class Sightings:
    """Labelled blobs, sorted by target. `track` is x, y, their rates and accelerations, and instant less stamp.

    It may go on with the xx, xy and yy of a discount D, which turns an uncertain blob's residual r into r - D r.
    """

    target: Ints
    camera: Ints
    marker: Ints
    track: Floats

    @classmethod
    def of_views(cls, tracks: Floats) -> "Sightings":
        """From tracks (targets, cameras, markers, 7 or 10), or plain pixels (..., 2), which are NaN where unseen."""
        target, camera, marker = seen = np.nonzero(~np.isnan(tracks[..., 0]))
        return cls(target, camera, marker, np.pad(tracks[seen], ((0, 0), (0, max(7 - tracks.shape[-1], 0)))))

    def where(self, keep: Bools) -> "Sightings":
        return Sightings(self.target[keep], self.camera[keep], self.marker[keep], self.track[keep])


@dataclass(frozen=True, eq=False)
class Bundle:
    """Cameras, and the poses of one rigid set of markers at many instants. A single marker makes free points."""

    cameras: tuple[Camera, ...]
    markers: Floats
    rotations: Floats
    positions: Floats
    sightings: Sightings

    @classmethod
    def of_points(cls, cameras: Sequence[Camera], points: Floats, sightings: Sightings) -> "Bundle":
        return cls(tuple(cameras), np.zeros((1, 3)), np.tile(np.eye(3), (len(points), 1, 1)), points, sightings)

    @property
    def points(self) -> Floats:
        """The markers in the world (targets, markers, 3)."""
        return np.asarray(self.markers @ self.rotations.transpose(0, 2, 1) + self.positions[:, None])

    def where(self, keep: Bools) -> "Bundle":
        """With just these sightings."""
        return replace(self, sightings=self.sightings.where(keep))

    def settled(self) -> "Bundle":
        """With the targets fitted to the cameras as they are."""
        return Problem(self, np.zeros((len(self.cameras), TERMS), bool)).solve(self, iterations=8)

    def residuals_px(self) -> Floats:
        return Problem(self, np.zeros((len(self.cameras), TERMS), bool)).linearise(self).residuals()

    def errors_px(self) -> Floats:
        return _lengths(self.residuals_px())


@dataclass(frozen=True, eq=False)
class Doubts:
    """Two sets of other calibrations, each of which scatters about a solution as the truth may.

    `drawn` come from its covariance, which takes the blobs' errors to be independent. Real errors last, so `jackknife`
    leaves out each spell of the take in turn, and scales up what that changes.
    """

    drawn: Sequence[Sequence[Camera]]
    jackknife: Sequence[Sequence[Camera]]


class Problem:
    """Which terms of a bundle are free.

    `free` is (cameras, TERMS). With `nominal` markers the shape is free too, and they fix its scale and axes. A
    straight wand must lie along x. Unless the targets are held, the world frame is left free; damping holds it.
    """

    def __init__(self, bundle: Bundle, free: Bools, nominal: Floats | None = None, hold_targets: bool = False) -> None:
        self._nominal, self._hold_targets = nominal, hold_targets
        self._free_markers = np.full(bundle.markers.shape, nominal is not None)
        if nominal is not None and not nominal[:, 1:].any():
            self._free_markers[:, 1:] = False
        self._free_terms = free.copy()
        self._free_terms[:, -1] &= [bool(camera.lens and camera.lens.model == "opencv") for camera in bundle.cameras]
        self._free = np.r_[self._free_terms.ravel(), self._free_markers.ravel()]
        columns = np.where(self._free, np.cumsum(self._free) - 1, -1)
        self._columns = columns[: free.size].reshape(free.shape), columns[free.size :].reshape(-1, 3)
        self._starts = np.searchsorted(bundle.sightings.target, np.arange(len(bundle.positions) + 1))

    def linearise(self, bundle: Bundle) -> Linearisation:
        seen = bundle.sightings
        offsets_s = np.array([camera.time_offset_s for camera in bundle.cameras], float)
        markers, rotations, positions, track = (
            np.ascontiguousarray(each) for each in (bundle.markers, bundle.rotations, bundle.positions, seen.track)
        )
        labels = self._starts, np.ascontiguousarray(seen.camera), np.ascontiguousarray(seen.marker)
        return Linearisation(
            bundle.cameras, offsets_s, markers, rotations, positions, *labels, track, *self._columns, self._hold_targets
        )

    def solve(self, bundle: Bundle, iterations: int = 50, tolerance: float = 1e-3) -> Bundle:
        """Stops when a step lowers the cost by less than the share `tolerance`. The loss narrows as errors fall."""
        state, damping = self.linearise(bundle), 1e-4
        errors_px = _lengths(state.residuals())
        for _ in range(iterations):
            scale_px = _loss_scale(errors_px, bundle.sightings.camera)
            cost = self._cost(bundle, errors_px, scale_px)
            while True:
                matrix, gradient = self._normal_equations(bundle, state, scale_px, damping)
                step = -_solve_scaled(matrix, gradient)
                trial = self.stepped(bundle, step, state.target_steps(scale_px, damping, step))
                trial_state = self.linearise(trial)
                trial_errors_px = _lengths(trial_state.residuals())
                gain = 1 - self._cost(trial, trial_errors_px, scale_px) / cost
                if gain > 0:
                    break
                damping *= 30
                if damping > 1e3:
                    return bundle
            bundle, state, errors_px = trial, trial_state, trial_errors_px
            if gain < tolerance and (damping < 1e-6 or gain < tolerance / 100):
                break
            damping = max(damping / 10, 1e-10)
        return bundle

    def doubts(self, bundle: Bundle) -> Doubts:
        """For the solution of a rigid wand, whose targets are in time order."""
        scale_px = _loss_scale(bundle.errors_px(), bundle.sightings.camera)
        matrix, _ = self._normal_equations(bundle, self.linearise(bundle), scale_px, 0)
        unit = 1 / np.sqrt(np.diag(matrix))
        values, vectors = np.linalg.eigh(matrix * unit * unit[:, None])
        root = (unit[:, None] * vectors / np.sqrt(np.maximum(values, 1e-12)))[:, WORLD_FREEDOMS:]
        drawn = np.random.default_rng(0).normal(0, _sigma_px(scale_px), (DRAWS, root.shape[1]))

        jackknife = []
        for spell in range(SPELLS):
            part = bundle.where(bundle.sightings.target * SPELLS // len(bundle.positions) == spell)
            own, gradient, _ = Problem(part, self._free_terms).linearise(part).reduce(scale_px, 0)
            rest = np.eye(root.shape[1]) - MOST_LEVERAGE * root.T @ own @ root
            jackknife.append(np.linalg.solve(rest, root.T @ gradient))
        spread = np.sqrt(SPELLS - 1) * (jackknife - np.mean(jackknife, axis=0))
        still = np.zeros((len(bundle.positions), 6))
        return Doubts(*([self.stepped(bundle, root @ row, still).cameras for row in rows] for rows in (drawn, spread)))

    def stepped(self, bundle: Bundle, step: Floats, target_steps: Floats) -> Bundle:
        full = np.zeros(len(self._free))
        full[self._free] = step
        camera_steps = full[: self._free_terms.size].reshape(-1, TERMS)
        turns = matrix_from_rotvec(camera_steps[:, :3])
        rigid = len(bundle.markers) > 1
        return Bundle(
            tuple(map(_stepped_camera, bundle.cameras, turns, camera_steps)),
            bundle.markers + full[self._free_terms.size :].reshape(-1, 3),
            bundle.rotations @ matrix_from_rotvec(target_steps[:, 3:]) if rigid else bundle.rotations,
            bundle.positions + target_steps[:, :3],
            bundle.sightings,
        )

    def _normal_equations(
        self, bundle: Bundle, state: Linearisation, scale_px: float, damping: float
    ) -> tuple[Floats, Floats]:
        matrix, gradient, diagonal = state.reduce(scale_px, damping)
        miss, weight = self._prior(bundle, scale_px)
        matrix[np.diag_indices_from(matrix)] += weight + damping * diagonal + 1e-9
        return matrix, gradient + weight * miss

    def _cost(self, bundle: Bundle, errors_px: Floats, scale_px: float) -> float:
        miss, weight = self._prior(bundle, scale_px)
        return float(scale_px**2 * np.log1p((errors_px / scale_px) ** 2).sum() + weight @ miss**2) + 1e-30

    def _prior(self, bundle: Bundle, scale_px: float) -> tuple[Floats, Floats]:
        """How far each free term is from what is expected of it, and the weight of that."""
        miss, weight = np.zeros((2, len(self._free)))
        for index in np.flatnonzero(self._free_terms[:, LENS].any(axis=1)):
            terms = slice(index * TERMS + LENS.start, (index + 1) * TERMS)
            miss[terms], weight[terms] = _lens_prior(bundle.cameras[index])
        if self._nominal is not None:
            miss[self._free_terms.size :] = (bundle.markers - self._nominal).ravel()
            weight[self._free_terms.size :] = (SHAPE_SIGMA * np.ptp(self._nominal, axis=0).max()) ** -2
        return miss[self._free], weight[self._free] * _sigma_px(scale_px) ** 2


def free_terms(cameras: int, lenses: Sequence[bool] | bool = False, offsets: Sequence[bool] | bool = False) -> Bools:
    """Every camera's pose, and the lenses and clock offsets that are chosen."""
    free = np.zeros((cameras, TERMS), bool)
    free[:, POSE], free[:, OFFSET], free[:, LENS] = True, offsets, np.reshape(lenses, (-1, 1))
    return free


def _lengths(residuals_px: Floats) -> Floats:
    return np.asarray(np.fmin(np.sqrt(np.einsum("ij,ij->i", residuals_px, residuals_px)), UNSEEN_ERROR_PX))


def _loss_scale(errors_px: Floats, camera: Ints) -> float:
    """Follows the worst camera, or one that starts far off would be taken for an outlier as a whole."""
    medians = [np.median(errors_px[camera == index]) for index in np.flatnonzero(np.bincount(camera))]
    return float(max(LOSS_SCALE * max(medians, default=0), LEAST_SCALE_PX))


def _sigma_px(scale_px: float) -> float:
    return scale_px / LOSS_SCALE / RAYLEIGH_MEDIAN


def _solve_scaled(matrix: Floats, vector: Floats) -> Floats:
    unit = 1 / np.sqrt(np.abs(np.diag(matrix)))
    try:
        return np.asarray(unit * np.linalg.solve(matrix * unit * unit[:, None], unit * vector))
    except np.linalg.LinAlgError:
        return np.zeros_like(vector)


def _lens_prior(camera: Camera) -> tuple[Floats, Floats]:
    assert camera.lens is not None
    K, model, side = camera.lens.K, camera.lens.model, max(camera.width, camera.height)
    miss = np.r_[
        np.log(K[0, 0] / side),
        np.log(K[1, 1] / K[0, 0]),
        K[0, 2] - (camera.width - 1) / 2,
        K[1, 2] - (camera.height - 1) / 2,
        np.r_[camera.lens.dist, np.zeros(5)][:5] - DISTORTION_MEAN[model],
    ]
    sigma = np.r_[FOCAL_SIGMA, ASPECT_SIGMA, CENTRE_SIGMA * side, CENTRE_SIGMA * side, DISTORTION_SIGMA[model]]
    return miss, sigma**-2


def _stepped_camera(camera: Camera, turn: Floats, step: Floats) -> Camera:
    if not step.any():
        return camera
    lens = camera.lens
    assert lens is not None and camera.R is not None and camera.t is not None
    if step[LENS].any():
        focal, aspect, cx, cy = step[LENS][:4]
        K, dist = lens.K.copy(), lens.dist.copy()
        K[:2, :2] *= np.exp(np.clip([[focal], [focal + aspect]], -1, 1))
        K[:2, 2] += cx, cy
        dist[:5] += step[LENS][4:][: len(dist)]
        lens = Lens(K, dist, lens.model)
    return replace(
        camera,
        lens=lens,
        R=turn @ camera.R,
        t=turn @ camera.t + step[3:6],
        time_offset_s=camera.time_offset_s + float(step[OFFSET]),
        line_time_s=camera.line_time_s + float(step[LINE_TIME]),
    )
