"""The error-state Kalman filter's algebra, for constant velocity and angular rate. States are in motion.pxd."""

from libc.math cimport fabs, log
from libc.string cimport memcpy, memset

from .linalg cimport (
    add_scaled, cholesky, cholesky_solve, dot, forward_solve, quat_between, quat_to_matrix, quat_turn, rotate, subtract
)
from .motion cimport Evidence, Motion, Pose

cdef double UNOBSERVED = 0.01  # a direction that the pixels know this much less than the prior adds no surprise


cdef void difference(const Pose* a, const Pose* b, double* error) noexcept nogil:
    """The 12 terms that `nudge` adds to `b` to give `a`."""
    subtract(a.p, b.p, error)
    quat_between(a.q, b.q, error + 3)
    subtract(a.v, b.v, error + 6)
    subtract(a.w, b.w, error + 9)


cdef void nudge(Pose* pose, const double* error) noexcept nogil:
    add_scaled(pose.p, 1, error)
    quat_turn(pose.q, error + 3)
    add_scaled(pose.v, 1, error + 6)
    add_scaled(pose.w, 1, error + 9)


cdef void at_rest(Motion* motion, double position_m, double rotation_rad, double speed, double rate) noexcept nogil:
    """Keeps the pose, stops it, and gives it independent errors of these standard deviations."""
    cdef int i
    memset(motion.P, 0, sizeof(motion.P))
    for i in range(3):
        motion.pose.v[i] = motion.pose.w[i] = 0
        motion.P[13 * i] = position_m * position_m
        motion.P[13 * (i + 3)] = rotation_rad * rotation_rad
        motion.P[13 * (i + 6)] = speed * speed
        motion.P[13 * (i + 9)] = rate * rate


cdef void advance(Motion* motion, double t_s) noexcept nogil:
    """x <- F x and P <- F P Fᵀ, with F = [T, dt I; 0, I]. T turns the error of rotation along with the body."""
    cdef double dt = t_s - motion.t_s
    cdef double turn[3]
    cdef double[4] q = [1, 0, 0, 0]
    cdef double R[9]
    cdef double before[3]
    cdef int i, j
    motion.t_s = t_s
    for i in range(3):
        motion.pose.p[i] += dt * motion.pose.v[i]
        turn[i] = dt * motion.pose.w[i]
    quat_turn(motion.pose.q, turn)
    quat_turn(q, turn)
    quat_to_matrix(q, R)
    for i in range(12):
        memcpy(before, motion.P + 12 * i + 3, sizeof(before))
        rotate(R, before, motion.P + 12 * i + 3)
    for j in range(12):
        before[0], before[1], before[2] = motion.P[36 + j], motion.P[48 + j], motion.P[60 + j]
        for i in range(3):
            motion.P[36 + 12 * i + j] = dot(R + 3 * i, before)
    for i in range(72):
        motion.P[i] += dt * motion.P[72 + i]
    for i in range(12):
        for j in range(6):
            motion.P[12 * i + j] += dt * motion.P[12 * i + j + 6]


cdef void add_process_noise(Motion* motion, double dt_s, const double* densities) noexcept nogil:
    """Adds what white linear and angular acceleration of these two densities do in `dt_s`."""
    cdef double growth
    cdef int i
    for i in range(6):
        growth = densities[i // 3] * fabs(dt_s)
        motion.P[13 * i] += growth * dt_s * dt_s / 3
        motion.P[13 * i + 6] += growth * dt_s / 2
        motion.P[13 * i + 72] += growth * dt_s / 2
        motion.P[13 * i + 78] += growth


cdef inline void whiten(const double* L, const Evidence* evidence, int n, double* M) noexcept nogil:
    """M = Lᵀ information L."""
    cdef double half[144]
    cdef int i, j, k
    memset(half, 0, n * n * sizeof(double))
    memset(M, 0, n * n * sizeof(double))
    for k in range(n):
        for i in range(k + 1):
            for j in range(n):
                half[i * n + j] += L[k * n + i] * evidence.information[k * n + j]
    for i in range(n):
        for j in range(i + 1):
            for k in range(j, n):
                M[i * n + j] += half[i * n + k] * L[k * n + j]


cdef inline bint update_sized(
    const Motion* prior, const Evidence* evidence, Motion* posterior, Innovation* out, int n
) noexcept nogil:
    cdef double L[144]
    cdef double M[144]
    cdef double N[144]
    cdef double B[144]
    cdef double C[144]
    cdef double offset[12]
    cdef double y[12]
    cdef double z[12]
    cdef double block[4]
    cdef double gradient, product = 1
    cdef int i, j, k, at, row, column
    for i in range(n):
        memcpy(L + i * n, prior.P + 12 * i, n * sizeof(double))
    if not cholesky(L, n):
        return False
    whiten(L, evidence, n, M)
    memcpy(N, M, n * n * sizeof(double))
    for i in range(n):
        M[i * n + i] += 1
        N[i * n + i] += UNOBSERVED
    if not (cholesky(M, n) and cholesky(N, n)):
        return False

    difference(&prior.pose, &evidence.at, offset)
    memset(y, 0, sizeof(y))
    for k in range(n):
        gradient = evidence.gradient[k]
        for j in range(n):
            gradient -= evidence.information[k * n + j] * offset[j]
        for i in range(k + 1):
            y[i] += L[k * n + i] * gradient
    cholesky_solve(M, n, y, 1)
    memcpy(z, y, sizeof(y))
    forward_solve(N, n, z, 1)

    memcpy(B, prior.P, 12 * n * sizeof(double))
    forward_solve(L, n, B, 12)
    memcpy(C, B, 12 * n * sizeof(double))
    forward_solve(M, n, C, 12)
    posterior[0] = prior[0]
    memset(out, 0, sizeof(Innovation))
    for k in range(n):
        out.prior_cost += y[k] * y[k]
        out.surprise += y[k] * y[k] + z[k] * z[k]
        product *= M[k * n + k]
        for i in range(12):
            out.correction[i] += B[12 * k + i] * y[k]
    for i in range(0, 12, 2):  # the change is symmetric, and is summed in blocks that stay in registers
        for j in range(i, 12, 2):
            block[0] = block[1] = block[2] = block[3] = 0
            for k in range(n):
                for at in range(4):
                    row, column = 12 * k + i + at // 2, 12 * k + j + at % 2
                    block[at] += C[row] * C[column] - B[row] * B[column]
            for at in range(4):
                row, column = i + at // 2, j + at % 2
                posterior.P[12 * row + column] += block[at]
                if j > i:
                    posterior.P[12 * column + row] += block[at]
    for i in range(n):
        for j in range(n):
            out.freedom += evidence.information[i * n + j] * posterior.P[12 * i + j]
    out.log_shrink = 2 * log(product)
    nudge(&posterior.pose, out.correction)
    return True


cdef bint update(const Motion* prior, const Evidence* evidence, Motion* posterior, Innovation* out) noexcept nogil:
    """One Gauss-Newton step on the prior and the evidence. False if the prior's covariance is unusable.

    With the observed block of P = L Lᵀ, B = L⁻¹ P and M = I + Lᵀ Λ L, the correction is Bᵀ M⁻¹ Lᵀ g and the
    covariance P - Bᵀ B + Bᵀ M⁻¹ B. The information Λ is never inverted, so it may be singular.
    """
    if evidence.size == 6:  # a constant size lets the compiler unroll the common case
        return update_sized(prior, evidence, posterior, out, 6)
    return update_sized(prior, evidence, posterior, out, 12)
