"""Does recalibration's work a slice at a time, at fixed times of the data.

Keyframes and solutions come quickly after something has stirred, and then ever more seldom.
"""

from collections.abc import Iterator

import numpy as np

from glowtrack.geometry.arrays import Table
from glowtrack.rig.model import Camera, Rig
from glowtrack.tracking.events import ImuSamples
from glowtrack.tracking.inertial import gravity_camera
from glowtrack.tracking.instants import View
from glowtrack.tracking.notices import Notices
from glowtrack.tracking.recalibration import verdicts
from glowtrack.tracking.recalibration.blame import Blame
from glowtrack.tracking.recalibration.lineup import Lineup
from glowtrack.tracking.recalibration.suspects import ROUGH_NS, SECOND_NS, Suspects
from glowtrack.tracking.recalibration.terms import OFFSET, Change, chosen
from glowtrack.tracking.recalibration.verdicts import FEWEST_KEYFRAMES
from glowtrack_native.bodies.tracker import BodyTracker
from glowtrack_native.calibration.collector import Collector

SLICE_NS, IDLE_NS = 25_000_000, SECOND_NS // 4
REST_NS = SECOND_NS // 4, 16 * SECOND_NS  # between solutions: at first, and at most
KEYFRAME_S = 0.04, 0.4  # between keyframes, likewise
SLOWS_NS = 8 * SECOND_NS
SWEEP_HZ = 120  # keyframes, for up to 32 cameras
UNSEEN_NS = 5 * SECOND_NS  # a camera that is being solved, but sees no body for so long, lets the others be refined
STARVED_S = 0.25
GRAVITY_DEG = 0.3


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
    """The tracker must follow `cameras` and `in_use` whenever `work` says so.

    `previous` hands on which of the unchanged cameras are being solved.
    """

    def __init__(self, rig: Rig, notices: Notices, previous: "Recalibrator | None" = None) -> None:
        self._lineup = lineup = Lineup(rig, notices)
        self.cameras, self.in_use, self._renewed = lineup.cameras, lineup.in_use, lineup.renewed
        self._adjustment, self._keyframes = lineup.adjustment, lineup.adjustment.keyframes
        self._blame = Blame(lineup)
        self._suspects = Suspects(lineup, self._blame)
        count = len(rig.cameras)
        self._costliness = max(count / 32, 1)
        self._sweep_hz = SWEEP_HZ * self._costliness
        self._collector = Collector(lineup.adjustment.recent, self._sweep_hz)
        turns = min(max(count / 8, 1), 4)  # many cameras take turns, and their errors average out; few views say little
        self._keyframe_s = KEYFRAME_S[0] * min(count / 4, 1) / turns, KEYFRAME_S[1] / turns
        self._look, self._widen = lineup.lookout.watch, lineup.adjustment.uncertainty.widen
        self._collect = self._collector.collect
        self._solution: Iterator[None] | None = None  # under way; a large rig spreads it over many steps
        self._t_ns: int = previous._t_ns if previous else 0
        self._due_ns = self._look_ns = self._surprise_ns = -np.inf
        self._stirred_ns = self._solve_ns = self._judge_ns = self._blame_ns = np.inf
        self._starts = self._summed = 0  # as they last were
        self._surprise_rest_ns, self._rough = SECOND_NS, False
        if previous:
            lineup.inherit(self._t_ns, previous._lineup)
            self._blame.inherit(self._t_ns, previous._blame)

    def feel(self, samples: ImuSamples) -> None:
        self._suspects.feel(self._t_ns, samples)

    def overhear(self, view: View) -> None:
        """Takes a frame of a camera that has no pose."""
        if self.cameras[view[1]].lens:
            self._lineup.lookout.overhear(view)

    def watch(self, epoch_ns: int, t_ns: int, views: list[View], rows: Table) -> None:
        """Is shown each step before its poses leave. It widens their covariances, and may call one `predicted`."""
        if self._look(epoch_ns, t_ns, views, rows):
            self._look_ns = min(self._look_ns, self._t_ns + SLICE_NS)
            self._due_ns = min(self._due_ns, self._look_ns)
            if self._lineup.lookout.jumped >= 0:
                self._suspects.take_jump(t_ns)
        self._widen(rows)

    def work(self, kernel: BodyTracker, t_ns: int, rows: Table) -> bool:
        """Follows each `watch`, and only reads the rows. True if `cameras` or `in_use` have changed."""
        if (self._collect(rows) and self._blame.take_surprise(t_ns)) or t_ns >= self._due_ns or self._renewed:
            self._t_ns = t_ns
            self._slice(kernel)
            return bool(self._renewed)
        return False

    def take_renewed(self) -> list[int]:
        """The cameras whose calibration or use has changed since the last call."""
        renewed = sorted(self._renewed)
        self._renewed.clear()
        return renewed

    def _slice(self, kernel: BodyTracker) -> None:
        t_ns, keyframes = self._t_ns, self._keyframes
        if t_ns >= self._look_ns:
            may_blame = self._solution is None and t_ns >= self._blame_ns
            busy = self._suspects.look(t_ns, self._collector.unmatched_s(), may_blame)
            self._look_ns = t_ns + (SLICE_NS if busy else IDLE_NS)
        if self._starts != self._lineup.starts or self._stirred_ns > t_ns:
            self._starts, self._solution, self._solve_ns = self._lineup.starts, None, np.inf
            self._stir(at_once=bool(self._blame.pair))
        if self._blame.pair:
            self._weigh(kernel)
        elif self._solution is None:
            fresh = keyframes.summed != self._summed and keyframes.count >= FEWEST_KEYFRAMES
            if t_ns >= self._solve_ns and keyframes.swept and fresh:
                self._solution = self._solve(kernel)
            elif t_ns >= self._judge_ns:
                self._judge()
            elif keyframes.swept:
                self._idle()
        if self._solution is not None and next(self._solution, True):
            self._solution = None
        if keyframes.count < FEWEST_KEYFRAMES:
            self._stirred_ns = t_ns
        least_s, most_s = self._keyframe_s
        if keyframes.growing:
            most_s /= self._adjustment.haste
        slowed_s = min(max(most_s * (t_ns - self._stirred_ns) / SLOWS_NS, least_s), most_s)
        urgent = self._adjustment.focused or bool(self._blame.pair)
        self._collector.period_s = least_s / 2 if urgent else slowed_s
        self._collector.sweep_hz = self._sweep_hz * (1 + urgent)
        waiting = self._solution or (self._blame.pair and t_ns >= self._solve_ns)
        self._due_ns = t_ns if waiting else min(self._look_ns, max(self._solve_ns, t_ns + 2 * SLICE_NS))

    def _idle(self) -> None:
        if self._adjustment.focused and self._adjustment.promising and self._collector.unmatched_s() > STARVED_S:
            verdicts.rescue(self._lineup)
        elif self._keyframes.surprised and self._t_ns >= self._surprise_ns:
            self._surprise_ns = self._t_ns + self._surprise_rest_ns
            self._surprise_rest_ns = min(2 * self._surprise_rest_ns, 2 * REST_NS[1])
            self._stir()

    def _stir(self, at_once: bool = False) -> None:
        self._stirred_ns, self._solve_ns = self._t_ns, min(self._solve_ns, self._t_ns + (0 if at_once else REST_NS[0]))

    def _weigh(self, kernel: BodyTracker) -> None:
        """Takes the place of solving and judging, while it is unknown which of two cameras has moved."""
        if self._t_ns >= self._solve_ns and self._keyframes.swept:
            self._adjustment.uncertainty.weigh(kernel.sigmas_px)
            self._blame.weigh(self._t_ns)
            self._solve_ns, self._judge_ns, self._summed = self._t_ns + REST_NS[0] // 2, np.inf, -1

    def _judge(self) -> None:
        """Between solutions, so that a better calibration need not wait for the next."""
        adjustment = self._adjustment
        verdicts.judge_refinement(self._lineup, self._t_ns)
        self._judge_ns = self._t_ns + SECOND_NS if adjustment.worthwhile else np.inf
        if not adjustment.worthwhile:
            adjustment.publish()

    def _solve(self, kernel: BodyTracker) -> Iterator[None]:
        """Judges the trial, makes the next, and says when that is due."""
        lineup, adjustment, solving, cautious = self._lineup, self._adjustment, self._lineup.solving.copy(), False
        adjustment.uncertainty.weigh(kernel.sigmas_px)
        for index in chosen(solving):
            if adjustment.scores[index, 0]:
                lineup.moves[index].seen_ns = self._t_ns
            solving[index] = self._t_ns - lineup.moves[index].seen_ns < UNSEEN_NS
        if solving.any():
            verdicts.judge_solving(lineup, self._t_ns, solving)
            solving &= lineup.solving
        elif adjustment.worthwhile:
            cautious = not verdicts.judge_refinement(lineup, self._t_ns) and bool(adjustment.used.any())
        if not solving.any() and verdicts.can_judge(adjustment):
            adjustment.scores[:] = 0
        surely_moved, was_focused = solving, adjustment.focused
        if solving.any():
            surely_moved = ~verdicts.fitting(lineup, adjustment.sigmas_px, np.inf) | [m.guessed for m in lineup.moves]
        leapt = yield from adjustment.step(self.in_use, solving, surely_moved, cautious)
        t_ns, keyframes = self._t_ns, self._keyframes
        self._blame.review_trial(t_ns, was_focused)
        late = bool((adjustment.trial != adjustment.used)[:, OFFSET].any()) and not adjustment.focused
        rough = adjustment.promising and (adjustment.rough or late)
        if self._blame_ns == np.inf or (rough and not self._rough):  # no one camera is blamed while all seem to be out
            self._blame_ns = t_ns + ROUGH_NS * rough
        self._rough, self._summed = rough, keyframes.summed
        lineup.agreed |= adjustment.recent.noise_px < 1.5
        if adjustment.promising:
            self._surprise_rest_ns = SECOND_NS
        if leapt or was_focused != adjustment.focused or (adjustment.focused and keyframes.growing):
            self._stirred_ns = t_ns
        least_ns, most_ns = (REST_NS[0] // 2, SECOND_NS) if adjustment.focused else REST_NS
        rest_ns = (t_ns - self._stirred_ns) * (1 if adjustment.promising else 2) * self._costliness
        if rest_ns < 2 * ROUGH_NS and (adjustment.retimes or adjustment.uncertainty.offset_s2):
            rest_ns = 0
        if adjustment.astray and keyframes.growing:
            most_ns //= adjustment.haste
        self._solve_ns = t_ns + min(max(rest_ns, least_ns), most_ns)
        self._judge_ns = t_ns + REST_NS[0] if adjustment.worthwhile and not adjustment.focused else np.inf
