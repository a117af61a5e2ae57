from ..geometry.cameras cimport MAX_CAMERAS
from .marker_projection cimport Sightings
from .motion_model cimport Track


cdef class SpotSizes(Sightings):
    cdef int bodies, most_markers, steps
    cdef double* areas_px[MAX_CAMERAS]  # of the blobs in the sight; whoever loads it fills these and `smallest_px`
    cdef double smallest_px[MAX_CAMERAS]  # infinite where areas are unknown
    cdef double* extras[MAX_CAMERAS]  # for the views that came without
    cdef float* usual_m2  # (bodies, cameras, markers): a spot's area at its marker's distance; 0 until it is seen
    cdef float* largest_px  # (bodies, cameras): the largest area that was last expected

    cdef void review(self, const Track* tracks) noexcept nogil
    cdef void compare(self, int body, int view) noexcept nogil
    cdef void widen(self, int view, int blob, double variance) noexcept nogil
