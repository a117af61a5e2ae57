"""A tree of ball joints with markers on it, and its inverse kinematics.

A joint's three angles are a swing and a twist: R_parent_child = exp(swing) exp(twist), where the twist is the angle
about the segment's long axis, and the swing is the rotation vector of the other two. A hinge is a joint with a narrow
prior on two of them. A Gauss-Newton step eliminates the joints from the leaves to the root, as the articulated-body
algorithm does, so its cost is linear in the segments, and it gives each segment's covariance on the way back.
"""

import numpy as np

from libc.math cimport INFINITY, M_PI, isfinite, log
from libc.string cimport memcpy, memset

from ..geometry.horn cimport fit_rigid
from ..geometry.linalg cimport (
    add_scaled, cholesky, cholesky_solve, cross, distance2, dot, invert3, norm, quat_between, quat_exp, quat_multiply,
    quat_to_matrix, quat_turn, rotate, subtract, transform,
)

cdef double LIMIT_WEIGHT = 1 / 0.1 ** 2  # past a joint's limit, per rad²
cdef double LONGEST_TURN = 0.6  # of one joint in one step, in radians
cdef double SETTLED = 0.01  # radians
cdef double STRAYS = 2  # points in a cubic metre that are no marker of the person
cdef double GOOD_COST = 2.0  # nats for each marker, of a fit that needs no other start


cdef struct Joint:  # what eliminating a joint leaves: its step is free - gain · the parent's twist
    double motion[3][6]
    double gain[3][6]
    double free[3]
    double inverse[9]


cdef inline double dot6(const double* a, const double* b) noexcept nogil:
    return dot(a, b) + dot(a + 3, b + 3)


cdef void articulate(const Model* model, Posture* posture, int segments) noexcept nogil:
    cdef double swing[3]
    cdef double twist[3]
    cdef double turn[4]
    cdef double unit[3]
    cdef double once[3]
    cdef double twice[3]
    cdef double t2, a, b
    cdef int s, k, up, along
    if among(segments, 0):
        quat_to_matrix(posture.q[0], posture.R[0])
    for s in range(1, model.segments):
        if not among(segments, s):
            continue
        up, along = model.parent[s], model.long_axis[s]
        for k in range(3):
            swing[k], twist[k] = posture.angles[s][k] * (k != along), posture.angles[s][k] * (k == along)
        quat_exp(swing, turn)
        quat_multiply(posture.q[up], turn, posture.q[s])
        quat_exp(twist, turn)
        quat_multiply(posture.q[s], turn, posture.q[s])
        quat_to_matrix(posture.q[s], posture.R[s])
        transform(posture.R[up], posture.p[up], model.offset[s], posture.p[s])
        t2 = dot(swing, swing)  # the series of the swing's left Jacobian
        a = 1.0 / 2 - t2 * (1.0 / 24 - t2 * (1.0 / 720 - t2 * (1.0 / 40320)))
        b = 1.0 / 6 - t2 * (1.0 / 120 - t2 * (1.0 / 5040 - t2 * (1.0 / 362880)))
        for k in range(3):
            unit[0], unit[1], unit[2] = k == 0, k == 1, k == 2
            if k != along:
                cross(swing, unit, once)
                cross(swing, once, twice)
                add_scaled(unit, a, once)
                add_scaled(unit, b, twice)
            rotate(posture.R[s if k == along else up], unit, posture.axes[s][k])


cdef void locate(const Model* model, const Posture* posture, int marker, double* out) noexcept nogil:
    cdef int s = model.segment[marker]
    transform(posture.R[s], posture.p[s], model.local[marker], out)


cdef double miss(const Model* model, const Posture* posture, int marker, const double* seen) noexcept nogil:
    """The squared distance, in the marker's variances."""
    cdef double x[3]
    locate(model, posture, marker, x)
    return distance2(x, seen) / model.variance[marker]


cdef void point_covariance(
    const Posture* posture, const Spread* spread, int s, const double* x, double* out
) noexcept nogil:
    """Of the world point x, carried by segment s."""
    cdef double r[3]
    cdef double half[3][6]
    cdef double column[3]
    cdef double turned[3]
    cdef const double* C = spread.twist[s]
    cdef int i, k
    subtract(x, posture.p[0], r)
    for k in range(6):
        cross(C + 6 * k + 3, r, column)
        for i in range(3):
            half[i][k] = C[6 * k + i] + column[i]
    for i in range(3):
        cross(&half[i][3], r, turned)
        for k in range(3):
            out[3 * i + k] = half[i][k] + turned[k]


cdef void usual_prior(const Model* model, const Posture* posture, Prior* prior) noexcept nogil:
    """What is known with no past: the joints' usual angles, and next to nothing of the root."""
    cdef int s, k
    for s in range(1, model.segments):
        for k in range(3):
            prior.angles[s][k], prior.weight[s][k] = model.usual[s][k], 1 / model.sigma[s][k] ** 2
    memcpy(prior.p, posture.p[0], sizeof(prior.p))
    memcpy(prior.q, posture.q[0], sizeof(prior.q))
    prior.p_weight = prior.q_weight = 1


cdef inline double past_limit(const Model* model, int s, int k, double angle) noexcept nogil:
    return max(angle - model.high[s][k], 0.0) + min(angle - model.low[s][k], 0.0)


cdef inline void add_marker(double* H, double* g, const double* r, const double* error, double w) noexcept nogil:
    """A twist (v, ω) moves the marker by v + ω × r."""
    cdef double moment[3]
    cdef double r2 = dot(r, r)
    cdef int i, j, k
    cross(r, error, moment)
    add_scaled(g, w, error)
    add_scaled(g + 3, w, moment)
    for i in range(3):
        j, k = (i + 1) % 3, (i + 2) % 3
        H[7 * i] += w
        H[7 * i + 21] += w * r2
        add_scaled(H + 6 * i + 21, -w * r[i], r)
        H[6 * i + 3 + j] += w * r[k]
        H[6 * j + 18 + i] += w * r[k]
        H[6 * i + 3 + k] -= w * r[j]
        H[6 * k + 18 + i] -= w * r[j]


cdef double eliminate(
    const Model* model, const Posture* posture, const Prior* prior, int s, double* H, double* g, Joint* joint
) noexcept nogil:
    """Leaves in H and g what the subtree says of its parent. Returns how many times the angles' volume has shrunk."""
    cdef double U[3][6]
    cdef double D[9]
    cdef double u[3]
    cdef double arm[3]
    cdef double excess, shrunk = 1
    cdef int i, j, k
    subtract(posture.p[s], posture.p[0], arm)
    for k in range(3):
        cross(arm, posture.axes[s][k], joint.motion[k])
        memcpy(&joint.motion[k][3], posture.axes[s][k], 3 * sizeof(double))
        for i in range(6):
            U[k][i] = dot6(H + 6 * i, joint.motion[k])
    for k in range(3):
        for j in range(k + 1):
            D[3 * k + j] = D[3 * j + k] = dot6(U[k], joint.motion[j])
        excess = past_limit(model, s, k, posture.angles[s][k])
        D[4 * k] += prior.weight[s][k] + LIMIT_WEIGHT * (excess != 0)
        u[k] = dot6(joint.motion[k], g) + prior.weight[s][k] * (prior.angles[s][k] - posture.angles[s][k])
        u[k] -= LIMIT_WEIGHT * excess
        shrunk /= prior.weight[s][k]
    if not invert3(D, joint.inverse):
        memset(joint.inverse, 0, sizeof(joint.inverse))
    rotate(joint.inverse, u, joint.free)
    for k in range(3):
        for i in range(6):
            joint.gain[k][i] = (
                joint.inverse[3 * k] * U[0][i] + joint.inverse[3 * k + 1] * U[1][i] + joint.inverse[3 * k + 2] * U[2][i]
            )
    for k in range(3):
        for i in range(6):
            g[i] -= U[k][i] * joint.free[k]
            for j in range(6):
                H[6 * i + j] -= U[k][i] * joint.gain[k][j]
    cross(D + 3, D + 6, arm)
    return max(1.0, shrunk * dot(D, arm))


cdef void spread_down(const Joint* joint, const double* above, double* C, double* variances) noexcept nogil:
    cdef double shared[3][6]  # minus the covariance of the angles with the parent's twist
    cdef double own[9]
    cdef double lever[6]
    cdef int i, j, k
    for k in range(3):
        for i in range(6):
            shared[k][i] = dot6(above + 6 * i, joint.gain[k])
        for j in range(3):
            own[3 * k + j] = joint.inverse[3 * k + j] + dot6(shared[k], joint.gain[j])
        variances[k] = own[4 * k]
    memcpy(C, above, 36 * sizeof(double))
    for k in range(3):
        for i in range(6):
            lever[i] = -shared[k][i]
            for j in range(3):
                lever[i] += 0.5 * own[3 * k + j] * joint.motion[j][i]
        for i in range(6):
            for j in range(6):
                C[6 * i + j] += joint.motion[k][i] * lever[j] + lever[i] * joint.motion[k][j]


cdef double solve_root(
    Posture* posture, const Prior* prior, double* H, double* g, double* twist, double* C
) noexcept nogil:
    """Moves the root. Returns as `eliminate` does."""
    cdef double back[3]
    cdef double shrunk = 1
    cdef int k
    quat_between(prior.q, posture.q[0], back)
    for k in range(3):
        H[7 * k] += prior.p_weight
        H[7 * k + 21] += prior.q_weight
        twist[k] = g[k] + prior.p_weight * (prior.p[k] - posture.p[0][k])
        twist[3 + k] = g[3 + k] + prior.q_weight * back[k]
    if not cholesky(H, 6):
        memset(twist, 0, 6 * sizeof(double))
        return 1
    cholesky_solve(H, 6, twist, 1)
    add_scaled(posture.p[0], 1, twist)
    quat_turn(posture.q[0], twist + 3)
    if C != NULL:
        for k in range(36):
            C[k] = k % 7 == 0
        cholesky_solve(H, 6, C, 6)
    for k in range(6):
        shrunk *= H[7 * k] ** 2
    return shrunk


cdef double improve(
    const Model* model, Posture* posture, const Prior* prior, const Targets* targets, int segments, bint robust,
    Spread* spread, double* occam
) noexcept nogil:
    """One step of these segments toward their markers, with the others held. Returns the largest turn.

    `spread`, which needs the whole skeleton, may be NULL. `occam` gets the nats that the fitted freedom costs.
    """
    cdef double H[MOST_SEGMENTS][36]
    cdef double g[MOST_SEGMENTS][6]
    cdef double twist[MOST_SEGMENTS][6]
    cdef Joint joints[MOST_SEGMENTS]
    cdef double x[3]
    cdef double error[3]
    cdef double turn[3]
    cdef double weight, length, largest = 0, shrunk = 1
    cdef int m, s, k, i, up
    memset(H, 0, sizeof(H))
    memset(g, 0, sizeof(g))
    memset(twist, 0, sizeof(twist))
    for m in range(model.markers):
        s = model.segment[m]
        if targets.at[m] != NULL and among(segments, s):
            locate(model, posture, m, x)
            subtract(targets.at[m], x, error)
            weight = (TAIL + 3) / (TAIL * model.variance[m] + (dot(error, error) if robust else 3 * model.variance[m]))
            add_scaled(x, -1, posture.p[0])
            add_marker(H[s], g[s], x, error, weight)
    for s in range(model.segments - 1, 0, -1):
        if among(segments, s):
            shrunk *= eliminate(model, posture, prior, s, H[s], g[s], &joints[s])
            up = model.parent[s]
            for k in range(36):
                H[up][k] += H[s][k]
            for k in range(6):
                g[up][k] += g[s][k]
    if among(segments, 0):
        shrunk *= solve_root(posture, prior, H[0], g[0], twist[0], &spread.twist[0][0] if spread != NULL else NULL)
        largest = norm(&twist[0][3])
    for s in range(1, model.segments):
        if not among(segments, s):
            continue
        up = model.parent[s]
        for k in range(3):
            turn[k] = joints[s].free[k] - dot6(joints[s].gain[k], twist[up])
        length = norm(turn)
        largest = max(largest, length)
        memcpy(twist[s], twist[up], 6 * sizeof(double))
        for k in range(3):
            turn[k] *= LONGEST_TURN / max(length, LONGEST_TURN)
            posture.angles[s][k] += turn[k]
            for i in range(6):
                twist[s][i] += turn[k] * joints[s].motion[k][i]
        if spread != NULL:
            spread_down(&joints[s], spread.twist[up], spread.twist[s], spread.angles[s])
    articulate(model, posture, segments)
    occam[0] = 0.5 * log(shrunk)
    return largest


cdef void start_root(const Model* model, Posture* posture, const Targets* targets, int segments) noexcept nogil:
    """Lays the markers, as the joints now hold them, rigidly onto their targets."""
    cdef double source[MOST_MARKERS][3]
    cdef double target[MOST_MARKERS][3]
    cdef int m, count = 0
    memset(posture.p[0], 0, 3 * sizeof(double))
    posture.q[0][0], posture.q[0][1], posture.q[0][2], posture.q[0][3] = 1, 0, 0, 0
    articulate(model, posture, segments)
    for m in range(model.markers):
        if targets.at[m] != NULL and among(segments, model.segment[m]):
            locate(model, posture, m, source[count])
            memcpy(target[count], targets.at[m], 3 * sizeof(double))
            count += 1
    if count:
        fit_rigid(&source[0][0], &target[0][0], count, posture.p[0], posture.q[0])


cdef void start_joints(const Model* model, Posture* posture, int segments, int start) noexcept nogil:
    """Start 1 is the usual angles. Starts 2 and 3 twist the freer joints either way, where the false minima lie."""
    cdef int s, k
    for s in range(1, model.segments):
        if among(segments, s):
            memcpy(posture.angles[s], model.usual[s], 3 * sizeof(double))
            k = model.long_axis[s]
            if start > 1:
                posture.angles[s][k] += (1.5 if start == 2 else -1.5) * model.sigma[s][k]


cdef double judge(
    const Model* model, Posture* posture, const Targets* targets, int segments, bint warm, int starts
) noexcept nogil:
    """Fits these segments with no past. Returns the log odds that the targets are their markers, and not strays.

    If `warm`, the posture as it stands is tried first. Until a fit is good, up to `starts` fresh ones follow.
    """
    cdef Posture trial
    cdef Prior prior
    cdef double cost, occam = 0, gain = 0, best = -INFINITY
    cdef int start, i, m, s, k, count = 0
    for m in range(model.markers):
        if targets.at[m] != NULL and among(segments, model.segment[m]):
            gain -= 1.5 * log(2 * M_PI * model.variance[m]) + log(STRAYS)
            count += 1
    trial = posture[0]
    for start in range(0 if warm else 1, 1 + starts):
        if start:
            start_joints(model, &trial, segments, start)
            if among(segments, 0):
                start_root(model, &trial, targets, segments)
        articulate(model, &trial, segments)
        for i in range(14):
            usual_prior(model, &trial, &prior)
            if improve(model, &trial, &prior, targets, segments, i >= (4 if start else 1), NULL, &occam) < SETTLED:
                if i >= (4 if start else 1):
                    break
        cost = 0
        for m in range(model.markers):
            if targets.at[m] != NULL and among(segments, model.segment[m]):
                cost += miss_cost(miss(model, &trial, m, targets.at[m]))
        for s in range(1, model.segments):
            if among(segments, s):
                for k in range(3):
                    cost += 0.5 * prior.weight[s][k] * (trial.angles[s][k] - prior.angles[s][k]) ** 2
                    cost += 0.5 * LIMIT_WEIGHT * past_limit(model, s, k, trial.angles[s][k]) ** 2
        if gain - cost - occam > best:
            best, posture[0] = gain - cost - occam, trial
        if cost <= GOOD_COST * (count + 1):
            break
    return best


cdef void read_state(const Model* model, const double* state, Posture* posture) noexcept nogil:
    memcpy(posture.p[0], state, 3 * sizeof(double))
    memcpy(posture.q[0], state + 3, 4 * sizeof(double))
    memcpy(&posture.angles[1][0], state + 7, 3 * (model.segments - 1) * sizeof(double))
    articulate(model, posture, WHOLE)


cdef void write_state(const Model* model, const Posture* posture, double* state) noexcept nogil:
    memcpy(state, posture.p[0], 3 * sizeof(double))
    memcpy(state + 3, posture.q[0], 4 * sizeof(double))
    memcpy(state + 7, &posture.angles[1][0], 3 * (model.segments - 1) * sizeof(double))


cdef class Skeleton:
    """A state is the root's position and quaternion, and then three angles for each other segment.

    `joints` (segments, 4, 3) holds the angles' usual values, their sigmas, and their lower and upper limits.
    """

    def __init__(
        self, parents, long_axes, const double[:, :] offsets, const double[:, :, :] joints, segments,
        const double[:, :] markers, const double[:] sigmas,
    ):
        cdef Model* model = &self.model
        cdef int s, m, k
        if not (0 < len(parents) <= MOST_SEGMENTS and len(segments) <= MOST_MARKERS):
            raise ValueError("too many segments or markers")
        model.segments, model.markers = len(parents), len(segments)
        if (offsets.shape[0], joints.shape[0]) != (model.segments,) * 2 or (
            markers.shape[0], sigmas.shape[0], offsets.shape[1], markers.shape[1], joints.shape[1], joints.shape[2]
        ) != (model.markers, model.markers, 3, 3, 4, 3):
            raise ValueError("the arrays' shapes do not agree")
        for s in range(model.segments):
            model.parent[s], model.long_axis[s] = parents[s], long_axes[s]
            if s and not (0 <= model.parent[s] < s and 0 <= model.long_axis[s] < 3):
                raise ValueError("a parent must come before its child")
            for k in range(3):
                model.offset[s][k] = offsets[s, k]
                model.usual[s][k], model.sigma[s][k] = joints[s, 0, k], joints[s, 1, k]
                model.low[s][k], model.high[s][k] = joints[s, 2, k], joints[s, 3, k]
        for m in range(model.markers):
            model.segment[m], model.variance[m] = segments[m], sigmas[m] ** 2
            if not 0 <= model.segment[m] < model.segments:
                raise ValueError("a marker is on no segment")
            for k in range(3):
                model.local[m][k] = markers[m, k]

    def _checked(self, states):
        states = np.array(states, float, order="C")
        if states.ndim != 2 or states.shape[1] != 4 + 3 * self.model.segments:
            raise ValueError("states must have the shape (frames, 4 + 3 segments)")
        return states

    def articulated(self, states):
        """For each state: the segments' origins and quaternions, their angles' world axes, and the markers."""
        cdef const double[:, ::1] given = self._checked(states)
        cdef int f, m, count = given.shape[0], segments = self.model.segments
        cdef Posture posture
        cdef double[:, :, ::1] p = np.empty((count, segments, 3)), q = np.empty((count, segments, 4))
        cdef double[:, :, ::1] axes = np.empty((count, segments, 9)), x = np.empty((count, self.model.markers, 3))
        for m in range(9):
            posture.axes[0][m // 3][m % 3] = m % 4 == 0
        for f in range(count):
            read_state(&self.model, &given[f, 0], &posture)
            memcpy(&p[f, 0, 0], posture.p, 3 * segments * sizeof(double))
            memcpy(&q[f, 0, 0], posture.q, 4 * segments * sizeof(double))
            memcpy(&axes[f, 0, 0], posture.axes, 9 * segments * sizeof(double))
            for m in range(self.model.markers):
                locate(&self.model, &posture, m, &x[f, m, 0])
        return np.asarray(p), np.asarray(q), np.asarray(axes).reshape(count, segments, 3, 3), np.asarray(x)

    def solve(self, const double[:, :, ::1] seen, parts, states=None):
        """Each frame's state and log odds, from its markers (NaN where unseen) and perhaps a first guess.

        `parts` are sets of segments, which are fitted in turn before the whole is.
        """
        cdef int f, m, part, count = seen.shape[0]
        cdef bint warm = states is not None
        cdef Posture posture
        cdef Targets targets
        cdef double[:, ::1] out = self._checked(states if warm else np.zeros((count, 4 + 3 * self.model.segments)))
        cdef double[::1] scores = np.empty(count)
        if (seen.shape[1], seen.shape[2], out.shape[0]) != (self.model.markers, 3, count):
            raise ValueError("seen must have the shape (frames, markers, 3)")
        for f in range(count):
            for m in range(self.model.markers):
                targets.at[m] = &seen[f, m, 0] if isfinite(norm(&seen[f, m, 0])) else NULL
            read_state(&self.model, &out[f, 0], &posture)
            for part in parts:
                judge(&self.model, &posture, &targets, part, warm, STARTS)
            scores[f] = judge(&self.model, &posture, &targets, WHOLE, True, STARTS)
            write_state(&self.model, &posture, &out[f, 0])
        return np.asarray(out), np.asarray(scores)
