"""What the tracker tells its user, each thing at most once in a while."""

from dataclasses import dataclass

from glowtrack.rig.model import Rig

QUIET_NS = 30_000_000_000


class Notice(str):
    """A text for people. Programs read its `kind`, and its `subject`: the name of a camera, body or IMU, or ""."""

    kind: str
    subject: str

    def __new__(cls, text: str, kind: str = "", subject: str = "") -> "Notice":
        notice = super().__new__(cls, text)
        notice.kind, notice.subject = kind, subject
        return notice


@dataclass(frozen=True)
class Wording:
    """One kind of notice. In its text, `name` is the subject."""

    kind: str
    text: str

    def about(self, name: str, **details: object) -> Notice:
        return Notice(self.text.format(name=name, **details), self.kind, name)


BY_CODE = {  # as in motion_model.pxd
    1: Wording(
        "body_ambiguous",
        "{name!r} fits its markers in more than one way, so its name or orientation is a guess. "
        "`glowtrack body check` says which marker to move; a start_position tells identical bodies apart.",
    ),
    2: Wording(
        "body_dropped", "{name!r} was locked onto the wrong markers, and has been dropped. Its latest poses were wrong."
    ),
}
LATE = Wording(
    "camera_late",
    "Frames of camera {name!r} come twice or too late, and are dropped. Feed frames in the order of their times.",
)
UNKNOWN = Wording("camera_unknown", "Camera {name!r} is not in the rig, so its frames are not used.")
FLOODED = Wording(
    "camera_flooded",
    "Camera {name!r} sees too much light, so its frames are not used. Lower its exposure or mask the source.",
)
TOO_FEW = Wording(
    "body_too_small", "{name!r} has fewer than three markers, so it has no pose. Its markers are among the points."
)


class Notices:
    def __init__(self) -> None:
        self.waiting: list[Notice] = []
        self._told_ns: dict[str, int] = {}

    def tell(self, t_ns: int, notice: Notice) -> None:
        if abs(t_ns - self._told_ns.get(notice, t_ns - QUIET_NS)) >= QUIET_NS:
            if len(self._told_ns) > 4096:
                self._told_ns.clear()
            self._told_ns[notice] = t_ns
            self.waiting.append(notice)

    def review(self, rig: Rig) -> None:
        self.waiting += [TOO_FEW.about(body.name) for body in rig.bodies if len(body.markers) < 3]

    def take(self) -> tuple[Notice, ...]:
        taken, self.waiting = tuple(self.waiting), []
        return taken
