"""A first guess for two cameras that have lost the bodies altogether: the turn that makes their rays meet again.

Both see a marker in one plane through their centres. A camera that has turned sees all markers in planes that are
off by about the same angle.
"""

from collections.abc import Generator
from dataclasses import replace

import numpy as np

from glowtrack.geometry.arrays import Floats
from glowtrack.geometry.rotations import matrix_from_rotvec
from glowtrack.rig.model import Camera
from glowtrack.tracking.instants import View

SLICES = 40
MOST_BLOBS = 32
WITHIN_PX, MOVED_PX = 2.0, 0.3
SWEPT_PX = 25  # how far the markers must have moved across the planes
MEETING = 0.5  # of the moving blobs

Frames = tuple[View, View]  # a camera's two latest, the earlier first
Meeting = Generator[None, tuple[Frames, Frames], Camera | None]


def meeting_turn(camera: Camera, other: Camera) -> Meeting:
    """Is sent both cameras' frames in each slice. Ends with the first one turned, or None if that would not help."""
    assert camera.lens is not None and camera.R is not None and other.R is not None
    axis = (other.centre - camera.centre) / max(float(np.linalg.norm(other.centre - camera.centre)), 1e-9)
    across = np.cross(axis, camera.R[2] + other.R[2] + 1e-3 * camera.R[1])
    across /= max(float(np.linalg.norm(across)), 1e-9)
    plane, pixel_rad = np.cross(across, axis) + 1j * across, 1 / camera.lens.K[0, 0]
    differences, middles, blobs = [], [], 0
    for _ in range(SLICES):
        frames = yield
        t_ns = min(each[1][0] for each in frames)
        ours, theirs = (_angles(c, plane, *each, t_ns) for c, each in zip((camera, other), frames, strict=True))
        if len(ours) and len(theirs):
            differences.append((theirs[:, None] - ours).ravel() / pixel_rad)
            middles.append(np.median(ours) / pixel_rad)
            blobs += min(len(ours), len(theirs))
    if len(differences) < SLICES / 2 or np.ptp(middles) < SWEPT_PX:
        return None
    ordered = np.sort(np.concatenate(differences))
    counts = ordered.searchsorted(ordered + 2 * WITHIN_PX) - np.arange(len(ordered))
    best = int(counts.argmax())
    if counts[best] < MEETING * blobs or counts[best] < 1.5 * np.sum(np.abs(ordered) < WITHIN_PX):
        return None
    R = camera.R @ matrix_from_rotvec(-np.median(ordered[best : best + counts[best]]) * pixel_rad * axis)
    return replace(camera, R=R, t=-R @ camera.centre)


def _angles(camera: Camera, plane: Floats, earlier: View, latest: View, t_ns: int) -> Floats:
    """Of the moving blobs' planes at this time. Sorted angles need no labels to be interpolated."""
    assert camera.lens is not None and camera.R is not None
    count, span_ns = len(latest[2]), latest[0] - earlier[0]
    if count != len(earlier[2]) or not 0 < count <= MOST_BLOBS or not 0 <= latest[0] - t_ns <= span_ns or not span_ns:
        return np.empty(0)
    rays = camera.lens.rays(np.concatenate([earlier[2], latest[2]])) @ camera.R
    before, after = np.sort(np.angle(rays @ plane).reshape(2, -1))
    moving = np.abs(after - before) * camera.lens.K[0, 0] > MOVED_PX * span_ns / 25e6
    return np.asarray((after + (before - after) * (latest[0] - t_ns) / span_ns)[moving])
