"""Turns recalibration's decisions into notices, and keeps quiet about small ones."""

from collections.abc import Sequence

import numpy as np

from glowtrack.rig.model import Camera
from glowtrack.tracking.notices import Notices
from glowtrack.tracking.recalibration import wording
from glowtrack.tracking.recalibration.terms import Change

NOTABLE_PX = 0.5
SWAPPED = 0.2  # of the distance between two cameras: how near each must come to where the other stood


class Reporter:
    def __init__(self, cameras: Sequence[Camera], notices: Notices) -> None:
        self._told, self._notices = list(cameras), notices
        self._suspect = ""  # the name of one of two cameras, that is said to have moved and is not yet being solved
        self._stood: dict[int, Camera] = {}  # before its latest move

    def solving(self, camera: Camera, in_use: bool) -> None:
        words = wording.KNOCKED if in_use else wording.LEFT_OUT if camera.calibrated else wording.JOINING
        if camera.name != self._suspect:
            self.acquit()
            self._notices.waiting.append(words.about(camera.name))
        self._suspect = ""

    def suspect(self, likelier: Camera, other: Camera, final: bool) -> None:
        """One of two cameras has moved. If that is `final`, no more will be learnt of which."""
        if final or not self._suspect:
            if likelier.name != self._suspect:
                self.acquit()
            self._suspect, words = likelier.name, wording.UNDECIDED if final else wording.EITHER
            self._notices.waiting.append(words.about(likelier.name, other=other.name))

    def inherit(self, previous: "Reporter", still_open: bool) -> None:
        if still_open:
            self._suspect = previous._suspect
        elif previous._suspect:
            self._notices.waiting.append(wording.RENEWED.about(previous._suspect))

    def acquit(self) -> None:
        if self._suspect:
            self._notices.waiting.append(wording.UNMOVED.about(self._suspect))
        self._suspect = ""

    def renewed(self, camera: Camera) -> None:
        self._notices.waiting.append(wording.RENEWED.about(camera.name))

    def unexplained(self, t_ns: int, camera: Camera) -> None:
        self._notices.tell(t_ns, wording.UNEXPLAINED.about(camera.name))

    def refined(self, index: int, camera: Camera, settling: bool) -> None:
        """A camera that was solved a moment ago goes on getting better, which is no drift."""
        if settling:
            self._told[index] = camera
        elif self._told[index].calibrated and (change := Change.between(self._told[index], camera)).px > NOTABLE_PX:
            self._told[index] = camera
            self._notices.waiting.append(wording.DRIFTED.about(camera.name, change=change))

    def solved(self, index: int, cameras: Sequence[Camera]) -> None:
        old, new, tell = self._told[index], cameras[index], self._notices.waiting.append
        self._told[index] = new
        if not old.calibrated:
            tell(wording.JOINED.about(new.name))
            return
        change = Change.between(old, new)
        tell((wording.RESTORED if change.px > NOTABLE_PX else wording.UNMOVED).about(new.name, change=change))
        self._stood[index] = old
        for other, stood in self._stood.items():
            misses = np.linalg.norm([new.centre - stood.centre, cameras[other].centre - old.centre], axis=1)
            if misses.max() < SWAPPED * np.linalg.norm(old.centre - stood.centre):
                tell(wording.SWAPPED.about(stood.name, other=new.name))
