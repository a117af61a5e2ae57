"""One whole step from Python: feeding its frames, every body's filter, points, search and audits.

Bodies have five markers and wander before simulated 120 Hz cameras with 0.1 px of noise. The tracker is
deterministic, so each step's time is the least of three runs, which leaves out what other programs add.
"""

import time
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby

import numpy as np

from benchmarks.aniposelib_peer import aniposelib, described
from benchmarks.harness import Row, duration
from glowtrack.geometry.arrays import Floats
from glowtrack.simulation import World, room
from glowtrack.tracking.results import TRACKED
from glowtrack.tracking.tracker import Tracker

WARM_STEPS = 60


def step_seconds(world: World, seconds: float, runs: int = 3) -> tuple[Floats, float]:
    """Each step's least time over some runs, which all do the same work, and the share of poses that are tracked."""
    instants = [list(frames) for _, frames in groupby(world.events(seconds), lambda frame: frame.t_ns)]
    laps, tracked = np.empty((runs, len(instants))), []
    for run_index in range(runs):
        feed = Tracker(world.rig).feed
        for index, frames in enumerate(instants):
            start = time.perf_counter()
            for frame in frames:
                steps = feed(frame)
            laps[run_index, index] = time.perf_counter() - start
            tracked.append(steps[-1].pose_rows["status"] == TRACKED)
    return laps.min(axis=0)[WARM_STEPS:], float(np.mean(tracked[-len(instants) + WARM_STEPS :]))


def beside_aniposelib() -> Iterator[Row]:
    world, rng = room(bodies=10), np.random.default_rng(0)
    truth = world.markers_world(np.arange(60) / 120)
    matched = rng.normal([[camera.project(markers) for camera in world.rig.cameras] for markers in truth], 0.1)
    cameras, theirs, ours = [described(camera) for camera in world.rig.cameras], {False: [], True: []}, []
    with aniposelib() as ask:
        for _ in range(3):
            for fast, times in theirs.items():
                times += ask("triangulate", cameras=cameras, pixels=matched, fast=fast)["seconds"]
            ours.append(step_seconds(world, 6, runs=1)[0])
    (median, p99), peer = np.percentile(np.min(ours, axis=0), [50, 99]), min(map(np.median, theirs.values()))
    yield Row(
        "8 cameras, 10 bodies",
        duration(median),
        f"aniposelib triangulating alone, in its faster form, {duration(peer)}",
        f"{peer / median:.1f} times faster",
    )
    yield Row("its p99", duration(p99), f"its median {duration(median)}", f"{p99 / median:.2f}")
    cluttered = room(bodies=20, false_blobs=3)
    actors = [replace(a, hidden=[(0, 99)]) if i >= 10 else a for i, a in enumerate(cluttered.actors)]
    laps = step_seconds(replace(cluttered, actors=actors), 3)[0]
    what = "10 more bodies absent, 3 false blobs a frame: median, p99"
    ours_text = f"{duration(np.median(laps))}, {duration(np.percentile(laps, 99))}"
    yield Row(what, ours_text, f"without {duration(median)}", f"{np.median(laps) / median:.2f}")
    loose = [replace(actor, known=False) for actor in room(1, bodies=100, markers=2).actors]
    crowd = [replace(actor, body=replace(actor.body, markers=actor.body.markers[:1])) for actor in loose]
    alone = np.median(step_seconds(replace(world, actors=crowd), 2)[0])
    for count in (10, 100):
        absent = [replace(actor, hidden=[(0, 99)]) for actor in room(2, bodies=count).actors]
        laps = step_seconds(replace(world, actors=absent + crowd), 2)[0]
        what = f"{count} bodies absent among 100 loose markers: median, p99"
        ours_text = f"{duration(np.median(laps))}, {duration(np.percentile(laps, 99))}"
        yield Row(what, ours_text, f"the markers alone {duration(alone)}", f"{np.median(laps) / alone:.2f}")


def run() -> Iterator[Row]:
    yield from beside_aniposelib()
    base = np.median(step_seconds(room(bodies=10), 2)[0]) / 400
    for cameras, bodies in [(c, 10) for c in (2, 4, 16, 32, 64)] + [(8, b) for b in (1, 3, 30, 100)]:
        laps, tracked = step_seconds(room(0, cameras, bodies), 1.5)
        each = np.median(laps) / (5 * cameras * bodies)
        yield Row(
            f"{cameras} cameras, {bodies} bodies ({100 * tracked:.1f} % tracked)",
            f"{duration(np.median(laps))}, {duration(each)} a blob",
            f"8 and 10: {duration(base)} a blob",
            f"{each / base:.2f}",
        )
