"""One camera's pose from markers whose places are known and blobs whose names are not."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from glowtrack.geometry.arrays import Bools, Floats
from glowtrack.geometry.rotations import matrix_from_rotvec, skew
from glowtrack.rig.model import Camera
from glowtrack_native.geometry.cameras import projection_jacobians

MOST_BLOBS = 96  # of a frame that are tried in a guess
MOST_TURNS = 150
GUESS_PX = 4.0  # what a turn alone may leave unexplained
PLACE_M = 0.05  # sightings of a marker this close together share their errors


@dataclass(frozen=True, eq=False)
class Sample:
    """One frame, and the markers (n, 3) that other cameras placed in the world at its time."""

    markers: Floats
    velocities: Floats
    xy_px: Floats


@dataclass(frozen=True, eq=False)
class Pairs:
    """Markers, where they were when their blob's row was exposed, and those blobs."""

    markers: Floats
    xy_px: Floats
    possible: int  # as many as there could have been

    @staticmethod
    def joined(parts: Sequence["Pairs"], most: int) -> "Pairs":
        """All of them, thinned evenly to at most this many."""
        markers, xy_px = np.concatenate([p.markers for p in parts]), np.concatenate([p.xy_px for p in parts])
        chosen = np.linspace(0, len(markers) - 1, min(most, len(markers))).astype(int)
        return Pairs(markers[chosen], xy_px[chosen], len(chosen))

    def misses_px(self, camera: Camera) -> Floats:
        return np.asarray(np.nan_to_num(np.hypot(*(camera.project(self.markers) - self.xy_px).T), nan=1e4))


def in_view(camera: Camera, xy_px: Floats) -> Bools:
    return np.asarray(((xy_px >= 0) & (xy_px < (camera.width, camera.height))).all(axis=1))


def pair_up(camera: Camera, samples: Sequence[Sample], within_px: float) -> Pairs:
    """Markers and blobs that are each other's nearest."""
    markers, blobs, possible = [np.empty((0, 3))], [np.empty((0, 2))], 0
    for sample in samples:
        xy = camera.project(sample.markers)
        seen = in_view(camera, xy)
        places = sample.markers[seen] + sample.velocities[seen] * (camera.line_time_s * xy[seen, 1:])
        xy = camera.project(places) if camera.line_time_s else xy[seen]
        possible += min(len(xy), len(sample.xy_px))
        if len(xy):
            apart = np.abs(xy @ [1, 1j] - (sample.xy_px @ [1, 1j])[:, None])
            nearest, own = apart.argmin(axis=0), np.arange(len(xy))
            mutual = (apart.argmin(axis=1)[nearest] == own) & (apart[nearest, own] < within_px)
            markers.append(places[mutual])
            blobs.append(sample.xy_px[nearest[mutual]])
    return Pairs(np.concatenate(markers), np.concatenate(blobs), possible)


def moved(camera: Camera, turn: Floats, shift: Floats | float = 0.0) -> Camera:
    """x_new = turn (x_camera + shift)."""
    assert camera.R is not None and camera.t is not None
    return replace(camera, R=turn @ camera.R, t=turn @ (camera.t + shift))


def guess_turn(camera: Camera, sample: Sample, rng: np.random.Generator) -> Camera:
    """The turn that puts the most markers on blobs. Two markers are tried on every two blobs as far apart as they."""
    assert camera.lens is not None
    markers = camera.local(sample.markers)[in_view(camera, camera.project(sample.markers))]
    markers = rng.permutation(markers / np.linalg.norm(markers, axis=1, keepdims=True))[:24]
    blobs = camera.lens.rays(sample.xy_px[:MOST_BLOBS])
    blobs = blobs[np.isfinite(blobs[:, 0])]
    if min(len(markers), len(blobs)) < 3:
        return camera
    tolerance = GUESS_PX / camera.lens.K[0, 0]
    angles = np.arccos((blobs @ blobs.T).clip(-1, 1)) + np.diag(np.full(len(blobs), np.inf))
    turns = [np.eye(3)[None]]
    for pair in (markers[[0, 1]], markers[[1, 2]], markers[[-1, -2]]):
        gaps = np.abs(angles - np.arccos(min(pair[0] @ pair[1], 1 - 1e-12)))
        first, second = np.nonzero(gaps < tolerance)
        best = np.argsort(gaps[first, second], kind="stable")[: MOST_TURNS // 3]
        turns.append(_frames(blobs[first[best]], blobs[second[best]]).swapaxes(1, 2) @ _frames(pair[:1], pair[1:]))
    candidates = np.concatenate(turns)
    cosines = ((markers @ candidates.swapaxes(1, 2)).reshape(-1, 3) @ blobs.T).max(axis=1).reshape(-1, len(markers))
    scores = np.nan_to_num(np.exp((cosines - 1) / tolerance**2).sum(axis=1))
    return moved(camera, candidates[scores.argmax()])


def fit(camera: Camera, pairs: Pairs, give_m: float) -> tuple[Camera, float]:
    """Two robust Gauss-Newton steps, with the centre tied to its place by `give_m` for each pixel of scatter.

    Also returns how far off the centre may be, counting each place that a marker visited once.
    """
    for _ in range(2):
        local = camera.local(pairs.markers)
        J_point = projection_jacobians(camera.lens, local)
        J = np.nan_to_num(np.concatenate([J_point, -J_point @ skew(local)], axis=2))
        residuals = np.nan_to_num(pairs.xy_px - camera.project(pairs.markers))
        misses = np.linalg.norm(residuals, axis=1)
        scale_px = max(float(np.median(misses)), 0.02)
        weighted = (J / (1 + (misses / (3 * scale_px)) ** 2)[:, None, None]).reshape(-1, 6)
        information = weighted.T @ J.reshape(-1, 6) + np.diag([give_m**-2] * 3 + [1.0] * 3)
        step = np.linalg.solve(information, weighted.T @ residuals.ravel())
        camera = moved(camera, matrix_from_rotvec(step[3:]), step[:3])
    places = len(np.unique(np.floor(pairs.markers / PLACE_M) @ [1, 1e4, 1e8]))
    variance = np.trace(np.linalg.inv(information)[:3, :3]) * len(misses) / places
    return camera, scale_px * float(np.sqrt(variance))


def _frames(a: Floats, b: Floats) -> Floats:
    """For each two unit vectors, the rotation whose rows are their bisector, their difference and their normal."""
    rows = np.stack([a + b, a - b, np.cross(a + b, a - b)], axis=1)
    return np.asarray(rows / np.linalg.norm(rows, axis=2, keepdims=True).clip(1e-12))
