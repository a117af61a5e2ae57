"""A person: a skeleton with markers on its segments."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from glowtrack.geometry.arrays import Floats, Ints
from glowtrack.rig.anatomy import PARTS
from glowtrack.rig.model import Body
from glowtrack_native.people.skeleton import Skeleton

TRUNK_MARKERS = 10  # with fewer on the trunk, a search needs the thighs too
STUBS = ("head", "shoulder", "hand", "foot")


@dataclass(frozen=True, eq=False, kw_only=True)
class Segment(Body):
    """One segment, as the body named PERSON/PART. Its origin is at `joint` in its parent's frame."""

    person: str
    part: str
    joint: Floats
    sigma_m: Floats  # how far each marker strays from its position, along one axis


def segment(
    person: str, part: str, joint: Floats, labels: tuple[str, ...], markers: Floats, sigma_m: Floats
) -> Segment:
    return Segment(f"{person}/{part}", markers, labels, person=person, part=part, joint=joint, sigma_m=sigma_m)


@dataclass(frozen=True, eq=False)
class Person:
    """The segments are in the order of PARTS, and the markers in the order of their segments."""

    name: str
    segments: tuple[Segment, ...]
    extra: Mapping[str, Any] = field(default_factory=dict)

    def renamed(self, name: str) -> "Person":
        segments = tuple(replace(each, name=f"{name}/{each.part}", person=name) for each in self.segments)
        return replace(self, name=name, segments=segments)

    @cached_property
    def parts(self) -> list[str]:
        return [each.part for each in self.segments]

    @cached_property
    def parents(self) -> list[int]:
        """Each segment's parent, or -1."""
        return [self.parts.index(parent) if (parent := PARTS[part].parent) else -1 for part in self.parts]

    @cached_property
    def labels(self) -> list[str]:
        return [label for each in self.segments for label in each.labels or ()]

    @cached_property
    def carriers(self) -> Ints:
        """Each marker's segment."""
        return np.repeat(np.arange(len(self.segments)), [len(each.markers) for each in self.segments])

    @cached_property
    def joints(self) -> Floats:
        return np.array([each.joint for each in self.segments])

    @cached_property
    def markers(self) -> Floats:
        return np.concatenate([each.markers for each in self.segments])

    @cached_property
    def sigma_m(self) -> Floats:
        return np.concatenate([each.sigma_m for each in self.segments])

    @cached_property
    def tips(self) -> dict[int, Floats]:
        """For each segment that has no child, about where its bone ends."""
        ordinary = [PARTS[part].joint - PARTS[PARTS[part].parent or part].joint for part in self.parts]
        scale = abs(self.joints).sum() / abs(np.array(ordinary)).sum() if len(self.parts) > 1 else 1.0
        leaves = {index: PARTS[part] for index, part in enumerate(self.parts) if index not in self.parents}
        return {index: scale * (part.end - part.joint) for index, part in leaves.items()}

    @cached_property
    def ranges(self) -> Floats:
        return np.array([PARTS[part].ranges for part in self.parts])

    @cached_property
    def limbs(self) -> list[int]:
        """The sets of segments that are labelled together, with one bit for each.

        The first is the trunk. It takes in the first segments of some limbs, whose markers help to find it.
        """
        trunk = ["pelvis", "torso", "left_shoulder", "right_shoulder"]
        if sum(len(each.markers) for each in self.segments if each.part in trunk) < TRUNK_MARKERS:
            trunk += ["left_thigh", "right_thigh"]
        bases = [0] * len(self.parts)  # the first segment of each one's limb
        for index, (part, parent) in enumerate(zip(self.parts, self.parents, strict=True)):
            bases[index] = 0 if part in ("pelvis", "torso") else bases[parent] or index
        limbs = [[own == base for own in bases] for base in sorted(set(bases) - {0})]
        chosen = [[part in trunk for part in self.parts], *limbs]
        return [sum(member << index for index, member in enumerate(each)) for each in chosen]

    @cached_property
    def stubs(self) -> int:
        """The segments that are too short to stray far from their parents, with one bit for each."""
        return sum(1 << index for index, part in enumerate(self.parts) if part.endswith(STUBS))

    def skeleton(self, ranges: Floats | None = None) -> Skeleton:
        """The kernel's model, perhaps with other priors for the joints' angles."""
        return Skeleton(
            self.parents,
            [PARTS[part].long_axis for part in self.parts],
            self.joints,
            self.ranges if ranges is None else ranges,
            self.carriers.tolist(),
            self.markers,
            self.sigma_m,
        )

    def reshaped(self, joints: Floats, markers: Floats, sigma_m: Floats, kept: list[str] | None = None) -> "Person":
        """With other numbers, and perhaps with only the markers that are `kept`."""
        labels = np.array(self.labels, object)
        wanted = np.array([kept is None or label in kept for label in self.labels], bool)
        owns = [wanted & (self.carriers == index) for index in range(len(self.parts))]
        segments = (
            segment(self.name, part, joint, tuple(labels[own]), markers[own], sigma_m[own])
            for part, joint, own in zip(self.parts, joints, owns, strict=True)
        )
        return replace(self, segments=tuple(segments))


def owner_name(body: Body) -> str:
    """The name that goes with the body's markers: a segment's are its person's."""
    return body.person if isinstance(body, Segment) else body.name
