"""From a take's markers to a person, with a report."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from glowtrack.people.fitting import Fit, fit_person, size_of, varied_frames
from glowtrack.people.labelled import Lesson
from glowtrack.people.marker_sets import MarkerSet
from glowtrack.people.unlabelled import PointSet
from glowtrack.rig.model import Rig
from glowtrack.rig.people_file import FEWEST_MARKERS
from glowtrack.tracking.events import Event
from glowtrack.tracking.results import Step
from glowtrack.tracking.tracker import Tracker
from glowtrack_edge.errors import GlowtrackError

SIZES = 0.35, 1.45  # times the template's
LOOSE_M = 0.035  # a marker that misses by more is not fixed to its segment
WORST_RMS_M = 0.025


@dataclass(frozen=True, eq=False)
class Definition:
    fit: Fit
    missing: list[str]
    surplus: list[str]
    loose: list[str]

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
            (self.surplus[:20] + ["..."] * (len(self.surplus) > 20), "Surplus, and so not used: {}."),
            (self.fit.still_joints, "Moved too little, so their centres are from ordinary proportions: {}."),
        ):
            lines += [text.format(", ".join(names))] * bool(names)
        return lines


def unlabelled_points(rig: Rig, name: str, events: Iterable[Event]) -> list[PointSet]:
    """The points that neither the rig's bodies nor its other people account for."""
    tracker = Tracker(replace(rig, people=tuple(person for person in rig.people if person.name != name)))

    def loose(steps: list[Step]) -> list[PointSet]:
        return [(step.points_t_ns, step.points[step.points["body"] < 0]) for step in steps if len(step.points)]

    return [each for event in events for each in loose(tracker.feed(event))] + loose(tracker.finish())


def define_person(name: str, marker_set: MarkerSet, lesson: Lesson) -> Definition:
    labels, seen = list(marker_set.sites), lesson.seen
    missing = [label for label, shows in zip(labels, np.isfinite(seen).sum((0, 2)), strict=True) if not shows]
    _check_enough(marker_set, missing)
    size = size_of(marker_set.template(name), seen[varied_frames(seen)])
    if not SIZES[0] < size < SIZES[1]:
        raise GlowtrackError(
            f"these markers would be on a person {1.75 * size:.3g} m tall. Check the take's unit, and the set's labels."
        )
    fit = fit_person(name, marker_set, seen)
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
    return Definition(fit, missing, lesson.surplus, loose)


def _check_enough(marker_set: MarkerSet, absent: list[str]) -> None:
    if len(marker_set.sites) - len(absent) < FEWEST_MARKERS or set(marker_set.segments["pelvis"]) <= set(absent):
        raise GlowtrackError(f"too many markers are missing or loose: {', '.join(absent)}. Check them, and --set.")
