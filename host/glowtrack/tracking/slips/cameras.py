"""Slips in a cameras file. While cameras see blobs that make no markers, other readings of the file are tried in turn.

A trial is a second point finder, of a few cameras, that is shown the next frames.
"""

from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from glowtrack.geometry.arrays import Floats
from glowtrack.rig.model import Camera, Rig
from glowtrack.tracking.instants import View
from glowtrack.tracking.notices import Notice, Wording
from glowtrack.tracking.results import POINT_ROW
from glowtrack_native.points.finder import PointFinder

LEAST_BLOBS = 3
AT_ODDS = 0.25  # a camera with less than this share of its blobs in markers disagrees with the others
AGREED = 0.5
ERROR_PX_BY_VIEW = 0.5
MOST_CAMERAS = 6
LOOKS_TO_FORGET = 20
TRIAL_SETS, SETTLING_SETS = 16, 8
LONGEST_TRIAL_NS = 5_000_000_000
FIRST_REST_NS, LONGEST_REST_NS = 2_000_000_000, 120_000_000_000  # after an inquiry; it doubles each time

_POSE = "The file needs x_camera = R x_world + t."
ALL_INVERTED = Wording(
    "cameras_inverted",
    f"The cameras agree only if their 'R' and 't' are read as camera-to-world. {_POSE} "
    "Transpose each 'R', then replace 't' by -R t.",
)
ONE_INVERTED = Wording(
    "cameras_inverted",
    f"Camera {{name!r}} agrees with the others only if its 'R' and 't' are read as camera-to-world. {_POSE} "
    "Transpose its 'R', then replace 't' by -R t.",
)
TRANSPOSED = Wording(
    "cameras_inverted", f"The cameras agree only if each 'R' is transposed, as camera-to-world. {_POSE} Transpose it."
)
CENTRES = Wording(
    "cameras_inverted",
    f"The cameras agree only if each 't' is the camera's position, as in camera-to-world. {_POSE} Replace it by -R t.",
)
OPENGL = Wording(
    "cameras_axes",
    "The cameras agree only if they look along -z with y up, as in OpenGL and Blender. "
    "Negate the second and third rows of each 'R', and those elements of 't'.",
)
MILLIMETRES = Wording("cameras_units", "The cameras agree only if each 't' is in millimetres. Divide them by 1000.")
_UNFLIP = "Turn off the flip in the camera or its software, or calibrate with it on."
ALL_MIRRORED = Wording("camera_mirrored", f"The cameras agree only if every image is mirrored {{way}}. {_UNFLIP}")
ONE_MIRRORED = Wording(
    "camera_mirrored", f"Camera {{name!r}} agrees with the others only if its image is mirrored {{way}}. {_UNFLIP}"
)
WAYS = ("left to right", "top to bottom")


@dataclass(frozen=True)
class Reading:
    """Another way to take a camera's extrinsics or its image."""

    extrinsics: Callable[[Floats, Floats], tuple[Floats, Floats]] = lambda R, t: (R, t)
    flipped: int | None = None  # the image's axis

    def of(self, camera: Camera) -> Camera:
        assert camera.R is not None and camera.t is not None
        R, t = self.extrinsics(camera.R, camera.t)
        return replace(camera, R=R, t=t, masks=() if self.flipped is not None else camera.masks)


AS_FILED, INVERTED = Reading(), Reading(lambda R, t: (R.T, -R.T @ t))
OF_ALL = (
    (INVERTED, ALL_INVERTED.about("")),
    (Reading(lambda R, t: (R, -R @ t)), CENTRES.about("")),
    (Reading(lambda R, t: (R.T, t)), TRANSPOSED.about("")),
    (Reading(lambda R, t: (R * [[1], [-1], [-1]], t * [1, -1, -1])), OPENGL.about("")),
    (Reading(lambda R, t: (R, t / 1000)), MILLIMETRES.about("")),
    *((Reading(flipped=axis), ALL_MIRRORED.about("", way=way)) for axis, way in enumerate(WAYS)),
)


def _explained(finder: PointFinder, cameras: int) -> dict[int, tuple[int, int]]:
    """By camera, its blobs that are in sound markers, and all its blobs. Two rays often meet by chance, or nearly."""
    points = finder.rows(POINT_ROW)
    sound = (points["views"] >= (3 if cameras > 3 else 2)) & (points["error_px"] < ERROR_PX_BY_VIEW * points["views"])
    sound = np.append(sound, False)  # for the blobs that are in no point
    return {camera: (int(sound[each].sum()), len(each)) for camera, each in finder.blob_points().items()}


class Trial:
    """Whether the `suspects`, read in this way, agree with each other and with the `others`. All are indices."""

    def __init__(self, rig: Rig, reading: Reading, suspects: Sequence[int], others: Sequence[int]) -> None:
        self._cameras = [*(reading.of(rig.cameras[c]) for c in suspects), *(rig.cameras[c] for c in others)]
        self._slots = {camera: slot for slot, camera in enumerate([*suspects, *others])}
        self._finder, self._flipped, self._suspects = PointFinder(self._cameras), reading.flipped, len(suspects)
        self._start_ns: int | None = None
        self._sets, self._counts = 0, np.zeros((len(suspects), 2), int)

    def feed(self, t_ns: int, views: list[View]) -> bool | None:
        """The verdict, once there is one."""
        start_ns = self._start_ns = t_ns if self._start_ns is None else self._start_ns
        frames = []
        for view in views:
            if (slot := self._slots.get(view[1])) is not None:
                xy, camera = view[2].copy(), self._cameras[slot]
                if (axis := self._flipped) is not None and slot < self._suspects:
                    xy[:, axis] = (camera.width, camera.height)[axis] - 1 - xy[:, axis]
                frames.append((slot, (view[0] - start_ns) / 1e9, xy, None))
        if self._finder.feed((t_ns - start_ns) / 1e9, frames):
            self._sets += 1
            for slot, counts in _explained(self._finder, len(self._cameras)).items():
                if slot < self._suspects and self._sets > SETTLING_SETS:
                    self._counts[slot] += counts
        if self._sets < TRIAL_SETS and t_ns - start_ns < LONGEST_TRIAL_NS:
            return None
        used, blobs = self._counts.T
        enough = max(AGREED * blobs.sum(), (LEAST_BLOBS - 1) * (TRIAL_SETS - SETTLING_SETS))
        return bool(used.sum() >= enough and (used >= AT_ODDS * blobs).all())


Inquiry = Generator[Trial, bool, Notice | None]


def _inquire(rig: Rig, suspects: list[int], sound: list[int]) -> Inquiry:
    """A reading must hold twice, and the file as it stands must fail in between."""
    for reading, changed, others, notice in _readings(rig, suspects, sound):
        if (yield Trial(rig, reading, changed, others)):
            if (yield Trial(rig, AS_FILED, changed, others)):
                return None
            if (yield Trial(rig, reading, changed, others)):
                return notice
    return None


def _readings(
    rig: Rig, suspects: list[int], sound: list[int]
) -> Iterator[tuple[Reading, list[int], list[int], Notice]]:
    if len(sound) <= max(2, len(suspects)):  # two cameras may agree by the rig's symmetry
        yield from ((reading, [*suspects, *sound][:MOST_CAMERAS], [], notice) for reading, notice in OF_ALL)
    for suspect in suspects[:MOST_CAMERAS]:
        others = [camera for camera in (*sound, *suspects) if camera != suspect][: MOST_CAMERAS - 1]
        name = rig.cameras[suspect].name
        for axis, way in enumerate(WAYS):
            yield Reading(flipped=axis), [suspect], others, ONE_MIRRORED.about(name, way=way)
        yield INVERTED, [suspect], others, ONE_INVERTED.about(name)


class CameraSlips:
    """Each slip is told once. Cameras are kept by name, since recalibration may change the rig at any time."""

    def __init__(self) -> None:
        self._names: tuple[str, ...] = ()  # of the rig's cameras, when the inquiry began
        self._inquiry: Inquiry | None = None
        self._trial: Trial | None = None
        self._at_odds: set[str] = set()  # at the last look
        self._named: set[str] = set()  # in a notice; "" stands for them all
        self._calm = 0  # looks in a row at which all agreed
        self._rest_ns, self._rested_ns = FIRST_REST_NS, -(2**63)

    @property
    def busy(self) -> bool:
        return self._trial is not None

    @property
    def to_blame(self) -> bool:
        """Whether the points may be so wrong that no body can be judged by them."""
        return "" in self._named or (self.busy and self._rest_ns == FIRST_REST_NS)

    @property
    def suspicious(self) -> bool:
        return bool(self._at_odds) and self._rest_ns == FIRST_REST_NS and not self._named

    def look(self, rig: Rig, t_ns: int, blobs: Mapping[int, int], finder: PointFinder) -> None:
        """Takes each camera's number of blobs, also of those that the tracker leaves out, and the tracker's finder."""
        blobs = {camera: count for camera, count in blobs.items() if rig.cameras[camera].calibrated}
        counts = {camera: (0, count) for camera, count in blobs.items()}
        counts |= _explained(finder, sum(count >= LEAST_BLOBS for count in blobs.values()))
        seeing = sorted((c for c in counts if counts[c][1] >= LEAST_BLOBS), key=lambda c: (-counts[c][1], c))
        sound = [c for c in seeing if counts[c][0] >= AT_ODDS * counts[c][1]]
        before, self._at_odds = self._at_odds, {rig.cameras[c].name for c in seeing if c not in sound}
        self._calm = 0 if self._at_odds else self._calm + bool(sound)
        if self._calm == LOOKS_TO_FORGET:
            self._named, self._rest_ns = set(), FIRST_REST_NS
        suspects = [c for c in seeing if rig.cameras[c].name in self._at_odds - self._named]
        lasting = (before & self._at_odds) - self._named and len(suspects) + len(sound) > 1
        if lasting and not self.busy and "" not in self._named and t_ns >= self._rested_ns:
            self._names, self._inquiry = tuple(c.name for c in rig.cameras), _inquire(rig, suspects, sound)
            self._trial = next(self._inquiry)

    def feed(self, rig: Rig, t_ns: int, views: list[View]) -> list[Notice]:
        if self._trial is None or self._inquiry is None:
            return []
        if tuple(camera.name for camera in rig.cameras) != self._names:
            self._trial = None
        elif (verdict := self._trial.feed(t_ns, views)) is not None:
            try:
                self._trial = self._inquiry.send(verdict)
            except StopIteration as end:
                self._trial = None
                if end.value is not None:
                    self._named.add(end.value.subject)
                    return [end.value]
                self._rested_ns, self._rest_ns = t_ns + self._rest_ns, min(2 * self._rest_ns, LONGEST_REST_NS)
        return []
