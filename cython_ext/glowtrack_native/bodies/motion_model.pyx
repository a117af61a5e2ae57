"""One body's motion model: its prediction, how its noise adapts, and the pose that it reports."""

from libc.math cimport M_PI, NAN, exp, sqrt
from libc.string cimport memcpy

from ..geometry.kalman cimport add_process_noise, advance
from ..geometry.linalg cimport add_scaled, cross, dot, quat_to_matrix, rotate

cdef double[2] START_DENSITY = [0.02, 0.5]  # m²/s³ and rad²/s³
cdef double[2] LEAST_DENSITY = [1e-6, 1e-5]
cdef double[2] MOST_DENSITY = [3e3, 1e5]
cdef double[2] UNSEEN_ACCELERATION = [0.7, 3.0]  # m/s² and rad/s²: what even a calm body may do while it is hidden
cdef double ACCELERATION_LASTS_S = 0.02  # the density that the filter settles on is about a² times this
cdef double LEAST_SLACK_M = 2e-5
cdef double MOST_SLACK = 0.06  # of the spread


cdef inline double trace(const double* P, int block) noexcept nogil:
    return P[39 * block] + P[39 * block + 13] + P[39 * block + 26]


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
        expected = trace(track.prior.P, 2 + k) + 3 * guess.boost[k] * track.since_s - trace(guess.motion.P, 2 + k)
        if track.carried or track.age < 3 or not expected > 0:
            continue
        for i in range(3):
            kick[i] = guess.innovation.correction[6 + 3 * k + i] / sqrt(expected)
        drive = 0.5 * (min(dot(kick, kick), 6.0) - 1) + 2 * max(-1.0, min(2.0, dot(kick, track.last_kick + 3 * k)))
        memcpy(track.last_kick + 3 * k, kick, sizeof(kick))
        track.densities[k] = track.densities[k] * exp(rate * drive) + min(0.1 * guess.boost[k], 4 * track.densities[k])
        track.densities[k] = max(LEAST_DENSITY[k], min(MOST_DENSITY[k], track.densities[k]))
    if guess.constraints >= 8 and guess.slack_freedom > 1e-6:
        ratio = min(guess.slack_cost / guess.slack_freedom / 1.15, 4.0)
        track.slack_m *= sqrt(1 + max(0.03, 2.0 / (track.age + 4)) * (ratio - 1))
        track.slack_m = max(LEAST_SLACK_M, min(max(MOST_SLACK * track.shape.spread, 0.003), track.slack_m))


cdef void move_origin(Pose* pose, double* P, const double* arm) noexcept nogil:
    """From the body's centre to the point `arm` away, in world axes."""
    cdef double term[3]
    cdef double column[3]
    cdef int block, i, k
    add_scaled(pose.p, 1, arm)
    cross(pose.w, arm, term)
    add_scaled(pose.v, 1, term)
    for block in range(0, 12, 6):
        for i in range(12):
            cross(P + 12 * i + block + 3, arm, term)
            add_scaled(P + 12 * i + block, 1, term)
        for i in range(12):
            for k in range(3):
                column[k] = P[12 * (block + 3 + k) + i]
            cross(column, arm, term)
            for k in range(3):
                P[12 * (block + k) + i] += term[k]


cdef void write_row(Track* track, const Motion* motion, int status, PoseRow* row) noexcept nogil:
    cdef const Shape* shape = track.shape
    cdef double R[9]
    cdef double arm[3]
    cdef double* numbers = <double*>&row.pose
    cdef double tails = heavy_tails(track)
    cdef int i, j
    row.score = track.score
    row.status, row.rays = status, track.guess.evidence.rays if track.updated and status != LOST else 0
    if status == LOST:
        for i in range(<int>(&row.score - numbers)):
            numbers[i] = NAN
        return
    row.pose = motion.pose
    if row.pose.q[0] * track.last_q[0] + dot(row.pose.q + 1, track.last_q + 1) < 0:  # clients filter these numbers
        for i in range(4):
            row.pose.q[i] = -row.pose.q[i]
    track.last_q = row.pose.q
    memcpy(row.P, motion.P, sizeof(row.P))
    memcpy(row.process_noise, track.densities, sizeof(row.process_noise))
    row.error_px = track.guess.error_px if track.updated else NAN
    for i in range(144 if track.confirmed else 0):
        row.P[i] *= tails
    quat_to_matrix(row.pose.q, R)
    for i in range(3):
        row.P[13 * i] += lasting_variance(track, False)
        row.P[39 + 13 * i] += lasting_variance(track, True)
    for i in range(0 if track.confirmed else 6):
        for j in range(6):
            row.P[12 * i + j] += track.rival_offset[i] * track.rival_offset[j]
    if shape.collinear:  # any roll is as likely as another
        rotate(R, shape.axis, arm)
        for i in range(3):
            add_scaled(row.P + 39 + 12 * i, M_PI * M_PI / 3 * arm[i], arm)
    rotate(R, shape.centre, arm)
    arm[0], arm[1], arm[2] = -arm[0], -arm[1], -arm[2]
    move_origin(&row.pose, row.P, arm)
