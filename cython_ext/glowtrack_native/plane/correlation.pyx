"""Patches of a plane, warped to the present view and found by normalised cross-correlation."""

from libc.math cimport fabs, floor, sqrt
from libc.string cimport memcpy

cdef enum:
    ROUGH = 6  # places from the coarse scan that are climbed from

cdef double GOOD = 0.75
cdef double PROMISING = 0.4
cdef double MOST_MAGNIFIED = 2.2
cdef double COARSE_PLACES = 450  # about the most that one scan tries


cdef double corner_strength(const Image* image, int x, int y) noexcept nogil:
    """The RMS gradient about a pixel, in its weakest direction. An edge has none."""
    cdef int i, j, dx, dy, xx = 0, xy = 0, yy = 0
    cdef const uint8_t* p
    if not (PATCH // 2 <= x < image.width - PATCH // 2 and PATCH // 2 <= y < image.height - PATCH // 2):
        return 0
    for i in range(-5, 6):
        p = image.pixels + (y + i) * image.stride + x
        for j in range(-5, 6):
            dx, dy = p[j + 1] - p[j - 1], p[j + image.stride] - p[j - image.stride]
            xx, xy, yy = xx + dx * dx, xy + dx * dy, yy + dy * dy
    return sqrt(max((xx + yy) / 2.0 - sqrt((xx - yy) / 2.0 * ((xx - yy) / 2.0) + <double>xy * xy), 0.0) / 121) / 2


cdef bint cut_patch(const Image* image, const double* xy, const double* A, Patch* patch) noexcept nogil:
    cdef int left, top, row
    if not (PATCH // 2 <= xy[0] < image.width - PATCH // 2 - 1 and PATCH // 2 <= xy[1] < image.height - PATCH // 2 - 1):
        return False
    left, top = <int>(xy[0] + 0.5) - PATCH // 2, <int>(xy[1] + 0.5) - PATCH // 2
    patch.centre[0], patch.centre[1] = xy[0] - left, xy[1] - top
    memcpy(patch.A, A, sizeof(patch.A))
    for row in range(PATCH):
        memcpy(patch.pixels + row * PATCH, image.pixels + (top + row) * image.stride + left, PATCH)
    return True


cdef bint warp(const Patch* patch, const double* A, const double* xy, Template* template) noexcept nogil:
    """What a view with d pixel / d plane = A shows about `xy`. False if it is too unlike the patch's own.

    The fraction of `xy` goes into the template, so a good prediction peaks at a whole pixel, where a parabola is exact.
    """
    cdef double scale = 1 / (A[0] * A[3] - A[1] * A[2]), squares = 0, u, v, dx, dy
    cdef double M[4]
    cdef const uint8_t* p
    cdef int i, j, value
    for i in range(2):
        M[2 * i] = scale * (patch.A[2 * i] * A[3] - patch.A[2 * i + 1] * A[2])
        M[2 * i + 1] = scale * (patch.A[2 * i + 1] * A[0] - patch.A[2 * i] * A[1])
        if not (fabs(M[2 * i]) + fabs(M[2 * i + 1])) * (WINDOW // 2) < PATCH // 2 - 1:
            return False
    if not (M[0] * M[3] - M[1] * M[2]) * MOST_MAGNIFIED * MOST_MAGNIFIED > 1 or not fabs(xy[0]) + fabs(xy[1]) < 1e6:
        return False
    template.xy[0], template.xy[1], template.total = xy[0], xy[1], 0
    template.left, template.top = <int>floor(xy[0]) - WINDOW // 2 + 1, <int>floor(xy[1]) - WINDOW // 2 + 1
    for i in range(WINDOW):
        for j in range(WINDOW):
            dx, dy = template.left + j - xy[0], template.top + i - xy[1]
            u, v = patch.centre[0] + M[0] * dx + M[1] * dy, patch.centre[1] + M[2] * dx + M[3] * dy
            p = patch.pixels + PATCH * <int>v + <int>u
            u, v = u - <int>u, v - <int>v
            value = <int>(8 * ((1 - v) * (p[0] + u * (p[1] - p[0])) + v * (p[PATCH] + u * (p[PATCH + 1] - p[PATCH]))))
            template.values[WINDOW * i + j] = value
            template.total += value
            squares += value * value
    template.norm = sqrt(max(squares - template.total * template.total / (WINDOW * WINDOW), 0.0))
    return template.norm > 0


cdef inline double correlation(const Image* image, const Template* template, int dx, int dy) noexcept nogil:
    cdef int left = template.left + dx, top = template.top + dy, i, total = 0, squares = 0, products = 0
    cdef uint8_t window[WINDOW * WINDOW]
    cdef int16_t value
    cdef double variance
    if not (0 <= left <= image.width - WINDOW and 0 <= top <= image.height - WINDOW):
        return -1
    for i in range(WINDOW):  # one long loop over a copy vectorises far better than sixteen short ones
        memcpy(window + WINDOW * i, image.pixels + (top + i) * image.stride + left, WINDOW)
    for i in range(WINDOW * WINDOW):
        value = window[i]
        total += value
        squares += value * value
        products += value * template.values[i]
    variance = squares - <double>total * total / (WINDOW * WINDOW)
    return (products - template.total * total / (WINDOW * WINDOW)) / (template.norm * sqrt(variance + WINDOW * WINDOW))


cdef bint climb(const Image* image, const Template* template, int dx, int dy, Peak* peak) noexcept nogil:
    """Goes uphill to a maximum, and places it between the pixels by a quadratic."""
    cdef double s[9]
    cdef double gx, gy, hxx, hxy, hyy, size
    cdef int _, k, best
    for _ in range(5):
        best = 4
        for k in range(9):
            s[k] = correlation(image, template, dx + k % 3 - 1, dy + k // 3 - 1)
        for k in range(9):
            if s[k] > s[best]:
                best = k
        if best == 4:
            break
        dx, dy = dx + best % 3 - 1, dy + best // 3 - 1
    else:
        return False
    gx, gy, hxy = (s[5] - s[3]) / 2, (s[7] - s[1]) / 2, (s[0] + s[8] - s[2] - s[6]) / 4
    hxx, hyy = s[3] + s[5] - 2 * s[4], s[1] + s[7] - 2 * s[4]
    size = hxx * hyy - hxy * hxy
    if s[4] < GOOD or s[0] == -1 or s[8] == -1 or not size > 0:
        return False
    gx, gy = (hxy * gy - hyy * gx) / size, (hxy * gx - hxx * gy) / size
    peak.xy[0], peak.xy[1], peak.score = template.xy[0] + dx + gx, template.xy[1] + dy + gy, s[4]
    return fabs(gx) < 1 and fabs(gy) < 1


cdef inline int keep(Peak* peaks, int count, int most, const Peak* peak, double apart) noexcept nogil:
    """Inserts into a list that has the best first, and only the better of two neighbours."""
    cdef int i, at = min(count, most - 1)
    for i in range(count):
        if fabs(peaks[i].xy[0] - peak.xy[0]) <= apart and fabs(peaks[i].xy[1] - peak.xy[1]) <= apart:
            at = i
            break
    if at < count and peaks[at].score >= peak.score:
        return count
    count += at == count
    while at > 0 and peaks[at - 1].score < peak.score:
        peaks[at] = peaks[at - 1]
        at -= 1
    peaks[at] = peak[0]
    return count


cdef int search(const Image* image, const Template* template, const double* S, int wanted, Peak* peaks) noexcept nogil:
    """The best matches inside the ellipse rᵀ S⁻¹ r <= 1 about the template's pixel. S is xx, xy, yy."""
    cdef double size = S[0] * S[2] - S[1] * S[1], middle, half
    cdef int stride = max(2, min(4, <int>sqrt(3.14 * sqrt(size) / COARSE_PLACES) + 1))
    cdef int rows = <int>(sqrt(S[2]) / stride), row, column, i, count = 0, found = 0
    cdef Peak rough[ROUGH]
    cdef Peak peak
    for row in range(-rows, rows + 1):
        peak.xy[1] = row * stride
        middle = S[1] / S[2] * peak.xy[1]
        half = sqrt(max(size / S[2] * (1 - peak.xy[1] * peak.xy[1] / S[2]), 0.0))
        for column in range(-<int>floor((half - middle) / stride), <int>floor((half + middle) / stride) + 1):
            peak.xy[0] = column * stride
            peak.score = correlation(image, template, column * stride, row * stride)
            if peak.score > PROMISING:
                count = keep(rough, count, min(wanted + 2, <int>ROUGH), &peak, stride)
    for i in range(count):
        if rough[i].score > rough[0].score - 0.3:
            if climb(image, template, <int>rough[i].xy[0], <int>rough[i].xy[1], &peak):
                found = keep(peaks, found, wanted, &peak, 1.5)
    return found
