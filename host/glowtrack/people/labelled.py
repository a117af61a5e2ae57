"""Picks a marker set's columns out of a labelled file."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from glowtrack.geometry.arrays import Floats
from glowtrack.people.marker_sets import SHIPPED, MarkerSet, load_marker_set
from glowtrack_edge.errors import GlowtrackError

NAMED_SHARE = 0.5  # of the set's labels, that a file must have to count as labelled


@dataclass(frozen=True, eq=False)
class Lesson:
    """What a person is fitted to: (frames, markers, 3) in the set's order, with NaN in gaps."""

    seen: Floats
    surplus: list[str]  # what else was there, in words


def lesson_from_labels(
    name: str, marker_set: MarkerSet, labels: list[str], xyz: Floats, subject: str | None, source: object
) -> Lesson | None:
    """None if the file does not have the set's labels. A label may be SUBJECT:LABEL, in any letter case."""
    wanted = [label.casefold() for label in marker_set.sites]
    subjects: dict[str, dict[str, int]] = defaultdict(dict)
    for column, label in enumerate(labels):
        prefix, _, own = ("", "", label) if label.casefold() in wanted else label.rpartition(":")
        subjects[prefix].setdefault(own.casefold(), column)
    fitting = [each for each, own in subjects.items() if len(own.keys() & wanted) >= NAMED_SHARE * len(wanted)]
    chosen = [each for each in fitting if each.casefold() == (subject or name).casefold()]
    if subject and not chosen:
        raise GlowtrackError(
            f"{source} has no subject {subject!r} with the labels of {marker_set.name}. "
            f"It has {', '.join(map(repr, fitting)) or 'none'}."
        )
    if len(chosen or fitting) > 1:
        raise GlowtrackError(f"{source} holds the subjects {', '.join(map(repr, fitting))}. Choose one with --subject.")
    if not fitting:
        return None
    columns = subjects[(chosen or fitting)[0]]
    padded = np.concatenate([xyz, np.full((len(xyz), 1, 3), np.nan)], axis=1)
    surplus = [labels[column] for own, column in columns.items() if own not in wanted and not own.startswith("*")]
    return Lesson(padded[:, [columns.get(label, -1) for label in wanted]], surplus)


def better_set(marker_set: MarkerSet, labels: list[str]) -> str:
    """A sentence, with its leading space, that names a set which has more of these labels. Or nothing."""
    bare = {label.rpartition(":")[2].casefold() for label in labels}

    def share(candidate: MarkerSet) -> float:
        return sum(label.casefold() in bare for label in candidate.sites) / len(candidate.sites)

    best = max(map(load_marker_set, SHIPPED), key=share)
    return f" The file's labels are those of {best.name}." if share(best) > max(0.9, share(marker_set)) else ""
