"""The demo's room and its scenes. Every process of the demo builds the same ones. A scene's time starts at 0."""

from dataclasses import replace
from functools import partial
from typing import Literal, get_args

import numpy as np

from glowtrack.calibration.shapes import load_shape
from glowtrack.geometry.arrays import Bools, Floats
from glowtrack.geometry.rotations import matrix_from_rotvec
from glowtrack.people.marker_sets import load_marker_set
from glowtrack.rig.model import Body, Camera, ImuMount, Rig
from glowtrack.rig.person import Person
from glowtrack.simulation import Actor, Viewer, World, aimed_camera, steady, walker, wander

Scene = Literal["bodies", "empty", "wand", "floor", "still", "wave", "pivot", "person", "warm-up"]
SCENES: tuple[Scene, ...] = get_args(Scene)

RATE_HZ = 120.0
NOISE_PX = 0.05
CAMERAS = {
    "left": (-3.0, -1.6, 2.3),
    "front-left": (-1.2, -3.0, 1.9),
    "front-right": (1.2, -3.0, 2.5),
    "right": (3.0, -1.6, 2.1),
}
GLINTS_PX = {"left": [(1012.3, 141.6)], "front-right": [(233.5, 655.2)]}  # reflections, for the masks to cover
MASK_PX = 24
# The screen stands upright, across y. The tool circles, and is behind it for a part of each lap.
SCREEN_Y_M, SCREEN_HALF_WIDTH_M, SCREEN_HEIGHT_M = 0.8, 0.88, 1.8
LAP_S, BEHIND_S = 7.0, 4.5

TOOL = Body(
    "tool",
    np.array([[0.15, 0, 0], [-0.09, 0.11, 0.01], [-0.06, -0.13, -0.04], [0.01, 0.02, 0.14], [0.02, 0.03, -0.12]]),
    imu=ImuMount("tool", matrix_from_rotvec([0.3, -1.1, 0.6]), np.array([0.02, -0.01, 0.03])),
)
TOOL_TIP = np.array([0.02, -0.01, -0.3])
DRONE = Body(
    "drone",
    np.array([[0.19, 0.16, 0], [0.14, -0.18, 0.05], [-0.17, -0.1, -0.03], [-0.12, 0.2, 0.09], [0.03, 0, 0.17]]),
)
HELMET = Body(
    "helmet",
    np.array([[0.13, 0.02, 0.02], [-0.02, 0.12, 0.07], [-0.05, -0.11, 0], [-0.13, 0.01, -0.08], [0.03, -0.04, 0.19]]),
)


def person() -> Person:
    return walker.simulated_person("walker", load_marker_set("cmu-41"), np.random.default_rng(0))


def screened(camera: Camera, t_s: Floats, markers: Floats) -> Bools:
    """Whether the screen lies between the camera and each marker."""
    centre = camera.centre
    share = (SCREEN_Y_M - centre[1]) / (markers[..., 1] - centre[1])
    crossing = centre + share[..., None] * (markers - centre)
    on_screen = (np.abs(crossing[..., 0]) < SCREEN_HALF_WIDTH_M) & (crossing[..., 2] < SCREEN_HEIGHT_M)
    return np.asarray(on_screen & (share < 1))


def _circling(t_s: Floats) -> tuple[Floats, Floats]:
    angle = 2 * np.pi * (t_s - BEHIND_S) / LAP_S
    R = matrix_from_rotvec(np.column_stack([0.5 * np.sin(2 * angle), 0.6 * np.sin(3 * angle + 1), np.sin(angle)]))
    return R, np.column_stack([1.4 * np.sin(angle), 0.1 + np.cos(angle), 1.1 + 0.15 * np.sin(2 * angle)])


def _pivoting(t_s: Floats) -> tuple[Floats, Floats]:
    R = matrix_from_rotvec((0.4, 0.4, 0.3) * np.sin(t_s[:, None] * (2.1, 2.9, 1.3) + (0, 1, 2)))
    return R, (0, -0.3, 0.7) - R @ TOOL_TIP


def _actors(scene: Scene) -> list[Actor]:
    rng = np.random.default_rng(0)
    put_away = Actor(TOOL, steady((0, 0, -1)), hidden=[(-np.inf, np.inf)])  # its IMU still runs
    if scene == "bodies":
        drone = wander(rng, (-0.5, -0.1, 1.65), (0.7, 0.5, 0.25), (0.4, 0.4, 2.5), 0.2)
        helmet = wander(rng, (0.4, -0.1, 0.6), (0.6, 0.5, 0.2), (0.5, 0.8, 2.0), 0.25)
        return [Actor(TOOL, _circling, occluder=screened), Actor(DRONE, drone), Actor(HELMET, helmet)]
    if scene == "wand":
        return [put_away, Actor(load_shape("wand"), wander(rng, (0, -0.4, 1.1), (1.9, 1.1, 1.1), 4.0, 0.35))]
    if scene == "floor":
        shape = load_shape("floor")
        return [put_away, Actor(shape, steady(-shape.markers[0]))]  # the corner's marker is the origin
    if scene == "still":
        return [Actor(TOOL, steady((0, -0.3, 1)))]
    if scene == "wave":
        return [Actor(TOOL, wander(rng, (0, -0.3, 1.1), 0.35, 1.5, 0.7))]
    if scene == "pivot":
        return [Actor(TOOL, _pivoting)]
    if scene == "person":
        return [put_away, *walker.actors(person(), partial(walker.walking, radius_m=0.7, centre=(0, -0.1)))]
    if scene == "warm-up":
        return [put_away, *walker.actors(person(), partial(walker.warming_up, still_s=5.0, yaw=-1.4))]
    return [put_away]


def world(scene: Scene) -> World:
    viewers = [
        Viewer(aimed_camera(name, centre, (0, 0, 0.9)), RATE_HZ, noise_px=NOISE_PX, glints_px=GLINTS_PX.get(name, ()))
        for name, centre in CAMERAS.items()
    ]
    return World(viewers, _actors(scene))


def calibrated_rig() -> Rig:
    """What a perfect set-up would have found."""
    rig = world("bodies").rig
    masks = {
        name: tuple((int(x) - MASK_PX // 2, int(y) - MASK_PX // 2, MASK_PX, MASK_PX) for x, y in glints)
        for name, glints in GLINTS_PX.items()
    }
    return replace(rig, cameras=tuple(replace(each, masks=masks.get(each.name, ())) for each in rig.cameras))
