"""The rigid fit min Σ |target - R(q) source - p|², by Horn's unit quaternion (J. Opt. Soc. Am. A 4, 1987).

q is the top eigenvector of a symmetric 4 x 4 matrix, so it is a proper rotation even for flat or noisy sets.
"""

from libc.math cimport sqrt
from libc.string cimport memset

from .linalg cimport add_scaled, quat_normalise, quat_to_matrix, rotate, subtract


cdef void top_eigenvector(double* N, double* q) noexcept nogil:
    """By repeated squaring, which also settles on an answer when collinear points leave a tie."""
    cdef double square[16]
    cdef double size = 1e-300, trace
    cdef int _, i, j, column = 0
    for i in range(16):
        size += N[i] * N[i]
    size = sqrt(size)
    for i in range(16):  # shifted so that no eigenvalue is negative, and scaled to a trace of 1
        N[i] = N[i] / (4 * size) + (0.25 if i % 5 == 0 else 0)
    for _ in range(30):
        for i in range(4):
            for j in range(4):
                square[4 * i + j] = (
                    N[4 * i] * N[j] + N[4 * i + 1] * N[4 + j] + N[4 * i + 2] * N[8 + j] + N[4 * i + 3] * N[12 + j]
                )
        trace = square[0] + square[5] + square[10] + square[15]
        for i in range(16):
            N[i] = square[i] / trace
        if trace > 1 - 1e-7:
            break
    for i in range(1, 4):
        if N[5 * i] > N[5 * column]:
            column = i
    for i in range(4):
        q[i] = N[4 * i + column]
    quat_normalise(q)


cdef void fit_rigid(const double* source, const double* target, int count, double* p, double* q) noexcept nogil:
    """Both sets are (count, 3)."""
    cdef double[3] source_centre = [0, 0, 0]
    cdef double[3] target_centre = [0, 0, 0]
    cdef double arm[3]
    cdef double S[9]
    cdef double N[16]
    cdef int i, k
    memset(S, 0, sizeof(S))
    for i in range(count):
        add_scaled(source_centre, 1.0 / count, source + 3 * i)
        add_scaled(target_centre, 1.0 / count, target + 3 * i)
    for i in range(count):
        subtract(target + 3 * i, target_centre, arm)
        for k in range(3):
            add_scaled(S + 3 * k, source[3 * i + k] - source_centre[k], arm)
    N[0] = S[0] + S[4] + S[8]
    for i in range(3):
        N[i + 1] = N[4 * i + 4] = S[3 * ((i + 1) % 3) + (i + 2) % 3] - S[3 * ((i + 2) % 3) + (i + 1) % 3]
        for k in range(3):
            N[4 * i + k + 5] = S[3 * i + k] + S[3 * k + i] - (N[0] if i == k else 0)
    top_eigenvector(N, q)
    quat_to_matrix(q, S)
    rotate(S, source_centre, arm)
    subtract(target_centre, arm, p)
