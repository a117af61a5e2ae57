"""What recalibration costs, beside the same tracker with `heal` off, and how fast it refines a rough rig.

Bodies wander before simulated 120 Hz cameras with 0.1 px of noise. The trackers take turns, a second
at a time, and a step's time is the least of several runs. A rough rig has every camera out by 0.1°, 2 mm and about
0.1 % of its focal length; errors are less one motion of the world.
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
from tests.tracking.recalibration.rigs import aligned_errors, spoilt, without_recalibration
from tests.tracking.recalibration.rigs import run as track

WARM_STEPS, TURN_STEPS = 20, 120


def costs(world: World, seconds: float, rigs: dict[str, Rig], runs: int = 3) -> Iterator[Row]:
    """Of each rig, beside itself with recalibration off, and beside the first so. A rough rig is dearer to track."""
    instants = [list(frames) for _, frames in groupby(world.events(seconds), lambda frame: frame.t_ns)]
    laps = np.empty((runs, 2 * len(rigs), len(instants)))
    for lap in laps:
        trackers = [Tracker(each) for rig in rigs.values() for each in (without_recalibration(rig), rig)]
        for first in range(0, len(instants), TURN_STEPS):
            for times, feed in zip(lap, (tracker.feed for tracker in trackers), strict=True):
                for index, frames in enumerate(instants[first : first + TURN_STEPS], first):
                    start = time.perf_counter()
                    for frame in frames:
                        feed(frame)
                    times[index] = time.perf_counter() - start
    pairs = laps.min(axis=0)[:, WARM_STEPS:].reshape(len(rigs), 2, -1)
    for (what, rig), tracker, (off, on) in zip(rigs.items(), trackers[1::2], pairs, strict=True):
        solved = sum(new is not old for new, old in zip(tracker.rig.cameras, rig.cameras, strict=True))
        yield Row(
            f"{len(rig.cameras)} cameras, {len(rig.bodies)} bodies, {what}, {seconds:g} s, {solved} changed: mean step",
            f"{duration(on.mean())}; p99 {np.percentile(on, 99) / np.median(on):.2f} medians; max {duration(on.max())}",
            f"off {duration(off.mean())}",
            f"{on.mean() / off.mean():.2f}; {on.mean() / pairs[0, 0].mean():.2f} of the first rig's",
        )


def refining() -> Iterator[Row]:
    world = room(0, 4, 3)
    rig = spoilt(world.rig, 0)
    on, off = (track(world, 30, each)[1] for each in (rig, without_recalibration(rig)))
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
    small = (room(0, 2, 2), 30, 3), (room(0, 4, 1), 30, 3), (room(0, 4, 3), 30, 3)
    for world, seconds, runs in (*small, (room(bodies=10), 15, 2)):
        yield from costs(world, seconds, {"exact": world.rig, "rough": spoilt(world.rig, 0)}, runs)
    large = room(0, 64, 10)
    yield from costs(large, 12, {"exact": large.rig, "rough": spoilt(large.rig, 0)}, 2)
    yield from refining()
    yield memory()
