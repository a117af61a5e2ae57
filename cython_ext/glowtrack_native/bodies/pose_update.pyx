"""The iterated Kalman update of one body from its matched blobs, with bad blobs left out.

A marker may sit a little off its place in the body: by `slack_m` along each axis, anew at each instant. All its rays
share that error, so it is marginalised marker by marker before they are summed.
"""

from libc.math cimport M_PI, log, sqrt
from libc.string cimport memset

from .guesses cimport ROOM, Match
from ..geometry.blob_noise cimport weighed
from ..geometry.kalman cimport Innovation, add_process_noise, difference, update
from ..geometry.linalg cimport add_scaled, cross, dot, invert3, multiply3, norm, quat_to_matrix, rotate
from .marker_projection cimport REFUSED, UNSEEN, Sighting

cdef double OUTLIER = 18  # in variances; chance exceeds it for one blob in 8,000, and for one update in 160
cdef double BOOST_COST = 1.5  # nats for each tenfold rise of the process noise
cdef double TIMED_S = 2e-4  # rays this far from the instant bring the velocities into the evidence
cdef double ROLL_PIN = 1e4  # information, in rad⁻², that holds a collinear body's roll still


cdef inline void add_block(double* target, int n, const double* A, const double* arm) noexcept nogil:
    """Adds Gᵀ A G, with G = [I, -[arm]x], to the 6 x 6 block of an n x n matrix that starts at `target`."""
    cdef double AG[18]
    cdef int i, j
    for i in range(3):
        AG[6 * i], AG[6 * i + 1], AG[6 * i + 2] = A[3 * i], A[3 * i + 1], A[3 * i + 2]
        cross(arm, A + 3 * i, AG + 6 * i + 3)
    for j in range(6):
        for i in range(3):
            target[i * n + j] += AG[6 * i + j]
        target[3 * n + j] += arm[1] * AG[12 + j] - arm[2] * AG[6 + j]
        target[4 * n + j] += arm[2] * AG[j] - arm[0] * AG[12 + j]
        target[5 * n + j] += arm[0] * AG[6 + j] - arm[1] * AG[j]


cdef inline void add_force(double* target, const double* b, const double* arm) noexcept nogil:
    """Adds Gᵀ b."""
    cdef double torque[3]
    cross(arm, b, torque)
    add_scaled(target, 1, b)
    add_scaled(target + 3, 1, torque)


cdef inline void add_triangle(double* A, double scale, const double* lower) noexcept nogil:
    """Adds a symmetric 3 x 3 matrix that is given by its lower triangle."""
    cdef int i, j
    for i in range(3):
        for j in range(3):
            A[3 * i + j] += scale * lower[max(i, j) * (max(i, j) + 1) // 2 + min(i, j)]


cdef inline void grown(const double* A, double scale, double* out) noexcept nogil:
    """I + scale A."""
    cdef int i
    for i in range(9):
        out[i] = scale * A[i]
    out[0], out[4], out[8] = out[0] + 1, out[4] + 1, out[8] + 1


cdef inline double determinant(const double* A) noexcept nogil:
    cdef double normal[3]
    cross(A + 3, A + 6, normal)
    return dot(A, normal)


cdef inline double misfit(const Innovation* innovation) noexcept nogil:
    return (innovation.surprise + innovation.log_shrink) / 2


cdef double update_boldly(const Motion* prior, double since_s, Guess* guess) noexcept nogil:
    """Updates, with more process noise for as long as that explains the evidence better: a body can be jerked.

    Returns the price of that in nats, or -1 if the update failed.
    """
    cdef Motion widened, posterior
    cdef Innovation innovation
    cdef double boost[2]
    cdef double best[2]
    cdef double price = 0, lowest
    cdef const double* block
    cdef int _, k
    guess.boost[0] = guess.boost[1] = 0
    if not update(prior, &guess.evidence, &guess.motion, &guess.innovation):
        return -1
    for _ in range(12):
        if guess.innovation.surprise < OUTLIER or since_s < 1e-4:
            break
        lowest, best[0] = misfit(&guess.innovation) - BOOST_COST, -1
        for k in range(2):
            block = prior.P + 39 * k
            boost[1 - k] = guess.boost[1 - k]
            boost[k] = max(10 * guess.boost[k], 9 * (block[0] + block[13] + block[26]) / since_s ** 3)
            widened = prior[0]
            add_process_noise(&widened, since_s, boost)
            if update(&widened, &guess.evidence, &posterior, &innovation) and misfit(&innovation) < lowest:
                lowest, best[0], best[1] = misfit(&innovation), boost[0], boost[1]
                guess.motion, guess.innovation = posterior, innovation
        if best[0] < 0:
            break
        guess.boost[0], guess.boost[1] = best[0], best[1]
        price += BOOST_COST
    return price


cdef class Fitter(Sightings):
    cdef bint fit(self, const Motion* prior, double since_s, double slack_m, Guess* guess) noexcept nogil:
        """Fits the matches as they stand. The prior was last updated `since_s` ago; with 0 it is never widened."""
        cdef double step[12]
        cdef double price, moved_m, worst, radius = self.shape.radius
        cdef Sighting* s
        cdef int attempt, i, linearised = 0
        for attempt in range(20):
            self.gather(slack_m, &guess.evidence)
            price = update_boldly(prior, since_s, guess) if guess.evidence.rays else -1
            if price < 0:
                return False
            difference(&guess.motion.pose, &self.at, step)
            moved_m = norm(step) + radius * norm(step + 3) + self.latest_s * (norm(step + 6) + radius * norm(step + 9))
            if not moved_m < 100:
                return False
            if moved_m * (0.1 * moved_m + radius * norm(step + 3)) > 0.2 * radius * self.finest_m and linearised < 6:
                linearised += 1
                self.look(&guess.motion.pose, NULL, slack_m)
                continue
            worst = self.residuals(step, slack_m)
            if worst < OUTLIER:
                self.judge(slack_m, guess)
                guess.support, guess.odds = guess.support - price, guess.odds - price
                return True
            # A bad blob drags the others off too, so the worst go first; only a crowd of them goes in bulk.
            worst = max(OUTLIER, worst * (0.999 if guess.evidence.rays < 12 and attempt < 8 else 0.6))
            for i in range(self.sight.count * self.shape.count):
                s = &self.all[i]
                if s.blob >= 0 and s.cost + self.sums[i % self.shape.count].cost >= worst:
                    s.blob = REFUSED
        return False

    cdef void gather(self, double slack_m, Evidence* evidence) noexcept nogil:
        cdef bint timed = self.latest_s > TIMED_S
        cdef int n = 12 if timed else 6, m, v, i, j
        cdef double slack2 = slack_m * slack_m, rx, ry, sharpest = 0
        cdef double W[3]
        cdef double WJ[6]
        cdef double own[9]  # of one ray: the lower triangle of Jᵀ W J, then Jᵀ W r
        cdef double total[9]
        cdef double X[9]
        cdef double Y[9]
        cdef double b0[3]
        cdef double b1[3]
        cdef MarkerSums* sums
        cdef const Sighting* s
        cdef const double* arm
        evidence.t_s, evidence.at, evidence.size, evidence.rays, evidence.markers = self.sight.t_s, self.at, n, 0, 0
        memset(evidence.information, 0, n * n * sizeof(double))
        memset(evidence.gradient, 0, sizeof(evidence.gradient))
        for m in range(self.shape.count):
            sums, arm = &self.sums[m], self.arms + 3 * m
            memset(sums, 0, sizeof(MarkerSums))
            for i in range(9):  # summed here, where they can stay in registers
                total[i] = 0
            for v in range(self.sight.count):
                s = &self.all[v * self.shape.count + m]
                if s.blob < 0:
                    continue
                sums.rays += 1
                self.sight.weight(v, s.blob, W)
                for i in range(3):
                    WJ[i], WJ[3 + i] = W[0] * s.J[i] + W[1] * s.J[3 + i], W[1] * s.J[i] + W[2] * s.J[3 + i]
                sharpest = max(sharpest, dot(WJ, s.J), dot(WJ + 3, s.J + 3))
                rx, ry = self.sight.views[v].xy[2 * s.blob] - s.xy[0], self.sight.views[v].xy[2 * s.blob + 1] - s.xy[1]
                for i in range(3):
                    own[6 + i] = WJ[i] * rx + WJ[3 + i] * ry
                    for j in range(i + 1):
                        own[i * (i + 1) // 2 + j] = WJ[i] * s.J[j] + WJ[3 + i] * s.J[3 + j]
                for i in range(9):
                    total[i] += own[i]
                if timed:
                    add_scaled(sums.b + 3, s.dt_s, own + 6)
                    add_triangle(sums.A + 9, s.dt_s, own)
                    add_triangle(sums.A + 18, s.dt_s * s.dt_s, own)
            add_scaled(sums.b, 1, total + 6)
            add_triangle(sums.A, 1, total)
            if not sums.rays:
                continue
            evidence.rays += sums.rays
            evidence.markers += 1
            grown(sums.A, slack2, X)
            invert3(X, sums.D)
            multiply3(sums.D, sums.A, X)
            add_block(evidence.information, n, X, arm)
            rotate(sums.D, sums.b, b0)
            add_force(evidence.gradient, b0, arm)
            if timed:
                multiply3(sums.D, sums.A + 9, X)
                add_block(evidence.information + 6, n, X, arm)
                multiply3(sums.A + 9, X, Y)
                for i in range(9):
                    Y[i] = sums.A[18 + i] - slack2 * Y[i]
                add_block(evidence.information + 78, n, Y, arm)
                rotate(sums.A + 9, b0, b1)
                add_scaled(b1, -1 / slack2, sums.b + 3)
                for i in range(3):
                    b1[i] *= -slack2
                add_force(evidence.gradient + 6, b1, arm)
        if timed:
            for i in range(6):
                for j in range(6, 12):
                    evidence.information[12 * j + i] = evidence.information[12 * i + j]
        if self.shape.collinear:
            quat_to_matrix(self.at.q, X)
            rotate(X, self.shape.axis, b0)
            for i in range(3):
                add_scaled(evidence.information + (3 + i) * n + 3, ROLL_PIN * b0[i], b0)
        self.finest_m = sqrt(slack2 + 1 / sharpest) if sharpest > 0 else slack_m

    cdef double residuals(self, const double* step, double slack_m) noexcept nogil:
        """Sets each match's cost for the state `at` + `step`, and returns the worst, its marker's cost included."""
        cdef double moved[6]
        cdef double pull[3]
        cdef double held[3]
        cdef double total[3]
        cdef double W[3]
        cdef double rx, ry, worst = 0
        cdef MarkerSums* sums
        cdef Sighting* s
        cdef int m, v, i
        for m in range(self.shape.count):
            sums = &self.sums[m]
            if not sums.rays:
                continue
            pull[0], pull[1], pull[2] = sums.b[0], sums.b[1], sums.b[2]
            for i in range(2):
                cross(step + 6 * i + 3, self.arms + 3 * m, moved + 3 * i)
                add_scaled(moved + 3 * i, 1, step + 6 * i)
                rotate(sums.A + 9 * i, moved + 3 * i, held)
                add_scaled(pull, -1, held)
            rotate(sums.D, pull, held)
            sums.cost = slack_m * slack_m * dot(held, held)
            for i in range(3):
                sums.shift[i] = slack_m * slack_m * held[i]
            for v in range(self.sight.count):
                s = &self.all[v * self.shape.count + m]
                if s.blob >= 0:
                    for i in range(3):
                        total[i] = moved[i] + s.dt_s * moved[3 + i] + sums.shift[i]
                    rx = self.sight.views[v].xy[2 * s.blob] - s.xy[0] - dot(s.J, total)
                    ry = self.sight.views[v].xy[2 * s.blob + 1] - s.xy[1] - dot(s.J + 3, total)
                    self.sight.weight(v, s.blob, W)
                    s.cost = weighed(W, rx, ry)
                    worst = max(worst, s.cost + sums.cost)
        return worst

    cdef void judge(self, double slack_m, Guess* guess) noexcept nogil:
        """Records the matches and weighs the fit.

        A stranger's marker is met by all its rays at once, so both measures count markers. For the odds, only the part
        of the residuals counts that moving the markers would take away. To the support, a spare ray adds one nat.
        """
        cdef double scale = slack_m * slack_m + self.shape.spread ** 2 / (2 * M_PI), absorbed = 0, cost = 0, share
        cdef double misfit = 0
        cdef double X[9]
        cdef double Y[9]
        cdef double moved[3]
        cdef const MarkerSums* sums
        cdef const Sighting* s
        cdef Match* match
        cdef int m, v, last = -1, rays = guess.evidence.rays
        guess.support = guess.slack_cost = guess.error_px = 0
        guess.constraints = guess.count = guess.views = 0
        for m in range(self.shape.count):
            sums = &self.sums[m]
            if sums.rays:
                grown(sums.A, scale, X)
                guess.support += log(determinant(X) * determinant(sums.D)) / 2
                invert3(X, Y)
                rotate(Y, sums.shift, moved)
                misfit += scale * dot(sums.shift, moved) / slack_m ** 4
                guess.constraints += 2 if sums.rays == 1 else 3
                guess.slack_cost += sums.cost
                absorbed += 3 - sums.D[0] - sums.D[4] - sums.D[8]
        for v in range(self.sight.count):
            for m in range(self.shape.count):
                s = &self.all[v * self.shape.count + m]
                if s.blob == UNSEEN:
                    continue
                match = &guess.matches[guess.count]
                guess.count += 1
                match.view, match.marker, match.blob, match.cost = v, m, s.blob, s.cost
                match.xy[0], match.xy[1] = s.xy[0], s.xy[1]
                if s.blob >= 0:
                    cost += s.cost
                    guess.error_px += s.cost * self.sight.variance(v) + dot(s.J, self.sums[m].shift) ** 2
                    guess.error_px += dot(s.J + 3, self.sums[m].shift) ** 2
                    guess.views += v != last
                    last = v
        guess.error_px = sqrt(guess.error_px / rays)
        guess.support -= (guess.slack_cost + guess.innovation.prior_cost + guess.innovation.log_shrink) / 2
        guess.odds = guess.support + ROOM * guess.constraints - misfit / 2
        guess.support += 2 * rays - guess.constraints - cost / 2
        share = min(absorbed / guess.constraints, 1.0)
        guess.slack_freedom = max(absorbed - share * guess.innovation.freedom, 0.0)
        guess.pixel_freedom = max(2 * rays - absorbed - (1 - share) * guess.innovation.freedom, 0.0)
