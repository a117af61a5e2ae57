"""Finds out which camera has moved, and guesses where to: from its IMU, a jump, shifted patterns or a search."""

from dataclasses import dataclass

import numpy as np

from glowtrack.rig.model import Camera
from glowtrack.tracking.events import ImuSamples
from glowtrack.tracking.inertial import world_rides_on_cameras
from glowtrack.tracking.recalibration.blame import Blame
from glowtrack.tracking.recalibration.guesses import Snapshot, located, turned
from glowtrack.tracking.recalibration.inquiry import Inquiry, inquire
from glowtrack.tracking.recalibration.knocks import Knocks
from glowtrack.tracking.recalibration.lineup import Lineup
from glowtrack.tracking.recalibration.planes import Meeting, meeting_turn
from glowtrack.tracking.recalibration.terms import changed, chosen
from glowtrack.tracking.recalibration.verdicts import HOPELESS_NS

SECOND_NS = 1_000_000_000
PATIENCE_NS = SECOND_NS // 4, 8 * SECOND_NS  # between inquiries that find nothing: at first, and at most
AGAIN_NS = 50_000_000
BAFFLED = 3  # inquiries in a row in which no pose explains a camera's moving blobs
ROUGH_NS = 2 * SECOND_NS  # that the adjustment is given to explain a shift, where all cameras seem to be out
UNMATCHED_S = 0.7
FITS_PX = 1.5


@dataclass
class _Case:
    inquiry: Inquiry | None = None
    inquired: Camera | None = None  # a refinement makes the inquiry void
    not_before_ns: float = -np.inf
    patience_ns: int = PATIENCE_NS[0]
    baffled: int = 0
    baffled_by: Snapshot | None = None
    excused_ns: int | None = None  # until then, for being as rough as the others


class Suspects:
    def __init__(self, lineup: Lineup, blame: Blame) -> None:
        self._lineup, self._lookout, self._recent = lineup, lineup.lookout, lineup.adjustment.recent
        self._blame = blame
        self._cases = [_Case() for _ in lineup.cameras]
        self._misfits: list[int] = []
        self._guesses = 0
        self._meeting: tuple[int, int, Meeting] | None = None
        self._meet_ns, self._meet_patience_ns = -np.inf, SECOND_NS
        feeling = not world_rides_on_cameras(tuple(lineup.cameras))
        posed = [(index, camera.imu) for index, camera in enumerate(lineup.cameras) if feeling and camera.calibrated]
        self._knocks = {imu.name: (index, Knocks()) for index, imu in posed if imu}

    def feel(self, t_ns: int, samples: ImuSamples) -> None:
        if (own := self._knocks.get(samples.imu)) and own[1].feel(samples.t_ns, samples.accel_gyro):
            self._accuse(t_ns, own[0], witnessed=True)

    def take_jump(self, t_ns: int) -> None:
        index = self._lookout.jumped
        guess = turned(self._lineup.cameras[index], *self._recent.pairs(index))
        self._lookout.release()
        if guess is not None and not self._blame.guessing:  # or the poses that it jumped from were a guess's
            self._accuse(t_ns, index, guess, witnessed=True)

    def look(self, t_ns: int, unmatched_s: float, may_blame: bool) -> bool:
        """Does a slice of the work. True if there is more. No shift is taken for a knock unless it `may_blame`."""
        if unmatched_s < UNMATCHED_S:
            self._meeting = None
        elif t_ns >= self._meet_ns and self._make_rays_meet(t_ns, unmatched_s):
            return True
        misfits = self._lookout.misfits()
        if misfits != self._misfits:
            for index in set(self._misfits) - set(misfits):
                self._cases[index].inquiry, self._cases[index].baffled = None, 0
            self._misfits = misfits
        for index in [each for each in misfits if self._is_due(t_ns, each)][:2]:
            self._look_into(t_ns, index, may_blame)
        return bool(misfits)

    def _is_due(self, t_ns: int, index: int) -> bool:
        hopeless_ns = self._lineup.moves[index].hopeless_ns
        if self._blame.pair and index not in self._blame.pair:  # it would be solved in a world that may be wrong
            return False
        return t_ns >= self._cases[index].not_before_ns and (hopeless_ns is None or t_ns >= hopeless_ns + HOPELESS_NS)

    def _accuse(self, t_ns: int, index: int, guess: Camera | None = None, witnessed: bool = False) -> None:
        case = self._cases[index]
        if not self._lineup.solving[index]:
            case.patience_ns = PATIENCE_NS[0]
        self._meeting = case.inquiry = None
        either = self._blame.applies and self._lineup.in_use[index] and not witnessed
        if guess and either and np.allclose(guess.centre, self._lineup.cameras[index].centre):
            self._blame.guess(t_ns, index, guess)
        else:
            self._blame.drop()
            self._lineup.start_solving(t_ns, index, guess)

    def _make_rays_meet(self, t_ns: int, unmatched_s: float) -> bool:
        """Of two cameras that show no body in common, one is turned: that being solved, or whose image leapt."""
        if len(pair := chosen(self._lineup.in_use)) != 2:
            self._meeting, self._meet_ns = None, t_ns + SECOND_NS
            return False
        solving, leap_px = self._lineup.solving, self._lookout.leap_px
        pair.sort(key=lambda each: (solving[each], leap_px(each, unmatched_s + 1), each), reverse=True)
        index, other = self._meeting[:2] if self._meeting else pair
        ours, theirs = self._recent.latest_frames(index), self._recent.latest_frames(other)
        if ours is None or theirs is None:
            self._meeting, self._meet_ns = None, t_ns + PATIENCE_NS[0]
            return False
        if self._meeting is None:
            self._meeting = index, other, meeting_turn(self._lineup.cameras[index], self._lineup.cameras[other])
            next(self._meeting[2])
        try:
            self._meeting[2].send((ours, theirs))
        except StopIteration as ended:
            self._meeting, self._meet_ns = None, t_ns + self._meet_patience_ns
            self._meet_patience_ns = SECOND_NS if ended.value else min(2 * self._meet_patience_ns, PATIENCE_NS[1])
            if ended.value:
                self._accuse(t_ns, index, ended.value)
        return True

    def _look_into(self, t_ns: int, index: int, may_blame: bool) -> None:
        """Only bodies that two other cameras show are surely in the world, unless the rig has no more."""
        lineup, case = self._lineup, self._cases[index]
        camera, pair = lineup.cameras[index], lineup.in_use.sum() <= 2
        shifted, others, bodies = self._lookout.examine(index, lineup.adjustment.borne_out) or (False, 0, [])
        if others < 2 - pair or (shifted and lineup.solving[index]):
            case.not_before_ns = t_ns + (AGAIN_NS if lineup.adjustment.borne_out else PATIENCE_NS[0])
            return
        if shifted and others >= 2:
            if case.excused_ns is None and lineup.adjustment.unrefined(index):
                case.excused_ns = t_ns + ROUGH_NS
            if may_blame and (case.excused_ns is None or t_ns >= case.excused_ns) and not self._trial_fits(index):
                self._accuse(t_ns, index)
            else:
                case.not_before_ns = t_ns + 2 * AGAIN_NS
            return
        if (seen := self._recent.snapshot(index, bodies)) is None:
            return
        snapshot = Snapshot.of(camera, *seen)
        if case.inquiry is None or case.inquired is not camera:
            case.inquired = camera
            anywhere = others >= 2 or lineup.agreed or not lineup.in_use[index]
            case.inquiry = inquire(camera, lambda frame: self._guess(index, frame, others < 2, anywhere))
            next(case.inquiry)
        try:
            case.inquiry.send(snapshot)
            return
        except StopIteration as ended:
            case.inquiry, found = None, ended.value
        case.not_before_ns = t_ns + case.patience_ns
        case.patience_ns = min(2 * case.patience_ns, PATIENCE_NS[1])
        case.baffled = 0 if found else case.baffled + snapshot.moved_since(case.baffled_by)
        case.baffled_by = snapshot
        if found is not None and found is not camera:
            self._accuse(t_ns, index, found)
        elif case.baffled >= BAFFLED and camera.calibrated:
            lineup.reporter.unexplained(t_ns, camera)

    def _trial_fits(self, index: int) -> bool:
        """Whether a refinement that only waits for its verdict puts the bodies where this camera shows them."""
        adjustment = self._lineup.adjustment
        if adjustment.focused or not adjustment.worthwhile:
            return False
        markers, xy = self._recent.pairs(index)
        misses = changed(adjustment.base[index], adjustment.trial[index]).project(markers) - xy
        return len(xy) > 0 and bool(np.linalg.norm(misses.mean(axis=0)) < FITS_PX)

    def _guess(self, index: int, snapshot: Snapshot, may_turn: bool, anywhere: bool) -> Camera | None:
        camera = self._lineup.cameras[index]
        if may_turn and self._lineup.in_use[index]:
            guess = turned(camera, *self._recent.pairs(index))
            if guess is not None and snapshot.explained_by(guess, 4):
                return guess
        self._guesses += 1
        return located(camera, snapshot, self._guesses) if anywhere else None
