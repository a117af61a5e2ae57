"""Fits rough poses exactly, and scores them so that any two can be compared, of whatever bodies."""

from libc.math cimport log, sqrt
from libc.string cimport memcpy

from ..geometry.cameras cimport MAX_MARKERS
from .guesses cimport Match, redundant
from ..geometry.kalman cimport at_rest
from ..geometry.memory cimport reserve
from .shapes cimport Shape, place_markers, same_places
from .blob_grid cimport Sight
from .motion_model cimport Track

cdef double TIGHT_M = 0.0005  # how far the markers of a well-made body sit from their places
cdef double LOOSE_M = 0.0025
cdef double UNKNOWN_SPEED = 1.5  # m/s and rad/s, of a body that has just been found
cdef double UNKNOWN_RATE = 4
cdef double ALSO_RAN = 1.3  # a proposal that explains this many fewer markers than the best is not fitted
cdef double GATE = 14
# In nats.
cdef double MISSING_MARKER = 1.5
cdef double CONTRADICTION = 4
cdef double LOOSENESS = 3  # for each e-fold of slack


cdef class Judge(Fitter):
    def __init__(self, Sight sight, Roster roster):
        Fitter.__init__(self, sight, roster.most_markers)
        self.roster = roster
        for i in range(MAX_CANDIDATES):
            self.candidates[i].guess.matches = <Match*>reserve(
                self.memory, sight.cameras.count * roster.most_markers, sizeof(Match)
            )

    cdef int hear(self, const Shortlist* shortlist) noexcept nogil:
        """Adds the best proposals to the candidates, and returns how many it fitted."""
        cdef int i
        for i in range(shortlist.count):
            if i == MAX_CANDIDATES or shortlist.items[i].score < shortlist.items[0].score - ALSO_RAN:
                return i
            self.admit(&shortlist.items[i], False)
        return shortlist.count

    cdef bint admit(self, const Proposal* proposal, bint followed) noexcept nogil:
        """Adds a candidate, unless it does not fit or is there already. A new one needs spare blobs."""
        cdef Candidate* new = &self.candidates[0] + self.count
        cdef const Shape* shape = &self.roster.shapes[proposal.kind]
        cdef int i, markers, strangers
        if self.count == MAX_CANDIDATES or not self.fit_freely(proposal, new):
            return False
        if not (followed or redundant(&new.guess) or shape.count == 3):
            return False
        markers, strangers = new.guess.evidence.markers, self.strangers()
        new.score = new.guess.support - (2 * new.guess.evidence.rays - new.guess.constraints) / 2.0
        new.score += 3 * log(1 / (0.4 * shape.spread))  # any cluster of blobs is as good a place as another
        new.score -= MISSING_MARKER * min(shape.count - markers, markers)
        new.score -= LOOSENESS * log(max(new.slack_m / TIGHT_M, 1.0))
        new.score -= CONTRADICTION * self.contradictions(&new.guess)
        new.patchy = markers < shape.count and strangers > 0
        new.solitude = markers * log(4.0 / (1 + strangers))
        new.whole = new.guess.constraints == 3 * shape.count and strangers < 2
        for i in range(self.count):
            if self.candidates[i].kind == new.kind and self.alike(new, &self.candidates[i].guess.motion, False):
                if new.score > self.candidates[i].score:
                    self.candidates[i], new[0] = new[0], self.candidates[i]
                return False
        self.count += 1
        return True

    cdef int contradictions(self, const Guess* guess) noexcept nogil:
        """How many markers rest on one blob, which other views have placed somewhere else."""
        cdef const Match* match
        cdef int i, count = 0
        for i in range(guess.count):
            match = &guess.matches[i]
            if match.blob >= 0 and self.sums[match.marker].rays == 1:
                count += self.used_by[match.view][match.blob] >= 0
        return count

    cdef bint fit_freely(self, const Proposal* proposal, Candidate* candidate) noexcept nogil:
        """Matches loosely, and then tightens the slack as far as the markers allow."""
        cdef const Shape* shape = &self.roster.shapes[proposal.kind]
        cdef Guess* guess = &candidate.guess
        cdef double slack_m = max(min(LOOSE_M, 0.06 * shape.spread), TIGHT_M, self.roster.tracks[proposal.kind].slack_m)
        cdef const Track* track = &self.roster.tracks[proposal.kind]
        cdef double tighter_m, least_m = min(TIGHT_M, 2 * track.slack_m + 1e-4) if track.known else TIGHT_M
        cdef Motion prior
        cdef int _
        prior.t_s = self.sight.t_s
        memcpy(prior.pose.p, proposal.p, sizeof(proposal.p))
        memcpy(prior.pose.q, proposal.q, sizeof(proposal.q))
        at_rest(&prior, 1, 1.7, UNKNOWN_SPEED, UNKNOWN_RATE)
        self.begin(shape)
        self.look(&prior.pose, NULL, 1.5 * slack_m)
        if self.match(GATE, False) < 3:
            return False
        self.refuse_merged()
        if not self.fit(&prior, 0, slack_m, guess):
            return False
        self.look(&guess.motion.pose, guess.motion.P, slack_m)
        if self.match(GATE, True) + self.refuse_merged() and not self.fit(&prior, 0, slack_m, guess):
            return False
        for _ in range(2):
            tighter_m = max(least_m, slack_m * sqrt(guess.slack_cost / max(guess.slack_freedom, 1e-3)))
            if tighter_m > 0.8 * slack_m:
                break
            slack_m = tighter_m
            if not self.fit(&prior, 0, slack_m, guess):
                return False
        candidate.kind, candidate.slack_m = proposal.kind, slack_m
        return guess.evidence.markers >= 3

    cdef bint fit_under(self, const Candidate* candidate, const Motion* prior, Guess* guess) noexcept nogil:
        """Fits a candidate's matches again, under a real prior. False if the two disagree."""
        cdef const Match* match
        cdef int i
        self.begin(&self.roster.shapes[candidate.kind])
        for i in range(candidate.guess.count):
            match = &candidate.guess.matches[i]
            self.all[match.view * self.shape.count + match.marker].blob = match.blob
        self.look(&candidate.guess.motion.pose, NULL, candidate.slack_m)
        return (
            self.fit(prior, 0, candidate.slack_m, guess)
            and guess.innovation.surprise < 25
            and guess.evidence.markers == candidate.guess.evidence.markers
        )

    cdef bint alike(self, const Candidate* candidate, const Motion* motion, bint any_order) noexcept nogil:
        """Whether the candidate's markers are where this motion puts them."""
        cdef const Shape* shape = &self.roster.shapes[candidate.kind]
        cdef double ours[3 * MAX_MARKERS]
        cdef double theirs[3 * MAX_MARKERS]
        place_markers(shape, candidate.guess.motion.pose.p, candidate.guess.motion.pose.q, ours)
        place_markers(shape, motion.pose.p, motion.pose.q, theirs)
        return same_places(shape, ours, theirs, any_order)
