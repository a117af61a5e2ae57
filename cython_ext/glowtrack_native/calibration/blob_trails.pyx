"""Follows the blobs of one uncalibrated camera from frame to frame."""

import numpy as np

from libc.math cimport INFINITY, sqrt
from libc.stdint cimport int64_t


cdef enum:
    MOST_BLOBS = 48  # a fuller frame is not followed: the vote below takes the fourth power of this


cdef inline Py_ssize_t nearest(const double* xy, Py_ssize_t n, double x, double y, double* distance) noexcept nogil:
    cdef Py_ssize_t i, best = 0
    cdef double d2, least = INFINITY
    for i in range(n):
        d2 = (xy[2 * i] - x) ** 2 + (xy[2 * i + 1] - y) ** 2
        if d2 < least:
            best, least = i, d2
    distance[0] = sqrt(least)
    return best


cdef void link_frames(
    double* expected, Py_ssize_t n, const double* seen, Py_ssize_t m, double reach, int64_t* match
) noexcept nogil:
    """Markers of one wand swerve together, so each pair of blobs proposes a shift and all the others vote on it."""
    cdef double gate = reach / 4, x = 0, y = 0, dx, dy, d, cost, least = INFINITY
    cdef Py_ssize_t i, j, k
    for i in range(n):
        for j in range(m):
            dx, dy = seen[2 * j] - expected[2 * i], seen[2 * j + 1] - expected[2 * i + 1]
            d = sqrt(dx * dx + dy * dy)
            if d > reach:
                continue
            cost = 0.3 * d
            for k in range(n):
                if cost >= least:
                    break
                nearest(seen, m, expected[2 * k] + dx, expected[2 * k + 1] + dy, &d)
                cost += min(d, gate)
            if cost < least:
                x, y, least = dx, dy, cost
    for i in range(n):
        expected[2 * i] += x
        expected[2 * i + 1] += y
    for i in range(n):
        j = nearest(seen, m, expected[2 * i], expected[2 * i + 1], &d)
        match[i] = j if d < gate and nearest(expected, n, seen[2 * j], seen[2 * j + 1], &d) == i else -1


def follow(
    const double[::1] t_s, const int64_t[::1] starts, const double[:, ::1] xy, double longest_gap_s, double reach_px
):
    """For each blob the index of the same marker's blob in the next frame, or -1.

    Frame i holds the blobs `starts[i]` to `starts[i + 1]`. None is sought over `reach_px` from where it is expected.
    """
    result = np.full(xy.shape[0], -1, np.int64)
    cdef int64_t[::1] following = result
    cdef double[:, ::1] velocity = np.zeros((xy.shape[0], 2))
    cdef unsigned char[::1] has_velocity = np.zeros(xy.shape[0], np.uint8)
    cdef double expected[2 * MOST_BLOBS]
    cdef int64_t match[MOST_BLOBS]
    cdef Py_ssize_t frame, first, after, n, m, i, j, like, axis
    cdef double dt, d2, least
    with nogil:
        for frame in range(t_s.shape[0] - 1):
            first, after, dt = starts[frame], starts[frame + 1], t_s[frame + 1] - t_s[frame]
            n, m = after - first, starts[frame + 2] - after
            if not (0 < n <= MOST_BLOBS and 0 < m <= MOST_BLOBS and 0 < dt <= longest_gap_s):
                continue
            for i in range(first, after):
                like, least = i, 4 * reach_px * reach_px
                for j in range(first, after):  # a blob that has just appeared moves like its nearest neighbour
                    d2 = (xy[i, 0] - xy[j, 0]) ** 2 + (xy[i, 1] - xy[j, 1]) ** 2
                    if has_velocity[j] and d2 < least:
                        like, least = j, d2
                for axis in range(2):
                    expected[2 * (i - first) + axis] = xy[i, axis] + dt * velocity[like, axis]
            link_frames(expected, n, &xy[after, 0], m, reach_px, match)
            for i in range(n):
                if match[i] >= 0:
                    j = after + match[i]
                    following[first + i], has_velocity[j] = j, True
                    for axis in range(2):
                        velocity[j, axis] = (xy[j, axis] - xy[first + i, axis]) / dt
    return result
