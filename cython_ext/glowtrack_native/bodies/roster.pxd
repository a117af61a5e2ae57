from ..geometry.cameras cimport MAX_CAMERAS
from .shapes cimport Shape
from .blob_grid cimport Sight
from .motion_model cimport Track


cdef enum:
    REMEMBERED = 16384  # points


cdef class Roster:
    cdef list memory
    cdef int count, most_markers
    cdef bint one_camera, floor
    cdef Shape* shapes  # of the bodies, and then of their mirror images
    cdef Track* tracks
    cdef short[REMEMBERED] owners  # by a point's id: the last confirmed body that had it, or -1
    cdef void** filters  # each body's InertialFilter, or NULL
    cdef double[MAX_CAMERAS] period_s  # by camera; 0 until it is known
    cdef double predicted_limit_s, inertial_limit_m, tracked_limit_m
    cdef double calibration_variance  # along each axis: what the wand left unknown
    cdef double sighting_lasts  # in frame periods

    cdef void predict(self, double t_s) noexcept nogil
    cdef void accept(self, int body, Sight sight, bint inertial) noexcept nogil
    cdef void review(self, int body, double t_s) noexcept nogil
    cdef void note_straying(self, Track* track, double t_s) noexcept nogil
    cdef void drop(self, int body) noexcept nogil
    cdef void drop_inertial(self, int body) noexcept nogil
    cdef bint plausible(self, int body, double t_s, const double* q) noexcept nogil
    cdef int status(self, int body, double t_s) noexcept nogil
    cdef int reason(self, int body, double t_s) noexcept nogil
    cdef bint vague(self, const Track* track, double t_s, double times) noexcept nogil
