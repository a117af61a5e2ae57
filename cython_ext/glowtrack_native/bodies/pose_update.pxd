from ..geometry.cameras cimport MAX_MARKERS
from .guesses cimport Guess
from ..geometry.motion cimport Evidence, Motion
from .marker_projection cimport Sightings


# Sums over one marker's rays, with J = d pixel / d point, r the residual, W its weight and t the ray's own time.
cdef struct MarkerSums:
    double A[27]  # Σ tᵏ Jᵀ W J for k = 0, 1, 2
    double b[6]  # Σ tᵏ Jᵀ W r for k = 0, 1
    double D[9]  # (I + slack² A₀)⁻¹
    double shift[3]  # how far the marker sits from its place
    double cost  # of that shift
    int rays


cdef class Fitter(Sightings):
    cdef MarkerSums[MAX_MARKERS] sums
    cdef double finest_m  # the noise of the sharpest ray, at the body

    cdef bint fit(self, const Motion* prior, double since_s, double slack_m, Guess* guess) noexcept nogil
    cdef void gather(self, double slack_m, Evidence* evidence) noexcept nogil
    cdef double residuals(self, const double* step, double slack_m) noexcept nogil
    cdef void judge(self, double slack_m, Guess* guess) noexcept nogil
