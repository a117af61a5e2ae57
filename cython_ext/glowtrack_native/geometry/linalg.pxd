# Small dense algebra. Matrices are row-major, quaternions are Hamilton with w first.
# An output may not overlap an input unless the function says so.

from libc.math cimport atan2, cos, sin, sqrt


cdef inline double dot(const double* a, const double* b) noexcept nogil:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


cdef inline double norm(const double* a) noexcept nogil:
    return sqrt(dot(a, a))


cdef inline double distance2(const double* a, const double* b) noexcept nogil:
    cdef double x = a[0] - b[0], y = a[1] - b[1], z = a[2] - b[2]
    return x * x + y * y + z * z


cdef inline void subtract(const double* a, const double* b, double* out) noexcept nogil:
    out[0], out[1], out[2] = a[0] - b[0], a[1] - b[1], a[2] - b[2]


cdef inline void add_scaled(double* total, double scale, const double* a) noexcept nogil:
    total[0] += scale * a[0]
    total[1] += scale * a[1]
    total[2] += scale * a[2]


cdef inline double normalise(double* a) noexcept nogil:
    """Makes `a` a unit vector, unless it is zero, and returns its former length."""
    cdef double length = norm(a), scale = 1 / length if length > 0 else 0
    a[0], a[1], a[2] = scale * a[0], scale * a[1], scale * a[2]
    return length


cdef inline void cross(const double* a, const double* b, double* out) noexcept nogil:
    out[0] = a[1] * b[2] - a[2] * b[1]
    out[1] = a[2] * b[0] - a[0] * b[2]
    out[2] = a[0] * b[1] - a[1] * b[0]


cdef inline void rotate(const double* R, const double* a, double* out) noexcept nogil:
    out[0] = dot(R, a)
    out[1] = dot(R + 3, a)
    out[2] = dot(R + 6, a)


cdef inline void rotate_back(const double* R, const double* a, double* out) noexcept nogil:
    cdef int i
    for i in range(3):
        out[i] = R[i] * a[0] + R[3 + i] * a[1] + R[6 + i] * a[2]


cdef inline void transform(const double* R, const double* t, const double* a, double* out) noexcept nogil:
    rotate(R, a, out)
    add_scaled(out, 1, t)


cdef inline void multiply3(const double* A, const double* B, double* out) noexcept nogil:
    cdef int i
    for i in range(3):
        rotate_back(B, A + 3 * i, out + 3 * i)


cdef inline bint invert3(const double* A, double* out) noexcept nogil:
    """Inverts a symmetric matrix. False unless its determinant is positive."""
    cdef int i
    cdef double determinant
    cross(A + 3, A + 6, out)
    cross(A + 6, A, out + 3)
    cross(A, A + 3, out + 6)
    determinant = dot(A, out)
    if not determinant > 0:
        return False
    determinant = 1 / determinant
    for i in range(9):
        out[i] *= determinant
    return True


cdef inline void quat_multiply(const double* a, const double* b, double* out) noexcept nogil:
    """`out` may be `a` or `b`."""
    cdef double w = a[0] * b[0] - a[1] * b[1] - a[2] * b[2] - a[3] * b[3]
    cdef double x = a[0] * b[1] + a[1] * b[0] + a[2] * b[3] - a[3] * b[2]
    cdef double y = a[0] * b[2] - a[1] * b[3] + a[2] * b[0] + a[3] * b[1]
    cdef double z = a[0] * b[3] + a[1] * b[2] - a[2] * b[1] + a[3] * b[0]
    out[0], out[1], out[2], out[3] = w, x, y, z


cdef inline void quat_normalise(double* q) noexcept nogil:
    cdef double scale = 1 / sqrt(q[0] * q[0] + dot(q + 1, q + 1))
    q[0], q[1], q[2], q[3] = scale * q[0], scale * q[1], scale * q[2], scale * q[3]


cdef inline void quat_exp(const double* rotvec, double* q) noexcept nogil:
    cdef double h2 = 0.25 * dot(rotvec, rotvec), half, scale
    if h2 < 2.5e-3:  # the series is exact to 1e-15 here
        q[0] = 1 - h2 * (1.0 / 2 - h2 * (1.0 / 24 - h2 * (1.0 / 720)))
        scale = 0.5 - h2 * (1.0 / 12 - h2 * (1.0 / 240 - h2 * (1.0 / 10080)))
    else:
        half = sqrt(h2)
        q[0] = cos(half)
        scale = 0.5 * sin(half) / half
    q[1], q[2], q[3] = scale * rotvec[0], scale * rotvec[1], scale * rotvec[2]


cdef inline void quat_log(const double* q, double* rotvec) noexcept nogil:
    """The shorter of the two turns that `q` describes."""
    cdef double sine = norm(q + 1), sign = 1 if q[0] >= 0 else -1
    cdef double scale = 2 * sign * (atan2(sine, sign * q[0]) / sine if sine > 1e-12 else 1)
    rotvec[0], rotvec[1], rotvec[2] = scale * q[1], scale * q[2], scale * q[3]


cdef inline void quat_turn(double* q, const double* rotvec) noexcept nogil:
    """q <- exp(rotvec) q: a turn about world axes."""
    cdef double turn[4]
    quat_exp(rotvec, turn)
    quat_multiply(turn, q, q)
    quat_normalise(q)


cdef inline void quat_between(const double* a, const double* b, double* rotvec) noexcept nogil:
    """The turn about world axes that takes `b` to `a`: log(a b⁻¹)."""
    cdef double turn[4]
    turn[0], turn[1], turn[2], turn[3] = b[0], -b[1], -b[2], -b[3]
    quat_multiply(a, turn, turn)
    quat_log(turn, rotvec)


cdef inline void quat_to_matrix(const double* q, double* R) noexcept nogil:
    cdef double w = q[0], x = q[1], y = q[2], z = q[3]
    R[0], R[1], R[2] = 1 - 2 * (y * y + z * z), 2 * (x * y - w * z), 2 * (x * z + w * y)
    R[3], R[4], R[5] = 2 * (x * y + w * z), 1 - 2 * (x * x + z * z), 2 * (y * z - w * x)
    R[6], R[7], R[8] = 2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)


cdef inline bint cholesky(double* A, int n) noexcept nogil:
    """Overwrites the lower triangle of A (n, n) with L, where A = L Lᵀ. False unless A is positive definite."""
    cdef int i, j, k
    cdef double total, scale = 0
    for j in range(n):
        for i in range(j, n):
            total = A[i * n + j]
            for k in range(j):
                total -= A[i * n + k] * A[j * n + k]
            if i == j:
                if not total > 0:
                    return False
                scale = 1 / sqrt(total)
            A[i * n + j] = total * scale
    return True


cdef inline void forward_solve(const double* L, int n, double* B, int columns) noexcept nogil:
    """B <- L⁻¹ B, for B (n, columns)."""
    cdef int i, j, k
    cdef double factor
    for i in range(n):
        for k in range(i):
            factor = L[i * n + k]
            for j in range(columns):
                B[i * columns + j] -= factor * B[k * columns + j]
        factor = 1 / L[i * n + i]
        for j in range(columns):
            B[i * columns + j] *= factor


cdef inline void cholesky_solve(const double* L, int n, double* B, int columns) noexcept nogil:
    """B <- (L Lᵀ)⁻¹ B, for B (n, columns)."""
    cdef int i, j, k
    cdef double factor
    forward_solve(L, n, B, columns)
    for i in range(n - 1, -1, -1):
        for k in range(i + 1, n):
            factor = L[k * n + i]
            for j in range(columns):
                B[i * columns + j] -= factor * B[k * columns + j]
        factor = 1 / L[i * n + i]
        for j in range(columns):
            B[i * columns + j] *= factor
