# Learns each camera's scatter from the residuals of confirmed bodies.

from libc.math cimport sqrt

from ..geometry.cameras cimport MAX_CAMERAS
from .guesses cimport Guess, Match
from .blob_grid cimport Sight


cdef struct PixelNoise:  # by camera
    double cost[MAX_CAMERAS]  # since the last `apply_noise`
    double freedom[MAX_CAMERAS]  # what chance would give for that cost
    double experience[MAX_CAMERAS]  # the degrees of freedom behind the present estimate


cdef inline void note_residuals(PixelNoise* noise, Sight sight, const Guess* guess) noexcept nogil:
    cdef double share = guess.pixel_freedom / guess.evidence.rays
    cdef const Match* match
    cdef int i
    for i in range(guess.count):
        match = &guess.matches[i]
        if match.blob >= 0:
            noise.cost[sight.views[match.view].camera] += match.cost
            noise.freedom[sight.views[match.view].camera] += share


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
