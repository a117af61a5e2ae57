"""`glowtrack serve` on one core under load, fed by signed UDP from the other core. The peer is the clock.

Overload comes from busy processes on the host's core. Shedding has ended with the last instant that no pose answers.
`python -m benchmarks.load HOURS` instead feeds a host in this process as fast as it goes, and gives its memory.
"""

import os
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np

from benchmarks.fleet import LAP_S, Fleet, cpu_s, looped, on_last_core, resident_mb
from benchmarks.harness import Row, duration
from benchmarks.latency import OSC_TIME, listener
from glowtrack.link.health import Health
from glowtrack.live.host import Host
from glowtrack.rig.model import Camera
from glowtrack.simulation import World, aimed_camera, camera_ring, room, wander
from glowtrack.tracking.events import Event, Tick
from glowtrack_edge.udp import Udp

SECONDS = 6
SETTLE_S = 3
RIVALS = 3
FRAMES_HZ = 64 * 120


class Interval(NamedTuple):
    steps_hz: float
    core: float
    shed: float
    tracked: float
    latency_s: float
    worst_latency_s: float  # of the medians of each half second
    said: bool
    grown_mb: float

    def __str__(self) -> str:
        return (
            f"{self.steps_hz:.0f} Hz on {self.core:.0%} of a core, {self.shed:.3%} of frames shed"
            f"{' and reported' * self.said}, {self.tracked:.1%} tracked, latency {duration(self.latency_s)} "
            f"(worst half second {duration(self.worst_latency_s)}), memory {self.grown_mb:+.1f} MB"
        )


def _spread(cameras: Sequence[Camera], bodies: int, half_m: float) -> World:
    world, rng = room(0, cameras, bodies), np.random.default_rng(0)
    places = rng.uniform((-half_m, -half_m, 0.6), (half_m, half_m, 1.8), (bodies, 3))
    actors = [replace(actor, motion=wander(rng, place)) for actor, place in zip(world.actors, places, strict=True)]
    return replace(world, actors=actors)


def hall(bodies: int) -> World:
    """A grid of 64 cameras under a ceiling 14 m square. Each looks down and inward, at a part of the floor."""
    places = [np.array([x, y, 4.5]) for x in range(-7, 8, 2) for y in range(-7, 8, 2)]
    targets = [(*place[:2] * (1 - 3 / np.hypot(*place[:2])), 1) for place in places]
    cameras = [aimed_camera(f"cam{n}", *each) for n, each in enumerate(zip(places, targets, strict=True))]
    return _spread(cameras, bodies, 5)


def arena(cameras: int, bodies: int) -> World:
    """The worst case: a ring 12 m across, in which every camera sees every marker."""
    return _spread(camera_ring(cameras, radius_m=6, height_m=3.5), bodies, 2.2)


def watch(fleet: Fleet, settle_s: float = SETTLE_S, seconds: float = SECONDS) -> Interval:
    list(fleet.play(settle_s))
    pid, first = fleet.host.pid, fleet.client.status
    started_s, used_s, memory_mb = time.monotonic(), cpu_s(pid), resident_mb(pid)
    statuses = [fleet.client.status for _ in fleet.play(seconds)]
    seconds = (statuses[-1].t_ns - first.t_ns) / 1e9
    latencies = [status.latency_s for status in statuses if status.latency_s is not None]
    return Interval(
        np.mean([status.steps_hz for status in statuses]),
        (cpu_s(pid) - used_s) / (time.monotonic() - started_s),
        (statuses[-1].health.shed_frames - first.health.shed_frames) / (seconds * FRAMES_HZ),
        np.mean([each == "tracked" for status in statuses for each in status.bodies.values()]),
        np.median(latencies),
        max(latencies),
        any("overloaded" in problem for status in statuses for problem in status.health.problems),
        resident_mb(pid) - memory_mb,
    )


def shedding_lasts_s(fleet: Fleet, poses: Udp, seconds: float = 3) -> float:
    """From now to the last instant that no pose answers."""
    began_ns, unix_ns = time.monotonic_ns(), time.time_ns() - time.monotonic_ns()
    sent, answered = [], set()
    while time.monotonic_ns() < began_ns + (seconds + 0.2) * 1e9:
        sent.append(fleet.shoot()[0] // fleet.period_ns)
        fleet.attend()
        fleet.client.poll()
        for data, _, _ in poses.receive(10_000):
            answered.add(round((OSC_TIME.unpack_from(data, 40)[0] * 1e9 - unix_ns) / fleet.period_ns))
    shed_s = [(beat * fleet.period_ns - began_ns) / 1e9 for beat in sent if beat not in answered]
    return max([0, *(each for each in shed_s if each < seconds)])


class Endless:
    """A host's feed that plays one lap of a world over and over, an instant for each poll."""

    def __init__(self, world: World) -> None:
        self._lap, self._t_ns = list(looped(world).events(LAP_S, ticks=True)), 0
        self._events = (replace(e, t_ns=e.t_ns + lap * LAP_S * 10**9) for lap in count() for e in self._lap)

    def poll(self, timeout_s: float) -> list[Event]:
        events = [next(self._events)]
        while not isinstance(events[-1], Tick):
            events.append(next(self._events))
        self._t_ns = events[-1].t_ns
        return events

    def now_ns(self) -> int:
        return self._t_ns

    def health(self) -> Health:
        return Health()

    def cameras(self) -> tuple[()]:
        return ()

    def set_rig(self, rig: object) -> None:
        """There are no nodes to tell."""


def long_run(hours: float) -> Row:
    world = room(0, 4, 3, imus=1, miss_rate=0.02, false_blobs=0.5)
    feed, memory_mb = Endless(world), []
    with Host(feed, world.rig) as host:
        host.outlets.open("vrpn://:0")
        for share in (0.1, 1):
            while feed.now_ns() < share * hours * 3600e9:
                host.turn()
            memory_mb.append(resident_mb(os.getpid()))
    tracked = sum(status == "tracked" for status in host.status.bodies.values())
    return Row(
        f"memory after {hours:g} h of 4 cameras, 3 bodies and an IMU",
        f"{memory_mb[1]:.1f} MB, {tracked} of 3 bodies tracked",
        f"{memory_mb[0]:.1f} MB after a tenth of it",
        f"{memory_mb[1] / memory_mb[0]:.3f}",
    )


def run() -> Iterator[Row]:
    for name, world in (("ring", arena(64, 50)), ("hall", hall(50))):
        blobs = np.mean([len(event.xy_px) for event in world.events(0.1)])
        with (
            closing(listener()) as poses,
            Fleet(world, "--headless", "--stream", f"osc://:{poses.socket.getsockname()[1]}") as fleet,
        ):
            alone = watch(fleet)
            what = f"64 cameras at 120 Hz and 50 bodies in a {name}, {blobs:.0f} blobs a frame"
            yield Row(what, str(alone), "120 Hz", f"{alone.steps_hz / 120 / alone.core:.2f} times real time")
            if name == "ring":
                with ExitStack() as stack:
                    for _ in range(RIVALS):
                        stack.enter_context(on_last_core("-c", "while True: pass"))
                    starved = watch(fleet, 1, 2)
                lasts_s = shedding_lasts_s(fleet, poses)
                what = f"the same, beside {RIVALS} busy processes"
                yield Row(what, str(starved), "120 Hz", f"{starved.steps_hz / 120:.2f} of the rate")
                yield Row("shedding after they end", f"{lasts_s:.2f} s", "1 s", f"{lasts_s:.2f}")


if __name__ == "__main__":
    print(long_run(float(sys.argv[1])))
