"""Decides, a slice at a time and at fixed times of the data, which cameras are used and with what calibration."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from glowtrack.geometry.arrays import Bools, Table
from glowtrack.rig.model import Camera, Rig
from glowtrack.tracking.events import ImuSamples
from glowtrack.tracking.inertial import gravity_camera, world_rides_on_cameras
from glowtrack.tracking.instants import View
from glowtrack.tracking.notices import Notices
from glowtrack.tracking.recalibration.adjustment import Adjustment
from glowtrack.tracking.recalibration.guesses import Snapshot, located, turned
from glowtrack.tracking.recalibration.inquiry import Inquiry, inquire
from glowtrack.tracking.recalibration.knocks import Knocks
from glowtrack.tracking.recalibration.planes import Meeting, meeting_turn
from glowtrack.tracking.recalibration.reporter import Reporter
from glowtrack.tracking.recalibration.terms import OFFSET, POSE, Change, chosen
from glowtrack_native.bodies.tracker import BodyTracker

SECOND_NS = 1_000_000_000
SLICE_NS = 25_000_000
PATIENCE_NS = SECOND_NS // 4, 8 * SECOND_NS  # between inquiries or sweeps that find nothing: at first, and at most
UNSEEN_NS = 5 * SECOND_NS  # a camera that is being solved, but sees no body for so long, lets the others be refined
HOPELESS_NS, HOPELESS_CELLS = 15 * SECOND_NS, 20
BAFFLED = 3  # inquiries in a row in which no pose explains a camera's moving blobs
FRESH = 40  # sightings of a camera that a verdict takes
FIRST_GAIN = 0.2  # in the log squared miss of some camera, for a calibration to be touched at all
REFINING_CELLS, SOLVING_CELLS = 8, 4
SURE_M = 0.006  # of a camera's centre
NUDGED_M, MOVED_M = 0.01, 0.1  # how far a camera may be from a guess that only turns it, and from any other
ROUGH_NS = 2 * SECOND_NS
SETTLING_NS = 60 * SECOND_NS
UNMATCHED_S = 0.7
FITS = 2.5  # times the usual scatter
GRAVITY_DEG = 0.3
GUESS_RAD, GUESS_M = 0.005, 0.01  # how far off a first guess may be


@dataclass(frozen=True)
class Pace:
    keyframe_period_s: float
    effort: float  # sightings swept for each blob that comes
    effort_hz: float  # and in each second besides


CALM, STARTING, LEARNING = Pace(0.2, 0.02, 300), Pace(0.04, 0, 2500), Pace(0.06, 0.03, 1000)
PROMISING, URGENT = Pace(0.04, 0.1, 5000), Pace(0.02, 0.2, 30000)


@dataclass
class _Case:
    inquiry: Inquiry | None = None
    not_before_ns: float = -np.inf
    patience_ns: int = PATIENCE_NS[0]
    baffled: int = 0
    baffled_by: Snapshot | None = None
    guessed: bool = False  # its pose comes from a first guess, so it has surely moved
    since_ns: int = 0  # when solving began
    seen_ns: int = 0
    usual_px: float = 0.0  # its scatter before that
    knocks: Knocks = field(default_factory=Knocks)


def can_recalibrate(rig: Rig) -> bool:
    usable = [camera.calibrated for camera in rig.cameras if camera.lens]
    return rig.settings.heal and any(len(body.markers) >= 3 for body in rig.bodies) and len(usable) > 1 and any(usable)


def gravity_turned(old: tuple[Camera, ...], new: tuple[Camera, ...]) -> bool:
    """Whether the camera whose IMU gives the bodies' filters their gravity has turned by more than they can learn."""
    before, after = gravity_camera(old), gravity_camera(new)
    if before is None or after is None or before is after:
        return before is not after
    return before.name != after.name or Change.between(before, after).deg > GRAVITY_DEG


class Recalibrator:
    """The tracker must follow `cameras` and `in_use` whenever `watch` says so.

    `previous` hands on which of the unchanged cameras are being solved.
    """

    def __init__(self, rig: Rig, notices: Notices, previous: "Recalibrator | None" = None) -> None:
        self.cameras, self.in_use = list(rig.cameras), np.array([camera.calibrated for camera in rig.cameras])
        self._solving = np.zeros(len(rig.cameras), bool)
        self._cases = [_Case() for _ in rig.cameras]
        self._adjustment, self._reporter = Adjustment(rig), Reporter(rig.cameras, notices)
        self._lookout, self._widen = self._adjustment.lookout, self._adjustment.uncertainty.widen
        self._ending: Iterator[None] | None = None  # a sweep's last steps, which a large rig spreads out
        self._t_ns: int = previous._t_ns if previous else 0
        self._due_ns = -np.inf
        self._swept_ns: int | None = None
        self._rest_ns, self._guesses = PATIENCE_NS[0], 0
        self._meeting: tuple[int, int, Meeting] | None = None
        self._meet_ns, self._meet_patience_ns = -np.inf, SECOND_NS
        self._rough, self._rough_until_ns = False, 0  # while all cameras seem to be out, no one of them is blamed
        self._misfits: list[int] = []
        self._renewed: set[int] = set()
        self._agreed = False  # the cameras have fitted together at some time
        feeling = not world_rides_on_cameras(rig.cameras)
        self._by_imu = {c.imu.name: i for i, c in enumerate(rig.cameras) if feeling and c.imu and c.calibrated}
        self._set_pace(STARTING)
        for index in range(len(rig.cameras)):
            self._lookout.set_camera(index, self.in_use[index], False)
        troubled = previous._troubled() if previous else {}
        for index, camera in enumerate(rig.cameras):
            if (before := troubled.get(camera.name)) and camera.calibrated:
                if camera.same_place_as(before):
                    self._start_solving(index)
                else:
                    self._reporter.renewed(camera)

    def feel(self, samples: ImuSamples) -> None:
        index = self._by_imu.get(samples.imu)
        if index is not None and self._cases[index].knocks.feel(samples.t_ns, samples.accel_gyro):
            self._start_solving(index, witnessed=True)

    def overhear(self, view: View) -> None:
        """Takes a frame of a camera that has no pose."""
        if self.cameras[view[1]].lens:
            self._lookout.overhear(view)

    def watch(self, kernel: BodyTracker, epoch_ns: int, t_ns: int, views: list[View], rows: Table) -> bool:
        """Is shown each step, and widens its covariances. True if `cameras` or `in_use` have changed."""
        if self._lookout.watch(epoch_ns, t_ns, views, rows):
            self._t_ns = t_ns
            self._take_jump()
        elif t_ns >= self._due_ns:
            self._t_ns, self._due_ns = t_ns, t_ns + SLICE_NS
            self._work(kernel)
        self._widen(rows)
        return bool(self._renewed)

    def take_renewed(self) -> list[int]:
        """The cameras whose calibration or use has changed since the last call."""
        renewed, self._renewed = sorted(self._renewed), set()
        return renewed

    def _troubled(self) -> dict[str, Camera]:
        left_out = ~self.in_use & [camera.calibrated for camera in self.cameras]
        return {self.cameras[index].name: self.cameras[index] for index in chosen(self._solving | left_out)}

    def _work(self, kernel: BodyTracker) -> None:
        if self._swept_ns is None:
            self._swept_ns, self._rough_until_ns = self._t_ns, self._t_ns + PATIENCE_NS[0] + SLICE_NS
        if self._ending is None and self._adjustment.keyframes.swept and self._t_ns >= self._swept_ns + self._rest_ns:
            self._adjustment.uncertainty.weigh(kernel.sigmas_px)
            self._ending = self._end_sweep()
        if self._ending is not None:
            if next(self._ending, True):
                self._ending, self._swept_ns = None, self._t_ns
        elif self._meeting or (self._t_ns >= self._meet_ns and self._lookout.unmatched_s() > UNMATCHED_S):
            self._make_rays_meet()
        else:
            misfits = self._lookout.misfits()
            for index in set(self._misfits) - set(misfits):
                self._cases[index].inquiry, self._cases[index].baffled = None, 0
            self._misfits = misfits
            for index in [each for each in misfits if self._t_ns >= self._cases[each].not_before_ns][:2]:
                self._look_into(index)

    def _take_jump(self) -> None:
        index = self._lookout.jumped
        guess = turned(self.cameras[index], *self._lookout.pairs(index))
        self._lookout.jumped = -1
        if guess is not None:
            self._start_solving(index, guess, witnessed=True)

    def _make_rays_meet(self) -> None:
        """Of two cameras that show no body in common, the one whose image leapt is turned, or else the second."""
        pair = sorted(chosen(self.in_use), key=lambda each: (-self._lookout.leap_px(each), -each))
        index, other = self._meeting[:2] if self._meeting else (pair[0], pair[-1])
        ours, theirs = self._lookout.latest_frames(index), self._lookout.latest_frames(other)
        if len(pair) != 2 or ours is None or theirs is None or self._lookout.unmatched_s() < UNMATCHED_S:
            self._meeting, self._meet_ns = None, self._t_ns + PATIENCE_NS[0]
            return
        if self._meeting is None:
            self._meeting = index, other, meeting_turn(self.cameras[index], self.cameras[other])
            next(self._meeting[2])
        try:
            self._meeting[2].send((ours, theirs))
        except StopIteration as ended:
            self._meeting, self._meet_ns = None, self._t_ns + self._meet_patience_ns
            self._meet_patience_ns = SECOND_NS if ended.value else min(2 * self._meet_patience_ns, PATIENCE_NS[1])
            if ended.value:
                self._start_solving(index, ended.value)

    def _look_into(self, index: int) -> None:
        """Only bodies that two other cameras show are surely in the world, unless the rig has no more."""
        case, camera, pair = self._cases[index], self.cameras[index], self.in_use.sum() <= 2
        shifted, others = self._lookout.examine(index)
        if others < 2 - pair or (shifted and self._solving[index]):
            case.not_before_ns = self._t_ns + 2 * SLICE_NS
            return
        if shifted and others >= 2:
            if self._t_ns >= self._rough_until_ns:
                self._start_solving(index)
            return
        if (seen := self._lookout.snapshot(index, others)) is None:
            return
        snapshot = Snapshot.of(camera, *seen)
        if case.inquiry is None:
            anywhere = others >= 2 or self._agreed or not self.in_use[index]
            case.inquiry = inquire(camera, lambda frame: self._guess(index, frame, others < 2, anywhere))
            next(case.inquiry)
        try:
            case.inquiry.send(snapshot)
            return
        except StopIteration as ended:
            case.inquiry, found = None, ended.value
        case.not_before_ns = self._t_ns + case.patience_ns
        case.patience_ns = min(2 * case.patience_ns, PATIENCE_NS[1])
        case.baffled = 0 if found else case.baffled + snapshot.moved_since(case.baffled_by)
        case.baffled_by = snapshot
        if found is not None and found is not camera:
            self._start_solving(index, found)
        elif case.baffled >= BAFFLED and camera.calibrated:
            self._reporter.unexplained(self._t_ns, camera)

    def _guess(self, index: int, snapshot: Snapshot, may_turn: bool, anywhere: bool) -> Camera | None:
        camera = self.cameras[index]
        if may_turn and self.in_use[index]:
            guess = turned(camera, *self._lookout.pairs(index))
            if guess is not None and snapshot.explained_by(guess, 4):
                return guess
        self._guesses += 1
        return located(camera, snapshot, self._guesses) if anywhere else None

    def _start_solving(self, index: int, guess: Camera | None = None, witnessed: bool = False) -> None:
        """A camera is left out only if two others remain. Otherwise it goes on, with the guess.

        Unless its move was `witnessed`, the other of two cameras may be the one that has turned.
        """
        adjustment, case, camera = self._adjustment, self._cases[index], self.cameras[index]
        others = self.in_use & (np.arange(len(self.cameras)) != index)
        stays = bool(self.in_use[index] and others.sum() < 2)
        if (others & ~adjustment.moved).sum() < 2:  # those that were solved earlier must now hold the world
            for other in chosen(others & adjustment.moved & ~self._solving):
                adjustment.rebase(other, self.cameras[other], 0)
        if not self._solving[index]:
            case.usual_px = float(adjustment.sigmas_px[index]) * self._agreed
            self._reporter.solving(camera, stays)
        only_turned = guess is None or (camera.calibrated and np.allclose(guess.centre, camera.centre))
        if stays and only_turned:
            adjustment.turn(index, guess or camera, max(NUDGED_M, adjustment.moved_m[index]))
            adjustment.accused = others & ~self._solving & (not witnessed)
            adjustment.moved_m[adjustment.accused] = NUDGED_M
        else:
            adjustment.rebase(index, guess or camera, MOVED_M)
        adjustment.forget(index)
        self._meeting = None
        case.inquiry, case.guessed, case.since_ns, case.seen_ns = None, not only_turned, self._t_ns, self._t_ns
        self._set_state(index, stays, True)
        self._ending, self._swept_ns, self._rest_ns = None, self._t_ns, PATIENCE_NS[0]
        self._set_pace(URGENT)
        adjustment.begin_sweep()
        if stays:
            self.cameras[index] = adjustment.camera(index) if guess else camera
            adjustment.assume_error(index, GUESS_RAD, GUESS_M)
            self._lookout.pause(0.05 if guess else 0)

    def _end_sweep(self) -> Iterator[None]:
        """Judges the trial by the keyframes that came since it was made, and then makes the next."""
        adjustment, cautious = self._adjustment, False
        for index in chosen(self._solving & (adjustment.scores[:, 0] > 0)):
            self._cases[index].seen_ns = self._t_ns
        solving = self._solving & [self._t_ns - case.seen_ns < UNSEEN_NS for case in self._cases]
        if solving.any():
            self._judge_solving(solving)
            solving &= self._solving
        elif adjustment.worthwhile:
            cautious = not self._judge_refinement() and bool(adjustment.used.any())
        surely_moved = np.array([case.guessed for case in self._cases])
        if solving.any():
            surely_moved |= ~self._fitting(adjustment.sigmas_px, np.inf)
        yield from adjustment.step(self.in_use, solving, surely_moved, cautious)
        adjustment.begin_sweep()
        adjustment.publish_uncertainty()
        rough = adjustment.promising and bool(adjustment.trial[self.in_use, POSE].all())
        if rough and not self._rough:
            self._rough_until_ns = self._t_ns + ROUGH_NS
        self._rough = rough
        self._agreed |= adjustment.keyframes.count >= 3 and self._lookout.noise_px < 1.5
        if solving.any():
            self._set_pace(URGENT)
            self._rest_ns = PATIENCE_NS[0] // 2
        elif adjustment.promising and adjustment.keyframes.growing:
            self._set_pace(PROMISING)
            self._rest_ns = PATIENCE_NS[0]
        elif adjustment.used.any() and adjustment.keyframes.growing:
            self._set_pace(LEARNING)
            self._rest_ns = 8 * PATIENCE_NS[0]
        else:
            self._set_pace(STARTING if adjustment.keyframes.count < 2 * REFINING_CELLS else CALM)
            self._rest_ns = min(2 * self._rest_ns, PATIENCE_NS[1])

    def _fitting(self, sigmas_px: Table, most_px: float) -> Bools:
        """Which cameras scatter no more than they did, or than the others do."""
        steady = sigmas_px[self.in_use & ~self._solving]
        usual_px = np.maximum([case.usual_px for case in self._cases], np.median(steady) if len(steady) else 0)
        return np.asarray(sigmas_px <= np.minimum(FITS * np.maximum(usual_px, 0.1), most_px))

    def _judge_solving(self, solving: Bools) -> None:
        adjustment = self._adjustment
        counts, as_used, on_trial = adjustment.scores.T
        judged = chosen(solving & (counts >= FRESH))
        fitting = self._fitting(np.where(counts > 0, adjustment.fresh_sigmas_px(), adjustment.sigmas_px), 3)
        for index in judged:
            case, cells = self._cases[index], adjustment.keyframes.cells(index)
            unmoved = not case.guessed and not adjustment.trial[index, POSE].any()
            sure_m = NUDGED_M if self.in_use[index] else SURE_M
            sure = adjustment.centre_sigmas_m[index] < sure_m and (unmoved or cells >= SOLVING_CELLS)
            if (fitting[index] and sure) or (self.in_use[index] and as_used.sum() > on_trial.sum()):
                for each in (index, *chosen(adjustment.accused)):
                    self._use_trial(each)
            if fitting[index] and sure:
                adjustment.moved_m[index] *= not unmoved
                case.patience_ns = PATIENCE_NS[0]
                self._set_state(index, True, False)
                self._reporter.solved(index, self.cameras)
                for other in chosen(adjustment.accused):
                    adjustment.moved_m[other] *= adjustment.used[other, POSE].any()
                    adjustment.accused[other] = False
                    self._reporter.refined(other, self.cameras[other], settling=False)
            elif self._t_ns - case.since_ns > HOPELESS_NS and cells >= HOPELESS_CELLS and not fitting[index]:
                adjustment.trial[index], case.not_before_ns = adjustment.used[index], self._t_ns + HOPELESS_NS
                adjustment.forget(index)
                self._set_state(index, self.in_use[index], False)
                self._reporter.unexplained(self._t_ns, self.cameras[index])
        if len(judged):
            adjustment.scores[:] = 0

    def _judge_refinement(self) -> bool:
        """Uses the trial if new keyframes fit it better. False if it has new terms that they do not bear out."""
        adjustment = self._adjustment
        counts, as_used, on_trial = adjustment.scores.T
        if counts.max() < FRESH or adjustment.keyframes.cells(-1) < REFINING_CELLS:
            return True
        fresh_terms = (adjustment.trial != 0) & (adjustment.used == 0)
        fresh_terms[adjustment.moved, POSE] = False
        proven = not fresh_terms.any() or adjustment.used[~adjustment.moved, POSE].any()
        gain = ((as_used - on_trial) / np.maximum(counts, FRESH)).max()
        better = bool(as_used.sum() > on_trial.sum() and (proven or gain > FIRST_GAIN))
        adjustment.scores[:] = 0
        for index in chosen((adjustment.trial != adjustment.used).any(axis=1) & self.in_use & better):
            self._use_trial(index)
            settling = adjustment.moved[index] and self._t_ns - self._cases[index].since_ns < SETTLING_NS
            self._reporter.refined(index, self.cameras[index], settling)
        return better or bool(proven)

    def _use_trial(self, index: int) -> None:
        adjustment = self._adjustment
        if abs(adjustment.trial[index, OFFSET] - adjustment.used[index, OFFSET]) > 1e-4:
            self._lookout.pause(0.15)  # frames that were stamped by the old offset are still about
        adjustment.used[index] = adjustment.trial[index]
        self.cameras[index] = adjustment.camera(index)
        self._renewed.add(index)

    def _set_state(self, index: int, in_use: bool, solving: bool) -> None:
        self.in_use[index], self._solving[index] = in_use, solving
        self._renewed.add(index)
        self._lookout.set_camera(index, in_use, solving)

    def _set_pace(self, pace: Pace) -> None:
        lookout = self._lookout
        lookout.keyframe_period_s = pace.keyframe_period_s * min(len(self.cameras) / 4, 1)  # few views say little
        lookout.effort, lookout.effort_hz = pace.effort, pace.effort_hz
