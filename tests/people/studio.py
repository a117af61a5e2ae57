"""Simulated people, and their markers as unlabelled points."""

import json
from dataclasses import dataclass

import numpy as np

from glowtrack.people.marker_sets import load_marker_set
from glowtrack.people.smoothing import PeopleSmoother
from glowtrack.rig.model import Rig
from glowtrack.simulation.walker import simulated_person, walking
from glowtrack.takes.markers.table import MarkerEvents, MarkerTable
from glowtrack.tracking.results import FILLED
from glowtrack.tracking.tracker import Tracker

RATE_HZ = 100
LEGS = {"pelvis": ["LASI", "RASI", "LPSI", "RPSI"]} | {
    f"{side}_{part}": [side[0].upper() + label for label in labels]
    for side in ("left", "right")
    for part, labels in (("thigh", ["THI", "KNE"]), ("shank", ["TIB", "ANK"]), ("foot", ["HEE", "TOE"]))
}


def somebody(name="ann", marker_set="cmu-41", seed=0, scale=1.0):
    return simulated_person(name, load_marker_set(marker_set), np.random.default_rng(seed), scale)


def set_file(folder, segments=LEGS, **keys):
    (folder / "set.json").write_text(json.dumps({"format": 1, "segments": segments, **keys}))
    return folder / "set.json"


def times(seconds, rate_hz=RATE_HZ):
    return np.arange(round(seconds * rate_hz)) / rate_hz


def markers(person, seconds, motion=walking, rate_hz=RATE_HZ, **options):
    return person.skeleton().articulated(motion(person, times(seconds, rate_hz), **options))[3]


def with_gaps(xyz, share=0.1, seed=0):
    rng, xyz = np.random.default_rng(seed), xyz.copy()
    for column in xyz.swapaxes(0, 1):
        for start in rng.integers(0, len(xyz), rng.poisson(share * len(xyz) / 40)):
            column[start : start + rng.integers(10, 70)] = np.nan
    return xyz


def unlabelled(xyz, rate_hz=RATE_HZ):
    rng = np.random.default_rng(1)
    noisy = (xyz + rng.normal(0, 5e-4, xyz.shape))[:, rng.permutation(xyz.shape[1])]
    return MarkerEvents(MarkerTable([""] * xyz.shape[1], noisy, rate_hz, 0, "m"))


@dataclass
class Result:
    steps: list
    rows: np.ndarray  # frames, segments
    found: np.ndarray  # frames, all the people's markers, 3
    filled: np.ndarray

    def shares(self, truth):
        """Of the markers that show, those labelled rightly; and of the labels, the wrong ones."""
        given = np.isfinite(self.found[..., 0]) & ~self.filled
        right = given & (np.linalg.norm(self.found - truth, axis=2) < 0.005)
        return right.sum() / np.isfinite(truth[..., 0]).sum(), (given & ~right).sum() / max(1, given.sum())


def result_of(rig, steps):
    firsts = np.cumsum([0, *(len(body.markers) for body in rig.posed)])
    found = np.full((len(steps), firsts[-1], 3), np.nan)
    filled = np.zeros(found.shape[:2], bool)
    for frame, step in enumerate(steps):
        points = step.points[step.points["body"] >= 0]
        columns = firsts[points["body"]] + points["marker"]
        assert len(set(columns)) == len(columns)
        found[frame, columns], filled[frame, columns] = points["position"], points["id"] == FILLED
    return Result(steps, np.array([step.pose_rows for step in steps]), found, filled)


def track(people, xyz, smooth=False, rate_hz=RATE_HZ):
    rig = Rig(people=tuple(people))
    tracker = (PeopleSmoother if smooth else Tracker)(rig)
    return result_of(
        rig, [step for event in unlabelled(xyz, rate_hz) for step in tracker.feed(event)] + tracker.finish()
    )


def write_trc(path, labels, xyz, unit="m", rate_hz=RATE_HZ):
    lines = [
        "PathFileType\t4\t(X/Y/Z)\ttake.trc",
        "DataRate\tCameraRate\tNumFrames\tNumMarkers\tUnits",
        f"{rate_hz}\t{rate_hz}\t{len(xyz)}\t{len(labels)}\t{unit}",
        "Frame#\tTime\t" + "\t\t\t".join(labels),
        "\t\t" + "\t".join(f"{axis}{n + 1}" for n in range(len(labels)) for axis in "XYZ"),
        "",
    ]
    for frame, row in enumerate(xyz.reshape(len(xyz), -1)):
        cells = ("" if np.isnan(value) else f"{value:.5f}" for value in row)
        lines.append("\t".join([str(frame + 1), f"{frame / rate_hz:.5f}", *cells]))
    path.write_text("\n".join(lines) + "\n")
    return path
