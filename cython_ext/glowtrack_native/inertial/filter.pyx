"""One body's IMU-driven filter: when it runs, when it is believed, and how it waits for late samples.

The estimate never moves past the last sample. Evidence that is further ahead than a short extrapolation waits in a
queue, and meanwhile a constant-velocity filter runs on from the estimate through that queue.
"""

import numpy as np

from libc.math cimport INFINITY, acos, sqrt
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, memset

from .bias_noise cimport BiasNoise, begin_gap, end_gap, note_sighting, restart
from .samples cimport ImuRing, Ring, newest_s, read, sample
from .priors cimport Mounting, hold_mount, loosen, recent_force, reset_calibration, reset_gravity, reset_motion
from ..geometry.kalman cimport Innovation, add_process_noise, advance, difference, nudge, update
from ..geometry.linalg cimport add_scaled, dot, norm, quat_between, quat_to_matrix, rotate
from ..geometry.motion cimport Evidence, Motion
from .sparse_kalman cimport MOST_ROWS, STRIDE, Gain, Sparse, shrink, weigh
from .strapdown cimport PACE, STATES, Estimate, Look, absorb, allow_glitch, look_ahead, propagate

cdef enum:
    QUEUE = 512
    CACHE_LINE = 64  # the covariance comes first in the core, and is quicker to work on when it is aligned

cdef double DEAD_S = 0.25  # an IMU that is silent for this long is dead
cdef double REACH_S = 0.012  # how far readings are extrapolated, on top of one sample period
cdef double STRETCH_S = 0.0125  # the longest interval that shares one Jacobian
cdef double PROBATION_S = 0.15  # of agreement with the cameras before the IMU is believed; doubles with each failure
# A correction's squared length, in deviations of the prior, is usually about 1.
cdef double GLITCH = 25  # over this, a body in view has jumped in the cameras' eyes only
cdef double SHOCK = 400  # over this, at the end of a gap, the IMU was wrong
cdef double STRAIN = 8  # and so it is if the mean product of each with the one before is over this
cdef double UNEASE = 1.5  # over this, the calibration is allowed to change
cdef double STRAIN_S = 0.15  # the span of that mean
cdef double GAP_S = 0.1
cdef double NEW_PACE = 0.002  # a clock that is found to be this far off has spoilt all else that was learnt
cdef int FAILURES_TO_WIDEN = 2
cdef int FAILURES_TO_TELL = 5
cdef double FORGIVE_S = 5  # this much agreement cancels one failure
cdef double FALSE_LOCK_S = 0.5  # a body that is lost sooner than this after its last sighting was never there
cdef double REJOIN_S = 8  # after a longer gap only the orientation is worth anything
cdef double COAST_S = 60
cdef double VETO_S = 1

STATE_SIZE, LONGEST_GAP_S = STATES, REJOIN_S


cdef struct Core:
    Estimate x
    Look look  # of x at look.motion.t_s, if look_valid
    Motion ahead  # has taken in the whole queue, if ahead_valid
    BiasNoise noise
    Mounting body, camera
    const Ring* camera_ring
    void* journal  # a list, or NULL
    bint rides, camera_used, wide, calibrated, running, trusted, proven, lost, silent, look_valid, ahead_valid
    double given_s  # when predict last gave a prior
    double started_s, seen_s, forgiven_s, veto_s, asked_s
    double taken_s  # the time of the last evidence that was taken in
    double good_offset_s  # the clock's, when the IMU last agreed well
    double pace  # the clock's, as it was taken to be when the calibration began
    double strain
    double last_pull[6]
    int failures
    int head, waiting
    Evidence queue[QUEUE]  # an entry of size 0 only marks a step for the journal


cdef object dense(const Sparse* matrix, int rows):
    out = np.zeros((rows, STATES))
    cdef double[:, ::1] cells = out
    cdef int i, k
    for i in range(rows):
        for k in range(matrix.counts[i]):
            cells[i, matrix.columns[i][k]] += matrix.values[i][k]
    return out


cdef object copied(const double* values, int rows, int stride):
    return np.frombuffer((<char*> values)[: rows * stride * sizeof(double)]).reshape(rows, stride)


cdef void note_change(Core* c, const Sparse* E) noexcept with gil:
    (<list> c.journal).append(("change", dense(E, MOST_ROWS) if E != NULL else None))


cdef void note_look(Core* c, const Gain* gain) noexcept with gil:
    cdef Motion* motion = &c.look.motion
    HP = np.zeros((12, STATES))
    HP[:, : c.x.size] = copied(c.look.HP, 12, STRIDE)[:, : c.x.size]
    if gain == NULL:
        entry = ("look", motion.t_s, copied(<double*> &motion.pose, 1, 13)[0], copied(motion.P, 12, 12), HP)
    else:
        weight, pull = copied(gain.weight, gain.size, gain.size), copied(gain.pull, 1, gain.size)[0]
        entry = ("gain", motion.t_s, dense(&c.look.H, gain.size), HP[: gain.size], weight, pull)
    (<list> c.journal).append(entry)


cdef void note_surprise(Core* c, double from_s, double until_s, double variance) noexcept with gil:
    (<list> c.journal).append(("surprise", from_s, until_s, variance))


cdef void stop(Core* c) noexcept nogil:
    c.running = c.trusted = c.look_valid = c.ahead_valid = False
    c.waiting = 0


cdef inline bint camera_alive(const Core* c, double t_s) noexcept nogil:
    return c.camera_ring != NULL and newest_s(c.camera_ring) > t_s - DEAD_S


cdef void start(Core* c, const Evidence* evidence) noexcept nogil:
    cdef bint alive = camera_alive(c, evidence.t_s)
    if not c.calibrated:
        reset_calibration(&c.x, &c.body, c.pace, c.wide)
    if not c.calibrated or alive and not c.camera_used:
        reset_gravity(&c.x, &c.camera, c.camera_ring if alive else NULL, c.rides, c.wide)
        c.camera_used = alive
    reset_motion(&c.x, evidence)
    restart(&c.noise, &c.x)
    c.calibrated = c.running = True
    c.trusted = c.look_valid = c.ahead_valid = False
    c.started_s = c.forgiven_s = c.taken_s = evidence.t_s
    c.strain = 0
    memset(c.last_pull, 0, sizeof(c.last_pull))
    if c.journal != NULL:
        note_change(c, NULL)


cdef void fail(Core* c) noexcept nogil:
    """The IMU and the cameras disagree. Once may be the cameras' fault; more often, and all that was learnt goes."""
    c.failures = min(c.failures + 1, FAILURES_TO_TELL + 1)
    if c.failures >= FAILURES_TO_WIDEN:
        c.wide, c.calibrated, c.proven = True, False, False
        c.x.offset_s, c.pace = c.good_offset_s, 1
    stop(c)


cdef void retime(Core* c) noexcept nogil:
    """Starts afresh once the clock's pace is known to be another, since the sensors took the blame until then."""
    cdef double change2 = (c.x.sensors.pace - c.pace) ** 2
    if change2 > max(NEW_PACE ** 2, 25 * c.x.P[PACE * (STRIDE + 1)]):
        c.pace, c.calibrated, c.x.accel_bias_walk = c.x.sensors.pace, False, 0
        stop(c)


cdef inline double frontier_s(const Core* c) noexcept nogil:
    """How far the samples reach, on the IMU's clock."""
    cdef double end_s = newest_s(c.x.imu) + min(c.x.sensors.accel_offset_s, 0.0)
    return end_s if c.x.mount == NULL else min(end_s, newest_s(c.x.mount) - c.x.offset_s)


cdef inline double lag_s(const Core* c, double t_s) noexcept nogil:
    return t_s - c.x.offset_s - frontier_s(c)


cdef inline double reach_s(const Core* c) noexcept nogil:
    return REACH_S + c.x.imu.period_s


cdef bint look_at(Core* c, double t_s) noexcept nogil:
    """Moves the estimate as near to this time as the samples allow, and fills `look`. False if it had to stop."""
    cdef Sparse E
    cdef double end_s, stretch_s
    if c.look_valid and c.look.motion.t_s == t_s and (lag_s(c, t_s) > 0 or c.x.t_s + c.x.offset_s > t_s - 1e-4):
        return True
    end_s = min(t_s - c.x.offset_s, frontier_s(c))
    if end_s - c.x.t_s > 1e-5 and c.x.t_s < sample(c.x.imu, c.x.imu.first).t_s - DEAD_S:
        stop(c)
    while c.running and end_s - c.x.t_s > 1e-5:
        stretch_s = (end_s - c.x.t_s) / (1 + <long long> ((end_s - c.x.t_s) / STRETCH_S))
        begin_gap(&c.noise, &c.x, c.x.t_s + c.x.offset_s - c.taken_s)
        if propagate(&c.x, c.x.t_s + stretch_s, &E) > DEAD_S:
            stop(c)
        if c.journal != NULL:
            note_change(c, &E)
    if c.running:
        look_ahead(&c.x, t_s, &c.look)
        c.look_valid = True
    return c.running


cdef double persistence(Core* c, const Gain* gain) noexcept nogil:
    """This correction's product with the last. A wrong IMU is always corrected one way; the cameras' jitter is not."""
    cdef double scale = sqrt(min(3 * STRAIN / max(gain.cost, 1e-9), 1.0)), product = 0
    cdef int i, j
    for i in range(6):
        for j in range(gain.size):
            product += c.last_pull[i] * c.look.motion.P[12 * i + j] * scale * gain.pull[j]
        c.last_pull[i] = scale * gain.pull[i]
    return min(max(product, -STRAIN), 3 * STRAIN)


cdef bint take_in(Core* c, const Evidence* evidence, Motion* posterior) noexcept nogil:
    """Corrects the estimate, and writes the result to `posterior` unless that is NULL. False if it had to stop."""
    cdef Gain gain
    cdef double error[12]
    cdef double unseen_s = evidence.t_s - c.taken_s, surprise
    if not look_at(c, evidence.t_s):
        return False
    if evidence.size == 0:
        if c.trusted:
            note_look(c, NULL)
        return True
    difference(&c.look.motion.pose, &evidence.at, error)
    if not weigh(c.look.motion.P, evidence, error, &gain):
        gain.cost = INFINITY
    elif end_gap(&c.noise, &c.x, &gain, unseen_s, &surprise):
        look_ahead(&c.x, evidence.t_s, &c.look)
        if not weigh(c.look.motion.P, evidence, error, &gain):
            gain.cost = INFINITY
        if c.journal != NULL and surprise > 0:
            note_surprise(c, c.taken_s, evidence.t_s, surprise)
    if gain.cost < INFINITY:
        c.strain += (persistence(c, &gain) - c.strain) * min(unseen_s / STRAIN_S, 0.125)
    c.taken_s = evidence.t_s
    if GLITCH < gain.cost < INFINITY and unseen_s < GAP_S:
        allow_glitch(&c.x, &c.look, &gain)
        look_ahead(&c.x, evidence.t_s, &c.look)
        gain.cost = 0 if weigh(c.look.motion.P, evidence, error, &gain) else INFINITY
    if gain.cost > SHOCK or c.strain > STRAIN:
        fail(c)
        return False
    if c.journal != NULL:
        note_look(c, &gain)
    if posterior != NULL:
        posterior[0] = c.look.motion
        shrink(&gain, c.look.motion.P, posterior.P, 12, 12, error)
        nudge(&posterior.pose, error)
    note_sighting(&c.noise, &c.x, &c.look, &gain, unseen_s)
    absorb(&c.x, &c.look, &gain)
    if c.strain > UNEASE:
        loosen(&c.x, (c.strain - UNEASE) * min(unseen_s, GAP_S))
    c.look_valid = False
    if evidence.t_s - c.started_s > PROBATION_S * (1 << c.failures) and c.strain < STRAIN / 3:
        c.trusted = c.proven = True
        c.good_offset_s = c.x.offset_s
    if c.failures and evidence.t_s - c.forgiven_s > FORGIVE_S + PROBATION_S * (1 << c.failures):
        c.failures, c.forgiven_s = min(c.failures - 1, FAILURES_TO_TELL - 1), evidence.t_s
    retime(c)
    return c.running


cdef inline bint ready(const Core* c, double t_s) noexcept nogil:
    """A journal is for a smoother, which would rather wait than guess."""
    return lag_s(c, t_s) <= (reach_s(c) if c.journal == NULL else 0)


cdef void enqueue(Core* c, const Evidence* evidence) noexcept nogil:
    if c.waiting == QUEUE:
        stop(c)
        return
    if c.waiting == 0:
        c.head = 0
    c.queue[(c.head + c.waiting) % QUEUE] = evidence[0]
    c.waiting += 1


cdef void catch_up(Core* c, double t_s) noexcept nogil:
    """Notes which IMUs are alive, and takes in the evidence that the samples have reached."""
    c.silent = t_s - c.x.offset_s - newest_s(c.x.imu) > DEAD_S
    if c.x.mount != NULL and not camera_alive(c, t_s):
        hold_mount(&c.x, newest_s(c.x.mount))
        c.camera_used = c.look_valid = False
    if c.silent or t_s - c.seen_s > COAST_S:
        stop(c)
    while c.waiting and ready(c, c.queue[c.head].t_s):
        c.waiting -= 1
        c.head = (c.head + 1) % QUEUE
        c.ahead_valid = False
        take_in(c, &c.queue[(c.head + QUEUE - 1) % QUEUE], NULL)


cdef void run_ahead(Core* c, double t_s, const Evidence* evidence) noexcept nogil:
    """Carries `ahead` on at constant velocity, as unsure as the last readings were lively."""
    cdef Motion prior = c.ahead
    cdef Innovation innovation
    cdef double now[6]
    cdef double before[6]
    cdef double densities[2]
    cdef double dt_s = t_s - prior.t_s
    read(c.x.imu, &c.x.sensors, c.x.t_s, now, NULL)
    read(c.x.imu, &c.x.sensors, c.x.t_s - 0.05, before, NULL)
    add_scaled(before, -1, now)
    add_scaled(before + 3, -1, now + 3)
    densities[0] = 1 + 0.1 * (dot(before, before) + (norm(now) - 9.81) ** 2)
    densities[1] = 10 + 20 * dot(before + 3, before + 3) + dot(now + 3, now + 3)
    advance(&prior, t_s)
    add_process_noise(&prior, dt_s, densities)
    if evidence == NULL or evidence.size == 0 or not update(&prior, evidence, &c.ahead, &innovation):
        c.ahead = prior


cdef bint motion_at(Core* c, double t_s, Motion* out) noexcept nogil:
    """The best that the samples and the queue say about this time."""
    cdef double first_s = c.queue[c.head].t_s if c.waiting else t_s
    cdef const Evidence* evidence
    cdef int i
    if not (c.waiting and c.ahead_valid):
        if not look_at(c, first_s - max(lag_s(c, first_s) - reach_s(c), 0.0)):
            return False
        if c.look.motion.t_s == t_s and not c.waiting:
            out[0] = c.look.motion
            c.ahead_valid = False
            return True
        c.ahead, c.ahead_valid = c.look.motion, True
        for i in range(c.waiting):
            evidence = &c.queue[(c.head + i) % QUEUE]
            run_ahead(c, evidence.t_s, evidence)
    run_ahead(c, t_s, NULL)
    out[0] = c.ahead
    return True


cdef bint agrees(Core* c, double t_s, const double* q) noexcept nogil:
    cdef Motion motion
    cdef double turn[3]
    cdef double force[3]
    cdef double seen[3]
    cdef double up[3]
    cdef double R[9]
    cdef double spread
    if c.running and c.trusted and motion_at(c, t_s, &motion):
        quat_between(q, motion.pose.q, turn)
        return norm(turn) < 0.2 + 4 * sqrt(motion.P[13 * 3] + motion.P[13 * 4] + motion.P[13 * 5])
    spread = recent_force(c.x.imu, &c.body, t_s - c.x.offset_s, force)
    if spread < 0 or c.failures >= FAILURES_TO_WIDEN:
        return True
    up[0], up[1], up[2] = 0, 0, 1
    if camera_alive(c, t_s):
        recent_force(c.camera_ring, &c.camera, newest_s(c.camera_ring), up)
    elif c.proven:
        up[0], up[1], up[2] = -c.x.gravity[0], -c.x.gravity[1], -c.x.gravity[2]
    else:  # nothing shows yet that the world is level
        return True
    quat_to_matrix(q, R)
    rotate(R, force, seen)
    return not acos(min(dot(seen, up) / (norm(seen) * norm(up)), 1.0)) > 0.5 + 0.3 * spread


cdef void fill(Mounting* mounting, R, position, double accel_offset_s) except *:
    mounting.R, mounting.position = np.ravel(R).tolist(), np.ravel(position).tolist()
    mounting.accel_offset_s = accel_offset_s


cdef class InertialFilter:
    """`R` takes IMU axes to body axes and `lever` leads from the markers' mean to the IMU."""

    def __cinit__(self, ImuRing imu not None, R, lever, double accel_offset_s):
        self.memory = <char*> calloc(1, sizeof(Core) + CACHE_LINE)
        if self.memory == NULL:
            raise MemoryError
        self.core = <Core*> (self.memory + CACHE_LINE - <size_t> self.memory % CACHE_LINE)
        self.owners = (imu,)
        fill(&self.core.body, R, lever, accel_offset_s)
        self.core.x.imu, self.core.pace = &imu.ring, 1
        self.core.given_s = self.core.asked_s = -1e300

    def __dealloc__(self):
        free(self.memory)

    def take_gravity_from(self, ImuRing imu not None, R, position, double accel_offset_s, bint rides):
        """Names a camera's IMU, with its pose in the world, and says whether the world rides on that camera."""
        self.owners += (imu,)
        fill(&self.core.camera, R, position, accel_offset_s)
        self.core.camera_ring, self.core.rides = &imu.ring, rides

    def keep_journal(self, list journal not None):
        """From now on appends what a smoother needs; tracking/retrace.py describes the entries."""
        if self.core.journal != <void*> journal:
            self.owners += (journal,)
            self.core.journal = <void*> journal

    cdef bint predict(self, double t_s, Motion* prior) noexcept nogil:
        """False while the IMU is dead or on probation, or the body is lost; `prior` is then untouched."""
        cdef Core* c = self.core
        cdef Evidence mark
        if c.journal != NULL and c.running:
            mark.t_s, mark.size = t_s, 0
            enqueue(c, &mark)
        catch_up(c, t_s)
        if not c.running:
            return False
        if c.lost or not c.trusted:
            if not c.waiting and ready(c, t_s):
                look_at(c, t_s)
            return False
        if not motion_at(c, t_s, prior):
            return False
        c.given_s = t_s
        return True

    cdef void correct(self, const Evidence* evidence, Motion* posterior) noexcept nogil:
        """Overwrites `posterior` only if `predict` gave this step's prior."""
        cdef Core* c = self.core
        cdef bint given = c.given_s == evidence.t_s
        cdef bint stale = evidence.t_s - c.seen_s > REJOIN_S
        c.seen_s, c.lost = evidence.t_s, False
        catch_up(c, evidence.t_s)
        if stale or c.rides and not c.camera_used and camera_alive(c, evidence.t_s):
            stop(c)
        if not c.running:
            if c.silent or evidence.markers < 3:
                return
            start(c, evidence)
            given = False
        if not c.waiting and ready(c, evidence.t_s):
            take_in(c, evidence, posterior if given else NULL)
            return
        enqueue(c, evidence)
        if given and c.ahead_valid:
            run_ahead(c, evidence.t_s, evidence)
            posterior[0] = c.ahead
        else:
            c.ahead_valid = False
            if given and c.running:
                motion_at(c, evidence.t_s, posterior)

    cdef void lose(self) noexcept nogil:
        """After a real gap the filter coasts on, to know the body's orientation when it comes back."""
        cdef Core* c = self.core
        c.lost = True
        if not c.trusted or c.given_s - c.seen_s < FALSE_LOCK_S:
            stop(c)

    cdef bint plausible(self, double t_s, const double* q) noexcept nogil:
        """Whether an orientation agrees with the gyro or else with gravity. No refusal lasts over a second."""
        cdef Core* c = self.core
        if agrees(c, t_s, q):
            c.asked_s = -1e300
            return True
        if t_s - c.asked_s > VETO_S:
            c.veto_s = t_s
        c.asked_s = t_s
        return t_s - c.veto_s > VETO_S

    def motion(self, double t_s):
        """`predict`: position, quaternion, velocity and angular rate (13,) and their covariance, or None."""
        cdef Motion prior
        if not self.predict(t_s, &prior):
            return None
        return copied(<double*> &prior.pose, 1, 13)[0], copied(prior.P, 12, 12)

    def observe(self, double t_s, const double[::1] pose, const double[:, ::1] information):
        """`correct`, with a whole measured pose: position and quaternion (7,), and their information (6, 6)."""
        cdef Evidence evidence
        cdef Motion posterior
        if pose.shape[0] != 7 or information.shape[0] != 6 or information.shape[1] != 6:
            raise ValueError("a pose has 7 numbers, and its information is 6 by 6")
        memset(&evidence, 0, sizeof(evidence))
        evidence.t_s, evidence.size, evidence.markers = t_s, 6, 3
        memcpy(&evidence.at, &pose[0], 7 * sizeof(double))
        memcpy(evidence.information, &information[0, 0], 36 * sizeof(double))
        self.correct(&evidence, &posterior)

    @property
    def health(self):
        """"silent", "disagrees", "no gravity" (the mount's IMU is silent) or "good"."""
        cdef Core* c = self.core
        if c.silent:
            return "silent"
        if c.failures >= FAILURES_TO_TELL:
            return "disagrees"
        return "no gravity" if c.rides and c.running and not c.camera_used else "good"

    @property
    def state(self):
        """The estimate, by the names of strapdown.pxd."""
        cdef Estimate* x = &self.core.x
        return {
            "t_s": x.t_s,
            "p": np.array(x.p),
            "q": np.array(x.q),
            "v": np.array(x.v),
            "accel_offset_s": x.sensors.accel_offset_s,
            "matrices": np.reshape(x.sensors.matrix, (2, 3, 3)),
            "bias": np.reshape(x.sensors.bias, (2, 3)),
            "accel_bias_walk": sqrt(x.accel_bias_walk),
            "gap_shift": sqrt(self.core.noise.shift),
            "offset_s": x.offset_s,
            "pace": x.sensors.pace,
            "gravity": np.array(x.gravity),
            "P": copied(x.P, STRIDE, STRIDE),
        }
