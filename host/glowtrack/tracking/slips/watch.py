"""When to look for slips: at fixed times of the data, and seldom while nothing looks wrong."""

from glowtrack.geometry.arrays import Table
from glowtrack.rig.model import Rig
from glowtrack.tracking.instants import View
from glowtrack.tracking.notices import Notice
from glowtrack.tracking.slips.bodies import BodySlips
from glowtrack.tracking.slips.cameras import CameraSlips
from glowtrack_native.points.finder import PointFinder

LOOK_NS = 250_000_000
CALM_LOOK_NS = 1_000_000_000, 4_000_000_000  # at first, and at most


class Slips:
    """`watch` is to be shown each step from `due_ns` on."""

    def __init__(self) -> None:
        self.due_ns = self._look_ns = -(2**63)
        self._bodies, self._cameras = BodySlips(), CameraSlips()
        self._blobs: dict[int, int] = {}  # in each camera's latest frame, since the look fell due
        self._sets = 0  # of points, since then
        self._camera_count, self._calm_ns = 0, CALM_LOOK_NS[0]

    def watch(
        self, rig: Rig, t_ns: int, views: list[View], poses: Table, points: Table, finder: PointFinder | None
    ) -> list[Notice]:
        """`finder` is the tracker's, if this step has a new set of points."""
        notices = self._cameras.feed(rig, t_ns, views)
        if t_ns >= self._look_ns:
            if len(rig.cameras) != self._camera_count:
                self._camera_count, self._blobs = len(rig.cameras), {}
            self._blobs |= {view[1]: len(view[2]) for view in views}
            self._sets += finder is not None
            if finder is not None and self._sets == 2:  # a whole frame period has passed
                self._cameras.look(rig, t_ns, self._blobs, finder)
                if not self._cameras.to_blame:
                    notices += self._bodies.look(rig, poses, points)
                alert = self._bodies.suspicious or self._cameras.suspicious
                self._look_ns, self._blobs, self._sets = t_ns + (LOOK_NS if alert else self._calm_ns), {}, 0
                self._calm_ns = CALM_LOOK_NS[0] if alert else min(self._calm_ns * 5 // 4, CALM_LOOK_NS[1])
        self.due_ns = t_ns if self._cameras.busy else self._look_ns
        return notices
