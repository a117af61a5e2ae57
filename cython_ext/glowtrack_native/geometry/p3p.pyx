"""Where on three rays a known triangle can lie: Grunert's quartic (1841).

The depths are s, s (1 + y) and s (1 + x). With e = 1 - cos of the angle between two rays, the law of cosines gives

    |P0 P1|² = s² (y² + 2 e01 (1 + y))
    |P0 P2|² = s² (x² + 2 e02 (1 + x)) = s² B(x)
    |P1 P2|² = s² ((x - y)² + 2 e12 (1 + x) (1 + y))

Two of them make y = Y(x) / D(x), and the first then is a quartic in x. Working in x, y and e, which are small for
a distant body, keeps the digits that the depth ratios and cosines would lose.
"""

from libc.math cimport acos, cbrt, cos, fabs, sqrt

from .linalg cimport distance2

cdef double SIDE_TOLERANCE = 0.02  # of a squared side; lets through a double root that noise has made complex


cdef double largest_cubic_root(double a, double b, double c) noexcept nogil:
    """Of z³ + a z² + b z + c."""
    cdef double p = b / 3 - a * a / 9, q = c / 2 - a * b / 6 + a * a * a / 27, gap = q * q + p * p * p, u
    if gap >= 0:
        u = cbrt(-q - sqrt(gap) if q > 0 else -q + sqrt(gap))
        return (u - p / u if u != 0 else 0) - a / 3
    return 2 * sqrt(-p) * cos(acos(max(-1.0, min(1.0, q / (p * sqrt(-p))))) / 3) - a / 3


cdef int quartic_roots(const double* k, double* roots) noexcept nogil:
    """Ferrari's method for Σ k[i] xⁱ. A complex pair gives its real part, once."""
    cdef double a = k[3] / k[4] / 4, b = k[2] / k[4], c = k[1] / k[4], d = k[0] / k[4]
    cdef double p = b - 6 * a * a, q = c - 2 * a * b + 8 * a * a * a, r = d - a * c + a * a * (b - 3 * a * a)
    cdef double z = max(largest_cubic_root(2 * p, p * p - 4 * r, -q * q), 0), half = sqrt(z) / 2, gap
    cdef double split = sqrt(max((p + z) * (p + z) / 4 - r, 0)) * (1 if q >= 0 else -1)
    cdef int side, count = 0
    for side in range(-1, 2, 2):
        gap = side * split - p / 2 - z / 4
        roots[count] = -side * half - a + sqrt(max(gap, 0))
        count += 1
        if gap > 0:
            roots[count] = -side * half - a - sqrt(gap)
            count += 1
    return count


cdef int place_triangle(const double* sides2, const double* rays, double* corners) noexcept nogil:
    """Fills `corners` (MAX_PLACINGS, 3, 3), relative to the camera's centre, and returns how many there are.

    `sides2` are the squared sides 01, 02 and 12, and `rays` (3, 3) are unit vectors.
    """
    cdef double e01 = distance2(rays, rays + 3) / 2, e02 = distance2(rays, rays + 6) / 2
    cdef double e12 = distance2(rays + 3, rays + 6) / 2
    cdef double m01 = sides2[0] / sides2[1], m12 = sides2[2] / sides2[1], x, y, B_x, gap, depth
    cdef double[3] B = [2 * e02, 2 * e02, 1]
    cdef double[3] Y = [2 * (e12 - e01), 2 * e12, 1]
    cdef double[3] D = [2 * (e01 - e12), 2 * (1 - e12), 0]
    cdef double[3] D2 = [D[0] * D[0], 2 * D[0] * D[1], D[1] * D[1]]
    cdef double[5] quartic = [0, 0, 0, 0, 0]
    cdef double roots[4]
    cdef int i, j, side, count = 0
    for i in range(3):
        Y[i] -= (m12 - m01) * B[i]
    for i in range(3):
        quartic[i] += 2 * e01 * D2[i]
        for j in range(3):
            quartic[i + j] += Y[i] * (Y[j] + 2 * e01 * D[j]) - m01 * B[i] * D2[j]
    if fabs(quartic[4]) < 1e-7:
        quartic[4] = 1e-7
    for i in range(quartic_roots(quartic, roots)):
        x = roots[i]
        B_x = B[0] + x * (B[1] + x)
        gap = e01 * (e01 - 2) + m01 * B_x
        if not (x > -1 and B_x > 0 and gap > -SIDE_TOLERANCE * m01 * B_x):
            continue
        depth = sqrt(sides2[1] / B_x)
        for side in range(-1, 2, 2):  # y from the first equation, since D(x) vanishes for a symmetric view
            y = side * sqrt(max(gap, 0)) - e01
            if y > -1 and fabs(((x - y) * (x - y) + 2 * e12 * (1 + x) * (1 + y)) / (m12 * B_x) - 1) < SIDE_TOLERANCE:
                for j in range(3):
                    corners[9 * count + j] = depth * rays[j]
                    corners[9 * count + 3 + j] = depth * (1 + y) * rays[3 + j]
                    corners[9 * count + 6 + j] = depth * (1 + x) * rays[6 + j]
                count += 1
    return count
