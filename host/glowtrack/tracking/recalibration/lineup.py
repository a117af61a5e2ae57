"""Which cameras are used, with what calibration, and which are being solved."""

from dataclasses import dataclass

import numpy as np

from glowtrack.rig.model import Camera, Rig
from glowtrack.tracking.notices import Notices
from glowtrack.tracking.recalibration.adjustment import Adjustment
from glowtrack.tracking.recalibration.reporter import Reporter
from glowtrack.tracking.recalibration.terms import OFFSET, chosen
from glowtrack_native.calibration.lookout import Lookout

NUDGED_M, MOVED_M = 0.01, 0.1  # how far a camera may be from a guess that only turns it, and from any other
GUESS_RAD, GUESS_M = 0.005, 0.01  # how far off a first guess may be


@dataclass
class Move:
    """A camera's latest."""

    since_ns: int = 0  # when solving began
    seen_ns: int = 0  # when it last gave a keyframe
    guessed: bool = False  # its pose comes from a first guess, so it has surely moved
    usual_px: float = 0.0  # its scatter before
    hopeless_ns: int | None = None  # when solving was given up


class Lineup:
    """`renewed` gathers the cameras whose calibration or use has changed. `starts` counts calls of `start_solving`."""

    def __init__(self, rig: Rig, notices: Notices) -> None:
        self.cameras, self.in_use = list(rig.cameras), np.array([camera.calibrated for camera in rig.cameras])
        self.solving, self.moves = np.zeros(len(rig.cameras), bool), [Move() for _ in rig.cameras]
        self.adjustment, self.reporter = Adjustment(rig), Reporter(rig.cameras, notices)
        self.lookout = Lookout(self.adjustment.recent)
        self.renewed: set[int] = set()
        self.starts = 0
        self.agreed = False  # the cameras have fitted together at some time
        for index in range(len(rig.cameras)):
            self.adjustment.recent.set_camera(index, self.in_use[index], False)

    def inherit(self, t_ns: int, previous: "Lineup") -> None:
        """Goes on solving the cameras that were in trouble, unless they have a new calibration."""
        left_out = ~previous.in_use & [camera.calibrated for camera in previous.cameras]
        troubled = {previous.cameras[each].name: previous.cameras[each] for each in chosen(previous.solving | left_out)}
        for index, camera in enumerate(self.cameras):
            if (before := troubled.get(camera.name)) and camera.calibrated:
                if camera.same_place_as(before):
                    self.start_solving(t_ns, index)
                else:
                    self.reporter.renewed(camera)

    def start_solving(self, t_ns: int, index: int, guess: Camera | None = None) -> None:
        """A camera is left out only if two others remain. Otherwise it goes on, with the guess."""
        adjustment, camera, usual_px = self.adjustment, self.cameras[index], self.moves[index].usual_px
        others = self.in_use & (np.arange(len(self.cameras)) != index)
        stays = bool(self.in_use[index] and others.sum() < 2)
        if (others & ~adjustment.moved).sum() < 2:  # those that were solved earlier must now hold the world
            for other in chosen(others & adjustment.moved & ~self.solving):
                adjustment.rebase(other, self.cameras[other], 0)
        if not self.solving[index]:
            usual_px = float(adjustment.sigmas_px[index]) * self.agreed
            self.reporter.solving(camera, stays)
        only_turned = guess is None or (camera.calibrated and np.allclose(guess.centre, camera.centre))
        if stays and only_turned:
            adjustment.turn(index, guess or camera, max(NUDGED_M, adjustment.moved_m[index]))
        else:
            adjustment.rebase(index, guess or camera, MOVED_M)
        adjustment.forget(index)
        self.moves[index], self.starts = Move(t_ns, t_ns, not only_turned, usual_px), self.starts + 1
        self.set_state(index, stays, True)
        adjustment.begin_sweep(self.solving)
        if stays:
            self.cameras[index] = adjustment.camera(index) if guess else camera
            adjustment.assume_guess(index, GUESS_RAD, GUESS_M)
            adjustment.recent.pause(0.05 if guess else 0)

    def use_trial(self, index: int) -> None:
        adjustment = self.adjustment
        if abs(adjustment.trial[index, OFFSET] - adjustment.used[index, OFFSET]) > 1e-4:
            adjustment.recent.pause(0.15)  # frames that were stamped by the old offset are still about
        elif np.count_nonzero(self.in_use) == 2:
            adjustment.recent.pause(0.05)  # the bodies' images jump, which is no knock
        adjustment.used[index] = adjustment.trial[index]
        self.cameras[index] = adjustment.camera(index)
        self.renewed.add(index)

    def set_state(self, index: int, in_use: bool, solving: bool) -> None:
        self.in_use[index], self.solving[index] = in_use, solving
        self.renewed.add(index)
        self.adjustment.recent.set_camera(index, in_use, solving)
        self.lookout.acquit(index)
