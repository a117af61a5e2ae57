# A blob's covariance is its camera's variance along each axis, plus an extra that the detector gives to a spot that
# is cut, merged, smeared or faint. Symmetric 2 x 2 matrices are xx, xy, yy, in px².

from .cameras cimport View


cdef inline const double* extra_of(const View* view, int blob) noexcept nogil:
    """NULL for a plain blob."""
    if view.extra == NULL or view.extra[3 * blob] + view.extra[3 * blob + 2] == 0:
        return NULL
    return view.extra + 3 * blob


cdef inline double widest(const double* extra) noexcept nogil:
    """A bound on its variance in any direction."""
    return 0 if extra == NULL else extra[0] + extra[2]


cdef inline void set_extra(double* extra, double xx, double xy, double yy) noexcept nogil:
    """Makes a covariance of any numbers. Unknown counts as none, and the limit keeps every gate small."""
    cdef double most = 100, shrink
    if not (xx >= 0 and yy >= 0 and xx + yy < 1e300):
        xx = yy = 0
    shrink = most / max(xx + yy, most)
    xx, xy, yy = shrink * xx, shrink * xy, shrink * yy
    if not xy * xy <= 1.01 * xx * yy:
        xy = 0
    elif xy * xy > xx * yy:  # by rounding
        xy *= xx * yy / (xy * xy)
    extra[0], extra[1], extra[2] = xx, xy, yy


cdef inline void add_extra(double* S, const double* extra) noexcept nogil:
    if extra != NULL:
        S[0], S[1], S[2] = S[0] + extra[0], S[1] + extra[1], S[2] + extra[2]


cdef inline void invert2(const double* S, double* W) noexcept nogil:
    cdef double xx = S[0], xy = S[1], yy = S[2], scale = 1 / (xx * yy - xy * xy)
    W[0], W[1], W[2] = scale * yy, -scale * xy, scale * xx


cdef inline void blob_weight(double variance, const double* extra, double* W) noexcept nogil:
    """The inverse of a blob's covariance."""
    if extra == NULL:
        W[0] = W[2] = 1 / variance
        W[1] = 0
    else:
        W[0], W[1], W[2] = variance + extra[0], extra[1], variance + extra[2]
        invert2(W, W)


cdef inline double weighed(const double* W, double x, double y) noexcept nogil:
    """rᵀ W r."""
    return W[0] * x * x + 2 * W[1] * x * y + W[2] * y * y
