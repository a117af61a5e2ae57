from ..geometry.cameras cimport Camera
from .correlation cimport Image, Patch, Template


cdef enum:
    MAX_FEATURES = 4096
    COLUMNS = 8  # the image is cut into cells, and each uses one feature
    ROWS = 6
    ANCHORS = 4
    MAX_CHOSEN = COLUMNS * ROWS + ANCHORS


cdef struct Feature:
    double point[3]
    double record  # from 0 to 1: how often it was found where it should be, of late
    double used_s
    double baseline  # the widest angle, from where it was cut, at which it was still on the plane
    double first_ray[3]


cdef class PlaneMap:
    cdef list memory
    cdef int count
    cdef Feature* features  # the rectangle's corners come first
    cdef Patch* patches
    cdef int[COLUMNS * ROWS] cells  # the feature in use in each, or -1
    cdef int[MAX_CHOSEN] chosen
    cdef int chosen_count

    cdef void choose(self, const Camera* camera) noexcept nogil
    cdef bint template(self, int index, const Camera* camera, const double* xy, Template* template) noexcept nogil
    cdef bint add(self, const Image* image, const Camera* camera, const double* point, double t_s) noexcept nogil
    cdef int fill(self, const Image* image, const Camera* camera, const double[:, ::1] xy, double t_s) noexcept nogil
    cdef void report(self, int index, bint found, const Camera* camera, double t_s) noexcept nogil
