"""Carries a body on a particle filter while the Kalman filter's single guess fails."""

from libc.math cimport exp, sqrt
from libc.string cimport memcpy

from ..geometry.kalman cimport at_rest
from ..geometry.linalg cimport distance2, quat_between, subtract
from .shapes cimport Shape

cdef enum:
    CANDIDATES = 4  # blobs that one marker may be
    VIEWS = 2  # that are weighed at one step

cdef double REACH_SPEED = 1.5  # m/s and rad/s: how far the walk strays from constant velocity
cdef double REACH_RATE = 9
cdef double LONGEST_STEP_S = 0.04
cdef double SPEED_LASTS_S = 0.06
cdef double MISS = 4  # nats


cdef int weigh_view(ParticleCloud cloud, Sight sight, int view, const Shape* shape, double blur_m) noexcept nogil:
    """Looks for each marker inside the ellipse of its projected particles. Counts those that have a blob there."""
    cdef double centre[2]
    cdef double S[3]
    cdef double costs[CANDIDATES]
    cdef double xy[2 * CANDIDATES]
    cdef int blobs[CANDIDATES]
    cdef double variance = (blur_m * sight.camera(view).lens.fx) ** 2
    cdef int m, k, count, found = 0
    variance = variance / distance2(cloud.particles.p, sight.camera(view).centre) + sight.variance(view)
    for m in range(shape.count):
        if not cloud.ellipse(sight.camera(view), shape.markers + 3 * m, centre, S):
            continue
        S[0], S[2] = S[0] + variance, S[2] + variance
        count = sight.nearest(view, centre, S, 9, CANDIDATES, blobs, costs)
        for k in range(count):
            memcpy(xy + 2 * k, sight.views[view].xy + 2 * blobs[k], 2 * sizeof(double))
        if count:
            cloud.weigh(sight.camera(view), shape.markers + 3 * m, xy, count, sqrt(variance), MISS)
            found += 1
    return found


cdef void summarise(ParticleCloud cloud, double dt_s, double blur_m, double spread, Motion* motion) noexcept nogil:
    """Moves a motion to the cloud's mean. Its velocities follow from how far that went."""
    cdef Motion before = motion[0]
    cdef double covariance[36]
    cdef double moved[6]
    cdef int i, j
    at_rest(motion, blur_m, blur_m / spread, 0.5 * REACH_SPEED, 0.5 * REACH_RATE)
    cloud.mean(motion.pose.p, motion.pose.q, covariance)
    subtract(motion.pose.p, before.pose.p, moved)
    quat_between(motion.pose.q, before.pose.q, moved + 3)
    for i in range(3):
        motion.pose.v[i] = 0.3 * before.pose.v[i] + 0.7 * moved[i] / dt_s
        motion.pose.w[i] = 0.6 * before.pose.w[i] + 0.4 * moved[3 + i] / dt_s
    for i in range(6):
        for j in range(6):
            motion.P[12 * i + j] += covariance[6 * i + j]


cdef class Recovery:
    def __init__(self, int particles):
        self.memory = [ParticleCloud(particles, seed) for seed in range(CLOUDS if particles else 0)]
        self.count = len(self.memory)
        for slot, cloud in enumerate(self.memory):
            self.clouds[slot], self.owners[slot] = <void*>cloud, -1

    cdef bint follow(self, int body, const Track* track, Sight sight, Motion* motion) noexcept nogil:
        """One round for a body, whose cloud starts at its last update. False unless some blob bore on it."""
        cdef double shift[3]
        cdef double turn[3]
        cdef double reach[3]
        cdef double dt_s, kept, blur_m
        cdef int slot = -1, i, weighed = 0
        cdef Motion* state
        for i in range(self.count):
            if self.owners[i] == body or (slot < 0 and self.owners[i] < 0):
                slot = i
        if slot < 0:
            return False
        state = &self.motions[slot]
        if self.owners[slot] != body:
            self.owners[slot], state[0] = body, track.motion
            (<ParticleCloud>self.clouds[slot]).gather(state.pose.p, state.pose.q)
        dt_s = sight.t_s - state.t_s
        if not dt_s > 0:
            return False
        kept, blur_m = dt_s * exp(-0.5 * dt_s / SPEED_LASTS_S), 0.35 * REACH_SPEED * min(dt_s, LONGEST_STEP_S)
        for i in range(3):
            shift[i], turn[i] = kept * state.pose.v[i], kept * state.pose.w[i]
            reach[i] = REACH_SPEED * min(dt_s, LONGEST_STEP_S)
        (<ParticleCloud>self.clouds[slot]).walk(shift, turn, reach, REACH_RATE * min(dt_s, LONGEST_STEP_S), NULL)
        for i in range(sight.count):
            if weighed < VIEWS:
                weighed += weigh_view(<ParticleCloud>self.clouds[slot], sight, i, track.shape, blur_m) > 0
        if weighed:
            (<ParticleCloud>self.clouds[slot]).resample()
        summarise(<ParticleCloud>self.clouds[slot], dt_s, blur_m, track.shape.spread, state)
        state.t_s = sight.t_s
        motion[0] = state[0]
        return weighed > 0

    cdef void release(self, int body) noexcept nogil:
        cdef int i
        for i in range(self.count):
            if self.owners[i] == body:
                self.owners[i] = -1
