"""Blobs that stay in one place."""

from collections.abc import Iterable, Sequence

import numpy as np

from glowtrack.geometry.arrays import Bools, Floats, Ints
from glowtrack.rig.limits import MAX_BLOBS
from glowtrack.rig.model import Camera
from glowtrack.tracking.events import Frame

CELL_PX = 4.0
SCATTER_PX = 0.1  # of a plain blob, beside which an uncertain one is weighed


def frames_by_camera(cameras: Sequence[Camera], frames: Iterable[Frame]) -> list[list[Frame]]:
    """Each camera's frames in time order, without those that were flooded."""
    found: dict[str, list[Frame]] = {camera.name: [] for camera in cameras}
    for frame in frames:
        if frame.camera in found and not frame.flooded:
            found[frame.camera].append(frame)
    return [sorted(each, key=lambda frame: frame.t_ns) for each in found.values()]


def all_blobs(frames: Sequence[Frame]) -> tuple[Floats, Ints]:
    """The pixels (n, 2) of all the frames, and the frame that each is in."""
    xy = np.concatenate([np.empty((0, 2)), *(frame.xy_px for frame in frames)])
    return xy, np.repeat(np.arange(len(frames)), np.array([len(frame.xy_px) for frame in frames], int))


def all_covariances(frames: Sequence[Frame]) -> Floats:
    """The extra covariances (n, 3) of `all_blobs`, as xx, xy and yy."""
    own = (np.zeros((len(each.xy_px), 3)) if each.covariance_px2 is None else each.covariance_px2 for each in frames)
    return np.asarray(np.nan_to_num(np.concatenate([np.empty((0, 3)), *own])).clip(-1e4, 1e4), float)


def repeats(xy: Floats) -> Ints:
    """For each blob, how many lie in the same place. Four shifted grids keep a cell's edge from splitting a spot."""
    most = np.zeros(len(xy), np.int64)
    for shift in ((0, 0), (0, 0.5), (0.5, 0), (0.5, 0.5)):
        column, row = np.floor(xy / CELL_PX + shift).astype(np.int64).T
        _, cell, counts = np.unique((row << 32) + column, return_inverse=True, return_counts=True)
        most = np.maximum(most, counts[cell])
    return most


def masked(camera: Camera, xy: Floats) -> Bools:
    hidden = np.zeros(len(xy), bool)
    x_px, y_px = xy.T + 0.5
    for x, y, width, height in camera.masks:
        hidden |= (x_px >= x) & (x_px < x + width) & (y_px >= y) & (y_px < y + height)
    return hidden


def still_spots(camera: Camera, frames: Sequence[Frame]) -> tuple[Floats, Floats]:
    """The mean pixel (n, 2) of each unmasked spot that is in half of the frames, and its extra covariance (n, 3).

    Blobs count by their covariances. What makes a still spot uncertain is the same in each frame, so that is not less
    for the mean than for a usual one of them.
    """
    xy, extras = all_blobs(frames)[0], all_covariances(frames)
    kept = ~masked(camera, xy)
    kept[kept] = repeats(xy[kept]) >= len(frames) / 2
    variances, axes = np.linalg.eigh(extras[kept][:, [[0, 1], [1, 2]]])
    xy, weights = xy[kept], axes / (SCATTER_PX**2 + variances.clip(0))[:, None] @ axes.swapaxes(1, 2)
    spots: list[Floats] = []
    while len(xy) and len(spots) < MAX_BLOBS:
        own = np.abs(xy - xy[0]).max(axis=1) < CELL_PX
        covariance = np.linalg.inv(weights[own].mean(axis=0))
        mean = covariance @ np.einsum("nij,nj->i", weights[own], xy[own]) / own.sum()
        spots.append(np.r_[mean, (covariance - SCATTER_PX**2 * np.eye(2))[[0, 0, 1], [0, 1, 1]].round(9)])
        xy, weights = xy[~own], weights[~own]
    rows = np.reshape(spots, (-1, 5))
    return rows[:, :2], rows[:, 2:]
