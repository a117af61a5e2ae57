"""What recalibration costs, beside the same tracker with `heal` off, and how fast it refines a rough rig.

Bodies wander before simulated 120 Hz cameras with 0.1 px of noise. A step's time is the least of three runs. A rough
rig has every camera out by 0.1°, 2 mm and about 0.1 % of its focal length; errors are less one motion of the world.
"""

import time
import tracemalloc
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby

import numpy as np

from benchmarks.harness import Row, duration
from glowtrack.rig.model import Rig
from glowtrack.simulation import World, room
from glowtrack.tracking.tracker import Tracker
from tests.recalibration.rigs import aligned_errors, spoilt
from tests.recalibration.rigs import run as track

WARM_STEPS = 60


def without(rig: Rig) -> Rig:
    return replace(rig, settings=replace(rig.settings, heal=False))


def cost(what: str, world: World, rig: Rig, seconds: float) -> Row:
    instants = [list(frames) for _, frames in groupby(world.events(seconds), lambda frame: frame.t_ns)]
    laps = np.empty((3, 2, len(instants)))
    for lap in laps:
        for times, feed in zip(lap, (Tracker(rig).feed, Tracker(without(world.rig)).feed), strict=True):
            for index, frames in enumerate(instants):
                start = time.perf_counter()
                for frame in frames:
                    feed(frame)
                times[index] = time.perf_counter() - start
    on, off = laps.min(axis=0)[:, WARM_STEPS:]
    return Row(
        f"{what}, {seconds:g} s: mean step",
        f"{duration(on.mean())}; p99 {np.percentile(on, 99) / np.median(on):.2f} medians; longest {duration(on.max())}",
        f"off, on an exact rig {duration(off.mean())}",
        f"{on.mean() / off.mean():.2f}",
    )


def refining() -> Iterator[Row]:
    world = room(0, 4, 3)
    rig = spoilt(world.rig, 0)
    on, off = (track(world, 30, each)[1] for each in (rig, without(rig)))
    for start, end in ((0, 1), (1, 2), (2, 5), (5, 15), (15, 30)):
        (mm, sigma), (off_mm, _) = (aligned_errors(world, steps[120 * start : 120 * end]) for steps in (on, off))
        ours, theirs = np.sqrt(np.mean(mm**2)), np.sqrt(np.mean(off_mm**2))
        text = f"{ours:.2f} mm RMS, sigma {np.median(sigma):.2f} mm"
        yield Row(f"rough, 4 cameras, {start} to {end} s", text, f"off {theirs:.2f} mm", f"{ours / theirs:.2f}")


def memory() -> Row:
    """The kernels take all theirs at the start. What Python holds is traced over the last ten minutes."""
    world = room(5, 3, 1, rate_hz=10)
    motion = world.actors[0].motion
    world = replace(world, actors=[replace(world.actors[0], motion=lambda t_s: motion(t_s / 6))])
    tracker, marks_s, held = Tracker(spoilt(world.rig, 1)), [3000, 3100, 3599], []
    for event in world.events(3600):
        tracker.feed(event)
        if marks_s and event.t_ns >= marks_s[0] * 1e9:
            del marks_s[0]
            tracemalloc.start()
            held.append(tracemalloc.get_traced_memory()[0] / 1e3)
    tracemalloc.stop()
    _, early, late = held
    return Row("memory taken since minute 50 of an hour at 10 Hz", f"{late:.0f} kB", f"at minute 52 {early:.0f} kB", "")


def run() -> Iterator[Row]:
    small, usual, large = room(0, 4, 3), room(bodies=10), room(0, 64, 10)
    yield cost("8 cameras, 10 bodies", usual, usual.rig, 15)
    yield cost("4 cameras, 3 bodies", small, small.rig, 30)
    yield cost("the same, rough", small, spoilt(small.rig, 0), 30)
    yield cost("64 cameras, 10 bodies", large, large.rig, 4)
    yield from refining()
    yield memory()
