"""Where the world's origin and axes lie among the cameras."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations, islice

import numpy as np

from glowtrack.calibration.placing import lengths, unit
from glowtrack.geometry.arrays import Bools, Floats, Ints
from glowtrack.geometry.rigid import fit_rigid
from glowtrack.rig.model import Camera

UNMOVED_SHARE = 0.02  # of the rig's size: a camera that is this close to where it stood has not been moved
FIRM_SHARE, NUDGED = 0.0002, 3.0  # of the rig's size, and of the typical camera's miss
SEEDS_TRIED = 200


def moved(camera: Camera, R: Floats, t: Floats, scale: float = 1.0) -> Camera:
    """The camera in a new world: x_new = scale R x_old + t."""
    if camera.R is None or camera.t is None:
        return camera
    return replace(camera, R=camera.R @ R.T, t=scale * camera.t - camera.R @ R.T @ t)


def earlier_frame(
    cameras: Sequence[Camera], earlier: Sequence[Camera], same_scale: float
) -> tuple[tuple[Floats, Floats] | None, float | None]:
    """R and t that take these cameras to the world of before, by those that have not moved. None if none can say.

    Also the new scale over the old, if that is further than `same_scale` from 1. The world then grows about its origin.
    """
    pairs = [
        (now, then) for now, then in zip(cameras, earlier, strict=True) if then.R is not None and then.t is not None
    ]
    if len(pairs) < 2:
        return None, None
    size_m = float(np.ptp([now.centre for now, _ in pairs], axis=0).max())
    source = np.array([_tripod(now, size_m / 4) for now, _ in pairs])

    def laid(chosen: Ints) -> _Match:
        now, then = (np.array([pairs[index][side].centre for index in chosen]) for side in range(2))
        scale = float(np.sqrt(now.var(axis=0).sum() / max(then.var(axis=0).sum(), 1e-12)))
        # Two cameras that were moved apart look like a change of scale, so a larger rig needs three to show one.
        changed = abs(scale - 1) > same_scale and (len(chosen) > 2 or len(pairs) == 2)
        return _match(source, pairs, chosen, scale if changed else None, size_m)

    seeds = [np.array(seed) for count in (2, 3) for seed in islice(combinations(range(len(pairs)), count), SEEDS_TRIED)]
    matches = [each for each in map(laid, seeds) if each.agreeing[each.chosen].all()]
    if not matches:
        return None, None
    best = min(matches, key=lambda each: (-each.agreeing.sum(), each.scale is not None, each.typical))
    rivals = [each for each in matches if each.agreeing.sum() == best.agreeing.sum()]
    mounts = {then.mount for (_, then), agrees in zip(pairs, best.agreeing, strict=True) if agrees}
    one_of_few = 2 * best.agreeing.sum() < len(pairs) and len(mounts) == 1 and None not in mounts
    if one_of_few or any(not (each.agreeing & best.agreeing).any() for each in rivals):
        return None, None  # a group that was moved as one cannot be told from one that stayed
    best = laid(np.flatnonzero(best.agreeing))
    # A camera that was only nudged still agrees, yet would tilt the floor.
    closest = min((each for each in matches if best.agreeing[each.chosen].all()), key=lambda each: each.typical)
    firm = best.agreeing & (closest.misses <= max(NUDGED * closest.typical, FIRM_SHARE))
    if firm.sum() >= (3 if best.scale else 2):
        best = laid(np.flatnonzero(firm))
    return (None if best.scale and len(pairs) == 2 else (best.R, best.t)), best.scale


@dataclass(frozen=True, eq=False)
class _Match:
    """The new cameras laid on the old by those `chosen`. `misses` are shares of the rig's size."""

    chosen: Ints
    scale: float | None
    R: Floats
    t: Floats
    misses: Floats

    @property
    def agreeing(self) -> Bools:
        return np.asarray(self.misses < UNMOVED_SHARE)

    @property
    def typical(self) -> float:
        near = np.sort(self.misses[self.agreeing])
        return float(near[max(1, len(near) // 2)])


def _match(
    source: Floats, pairs: Sequence[tuple[Camera, Camera]], chosen: Ints, scale: float | None, size_m: float
) -> _Match:
    target = np.array([_tripod(moved(then, np.eye(3), np.zeros(3), scale or 1), size_m / 4) for _, then in pairs])
    R, t = fit_rigid(source[chosen].reshape(-1, 3), target[chosen].reshape(-1, 3))
    return _Match(chosen, scale, R, t, lengths(source @ R.T + t - target).max(axis=1) / size_m)


def guessed_frame(cameras: Sequence[Camera], points: Floats) -> tuple[Floats, Floats]:
    """R and t to a world that is about level, with its origin under the points.

    Cameras mostly have level rows, upside down or not, and look down on the scene.
    """
    axes = np.array([camera.R for camera in cameras])
    toward_cameras = np.mean([unit(camera.centre - points.mean(axis=0)) for camera in cameras], axis=0)
    rows, columns = axes[:, 0], axes[:, 1]
    up = np.linalg.eigh(rows.T @ rows - 0.02 * columns.T @ columns)[1][:, 0]
    if (toward_cameras - 0.1 * columns.mean(axis=0)) @ up < 0:
        up = -up
    x = max((axis - up * (axis @ up) for axis in axes[0] * [[1], [0.5], [0.5]]), key=lengths)
    R = np.array([unit(x), np.cross(up, unit(x)), up])
    turned = points @ R.T
    return R, -np.r_[turned[:, :2].mean(axis=0), turned[:, 2].min()]


def _tripod(camera: Camera, leg_m: float) -> Floats:
    """Four points that are fixed to a camera, so that a turn counts as well as a shift."""
    assert camera.R is not None
    return np.asarray(camera.centre + np.vstack([np.zeros(3), leg_m * camera.R]))
