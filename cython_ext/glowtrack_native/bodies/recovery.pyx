"""Carries a body on a particle filter while the Kalman filter's single guess fails.

It is Rao-Blackwellised: a particle is one history of matchings, with the Kalman filter that follows from it. So a frame
with two or three blobs need not be decided until later ones have spoken.
"""

from libc.math cimport INFINITY
from libc.stdint cimport uint64_t

from ..geometry.memory cimport reserve
from .beam_matching cimport SETTLED
from .belief cimport BELIEVED
from .blob_grid cimport Sight
from .guesses cimport Match, copy_guess
from .motion_model cimport out_of_reach, shake


cdef uint64_t extended(uint64_t history, const Guess* guess) noexcept nogil:
    """Three markers fix a pose, so what came before them hardly matters."""
    cdef uint64_t value = history if guess.evidence.markers < 3 else 0
    cdef int i
    for i in range(guess.count):
        value = 1000003 * value + max(guess.matches[i].blob, -1) + 2
    return value


cdef class Recovery(Associator):
    def __init__(self, Sight sight, int most_markers, int particles):
        Associator.__init__(self, sight, most_markers)
        self.size = min(particles, <int>WIDTH)
        self.best.matches = <Match*>reserve(self.memory, sight.cameras.count * most_markers, sizeof(Match))
        for i in range(CLOUDS):
            self.clouds[i].owner = -1

    cdef bint holds(self, int body) noexcept nogil:
        cdef int i
        for i in range(CLOUDS):
            if self.clouds[i].owner == body:
                return True
        return False

    cdef bint follow(self, int body, const Track* track) noexcept nogil:
        """One round for a body, whose cloud starts at its last update. False until some blob has borne on it."""
        cdef Cloud* cloud = NULL
        cdef int i
        for i in range(CLOUDS if self.size else 0):
            if self.clouds[i].owner == body or (cloud == NULL and self.clouds[i].owner < 0):
                cloud = &self.clouds[i]
        if cloud == NULL:
            return False
        if cloud.owner != body:
            cloud.owner, cloud.count, cloud.particles[0] = body, 1, Particle(track.motion, 0, 0)
        if not self.sight.t_s > cloud.particles[0].motion.t_s:
            return False
        self.shape, self.children.count = track.shape, 0
        for i in range(cloud.count):
            self.branch(&cloud.particles[i], track)
        cloud.count, self.lead = 0, INFINITY
        for i in range(self.children.count):
            if self.children.particles[i].score > self.children.particles[0].score - 2 * BELIEVED:
                cloud.particles[i], cloud.count = self.children.particles[i], i + 1
        if cloud.count > 1:
            self.lead = cloud.particles[0].score - cloud.particles[1].score
        return cloud.particles[0].score > 0

    cdef void branch(self, const Particle* parent, const Track* track) noexcept nogil:
        """Offers its likeliest matchings in this step, and the account in which it shows nothing."""
        cdef Motion prior = parent.motion
        cdef double dt_s = self.sight.t_s - prior.t_s
        cdef uint64_t history
        cdef int k
        shake(track, &prior, self.sight.t_s)
        if self.keep(&prior, parent.score, 1000003 * parent.history):
            self.prior, self.best.motion, self.best.count = prior, prior, 0
            self.best.evidence.markers = self.best.evidence.rays = 0
        if out_of_reach(track, &prior):
            return
        self.grow(&prior, track.slack_m)
        for k in range(min(self.branch_count, <int>SETTLED)):
            if self.settle(&self.branches[k], &prior, dt_s, track.slack_m, &self.rival):
                history = extended(parent.history, &self.rival)
                if self.keep(&self.rival.motion, parent.score + self.rival.support, history):
                    self.prior = prior
                    copy_guess(&self.rival, &self.best)

    cdef bint keep(self, const Motion* motion, double score, uint64_t history) noexcept nogil:
        """True if it is the best so far. Of two with the same history, only the better goes on."""
        cdef Particle* particles = self.children.particles
        cdef int at = 0
        while at < self.children.count and particles[at].history != history:
            at += 1
        if at == self.children.count < self.size:
            self.children.count += 1
        else:
            at = min(at, self.size - 1)
            if score <= particles[at].score:
                return False
        while at and particles[at - 1].score < score:
            particles[at], at = particles[at - 1], at - 1
        particles[at] = Particle(motion[0], score, history)
        return at == 0

    cdef void release(self, int body) noexcept nogil:
        cdef int i
        for i in range(CLOUDS):
            if self.clouds[i].owner == body:
                self.clouds[i].owner = -1
