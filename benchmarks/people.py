"""Labelling and solving people, as whole steps from Python. Each step's processor time is the least of three runs.

OpenSim has the labels, and only solves: its time is that of `InverseKinematicsSolver.track` on the same recorded
squats, with the person's own model. The rooms are simulated: 8 cameras at 120 Hz, 41 markers on each person, and a
third of the sight lines blocked in each frame.
"""

import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.harness import Row, duration
from glowtrack.geometry.arrays import Floats
from glowtrack.people.defining import define_person
from glowtrack.people.labelled import lesson_from_labels
from glowtrack.people.marker_sets import load_marker_set
from glowtrack.rig.model import Rig
from glowtrack.simulation import Viewer, World, aimed_camera, walker
from glowtrack.takes.markers.table import MarkerEvents
from glowtrack.takes.take import read_markers
from glowtrack.tracking.events import Event
from glowtrack.tracking.results import TRACKED
from glowtrack.tracking.tracker import Tracker

DATA = Path(__file__).resolve().parents[2] / "shared/data/people/opensim47"
FRAMES, RATE_HZ = 300, 120
OPENSIM = """
import sys, time, opensim as osim
model = osim.Model(sys.argv[1] + "/subject.osim")
state = model.initSystem()
markers = osim.MarkersReference(sys.argv[1] + "/squats.trc", osim.SetMarkerWeights())
solver = osim.InverseKinematicsSolver(model, markers, osim.SimTKArrayCoordinateReference())
solver.setAccuracy(1e-5)
times = markers.getMarkerTable().getIndependentColumn()[: int(sys.argv[2])]
state.setTime(times[0])
solver.assemble(state)
start = time.process_time()
for t in times:
    state.setTime(t)
    solver.track(state)
print((time.process_time() - start) / len(times))
"""


def step_seconds(rig: Rig, instants: Sequence[Sequence[Event]]) -> tuple[Floats, float]:
    """Each step's time, and the share of poses that are tracked."""
    laps, tracked = np.empty((3, len(instants))), []
    for lap in laps:
        feed = Tracker(rig).feed
        for index, events in enumerate(instants):
            start = time.thread_time()
            steps = [step for event in events for step in feed(event)]
            lap[index] = time.thread_time() - start
            tracked += [step.pose_rows["status"] == TRACKED for step in steps]
    return laps.min(axis=0), float(np.mean(tracked)) if rig.people else 0.0


def beside_opensim() -> Row:
    table, marker_set = read_markers(DATA / "squats.trc", "y"), load_marker_set(DATA / "set.json")
    assert table
    lesson = lesson_from_labels("a", marker_set, table.labels, table.xyz, None, "squats")
    assert lesson
    rig = Rig(people=(define_person("a", marker_set, lesson).fit.person,))
    ours, share = step_seconds(rig, [[event] for event in MarkerEvents(replace(table, xyz=table.xyz[:FRAMES]))])
    with TemporaryDirectory() as folder:  # OpenSim logs to where it runs
        command = [sys.executable, "-c", OPENSIM, str(DATA), str(FRAMES)]
        theirs = float(subprocess.run(command, cwd=folder, capture_output=True, check=True).stdout.split()[-1])
    return Row(
        f"47 markers, mean of {FRAMES} frames with the first search",
        f"{duration(ours.mean())}, {100 * share:.0f} % tracked",
        f"OpenSim {duration(theirs)}",
        f"{theirs / ours.mean():.0f}x",
    )


def rooms() -> Iterator[Row]:
    rng, marker_set = np.random.default_rng(0), load_marker_set("cmu-41")
    people = [walker.simulated_person(str(n), marker_set, rng, 0.88 + 0.06 * n) for n in range(5)]
    cast = [
        actor
        for person, centre in zip(people, ((-1, -1), (-1, 1), (1, -1), (1, 1)), strict=False)
        for actor in walker.actors(person, partial(walker.walking, radius_m=0.6, centre=centre))
    ]
    spots = [(5.5 * np.cos(n * np.pi / 4), 5.5 * np.sin(n * np.pi / 4), 2.4 + 0.6 * (n % 2)) for n in range(8)]
    viewers = [Viewer(aimed_camera(str(n), at, (0, 0, 0.9)), RATE_HZ, miss_rate=1 / 3) for n, at in enumerate(spots)]
    world = World(viewers, cast)
    instants = [list(frames) for _, frames in groupby(world.events(2), lambda frame: frame.t_ns)]
    for what, known in (
        ("4 people", people[:4]),
        ("the same markers as points alone", []),
        ("3 people and a stranger, while a fourth is searched for", [*people[:3], people[4]]),
    ):
        laps, share = step_seconds(replace(world.rig, people=tuple(known)), instants)
        yield Row(
            what,
            f"mean {duration(laps.mean())}, worst {duration(laps.max())}, {100 * share:.0f} % tracked",
            f"the frame period, {duration(1 / RATE_HZ)}",
            f"{1 / RATE_HZ / laps.mean():.1f}x real time",
        )


def run() -> Iterator[Row]:
    if DATA.exists():
        yield beside_opensim()
    yield from rooms()
