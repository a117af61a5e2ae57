"""One body's motion model: its prediction, and how its noise adapts."""

from libc.math cimport exp, sqrt
from libc.string cimport memcpy

from ..geometry.kalman cimport add_process_noise, advance
from ..geometry.linalg cimport dot, norm

cdef double[2] START_DENSITY = [0.02, 0.5]  # m²/s³ and rad²/s³
cdef double[2] LEAST_DENSITY = [1e-6, 1e-5]
cdef double[2] MOST_DENSITY = [3e3, 1e5]
cdef double[2] UNSEEN_ACCELERATION = [0.7, 3.0]  # m/s² and rad/s²: what even a calm body may do while it is hidden
cdef double ACCELERATION_LASTS_S = 0.02  # the density that the filter settles on is about a² times this
cdef double PACE_LASTS_S = 0.2
cdef double LEAST_SLACK_M = 2e-5
cdef double REACH = 1.5  # of the radius: with more uncertainty than this only a search can find the body

JOLT_SPEED, JOLT_RATE = 0.7, 4
UNKNOWN_SPEED, UNKNOWN_RATE = 1.5, 6
MOST_SLACK = 0.06


cdef void begin_track(Track* track, const Shape* shape) noexcept nogil:
    track.shape, track.slack_m, track.give_m = shape, LEAST_SLACK_M, 0
    track.densities[0], track.densities[1] = START_DENSITY[0], START_DENSITY[1]


cdef void coast(Motion* motion, double dt_s, const double* densities) noexcept nogil:
    """Slows a motion to its mean over `dt_s`. A velocity lasts as long as the noise takes to make one as large."""
    cdef double* rate
    cdef double lasts_s, kept
    cdef int k
    for k in range(2):
        rate = &motion.pose.w[0] if k else &motion.pose.v[0]
        lasts_s = 0.04 + dot(rate, rate) / densities[k]
        kept = 1 / sqrt(1 + (dt_s / lasts_s) ** 2)
        rate[0], rate[1], rate[2] = kept * rate[0], kept * rate[1], kept * rate[2]


cdef void forecast(Track* track, double t_s) noexcept nogil:
    """Sets the prior. White noise suits one frame; over a gap an acceleration lasts, and does far more."""
    cdef double unseen_s = 0 if track.confirmed else min(t_s - track.anchor.t_s, 0.25)
    cdef double densities[2]
    cdef int k
    for k in range(2):
        densities[k] = track.densities[k] + 0.75 * unseen_s * (
            min(track.densities[k] / ACCELERATION_LASTS_S, (10 * UNSEEN_ACCELERATION[k]) ** 2)
            + UNSEEN_ACCELERATION[k] ** 2
        )
    track.prior = track.motion
    if not track.confirmed:
        coast(&track.prior, t_s - track.motion.t_s, track.densities)
    advance(&track.prior, t_s)
    add_process_noise(&track.prior, t_s - track.motion.t_s, densities)


cdef void shake(const Track* track, Motion* motion, double t_s) noexcept nogil:
    """Predicts a body in trouble, which may be taking one jolt after another."""
    cdef double dt_s = t_s - motion.t_s
    cdef double[2] densities = [JOLT_SPEED ** 2 / ACCELERATION_LASTS_S, JOLT_RATE ** 2 / ACCELERATION_LASTS_S]
    densities[0], densities[1] = densities[0] + track.densities[0], densities[1] + track.densities[1]
    advance(motion, t_s)
    add_process_noise(motion, dt_s, densities)


cdef bint out_of_reach(const Track* track, const Motion* motion) noexcept nogil:
    return trace(motion.P, 0) > 3 * (REACH * track.shape.radius) ** 2


cdef void allow_jolt(Motion* motion, double dt_s, double speed, double rate) noexcept nogil:
    """Widens a prediction by a change of velocity and angular rate, of these deviations, `dt_s` ago."""
    cdef double variance
    cdef int i
    for i in range(6):
        variance = speed * speed if i < 3 else rate * rate
        motion.P[13 * i] += variance * dt_s * dt_s
        motion.P[13 * i + 6] += variance * dt_s
        motion.P[13 * i + 72] += variance * dt_s
        motion.P[13 * i + 78] += variance


cdef void adapt(Track* track) noexcept nogil:
    """Moves the process noise and the slack toward what the last update showed.

    A filter with too little process noise corrects its velocity by more than it expected, and the same way each time.
    """
    cdef const Guess* guess = &track.guess
    cdef double rate = max(0.06, min(0.2, 3 * track.since_s)), expected, drive, ratio
    cdef double kick[3]
    cdef int k, i
    track.age += 1
    for k in range(2):
        track.pace[k] *= 1 - min(track.since_s / PACE_LASTS_S, 1.0)
        track.pace[k] = max(track.pace[k], norm(&guess.motion.pose.w[0] if k else &guess.motion.pose.v[0]))
        expected = trace(track.prior.P, 2 + k) + 3 * guess.boost[k] * track.since_s - trace(guess.motion.P, 2 + k)
        if track.carried or track.age < 3 or not expected > 0:
            continue
        for i in range(3):
            kick[i] = guess.innovation.correction[6 + 3 * k + i] / sqrt(expected)
        drive = 0.5 * (min(dot(kick, kick), 6.0) - 1) + 2 * max(-1.0, min(2.0, dot(kick, track.last_kick + 3 * k)))
        if track.recent_rays < 4:  # whatever it does may go unseen
            drive = max(drive, 0.0)
        memcpy(track.last_kick + 3 * k, kick, sizeof(kick))
        track.densities[k] = track.densities[k] * exp(rate * drive) + min(0.1 * guess.boost[k], 4 * track.densities[k])
        track.densities[k] = max(LEAST_DENSITY[k], min(MOST_DENSITY[k], track.densities[k]))
    if guess.constraints >= 8 and guess.slack_freedom > 1e-6:
        ratio = min(guess.slack_cost / guess.slack_freedom / 1.15, 4.0)
        track.slack_m *= sqrt(1 + max(0.03, 2.0 / (track.age + 4)) * (ratio - 1))
        track.slack_m = max(LEAST_SLACK_M, min(max(MOST_SLACK * track.shape.spread, 0.003), track.slack_m))
