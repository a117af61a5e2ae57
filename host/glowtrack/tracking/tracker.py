"""The tracker: a deterministic function of its events, with no socket, clock, thread or file."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from glowtrack.rig.model import Rig
from glowtrack.tracking import notices
from glowtrack.tracking.clocks import Clocks
from glowtrack.tracking.events import Event, Frame, ImuSamples, Markers, RigChange, Tick
from glowtrack.tracking.inertial import Imus
from glowtrack.tracking.instants import Instants, View
from glowtrack.tracking.people import People, marker_step
from glowtrack.tracking.recalibration.recalibrator import Recalibrator, can_recalibrate, gravity_turned
from glowtrack.tracking.results import NO_POINTS, POINT_ROW, POSE_ROW, Step
from glowtrack.tracking.slips.watch import Slips
from glowtrack_native.bodies.tracker import BodyTracker

SHORTEST_STEP_NS = 1_000_000
PARTICLES = 8


class Tracker:
    """Takes frames and IMU samples in about the order of their times, and gives a step for each instant.

    An instant is closed when every camera has reported, when a `Tick` says so, or when frames 25 ms later are fed.
    """

    def __init__(self, rig: Rig) -> None:
        self._notices = notices.Notices()
        self._instants = Instants(self._notices)
        self._imu_latest_ns: dict[str, int] = {}
        self._first_point_id = 0
        self._posed: Callable[[list[Step]], None] | None = None
        self._imus, self._slips = Imus(rig), Slips()
        self._people: People | None = None
        self._recalibrator: Recalibrator | None = None
        self._begin_recalibration(rig)
        self._use(rig)

    @property
    def rig(self) -> Rig:
        """The rig as it stands now. It is a new object whenever a camera has been recalibrated."""
        return self._rig

    def feed(self, event: Event) -> list[Step]:
        """Returns the steps that this event completes, oldest first."""
        if isinstance(event, Frame):
            until_ns = self._instants.add_frame(event)
        elif isinstance(event, ImuSamples):
            until_ns = self._add_samples(event)
        elif isinstance(event, Tick):
            until_ns = self._instants.if_due(self._clocks.complete_until(event.t_ns))
        elif isinstance(event, RigChange):
            return self._change(event.rig)
        elif isinstance(event, Markers):
            return [marker_step(event, self._names, len(self._rig.bodies), self._people, self._notices)]
        else:
            raise TypeError(f"a tracker takes a Frame, ImuSamples, Tick or RigChange, not {type(event).__name__}")
        return [] if until_ns is None else self._close(until_ns)

    def finish(self) -> list[Step]:
        """Returns the steps that were still waiting, up to the last frame or sample."""
        end_ns = max([self._instants.latest_ns, *self._imus.retimed_ends_ns()])
        return self._close(end_ns, last=True)

    def _begin_recalibration(self, rig: Rig) -> None:
        self._clocks = self._instants.clocks = Clocks(rig)
        self._recalibrator = Recalibrator(rig, self._notices, self._recalibrator) if can_recalibrate(rig) else None
        self._instants.overhear = self._recalibrator.overhear if self._recalibrator else None

    def _use(self, rig: Rig) -> None:
        self._rig, self._kernel = rig, BodyTracker(rig, self._imus.filters, PARTICLES)
        self._names = tuple(body.name for body in rig.posed)
        self._people = People.of(rig, self._notices, self._people)
        self._route_cameras()
        self._imu_routes = {
            imu.name: (self._clocks.imus[imu.name], self._imus.ring(imu.name), watched)
            for parts, watched in ((rig.bodies, rig.settings.imu_rate_poses), (rig.cameras, True))
            for imu in (part.imu for part in parts)
            if imu is not None
        }
        self._imu_period_ns = 0
        self._notices.review(rig)

    def _route_cameras(self) -> None:
        cameras = self._rig.cameras
        self._instants.routes = {c.name: (i, self._clocks.cameras[c.name], c.calibrated) for i, c in enumerate(cameras)}
        self._kernel.assume_calibration(cameras)
        self._instants.cameras = max(1, sum(camera.calibrated for camera in cameras))
        for index in np.flatnonzero(~self._recalibrator.in_use) if self._recalibrator else ():
            self._kernel.finder.distrust(int(index))

    def _close_waiting(self) -> list[Step]:
        return self._close(self._instants.newest_ns)

    def _change(self, rig: Rig) -> list[Step]:
        steps = self._close_waiting()
        self._begin_recalibration(rig)
        self._rebuild(rig)
        return steps

    def _rebuild(self, rig: Rig) -> None:
        old, kernel = self._rig, self._kernel
        cameras = {
            new: index
            for new, camera in enumerate(rig.cameras)
            for index, before in enumerate(old.cameras)
            if camera.same_place_as(before)
        }
        bodies = {
            new: index
            for new, body in enumerate(rig.bodies)
            for index, before in enumerate(old.bodies)
            if cameras and body.name == before.name and np.array_equal(body.markers, before.markers)
        }
        self._imus, self._first_point_id = Imus(rig, self._imus), self._first_point_id + kernel.next_point_id
        self._use(rig)
        self._kernel.inherit(kernel, cameras, bodies)

    def _recalibrate(self, t_ns: int, recalibrator: Recalibrator) -> None:
        old, new = self._rig.cameras, tuple(recalibrator.cameras)
        if new != old:
            self._rig = replace(self._rig, cameras=new)
            self._clocks.follow(self._rig, t_ns)
        for index in recalibrator.take_renewed():
            self._kernel.finder.replace(index, new[index])
        self._route_cameras()
        if gravity_turned(old, new):
            self._rebuild(self._rig)

    def _add_samples(self, samples: ImuSamples) -> int | None:
        """Ten bodies bring some twenty batches to each step, so this does the least that it can."""
        if samples.imu not in self._imu_routes or not len(samples.t_ns):
            return None
        offset_ns, ring, watched = self._imu_routes[samples.imu]
        if (epoch_ns := self._instants.epoch_ns) is None:
            epoch_ns = self._instants.epoch_ns = int(samples.t_ns[-1]) + offset_ns
        stamp_ns = ring.push(samples.t_ns, samples.accel_gyro, epoch_ns - offset_ns) if ring else None
        t_ns = offset_ns + (stamp_ns or int(samples.t_ns[-1]))
        if watched:
            if self._recalibrator:
                self._recalibrator.feel(samples)
            if self._rig.settings.imu_rate_poses:
                self._time_imu(samples.imu, t_ns, len(samples.t_ns))
        return self._instants.note_samples(t_ns)

    def _time_imu(self, imu: str, t_ns: int, count: int) -> None:
        period_ns = (t_ns - self._imu_latest_ns.get(imu, t_ns)) // count
        self._imu_latest_ns[imu] = t_ns
        if period_ns > 0:  # samples go missing, so a long period is believed only slowly
            slowest_ns = self._imu_period_ns * 101 // 100 or period_ns
            self._imu_period_ns = max(SHORTEST_STEP_NS, min(period_ns, slowest_ns))

    def _close(self, until_ns: int, last: bool = False) -> list[Step]:
        steps: list[Step] = []
        for t_ns, views in self._instants.close(until_ns, last):
            steps.append(step := self._begin_step(t_ns, views))
            if views and self._posed:
                self._posed(steps)
            self._end_step(step, views)
        return steps

    def _begin_step(self, t_ns: int, views: list[View]) -> Step:
        """Does no more than the poses need. People's need the points."""
        kernel, epoch_ns = self._kernel, self._instants.epoch_ns or 0
        step = Step(t_ns, self._names, kernel.find_poses(epoch_ns, t_ns, views, POSE_ROW), NO_POINTS, t_ns)
        if self._recalibrator:
            self._recalibrator.watch(epoch_ns, t_ns, views, step.pose_rows)
        if self._people:
            self._find_points(step, views)
            if kernel.has_points:
                self._people.label(step.points_t_ns, step.points)
            step.pose_rows = self._people.with_segments(t_ns, step.pose_rows)
        return step

    def _find_points(self, step: Step, views: list[View]) -> None:
        kernel, t_ns = self._kernel, step.t_ns
        kernel.find_points()
        if kernel.has_points:
            step.points = kernel.finder.rows(POINT_ROW)
            step.points_t_ns = (self._instants.epoch_ns or 0) + round(kernel.finder.t_s * 1e9)
            if self._first_point_id:
                step.points["id"] += self._first_point_id
        if kernel.has_notices:
            for body, code in kernel.notices():
                self._notices.tell(t_ns, notices.BY_CODE[code].about(self._names[body]))
        if t_ns >= self._slips.due_ns:
            finder = kernel.finder if kernel.has_points else None
            self._notices.waiting += self._slips.watch(self._rig, t_ns, views, step.pose_rows, step.points, finder)

    def _end_step(self, step: Step, views: list[View]) -> None:
        if not self._people:
            self._find_points(step, views)
        body_rows = step.pose_rows[: len(self._rig.bodies)] if self._people else step.pose_rows
        if views and (period_ns := self._kernel.period_ns):
            self._instants.fill_period_ns = min(period_ns, self._imu_period_ns or period_ns)
        if self._recalibrator and self._recalibrator.work(self._kernel, step.t_ns, body_rows):
            self._recalibrate(step.t_ns, self._recalibrator)
        self._notices.waiting += self._imus.notices()
        step.notices = self._notices.take()


def prompt_tracker(rig: Rig, posed: Callable[[list[Step]], None]) -> Tracker:
    """It shows `posed` an event's steps so far as soon as the last one's poses stand, before its points and notices."""
    tracker = Tracker(rig)
    tracker._posed = posed
    return tracker
