from ..geometry.cameras cimport Camera, View
from .blob_flow cimport FlowRoom, Shot


cdef enum:
    KEPT = 5  # frames of each camera


cdef struct Reel:  # one camera's latest frames
    Shot shots[KEPT]  # newest first
    int count
    double period_s  # the shortest of their intervals; infinite until there are two
    int astray  # counts down from its last frame that fell between two instants


cdef class Aligner:
    cdef double t_s
    cdef int count
    cdef View* views
    cdef double** doubts_px  # doubts_px[v][b]: how far off the move to t_s may have left that blob

    cdef const Camera* cameras
    cdef int camera_count
    cdef Reel* reels
    cdef double instant_s, period_s
    cdef bint pending
    cdef double* moved_xy
    cdef double* doubts
    cdef double* no_doubts
    cdef FlowRoom room
    cdef list memory

    cdef int attach(self, const Camera* cameras, int count) except -1
    cdef bint add(self, double t_s, const View* views, int count) noexcept nogil
    cdef void keep(self, const View* view) noexcept nogil
    cdef void find_period(self, double t_s) noexcept nogil
    cdef bint begins_instant(self, double t_s, const View* views, int count) noexcept nogil
    cdef bint complete(self, double instant_s, double now_s) noexcept nogil
    cdef void align(self, double t_s) noexcept nogil
    cdef void follow(self, int camera, int age) noexcept nogil
