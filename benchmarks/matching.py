"""50 moving markers in 8 simulated cameras, with 0.1 px of noise. Times are for one frame, called from Python.

glowtrack matches shuffled blobs, triangulates, and gives covariances and ids. aniposelib is handed them matched.
"""

import time
from collections.abc import Iterator

import numpy as np
from scipy.spatial import cKDTree

from benchmarks.aniposelib_peer import aniposelib, described
from benchmarks.harness import Row, duration
from glowtrack.rig.limits import MAX_BLOBS
from glowtrack.simulation import room
from glowtrack.tracking.results import POINT_ROW
from glowtrack_native.points.finder import PointFinder

ROUNDS, FRAMES, RATE_HZ = 8, 30, 120


def find_points(finder: PointFinder, times_s: np.ndarray, blobs: list) -> tuple[list[np.ndarray], list[float]]:
    points, seconds = [], []
    for t_s, views in zip(times_s.tolist(), blobs, strict=True):
        frames = [(camera, t_s, xy, None) for camera, xy in enumerate(views)]
        start = time.perf_counter()
        finder.feed(t_s, frames)
        rows = finder.rows(POINT_ROW)
        seconds.append(time.perf_counter() - start)
        points.append(rows["position"])
    return points, seconds


def rms_mm(found: list, truth: np.ndarray) -> float:
    misses = [cKDTree(points).query(markers)[0] for points, markers in zip(found, truth, strict=True)]
    return 1000 * float(np.sqrt(np.mean(np.square(misses))))


def run() -> Iterator[Row]:
    rng, world = np.random.default_rng(0), room(bodies=10)
    cameras, times_s = world.rig.cameras, np.arange(ROUNDS * FRAMES) / RATE_HZ
    truth = world.markers_world(times_s)
    matched = rng.normal([[camera.project(markers) for camera in cameras] for markers in truth], 0.1)
    shuffled = [[rng.permutation(xy) for xy in views] for views in matched]
    finder, group = PointFinder(cameras), [described(camera) for camera in cameras]
    points, seconds = ({name: [] for name in ("ours", "default", "fast", "batch")} for _ in range(2))
    with aniposelib() as ask:
        for part in (slice(first, first + FRAMES) for first in range(0, len(truth), FRAMES)):
            found, laps = find_points(finder, times_s[part], shuffled[part])
            points["ours"] += found
            seconds["ours"] += laps
            for name in ("default", "fast"):
                answer = ask("triangulate", cameras=group, pixels=matched[part], fast=name == "fast")
                points[name] += answer["points"]
                seconds[name] += answer["seconds"]
            whole = ask("triangulate", cameras=group, pixels=[np.concatenate(matched, axis=1)], fast=False)
            seconds["batch"].append(whole["seconds"][0] / len(truth))
    ours = np.median(seconds["ours"])
    for name, what in (("default", ""), ("fast", " with fast=True"), ("batch", f" on {len(truth)} frames at once")):
        theirs = np.median(seconds[name])
        yield Row(
            "a frame", duration(ours), f"aniposelib{what} {duration(theirs)}", f"{theirs / ours:.1f} times faster"
        )
    errors = [rms_mm(points[name], truth) for name in ("ours", "default")]
    yield Row("RMS error", f"{errors[0]:.3f} mm", f"aniposelib {errors[1]:.3f} mm", f"{errors[0] / errors[1]:.2f}")
    for flooded in (1, len(cameras)):
        size = cameras[0].width, cameras[0].height
        blobs = [[*rng.uniform(0, size, (flooded, MAX_BLOBS, 2)), *views[flooded:]] for views in shuffled[:FRAMES]]
        cost = np.median(find_points(PointFinder(cameras), times_s[:FRAMES], blobs)[1])
        what = f"{MAX_BLOBS} specks in {flooded} of the cameras"
        yield Row(what, duration(cost), f"a clean frame {duration(ours)}", f"{cost / ours:.1f} times as long")
