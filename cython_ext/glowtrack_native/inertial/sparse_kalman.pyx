"""Kalman algebra for a long state whose Jacobians are mostly zeros."""

from libc.math cimport fabs, isfinite

from ..geometry.motion cimport Evidence

cdef extern from "weighted_rows.h" nogil:
    void weighted_rows(double* out, int length, const double* rows, int stride, const int* which,
                       const double* weights, int count)
    void subtract_product(double* P, int n, int stride, const double* A, const double* B, int count)
    void add_beside_corner(double* P, int n, int stride, const double* change, int rows)

cdef int[12] IN_ORDER = list(range(12))


cdef void sandwich(const Sparse* H, int rows, const double* P, int n, double* HP, double* S) noexcept nogil:
    """H P, and S (rows, rows) = H P Hᵀ."""
    cdef int i, j
    cdef double PH[STRIDE * MOST_ROWS]
    for i in range(rows):
        weighted_rows(HP + i * STRIDE, n, P, STRIDE, H.columns[i], H.values[i], H.counts[i])
        for j in range(n):
            PH[j * MOST_ROWS + i] = HP[i * STRIDE + j]
    for i in range(rows):
        weighted_rows(S + i * rows, rows, PH, MOST_ROWS, H.columns[i], H.values[i], H.counts[i])
        for j in range(i):
            S[j * rows + i] = S[i * rows + j]


cdef void transition(const Sparse* E, double* P, int n) noexcept nogil:
    """P <- (I + E) P (I + E)ᵀ, where E has only its first MOST_ROWS rows."""
    cdef double EP[MOST_ROWS * STRIDE]
    cdef double corner[MOST_ROWS * MOST_ROWS]
    cdef int i, j
    sandwich(E, MOST_ROWS, P, n, EP, corner)
    for i in range(MOST_ROWS):
        for j in range(MOST_ROWS):
            P[i * STRIDE + j] += EP[i * STRIDE + j] + EP[j * STRIDE + i] + corner[i * MOST_ROWS + j]
    add_beside_corner(P, n, STRIDE, EP, MOST_ROWS)


cdef inline bint solve(double* A, int m) noexcept nogil:
    """Gauss-Jordan elimination with row pivots, on m rows of 2 m + 1."""
    cdef int width = 2 * m + 1, i, j, k, best
    cdef double factor
    for k in range(m):
        best = k
        for i in range(k + 1, m):
            if fabs(A[i * width + k]) > fabs(A[best * width + k]):
                best = i
        factor = 1 / A[best * width + k]
        if not isfinite(factor):
            return False
        for j in range(k, width):
            A[best * width + j], A[k * width + j] = A[k * width + j], factor * A[best * width + j]
        for i in range(m):
            if i != k:
                factor = A[i * width + k]
                for j in range(k, width):
                    A[i * width + j] -= factor * A[k * width + j]
    return True


cdef inline bint weigh_sized(
    const double* S, const Evidence* evidence, const double* offset, Gain* gain, int m
) noexcept nogil:
    cdef double A[12 * 25]
    cdef double* row
    cdef int width = 2 * m + 1, i, j, k
    for i in range(m):
        row = A + i * width
        row[2 * m] = evidence.gradient[i]
        for j in range(m):
            row[j] = i == j
            row[m + j] = evidence.information[i * m + j]
            row[2 * m] -= row[m + j] * offset[j]
        for k in range(m):
            for j in range(m):
                row[j] += row[m + k] * S[12 * k + j]
    if not solve(A, m):
        return False
    gain.size, gain.cost = m, 0
    for i in range(m):
        gain.pull[i] = A[i * width + 2 * m]
        for j in range(m):
            gain.weight[i * m + j] = (A[i * width + m + j] + A[j * width + m + i]) / 2
    for i in range(m):
        for j in range(m):
            gain.cost += gain.pull[i] * S[12 * i + j] * gain.pull[j]
    return isfinite(gain.cost)


cdef bint weigh(const double* S, const Evidence* evidence, const double* offset, Gain* gain) noexcept nogil:
    """The gain for a prior of covariance S (12, 12) that lies `offset` from `evidence.at`.

    (S + R)⁻¹ = (I + Λ S)⁻¹ Λ, so the information Λ is never inverted and may be singular.
    """
    if evidence.size == 6:
        return weigh_sized(S, evidence, offset, gain, 6)
    return weigh_sized(S, evidence, offset, gain, 12)


cdef void shrink(const Gain* gain, const double* HP, double* P, int n, int stride, double* error) noexcept nogil:
    """error = (H P)ᵀ pull, and P <- P - (H P)ᵀ weight (H P). Both have rows of `stride`."""
    cdef double weighted[12 * STRIDE]
    cdef int m = gain.size, i
    weighted_rows(error, n, HP, stride, IN_ORDER, gain.pull, m)
    for i in range(m):
        weighted_rows(weighted + i * stride, n, HP, stride, IN_ORDER, &gain.weight[i * m], m)
    subtract_product(P, n, stride, HP, weighted, m)
