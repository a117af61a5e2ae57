from libc.stdint cimport int64_t, uint64_t

from ..points.finder cimport Point
from .adoption cimport Adopter
from .candidates cimport Candidate
from .motion_model cimport Track
from .proposals cimport Shortlist
from .triangle_search cimport NEIGHBOURS, TriangleTable


cdef class Search(Adopter):
    cdef TriangleTable table
    cdef Shortlist shortlist
    cdef const Point* near[NEIGHBOURS]
    cdef uint64_t random
    cdef int64_t newest_id
    cdef int fits_left
    cdef int next_point, next_view, next_kind, next_body  # where each round robin goes on

    cdef void run(self, double now_s, bint exact) noexcept nogil
    cdef bint has_room(self) noexcept nogil
    cdef int next_audit(self, double due_s) noexcept nogil
    cdef void among_points(self, int old_seeds) noexcept nogil
    cdef bint explained(self, int point) noexcept nogil
    cdef void in_single_views(self) noexcept nogil
    cdef void examine(self, int body) noexcept nogil
    cdef void look_at_start(self, const Track* track) noexcept nogil
    cdef int nearest_point(self, const double* position, double within_m) noexcept nogil
    cdef int point_in_line(self, const Candidate* candidate) noexcept nogil
    cdef int busiest_view(self, const Candidate* candidate) noexcept nogil
    cdef void audit(self, int body) noexcept nogil
    cdef int propose_around(self, const Point* seed) noexcept nogil
    cdef int propose_in_view(self, int view, int owner, int tries) noexcept nogil
    cdef bint wanted(self, int kind) noexcept nogil
