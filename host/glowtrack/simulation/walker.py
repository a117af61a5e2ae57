"""A simulated person, who stands with the arms out, moves every joint, or walks in a circle."""

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from glowtrack.geometry.arrays import Floats
from glowtrack.geometry.rotations import matrix_from_quaternion
from glowtrack.people.marker_sets import MarkerSet
from glowtrack.rig.anatomy import MIRROR, PARTS
from glowtrack.rig.person import Person
from glowtrack.simulation.parts import Actor

STRIDE_S = 1.15
# For the left side's angles: the mean, the swing, and the phase within a stride.
WALK = {
    "torso": ((0, 0.05, 0), (0.03, 0, 0.12), 0.0),
    "head": ((0, 0, 0), (0, 0.03, 0.1), 0.5),
    "upper_arm": ((-1.3, 0, 0), (0, 0.3, 0.3), 0.0),
    "forearm": ((0, 0, -0.5), (0, 0.1, 0.25), 0.05),
    "hand": ((0, 0, 0), (0.1, 0, 0), 0.1),
    "thigh": ((0.03, -0.15, 0), (0, -0.38, 0), 0.0),
    "shank": ((0, 0.5, 0), (0, 0.45, 0), -0.22),
    "foot": ((0, -0.05, 0), (0, 0.2, 0), 0.6),
}


def simulated_person(name: str, marker_set: MarkerSet, rng: np.random.Generator, scale: float = 1.0) -> Person:
    """The template, with bones and markers about a centimetre off."""
    template = marker_set.template(name, scale)
    joints = template.joints * rng.normal(1, 0.012, (len(template.parts), 1))
    markers = template.markers + rng.normal(0, 0.008, template.markers.shape)
    return template.reshaped(joints, markers, np.full(len(markers), 0.007))


def actors(person: Person, states: Callable[[Person, Floats], Floats]) -> list[Actor]:
    """The person's segments, for a World. Its rig does not know them."""
    skeleton = person.skeleton()

    @lru_cache(1)  # every segment asks for the same times
    def poses(times: bytes) -> tuple[Floats, Floats]:
        origins, quaternions, _, _ = skeleton.articulated(states(person, np.frombuffer(times)))
        return matrix_from_quaternion(quaternions), origins

    def motion(index: int, t_s: Floats) -> tuple[Floats, Floats]:
        R, origins = poses(np.asarray(t_s, float).tobytes())
        return R[:, index], origins[:, index]

    return [Actor(each, partial(motion, index), known=False) for index, each in enumerate(person.segments)]


def walking(person: Person, t_s: Floats, radius_m: float = 0.8, centre: tuple[float, float] = (0, 0)) -> Floats:
    """States (times, 4 + 3 segments)."""
    angles = np.zeros((len(t_s), len(person.parts), 3))
    for s, part in enumerate(person.parts):
        right = part.startswith("right_")
        mean, swing, phase = WALK.get(part.removeprefix("left_").removeprefix("right_"), ((0, 0, 0), (0, 0, 0), 0))
        wave = np.cos(2 * np.pi * (t_s / STRIDE_S - phase - right / 2))[:, None]
        angles[:, s] = (np.array(mean) + wave * swing) * (-MIRROR if right else 1)
    around = 0.9 * t_s / radius_m
    xy = centre + radius_m * np.column_stack([np.cos(around), np.sin(around)])
    return _states(person, xy, around + np.pi / 2, angles)


def warming_up(person: Person, t_s: Floats, still_s: float = 1.5, yaw: float = 0.0) -> Floats:
    """A T pose for `still_s`, and then each angle swings at a pace of its own."""
    usual, sigma, low, high = person.ranges.swapaxes(0, 1)
    hertz = 0.25 + 0.35 * (np.arange(usual.size) * 0.618 % 1).reshape(usual.shape)
    since_s = np.maximum(t_s - still_s, 0)[:, None, None]
    angles = np.minimum(since_s, 1) * (usual + 0.8 * sigma * np.sin(2 * np.pi * hertz * since_s)).clip(low, high)
    return _states(person, np.zeros((len(t_s), 2)), np.full(len(t_s), yaw), angles)


def _states(person: Person, xy: Floats, yaw: Floats, angles: Floats) -> Floats:
    legs = [
        joint[2] for joint, part in zip(person.joints, person.parts, strict=True) if part in ("left_shank", "left_foot")
    ]
    height = np.full(len(xy), PARTS["left_foot"].joint[2] - sum(legs) if legs else PARTS["pelvis"].joint[2])
    nothing = np.zeros(len(xy))
    return np.column_stack(
        [xy, height, np.cos(yaw / 2), nothing, nothing, np.sin(yaw / 2), angles[:, 1:].reshape(len(xy), -1)]
    )
