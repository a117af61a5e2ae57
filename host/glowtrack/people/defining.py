"""From a take's markers to a person, with a report."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from glowtrack.geometry.arrays import Floats
from glowtrack.people.fitting import SIZES, Fit, fit_person, size_of, varied_frames
from glowtrack.people.labelled import Lesson
from glowtrack.people.marker_sets import MarkerSet
from glowtrack.people.unlabelled import PointSet, lesson_from_points
from glowtrack.rig.anatomy import MIRROR, STATURE_M
from glowtrack.rig.model import Rig
from glowtrack.rig.people_file import FEWEST_MARKERS
from glowtrack.rig.person import Person, owner_name
from glowtrack.tracking.events import Event
from glowtrack.tracking.results import Step
from glowtrack.tracking.tracker import Tracker
from glowtrack_edge.errors import GlowtrackError

LOOSE_M = 0.035  # a marker that misses by more is not fixed to its segment
WORST_RMS_M = 0.025
ODD = 12  # the mean square of the markers' distances from their sites, in sigmas, of a person who may be mirrored
EXCHANGED = 25  # by how much two such squares must fall if the two markers change labels


@dataclass(frozen=True, eq=False)
class Definition:
    fit: Fit
    missing: list[str]
    surplus: list[str]
    loose: list[str]
    exchanged: list[str]

    def report(self) -> list[str]:
        """A line on the fit, and one for each thing to attend to."""
        person, worst = self.fit.person, int(self.fit.miss_m.argmax())
        lines = [
            f"{person.name!r} has {len(person.labels)} markers on {len(person.parts)} segments. They fit within "
            f"{1e3 * self.fit.rms_m:.1f} mm RMS; the worst is {person.labels[worst]}, at "
            f"{1e3 * self.fit.miss_m[worst]:.0f} mm."
        ]
        for names, text in (
            (self.missing, "Missing, and so left out: {}."),
            (self.loose, "Not fixed to their segments, and so left out: {}. Check their labels and their tape."),
            (self.exchanged, "Each is where the other belongs, so check their labels: {}."),
            (self.surplus[:20] + ["..."] * (len(self.surplus) > 20), "Surplus, and so not used: {}."),
            (self.fit.still_joints, "Moved too little, so their centres are from ordinary proportions: {}."),
        ):
            lines += [text.format(", ".join(names))] * bool(names)
        return lines


def lesson_from_events(rig: Rig, name: str, marker_set: MarkerSet, events: Iterable[Event]) -> Lesson:
    """From the points that neither the rig's bodies nor its other people account for."""
    rig = replace(rig, people=tuple(person for person in rig.people if person.name != name))
    tracker, claims = Tracker(rig), np.zeros(len(rig.posed), int)
    sets: list[PointSet] = []

    def keep(steps: list[Step]) -> None:
        for step in (step for step in steps if len(step.points)):
            owners = step.points["body"]
            sets.append((step.points_t_ns, step.points[owners < 0]))
            claims[owners[owners >= 0]] += 1

    for event in events:
        keep(tracker.feed(event))
    keep(tracker.finish())
    present = {owner_name(body) for body, count in zip(rig.posed, claims, strict=True) if count > len(sets) / 2}
    return lesson_from_points(marker_set, sets, [person.name for person in rig.people if person.name in present])


def define_person(name: str, marker_set: MarkerSet, lesson: Lesson) -> Definition:
    labels, seen = list(marker_set.sites), lesson.seen
    missing = [label for label, shows in zip(labels, np.isfinite(seen).sum((0, 2)), strict=True) if not shows]
    _check_enough(marker_set, missing)
    size = size_of(marker_set.template(name), seen[varied_frames(seen)])
    if not SIZES[0] < size < SIZES[1]:
        raise GlowtrackError(
            f"these markers would be on a person {STATURE_M * size:.3g} m tall. Check the take's unit and labels."
        )
    fit = fit_person(name, marker_set, seen)
    if (oddness := _oddness(marker_set, fit.person, size)) > ODD:
        mirrored = fit_person(name, marker_set, seen * MIRROR)
        if _oddness(marker_set, mirrored.person, size) < min(ODD, oddness / 3):
            raise GlowtrackError(
                "these markers are a person's mirror image. Either left and right are exchanged in the labels, or the "
                "file's axes are left-handed."
            )
    loose = [label for label, miss_m in zip(fit.person.labels, fit.miss_m, strict=True) if miss_m > LOOSE_M]
    if fit.rms_m > WORST_RMS_M or len(loose) > len(labels) / 8:
        raise GlowtrackError(
            f"no skeleton fits these markers: they miss by {1e3 * fit.rms_m:.0f} mm RMS, most of all "
            f"{', '.join(fit.person.labels[m] for m in np.argsort(-fit.miss_m)[:5])}. Check their labels, left "
            "against right, and which segment the set puts each on."
        )
    if loose:
        _check_enough(marker_set, missing + loose)
        fit = fit_person(name, marker_set, np.where(np.isin(labels, loose)[:, None], np.nan, seen))
    return Definition(fit, missing, lesson.surplus, loose, _exchanged(marker_set, fit.person, size))


def _from_sites(marker_set: MarkerSet, person: Person, size: float) -> Floats:
    """(markers, sites): the squared distances, in the sites' sigmas. They mean something within one segment."""
    template = marker_set.template("", size)
    sites = template.markers[[template.labels.index(label) for label in person.labels]]
    sigma_m = np.array([marker_set.sites[label].sigma_m for label in person.labels])
    return np.asarray(np.sum(((person.markers[:, None] - sites) / sigma_m) ** 2, axis=2))


def _oddness(marker_set: MarkerSet, person: Person, size: float) -> float:
    return float(_from_sites(marker_set, person, size).diagonal().mean())


def _exchanged(marker_set: MarkerSet, person: Person, size: float) -> list[str]:
    squares = _from_sites(marker_set, person, size)
    gains = squares.diagonal() + squares.diagonal()[:, None] - squares - squares.T
    gains *= person.carriers == person.carriers[:, None]
    best = gains.argmax(1)
    pairs = [(a, b) for a, b in enumerate(best) if a < b and best[b] == a and gains[a, b] > EXCHANGED]
    return [f"{person.labels[a]} and {person.labels[b]}" for a, b in pairs]


def _check_enough(marker_set: MarkerSet, absent: list[str]) -> None:
    pelvis, left = marker_set.segments["pelvis"], len(marker_set.sites) - len(absent)
    if set(pelvis) <= set(absent):
        raise GlowtrackError(f"all the pelvis's markers are missing or loose: {', '.join(pelvis)}. It needs one.")
    if left < FEWEST_MARKERS:
        raise GlowtrackError(f"a person needs {FEWEST_MARKERS} markers, and {', '.join(absent)} are missing or loose.")
