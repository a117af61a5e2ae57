"""Learns how far an accelerometer's bias really moves: in view from its corrections, and in gaps from how they end.

Motors and heat shift it by much more than a data sheet says. The gyro's is not learnt so, because the cameras' jitter
in rotation would pass for it, and a loose gyro bias spoils the next gap's position through gravity.
"""

from libc.string cimport memset

from ..geometry.linalg cimport dot
from .sparse_kalman cimport STRIDE, Gain
from .strapdown cimport BIAS, POSITION, VELOCITY, Estimate, Look, grow

# Deviations in m/s². A walk's is that after one second. Learning starts from the small ones.
cdef double SMALL_SHIFT = 0.01
cdef double SMALL_WALK = 2e-3
cdef double LARGEST = 0.5
cdef double ABSURD_SHIFT = 2  # no bias explains that: the IMU or the sighting is wrong

cdef double OVERDUE_S = 0.03  # a gap begins after this, and after so many of the usual intervals
cdef double OVERDUE_INTERVALS = 2.5
cdef double TELLING_GAP_S = 0.25  # a shorter one ends on the cameras' error rather than the IMU's
cdef double SHIFT_LEARNING = 0.2  # the variance of `shift`'s change from gap to gap, as a share of its square
cdef double SURPRISE = 4  # times the variance that was expected
cdef double WINDOW_S = 0.5
cdef double WALK_LEARNING = 0.2
cdef double WALK_MARGIN = 1.3  # so that chance alone does not keep a walk up


cdef void open_window(BiasNoise* noise, const Estimate* x) noexcept nogil:
    memset(noise.moved, 0, sizeof(noise.moved))
    noise.since_s, noise.allowed = x.t_s, 0


cdef void restart(BiasNoise* noise, const Estimate* x) noexcept nogil:
    """What was learnt stays."""
    noise.in_gap, noise.interval_s = False, noise.interval_s or 0.1
    open_window(noise, x)


cdef void begin_gap(BiasNoise* noise, Estimate* x, double unseen_s) noexcept nogil:
    """Once sightings are overdue, allows the bias to shift as it did in earlier gaps."""
    if not noise.in_gap and unseen_s > max(OVERDUE_S, OVERDUE_INTERVALS * noise.interval_s):
        noise.in_gap = True
        grow(x, BIAS, 3, noise.shift)


cdef void allow_shift(Estimate* x, double variance, double gap_s) noexcept nogil:
    """Adds the error that a shift at the gap's start has made by now. tracking/retrace.py spreads it over the gap."""
    cdef int i
    grow(x, POSITION, 3, variance * gap_s ** 4 / 4)
    grow(x, VELOCITY, 3, variance * gap_s ** 2)
    for i in range(3):
        x.P[(POSITION + i) * STRIDE + VELOCITY + i] += variance * gap_s ** 3 / 2
        x.P[(VELOCITY + i) * STRIDE + POSITION + i] += variance * gap_s ** 3 / 2


cdef bint end_gap(BiasNoise* noise, Estimate* x, const Gain* gain, double gap_s, double* surprise) noexcept nogil:
    """Learns from the sighting that ends a gap, and widens the estimate to cover it. False if it changed nothing.

    Along the position's variance, the likelihood's slope is pull² - weight and its curvature is weight². Their ratio
    is the variance that was missing. `surprise` gets the variance of a shift that was not foreseen, or 0.
    """
    cdef double effect = gap_s ** 4 / 4, seen = dot(gain.pull, gain.pull), expected = 0, curvature = 1e-30
    cdef double missing, trust
    cdef int i
    if not noise.in_gap or gap_s < TELLING_GAP_S:
        return False
    for i in range(3):
        expected += gain.weight[i * (gain.size + 1)]
        curvature += dot(&gain.weight[i * gain.size], &gain.weight[i * gain.size])
    missing = (seen - expected) / curvature / effect
    surprise[0] = missing if seen > SURPRISE * expected else 0
    if surprise[0] > ABSURD_SHIFT ** 2:
        return False
    allow_shift(x, surprise[0], gap_s)
    grow(x, VELOCITY, 3, (noise.shift + surprise[0]) * gap_s ** 2 / 4)  # a shift may have come at any time in the gap
    trust = SHIFT_LEARNING * ((noise.shift + SMALL_SHIFT ** 2) * effect) ** 2 * curvature / 2
    trust *= SURPRISE if surprise[0] else 1  # too wide costs less than too narrow
    noise.shift = min(max(noise.shift + trust / (1 + trust) * missing, 0.0), LARGEST ** 2)
    grow(x, BIAS, 3, noise.shift)  # and may end with it
    return True


cdef void note_sighting(
    BiasNoise* noise, Estimate* x, const Look* look, const Gain* gain, double unseen_s
) noexcept nogil:
    """Learns the walk. A right filter's corrections are independent, so their variances add up to their sum's."""
    cdef const double* HP = &look.HP[BIAS]
    cdef double ratio, walk
    cdef int i, j, k
    noise.interval_s += (min(unseen_s, OVERDUE_INTERVALS * noise.interval_s) - noise.interval_s) / 16
    noise.in_gap = False
    for j in range(gain.size):
        for i in range(3):
            noise.moved[i] += HP[j * STRIDE + i] * gain.pull[j]
        for k in range(gain.size):
            noise.allowed += gain.weight[j * gain.size + k] * dot(HP + j * STRIDE, HP + k * STRIDE)
    if x.t_s - noise.since_s >= WINDOW_S:
        ratio = min(dot(noise.moved, noise.moved) / max(WALK_MARGIN * noise.allowed, 1e-30), 4.0)
        walk = (x.accel_bias_walk + SMALL_WALK ** 2) * (1 + WALK_LEARNING * (ratio - 1))
        x.accel_bias_walk = min(max(walk - SMALL_WALK ** 2, 0.0), LARGEST ** 2)
        open_window(noise, x)
