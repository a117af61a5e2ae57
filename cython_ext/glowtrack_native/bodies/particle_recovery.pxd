from ..geometry.motion cimport Motion
from ..geometry.particles cimport ParticleCloud
from .blob_grid cimport Sight
from .motion_model cimport Track


cdef enum:
    CLOUDS = 4  # bodies that can be in trouble at once


cdef class Recovery:
    cdef list memory
    cdef int count
    cdef void* clouds[CLOUDS]
    cdef int[CLOUDS] owners  # -1 while a cloud is free
    cdef Motion[CLOUDS] motions

    cdef bint follow(self, int body, const Track* track, Sight sight, Motion* motion) noexcept nogil
    cdef void release(self, int body) noexcept nogil
