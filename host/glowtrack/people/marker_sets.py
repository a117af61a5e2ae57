"""Marker sets: which labels are on which segment, and about where."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from glowtrack.people.landmarks import TRUNK, Site, site_of
from glowtrack.rig.anatomy import PARTS, with_ancestors
from glowtrack.rig.entry import Entry
from glowtrack.rig.people_file import FORMAT, check_markers, read_labels, read_parts
from glowtrack.rig.person import Person, segment
from glowtrack_edge.errors import GlowtrackError
from glowtrack_edge.text import check_format, did_you_mean, read_json

FOLDER = Path(__file__).with_name("sets")
SHIPPED = ("plug-in-gait-39", "cmu-41", "vicon-53")
FARTHEST_M = 0.6  # that a given position may be from the middle of its segment


@dataclass(frozen=True, eq=False)
class MarkerSet:
    name: str
    segments: dict[str, tuple[str, ...]]  # in the order of PARTS, with every ancestor
    sites: dict[str, Site]

    def template(self, name: str, scale: float = 1.0) -> Person:
        """A person of ordinary proportions, whose markers' sigmas say how little is known of their positions."""
        segments = []
        for part, labels in self.segments.items():
            origin, sites = PARTS[part].joint, [self.sites[label] for label in labels]
            joint = origin - PARTS[PARTS[part].parent or part].joint
            markers = np.array([site.position - origin for site in sites]).reshape(-1, 3)
            sigma_m = np.array([np.sqrt(np.mean(site.sigma_m**2)) for site in sites])
            segments.append(segment(name, part, scale * joint, labels, scale * markers, scale * sigma_m))
        return Person(name, tuple(segments), {"set": self.name})


def load_marker_set(name_or_path: str | Path) -> MarkerSet:
    """A set that comes with glowtrack, or a marker-set file."""
    name = str(name_or_path)
    path = FOLDER / f"{name.lower()}.json" if name.lower() in SHIPPED else Path(name)
    if not path.is_file():
        raise GlowtrackError(
            f"there is no marker set {name!r}.{did_you_mean(name, SHIPPED)} "
            f"Name {', '.join(SHIPPED)} or a marker-set file."
        )
    top = Entry(read_json(path), ("format", "segments", "positions"), str(path))
    check_format(top.get("format", FORMAT), FORMAT, path)
    if "segments" not in top and (other := {"cameras", "bodies", "people"} & set(top.extra)):
        top.fail(f"this file is no marker set, but holds {min(other)}. Name {', '.join(SHIPPED)} or a marker-set file.")
    given = read_parts(top)
    segments = {part: read_labels(given, part) for part in with_ancestors({p for p in PARTS if given.get(p)})}
    check_markers(segments, top)
    sites = {label: site_of(label, part) for part, labels in segments.items() for label in labels}
    if "positions" in top:
        sites |= _given_sites(Entry(top.get("positions"), list(sites), f"{path}: positions"), segments)
    top.warn_of_misspellings()
    return MarkerSet(path.stem, segments, sites)


def _given_sites(positions: Entry, segments: dict[str, tuple[str, ...]]) -> dict[str, Site]:
    for label in positions.extra:
        positions.fail(f"{label!r} is on no segment. Add it to one, or remove its position.")
    sites = {}
    for part, labels in segments.items():
        for label in (label for label in labels if label in positions):
            sites[label] = Site(positions.vector(label, 3), np.array(TRUNK))
            if abs(sites[label].position - (PARTS[part].joint + PARTS[part].end) / 2).max() > FARTHEST_M:
                positions.fail(
                    f"{label!r} is far from the {part}. Give metres from the floor between the ankles, with x "
                    "forward, y left and z up, for a person of 1.75 m in a T pose."
                )
    return sites
