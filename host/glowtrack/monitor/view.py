"""The latest that the host has shown, and what follows from it."""

import time
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from glowtrack.geometry.arrays import Floats, Ints, Table
from glowtrack.geometry.rotations import matrix_from_quaternion
from glowtrack.monitor.camera_states import CameraStates
from glowtrack.rig.model import Camera, Rig
from glowtrack.tracking.events import Event, Frame
from glowtrack.tracking.notices import Notice
from glowtrack.tracking.recalibration.recalibrator import can_recalibrate
from glowtrack.tracking.results import LOST, NO_POINTS, POSE_ROW, TRACKED, Step

HISTORY_S = 10.0
FRESH_NS = 500_000_000  # a frame or a set of points that is this much older than the newest is no longer shown
SAME_INSTANT_NS = 1_000_000
MATCH_PX = 6.0
NOTICE_S = 30.0
MOMENT = np.dtype([("status", np.int32), ("position", float, 3), ("error_px", float)])


@dataclass(frozen=True, eq=False)
class Sighting:
    """For each of a frame's blobs, the nearest marker in the world and how far its image lies from the blob."""

    xy_px: Floats
    markers: Floats
    miss_px: Floats  # inf without a marker within MATCH_PX

    @property
    def residual_px(self) -> float | None:
        near = self.miss_px[np.isfinite(self.miss_px)]
        return float(np.median(near)) if len(near) else None


class View:
    """`rows` has a pose for each of the rig's bodies, at rig time `t_ns`."""

    def __init__(self) -> None:
        self.rig = Rig()
        self.t_ns = 0
        self.rows: Table = np.zeros(0, POSE_ROW)
        self.points: Table = NO_POINTS
        self.history: deque[tuple[int, Table]] = deque()
        self.states = CameraStates()
        self._frames: dict[str, Frame] = {}
        self._notices: dict[str, float] = {}
        self._step: Step | None = None
        self._points_ns = 0
        self._placed: tuple[Floats, Ints] | None = None

    def update(self, rig: Rig, step: Step | None, events: Iterable[Event], notices: Sequence[Notice]) -> None:
        if rig is not self.rig:
            self._use(rig)
        if step is not None and step is not self._step and step.bodies == tuple(body.name for body in rig.posed):
            self._take(step)
        self._frames.update({event.camera: event for event in events if isinstance(event, Frame)})
        for notice in notices:
            if not self.states.hear(self.t_ns, notice):
                self._notices[notice] = time.monotonic()
        if due := next((each for each in rig.cameras if self.states.is_due(each.name, self.t_ns)), None):
            seen = self.sighting(due)
            self.states.note_residual(due.name, self.t_ns, seen.residual_px if seen else None)

    def frame(self, camera: Camera) -> Frame | None:
        frame = self._frames.get(camera.name)
        return frame if frame and frame.t_ns + camera.time_offset_s * 1e9 > self.t_ns - FRESH_NS else None

    def state(self, camera: Camera) -> str:
        return self.states.of(camera, self.t_ns)

    def notices(self) -> list[str]:
        now_s = time.monotonic()
        self._notices = {text: at_s for text, at_s in self._notices.items() if now_s - at_s < NOTICE_S}
        return list(self._notices)

    def placed(self) -> tuple[Floats, Ints]:
        """The posed bodies' markers in the world, and the index of each one's body."""
        if self._placed is None:
            posed = np.flatnonzero(self.rows["status"] != LOST)
            rotations = matrix_from_quaternion(self.rows["quaternion"][posed]).reshape(-1, 3, 3)
            arms = [self.rig.posed[index].markers @ R.T for index, R in zip(posed, rotations, strict=True)]
            owners = np.repeat(posed, [len(each) for each in arms])
            self._placed = np.concatenate([np.empty((0, 3)), *arms]) + self.rows["position"][owners], owners
        return self._placed

    def sighting(self, camera: Camera) -> Sighting | None:
        if not camera.calibrated or (frame := self.frame(camera)) is None:
            return None
        exposed_ns = frame.t_ns + round(camera.time_offset_s * 1e9)
        markers, owners = self.placed()
        tracked = self.rows["status"][owners] == TRACKED
        markers, owners = markers[tracked], owners[tracked]
        arms = markers - self.rows["position"][owners]
        velocity = self.rows["velocity"][owners] + np.cross(self.rows["angular_rate"][owners], arms)
        ahead_s = np.full((len(markers), 1), (exposed_ns - self.t_ns) / 1e9)
        if camera.line_time_s:
            ahead_s += camera.line_time_s * camera.project(markers)[:, 1:]
        markers = markers + ahead_s * velocity
        if abs(exposed_ns - self._points_ns) < SAME_INSTANT_NS:
            markers = np.concatenate([markers, self.points["position"][self.points["body"] < 0]])
        markers = np.concatenate([markers, np.full((1, 3), np.nan)])  # for the blobs that have none
        misses = np.linalg.norm(frame.xy_px[:, None] - camera.project(markers), axis=2)
        misses[~(misses < MATCH_PX)] = np.inf
        return Sighting(frame.xy_px, markers[misses.argmin(axis=1)], misses.min(axis=1))

    def _use(self, rig: Rig) -> None:
        if [body.name for body in rig.posed] != [body.name for body in self.rig.posed]:
            self.history.clear()
            self.rows, self.points = np.zeros(len(rig.posed), POSE_ROW), NO_POINTS
        self.states.keep_only({camera.name for camera in rig.cameras if can_recalibrate(rig)})
        self.rig, self._placed = rig, None

    def _take(self, step: Step) -> None:
        if step.t_ns < self.t_ns:  # a replay has gone back, with a fresh tracker
            self.history.clear()
            self.states = CameraStates()
            self._frames.clear()
        self._step, self.t_ns, self.rows, self._placed = step, step.t_ns, step.pose_rows, None
        if len(step.points) or not 0 <= step.t_ns - self._points_ns < FRESH_NS // 5:
            self.points, self._points_ns = step.points, step.points_t_ns if len(step.points) else self._points_ns
        moment = np.empty(len(self.rows), MOMENT)
        for name in ("status", "position", "error_px"):
            moment[name] = self.rows[name]
        self.history.append((step.t_ns, moment))
        while self.history[0][0] < step.t_ns - HISTORY_S * 1e9:
            self.history.popleft()

    def past(self, seconds: float) -> tuple[Floats, Table]:
        """Times before now in seconds, and the MOMENTs (times, bodies)."""
        kept = [each for each in self.history if each[0] >= self.t_ns - seconds * 1e9]
        moments = np.frombuffer(b"".join(moment.tobytes() for _, moment in kept), MOMENT)
        return np.array([t_ns - self.t_ns for t_ns, _ in kept]) / 1e9, moments.reshape(len(kept), len(self.rows))


def sigma_m(rows: Table) -> Floats:
    """Each pose's standard deviation of position, over all three axes together."""
    return np.asarray(np.sqrt(np.einsum("nii->n", rows["covariance"][:, :3, :3])))
