from .sparse_kalman cimport Gain
from .strapdown cimport Estimate, Look


cdef struct BiasNoise:
    double shift  # the variance of the bias's change in a gap
    double interval_s  # the usual time between sightings
    bint in_gap
    double since_s
    double moved[3]  # the sum of the bias's corrections since then
    double allowed  # the variance that the filter expects of that sum


cdef void restart(BiasNoise* noise, const Estimate* x) noexcept nogil
cdef void begin_gap(BiasNoise* noise, Estimate* x, double unseen_s) noexcept nogil
cdef bint end_gap(BiasNoise* noise, Estimate* x, const Gain* gain, double gap_s, double* surprise) noexcept nogil
cdef void note_sighting(
    BiasNoise* noise, Estimate* x, const Look* look, const Gain* gain, double unseen_s
) noexcept nogil
