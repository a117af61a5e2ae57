from ..points.finder cimport Point
from .proposals cimport Shortlist
from .shapes cimport Shape


cdef enum:
    NEIGHBOURS = 64  # points about a seed that a body may use


cdef struct Triangle:
    float sides[3]  # 01, 02, 12
    short kind
    bint least  # its other corners are among the three markers nearest to its first
    unsigned char markers[3]


cdef class TriangleTable:
    cdef list memory
    cdef const Shape* shapes
    cdef Triangle* triangles
    cdef int* starts  # of each cell's triangles
    cdef double cell_m
    cdef double reach_m  # no two markers of one body are farther apart

    cdef int fill(self, const Shape* shapes, int count) except -1
    cdef void look_up(self, const Point** near, int count, Shortlist* shortlist) noexcept nogil
    cdef void verify(
        self, const Triangle* triangle, const Point** corners, const Point** near, int count, Shortlist* shortlist
    ) noexcept nogil
