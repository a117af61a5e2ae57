"""Between people and the document of people.json."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from glowtrack.rig.anatomy import PARTS, with_ancestors
from glowtrack.rig.checks import IN_METRES, check_unique
from glowtrack.rig.entry import Entry, check_name
from glowtrack.rig.limits import MAX_MARKERS, MAX_PEOPLE, MAX_PERSON_MARKERS
from glowtrack.rig.person import Person, Segment, segment
from glowtrack_edge.text import check_format, did_you_mean

FORMAT = 1
FEWEST_MARKERS = 6
LONGEST_BONE_M = 2.0
SIGMAS_M = 0.001, 0.2


def people_from_document(document: object, source: object) -> tuple[Person, ...]:
    top = Entry(document, ("format", "people"), str(source))
    check_format(top.get("format", FORMAT), FORMAT, source)
    if "people" not in top and (other := {"cameras", "bodies", "segments"} & set(top.extra)):
        top.fail(f"this file holds no people, but {min(other)}. `glowtrack person define` writes a people file.")
    items = top.items("people")
    if len(items) > MAX_PEOPLE:
        top.fail(f"{len(items)} people are over the limit of {MAX_PEOPLE}. Remove some.")
    people = tuple(_person(item, index, source) for index, item in enumerate(items))
    check_unique((person.name for person in people), "people", source)
    return people


def people_to_document(people: Iterable[Person]) -> dict[str, Any]:
    return {"format": FORMAT, "people": [_person_document(person) for person in people]}


def check_person_name(name: object, where: object) -> str:
    checked = check_name(name, where)
    if "/" in checked or ":" in checked:
        Entry({}, (), str(where)).fail("a person's name has no / or :, which part it from its segments and markers.")
    return checked


def read_parts(entry: Entry) -> Entry:
    """The entry's `segments`, all of which must be known."""
    parts = Entry(entry.need("segments"), list(PARTS), f"{entry.where}: segments")
    for name in parts.extra:
        parts.fail(f"there is no segment {name!r}.{did_you_mean(name, PARTS) or ' They are ' + ', '.join(PARTS) + '.'}")
    return parts


def read_labels(entry: Entry, key: str) -> tuple[str, ...]:
    return tuple(check_name(label, f"{entry.where}, {key}") for label in (entry.items(key) if key in entry else ()))


def check_markers(segments: Mapping[str, tuple[str, ...]], entry: Entry) -> None:
    labels = [label for own in segments.values() for label in own]
    check_unique(labels, "markers", entry.where)
    if not segments["pelvis"]:
        entry.fail("the pelvis has no markers. Give it three or more.")
    if not FEWEST_MARKERS <= len(labels) <= MAX_PERSON_MARKERS or max(map(len, segments.values())) > MAX_MARKERS:
        entry.fail(
            f"it has {len(labels)} markers. A person has from {FEWEST_MARKERS} to {MAX_PERSON_MARKERS}, "
            f"and at most {MAX_MARKERS} on one segment."
        )


def _person(item: object, index: int, source: object) -> Person:
    entry = Entry(item, ("name", "segments"), f"{source}: person {index + 1}")
    name = check_person_name(entry.need("name"), entry.where)
    entry.where = f"{source}: person {name!r}"
    parts = read_parts(entry)
    names = with_ancestors({part for part in PARTS if part in parts})
    segments = tuple(_segment(name, part, parts.need(part), f"{entry.where}, {part}") for part in names)
    check_markers({each.part: each.labels or () for each in segments}, entry)
    return Person(name, segments, entry.extra)


def _segment(person: str, part: str, item: object, where: str) -> Segment:
    entry = Entry(item, ("joint", "labels", "markers", "sigma_m"), where)
    joint, labels = entry.vector("joint", 3), read_labels(entry, "labels")
    markers = entry.matrix("markers", len(labels), 3) if labels or entry.get("markers") else np.empty((0, 3))
    sigma_m = entry.vector("sigma_m", len(labels)) if labels else np.empty(0)
    if (reach := abs(np.vstack([joint, markers])).max()) > LONGEST_BONE_M:
        entry.fail(f"it is {reach:.4g} m long. {IN_METRES}")
    if ((sigma_m < SIGMAS_M[0]) | (sigma_m > SIGMAS_M[1])).any():
        entry.wrong("sigma_m", f"from {SIGMAS_M[0]} to {SIGMAS_M[1]} for each marker")
    entry.warn_of_misspellings()
    return segment(person, part, joint, labels, markers, sigma_m)


def _person_document(person: Person) -> dict[str, Any]:
    segments = {
        each.part: {
            "joint": each.joint.tolist(),
            "labels": list(each.labels or ()),
            "markers": each.markers.tolist(),
            "sigma_m": each.sigma_m.tolist(),
        }
        for each in person.segments
    }
    return {"name": person.name, **person.extra, "segments": segments}
