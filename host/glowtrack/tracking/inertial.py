"""A rig's IMUs: their samples, and a filter for each body that carries one."""

from dataclasses import dataclass

import numpy as np

from glowtrack.rig.checks import imu_mounts
from glowtrack.rig.model import Body, Camera, ImuMount, Rig
from glowtrack.tracking.imu_clock import ImuClock, RetimedRing
from glowtrack.tracking.notices import Notice, Wording
from glowtrack_native.inertial.filter import InertialFilter
from glowtrack_native.inertial.samples import ImuRing

CALLS_BETWEEN_CHECKS = 16
CLIPPED_TO_TELL = 20  # samples
NEWS = {
    "silent": "IMU {imu!r} sends no samples, so {body!r} is tracked by the cameras alone. Check its wiring and node. "
    "If its stamps only lag the frames, run `glowtrack calibrate imu`.",
    "disagrees": "IMU {imu!r} does not move as {body!r} does, so that body is tracked by the cameras alone. "
    "Fix the IMU firmly and run `glowtrack calibrate imu`.",
    "no gravity": "The cameras' IMU sends no samples, so {body!r} keeps its pose in a gap only while the cameras "
    "stand still. Check that IMU's wiring and node.",
    "good": "IMU {imu!r} carries {body!r} again.",
}
UNCALIBRATED = Wording(
    "imu_uncalibrated", "IMU {name!r} on {body!r} is not calibrated, and so not used. Run `glowtrack calibrate imu`."
)
CLIPPED = Wording("imu_clipped", "IMU {name!r} reaches the end of its range, which spoils gaps. Set a wider range.")


def world_rides_on_cameras(cameras: tuple[Camera, ...]) -> bool:
    """Whether they all share one mount. A lone camera is its own."""
    mounts = {camera.mount for camera in cameras}
    return len(cameras) == 1 or (len(mounts) == 1 and None not in mounts)


def gravity_camera(cameras: tuple[Camera, ...]) -> Camera | None:
    """The first calibrated camera with a calibrated IMU."""
    return next((c for c in cameras if c.calibrated and c.imu is not None and c.imu.R is not None), None)


def take_gravity(inertial: InertialFilter, ring: ImuRing, camera: Camera, rides: bool) -> None:
    """Carries the camera's IMU into the world: camera IMU -> camera -> world."""
    imu = camera.imu
    assert imu is not None and imu.R is not None and camera.R is not None
    position = camera.centre + camera.R.T @ imu.position
    inertial.take_gravity_from(ring, camera.R.T @ imu.R, position, imu.accel_time_offset_s, rides)


@dataclass(slots=True)
class _Source:
    ring: ImuRing
    clock: ImuClock
    retimed: RetimedRing | None
    told_of_clipping: bool = False


def _source(imu: ImuMount, old: _Source | None) -> _Source:
    ring, clock = ImuRing(), ImuClock(imu)
    if old is not None:
        if (old.clock.offset_ns, old.clock.rate) == (clock.offset_ns, clock.rate):
            return old
        clock.first_ns, clock.latest_ns = old.clock.first_ns, old.clock.latest_ns
    return _Source(ring, clock, None if clock.rate == 1 else RetimedRing(ring, clock))


class Imus:
    """`previous` hands on the samples and filters that a change of the rig leaves valid."""

    def __init__(self, rig: Rig, previous: "Imus | None" = None) -> None:
        self._bodies = rig.bodies
        self._camera, self._rides = gravity_camera(rig.cameras), world_rides_on_cameras(rig.cameras)
        self._sources: dict[str, _Source] = {}
        self._by_setup: dict[object, InertialFilter] = {}
        self._previous = previous
        self.filters = [self._filter(body) for body in rig.bodies]
        for imu in imu_mounts(rig):
            if imu.clock_rate != 1:  # its samples tell the time even if no filter reads them
                self._ring(imu)
        self._previous = None
        self._health = ["good" if inertial is None else inertial.health for inertial in self.filters]
        self._calls = 0
        self._news = [
            UNCALIBRATED.about(body.imu.name, body=body.name)
            for body in rig.bodies
            if body.imu is not None and body.imu.R is None and previous is None
        ]

    def ring(self, name: str) -> ImuRing | RetimedRing | None:
        """Where an IMU's samples go, unless nothing needs them."""
        source = self._sources.get(name)
        return (source.retimed or source.ring) if source else None

    def retimed_ends_ns(self) -> list[int]:
        """The rig time of the last sample of each IMU that has a clock rate."""
        rings = [source.retimed for source in self._sources.values() if source.retimed]
        return [ring.latest_ns for ring in rings if ring.latest_ns is not None]

    def notices(self) -> list[Notice]:
        """What has changed that the user should know."""
        self._calls += 1
        if self._sources and self._calls % CALLS_BETWEEN_CHECKS == 0:
            self._check()
        news, self._news = self._news, []
        return news

    def _check(self) -> None:
        for index, (body, inertial) in enumerate(zip(self._bodies, self.filters, strict=True)):
            if inertial is not None and body.imu is not None and inertial.health != self._health[index]:
                self._health[index] = inertial.health
                text = NEWS[inertial.health].format(imu=body.imu.name, body=body.name)
                self._news.append(Notice(text, "imu_" + inertial.health.replace(" ", "_"), body.imu.name))
        for name, source in self._sources.items():
            if not source.told_of_clipping and source.ring.clipped >= CLIPPED_TO_TELL:
                source.told_of_clipping = True
                self._news.append(CLIPPED.about(name))

    def _ring(self, imu: ImuMount) -> ImuRing:
        if imu.name not in self._sources:
            old = self._previous._sources.get(imu.name) if self._previous else None
            self._sources[imu.name] = _source(imu, old)
        return self._sources[imu.name].ring

    def _filter(self, body: Body) -> InertialFilter | None:
        imu, camera = body.imu, self._camera
        if imu is None or imu.R is None:
            return None
        ring, lever = self._ring(imu), imu.position - body.markers.mean(0)
        setup = [ring, _numbers(imu.R, lever, imu.accel_time_offset_s)]
        if camera is not None and camera.imu is not None:
            setup += [
                self._ring(camera.imu),
                self._rides,
                _numbers(camera.R, camera.t, camera.imu.R, camera.imu.position),
            ]
        inertial = self._previous._by_setup.get(tuple(setup)) if self._previous else None
        if inertial is None:
            inertial = InertialFilter(ring, imu.R, lever, imu.accel_time_offset_s)
            if camera is not None and camera.imu is not None:
                take_gravity(inertial, self._ring(camera.imu), camera, self._rides)
        self._by_setup[tuple(setup)] = inertial
        return inertial


def _numbers(*arrays: object) -> bytes:
    return b"".join(np.asarray(array, float).tobytes() for array in arrays)
