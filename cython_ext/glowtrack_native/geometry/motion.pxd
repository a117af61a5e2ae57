# A rigid body's state, and what one instant's pixels say about it.
#
# An error has 12 terms, all in world axes: position, rotation (q_true = exp(e) q), velocity, angular rate.
# Inside the kernels a body's origin is the mean of its markers.

cdef struct Pose:
    double p[3]
    double q[4]
    double v[3]
    double w[3]


cdef struct Motion:
    double t_s
    Pose pose
    double P[144]  # covariance of the error


# The matched pixels' cost, linearised: for a state `at` + e it is eᵀ information e - 2 gradientᵀ e + constant.
# That is all that a filter needs of them, however few they are, so it can be queued and applied later.
cdef struct Evidence:
    double t_s
    Pose at
    int size  # 6 if every blob was seen at t_s; 12 if their own times bring in the velocities
    double information[144]  # (size, size): Σ Hᵀ H / σ²; singular with under three markers
    double gradient[12]  # Σ Hᵀ (seen - projected) / σ²
    int rays
    int markers


cdef inline bint too_turned(double variance) noexcept nogil:
    """Whether the sum of a rotation's variances is more than a tracked pose may have: that of 5°."""
    return variance > 0.087 * 0.087
