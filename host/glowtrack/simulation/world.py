"""A seeded world that gives a tracker's events, and knows the truth."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from glowtrack.geometry.arrays import Floats, Ints
from glowtrack.geometry.rotations import rotvec_from_matrix
from glowtrack.rig.model import Body, Camera, ImuMount, Rig
from glowtrack.simulation.layouts import camera_ring, random_markers
from glowtrack.simulation.motion import Motion, steady, wander
from glowtrack.simulation.parts import Actor, ImuModel, Viewer, within
from glowtrack.tracking.events import Event, Frame, ImuSamples, Tick

CHUNK_S = 1  # events are made this much at a time, each chunk from its own seed
IMU_BATCH_S = 0.005
AREA_PX = 20.0


@dataclass(frozen=True, eq=False)
class World:
    """Change one with `dataclasses.replace`. Its time starts at 0."""

    viewers: Sequence[Viewer]
    actors: Sequence[Actor]
    seed: int = 0

    @property
    def rig(self) -> Rig:
        """The perfect calibration."""
        return Rig(tuple(each.camera for each in self.viewers), tuple(each.body for each in self.actors if each.known))

    def actor(self, name: str) -> Actor:
        return next(actor for actor in self.actors if actor.body.name == name)

    def markers_world(self, t_s: Floats) -> Floats:
        """Every actor's markers (n, markers, 3), in the actors' order."""
        return np.concatenate([np.empty((len(t_s), 0, 3)), *(each.markers_world(t_s) for each in self.actors)], axis=1)

    def pixels(self, viewer: Viewer, t_s: Floats, markers: Floats | None = None) -> Floats:
        """Exact pixels (n, markers, 2) in frames exposed at these times; NaN where a marker is not seen.

        `markers` is `markers_world(t_s)`, for a caller that has it already.
        """
        camera = viewer.camera
        markers = self.markers_world(t_s) if markers is None else markers
        xy = _project(viewer, t_s, markers)
        if readout_s := camera.line_time_s * camera.height:
            # A parabola through the marker's image at the start, middle and end of the readout meets the moving row.
            middle, end = (_project(viewer, t, self.markers_world(t)) for t in (t_s + readout_s / 2, t_s + readout_s))
            start, slope, bend = xy, 4 * middle - 3 * xy - end, 2 * (xy + end) - 4 * middle
            for _ in range(4):
                share = xy[..., 1:] / camera.height
                xy = start + share * (slope + share * bend)
        first = 0
        for actor in self.actors:
            own = slice(first, first := first + len(actor.body.markers))
            if actor.hidden:
                xy[within(t_s, actor.hidden), own] = np.nan
            if actor.occluder:
                covered = np.asarray(actor.occluder(camera, t_s, markers[:, own]), bool)
                xy[:, own][np.broadcast_to(covered, markers[:, own].shape[:2])] = np.nan
        return _in_image(xy, camera)

    def events(self, seconds: float, *, ticks: bool = False) -> Iterator[Event]:
        """Frames and IMU batches in the order of their true times, made as they are needed.

        With `ticks`, a Tick follows the frames of each instant, as it does on a live host.
        """
        for chunk in range(math.ceil(seconds / CHUNK_S)):
            timed = [*self._imu_batches(chunk), *self._frames(chunk, ticks)]
            timed.sort(key=lambda each: each[:2])
            yield from (event for t_ns, _, event in timed if t_ns < seconds * 1e9)

    def _frames(self, chunk: int, ticks: bool) -> Iterator[tuple[int, int, Event]]:
        markers: dict[bytes, Floats] = {}  # synchronised cameras share them
        instants: set[int] = set()
        for index, viewer in enumerate(self.viewers):
            t_s = _times(chunk, viewer.rate_hz, viewer.phase_s)
            t_s = t_s[~within(t_s, viewer.silent)]
            if (key := t_s.tobytes()) not in markers:
                markers[key] = self.markers_world(t_s)
            rng = np.random.default_rng([self.seed, chunk, 0, index])
            blobs = _blobs(viewer, self.pixels(viewer, t_s, markers[key]), rng)
            times_ns, offset_ns = _ns(t_s).tolist(), round(viewer.camera.time_offset_s * 1e9)
            instants.update(times_ns)
            for t_ns, xy in zip(times_ns, blobs, strict=True):
                yield t_ns, 1, Frame(viewer.camera.name, t_ns - offset_ns, xy, np.full(len(xy), AREA_PX))
        if ticks:
            yield from ((t_ns, 2, Tick(t_ns)) for t_ns in instants)

    def _imus(self) -> Iterator[tuple[ImuMount, ImuModel, Motion]]:
        for actor in self.actors:
            if actor.body.imu:
                yield actor.body.imu, actor.imu, actor.motion
        for viewer in self.viewers:
            camera = viewer.camera
            if camera.imu and camera.R is not None:
                yield camera.imu, viewer.imu, viewer.motion or steady(camera.centre, rotvec_from_matrix(camera.R.T))

    def _imu_batches(self, chunk: int) -> Iterator[tuple[int, int, Event]]:
        for index, (mount, model, motion) in enumerate(self._imus()):
            t_s = _times(chunk, model.rate_hz, 0.0)
            t_s = t_s[~within(t_s, model.silent)]
            stamps_s = t_s - mount.time_offset_s
            samples = model.measure(mount, motion, stamps_s, np.random.default_rng([self.seed, chunk, 1, index]))
            times_ns, stamps_ns, size = _ns(t_s), _ns(stamps_s), max(1, round(model.rate_hz * IMU_BATCH_S))
            for first in range(0, len(t_s), size):
                batch = slice(first, first + size)
                yield int(times_ns[batch][-1]), 0, ImuSamples(mount.name, stamps_ns[batch], samples[batch])


def room(
    seed: int = 0,
    cameras: int | Sequence[Camera] = 8,
    bodies: int = 3,
    *,
    markers: int = 5,
    rate_hz: float = 120.0,
    synchronised: bool = True,
    imus: int = 0,
    noise_px: float = 0.1,
    miss_rate: float = 0.0,
    false_blobs: float = 0.0,
) -> World:
    """A ring of cameras around body0, body1 and so on, which wander. The first `imus` of them carry an IMU."""
    rng = np.random.default_rng(seed)
    actors = []
    for index in range(bodies):
        name = f"body{index}"
        R_imu = wander(rng, turn_rad=6)(np.zeros(1))[0][0]
        mount = ImuMount(name, R_imu, rng.uniform(-0.03, 0.03, 3))
        body = Body(name, random_markers(rng, markers), imu=mount if index < imus else None)
        actors.append(Actor(body, wander(rng, centre=rng.uniform((-0.6, -0.6, 0.8), (0.6, 0.6, 1.3)))))
    viewers = [
        Viewer(camera, rate_hz, 0.0 if synchronised else rng.uniform(0, 1 / rate_hz), noise_px, miss_rate, false_blobs)
        for camera in (camera_ring(cameras) if isinstance(cameras, int) else cameras)
    ]
    return World(viewers, actors, seed)


def _times(chunk: int, rate_hz: float, phase_s: float) -> Floats:
    first, end = (math.ceil((edge * CHUNK_S - phase_s) * rate_hz) for edge in (chunk, chunk + 1))
    return phase_s + np.arange(first, end) / rate_hz


def _ns(t_s: Floats) -> Ints:
    return np.round(t_s * 1e9).astype(np.int64)


def _project(viewer: Viewer, t_s: Floats, markers: Floats) -> Floats:
    if viewer.motion is None:
        return viewer.camera.project(markers).reshape(*markers.shape[:2], 2)
    assert viewer.camera.lens
    R, p = viewer.motion(t_s)
    return viewer.camera.lens.project((markers - p[:, None]) @ R).reshape(*markers.shape[:2], 2)


def _in_image(xy: Floats, camera: Camera) -> Floats:
    x, y = xy[..., 0], xy[..., 1]
    xy[~((x >= 0) & (x <= camera.width - 1) & (y >= 0) & (y <= camera.height - 1))] = np.nan
    return xy


def _close_pairs(xy: Floats, within_px: float) -> list[list[int]]:
    """The frame and both indices, in order, of each two spots that are this close."""
    order = np.argsort(xy[..., 0], axis=1)
    x, y = (np.take_along_axis(xy[..., axis], order, axis=1) for axis in (0, 1))
    pairs: list[list[int]] = []
    for shift in range(1, xy.shape[1]):  # from left to right, so only a few neighbours need a look
        across = x[:, shift:] - x[:, :-shift]
        if not (across < within_px).any():
            break
        frames, left = np.nonzero(across**2 + (y[:, shift:] - y[:, :-shift]) ** 2 < within_px**2)
        pairs += np.column_stack(
            [frames, np.sort([order[frames, left], order[frames, left + shift]], axis=0).T]
        ).tolist()
    return sorted(pairs)


def _blobs(viewer: Viewer, xy: Floats, rng: np.random.Generator) -> list[Floats]:
    """Each frame's blobs as a detector gives them: noisy, with some missing and some false, from the top row down."""
    frames, camera = len(xy), viewer.camera
    xy[rng.random(xy.shape[:2]) < viewer.miss_rate] = np.nan
    counts = rng.poisson(viewer.false_blobs, frames)
    false = rng.uniform(0, (camera.width, camera.height), (frames, counts.max(initial=0), 2))
    false[np.arange(false.shape[1]) >= counts[:, None]] = np.nan
    glints = np.tile(np.reshape(viewer.glints_px, (1, -1, 2)), (frames, 1, 1))
    xy = np.concatenate([xy, false, glints], axis=1)
    if viewer.merge_px:
        for frame, first, second in _close_pairs(xy, viewer.merge_px):
            if not np.isnan(xy[frame, [first, second]]).any():
                xy[frame, first], xy[frame, second] = xy[frame, [first, second]].mean(axis=0), np.nan
    xy = _in_image(xy + rng.normal(0, viewer.noise_px, xy.shape), camera)
    xy = np.take_along_axis(xy, np.argsort(xy[..., 1:], axis=1), axis=1)
    seen = ~np.isnan(xy[..., 0])
    kept = xy[seen]
    return [kept[first:end] for first, end in pairwise([0, *np.cumsum(seen.sum(axis=1)).tolist()])]
