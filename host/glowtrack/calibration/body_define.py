"""Makes a body's markers from points that were seen together."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import pdist, squareform

from glowtrack.calibration.placing import lengths
from glowtrack.geometry.arrays import Floats, Ints, Table
from glowtrack.geometry.rigid import fit_rigid
from glowtrack.rig.limits import MAX_MARKERS
from glowtrack.rig.model import Rig
from glowtrack.tracking.events import Event
from glowtrack.tracking.results import NO_POINTS, Step
from glowtrack.tracking.tracker import Tracker
from glowtrack_edge.errors import GlowtrackError

APART_M = 0.35  # a marker this far from all the others is not on their body
RIGID_M = 0.004  # how much the distance between two markers of one body may vary
NEARBY_SETS = 120  # either side of the chosen instant
LASTING_SETS = 5
FARTHEST_ORIGIN_M = 3.0

PointSet = tuple[int, Table]  # rig time, and POINT_ROWs


@dataclass(frozen=True, eq=False)
class Held:
    """The markers of a body that the rig has already."""

    body: str
    ids: frozenset[int]
    centres: Floats  # (n, 3), of its markers through the take


def _taken(*held: Held) -> GlowtrackError:
    return GlowtrackError(
        f"these markers belong to the body {' or '.join(repr(each.body) for each in held)}. Rename that body, or "
        "remove it first. For a twin of it, put both in view."
    )


def loose_points(rig: Rig, events: Iterable[Event]) -> tuple[list[PointSet], list[Held]]:
    """The points that belong to none of the rig's bodies, and those that do. Refuses if only bodies are seen."""
    if sum(camera.calibrated for camera in rig.cameras) < 2:
        raise GlowtrackError("markers are measured by two or more calibrated cameras. Run `glowtrack calibrate wand`.")
    seen = [(step.points_t_ns, step.points) for step in steps_of(rig, events) if len(step.points)]
    every = np.concatenate([NO_POINTS, *(points for _, points in seen)])
    ids, point, counts = np.unique(every["id"], return_inverse=True, return_counts=True)
    held = []
    for index, body in enumerate(rig.bodies):  # a body's markers are loose until it is found, so go by their ids
        own = ids[np.bincount(point, every["body"] == index, len(ids)) > counts / 2]
        if len(own):
            centres = [each["position"][mine].mean(axis=0) for _, each in seen if (mine := each["body"] == index).any()]
            held.append(Held(body.name, frozenset(own.tolist()), np.array(centres)))
    taken = [each for body in held for each in body.ids]
    sets = [(t_ns, points[(points["body"] < 0) & ~np.isin(points["id"], taken)]) for t_ns, points in seen]
    if held and sum(len(points) >= 3 for _, points in sets) < min(LASTING_SETS, len(sets)):
        raise _taken(*held)
    return sets, held


def steps_of(rig: Rig, events: Iterable[Event]) -> Iterator[Step]:
    """Tracks with the calibration as it is."""
    tracker = Tracker(replace(rig, settings=replace(rig.settings, heal=False)))
    for event in events:
        yield from tracker.feed(event)
    yield from tracker.finish()


def find_markers(
    sets: Sequence[PointSet],
    *,
    at_s: float | None = None,
    near: Floats | None = None,
    ids: Sequence[int] = (),
    held: Sequence[Held] = (),
) -> Floats:
    """One body's markers in the world, as they stood at one instant, averaged over the instants around it.

    The markers are those with these `ids`, or the rigid group nearest to `near`, or else the only rigid group.
    """
    for body in held:
        if body.ids & set(ids):
            raise _taken(body)
    index = _instant(sets, at_s, ids)
    points = sets[index][1]
    if ids:
        points = points[[points["id"].tolist().index(each) for each in dict.fromkeys(ids)]]
    trails = _trails(points, sets[max(0, index - NEARBY_SETS) : index + NEARBY_SETS])
    chosen = np.arange(len(points)) if ids else _choose(points["position"], trails, near)
    if not 3 <= len(chosen) <= MAX_MARKERS:
        raise GlowtrackError(f"a body has from 3 to {MAX_MARKERS} markers, and these are {len(chosen)}.")
    markers, trails = points["position"][chosen], trails[:, chosen]
    for body in held:
        if near is not None and lengths(body.centres - near).min() < min(APART_M, lengths(markers.mean(axis=0) - near)):
            raise _taken(body)
    aligned = []
    for places in trails[np.isfinite(trails).all(axis=(1, 2))]:
        R, t = fit_rigid(places, markers)
        aligned.append(places @ R.T + t)
    return np.asarray(np.median(aligned, axis=0))


def in_own_frame(markers: Floats, origin: str = "centre", axes: str = "world") -> tuple[Floats, Floats]:
    """The markers in the body's frame, and where its origin stood in the world. Markers are numbered from 1."""
    start = origin_of(markers, origin)
    return (markers - start) @ axes_of(markers, axes).T, start


def _instant(sets: Sequence[PointSet], at_s: float | None, ids: Sequence[int]) -> int:
    """Without a time, the first that shows as many points as the take does in its better moments."""
    counts = np.array([np.isin(points["id"], ids).sum() if ids else len(points) for _, points in sets])
    wanted = len(set(ids)) if ids else max(3, np.percentile(counts, 80, method="lower")) if len(sets) else 3
    if not np.any(counts >= wanted):
        raise GlowtrackError(
            f"the points {', '.join(map(str, ids))} are never seen together."
            if ids
            else "three unlabelled markers are never seen together. Put the body where two cameras see all its markers."
        )
    if at_s is None:
        usable = np.flatnonzero(counts == wanted if np.any(counts == wanted) else counts >= wanted)
        return int(usable[min(10, len(usable) // 2)])  # the first few may hold markers of bodies not yet found
    times_s = np.array([t_ns for t_ns, _ in sets]) / 1e9
    rig_time_s = at_s + times_s[0] if at_s < times_s[0] - 0.2 else at_s  # a live rig's times are Unix times
    index = int(np.abs(times_s - rig_time_s).argmin())
    if abs(times_s[index] - rig_time_s) > 0.2 or counts[index] < (wanted if ids else 3):
        raise GlowtrackError(
            f"the markers are not seen at {at_s:g} s. There are points from {times_s[0]:.2f} to {times_s[-1]:.2f} s."
        )
    return index


def _trails(points: Table, sets: Sequence[PointSet]) -> Floats:
    """Where each point is (sets, points, 3), or NaN."""
    trails = np.full((len(sets), len(points), 3), np.nan)
    for trail, (_, others) in zip(trails, sets, strict=True):
        _, ours, theirs = np.intersect1d(points["id"], others["id"], return_indices=True)
        trail[ours] = others["position"][theirs]
    return trails


def _choose(places: Floats, trails: Floats, near: Floats | None) -> Ints:
    lasting = np.flatnonzero(np.isfinite(trails[..., 0]).sum(axis=0) >= min(LASTING_SETS, len(trails)))
    groups: list[Ints] = []
    if len(lasting) >= 3:
        sides = np.array([pdist(each[lasting]) for each in trails])
        varying = np.nanpercentile(np.abs(sides - np.nanmedian(sides, axis=0)), 80, axis=0) > RIGID_M
        links = np.where(varying, 9.0, pdist(places[lasting]))
        numbers = fcluster(linkage(links, "single"), APART_M, "distance")
        groups = [own for own in (numbers == n for n in np.unique(numbers)) if own.sum() >= 3]
        groups = [lasting[own] for own in groups if not squareform(varying)[np.ix_(own, own)].mean() > 0.3]
    if not groups:
        raise GlowtrackError(
            f"no three markers keep their distances, each within {APART_M:g} m of another. "
            "Name the body's points with --ids, from the points.csv that `glowtrack track` writes."
        )
    centres = np.array([places[group].mean(axis=0) for group in groups])
    if near is None and len(groups) > 1:
        options = (
            f"--near={x:.2f},{y:.2f},{z:.2f} ({len(g)} markers)" for g, (x, y, z) in zip(groups, centres, strict=True)
        )
        raise GlowtrackError(f"there are {len(groups)} groups of markers. Choose one with {' or '.join(options)}.")
    return groups[0 if near is None else int(np.linalg.norm(centres - near, axis=1).argmin())]


def origin_of(markers: Floats, origin: str) -> Floats:
    """Whole numbers from 1 are markers, and any other three numbers are a point."""
    if origin in ("centre", "center"):
        return np.asarray(markers.mean(axis=0))
    if origin == "world":
        return np.zeros(3)
    if origin.count(",") == 2 and not all(part.strip().isdecimal() and int(part) for part in origin.split(",")):
        point = three_numbers(origin, "--origin", "x,y,z in metres")
        if np.linalg.norm(point - markers.mean(axis=0)) > FARTHEST_ORIGIN_M:
            raise GlowtrackError(f"the origin {origin} is over {FARTHEST_ORIGIN_M:g} m away. Give it in metres.")
        return point
    return np.asarray(markers[_numbers(origin, len(markers), "--origin", "centre, world, x,y,z")].mean(axis=0))


def three_numbers(text: str, option: str, wanted: str) -> Floats:
    with suppress(ValueError):
        numbers = np.array([float(part) for part in text.split(",")])
        if len(numbers) == 3 and (np.abs(numbers) < 1e9).all():
            return numbers
    raise GlowtrackError(f"{option} takes {wanted}, and not {text!r}.")


def axes_of(markers: Floats, axes: str) -> Floats:
    """Rows x, y and z."""
    if axes == "world":
        return np.eye(3)
    if len(named := re.findall(r"(?:^|,) *([+-]?)([xyz]) *(?=,|$)", axes.lower())) == 3 == len(axes.split(",")):
        rows = np.array([float(f"{sign}1") * np.eye(3)["xyz".index(axis)] for sign, axis in named])
        if np.linalg.det(rows) < 0.5:
            raise GlowtrackError(f"the axes {axes} are not right-handed. Name each axis once, or change one sign.")
        return rows
    if axes == "principal":
        arms = markers - markers.mean(axis=0)
        x, y, _ = np.linalg.svd(arms)[2]
        x, y = (axis * (1 if np.sum((arms @ axis) ** 3) >= 0 else -1) for axis in (x, y))
    else:
        chosen = markers[_numbers(axes, len(markers), "--axes", "world, principal, axes such as y,-x,z")]
        if len(chosen) != 3:
            raise GlowtrackError("--axes takes three markers: x runs from the first to the second, y toward the third.")
        x, y = chosen[1:] - chosen[0]
        if np.linalg.norm(np.cross(x, y)) <= 0.05 * np.linalg.norm(x) * np.linalg.norm(y):
            raise GlowtrackError(f"markers {axes} lie on a line, so they give no axes. Choose three others.")
    rows = np.array([x, np.cross(np.cross(x, y), x), np.cross(x, y)])
    return np.asarray(rows / np.linalg.norm(rows, axis=1, keepdims=True))


def _numbers(text: str, count: int, option: str, words: str) -> list[int]:
    parts = [part.strip() for part in text.split(",")]
    if not all(part.isdecimal() and 1 <= int(part) <= count for part in parts):
        raise GlowtrackError(f"{option} is {words}, or markers from 1 to {count} such as 1,2,3, and not {text!r}.")
    return [int(part) - 1 for part in parts]
