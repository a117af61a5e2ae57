"""Rigs that are not what their calibration says."""

from dataclasses import replace

import numpy as np

from glowtrack.geometry.rotations import matrix_from_rotvec, rotvec_from_matrix
from glowtrack.tracking.recalibration.terms import FOCAL, SHIFT, TERMS, TURN, changed
from glowtrack.tracking.tracker import Tracker


def knock(world, index, at_s, deg, shift_m=(0.006, 0.008, 0), axis=(0.6, -0.48, 0.64), lasts_s=0.05):
    """The world in which a camera moves."""
    viewer = world.viewers[index]
    camera = viewer.camera

    def motion(t_s):
        done = (0.5 - 0.5 * np.cos(np.pi * ((t_s - at_s) / lasts_s).clip(0, 1)))[:, None]
        return camera.R.T @ matrix_from_rotvec(done * np.radians(deg) * axis), camera.centre + done * shift_m

    viewers = list(world.viewers)
    viewers[index] = replace(viewer, motion=motion)
    return replace(world, viewers=viewers)


def spoilt(rig, seed, deg=0.1, mm=2.0, focal=0.001):
    """Every camera turned and shifted by just so much."""
    rng, cameras = np.random.default_rng(seed), []
    for camera in rig.cameras:
        axis, shift = (each / np.linalg.norm(each) for each in rng.normal(size=(2, 3)))
        terms = np.zeros(TERMS)
        terms[TURN], terms[SHIFT], terms[FOCAL] = np.radians(deg) * axis, 1e-3 * mm * shift, rng.normal(0, focal)
        cameras.append(changed(camera, terms))
    return replace(rig, cameras=tuple(cameras))


def without_recalibration(rig):
    return replace(rig, settings=replace(rig.settings, heal=False))


def with_camera(rig, index, **fields):
    cameras = list(rig.cameras)
    cameras[index] = replace(cameras[index], **fields)
    return replace(rig, cameras=tuple(cameras))


def run(world, seconds, rig=None, **options):
    """The tracker, its steps, and the notices with their times."""
    tracker = Tracker(rig or world.rig)
    steps = [step for event in world.events(seconds, **options) for step in tracker.feed(event)]
    return tracker, steps, [(step.t_ns / 1e9, notice) for step in steps for notice in step.notices]


def said(notices):
    return [(notice.kind, notice.subject) for _, notice in notices]


def assert_found(world, tracker, index, deg=0.05, mm=3):
    viewer, camera = world.viewers[index], tracker.rig.cameras[index]
    (R,), (centre,) = viewer.motion(np.array([1e6])) if viewer.motion else ([viewer.camera.R.T], [viewer.camera.centre])
    assert np.degrees(np.linalg.norm(rotvec_from_matrix(camera.R @ R))) < deg
    assert 1e3 * np.linalg.norm(camera.centre - centre) < mm


def aligned_errors(world, steps):
    """Each pose's error and reported sigma in mm, less one rigid motion of the whole world."""
    rows = np.stack([step.pose_rows for step in steps], axis=1).ravel()
    t_s = np.array([step.t_ns for step in steps]) / 1e9
    true = np.concatenate([actor.motion(t_s)[1] for actor in world.actors])[rows["status"] > 0]
    rows = rows[rows["status"] > 0]
    ours, true = rows["position"] - rows["position"].mean(axis=0), true - true.mean(axis=0)
    U, _, Vt = np.linalg.svd(ours.T @ true)
    sigmas = np.sqrt(np.einsum("nii->n", rows["covariance"][:, :3, :3]))
    return 1e3 * np.linalg.norm(ours @ U @ Vt - true, axis=1), 1e3 * sigmas
