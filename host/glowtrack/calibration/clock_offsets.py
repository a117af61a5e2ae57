"""Offsets of seconds between calibrated cameras' clocks, from unlabelled blobs.

Two cameras see a marker in the same plane through both their centres. The offset is the one at which most of one
camera's blobs have a blob of the other in their plane.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from glowtrack.geometry.arrays import Floats, Ints
from glowtrack.rig.model import Camera
from glowtrack.tracking.events import Event, Frame

LONGEST_OFFSET_S = 10.0
SPAN_S = 90.0  # of each camera's blobs, from its first on
MOST_BLOBS = 64  # of a frame
SAMPLES = 1500  # blobs of one camera that are looked for in the other
COARSE_PX, FINE_PX = 2.5, 1.0
FINE_STEPS = 41
LEAST_OVERLAP = 0.25
STANDS_OUT, RIVAL = 5.0, 0.7  # the best offset, in deviations of the rest; the most that another may have of its height


@dataclass(frozen=True, eq=False)
class _Sight:
    """One camera's blobs as rays in the world, in the order of their frames."""

    camera: Camera
    times_s: Floats  # of the frames
    frames: Ints  # of the blobs
    after_s: Floats  # their frame's time, by their row
    rays: Floats

    @property
    def period_s(self) -> float:
        return float(np.median(np.diff(self.times_s)))


def find_offsets(cameras: Sequence[Camera], events: Iterable[Event]) -> dict[str, float]:
    """What to add to each `time_offset_s`, against the first camera. A camera whose offset does not show is missing."""
    waiting = _sights([camera for camera in cameras if camera.calibrated], events)
    timed = [(waiting.pop(0), 0.0)] if waiting else []
    for known, known_s in timed:  # which grows: a camera may share its view only with a later one
        for sight in list(waiting):
            if (offset_s := _offset_s(known, sight)) is not None:
                timed.append((sight, known_s + offset_s))
                waiting.remove(sight)
    return {sight.camera.name: offset_s for sight, offset_s in timed}


def _sights(cameras: Sequence[Camera], events: Iterable[Event]) -> list[_Sight]:
    kept: dict[str, dict[int, Floats]] = {camera.name: {} for camera in cameras}
    start_ns = None
    for event in events:
        if isinstance(event, Frame) and event.camera in kept and len(event.xy_px) and not event.flooded:
            start_ns = event.t_ns if start_ns is None else start_ns
            if event.t_ns - start_ns > SPAN_S * 1e9:
                break
            kept[event.camera][event.t_ns - start_ns] = np.asarray(event.xy_px[:MOST_BLOBS], float)
    sights = []
    for camera in cameras:
        assert camera.lens is not None and camera.R is not None
        if len(frames := sorted(kept[camera.name].items())) > 10:
            xy = np.concatenate([blobs for _, blobs in frames])
            owners = np.repeat(np.arange(len(frames)), [len(blobs) for _, blobs in frames])
            rays = camera.lens.rays(xy) @ camera.R
            good = np.isfinite(rays[:, 0])
            times_s = np.array([t_ns for t_ns, _ in frames]) / 1e9 + camera.time_offset_s
            if good.any():
                sights.append(_Sight(camera, times_s, owners[good], xy[good, 1] * camera.line_time_s, rays[good]))
    return sights


def _offset_s(known: _Sight, other: _Sight) -> float | None:
    assert other.camera.lens is not None
    axes = np.linalg.svd((other.camera.centre - known.camera.centre)[None])[2][1:]
    toward = axes @ known.rays.mean(axis=0) @ [1, 1j]  # so that no angle of interest wraps round
    ours, theirs = (np.angle(sight.rays @ axes.T @ [1, 1j] * toward.conjugate()) for sight in (known, other))
    chosen = np.linspace(0, len(ours) - 1, min(SAMPLES, len(ours))).astype(int)
    times_s, angles = known.times_s[known.frames[chosen]] + known.after_s[chosen], ours[chosen]
    pixel_rad, period_s = 1 / other.camera.lens.K[0, 0], other.period_s

    keys, middles_s = np.sort(8 * other.frames + theirs), (other.times_s[1:] + other.times_s[:-1]) / 2
    offsets_s = np.arange(-LONGEST_OFFSET_S, LONGEST_OFFSET_S, max(period_s / 2, 0.008))
    scores = np.full(len(offsets_s), np.nan)
    for index, offset_s in enumerate(offsets_s + other.after_s.mean()):
        frames = middles_s.searchsorted(times_s - offset_s)
        seen = np.abs(other.times_s[frames] + offset_s - times_s) < period_s
        if seen.mean() > LEAST_OVERLAP:
            wanted = 8 * frames[seen] + angles[seen]
            above = keys.searchsorted(wanted).clip(1, len(keys) - 1)
            misses = np.minimum(np.abs(keys[above] - wanted), np.abs(keys[above - 1] - wanted))
            scores[index] = _agreement(misses, COARSE_PX * pixel_rad)
    if (peak := _clear_peak(scores)) is None:
        return None
    offset_s, moving = float(offsets_s[peak]), _MovingAngles(other, theirs)
    for reach_s in (max(2 * period_s, 0.03), 0.004):
        tried_s = offset_s + np.linspace(-reach_s, reach_s, FINE_STEPS)
        fits = [_agreement(moving.misses(times_s - each_s, angles), FINE_PX * pixel_rad) for each_s in tried_s]
        offset_s = float(tried_s[np.argmax(fits)])
    return offset_s


def _agreement(misses: Floats, scale: float) -> float:
    return float(np.mean(1 / (1 + (misses / scale) ** 2)))


def _clear_peak(scores: Floats) -> int | None:
    """Nothing stands out in a still scene, and several offsets do for a motion that repeats."""
    if np.isfinite(scores).sum() < 10:
        return None
    heights = scores - np.nanmedian(scores)
    noise, heights = 1.48 * np.nanmedian(np.abs(heights)), np.nan_to_num(heights)
    peak = int(heights.argmax())
    hills = np.cumsum(heights < 0.4 * heights[peak])
    rival = heights[hills != hills[peak]].max(initial=0)
    return peak if heights[peak] > max(STANDS_OUT * noise, 0.02) and rival < RIVAL * heights[peak] else None


class _MovingAngles:
    """A camera's blobs between its frames: each moves toward the nearest blob of the next frame."""

    def __init__(self, sight: _Sight, angles: Floats) -> None:
        self._times_s = sight.times_s
        slots = np.arange(len(angles)) - sight.frames.searchsorted(sight.frames)
        self._table = np.full((len(sight.times_s), slots.max() + 1, 5), np.nan)
        self._table[sight.frames, slots] = np.c_[angles, sight.after_s, sight.rays]
        self._rates = np.zeros(self._table.shape[:2])
        for first in range(0, len(self._table) - 1, 256):
            frames = np.arange(first, min(first + 256, len(self._table) - 1))
            now, then = self._table[frames], self._table[frames + 1]
            nearest = np.nan_to_num(now[..., 2:] @ then[..., 2:].swapaxes(1, 2), nan=-1).argmax(axis=2)
            turns = np.take_along_axis(then[..., 0], nearest, axis=1) - now[..., 0]
            self._rates[frames] = turns / (sight.times_s[frames + 1] - sight.times_s[frames])[:, None]

    def misses(self, times_s: Floats, angles: Floats) -> Floats:
        frames = (self._times_s.searchsorted(times_s) - 1).clip(0)
        since_s = (times_s - self._times_s[frames])[:, None] - self._table[frames, :, 1]
        apart = np.abs(self._table[frames, :, 0] + since_s * self._rates[frames] - angles[:, None])
        return np.asarray(np.nan_to_num(apart, nan=np.pi).min(axis=1))
