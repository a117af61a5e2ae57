"""Acts on each body's score: confirms it, doubts it, drops it, or starts it anew on a candidate.

A candidate that is not yet believed is followed on trial, with no pose reported, to see what its blobs do.
"""

from libc.math cimport INFINITY
from libc.string cimport memcpy, memset

from ..geometry.cameras cimport FREE, MAX_MARKERS
from ..geometry.kalman cimport advance, difference
from ..geometry.linalg cimport distance2, quat_to_matrix, rotate_back, subtract
from ..geometry.motion cimport Motion, Pose
from .belief cimport BELIEVED, MOST_PROOF
from .guesses cimport copy_guess
from .identity cimport Claim, Finding
from .mirrors cimport Mirror, find_mirror, is_behind, remember, try_mirrors
from .motion_model cimport (
    COMPANIONS, FALSE_LOCK, GUESSED, LOST, MIRROR_IMAGE, UNKNOWN_RATE, UNKNOWN_SPEED, UNSEEN, Track, allow_jolt,
    begin_track, standing,
)

cdef double AUDIT_EVERY_S = 0.5
cdef double RECENT_S = 0.3
cdef double MOVED_BLUR = 0.05  # of the spread: what moving new blobs to a common time may get wrong
cdef double TENURE = BELIEVED - 1  # nats that blobs earn by keeping their shape, or lose by keeping a companion
cdef double TENURE_S = 0.13  # that this takes


cdef class Adopter(Arbiter):
    cdef void decide(self) noexcept nogil:
        cdef int b, own
        self.expose_images()
        self.find_overlaps()
        for b in range(self.roster.count):
            own = self.findings[b].own if self.findings[b].own >= 0 else self.same_points(b)
            if own >= 0:
                self.extend_tenure(b, own)
        self.arbitrate()
        for b in range(self.roster.count):
            if self.sight.open[b]:
                self.conclude(b)
        if self.count:
            self.relabel()

    cdef void expose_images(self) noexcept nogil:
        """A flat body's image is a perfect copy, and only its being behind a mirror gives it away."""
        cdef Candidate* candidate
        cdef Track* track
        cdef Mirror mirror
        cdef double odds
        cdef int i
        for i in range(self.count):
            candidate = &self.candidates[i]
            track = &self.roster.tracks[candidate.shape.kind]
            if candidate.shape.image or candidate.score < -2 * BELIEVED:
                continue
            if is_behind(track.mirrors, &candidate.guess.motion.pose, &track.anchor.pose, track.known, self.now_s):
                candidate.score, candidate.flaw = -INFINITY, MIRROR_IMAGE
                odds = try_mirrors(self.sight, candidate.shape, &candidate.guess, track.mirrors, self.now_s, 0, &mirror)
                if odds > 2 * BELIEVED:
                    remember(track.mirrors, &mirror, odds, self.now_s)

    cdef double look_for_mirror(self, Track* track, const Candidate* found, bint as_image) noexcept nogil:
        """Remembers the plane across which its markers show again, if any, and returns the odds of that."""
        cdef Mirror mirror
        cdef double odds
        cdef int b
        if track.twinned or self.blind(found.shape):  # each of two twins may pose as the other's image
            return -INFINITY
        odds = find_mirror(self.sight, self.finder, found.shape, &found.guess, as_image, &mirror)
        for b in range(self.roster.count if as_image and not track.confirmed else 0):
            if &self.roster.tracks[b] != track:
                odds = try_mirrors(
                    self.sight, found.shape, &found.guess, self.roster.tracks[b].mirrors, self.now_s, odds, &mirror
                )
        if odds > 2:
            remember(track.mirrors, &mirror, odds, self.now_s)
        return odds

    cdef int same_points(self, int body) noexcept nogil:
        """The candidate that goes on from its last one, or -1. Points can be followed where a new body cannot."""
        cdef const Track* track = &self.roster.tracks[body]
        cdef int i
        for i in range(self.count if track.lead_id >= 0 else 0):
            if self.candidates[i].shape == &self.roster.shapes[track.shape.kind]:
                if self.first_id(&self.candidates[i]) == track.lead_id:
                    return i
        return -1

    cdef void extend_tenure(self, int body, int own) noexcept nogil:
        """Loose markers do not keep a shape for long. A part of something else does, but so do the points beside it."""
        cdef Track* track = &self.roster.tracks[body]
        cdef int i, k, kept = 0
        cdef const Candidate* candidate = &self.candidates[own]
        cdef const Pose* pose = &candidate.guess.motion.pose
        cdef int points[COMPANIONS]
        cdef double beside[3 * COMPANIONS]
        cdef double R[9]
        cdef double offset[3]
        cdef double step = TENURE * min((self.sight.t_s - track.audited_s) / TENURE_S, 0.3)
        cdef int count = min(self.neighbours(candidate, COMPANIONS, points), <int>COMPANIONS)
        quat_to_matrix(pose.q, R)
        for i in range(count):
            subtract(self.finder.points[points[i]].position, pose.p, offset)
            rotate_back(R, offset, beside + 3 * i)
            for k in range(track.companion_count):
                kept += distance2(beside + 3 * i, track.companions + 3 * k) < (0.002 + 3 * candidate.slack_m) ** 2
        if not kept and not track.companion_count and count or self.sight.t_s - track.companions_s > 2:
            memcpy(track.companions, beside, sizeof(beside))
            track.companion_count, track.companions_s, track.companions_at = count, self.sight.t_s, pose.p
        elif not kept:
            track.tenure = min(track.tenure + step, TENURE)
        elif distance2(pose.p, track.companions_at) > candidate.shape.radius ** 2:
            track.tenure = max(track.tenure - step, -TENURE)
        track.audited_s = self.sight.t_s
        for i in range(self.count):
            if self.overlaps[own] >> i & 1 or self.first_id(&self.candidates[i]) == track.rival_id >= 0:
                self.candidates[i].tenure = track.tenure

    cdef void conclude(self, int body) noexcept nogil:
        cdef Track* track = &self.roster.tracks[body]
        cdef const Finding* finding = &self.findings[body]
        cdef const Claim* claim = &self.claims[max(finding.claim, 0)]
        cdef const Candidate* found = &self.candidates[claim.candidate]
        cdef bint was_confirmed = track.confirmed, following = finding.claim >= 0 and claim.candidate == finding.own
        cdef bint believed = finding.lead >= BELIEVED, lost = self.roster.status(body, self.now_s) == LOST
        cdef double imaged
        if believed and not track.surplus:
            track.sweep_end = self.swept + self.loose
        track.lead_id = -1
        if believed:
            track.surplus += max(finding.lead - BELIEVED, 1.5)
        elif finding.claim >= 0 or not track.alive:  # a frame that shows too little says nothing either way
            track.surplus = 0
        if finding.reason != UNSEEN:
            track.reason, track.reason_s = finding.reason, self.now_s
        if finding.claim < 0:
            if was_confirmed and finding.outbid:
                self.refute(body)
            elif finding.own >= 0 and track.trial:
                self.roster.drop(body)
            elif was_confirmed:  # the cameras' common instant may show too little of it, but not for long
                track.proof, track.audit_due_s = track.proof - 2, self.now_s
                track.confirmed, track.opening = finding.own < 0 and track.proof > 0, -INFINITY
            track.score = track.score if track.confirmed else 0
            return
        if found.shape.flat if was_confirmed else claim.past < BELIEVED <= claim.total:
            imaged = self.look_for_mirror(track, found, True)
            if imaged > (2 * BELIEVED if was_confirmed else 2):
                track.reason, track.reason_s, track.surplus = MIRROR_IMAGE, self.now_s, 0
                if was_confirmed and following:
                    self.refute(body)
                return
            self.look_for_mirror(track, found, False)
        if not (was_confirmed and following):
            believed &= self.waited(track, found, claim.past, following)
            if not self.exact:  # both the blobs and the filter must be newer than what put it in doubt
                believed &= min(self.sight.t_s, track.motion.t_s if following else INFINITY) >= track.slipped_s
        track.score, track.rival_id = finding.lead, -1
        if finding.rival >= 0 and not believed:
            track.rival_id = self.first_id(&self.candidates[finding.rival])
        if following:
            track.confirmed, track.displaced, track.opening = believed, found.displaced, claim.past
        elif finding.lead >= BELIEVED or lost:
            if was_confirmed and distance2(found.guess.motion.pose.p, track.motion.pose.p) > track.shape.radius ** 2:
                track.notice = FALSE_LOCK
            self.restart(body, found, believed)
            track.opening, track.trial = claim.past, lost and not believed
        else:
            track.confirmed, track.opening = False, -INFINITY
        if not believed:
            track.lead_id = self.first_id(found)
            if finding.rival >= 0 or not following:
                found = &self.candidates[finding.rival] if following else found
                difference(&found.guess.motion.pose, &track.motion.pose, track.rival_offset)
            return
        if was_confirmed and following:
            track.proof = max(track.proof, min(finding.lead - claim.past, <double>MOST_PROOF))
            track.best_fit = max(track.best_fit, found.score)
        else:
            track.proof = min(finding.lead, <double>MOST_PROOF)
            track.best_fit = max(track.best_fit if claim.past > 0 else -INFINITY, found.score)
            track.notice = GUESSED if finding.guessed and not track.notice else track.notice
        track.trial, track.surplus = False, 0
        track.audit_due_s = self.now_s + AUDIT_EVERY_S / (1 if was_confirmed and found.whole else 5)
        if finding.lead < 2 * BELIEVED and not found.whole:
            track.audit_due_s = self.now_s
        memset(track.rival_offset, 0, sizeof(track.rival_offset))

    cdef bint waited(self, const Track* track, const Candidate* found, double past, bint following) noexcept nogil:
        """A coincidence passes, so a narrow lead must last.

        Not where the body was expected, if all of it shows or it has long been followed there. A flat body with no
        past must also give a copy time to show.
        """
        cdef bint all_there = found.guess.constraints == 3 * found.shape.count and found.displaced < 0.3
        if past >= BELIEVED and (all_there or (following and track.age > 7)):
            return True
        if past < BELIEVED and found.shape.flat and self.swept < track.sweep_end:
            return False
        return track.surplus >= 2 * BELIEVED

    cdef void refute(self, int body) noexcept nogil:
        """Forgets a past that was spent on the wrong markers."""
        cdef Track* track = &self.roster.tracks[body]
        self.roster.drop(body)
        self.sight.open[body] = True
        track.known, track.notice = False, FALSE_LOCK
        begin_track(track, track.shape)

    cdef void restart(self, int body, const Candidate* candidate, bint believed) noexcept nogil:
        """Starts from the candidate. A body that was seen a moment ago gets its velocity from where it was then."""
        cdef Track* track = &self.roster.tracks[body]
        cdef double unseen_s = self.sight.t_s - track.anchor.t_s
        cdef bint joined = False
        cdef Motion prior = track.anchor
        cdef int i, v
        if track.carried:
            joined = self.exact and not track.updated and self.fit_under(candidate, &track.prior, &track.guess)
            if not (joined and believed):
                self.roster.drop_inertial(body)
        if not joined and track.known and 0 < unseen_s < RECENT_S:
            advance(&prior, self.sight.t_s)
            allow_jolt(&prior, unseen_s, UNKNOWN_SPEED, UNKNOWN_RATE)
            joined = self.fit_under(candidate, &prior, &track.guess)
        if not joined:
            copy_guess(&candidate.guess, &track.guess)
            for i in range(track.shape.count if not self.exact else 0):
                if candidate.points[i] >= 0:
                    track.guess.motion.pose.v = self.finder.points[candidate.points[i]].velocity
        for v in range(self.sight.count):
            for i in range(self.sight.views[v].count):
                if self.sight.views[v].labels[i] >= 0 and self.sight.views[v].labels[i] // MAX_MARKERS == body:
                    self.sight.views[v].labels[i] = FREE
        track.slack_m, track.displaced = max(track.give_m, candidate.slack_m), candidate.displaced
        track.confirmed, track.trial, track.age, track.restarted = believed, not believed, 0, True
        memset(track.unchecked, 0, sizeof(track.unchecked))
        if track.guess.evidence.rays < 8 and standing(track, self.now_s) >= 3 and track.updated:
            difference(&track.guess.motion.pose, &track.motion.pose, track.unchecked)  # the filter may have been right
            memset(track.unchecked + 6, 0, 6 * sizeof(double))
        if track.audited_s != self.sight.t_s or track.tenure != candidate.tenure:  # other blobs than before
            track.tenure, track.companions_s, track.audited_s = candidate.tenure, -INFINITY, self.sight.t_s
        self.roster.accept(body, self.sight, self.exact)
        track.settling = 0 if self.exact else min(self.sight.count + 1, 4)
        for i in range(0 if self.exact else 6):
            track.motion.P[13 * i] += (MOVED_BLUR * (track.shape.spread if i < 3 else 1)) ** 2

    cdef void relabel(self) noexcept nogil:
        """Gives the points the labels that their blobs now have."""
        cdef int v, b, point, label
        for b in range(self.finder.point_count):
            self.finder.points[b].label = FREE
        for v in range(self.sight.count):
            for b in range(self.sight.views[v].count):
                point, label = self.finder.used_by[v][b], self.sight.views[v].labels[b]
                if point >= 0 and label >= 0:
                    self.finder.points[point].label = label

    cdef int64_t first_id(self, const Candidate* candidate) noexcept nogil:
        cdef int m
        for m in range(candidate.shape.count):
            if candidate.points[m] >= 0:
                return self.finder.points[candidate.points[m]].id
        return -1
