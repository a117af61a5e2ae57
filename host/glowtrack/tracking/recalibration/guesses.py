"""First guesses at where a moved camera stands, from markers whose positions are known and unlabelled blobs."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from glowtrack.geometry.arrays import Floats
from glowtrack.rig.model import Camera
from glowtrack_native.calibration.resection import locate

MOST_BLOBS, MOST_MARKERS = 256, 100
TRIES = 3
WITHIN_PX = 4.0
EXPLAINED = 0.5  # of the markers in view or the blobs, whichever are fewer
NO_ROLL = 0.003  # the weight of "no turn": markers within about its root, in radians, say little of the roll


@dataclass(frozen=True, eq=False)
class Snapshot:
    """One frame, and the markers (n, 3) that the tracker had in the world at its time."""

    markers: Floats
    owners: NDArray[np.intc]
    xy_px: Floats

    @classmethod
    def of(cls, camera: Camera, markers: Floats, owners: NDArray[np.intc], xy_px: Floats) -> "Snapshot":
        keep = np.isfinite(xy_px).all(axis=1)
        for x, y, width, height in camera.masks:
            keep &= ~((xy_px >= (x - 0.5, y - 0.5)) & (xy_px < (x + width - 0.5, y + height - 0.5))).all(axis=1)
        return cls(markers[:MOST_MARKERS], owners[:MOST_MARKERS], np.ascontiguousarray(xy_px[keep][:MOST_BLOBS]))

    def explained_by(self, camera: Camera, least: int) -> bool:
        if not camera.calibrated or len(self.xy_px) < least:
            return False
        xy = camera.project(self.markers)
        xy = xy[((xy >= 0) & (xy < (camera.width, camera.height))).all(axis=1)]
        apart = np.abs(xy @ [1, 1j] - (self.xy_px @ [1, 1j])[:, None])
        hits = len(set(apart.argmin(axis=0)[apart.min(axis=0) < WITHIN_PX].tolist()))
        return hits >= max(least, EXPLAINED * min(len(xy), len(self.xy_px)))

    def moved_since(self, before: "Snapshot | None") -> bool:
        """Whether most blobs have, which steady reflections do not."""
        if before is None or not len(before.xy_px) or not len(self.xy_px):
            return False
        return bool(np.median(np.linalg.norm(self.xy_px[:, None] - before.xy_px, axis=2).min(axis=1)) > 3)


def located(camera: Camera, snapshot: Snapshot, seed: int) -> Camera | None:
    """The camera anywhere in the room."""
    hits, R, t = locate(camera.lens, snapshot.markers, snapshot.owners, snapshot.xy_px, TRIES, seed)
    guess = replace(camera, R=R, t=t)
    return guess if hits > 3 and snapshot.explained_by(guess, 4) else None


def turned(camera: Camera, markers: Floats, xy_px: Floats) -> Camera | None:
    """The camera turned where it stands, so that these markers fall on these blobs."""
    assert camera.lens is not None and camera.R is not None and camera.t is not None
    if len(markers) < 3:
        return None
    expected, seen = camera.local(markers), np.nan_to_num(camera.lens.rays(xy_px))
    expected /= np.linalg.norm(expected, axis=1, keepdims=True)
    U, _, Vt = np.linalg.svd(seen.T @ expected / len(seen) + NO_ROLL * np.eye(3))
    turn = U @ np.diag([1, 1, np.linalg.det(U @ Vt)]) @ Vt
    return replace(camera, R=turn @ camera.R, t=turn @ camera.t)
