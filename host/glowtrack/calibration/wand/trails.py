"""One camera's moving blobs, freed of reflections and strays, which can be read at any time between its frames."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from glowtrack.calibration.coverage import cell_of
from glowtrack.calibration.placing import lengths
from glowtrack.calibration.spots import SCATTER_PX, all_blobs, all_covariances, masked, repeats
from glowtrack.geometry.arrays import Bools, Floats, Ints
from glowtrack.rig.model import Camera
from glowtrack.tracking.events import Frame
from glowtrack_native.calibration.blob_trails import follow

FIXED_SHARE, FIXED_LEAST = 0.03, 20  # a place that is lit in this many of the frames holds a reflection
SHORTEST_TRAIL, LEAST_TRAVEL_PX = 5, 4.0
LONGEST_GAP = 2.5  # in frame periods
SPARE_BLOBS = 3  # kept in a frame beside those taken for the wand
NEIGHBOURS = 0.03  # of their covariances reaches a blob that is moved between frames


@dataclass(frozen=True, eq=False)
class Trails:
    """`blobs` is (frames, places, 9): x, y, their rates and accelerations, and a discount; NaN in a spare place.

    A frame's first blobs are the closest group of as many as the wand has markers.
    """

    t_s: Floats
    blobs: Floats
    markers: int
    period_s: float

    @property
    def counts(self) -> Ints:
        return np.asarray(np.sum(~np.isnan(self.blobs[:, :, 0]), axis=1))

    @property
    def whole(self) -> Bools:
        """The frames that may show the whole wand."""
        return np.asarray(~np.isnan(self.blobs[:, self.markers - 1, 0]))

    def at(self, t_s: Floats, offset_s: float) -> Floats:
        """The nearest frame's blobs as a bundle's tracks (times, places, 10). NaN if no frame is near."""
        tracks = np.full((len(t_s), self.blobs.shape[1], 10), np.nan)
        if len(self.t_s):
            frame = np.searchsorted((self.t_s[1:] + self.t_s[:-1]) / 2, t_s - offset_s)
            near = np.abs(t_s - offset_s - self.t_s[frame]) < 0.6 * self.period_s
            tracks[near, :, :6], tracks[near, :, 7:] = np.split(self.blobs[frame[near]], [6], axis=2)
            tracks[near, :, 6] = (t_s - self.t_s[frame])[near, None]
        return tracks

    def centres_at(self, t_s: Floats, offset_s: float) -> Floats:
        """The track (times, 7) of the wand's middle, which needs no labels. NaN unless all of the wand is seen."""
        return np.asarray(self.at(t_s, offset_s)[:, : self.markers, :7].mean(axis=1))

    def spread_times(self, camera: Camera, count: int) -> Floats:
        """Stamps of frames with the whole wand, shared as evenly as can be among the parts of the image."""
        frames = np.random.default_rng(0).permutation(np.flatnonzero(self.whole))
        cells = cell_of(camera, self.blobs[frames, : self.markers, :2].mean(axis=1))
        order = np.argsort(cells, kind="stable")
        turn = np.arange(len(frames)) - np.searchsorted(cells[order], cells[order])
        return np.asarray(self.t_s[frames[order[np.argsort(turn, kind="stable")[:count]]]])


def pixels(tracks: Floats, camera: Camera) -> Floats:
    """Where tracks (..., 7 or more) are at their instant, given the camera's clock and shutter."""
    s = tracks[..., 6:7] - camera.time_offset_s - camera.line_time_s * tracks[..., 1:2]
    return np.asarray(tracks[..., :2] + s * (tracks[..., 2:4] + s / 2 * tracks[..., 4:6]))


def find_trails(camera: Camera, frames: Sequence[Frame], epoch_ns: int, markers: int) -> Trails:
    """Times count from `epoch_ns`, with the camera's present clock offset added."""
    t_s, period_s = frame_times(camera, frames, epoch_ns)
    xy, frame = all_blobs(frames)
    moving = ~masked(camera, xy) & (repeats(xy) < max(FIXED_LEAST, FIXED_SHARE * len(frames)))
    xy, frame, covariances = xy[moving], frame[moving], all_covariances(frames)[moving]

    reach_px = max(camera.width, camera.height) * float(np.clip(4 * period_s, 0.04, 0.15))
    after = follow(t_s, np.searchsorted(frame, np.arange(len(t_s) + 1)), xy, LONGEST_GAP * period_s, reach_px)
    before = np.full(len(xy), -1)
    before[after[after >= 0]] = np.flatnonzero(after >= 0)
    kept = np.flatnonzero((before >= 0) & (after >= 0) & _on_a_journey(xy, before))

    back_s, on_s = ((t_s[frame[other[kept]]] - t_s[frame[kept]])[:, None] for other in (before, after))
    arriving, leaving = (xy[before[kept]] - xy[kept]) / back_s, (xy[after[kept]] - xy[kept]) / on_s
    acceleration = 2 * (leaving - arriving) / (on_s - back_s)
    discounts = _discounts(covariances[kept] + NEIGHBOURS * (covariances[before[kept]] + covariances[after[kept]]))
    rows = np.column_stack([xy[kept], leaving - acceleration * on_s / 2, acceleration, discounts])
    return Trails(t_s, by_frame(rows, frame[kept], len(t_s), markers), markers, period_s)


def frame_times(camera: Camera, frames: Sequence[Frame], epoch_ns: int) -> tuple[Floats, float]:
    """The frames' times, and their period."""
    shift_ns = round(camera.time_offset_s * 1e9) - epoch_ns
    t_s = np.array([frame.t_ns + shift_ns for frame in frames], float) / 1e9
    return t_s, float(np.median(np.diff(t_s))) if len(t_s) > 1 else 1.0


def _discounts(covariances: Floats) -> Floats:
    """The xx, xy and yy of D, such that a blob's error r scatters as a usual blob's does once it is r - D r."""
    discounts, sizes = np.zeros_like(covariances), covariances[:, ::2].mean(axis=1)
    if (uncertain := sizes > 0).any():
        usual = max(float(np.percentile(sizes, 25)), 0)
        variances, axes = np.linalg.eigh(covariances[uncertain][:, [[0, 1], [1, 2]]])
        shares = 1 - np.sqrt((SCATTER_PX**2 + usual) / (SCATTER_PX**2 + np.maximum(variances, usual)))
        discounts[uncertain] = ((axes * shares[:, None]) @ axes.swapaxes(1, 2))[:, [0, 0, 1], [0, 1, 1]]
    return discounts


def _on_a_journey(xy: Floats, before: Ints) -> Bools:
    """Strays make short trails, and flickering reflections make trails that go nowhere."""
    head = np.where(before < 0, np.arange(len(xy)), before)
    while (head != head[head]).any():
        head = head[head]
    travel_px = np.zeros(len(xy))
    np.maximum.at(travel_px, head, lengths(xy - xy[head]))
    return np.asarray((np.bincount(head)[head] >= SHORTEST_TRAIL) & (travel_px[head] >= LEAST_TRAVEL_PX))


def by_frame(rows: Floats, frame: Ints, frames: int, markers: int) -> Floats:
    """The rows may lack their discounts."""
    blobs, rows = np.full((frames, markers + SPARE_BLOBS, 9), np.nan), np.pad(rows, ((0, 0), (0, 9 - rows.shape[1])))
    counts = np.bincount(frame, minlength=frames)
    starts = np.cumsum(counts) - counts
    for count in np.unique(counts[counts > 0]):
        chosen = np.flatnonzero(counts == count)
        group = rows[starts[chosen, None] + np.arange(count)]
        if count > markers:
            apart = lengths(group[:, :, None, :2] - group[:, None, :, :2])
            hub = np.sort(apart, axis=2)[:, :, :markers].sum(axis=2).argmin(axis=1)
            order = np.argsort(apart[np.arange(len(chosen)), hub], axis=1)[:, : blobs.shape[1]]
            group = np.take_along_axis(group, order[:, :, None], axis=1)
        blobs[chosen, : group.shape[1]] = group
    return blobs
