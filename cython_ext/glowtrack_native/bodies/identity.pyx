"""Shares the candidates out among the bodies, and finds each body's score.

That is the log odds of the best account of all the blobs, less that of the best in which the body is not where this
puts it. The other account may have it elsewhere, give its blobs to another body, or call them an image or strangers.
"""

from libc.stdlib cimport qsort
from libc.string cimport memcpy, memset

from ..geometry.kalman cimport advance
from ..geometry.linalg cimport distance2
from ..geometry.memory cimport reserve
from ..geometry.motion cimport Motion
from ..points.finder cimport Point, PointFinder
from .belief cimport BELIEVED, UNOWNED, continuity, inheritance
from .guesses cimport redundant, shared_blobs
from .motion_model cimport COINCIDENCE, DISAGREEMENT, MIRROR_IMAGE, RIVAL, UNSEEN, Track, standing
from .roster cimport REMEMBERED, Roster
from .shapes cimport same_places

cdef double DISPUTED_S = 3  # how long an image or a dissenting camera is held against a body that is not yet found
cdef int AGREEMENT = 120  # frames of dissent that it takes to undo the most agreement
cdef double SYMMETRIC = 5  # times its slack: a layout that comes this near to itself when turned has two orientations


cdef int by_total(const void* a, const void* b) noexcept nogil:
    cdef const Claim* x = <const Claim*>a
    cdef const Claim* y = <const Claim*>b
    if x.total != y.total:
        return -1 if x.total > y.total else 1
    return x.candidate - y.candidate or x.body - y.body or x.flaw - y.flaw


cdef int known_strangers(Roster roster, int body, const Candidate* candidate, PointFinder finder) noexcept nogil:
    """How many of these points were in view, as something else, while the body was tracked."""
    cdef const Track* track = &roster.tracks[body]
    cdef const Point* point
    cdef int m, count = 0
    for m in range(candidate.shape.count):
        if candidate.points[m] >= 0:
            point = &finder.points[candidate.points[m]]
            if point.id < track.later_id and point.leapt_s <= track.anchor.t_s:
                count += roster.owners[point.id % REMEMBERED] != body
    return count


cdef class Arbiter(Judge):
    def __init__(self, PointFinder finder, Roster roster):
        Judge.__init__(self, finder, roster)
        self.claims = <Claim*>reserve(self.memory, MAX_CANDIDATES * (roster.count + 1), sizeof(Claim))
        self.barred = <unsigned char*>reserve(self.memory, MAX_CANDIDATES * (roster.count + 1), 1)
        self.findings = <Finding*>reserve(self.memory, roster.count, sizeof(Finding))
        self.placed = <unsigned char*>reserve(self.memory, roster.count, 1)

    cdef void find_overlaps(self) noexcept nogil:
        """Also finds the candidate that each open body is following."""
        cdef const Candidate* a
        cdef const Candidate* b
        cdef int i, j
        for j in range(self.roster.count):
            self.findings[j] = Finding(-1, -1, 0, -1, UNSEEN, False, False)
        for i in range(self.count):
            a, self.overlaps[i] = &self.candidates[i], <uint64_t>1 << i
            for j in range(i):
                b = &self.candidates[j]
                if 3 * shared_blobs(&a.guess, &b.guess, False) >= min(a.guess.evidence.rays, b.guess.evidence.rays):
                    self.overlaps[i] |= <uint64_t>1 << j
                    self.overlaps[j] |= <uint64_t>1 << i
            for j in range(a.shape.kind, self.roster.count):
                if self.sight.open[j] and self.follows(j, a):
                    if self.findings[j].own < 0 or a.score > self.candidates[self.findings[j].own].score:
                        self.findings[j].own, self.findings[j].reason = i, COINCIDENCE

    cdef void arbitrate(self) noexcept nogil:
        cdef int chosen[MAX_CANDIDATES]
        cdef int other[MAX_CANDIDATES]
        cdef const Claim* claim
        cdef const Claim* winner
        cdef Finding* finding
        cdef Track* track
        cdef double best, value
        cdef int i, k
        self.list_claims()
        best = self.assign(0, chosen)
        for i in range(self.count):  # the best single claim may stand in the way of two good ones
            k = chosen[i]
            if k >= 0:
                self.barred[k] = True
                value = self.assign_without(&self.claims[k], other)
                self.barred[k] = False
                if value > best:
                    best = value
                    memcpy(chosen, other, sizeof(chosen))
        for i in range(self.count):
            if chosen[i] >= 0 and self.claims[chosen[i]].body >= 0:
                self.measure(chosen[i], best, chosen)
            elif chosen[i] >= 0 and self.candidates[i].shape.image and self.candidates[i].guess.views > 1:
                track = &self.roster.tracks[self.candidates[i].shape.kind]
                track.imaged_s, track.image_slack_m = self.now_s, self.candidates[i].slack_m
        for k in range(self.claim_count - 1, -1, -1):  # those that lost hear to what
            claim = &self.claims[k]
            if claim.body >= 0 and self.findings[claim.body].claim < 0:
                for i in range(self.count):
                    if chosen[i] >= 0 and self.overlaps[claim.candidate] >> i & 1:
                        winner, finding = &self.claims[chosen[i]], &self.findings[claim.body]
                        if winner.body < 0 or winner.total < claim.total + BELIEVED:
                            finding.reason = winner.flaw
                        if claim.candidate == finding.own and winner.flaw != DISAGREEMENT:
                            finding.outbid |= winner.total >= claim.total + BELIEVED

    cdef void list_claims(self) noexcept nogil:
        """Those that are better than calling the blobs strangers."""
        cdef const Candidate* candidate
        cdef Track* track
        cdef double score, past, best_past, doubt
        cdef int i, b, flaw
        cdef bint wanted
        self.claim_count = 0
        for i in range(self.count):
            candidate, wanted, best_past = &self.candidates[i], False, 0
            track = &self.roster.tracks[candidate.shape.kind]
            score = candidate.score + candidate.tenure
            if self.trespasses(candidate):
                continue
            for b in range(candidate.shape.kind, self.roster.count):
                if not (self.sight.open[b] and self.roster.shapes[b].kind == candidate.shape.kind):
                    continue
                if candidate.shape.image or candidate.flaw != COINCIDENCE:
                    if not candidate.shape.image or score > UNOWNED:
                        self.findings[b].reason = MIRROR_IMAGE if candidate.shape.image else candidate.flaw
                if candidate.shape.image:
                    continue
                wanted, past = True, self.past(b, i)
                best_past = max(best_past, past)
                if score + past > 0:
                    self.claims[self.claim_count] = Claim(i, b, past, score + past, RIVAL)
                    self.claim_count += 1
            doubt, flaw = candidate.trust + max(candidate.tenure, 0.0), DISAGREEMENT
            if wanted and score > BELIEVED and candidate.agreed:  # an audit stands for the frames between
                track.agreement = min(track.agreement + (AGREEMENT // 4 if track.confirmed else 3), AGREEMENT)
            elif wanted and score > 0 and candidate.dissenters and track.disputed_s != self.now_s:
                track.agreement, track.disputed_s = max(track.agreement - 1, -AGREEMENT // 3), self.now_s
            if track.agreement <= 0:  # a past in one camera is as false as its present
                doubt -= best_past + 3 * BELIEVED * (self.now_s - track.disputed_s < DISPUTED_S)
            if not wanted:
                doubt, flaw = UNOWNED, MIRROR_IMAGE if candidate.shape.image else RIVAL
            if not track.known and self.now_s - track.imaged_s < DISPUTED_S:  # a mirror, or a negated axis in its file
                if candidate.shape.image or candidate.displaced > 0.5 or candidate.slack_m > 3 * track.image_slack_m:
                    doubt, flaw = min(doubt, 0.0), MIRROR_IMAGE
            if score > doubt:
                self.claims[self.claim_count] = Claim(i, -1, 0, score - doubt, flaw)
                self.claim_count += 1
        qsort(self.claims, self.claim_count, sizeof(Claim), by_total)
        memset(self.barred, 0, self.claim_count)

    cdef double past(self, int body, int index) noexcept nogil:
        cdef const Track* track = &self.roster.tracks[body]
        cdef const Candidate* candidate = &self.candidates[index]
        cdef const double* q = &candidate.guess.motion.pose.q[0]
        cdef bint own = index == self.findings[body].own
        cdef double odds
        cdef int strangers
        cdef bint thin
        if own and track.confirmed:
            return inheritance(track)
        odds = continuity(track, &candidate.guess.motion.pose, self.sight.t_s) + 0.2 * own
        if own:  # what spoke for these markers still does, unless it may have slipped off them
            odds = max(odds, track.opening)
        thin = not (redundant(&candidate.guess) or self.blind(candidate.shape)) or candidate.score < -BELIEVED
        if track.known and thin:
            odds = min(odds, 0.0)  # any few blobs near a prediction fit it
        strangers = known_strangers(self.roster, body, candidate, self.finder) if track.known else 0
        if 2 * strangers > candidate.guess.evidence.markers:  # a copy, unless it fits far better than the body ever did
            odds -= max(track.best_fit, 0.0) + 2 * BELIEVED
        else:
            odds -= BELIEVED * strangers
        return odds - (BELIEVED + 1) * (not self.roster.plausible(body, self.sight.t_s, q))

    cdef double assign(self, int first, int* chosen) noexcept nogil:
        """Grants `first`, then the best claims that are not barred. Lists them by candidate, and returns their sum."""
        cdef const Claim* claim
        cdef uint64_t spent = 0
        cdef double value = 0
        cdef int i, k
        memset(self.placed, 0, self.roster.count)
        memset(chosen, -1, self.count * sizeof(int))
        for i in range(-1 if self.claim_count else 0, self.claim_count):
            k = first if i < 0 else i
            claim = &self.claims[k]
            if self.barred[k] or spent >> claim.candidate & 1 or (claim.body >= 0 and self.placed[claim.body]):
                continue
            if claim.body >= 0:
                self.placed[claim.body] = True
            chosen[claim.candidate], value = k, value + claim.total
            spent |= self.overlaps[claim.candidate]
        return value

    cdef double assign_without(self, const Claim* claim, int* chosen) noexcept nogil:
        """The best account while this claim is barred. Its body may be elsewhere, as when two have changed names."""
        cdef int other[MAX_CANDIDATES]
        cdef double value, best = self.assign(0, chosen)
        cdef int k
        for k in range(self.claim_count if claim.body >= 0 else 0):
            if self.claims[k].body == claim.body and not self.barred[k] and chosen[self.claims[k].candidate] != k:
                value = self.assign(k, other)
                if value > best:
                    best = value
                    memcpy(chosen, other, self.count * sizeof(int))
        return best

    cdef bint equal(self, const Claim* a, const Claim* b) noexcept nogil:
        """Whether they differ only by convention: in the turn of a symmetric layout, or the names of mere twins."""
        cdef const Candidate* x = &self.candidates[a.candidate]
        cdef const Candidate* y = &self.candidates[b.candidate]
        cdef const Track* tracks = self.roster.tracks
        if b.body < 0 or x.shape != y.shape or not self.overlaps[a.candidate] >> b.candidate & 1:
            return False
        if a.body != b.body and (tracks[a.body].has_start or tracks[b.body].has_start):
            return False
        return x == y or self.blind(x.shape) or same_places(
            x.shape, &x.guess.motion.pose, &y.guess.motion.pose, SYMMETRIC * max(x.slack_m, 4e-4), True
        )

    cdef void measure(self, int index, double best, const int* chosen) noexcept nogil:
        cdef const Claim* claim = &self.claims[index]
        cdef Finding* finding = &self.findings[claim.body]
        cdef int other[MAX_CANDIDATES]
        cdef int i, k
        self.barred[index] = True
        finding.guessed = best - self.assign_without(claim, other) < 2
        for k in range(self.claim_count):
            self.barred[k] = self.equal(claim, &self.claims[k])
        finding.claim, finding.lead, finding.reason = index, best - self.assign_without(claim, other), COINCIDENCE
        memset(self.barred, 0, self.claim_count)
        for i in range(self.count):
            if other[i] >= 0 and other[i] != chosen[i] and claim.total >= BELIEVED:
                if self.claims[other[i]].body == claim.body:
                    finding.rival, finding.reason = i, RIVAL
                elif self.overlaps[claim.candidate] >> i & 1 and finding.rival < 0:
                    finding.reason = self.claims[other[i]].flaw

    cdef bint follows(self, int body, const Candidate* candidate) noexcept nogil:
        """Whether the body's filter is following these very markers already."""
        cdef const Track* track = &self.roster.tracks[body]
        cdef Motion then
        if not track.alive or candidate.shape != &self.roster.shapes[track.shape.kind]:
            return False
        if distance2(track.motion.pose.p, candidate.guess.motion.pose.p) > 1 or standing(track, self.now_s) < 3:
            return False
        then = track.motion
        advance(&then, self.sight.t_s)
        return self.alike(candidate, &then)

    cdef bint trespasses(self, const Candidate* candidate) noexcept nogil:
        """Blobs from before a body was found bear no label, so another could be found on top of it."""
        cdef const Track* track
        cdef Motion then
        cdef int b
        for b in range(candidate.shape.kind, self.roster.count):
            track = &self.roster.tracks[b]
            if track.shape.kind == candidate.shape.kind and not self.sight.open[b] and track.confirmed:
                then = track.motion
                advance(&then, self.sight.t_s)
                if same_places(track.shape, &candidate.guess.motion.pose, &then.pose, 0.2 * track.shape.spread, True):
                    return True
        return False
