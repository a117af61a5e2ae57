"""Decides which body, if any, a candidate is: by geometry first, and among equals by each body's past."""

from libc.math cimport INFINITY

from .candidates cimport MAX_CANDIDATES
from .guesses cimport copy_guess, redundant, shared_blobs
from ..geometry.kalman cimport advance
from ..geometry.motion cimport Motion
from .motion_model cimport GUESSED, Track, allow_jolt, familiarity, standing

# In nats.
cdef double CONVINCING = 13
cdef double WORTH_A_TRIAL = 3
cdef double OUTCLASSED = 5  # by another candidate's geometry
cdef double CLEAR_LEAD = 2.5
cdef double PATCHY = 5
cdef double AGAINST_GRAVITY = 6

cdef double RECENT_S = 0.5
cdef double JOLT_SPEED = 2  # m/s and rad/s: what may have happened to a body that had to be searched for
cdef double JOLT_RATE = 6
cdef double MOVED_BLUR = 0.05  # of the spread: what moving new blobs to a common time may get wrong
cdef int PROBATION = 3  # searches
cdef int LONG_PROBATION = 24


cdef inline bint overlap(const Candidate* a, const Candidate* b) noexcept nogil:
    return 3 * shared_blobs(&a.guess, &b.guess, False) >= min(a.guess.evidence.rays, b.guess.evidence.rays)


cdef inline bint scant(const Candidate* candidate, const Track* track) noexcept nogil:
    """Whether it is only a part of a body, in one view, with few blobs to spare."""
    return candidate.guess.constraints < min(9, 2 * track.shape.count)


cdef class Adopter(Judge):
    cdef int award(self) noexcept nogil:
        """Gives the candidates to open bodies, best first, and counts those that were given."""
        cdef bint spent[MAX_CANDIDATES]
        cdef Claim best, claim
        cdef int i, awarded = 0
        for i in range(self.count):
            spent[i] = False
        while True:
            best.body = -1
            for i in range(self.count):
                if not spent[i]:
                    claim = self.best_claim(i, -1)
                    if claim.body >= 0 and (best.body < 0 or claim.total > best.total):
                        best = claim
            if best.body < 0:
                return awarded
            awarded += self.uncontested(&best) and self.adopt(&best)
            for i in range(self.count):
                spent[i] |= overlap(&self.candidates[i], &self.candidates[best.candidate])

    cdef Claim best_claim(self, int candidate, int excepted) noexcept nogil:
        """That of the open body that this candidate suits best. Its `body` is negative if there is none."""
        cdef const Candidate* found = &self.candidates[candidate]
        cdef Claim claim = Claim(candidate, -1, -INFINITY, -INFINITY)
        cdef double merit
        cdef int b
        for b in range(found.kind, self.roster.count):
            if self.roster.shapes[b].kind == found.kind and self.sight.open[b] and b != excepted:
                merit = familiarity(&self.roster.tracks[b], &found.guess.motion.pose, self.sight.t_s)
                merit -= AGAINST_GRAVITY * (not self.roster.plausible(b, self.sight.t_s, found.guess.motion.pose.q))
                if self.roster.tracks[b].probation and self.incumbent(b, found):
                    merit += 1e-3
                if merit > claim.familiarity:
                    claim.body, claim.familiarity, claim.total = b, merit, found.score + merit
        return claim

    cdef bint uncontested(self, const Claim* claim) noexcept nogil:
        """False if waiting may show the blobs to be something else. Where it cannot, the user hears of the guess."""
        cdef const Candidate* found = &self.candidates[claim.candidate]
        cdef const Candidate* other
        cdef bint guessed = self.best_claim(claim.candidate, claim.body).total > claim.total - 0.5
        cdef bint blind = self.trusted == 1 and self.roster.shapes[found.kind].count == 3  # every P3P solution fits
        cdef int i, b
        for i in range(self.count):
            other = &self.candidates[i]
            if i == claim.candidate or not overlap(found, other):
                continue
            if other.score > found.score + OUTCLASSED:
                for b in range(self.roster.count):  # if it is that body, then that body's track is false
                    if self.roster.shapes[b].kind == other.kind:
                        self.roster.tracks[b].audit_due_s = -INFINITY
                return False
            if self.best_claim(i, -1).total > claim.total - CLEAR_LEAD:
                if not (other.kind == found.kind and (blind or self.alike(found, &other.guess.motion, True))):
                    return False
                guessed = True
        self.roster.tracks[claim.body].guessed = guessed
        return True

    cdef bint adopt(self, const Claim* claim) noexcept nogil:
        cdef const Candidate* found = &self.candidates[claim.candidate]
        cdef Track* track = &self.roster.tracks[claim.body]
        cdef bint recent = track.known and (track.carried or self.sight.t_s - track.anchor.t_s < RECENT_S)
        cdef bint blind = self.trusted == 1 and track.shape.count == 3 and found.solitude > 0
        cdef double merit = found.score + 0.5 * claim.familiarity * track.known
        cdef bint strong = merit + recent * max(found.solitude, 0.0) >= CONVINCING
        if not (strong or found.whole or blind or merit + found.solitude >= WORTH_A_TRIAL):
            return False
        if self.trusted > 1 and not recent and scant(found, track):
            return False  # other cameras will show more than these few blobs of one
        if found.patchy and not recent and merit < CONVINCING + PATCHY:  # a stranger's markers, more likely
            return False
        if self.trespasses(claim.body, found):
            return False
        if self.incumbent(claim.body, found):
            if not (strong or track.probation or found.whole or blind):
                return False
            if not (redundant(&found.guess) or track.shape.count == 3):
                return False
            track.probation = 0 if strong else max(track.probation - 1, 0)
            if not track.probation:
                self.roster.confirm(claim.body)
        elif strong or track.probation or not track.alive or not (track.updated or track.carried):
            self.restart(claim.body, found, strong)
        else:
            return False
        if track.confirmed and track.guessed:
            track.notice = GUESSED
        self.sight.open[claim.body] = False
        track.audit_due_s = self.now_s + 0.1
        return True

    cdef void restart(self, int body, const Candidate* candidate, bint strong) noexcept nogil:
        """Starts from the candidate. A body that was seen a moment ago gets its velocity from where it was then."""
        cdef Track* track = &self.roster.tracks[body]
        cdef double unseen_s = self.sight.t_s - track.anchor.t_s
        cdef bint joined = False
        cdef Motion prior = track.anchor
        cdef int i
        if track.carried:
            joined = self.exact and not track.updated and self.fit_under(candidate, &track.prior, &track.guess)
            if not joined:
                self.roster.drop_inertial(body)
        if not joined and track.known and 0 < unseen_s < 0.6 * RECENT_S:
            advance(&prior, self.sight.t_s)
            allow_jolt(&prior, unseen_s, JOLT_SPEED, JOLT_RATE)
            joined = self.fit_under(candidate, &prior, &track.guess)
        if not joined:
            copy_guess(&candidate.guess, &track.guess)
        track.slack_m = max(track.slack_m, candidate.slack_m) if track.known else candidate.slack_m
        if strong or (track.alive and not track.probation):
            track.probation = 0
        else:
            track.probation = LONG_PROBATION if scant(candidate, track) else PROBATION
        track.age = track.strikes = 0
        self.roster.accept(body, self.sight, self.exact)
        track.settling = 0 if self.exact else min(self.trusted + 1, 4)
        for i in range(0 if self.exact else 6):
            track.motion.P[13 * i] += (MOVED_BLUR * (track.shape.spread if i < 3 else 1)) ** 2
        if strong:
            self.roster.confirm(body)

    cdef bint incumbent(self, int body, const Candidate* candidate) noexcept nogil:
        """Whether the body's filter is following these very markers already."""
        cdef const Track* track = &self.roster.tracks[body]
        cdef Motion then = track.motion
        advance(&then, self.sight.t_s)
        return track.alive and standing(track, self.now_s) >= 3 and self.alike(candidate, &then, False)

    cdef bint trespasses(self, int body, const Candidate* candidate) noexcept nogil:
        """Blobs from before a body was found bear no label, so its twin could be found on top of it."""
        cdef Motion then
        cdef int b
        for b in range(candidate.kind, self.roster.count):
            if b != body and self.roster.shapes[b].kind == candidate.kind and self.roster.tracks[b].confirmed:
                then = self.roster.tracks[b].motion
                advance(&then, self.sight.t_s)
                if self.alike(candidate, &then, True):
                    return True
        return False
