"""Leaves a knocked camera out, solves it again from the bodies that the others track, and takes it back.

Only that camera moves, so the world frame stays where the others hold it. The work is done a slice at a time, at
fixed times of the data, and every verdict is reached on frames that came after the pose that it judges.
"""

from collections.abc import Generator
from dataclasses import dataclass, field

import numpy as np

from glowtrack.geometry.arrays import Floats, Table
from glowtrack.geometry.rotations import matrix_from_quaternion, rotvec_from_matrix
from glowtrack.rig.model import Camera, Rig
from glowtrack.tracking.events import ImuSamples
from glowtrack.tracking.inertial import world_rides_on_cameras
from glowtrack.tracking.instants import View
from glowtrack.tracking.knocks import Knocks
from glowtrack.tracking.notices import Notice, Notices, Wording
from glowtrack.tracking.resection import Pairs, Sample, fit, guess_turn, in_view, pair_up
from glowtrack.tracking.results import TRACKED
from glowtrack_native.bodies.tracker import BodyTracker

SLICE_NS = 25_000_000
PATIENCE_NS = 250_000_000, 4_000_000_000  # between inquiries that find nothing: at first, and at most
KNOCK_PX = 1.5  # a smaller shift only lowers the camera's weight
BETTER = 3  # times smaller must the misses be
EXPLAINED = 0.5  # of the markers or blobs, whichever are fewer
SURE_M = 0.004  # of the camera's centre, for each pixel that its blobs scatter by; thrice that will do in the end
MOVED_M = 0.02  # a marker must move this far for another frame to be kept
KEPT = 150  # frames
FRESH = 6
BAFFLED = 3  # inquiries, about 2 s, in which no pose near the camera's own explains its moving blobs

KNOCKED = Wording(
    "camera_knocked",
    "Camera {name!r} has been knocked, and is left out. Move a body about in its view, and it is solved again.",
)
HEALED = Wording(
    "camera_restored",
    "Camera {name!r} is solved again and back in use. It had turned by {deg:.2f}° and moved by {mm:.0f} mm.",
)
UNEXPLAINED = Wording(
    "camera_unexplained",
    "Camera {name!r} sees moving blobs that fit no tracked body. If cameras were moved or swapped, "
    "poses may be wrong: run `glowtrack calibrate wand`.",
)
UNMOVED = Wording("camera_restored", "Camera {name!r} is where it was, and is back in use.")

Inquiry = Generator[None, Sample, Camera]  # is sent a frame at each slice, and ends with the camera to use


@dataclass
class _Case:
    inquiry: Inquiry | None = None
    sample: Sample | None = None  # waits for a slice
    left_out: bool = False
    not_before_ns: float = -np.inf
    patience_ns: int = PATIENCE_NS[0]
    baffled: int = 0
    baffled_by: Floats | None = None  # the blobs at the end of the last inquiry
    knocks: Knocks = field(default_factory=Knocks)


class Healer:
    """`previous` hands on which of the unchanged cameras are left out."""

    def __init__(self, rig: Rig, kernel: BodyTracker, notices: Notices, previous: "Healer | None" = None) -> None:
        self._cameras, self._bodies, self._kernel, self._notices = list(rig.cameras), rig.bodies, kernel, notices
        self._cases = [_Case() for _ in rig.cameras]
        self._open: list[int] = []  # cameras with an inquiry, next to be served first
        self._t_ns, self._due_ns = 0, -np.inf
        self._rng = np.random.default_rng(0)
        self._active = rig.settings.heal and bool(rig.bodies) and sum(c.calibrated for c in rig.cameras) > 1
        feeling = self._active and not world_rides_on_cameras(rig.cameras)
        self._by_imu = {c.imu.name: i for i, c in enumerate(rig.cameras) if feeling and c.imu and c.calibrated}
        for before, case in zip(previous._cameras, previous._cases, strict=True) if previous and self._active else ():
            for index, camera in enumerate(rig.cameras):
                if case.left_out and camera.same_place_as(before):
                    self._start_solving(index)

    def feel(self, samples: ImuSamples) -> None:
        index = self._by_imu.get(samples.imu)
        if index is not None and self._cases[index].knocks.feel(samples.t_ns, samples.accel_gyro):
            self._start_solving(index)

    def watch(self, t_ns: int, views: list[View], rows: Table) -> tuple[int, Camera] | None:
        """Is shown each step. Returns a camera that has a new pose, with its index."""
        if not self._active or (t_ns < self._due_ns and not self._open):
            return None
        self._t_ns = t_ns
        for view_ns, index, xy, *_ in views if self._open else ():
            case = self._cases[index]
            if case.inquiry and case.sample is None and index in self._open[:2]:
                blobs = xy[in_view(self._cameras[index], xy)]
                case.sample = self._sample((view_ns - t_ns) / 1e9, blobs, rows) if len(blobs) >= 3 else None
        if t_ns < self._due_ns:
            return None
        self._due_ns = t_ns + SLICE_NS
        for index in self._kernel.suspects():
            case = self._cases[index]
            if case.inquiry is None and t_ns >= case.not_before_ns:
                self._begin(index, self._inquire(index))
        if not self._open:
            return None
        self._open.append(index := self._open.pop(0))
        return self._serve(index)

    def _serve(self, index: int) -> tuple[int, Camera] | None:
        case, old = self._cases[index], self._cameras[index]
        sample, case.sample = case.sample, None
        if sample is None or case.inquiry is None:
            return None
        try:
            case.inquiry.send(sample)
        except StopIteration as ended:
            camera: Camera = ended.value
        else:
            return None
        self._open.remove(index)
        case.inquiry, case.not_before_ns = None, self._t_ns + case.patience_ns
        case.patience_ns = min(2 * case.patience_ns, PATIENCE_NS[1]) if camera is old else PATIENCE_NS[0]
        if case.left_out:
            case.left_out, self._cameras[index] = False, camera
            self._kernel.finder.replace(index, camera)
            self._notices.waiting.append(_verdict(old, camera))
        return None if camera is old else (index, camera)

    def _begin(self, index: int, inquiry: Inquiry) -> None:
        next(inquiry)
        self._cases[index].inquiry, self._cases[index].sample = inquiry, None
        if index not in self._open:
            self._open.insert(0, index)

    def _start_solving(self, index: int) -> None:
        if self._cases[index].left_out or self._leave_out(index):
            self._begin(index, self._solve(self._cameras[index], self._cameras[index]))

    def _leave_out(self, index: int) -> bool:
        """The last camera stays, for nothing could solve it."""
        if sum(c.calibrated and not case.left_out for c, case in zip(self._cameras, self._cases, strict=True)) < 2:
            return False
        self._cases[index].left_out = True
        self._kernel.finder.distrust(index)
        self._notices.waiting.append(KNOCKED.about(self._cameras[index].name))
        return True

    def _inquire(self, index: int) -> Inquiry:
        """Blobs that match no marker may be reflections. It is a knock only if another pose explains them."""
        old, case, fitted = self._cameras[index], self._cases[index], False
        for _ in range(3):
            sample = yield
            fitted |= _explained(pair_up(old, [sample], 10), 3)
            camera = self._roughly(old, sample)
            if camera is not None:
                pairs = pair_up(camera, [(yield), (yield)], 4)
                if _explained(pairs, 8) and _better(camera, old, pairs) and self._leave_out(index):
                    case.baffled = 0
                    return (yield from self._solve(old, camera))
        case.baffled = 0 if fitted else case.baffled + _moved(case.baffled_by, sample.xy_px)
        case.baffled_by = sample.xy_px
        if case.baffled >= BAFFLED:
            self._notices.tell(self._t_ns, UNEXPLAINED.about(old.name))
        return old

    def _solve(self, old: Camera, camera: Camera) -> Inquiry:
        kept: list[Pairs] = []
        last, within_px = None, 4.0
        while True:
            sample = yield
            pairs = pair_up(camera, [sample], within_px)
            if not _explained(pairs, 3):
                guess = self._roughly(old, sample)
                if guess is not None:
                    camera, within_px, kept = guess, 4.0, []
                continue
            if last is not None and len(last) == len(sample.markers) and np.abs(sample.markers - last).max() < MOVED_M:
                if len(kept) < FRESH and np.median(pairs.misses_px(old)) < KNOCK_PX / 2:
                    return old
                continue
            last, kept = sample.markers, [*kept[:: 1 + len(kept) // KEPT], pairs]
            everything = Pairs.joined(kept, 1500)
            camera, doubt_m = fit(camera, everything, 0.01 * len(kept))
            scatter_px = float(np.median(everything.misses_px(camera)))
            within_px = min(4.0, 1 + 6 * scatter_px)
            if len(kept) < 2 * FRESH:
                continue
            if not _better(camera, old, everything, KNOCK_PX / 2):
                return old
            if doubt_m < SURE_M * max(min(scatter_px, 0.5), 0.1) * (1 + 2 * len(kept) / KEPT):
                fresh = []
                for _ in range(FRESH):
                    fresh.append((yield))
                pairs = pair_up(camera, fresh, within_px)
                if _explained(pairs, 3 * FRESH) and _better(camera, old, pairs, KNOCK_PX / 2):
                    return camera

    def _roughly(self, old: Camera, sample: Sample) -> Camera | None:
        camera = guess_turn(old, sample, self._rng)
        for within_px in (10, 5):
            pairs = pair_up(camera, [sample], within_px)
            if len(pairs.markers) < 3:
                return None
            camera = fit(camera, pairs, 0.02)[0]
        return camera if _explained(pair_up(camera, [sample], 3), 3) else None

    def _sample(self, dt_s: float, xy: Floats, rows: Table) -> Sample | None:
        markers, velocities = [], []
        for index in np.flatnonzero(rows["status"] == TRACKED)[:20]:
            row = rows[index]
            arms = self._bodies[index].markers @ matrix_from_quaternion(row["quaternion"]).T
            velocities.append(row["velocity"] + np.cross(row["angular_rate"], arms))
            markers.append(row["position"] + arms + dt_s * velocities[-1])
        return Sample(np.concatenate(markers), np.concatenate(velocities), xy[:256]) if markers else None


def _moved(before: Floats | None, now: Floats) -> bool:
    """Whether most blobs have, which steady reflections do not."""
    return before is not None and bool(np.median(np.linalg.norm(now[:, None] - before, axis=2).min(axis=1)) > 3)


def _explained(pairs: Pairs, least: int) -> bool:
    return len(pairs.markers) >= max(least, EXPLAINED * pairs.possible)


def _better(camera: Camera, old: Camera, pairs: Pairs, least_px: float = KNOCK_PX) -> bool:
    return bool(np.median(pairs.misses_px(old)) > max(least_px, BETTER * np.median(pairs.misses_px(camera))))


def _verdict(old: Camera, camera: Camera) -> Notice:
    if camera is old:
        return UNMOVED.about(old.name)
    assert camera.R is not None and old.R is not None
    deg = np.degrees(np.linalg.norm(rotvec_from_matrix(camera.R @ old.R.T)))
    return HEALED.about(old.name, deg=deg, mm=1e3 * np.linalg.norm(camera.centre - old.centre))
