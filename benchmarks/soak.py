"""Whether a tracked pose can be believed: simulated rooms that are drawn at random, each with a mix of faults.

A room has 1 to 12 cameras, synchronised or not, and bodies of 3 to 8 markers that wander, spin, bounce and hide.
It may have a shiny floor or a window, strangers of 4 to 6 markers, loose markers, defined bodies that are absent, false
blobs, merged spots, blocked sight lines, and a slip in a file. A tracked pose lies if it is 50 mm or 20° off, or if it
is 10 mm or 5° off and past three of its own sigma. Markers that fall in a line make a wand, whose roll is reported as
unknown and is not judged. What nothing could decide is not drawn: a triangle with two equal sides, a stranger of three
markers, and reflections or slips before one camera.
"""

from collections.abc import Iterator
from dataclasses import astuple, dataclass, replace
from multiprocessing import Pool

import numpy as np
from glowtrack_native.bodies.shapes import COLLINEAR_M
from numpy.random import Generator
from scipy.spatial.distance import pdist

from benchmarks.harness import Row
from glowtrack.geometry.arrays import Bools, Floats
from glowtrack.geometry.rotations import matrix_from_quaternion, matrix_from_rotvec, rotvec_from_matrix
from glowtrack.rig.model import Body, Camera, Rig
from glowtrack.simulation import Actor, Motion, Viewer, World, aimed_camera, random_markers, wander
from glowtrack.simulation.parts import Occluder, within
from glowtrack.tracking.results import TRACKED
from glowtrack.tracking.states import pose_table
from glowtrack.tracking.tracker import Tracker

SECONDS = 8
WANTED = 1_000_000  # tracked poses
FIRST_SEED = 50_000  # tests and debugging use lower ones
WINDOW_X_M = 1.4


@dataclass(frozen=True)
class Room:
    world: World
    rig: Rig  # as its files say
    faults: tuple[str, ...]


@dataclass(frozen=True)
class Tally:
    tracked: int
    lies: int
    in_view: int  # poses of bodies that are present, rightly defined and not hidden
    tracked_in_view: int


def bouncing(rng: Generator) -> Motion:
    """Its spin reverses at each bounce."""
    spin, period_s, place = rng.normal(0, 6, 3), rng.uniform(0.6, 1), wander(rng, reach_m=(0.8, 0.8, 0))

    def motion(t_s: Floats) -> tuple[Floats, Floats]:
        bounces, since = np.divmod(t_s, period_s)
        turn = np.outer(np.where(bounces % 2, period_s - since, since), spin)
        return matrix_from_rotvec(turn), place(t_s)[1] + np.outer(4.9 * since * (period_s - since) - 0.6, [0, 0, 1])

    return motion


def riding(carrier: Motion, own: Motion) -> Motion:
    def motion(t_s: Floats) -> tuple[Floats, Floats]:
        R, p = own(t_s)
        return R, p + carrier(t_s)[1]

    return motion


def image_of(actor: Actor, axis: int, at_m: float) -> Actor:
    """It stays in view while the body hides."""
    flip = 1 - 2 * np.eye(3)[axis]

    def motion(t_s: Floats) -> tuple[Floats, Floats]:
        R, p = actor.motion(t_s)
        return flip[:, None] * R * flip, p * flip + at_m * (1 - flip)

    return Actor(Body(f"{actor.body.name} image", actor.body.markers * flip), motion, known=False)


def blocking(seed: int, share: float) -> Occluder:
    """Each sight line is blocked for this share of the time, 0.3 s at a go."""

    def blocked(camera: Camera, t_s: Floats, markers: Floats) -> Bools:
        rng, count = np.random.default_rng([seed, int(camera.name[3:])]), markers.shape[1]
        turns = (t_s[:, None] / 0.3 + rng.random(count)).astype(int)
        return (rng.random((4 * SECONDS + 8, count)) < share)[turns, np.arange(count)]

    return blocked


def draw_cameras(rng: Generator, window: bool) -> list[Viewer]:
    count, rate_hz = int(rng.choice([1, 2, 2, 3, 4, 4, 5, 6, 8, 12])), float(rng.choice([30, 60, 120, 120]))
    turns = (np.arange(count) + rng.uniform(-0.25, 0.25, count)) / max(count, 4) * 2 * np.pi
    turns = 1.5 + turns / 2 if window else turns  # none stands behind it
    far_m = rng.uniform(3, 4, count) if count > 1 else [1.6]
    synchronised, noise_px = rng.random() < 0.7, rng.choice([0.05, 0.1, 0.2, 0.3])
    false_blobs, merge_px = rng.choice([0, 1, 3]), rng.choice([0, 3, 3])
    return [
        Viewer(
            aimed_camera(f"cam{i}", (r * np.cos(turn), r * np.sin(turn), 1 + r * rng.uniform(0.3, 0.5))),
            rate_hz,
            0.0 if synchronised else rng.uniform(0, 1 / rate_hz),
            noise_px,
            false_blobs=false_blobs,
            merge_px=merge_px,
        )
        for i, (turn, r) in enumerate(zip(turns, far_m, strict=True))
    ]


def draw_room(seed: int) -> Room:
    rng = np.random.default_rng(seed)
    shares = {"floor": 0.25, "window": 0.2, "strangers": 0.5, "loose": 0.3, "absent": 0.5, "ball": 0.2, "slip": 0.12}
    faults = [fault for fault, share in shares.items() if rng.random() < share]
    viewers = draw_cameras(rng, "window" in faults)
    alone = len(viewers) == 1
    if alone:  # one view tells neither an image, nor a size, nor three markers from any others
        faults = [fault for fault in faults if fault in ("strangers", "absent")]
    blocked = rng.choice([0, 0.1] if len(viewers) < 3 else [0, 0.1, 0.2, 0.3])

    def actor(name: str, count: int, flat: bool = False) -> Actor:
        markers = random_markers(rng, count, rng.uniform(0.14, 0.3))
        while (flat and pdist(markers[:, :2]).min() < 0.04) or is_isosceles(markers * (1, 1, not flat)):
            markers = random_markers(rng, count, 0.3)
        reach_m = 0.3 if alone else (1.0, 1.0, 0.6)
        path = wander(rng, (0, 0, 0.9), reach_m, rng.uniform(1, 4), rng.uniform(0.1, 0.5))
        body = Body(name, (markers - markers.mean(axis=0)) * (1, 1, not flat))
        return Actor(body, path, occluder=blocking(int(rng.integers(1 << 30)), blocked))

    def some_markers() -> int:
        return int(rng.integers(5 if alone else 3, 9))

    bodies = []
    for index in range(rng.integers(1, 3 if alone else 6)):
        start_s, count = rng.uniform(1, SECONDS), some_markers()
        made = actor(f"body{index}", count, flat=count < 6 and not alone and rng.random() < 0.25)
        made = replace(made, hidden=[(start_s, start_s + rng.choice([0.05, 0.2, 1]))])
        bodies.append(replace(made, motion=bouncing(rng)) if "ball" in faults and not index else made)
    others = [image_of(body, 2, 0) for body in bodies if "floor" in faults]
    others += [image_of(body, 0, WINDOW_X_M) for body in bodies if "window" in faults]
    for index in range(rng.integers(1, 3 if alone else 9) if "strangers" in faults else 0):
        others.append(replace(actor(f"stranger{index}", int(rng.integers(4, 7))), known=False))
    person = wander(rng)
    for index in range(30 if "loose" in faults else 0):
        limb = wander(rng, rng.uniform(-1, 1, 3) * (0.3, 0.3, 0.7), 0.15, 0, 0.7)
        others.append(Actor(Body(f"loose{index}", np.zeros((1, 3))), riding(person, limb), known=False))
    for index in range(rng.integers(1, 5) if "absent" in faults else 0):
        bodies.append(replace(actor(f"absent{index}", some_markers()), hidden=[(0, np.inf)]))
    world = World(viewers, bodies + others, seed)
    rig = replace(world.rig, floor="floor" in faults)
    if "slip" in faults:
        faults[-1] = str(rng.choice(["wrong scale", "millimetres", "camera-to-world", "negated axis"]))
        rig = slipped(rig, faults[-1])
    return Room(world, rig, tuple(faults))


def is_isosceles(markers: Floats) -> bool:
    return len(markers) == 3 and bool(np.diff(np.sort(pdist(markers))).min() < 0.003)


def line_of(markers: Floats) -> Floats | None:
    """The direction of a body that the tracker takes for a wand."""
    axis: Floats = np.linalg.svd(markers)[2][0]
    return axis if np.linalg.norm(np.cross(markers, axis), axis=1).max() < COLLINEAR_M else None


def slipped(rig: Rig, slip: str) -> Rig:
    if slip == "camera-to-world":
        return replace(rig, cameras=tuple(replace(c, R=c.R.T, t=c.centre) for c in rig.cameras if c.R is not None))
    first, *rest = rig.bodies
    thick = np.linalg.svd(first.markers, compute_uv=False)[2] > 0.015  # else the negated body is the same, turned
    factor = {"negated axis": (1, -1 if thick else 1, 1), "wrong scale": 1.2, "millimetres": 1000}[slip]
    return replace(rig, bodies=(replace(first, markers=first.markers * factor), *rest))


def tally(room: Room, seconds: float = SECONDS) -> Tally:
    tracker = Tracker(room.rig)
    steps = [step for event in room.world.events(seconds) for step in tracker.feed(event)] + tracker.finish()
    t_s, table = np.array([step.t_ns for step in steps]) / 1e9, pose_table(steps, len(room.rig.bodies))
    totals = np.zeros(4, int)
    for body, rows in zip(room.rig.bodies, table.T, strict=True):
        actor, tracked = room.world.actor(body.name), rows["status"] == TRACKED
        in_view = ~within(t_s, actor.hidden) & np.array_equal(body.markers, actor.body.markers)
        in_view &= "camera-to-world" not in room.faults
        totals += (
            tracked.sum(),
            lying(actor, t_s[tracked], rows[tracked]).sum(),
            in_view.sum(),
            (tracked & in_view).sum(),
        )
    return Tally(*totals.tolist())


def lying(actor: Actor, t_s: Floats, rows: np.ndarray) -> Bools:
    R, p = actor.motion(t_s)
    turn = rotvec_from_matrix(R @ matrix_from_quaternion(rows["quaternion"]).swapaxes(1, 2))
    off_m, off_rad = np.linalg.norm(rows["position"] - p, axis=1), np.linalg.norm(turn, axis=1)
    if (axis := line_of(actor.body.markers)) is not None:  # it reports its roll as unknown, so its direction counts
        ours = matrix_from_quaternion(rows["quaternion"]) @ axis
        off_rad = np.arccos((ours * (R @ axis)).sum(axis=1).clip(-1, 1))
        return (off_m > 0.01) | (off_rad > np.radians(5))
    sigma_m, sigma_rad = np.sqrt(np.einsum("nii->ni", rows["covariance"])[:, :6].reshape(-1, 2, 3).sum(axis=2)).T
    return (off_m > np.clip(3 * sigma_m, 0.01, 0.05)) | (off_rad > np.clip(3 * sigma_rad, *np.radians([5, 20])))


def tally_of(seed: int) -> Tally:
    return tally(draw_room(seed))


def run() -> Iterator[Row]:
    tallies: list[Tally] = []
    with Pool() as pool:  # nothing here is timed
        for each in pool.imap(tally_of, range(FIRST_SEED, FIRST_SEED + 10_000)):
            tallies.append(each)
            if sum(each.tracked for each in tallies) >= WANTED:
                break
    tracked, lies, in_view, found = np.sum([astuple(each) for each in tallies], axis=0)
    ours = f"{lies} lies, in {sum(each.lies > 0 for each in tallies)} rooms"
    yield Row(f"{len(tallies)} rooms", ours, f"{tracked:,} tracked poses", f"{1e5 * lies / tracked:.1f} in 100,000")
    yield Row("their bodies that are not hidden", f"{found:,} tracked", f"{in_view:,}", f"{found / in_view:.1%}")
