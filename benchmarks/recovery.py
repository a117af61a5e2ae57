"""One simulated camera, and a body shaken at 6 Hz for a second while 60 % of its blobs smear away. 30 seeds.

A good pose is within 50 mm. The time is the mean for a step of the shaken second.
"""

import time
from collections.abc import Iterator
from unittest.mock import patch

import numpy as np

from benchmarks.harness import Row, duration
from glowtrack.simulation import pose_errors
from glowtrack.tracking import tracker
from tests.tracking.scenes import shaken


def trial(particles: int) -> tuple[float, float]:
    good, laps = [], []
    for world in map(shaken, range(30)):
        with patch.object(tracker, "PARTICLES", particles):
            feed, steps = tracker.Tracker(world.rig).feed, []
        for frame in list(world.events(2)):
            start = time.perf_counter()
            steps += feed(frame)
            if frame.t_ns >= 1e9:
                laps.append(time.perf_counter() - start)
        errors = pose_errors(world.actors[0], steps)
        good.append(np.mean(errors.mm[errors.t_s >= 1] < 50))
    return 100 * float(np.mean(good)), float(np.mean(laps))


def run() -> Iterator[Row]:
    base_good, base_s = trial(0)
    for particles in (1, 4, tracker.PARTICLES, 24):
        good, seconds = trial(particles)
        yield Row(
            f"a cloud of {particles}" + " (the default)" * (particles == tracker.PARTICLES),
            f"{good:.1f} % good, {duration(seconds)}",
            f"Kalman filter alone {base_good:.1f} %, {duration(base_s)}",
            f"{(100 - good) / (100 - base_good):.2f} of the bad poses, {seconds / base_s:.1f} times the time",
        )
