"""Updates the bodies that have a prediction. Sure ones take their blobs first, and the rest compete afterward."""

from libc.math cimport INFINITY

from ..geometry.cameras cimport FREE, MAX_BLOBS, MAX_MARKERS, SPOILT
from .guesses cimport Guess, Match, copy_guess, redundant, shared_blobs
from ..geometry.kalman cimport difference
from ..geometry.motion cimport Motion, Pose
from ..geometry.memory cimport reserve
from .belief cimport weigh_step
from .blob_grid cimport Sight
from .marker_projection cimport CERTAIN, UNSEEN, Sighting
from .motion_model cimport JOLT_RATE, JOLT_SPEED, Track, adapt, allow_jolt, out_of_reach, standing

cdef int FEW_VIEWS = 3
cdef double CLOSE_GATE = 25
cdef double USEFUL = 3  # nats of support for an update; twice this where a passing false blob could give it
cdef double CLEAR_LEAD = 2


cdef bint still_free(Sight sight, const Guess* guess) noexcept nogil:
    cdef const Match* match
    cdef int i
    for i in range(guess.count):
        match = &guess.matches[i]
        if match.blob >= 0 and sight.views[match.view].labels[match.blob] != FREE:
            return False
    return True


cdef int beside(Sight sight, int view, double x, double y) noexcept nogil:
    """The free blob that a spot at this pixel could be part of, or -1."""
    cdef int camera = sight.views[view].camera
    cdef double reach2 = (0.6 * sight.merge_px[camera] + 3 * sight.sigma_px[camera]) ** 2, cost
    cdef double[2] xy = [x, y]
    cdef double[3] S = [reach2, 0, reach2]
    cdef int blob
    return blob if sight.nearest(view, xy, S, 1, 1, &blob, &cost) else -1


cdef bint rash(const Track* track, double t_s) noexcept nogil:
    """Whether its guess claims a jerk from too few blobs, while other cameras are about to show the truth."""
    cdef const Guess* guess = &track.guess
    return guess.boost[0] + guess.boost[1] > 0 and guess.constraints <= 8 and standing(track, t_s) >= 3


cdef void move_prediction(Motion* prior, const Pose* pose) noexcept nogil:
    """Its covariance goes on covering where it was."""
    cdef double moved[12]
    cdef int i
    difference(pose, &prior.pose, moved)
    for i in range(144):
        prior.P[i] += moved[i // 12] * moved[i % 12] / 4
    prior.pose = pose[0]


cdef class Follower(Associator):
    def __init__(self, Sight sight, Roster roster, int particles):
        Associator.__init__(self, sight, roster.most_markers)
        self.roster, self.recovery = roster, Recovery(sight, roster.most_markers, particles)
        self.verdicts = <Verdict*>reserve(self.memory, roster.count, sizeof(Verdict))
        self.wanted_by = <short*>reserve(self.memory, FEW_VIEWS * MAX_BLOBS, sizeof(short))

    cdef void follow(self) noexcept nogil:
        cdef Track* track
        cdef int b
        if self.roster.count > 1 and 0 < self.sight.count <= FEW_VIEWS:
            self.spoil_shared()
        for b in range(self.roster.count):
            track = &self.roster.tracks[b]
            self.verdicts[b] = NOTHING if track.alive else DONE
            if track.confirmed or track.restarted or track.carried or track.trial or not track.alive:
                self.recovery.release(b)
            track.restarted = False
            if track.confirmed and self.sight.count and self.follow_closely(b):
                self.take(b)
        for b in range(self.roster.count):
            if self.verdicts[b] != DONE and self.sight.count:
                self.verdicts[b] = self.recover(b, self.follow_widely(b))
        self.settle_disputes()
        for b in range(self.roster.count):
            if self.roster.tracks[b].updated:
                self.spoil_merged(b)
        for b in range(self.roster.count):
            track = &self.roster.tracks[b]
            if standing(track, self.sight.t_s) < 3:
                track.confirmed, track.opening = False, -INFINITY
            else:
                weigh_step(self.sight, track)

    cdef void spoil_shared(self) noexcept nogil:
        """A blob that is the nearest to markers of two bodies is both, merged. Few views could not outvote it."""
        cdef const Track* track
        cdef const Sighting* s
        cdef short* wanted_by
        cdef int b, i, view, blob
        for view in range(self.sight.count):
            for blob in range(self.sight.views[view].count):
                self.wanted_by[view * MAX_BLOBS + blob] = -1
        for b in range(self.roster.count):
            track = &self.roster.tracks[b]
            if not track.confirmed:
                continue
            self.begin(track.shape)
            self.look(&track.prior.pose, NULL, 0)
            for i in range(self.sight.count * track.shape.count):
                s, view = &self.all[i], i // track.shape.count
                blob = -1 if s.blob == UNSEEN else beside(self.sight, view, s.xy[0], s.xy[1])
                if blob >= 0:
                    wanted_by = &self.wanted_by[view * MAX_BLOBS + blob]
                    if wanted_by[0] >= 0 and wanted_by[0] != b:
                        self.sight.views[view].labels[blob] = SPOILT
                    wanted_by[0] = b

    cdef bint follow_closely(self, int body) noexcept nogil:
        cdef Track* track = &self.roster.tracks[body]
        cdef const Guess* guess = &track.guess
        cdef const Match* match
        cdef double expected = 0
        cdef int i
        track.lead = INFINITY
        self.begin(track.shape)
        self.look(&track.prior.pose, track.prior.P, track.slack_m)
        if self.doubt_m > CERTAIN * track.shape.spread or self.match(CLOSE_GATE, False) < 3:
            return False
        self.refuse_merged()
        if not self.fit_warily(&track.prior, track.since_s, track.slack_m, &track.guess) or guess.support < USEFUL:
            return False
        if rash(track, self.sight.t_s):
            return False
        for i in range(guess.count):
            match = &guess.matches[i]
            expected += track.visibility[self.sight.views[match.view].camera * track.shape.count + match.marker]
        return guess.evidence.markers >= 3 and guess.evidence.rays >= (0.6 if guess.constraints >= 9 else 1) * expected

    cdef Verdict follow_widely(self, int body) noexcept nogil:
        cdef Track* track = &self.roster.tracks[body]
        cdef const Guess* guess = &track.guess
        cdef Motion wide = track.prior
        if out_of_reach(track, &wide):
            return NOTHING
        if not track.carried:
            allow_jolt(&wide, min(track.since_s, 0.04), JOLT_SPEED, JOLT_RATE)
        self.shape = track.shape
        track.lead = self.explain(&track.prior, &wide, track.since_s, track.slack_m, &track.guess)
        if track.lead < CLEAR_LEAD or guess.support < USEFUL or rash(track, self.sight.t_s):
            return NOTHING
        if guess.evidence.rays < 3 and not self.lasting(body):
            return WORTH_AN_UPDATE if guess.evidence.rays == 2 and guess.support >= 2 * USEFUL else NOTHING
        return WORTH_AN_UPDATE

    cdef bint lasting(self, int body) noexcept nogil:
        """Whether the markers of its guess were all there a frame ago, as a passing false blob would not be."""
        cdef Track* track = &self.roster.tracks[body]
        cdef const Match* match
        cdef double period_s
        cdef bint lasts = True
        cdef int i
        for i in range(track.guess.count):
            match = &track.guess.matches[i]
            if match.blob >= 0:
                period_s = self.roster.period_s[self.sight.views[match.view].camera]
                lasts &= (
                    max(track.seen_until_s[match.marker], track.glimpsed_s[match.marker])
                    > self.sight.t_s - 0.6 * period_s
                )
        for i in range(track.guess.count):
            match = &track.guess.matches[i]
            if match.blob >= 0:
                period_s = self.roster.period_s[self.sight.views[match.view].camera]
                track.glimpsed_s[match.marker] = self.sight.t_s + 0.9 * period_s
        return lasts

    cdef Verdict recover(self, int body, Verdict verdict) noexcept nogil:
        """Runs the particle filter for a body in trouble. Until a fit has blobs to spare, it may overrule the guess."""
        cdef Track* track = &self.roster.tracks[body]
        cdef const Guess* best = &self.recovery.best
        cdef const Guess* guess = &track.guess
        cdef bint agrees, sound = verdict == WORTH_AN_UPDATE and redundant(guess)
        cdef bint calm = sound or track.carried or track.trial or standing(track, self.sight.t_s) >= 3
        if (calm and not self.recovery.holds(body)) or not self.recovery.follow(body, track):
            return verdict
        agrees = verdict == WORTH_AN_UPDATE and shared_blobs(best, guess, True) == guess.evidence.rays
        if sound and not agrees:
            self.recovery.release(body)
            return verdict
        if agrees and best.evidence.rays == guess.evidence.rays:
            return verdict
        if best.evidence.markers >= 3 and best.support >= 2 * USEFUL and (agrees or self.recovery.lead >= CLEAR_LEAD):
            copy_guess(best, &track.guess)
            track.prior = self.recovery.prior
            return WORTH_AN_UPDATE
        if agrees:
            return verdict
        move_prediction(&track.prior, &best.motion.pose)
        return NOTHING

    cdef void settle_disputes(self) noexcept nogil:
        """The best guess stands. One that wanted the same blobs is made again without them."""
        cdef const Track* tracks = self.roster.tracks
        cdef int b, best
        while True:
            best = -1
            for b in range(self.roster.count):
                if self.verdicts[b] == WORTH_AN_UPDATE:
                    if best < 0 or tracks[b].guess.support > tracks[best].guess.support:
                        best = b
            if best < 0:
                return
            if still_free(self.sight, &tracks[best].guess):
                self.take(best)
            else:
                self.verdicts[best] = self.follow_widely(best)

    cdef void take(self, int body) noexcept nogil:
        adapt(&self.roster.tracks[body])
        self.roster.accept(body, self.sight, True)
        self.verdicts[body] = DONE

    cdef void spoil_merged(self, int body) noexcept nogil:
        """A blob just beside a marker that other views have placed is that marker, merged or half hidden."""
        cdef const Guess* guess = &self.roster.tracks[body].guess
        cdef int rays[MAX_MARKERS]
        cdef const Match* match
        cdef int i, blob
        for i in range(self.roster.shapes[body].count):
            rays[i] = 0
        for i in range(guess.count):
            rays[guess.matches[i].marker] += guess.matches[i].blob >= 0
        for i in range(guess.count):
            match = &guess.matches[i]
            if match.blob < 0 and rays[match.marker] >= 2:
                blob = beside(self.sight, match.view, match.xy[0], match.xy[1])
                if blob >= 0:
                    self.sight.views[match.view].labels[blob] = SPOILT
