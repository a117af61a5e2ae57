"""Real marker paths, with their gaps and their give, seen by simulated cameras that know no labels."""

import csv
import json
from collections import defaultdict

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

from glowtrack.rig.model import Body, Rig
from glowtrack.simulation import aimed_camera
from glowtrack.tracking.events import Frame
from glowtrack.tracking.tracker import Tracker
from tests.needs import shared


@pytest.mark.slow
@pytest.mark.parametrize("cameras", [4, 8])
@pytest.mark.parametrize("name", ["optitrack-walking", "vicon-box"])
def test_no_swap(name, cameras):
    folder = shared(f"data/marker-trajectories/{name}")
    entries = json.loads((folder / "bodies.json").read_text())["bodies"]
    bodies = tuple(Body(entry["name"], np.array(entry["markers"]), tuple(entry["labels"])) for entry in entries)
    instants = defaultdict(dict)
    with (folder / "points.csv").open() as file:
        for row in csv.DictReader(file):
            instants[round(float(row["time_s"]) * 1e9)][row["label"]] = [float(row[axis]) for axis in "xyz"]
    centre = np.mean([point for points in instants.values() for point in points.values()], 0)
    angles = 0.4 + 2 * np.pi * np.arange(cameras) / cameras
    places = centre + np.column_stack([3 * np.cos(angles), 3 * np.sin(angles), np.full(cameras, 1.5)])
    rig = Rig(tuple(aimed_camera(f"cam{index}", place, centre) for index, place in enumerate(places)), bodies)

    tracker, rng, steps = Tracker(rig), np.random.default_rng(cameras), []
    for t_ns, points in instants.items():
        for camera in rig.cameras:
            xy = rng.permutation(camera.project(list(points.values())))
            steps += tracker.feed(Frame(camera.name, t_ns, xy + rng.normal(0, 0.1, xy.shape)))

    for body in bodies:
        findable = found = 0
        for step in steps:
            truth, pose = instants.get(step.t_ns, {}), step.poses[body.name]
            seen = [index for index, label in enumerate(body.labels) if label in truth]
            findable += len(seen) >= 3
            if pose.status == "tracked":
                found += 1
                assert len(seen) >= 2, (body.name, step.t_ns)
                own, labelled = body.markers[seen], np.array([truth[body.labels[index]] for index in seen])
                if np.abs(pdist(own) - pdist(labelled)).max() < 0.02:  # else the recording's own labels are wrong
                    nearest = cdist(own @ pose.rotation.T + pose.position, labelled).argmin(axis=1)
                    assert nearest.tolist() == list(range(len(seen))), (body.name, step.t_ns)
        assert found > 0.97 * findable, body.name
