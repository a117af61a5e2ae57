"""Matches markers with blobs when the prediction is too vague for each to take its nearest.

A beam search goes through the sightings. Each branch is a small Kalman filter, so that one match narrows the next.
"""

from libc.math cimport INFINITY, M_PI, log, sqrt
from libc.string cimport memcpy, memset

from .guesses cimport Match, copy_guess, shared_blobs
from ..geometry.blob_noise cimport add_extra, extra_of, invert2, weighed
from ..geometry.kalman cimport advance
from ..geometry.linalg cimport add_scaled, cross, dot, quat_turn
from ..geometry.motion cimport Pose
from ..geometry.memory cimport reserve
from .belief cimport BELIEVED, RARE
from .blob_grid cimport Sight
from .marker_projection cimport GATE, UNMATCHED, UNSEEN, Sighting

cdef double MATCH_BONUS = 2  # nats: a marker in view is more likely seen than not, and strangers are rarely this dense
cdef int FEW_RAYS = 12


cdef struct Option:
    double score
    double r[2]
    double W[3]  # the inverse of r's covariance
    int parent, blob


cdef inline int offer(Option* options, int count, const Option* option) noexcept nogil:
    """Inserts into a list that keeps the best first, and returns its length."""
    cdef int at = min(count, WIDTH - 1)
    if count == WIDTH and option.score <= options[at].score or count and option.score < options[0].score - 2 * BELIEVED:
        return count
    while at > 0 and options[at - 1].score < option.score:
        options[at] = options[at - 1]
        at -= 1
    options[at] = option[0]
    return min(count + 1, <int>WIDTH)


cdef class Associator(Fitter):
    def __init__(self, Sight sight, int most_markers):
        Fitter.__init__(self, sight, most_markers)
        self.rival.matches = <Match*>reserve(self.memory, sight.cameras.count * most_markers, sizeof(Match))
        self.calm.matches = <Match*>reserve(self.memory, sight.cameras.count * most_markers, sizeof(Match))

    cdef double explain(
        self, const Motion* prior, const Motion* wide, double since_s, double slack_m, Guess* guess
    ) noexcept nogil:
        """Searches within `wide` and fits under `prior`. Returns the lead, in nats, over the best fit that disagrees.

        That is negative if nothing fits.
        """
        cdef double runner_up = -INFINITY
        cdef bint found = False, differs
        cdef int k
        self.grow(wide, slack_m)
        for k in range(min(self.branch_count, <int>SETTLED)):
            if self.branches[k].score < self.branches[0].score - (BELIEVED + MATCH_BONUS):
                break
            if not self.settle(&self.branches[k], prior, since_s, slack_m, &self.rival):
                continue
            differs = found and 4 * shared_blobs(guess, &self.rival, True) < 3 * min(
                guess.evidence.rays, self.rival.evidence.rays
            )
            if not found or self.rival.support > guess.support:
                if differs:
                    runner_up = guess.support
                copy_guess(&self.rival, guess)
                found = True
            elif differs:
                runner_up = max(runner_up, self.rival.support)
        return guess.support - runner_up if found else -1

    cdef bint fit_warily(self, const Motion* prior, double since_s, double slack_m, Guess* guess) noexcept nogil:
        """As `fit`. Among few rays one bad blob looks like a jerk, so a jerk must beat leaving a blob out."""
        cdef const Match* match
        cdef int i
        if not self.fit(prior, since_s, slack_m, guess):
            return False
        if guess.boost[0] + guess.boost[1] == 0 or not 2 <= guess.evidence.rays <= FEW_RAYS:
            return True
        if (
            self.fit(prior, 0, slack_m, &self.calm)
            and self.calm.evidence.rays >= 0.6 * guess.evidence.rays
            and self.calm.support + RARE * (self.calm.evidence.rays < guess.evidence.rays) > guess.support
        ):
            copy_guess(&self.calm, guess)
            return True
        for i in range(guess.count):
            match = &guess.matches[i]
            self.all[match.view * self.shape.count + match.marker].blob = match.blob
        return True

    cdef void grow(self, const Motion* wide, double slack_m) noexcept nogil:
        cdef Motion exposed = wide[0]
        cdef int blobs[CHOICES]
        cdef double costs[CHOICES]
        cdef int n = self.shape.count, i, j, count, first = 0, most = 0
        cdef double dt_s = 0, turn2, blur_m
        cdef const Sighting* s
        self.begin(self.shape)
        self.look(&wide.pose, wide.P, slack_m)
        for i in range(self.sight.count):  # the view that shows the most goes first
            count = 0
            for j in range(n):
                s = &self.all[i * n + j]
                if s.blob != UNSEEN and self.sight.nearest(i, s.xy, s.S, GATE, 1, blobs, costs):
                    count += 1
                    if count > most:
                        most, first, dt_s = count, i, s.dt_s
        advance(&exposed, exposed.t_s + dt_s)
        self.branches, self.branch_count, self.depth = self.store, 1, 0
        memset(self.branches, 0, sizeof(Branch))
        for i in range(6):
            memcpy(self.branches.P + 6 * i, exposed.P + 12 * i, 6 * sizeof(double))
        turn2 = exposed.P[39] + exposed.P[52] + exposed.P[65]
        blur_m = self.shape.spread * turn2 / 3 + 0.03 * self.doubt_m  # what a linear model misses
        blur_m += 0.1 * self.latest_s * sqrt(wide.P[78] + wide.P[91] + wide.P[104])
        for i in range(self.sight.count * n):
            j = (first * n + i) % (self.sight.count * n)
            s = &self.all[j]
            count = 0 if s.blob == UNSEEN else self.sight.nearest(j // n, s.xy, s.S, GATE, CHOICES, blobs, costs)
            if count:
                self.split(j, blobs, count, sqrt(blur_m * blur_m + slack_m * slack_m))
                if self.depth == DEPTH:
                    break

    cdef void split(self, int index, const int* blobs, int count, double blur_m) noexcept nogil:
        """Replaces each branch by one for each blob that this sighting may take, and one in which it takes none."""
        cdef const Sighting* s = &self.all[index]
        cdef int n = self.shape.count, view = index // n, k, c, i, j, kept = 0
        cdef const double* xy = self.sight.views[view].xy
        cdef const double* extra
        cdef double noise = self.sight.variance(view) + blur_m * blur_m * dot(s.J, s.J)
        cdef double area = self.shape.spread ** 2 * dot(s.J, s.J) / (2 * M_PI), gain, cost
        cdef double H[12]
        cdef double PH[WIDTH][12]
        cdef const double* W
        cdef double S[3]
        cdef double plain[3]
        cdef double at[2]
        cdef double K[2]
        cdef Option options[WIDTH]
        cdef Option option
        cdef const Branch* parent
        cdef Branch* children = self.store + (WIDTH if self.branches == self.store else 0)
        for i in range(2):
            memcpy(H + 6 * i, s.J + 3 * i, 3 * sizeof(double))
            cross(self.arms + 3 * (index % n), s.J + 3 * i, H + 6 * i + 3)
        for k in range(self.branch_count):
            parent = &self.branches[k]
            S[0], S[1], S[2], at[0], at[1] = noise, 0, noise, s.xy[0], s.xy[1]
            for i in range(6):
                for j in range(2):
                    PH[k][6 * j + i] = dot(parent.P + 6 * i, H + 6 * j) + dot(parent.P + 6 * i + 3, H + 6 * j + 3)
                    at[j] += H[6 * j + i] * parent.x[i]
                S[0] += H[i] * PH[k][i]
                S[1] += H[i] * PH[k][6 + i]
                S[2] += H[6 + i] * PH[k][6 + i]
            invert2(S, plain)
            option.parent, option.blob, option.score = k, UNMATCHED, parent.score
            kept = offer(options, kept, &option)
            for c in range(count):
                option.r[0], option.r[1] = xy[2 * blobs[c]] - at[0], xy[2 * blobs[c] + 1] - at[1]
                option.W, extra = plain, extra_of(&self.sight.views[view], blobs[c])
                if extra != NULL:
                    option.W = S
                    add_extra(option.W, extra)
                    invert2(option.W, option.W)
                cost = weighed(option.W, option.r[0], option.r[1])
                if not cost < GATE:
                    continue
                for i in range(self.depth):
                    if parent.blobs[i] == blobs[c] and self.levels[i] // n == view:
                        break
                else:
                    gain = MATCH_BONUS + log(area * area * (option.W[0] * option.W[2] - option.W[1] ** 2)) / 2
                    option.blob, option.score = blobs[c], parent.score + gain - cost / 2
                    kept = offer(options, kept, &option)
        while kept > 1 and options[kept - 1].score < options[0].score - 2 * BELIEVED:
            kept -= 1
        for c in range(kept):
            k, W = options[c].parent, options[c].W
            children[c] = self.branches[k]
            children[c].score, children[c].blobs[self.depth] = options[c].score, options[c].blob
            if options[c].blob >= 0:
                for i in range(6):
                    K[0] = PH[k][i] * W[0] + PH[k][6 + i] * W[1]
                    K[1] = PH[k][i] * W[1] + PH[k][6 + i] * W[2]
                    children[c].x[i] += K[0] * options[c].r[0] + K[1] * options[c].r[1]
                    for j in range(6):
                        children[c].P[6 * i + j] -= K[0] * PH[k][j] + K[1] * PH[k][6 + j]
        self.levels[self.depth] = index
        self.branches, self.branch_count, self.depth = children, kept, self.depth + 1

    cdef bint settle(
        self, const Branch* branch, const Motion* prior, double since_s, double slack_m, Guess* guess
    ) noexcept nogil:
        """Fits a branch's matches exactly, then adds the markers that this fit pins down.

        A match counts for more where few strangers are about.
        """
        cdef Pose start = prior.pose
        cdef int i
        add_scaled(start.p, 1, branch.x)
        quat_turn(start.q, branch.x + 3)
        self.begin(self.shape)
        for i in range(self.depth):
            self.all[self.levels[i]].blob = branch.blobs[i]
        self.look(&start, NULL, slack_m)
        self.refuse_merged()
        if not self.fit_warily(prior, since_s, slack_m, guess):
            return False
        self.look(&guess.motion.pose, guess.motion.P, slack_m)
        if self.match(GATE, True) + self.refuse_merged() and not self.fit_warily(prior, since_s, slack_m, guess):
            return False
        guess.support += guess.evidence.markers * min(log(4.0 / (1 + self.strangers())), 1.5)
        return True
