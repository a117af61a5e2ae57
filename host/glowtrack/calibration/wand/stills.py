"""A wand that was held still at each position, or photographed at separate instants, so that it leaves no trails."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import cKDTree

from glowtrack.calibration.placing import lengths
from glowtrack.calibration.spots import all_blobs, masked, repeats
from glowtrack.calibration.wand.trails import Trails, by_frame, frame_times
from glowtrack.geometry.arrays import Bools, Floats, Ints
from glowtrack.rig.model import Camera
from glowtrack.tracking.events import Frame

FIXED_SHARE, FIXED_LEAST = 0.3, 3  # a spot that is lit in this many of the frames is a reflection
HELD_PX = 1.5  # from one frame to the next
HELD_SHARE = 0.25  # of the frames with enough blobs; a take with fewer is one of photographs
JUMP = 0.01  # a blob that leaves its straight path by this share of the image within one frame has jumped
SAME_POSITION_PX = 8.0


def find_stills(camera: Camera, frames: Sequence[Frame], epoch_ns: int, markers: int) -> Trails:
    """As `find_trails`, with no motion. Of a wand that is held and moved in turn, only the holds count."""
    t_s, period_s = frame_times(camera, frames, epoch_ns)
    xy, frame = all_blobs(frames)
    kept = ~masked(camera, xy) & (repeats(xy) < max(FIXED_LEAST, FIXED_SHARE * len(frames)))
    xy, frame = xy[kept], frame[kept]
    held = _held(xy, frame)
    if np.sum(np.bincount(frame[held]) >= markers) > HELD_SHARE * np.sum(np.bincount(frame) >= markers):
        xy, frame = xy[held], frame[held]
    return Trails(t_s, by_frame(np.pad(xy, ((0, 0), (0, 4))), frame, len(t_s), markers), markers, period_s)


def smooth_frames(camera: Camera, trails: Trails) -> int:
    """How many show the whole wand on its way. Blobs of separate photographs make trails only by chance."""
    bends_px = lengths(trails.blobs[trails.whole, : trails.markers, 4:6]).max(axis=1) * trails.period_s**2
    return int(np.sum(bends_px < JUMP * max(camera.width, camera.height)))


def positions(trails: Trails) -> int:
    """How many times the wand came to another position."""
    middles = trails.blobs[trails.whole, : trails.markers, :2].mean(axis=1)
    count, last = 0, np.full(2, np.inf)
    for middle in middles:
        if lengths(middle - last) > SAME_POSITION_PX:
            count, last = count + 1, middle
    return count


def _held(xy: Floats, frame: Ints) -> Bools:
    """The blobs that are in the frames before and after too, or in just one of those at a hold's ends."""
    if not len(xy):
        return np.zeros(0, bool)
    points = np.column_stack([xy, 2 * HELD_PX * frame])
    tree = cKDTree(points)
    near = [tree.query(points + np.array([0, 0, 2 * HELD_PX * side]))[0] < HELD_PX for side in (-1, 1)]
    return np.asarray(near[0] | near[1])
