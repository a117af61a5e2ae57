"""Finds the wand's pose and which blob is which marker, given a calibration that may still be rough.

Two views of the whole wand are matched by the order of their epipolar planes, which a small error in the calibration
does not change. The wand is laid onto the points that they give, and these pick their blobs in every other view.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from glowtrack.calibration.bundle import Bundle, Sightings
from glowtrack.calibration.placing import lengths, place, unit
from glowtrack.calibration.wand.trails import Trails, pixels
from glowtrack.geometry.arrays import Bools, Floats, Ints
from glowtrack.rig.model import Camera

PAIRS_TRIED = 3
LARGEST_MISFIT = 0.3  # of the wand's RMS radius
GATE, LARGEST_SHIFT = 0.01, 0.04  # shares of the image's longer side
CLEARANCE = 0.35  # of the way to the next marker; two merged spots lie at 0.5


@dataclass(frozen=True, eq=False)
class Labelled:
    """A bundle with the time of each target. `offered` counts, for each camera, the blobs that it might have used."""

    bundle: Bundle
    t_s: Floats
    offered: Ints
    whole: Bools  # (targets, cameras): whether the camera had blobs enough for the whole wand


class Views:
    """What calibrated cameras saw at some instants."""

    def __init__(self, cameras: Sequence[Camera], trails: Sequence[Trails], t_s: Floats) -> None:
        self._cameras, self._size = tuple(cameras), trails[0].markers
        tracks = np.stack([each.at(t_s, camera.time_offset_s) for camera, each in zip(cameras, trails, strict=True)], 1)
        xy = np.stack([pixels(tracks[:, index], camera) for index, camera in enumerate(cameras)], axis=1)
        rays = np.stack([_rays(camera, xy[:, index, : self._size]) for index, camera in enumerate(cameras)], axis=1)
        whole = np.asarray(np.isfinite(rays).all(axis=(2, 3)))
        used = whole.sum(axis=1) >= 2
        self._t_s, self._tracks, self._xy, self._rays, self._whole = (x[used] for x in (t_s, tracks, xy, rays, whole))
        self._rng = np.random.default_rng(0)

    def points(self) -> Floats:
        """The markers (instants, markers, 3) in no order, each instant's from two views at a good angle."""
        each, centres = np.arange(len(self._t_s)), np.array([camera.centre for camera in self._cameras])
        luck = self._rng.uniform(0.5, 1, (2, *self._whole.shape))
        middles = np.nan_to_num(unit(self._rays.mean(axis=2)))
        first = (luck[0] * self._whole).argmax(axis=1)
        second = (luck[1] * lengths(np.cross(middles, middles[each, first, None]))).argmax(axis=1)
        baseline = centres[second] - centres[first]
        normal = unit(np.cross(baseline, middles[each, first]))
        within = np.cross(normal, unit(baseline))
        sorted_rays = []
        for camera in (first, second):
            rays = self._rays[each, camera]
            plane = np.arctan2(rays @ normal[:, :, None], rays @ within[:, :, None])
            sorted_rays.append(np.take_along_axis(rays, np.argsort(plane, axis=1), axis=1))
        return np.nan_to_num(centres[first, None] + meeting(sorted_rays[0], sorted_rays[1], baseline[:, None]))

    def label(self, markers: Floats) -> Labelled:
        count, cameras = self._whole.shape
        best = np.full(count, -np.inf)
        rotations, positions = np.empty((count, 3, 3)), np.empty((count, 3))
        tracks = np.full((count, cameras, self._size, self._tracks.shape[-1]), np.nan)
        for _ in range(PAIRS_TRIED if cameras > 2 else 1):
            points = self.points()
            placed = place(markers, points)
            points = np.take_along_axis(points, placed.order[:, :, None], axis=1)
            found = np.stack([self._pick(index, points) for index in range(cameras)], axis=1)
            seen = np.sum(~np.isnan(found[..., 0]), axis=2)
            misfit = placed.misfit_m / (LARGEST_MISFIT * radius(markers))
            usable = (misfit < 1) & (np.sum(seen >= min(self._size, 3), axis=1) >= 2)
            score = np.where(usable, seen.sum(axis=1) - self._size * misfit, -np.inf)
            better = score > best
            best[better], tracks[better] = score[better], found[better]
            rotations[better], positions[better] = placed.rotations[better], placed.positions[better]
        kept = np.isfinite(best)
        bundle = Bundle(self._cameras, markers, rotations[kept], positions[kept], Sightings.of_views(tracks[kept]))
        offered = np.sum(~np.isnan(self._xy[:, :, : self._size, 0]), axis=(0, 2))
        return Labelled(bundle, self._t_s[kept], offered, self._whole[kept])

    def _pick(self, index: int, points: Floats) -> Floats:
        """The track (instants, markers, 10) of each marker in one camera; NaN where there is any doubt."""
        camera, xy = self._cameras[index], self._xy[:, index]
        side = max(camera.width, camera.height)
        expected = camera.project(points).reshape(*points.shape[:2], 2)
        # Where the lens is not yet known, the wand is displaced as a whole.
        shift = (xy[:, : self._size] - expected).mean(axis=1, keepdims=True)
        plain, shifted = (_gaps(each, xy) for each in (expected, expected + shift))
        helps: Bools = shifted.min(axis=0).sum(axis=1) < plain.min(axis=0).sum(axis=1)
        gaps = np.where((helps & (lengths(shift[:, 0]) < LARGEST_SHIFT * side))[:, None], shifted, plain)
        room = (_gaps(expected, expected) + np.diag(np.full(self._size, np.inf))[:, None]).min(axis=0)
        tracks = np.take_along_axis(self._tracks[:, index], gaps.argmin(axis=0)[:, :, None], axis=1)
        tracks[~(gaps.min(axis=0) < np.minimum(CLEARANCE * room, GATE * side))] = np.nan
        return tracks


def radius(markers: Floats) -> Floats:
    """The RMS distance of markers (..., n, 3) from their middle."""
    return np.asarray(np.sqrt(markers.var(axis=-2).sum(axis=-1)))


def meeting(first: Floats, second: Floats, baseline: Floats) -> Floats:
    """Where unit rays from the origin and from `baseline` come closest."""
    cosine, p, q = (
        np.sum(a * b, -1, keepdims=True) for a, b in ((first, second), (first, baseline), (second, baseline))
    )
    sine2 = np.maximum(1 - cosine**2, 1e-12)
    return np.asarray((first * (p - cosine * q) / sine2 + baseline + second * (cosine * p - q) / sine2) / 2)


def _rays(camera: Camera, xy: Floats) -> Floats:
    assert camera.lens is not None and camera.R is not None
    rays, seen = np.full((*xy.shape[:-1], 3), np.nan), ~np.isnan(xy[..., 0])
    rays[seen] = camera.lens.rays(xy[seen]) @ camera.R
    return rays


def _gaps(first: Floats, second: Floats) -> Floats:
    """Distances (m, instants, n) between pixels (instants, n, 2) and (instants, m, 2). Infinite if one is unseen."""
    across, down = (first[:, :, axis] - np.ascontiguousarray(second[:, :, axis].T)[:, :, None] for axis in range(2))
    return np.asarray(np.fmin(np.sqrt(across * across + down * down), np.inf))
