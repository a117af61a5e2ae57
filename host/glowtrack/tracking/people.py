"""The tracker's people: labels the points that no body has claimed, and adds each segment's pose."""

import numpy as np

from glowtrack.geometry.arrays import Floats, Table
from glowtrack.rig.model import Rig
from glowtrack.rig.person import Person
from glowtrack.tracking.events import Markers
from glowtrack.tracking.notices import Notices, Wording
from glowtrack.tracking.results import POINT_ROW, POSE_ROW, REASONS, Step
from glowtrack_native.people.tracker import PeopleTracker

SPANNING_POSES = 400
UNSEEN = REASONS.index("too few markers in view")
NO_POSES = np.empty(0, POSE_ROW)
ALIKE = Wording(
    "people_alike",
    "{name!r} and {other!r} fit the same markers equally well, so neither is tracked. "
    "Remove one, or move a marker on one of them by 5 cm and define that person again.",
)
LOOKALIKE = Wording(
    "person_lookalike",
    "Somebody like {name!r} is in view, but wears the markers in other positions, and is not tracked. "
    "If it is {name!r}, define that person again.",
)


def lost_rows(count: int) -> Table:
    rows = np.zeros(count, POSE_ROW)
    for name in POSE_ROW.names or ():
        if POSE_ROW[name].base.kind == "f":
            rows[name] = np.nan
    rows["reason"] = UNSEEN
    return rows


def spanning_angles(person: Person) -> Floats:
    """The rest pose, and poses spread evenly within the joints' limits. No random generator is relied on."""
    low, high = person.ranges[:, 2], person.ranges[:, 3]
    primes = [n for n in range(2, 256) if all(n % d for d in range(2, int(n**0.5) + 1))][: low.size]
    shares = (np.arange(SPANNING_POSES)[:, None] * np.sqrt(primes) % 1).reshape(-1, *low.shape)
    angles = low + shares * (high - low)
    angles[0] = 0
    return np.asarray(angles)


def people_kernel(people: tuple[Person, ...], first_row: int, predicted_limit_s: float) -> PeopleTracker:
    models = [(each.skeleton(), each.limbs, each.stubs, each.labels, spanning_angles(each)) for each in people]
    return PeopleTracker(models, first_row, predicted_limit_s, POSE_ROW, POINT_ROW)


class People:
    """Their rows follow the bodies'."""

    def __init__(self, rig: Rig, notices: Notices) -> None:
        self._people, self._notices, self._bodies = rig.people, notices, len(rig.bodies)
        self._kernel = people_kernel(rig.people, self._bodies, rig.settings.predicted_limit_s)
        self._lost = lost_rows(len(rig.posed) - self._bodies).tobytes()
        self._limit_s = rig.settings.predicted_limit_s
        self._epoch_ns: int | None = None

    @classmethod
    def of(cls, rig: Rig, notices: Notices, before: "People | None") -> "People | None":
        """None for a rig with nobody. Those of the rig `before` go on if nothing that they depend on has changed."""
        wanted = rig.people, len(rig.bodies), rig.settings.predicted_limit_s
        if before and (before._people, before._bodies, before._limit_s) == wanted:
            return before
        return cls(rig, notices) if rig.people else None

    def label(self, t_ns: int, points: Table) -> None:
        """Writes `body` and `marker` into a set of points."""
        if self._epoch_ns is None:
            self._epoch_ns = t_ns
        self._kernel.label((t_ns - self._epoch_ns) / 1e9, points)
        if alike := self._kernel.take_alike():
            name, other = sorted(self._people[index].name for index in alike)
            self._notices.tell(t_ns, LOOKALIKE.about(name) if name == other else ALIKE.about(name, other=other))

    def with_segments(self, t_ns: int, body_rows: Table) -> Table:
        rows = np.frombuffer(bytearray(body_rows.tobytes() + self._lost), POSE_ROW)
        self._kernel.write_poses((t_ns - (self._epoch_ns or 0)) / 1e9, rows)
        return rows


def marker_step(event: Markers, names: tuple[str, ...], bodies: int, people: People | None, notices: Notices) -> Step:
    """The step of markers that are already triangulated. Bodies, which are tracked in the images, are lost."""
    points, rows = np.zeros(len(event.ids), POINT_ROW), lost_rows(bodies) if bodies else NO_POSES
    points["id"], points["position"], points["body"], points["marker"] = event.ids, event.positions, -1, -1
    points["covariance"] = points["error_px"] = np.nan
    if people:
        people.label(event.t_ns, points)
        rows = people.with_segments(event.t_ns, rows)
    return Step(event.t_ns, names, rows, points, event.t_ns, notices.take())
