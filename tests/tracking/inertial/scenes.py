"""What the IMU tests share."""

from dataclasses import replace

import numpy as np

from glowtrack.geometry.rotations import matrix_from_rotvec
from glowtrack.rig.model import Body, ImuMount
from glowtrack.simulation import Actor, Viewer, World, aimed_camera, carried, pose_errors, random_markers, wander
from glowtrack.tracking.events import ImuSamples
from glowtrack.tracking.tracker import Tracker
from tests.tracking.scenes import ring

MOUNT = ImuMount("imu", matrix_from_rotvec([0.4, -1.9, 0.8]), np.array([0.03, -0.02, 0.04]), -0.012, 0.0015)


def tool(seed=0, name="tool", mount=MOUNT, motion=None, **options):
    """Its origin is well away from its markers, as a probe's tip is."""
    rng = np.random.default_rng(seed)
    markers = random_markers(rng) + np.array([0.1, 0, 0])
    motion = motion or wander(rng, reach_m=(0.5, 0.5, 0.3), rate_hz=0.5)
    return Actor(Body(name, markers, imu=mount), motion, **options)


def studio(*actors, seed=0, **options):
    return World(ring(4, **options), actors, seed)


def run(world, seconds, edit=None, rig=None, kind=Tracker):
    """The first actor's errors, and the steps. `edit` changes the list of events."""
    tracker, events = kind(rig or world.rig), list(world.events(seconds))
    steps = [step for event in (edit(events) if edit else events) for step in tracker.feed(event)] + tracker.finish()
    return pose_errors(world.actors[0], steps), steps


def samples_changed(change):
    """An edit that passes each batch's times, in seconds, and values through `change`."""

    def changed(batch):
        t_s, values = change(batch.t_ns / 1e9, batch.accel_gyro.copy())
        return ImuSamples(batch.imu, np.round(t_s * 1e9).astype(np.int64), values)

    return lambda events: [changed(event) if isinstance(event, ImuSamples) else event for event in events]


def during(errors, from_s, until_s):
    return (errors.t_s > from_s) & (errors.t_s < until_s)


def notices(steps):
    return " ".join(notice for step in steps for notice in step.notices)


def surprise(actor, steps):
    """Each position's squared error in its own deviations. It is under 7.8 for 95 % of honest poses."""
    poses = [step.poses[actor.body.name] for step in steps]
    errors = actor.motion(np.array([pose.t_ns for pose in poses]) / 1e9)[1] - [pose.position for pose in poses]
    return np.array([e @ np.linalg.solve(pose.covariance[:3, :3], e) for e, pose in zip(errors, poses, strict=True)])


def stereo_bar(bar, actor):
    """Two cameras on a bar that has the motion `bar` in the room, and the actor as seen in the bar's own frame."""
    viewers = []
    for name, y, imu in (
        ("left", 0.25, ImuMount("left", matrix_from_rotvec([2.0, 0.3, -0.7]))),
        ("right", -0.25, None),
    ):
        camera = replace(aimed_camera(name, (0, y, 0), (1.5, 0, 0)), mount="bar", imu=imu)
        viewers.append(Viewer(camera, motion=carried(bar, camera.R.T, camera.centre)))

    def seen_from_bar(t_s):
        (R_bar, p_bar), (R, p) = bar(t_s), actor.motion(t_s)
        return R_bar.swapaxes(1, 2) @ R, np.einsum("nji,nj->ni", R_bar, p - p_bar)

    return World(viewers, [actor]), replace(actor, motion=seen_from_bar)
