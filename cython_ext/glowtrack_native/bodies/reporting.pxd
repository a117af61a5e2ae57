from ..geometry.motion cimport Motion
from .motion_model cimport PoseRow, Track


cdef double stated_variance(const Track* track, const Motion* motion, double t_s, bint of_rotation) noexcept nogil
cdef void write_row(Track* track, const Motion* motion, int status, PoseRow* row) noexcept nogil
