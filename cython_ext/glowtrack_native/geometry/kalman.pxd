from .motion cimport Evidence, Motion, Pose


cdef struct Innovation:
    double correction[12]  # posterior - prior
    double surprise  # the normalised squared innovation; about 6 when the prior is honest
    double prior_cost  # the correction's squared length under the prior
    double log_shrink  # log (|P before| / |P after|)
    double freedom  # how many of the pixels' degrees of freedom the state used up


cdef void difference(const Pose* a, const Pose* b, double* error) noexcept nogil
cdef void nudge(Pose* pose, const double* error) noexcept nogil
cdef void at_rest(Motion* motion, double position_m, double rotation_rad, double speed, double rate) noexcept nogil
cdef void advance(Motion* motion, double t_s) noexcept nogil
cdef void add_process_noise(Motion* motion, double dt_s, const double* densities) noexcept nogil
cdef bint update(const Motion* prior, const Evidence* evidence, Motion* posterior, Innovation* out) noexcept nogil
