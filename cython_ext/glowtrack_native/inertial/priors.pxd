from .samples cimport Ring
from ..geometry.motion cimport Evidence
from .strapdown cimport Estimate


cdef struct Mounting:  # what the rig's files say
    double R[9]  # IMU axes to the carrier's
    double position[3]
    double accel_offset_s


cdef void reset_calibration(Estimate* x, const Mounting* body, double pace, bint wide) noexcept nogil
cdef void reset_gravity(Estimate* x, const Mounting* camera, const Ring* ring, bint rides, bint wide) noexcept nogil
cdef void reset_motion(Estimate* x, const Evidence* evidence) noexcept nogil
cdef void loosen(Estimate* x, double amount_s) noexcept nogil
cdef void hold_mount(Estimate* x, double t_s) noexcept nogil
cdef double recent_force(const Ring* ring, const Mounting* mounting, double t_s, double* force) noexcept nogil
