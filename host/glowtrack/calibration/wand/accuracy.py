"""How well a marker will be located across the volume: the blobs' noise, and what the wave left unknown."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from glowtrack.calibration.bundle import Doubts
from glowtrack.calibration.placing import lengths
from glowtrack.geometry.arrays import Floats
from glowtrack.geometry.rotations import skew
from glowtrack.rig.model import Camera
from glowtrack_native.geometry.cameras import projection_jacobians

GRID = (20, 20, 6)
MARGIN = 0.1  # around the cameras and the wave, as a share of the cameras' distance from the wand
LEAST_ANGLE_RAD = 0.1  # between two rays; less than the rays of the wave itself, where those are closer
LOST_PX = 50.0  # what counts for a point that another calibration cannot project


@dataclass(frozen=True, eq=False)
class Accuracy:
    """RMS errors in metres, on a grid (x, y, z). NaN where two cameras do not see a point from different sides."""

    points: Floats
    noise_m: Floats
    unknown_m: Floats  # what the wave's path leaves open in the calibration
    unsteady_m: Floats  # how the calibration depends on which part of the wave is used

    @property
    def calibration_m(self) -> Floats:
        return np.asarray(np.maximum(self.unknown_m, self.unsteady_m))

    @property
    def error_m(self) -> Floats:
        return np.asarray(np.hypot(self.noise_m, self.calibration_m))


def map_accuracy(cameras: Sequence[Camera], sigmas_px: Floats, doubts: Doubts, wave: Floats) -> Accuracy:
    """On the box around the cameras and the points `wave`."""
    centres = np.array([camera.centre for camera in cameras])
    margin = MARGIN * np.median(lengths(centres - wave.mean(axis=0))) * np.array([1, 1, 0])
    low, high = np.vstack([centres, wave]).min(axis=0) - margin, np.vstack([centres, wave]).max(axis=0) + margin
    grid = low + (np.moveaxis(np.indices(GRID), 0, -1) + 0.5) / GRID * (high - low)
    errors_m = _errors(cameras, sigmas_px, doubts, wave, grid.reshape(-1, 3))
    return Accuracy(grid, *(each.reshape(GRID) for each in errors_m))


def _errors(cameras: Sequence[Camera], sigmas_px: Floats, doubts: Doubts, wave: Floats, points: Floats) -> list[Floats]:
    """The three errors of `Accuracy` at each point. A shift or turn of the whole wave counts for nothing."""
    anchors, draws = wave[:: 1 + len(wave) // 200], [*doubts.drawn, *doubts.jackknife]
    points = np.vstack([anchors, points])
    information, pulls = np.zeros((len(points), 3, 3)), np.zeros((len(draws), len(points), 3))
    views = np.zeros(len(points), np.int64)
    for index, (camera, sigma_px) in enumerate(zip(cameras, sigmas_px, strict=True)):
        assert camera.R is not None and camera.t is not None
        xy = camera.project(points)
        seen = ((xy >= 0) & (xy < (camera.width, camera.height))).all(axis=1)
        J = projection_jacobians(camera.lens, points[seen] @ camera.R.T + camera.t) @ camera.R / sigma_px
        shifts = np.nan_to_num([draw[index].project(points[seen]) - xy[seen] for draw in draws], nan=LOST_PX)
        information[seen] += J.swapaxes(1, 2) @ J
        pulls[:, seen] += np.einsum("nij,dni->dnj", J, shifts / sigma_px)
        views += seen
    values = np.linalg.eigvalsh(information)
    squared_angle = 4 * values[:, 0] / (values[:, 2] + 1e-300)
    least = min(LEAST_ANGLE_RAD**2, np.median(squared_angle[: len(anchors)]) / 4)
    usable = (views >= 2) & (squared_angle > least)
    covariance = np.linalg.inv(np.where(usable[:, None, None], information, np.eye(3)))
    errors = np.einsum("nij,dnj->dni", covariance, pulls)

    rigid = np.concatenate([np.broadcast_to(np.eye(3), covariance.shape), skew(points)], axis=2)
    held = np.flatnonzero(usable[: len(anchors)])
    motions = np.linalg.lstsq(rigid[held].reshape(-1, 6), errors[:, held].reshape(len(draws), -1).T, rcond=None)[0]
    errors -= np.einsum("nij,jd->dni", rigid, motions)
    drawn, jackknife = np.split(lengths(errors) ** 2, [len(doubts.drawn)])
    variances = np.trace(covariance, axis1=1, axis2=2), drawn.mean(axis=0), jackknife.mean(axis=0)
    return [np.where(usable, np.sqrt(variance), np.nan)[len(anchors) :] for variance in variances]
