"""What the tracker's tests share."""

import numpy as np

from glowtrack.geometry.rotations import matrix_from_rotvec
from glowtrack.rig.model import Body
from glowtrack.simulation import Actor, Viewer, World, aimed_camera, camera_ring, random_markers, wander
from glowtrack.tracking.results import TRACKED
from glowtrack.tracking.tracker import Tracker

SEEDS = range(3)
FLAT = np.array([[0.09, 0.02, 0], [0.02, -0.1, 0], [-0.04, -0.01, 0], [-0.07, 0.09, 0]])
SOLID = np.array([[0.09, 0.02, 0], [0.02, -0.1, 0], [-0.06, 0.03, 0], [0, 0.01, 0.08]])
TRIANGLE = np.array([[0, 0, 0], [0.11, 0, 0], [0.02, 0.16, 0]])


def drone(seed, markers, **options):
    return Actor(Body("drone", markers), wander(np.random.default_rng(seed), (0, 0, 0.6), 0.4), **options)


def reasons(steps, name="drone"):
    return {step.poses[name].reason for step in steps}


def track(world, seconds, rig=None, **options):
    tracker = Tracker(rig or world.rig)
    return [step for event in world.events(seconds, **options) for step in tracker.feed(event)] + tracker.finish()


def ring(count=6, **options):
    return [Viewer(camera, **options) for camera in camera_ring(count)]


def lone_camera(**options):
    """It looks along x at (1.2, 0, 1)."""
    return [Viewer(aimed_camera("cam", (0, 0, 1), (1, 0, 1)), **options)]


def tracked_share(errors, from_s=0.1, until_s=np.inf):
    return np.mean(errors.status[(errors.t_s >= from_s) & (errors.t_s < until_s)] == TRACKED)


def worst(errors):
    """The largest errors, in mm and degrees, of the poses that were called tracked."""
    called = errors.status == TRACKED
    return errors.mm[called].max(), errors.deg[called].max()


def shaken(seed):
    """One camera, and a body that is shaken at 6 Hz from 1 s to 2 s, when most of its blobs smear away."""
    rng = np.random.default_rng(seed)
    calm = wander(rng, (1.2, 0, 1), (0.2, 0.3, 0.2))

    def motion(t_s):
        shake = (np.sin(np.pi * (t_s - 1).clip(0, 1)) ** 2 * np.sin(12 * np.pi * t_s))[:, None]
        R, p = calm(t_s)
        return matrix_from_rotvec(shake * [0.3, 0.2, 0.3]) @ R, p + shake * [0.02, 0.06, 0.03]

    def smear(camera, t_s, markers):
        draws = np.random.default_rng([seed, int(t_s[0])]).random(markers.shape[:2])
        return ((t_s >= 1) & (t_s < 2))[:, None] & (draws < 0.6)

    actor = Actor(Body("tool", random_markers(rng, 6, 0.18)), motion, occluder=smear)
    return World(lone_camera(false_blobs=1), [actor], seed)
