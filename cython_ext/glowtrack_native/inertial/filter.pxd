# One body's IMU-driven filter. Times are seconds since the tracker's epoch, and motions are as in motion.pxd.

from ..geometry.motion cimport Evidence, Motion

cdef struct Core


cdef class InertialFilter:
    cdef char* memory
    cdef Core* core
    cdef tuple owners  # of the memory that the core points into

    cdef bint predict(self, double t_s, Motion* prior) noexcept nogil
    cdef void correct(self, const Evidence* evidence, Motion* posterior) noexcept nogil
    cdef void lose(self) noexcept nogil
    cdef bint plausible(self, double t_s, const double* q) noexcept nogil
