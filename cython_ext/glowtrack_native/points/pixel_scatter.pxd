from ..geometry.cameras cimport MAX_CAMERAS, Camera
from .triangulation cimport Fit


cdef class Scatter:
    cdef double variances[MAX_CAMERAS]  # px², along each axis
    cdef unsigned int sets  # how many it has learnt from

    cdef Camera* cameras
    cdef int count
    cdef double t_s
    cdef double squares[MAX_CAMERAS]
    cdef double freedoms[MAX_CAMERAS]
    cdef bint fresh[MAX_CAMERAS]

    cdef void attach(self, Camera* cameras, int count) noexcept
    cdef void learn(self, const Fit* fit) noexcept nogil
    cdef void update(self, double t_s) noexcept nogil
