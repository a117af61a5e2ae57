"""Checks that each camera still shows the tracked bodies where they are, and sees one of two cameras jump."""

import numpy as np

from libc.math cimport INFINITY, fabs, hypot
from libc.stdint cimport int64_t

from ..geometry.cameras cimport MAX_CAMERAS
from .patterns cimport Pattern
from .recent cimport FAR_PX, NEAR_PX, Recent

cdef double KNOCK_PX = 1.5  # a smaller shift is left to the adjustment of all cameras
cdef double SMALL_PX = 6  # a shift that a rough calibration, or the edge of a lens, can also give
cdef double PROBE_S = 0.1  # between the probes of a camera that fits
cdef double PAIR_PROBE_S = 0.03  # and of one of two, while the bodies go on as before
cdef double JUMP_S = 0.11  # in which a jump must be judged
cdef double FITTED_S = 0.07  # besides a round of probes, within which a body must have fitted to show a jump
cdef double KNOWN_S = 0.2  # and for which it must have been followed
cdef double LASTING_S = 0.35  # a small shift that ends sooner may be a flaw of the lens in one part of the image
cdef double ROUGH_S = 1  # for which a poorly predicted pose makes a jump harder to believe
cdef int EXAMINED = 8  # bodies
cdef int FAILING = 8  # failed probes in a row
cdef int PRESSED = 64  # and up to how many a camera is probed in every frame


cdef struct Watch:  # over one camera
    double probed_s
    int next_body
    int failed, shifted  # probes since the last that fitted, and those of them that found the pattern elsewhere
    double failed_s  # when those began
    double leap_px, leap_s  # the largest shift with which a recent failure began
    double roughest_px  # the largest shift of late, which fades
    double usual_px  # the shift, of late
    # While a jump is being judged.
    int found
    double least_px, most_px, rough_px
    double first[2]
    bint settled


cdef class Lookout:
    """`jumped` is the camera that has, or -1. The poses from before are held until `release`."""

    cdef Recent recent
    cdef Watch[MAX_CAMERAS] watches
    cdef double[:, ::1] fitted_s  # (cameras, bodies): when a probe last found it where it was expected
    cdef int jumping, jump_body
    cdef double jump_s
    cdef bint alarmed
    cdef readonly int jumped

    def __init__(self, Recent recent):
        self.recent, self.jumping, self.jumped = recent, -1, -1
        self.fitted_s = np.zeros((recent.cameras, recent.body_count))

    def acquit(self, int camera):
        cdef Watch* watch = &self.watches[range(self.recent.cameras)[camera]]
        watch.failed = watch.shifted = self.recent.feeds[camera].failing = 0

    def release(self):
        self.jumped, self.recent.held_s = -1, 0

    def overhear(self, tuple view):
        """Takes a frame that is in no step, since its camera has no pose."""
        cdef int c = self.recent.note(view)
        if self.watches[c].failed < PRESSED or fabs(self.recent.t_s - self.watches[c].probed_s) >= PROBE_S:
            self.recent.load(view)
            self.probe(c)

    def watch(self, int64_t epoch_ns, int64_t t_ns, list views, rows):
        """Is shown each step. True if a camera has jumped, or has begun to fail."""
        cdef Recent recent = self.recent
        cdef tuple view
        cdef bint alarmed, spare = True  # a step has time for one probe of a camera that gives no cause
        cdef int c
        recent.epoch_ns, recent.t_s, recent.has_frames = epoch_ns, (t_ns - epoch_ns) * 1e-9, len(views) > 0
        recent.strained = False
        cdef bint pair = recent.in_use == 2, calm = pair and recent.uneventful(rows) and not recent.held_s
        if self.jumping >= 0 and not 0 <= recent.t_s - self.jump_s <= JUMP_S:
            self.jumping, recent.held_s = -1, 0
        for view in views:
            c = recent.note(view)
            if calm and not self.watches[c].failed and fabs(recent.t_s - self.watches[c].probed_s) < PAIR_PROBE_S:
                continue
            if not pair and not 0 < self.watches[c].failed < PRESSED:
                if not spare or fabs(recent.t_s - self.watches[c].probed_s) < PROBE_S * max(1.0, recent.cameras / 8.0):
                    continue
                spare = False
            recent.load(view)
            if not recent.held_s:
                self.probe(c)
            if self.jumping >= 0 and recent.feeds[c].in_use:
                self.judge_jump(c)
        alarmed, self.alarmed = self.alarmed, False
        return alarmed

    def leap_px(self, int camera, double within_s):
        """The shift with which it began to fail, if that was within so long."""
        cdef const Watch* watch = &self.watches[range(self.recent.cameras)[camera]]
        return watch.leap_px if self.recent.t_s - watch.leap_s < within_s else 0

    def misfits(self):
        """The cameras that have stopped showing the bodies."""
        cdef int c, live = 0
        for c in range(self.recent.body_count):
            live += self.recent.live(c)
        least = max(FAILING, 2 * live)
        return [c for c in range(self.recent.cameras if live else 0) if self.watches[c].failed >= least]

    def examine(self, int camera, bint borne_out):
        """Whether a misfit shows the patterns shifted; how many others, up to two, vouch for some bodies; and those.

        None while a small shift has yet to last, or the calibration has never been `borne_out`.
        """
        cdef Recent recent = self.recent
        cdef const Watch* watch = &self.watches[range(recent.cameras)[camera]]
        cdef double shift_px, others_px, shifted_px = 0
        cdef int i, b, other, witnesses, most = 0, tried = 0
        vouched = [], [], []
        for i in range(recent.body_count):
            b, witnesses, others_px = (watch.next_body + i) % recent.body_count, 0, 0
            if not recent.live(b) or tried == EXAMINED:
                continue
            tried += 1
            for other in range(recent.cameras):
                if other != camera and recent.feeds[other].in_use and witnesses < 2:
                    shift_px = self.shift_px(other, b, NEAR_PX)
                    if shift_px < 2 * KNOCK_PX + 3 * recent.noise_px:
                        witnesses, others_px = witnesses + 1, others_px + shift_px / 2
            most = max(most, witnesses)
            vouched[witnesses].append(b)
            if witnesses >= min(2, recent.in_use - recent.feeds[camera].in_use) and shifted_px < SMALL_PX:
                shift_px = self.shift_px(camera, b, FAR_PX)
                if max(KNOCK_PX, 3 * others_px) < shift_px < INFINITY:
                    shifted_px = max(shifted_px, shift_px)
        if 0 < shifted_px < SMALL_PX and (recent.t_s - watch.failed_s < LASTING_S or not borne_out):
            return None
        shifted = shifted_px > 0 and watch.shifted >= 6 and 3 * watch.shifted >= min(watch.failed, PRESSED)
        return shifted, most, vouched[most]

    cdef double shift_px(self, int camera, int body, double reach_px) except -1:
        """Of a body's pattern in a camera's latest frame. Infinite if it is not there."""
        cdef Pattern pattern
        if not self.recent.fresh(camera):
            return INFINITY
        self.recent.load(self.recent.frames[camera])
        return pattern.shift_px if self.recent.find(camera, body, reach_px, &pattern) else INFINITY

    cdef void probe(self, int camera) noexcept:
        """Looks for the next body in the loaded frame, by its pose from before that frame."""
        cdef Recent recent = self.recent
        cdef Watch* watch = &self.watches[camera]
        cdef Pattern pattern
        cdef double rough_px, t_s = recent.t_s, since_s = min(fabs(t_s - watch.probed_s), PROBE_S)
        cdef bint found, fits, pair = recent.in_use == 2
        cdef int _, c
        watch.probed_s = t_s
        for _ in range(recent.body_count):
            watch.next_body = (watch.next_body + 1) % recent.body_count
            if recent.live(watch.next_body):
                break
        if recent.blob_count < 3 or not recent.live(watch.next_body):
            return
        found = recent.find(camera, watch.next_body, FAR_PX if watch.failed > 1 or pair else NEAR_PX, &pattern)
        rough_px = watch.roughest_px * max(0.0, 1 - since_s / ROUGH_S)
        watch.roughest_px = max(rough_px, pattern.shift_px if found else 0)
        fits = found and pattern.shift_px < max(KNOCK_PX, 3 * recent.noise_px) + pair * watch.usual_px
        if fits:
            watch.usual_px += 0.1 * (pattern.shift_px - watch.usual_px)
        if fits or (pair and not found and pattern.unmoved >= 2):  # its other markers are hidden
            watch.failed = watch.shifted = recent.feeds[camera].failing = 0
            self.fitted_s[camera, watch.next_body] = t_s
            return
        if not watch.failed:
            watch.failed_s, watch.rough_px = t_s, rough_px
        if pair and recent.feeds[camera].in_use and watch.failed < 2 and t_s >= recent.calm_s:
            self.jumping, self.jump_s, self.jump_body, recent.held_s = camera, t_s, -1, JUMP_S
            for c in range(recent.cameras):
                self.watches[c].found = self.watches[c].settled = 0
                self.watches[c].least_px, self.watches[c].most_px = INFINITY, 0
        if found and watch.failed < 3 and (pattern.shift_px > watch.leap_px or t_s > watch.leap_s + 1):
            watch.leap_px, watch.leap_s = pattern.shift_px, t_s
        recent.strained |= pair and found
        recent.feeds[camera].failing = pair and watch.failed >= 2
        watch.failed = min(watch.failed + 1, 1 << 20)
        watch.shifted = min(watch.shifted + found, PRESSED)
        self.alarmed |= FAILING <= watch.failed < PRESSED

    cdef void judge_jump(self, int camera) noexcept:
        """Two cameras cannot outvote each other, so the poses from before a jump are held against both.

        A camera has moved if every tracked body has shifted in it and stays so, and none has in the other.
        """
        cdef Recent recent = self.recent
        cdef Watch* watch = &self.watches[camera]
        cdef const Watch* jumping = &self.watches[self.jumping]
        cdef double share, period_s = recent.feeds[camera].period_s
        cdef double round_s = (recent.body_count + 1) * max(period_s, PAIR_PROBE_S)
        cdef Pattern pattern
        cdef int b, tried = 0
        cdef bint found, fitted
        for b in range(recent.body_count):
            if self.jump_s - recent.bodies[b].tracked_s > 2.5 * period_s or tried == 4:
                continue
            found = recent.find(camera, b, FAR_PX, &pattern)
            tried += pattern.count >= 3
            if not found and pattern.unmoved >= 2:
                found, pattern.shift_px, pattern.shift = True, 0, [0, 0]
            if found:
                watch.least_px = min(watch.least_px, pattern.shift_px)
            if not found or self.jump_s - recent.bodies[b].found_s < KNOWN_S:  # a new body can only clear a camera
                continue
            watch.found, watch.most_px = watch.found + 1, max(watch.most_px, pattern.shift_px)
            fitted = self.jump_s - self.fitted_s[camera, b] < round_s + FITTED_S
            if camera == self.jumping and fitted and self.jump_body in (-1, b):
                # An old pose that merely runs off does so in every frame since.
                share = min(0.15, 0.5 * period_s / max(recent.t_s - recent.bodies[b].t_s, 1e-3))
                watch.settled = self.jump_body == b and (
                    hypot(pattern.shift[0] - watch.first[0], pattern.shift[1] - watch.first[1])
                    < share * pattern.shift_px + 2 * recent.noise_px
                )
                self.jump_body, watch.first = b, pattern.shift
        if 0 < jumping.most_px < KNOCK_PX + 5 * recent.noise_px + 2 * jumping.rough_px or jumping.least_px < KNOCK_PX:
            self.jumping, recent.held_s = -1, 0
        elif jumping.settled:
            for b in range(recent.cameras):
                if b != self.jumping and self.watches[b].found > 1 and 3 * self.watches[b].most_px < jumping.most_px:
                    self.jumped, self.jumping, self.alarmed = self.jumping, -1, True
                    return
