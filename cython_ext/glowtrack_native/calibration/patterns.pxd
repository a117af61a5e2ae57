# Finds a body's projected markers among a frame's blobs, even where the whole pattern is shifted.
#
# A camera that has turned a little, or stamps its frames late, shows the right pattern in the wrong position.

from libc.math cimport sqrt


cdef enum:
    PATTERN = 8  # markers of one body that are used in a view
    CANDIDATES = 128  # blobs that are tried


cdef struct Pattern:
    int count
    int markers[PATTERN]
    double xy[2 * PATTERN]
    double world[3 * PATTERN]
    # What `find_pattern` gives.
    int hits
    int unmoved  # if it was not found: the markers that have a blob just where they were expected
    int blobs[PATTERN]  # or -1
    double shift[2]
    double shift_px


cdef inline int pair_markers(
    const Pattern* pattern, const double* xy, const int* near, int count, double* shift, double within_px, int* blobs
) noexcept nogil:
    """Gives each shifted marker its nearest blob that is still free, and moves `shift` to the mean of the pairs."""
    cdef double dx, dy, least, sum_x = 0, sum_y = 0
    cdef int m, i, hits = 0
    for m in range(pattern.count):
        blobs[m], least = -1, within_px * within_px
        for i in range(count):
            dx = xy[2 * near[i]] - pattern.xy[2 * m] - shift[0]
            dy = xy[2 * near[i] + 1] - pattern.xy[2 * m + 1] - shift[1]
            if dx * dx + dy * dy < least:
                blobs[m], least = near[i], dx * dx + dy * dy
        for i in range(m):
            if blobs[i] == blobs[m]:
                blobs[m] = -1
        if blobs[m] >= 0:
            hits += 1
            sum_x += xy[2 * blobs[m]] - pattern.xy[2 * m]
            sum_y += xy[2 * blobs[m] + 1] - pattern.xy[2 * m + 1]
    if hits:
        shift[0], shift[1] = sum_x / hits, sum_y / hits
    return hits


cdef inline int blobs_near(const double* xy, int count, const double* at, double reach_px, int* near) noexcept nogil:
    cdef int b, found = 0
    for b in range(count):
        if (xy[2 * b] - at[0]) ** 2 + (xy[2 * b + 1] - at[1]) ** 2 < reach_px * reach_px and found < CANDIDATES:
            near[found] = b
            found += 1
    return found


cdef inline bint find_pattern(
    Pattern* pattern, const double* xy, int count, double reach_px, double noise_px, bint lenient
) noexcept nogil:
    """Three markers will do where they were expected. Further off it takes four, if there are four.

    With `lenient`, three will also do if no marker has stayed.
    """
    cdef int near[CANDIDATES]
    cdef int beside[CANDIDATES]
    cdef int blobs[PATTERN]
    cdef double shift[2]
    cdef double[2] middle = [0, 0]
    cdef double radius_px = 0, within_px, length, score, best = 0
    cdef int m, i, hits, candidates, neighbours, least
    pattern.hits = pattern.unmoved = 0
    if pattern.count < 2 or count < 2:
        return False
    for m in range(2 * pattern.count):
        middle[m % 2] += pattern.xy[m] / pattern.count
    for m in range(pattern.count):
        radius_px = max(radius_px, (pattern.xy[2 * m] - middle[0]) ** 2 + (pattern.xy[2 * m + 1] - middle[1]) ** 2)
    radius_px = sqrt(radius_px)
    within_px = 0.8 + 0.04 * radius_px + 3 * noise_px
    candidates = blobs_near(xy, count, middle, radius_px + 2 * within_px, near)
    pattern.shift[0] = pattern.shift[1] = 0
    if pair_markers(pattern, xy, near, candidates, pattern.shift, 1.5 * within_px, blobs) >= 3:
        pattern.hits = pair_markers(pattern, xy, near, candidates, pattern.shift, within_px, pattern.blobs)
    if pattern.hits < 3:
        pattern.hits, shift[0], shift[1] = 0, 0, 0
        pattern.unmoved = pair_markers(pattern, xy, near, candidates, shift, 0.8 + 3 * noise_px, blobs)
        least = 3 if pattern.count < 4 or (lenient and not pattern.unmoved) else 4
        candidates = blobs_near(xy, count, middle, radius_px + reach_px, near)
        for i in range(candidates):
            neighbours = blobs_near(xy, count, xy + 2 * near[i], 2 * radius_px + within_px, beside)
            for m in range(pattern.count - 2 if neighbours >= 3 else 0):
                shift[0], shift[1] = xy[2 * near[i]] - pattern.xy[2 * m], xy[2 * near[i] + 1] - pattern.xy[2 * m + 1]
                length = sqrt(shift[0] * shift[0] + shift[1] * shift[1])
                hits = pair_markers(pattern, xy, beside, neighbours, shift, within_px, blobs)
                score = hits - length / (length + 50)
                if hits >= least and length < reach_px and score > best:
                    best, pattern.hits, pattern.shift, pattern.blobs = score, hits, shift, blobs
    pattern.shift_px = sqrt(pattern.shift[0] ** 2 + pattern.shift[1] ** 2)
    return pattern.hits >= 3
