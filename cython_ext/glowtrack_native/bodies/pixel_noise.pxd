# Learns each camera's scatter from the residuals of confirmed bodies.

from libc.math cimport sqrt

from ..geometry.blob_noise cimport extra_of, widest
from ..geometry.cameras cimport MAX_CAMERAS
from .guesses cimport Guess, Match
from .blob_grid cimport Sight


cdef struct PixelNoise:  # by camera
    double cost[MAX_CAMERAS]  # since the last `apply_noise`
    double freedom[MAX_CAMERAS]  # what chance would give for that cost
    double experience[MAX_CAMERAS]  # the degrees of freedom behind the present estimate


cdef inline void note_residuals(PixelNoise* noise, Sight sight, const Guess* guess) noexcept nogil:
    """A blob teaches as far as its covariance is the camera's. What weighs little keeps its freedom to itself."""
    cdef double share, plain, weight = 0
    cdef double W[3]
    cdef const Match* match
    cdef int i
    for i in range(guess.count):
        match = &guess.matches[i]
        if match.blob >= 0:
            sight.weight(match.view, match.blob, W)
            weight += sight.variance(match.view) * (W[0] + W[2]) / 2
    share = (guess.pixel_freedom - 2 * (guess.evidence.rays - weight)) / weight
    if share < 0:
        return
    for i in range(guess.count):
        match = &guess.matches[i]
        if match.blob >= 0:
            plain = 1 / (1 + widest(extra_of(&sight.views[match.view], match.blob)) / sight.variance(match.view))
            noise.cost[sight.views[match.view].camera] += plain * match.cost
            noise.freedom[sight.views[match.view].camera] += plain * share


cdef inline void apply_noise(PixelNoise* noise, Sight sight) noexcept nogil:
    """A camera that sees no body forgets, and returns to what the loose markers show."""
    cdef double gain, variance
    cdef int v, c
    for v in range(sight.count):
        c, variance = sight.views[v].camera, sight.variance(v)
        if noise.freedom[c] > 0:
            gain = noise.freedom[c] / (10 + noise.experience[c] + noise.freedom[c])
            variance *= 1 + gain * (noise.cost[c] / noise.freedom[c] - 1)
            noise.experience[c] = min(0.97 * noise.experience[c] + 0.3 * noise.freedom[c], 1000.0)
        else:
            noise.experience[c] *= 0.97
            variance += 0.1 / (1 + noise.experience[c]) * (sight.cameras.cameras[c].sigma_px ** 2 - variance)
        sight.sigma_px[c] = max(0.03, min(sqrt(variance), 5.0))
        noise.cost[c] = noise.freedom[c] = 0
