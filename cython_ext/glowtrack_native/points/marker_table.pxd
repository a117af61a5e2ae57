from ..geometry.blob_noise cimport extra_of
from ..geometry.cameras cimport Camera, View
from ..geometry.panel cimport Panel
from .triangulation cimport Fit, Sighting


cdef class Fits:
    cdef Fit* fits
    cdef int count
    cdef int** used_by  # used_by[v][b] is the fit that used blob b of views[v], or -1

    cdef const Camera* cameras
    cdef const double* variances  # of each camera's blobs, px²
    cdef const View* views
    cdef double** doubts_px
    cdef int view_count, capacity
    cdef Sighting* sightings
    cdef int sighting_count
    cdef int* users
    cdef int* by_label
    cdef int* members  # view * MAX_BLOBS + blob, for each labelled marker in turn
    cdef Panel panel
    cdef list memory

    cdef int attach(self, const Camera* cameras, const double* variances, int count, int capacity) except -1
    cdef void begin(self, const View* views, double** doubts_px, int count) noexcept nogil
    cdef void fit_labelled(self) noexcept nogil
    cdef void keep(self, const Fit* fit) noexcept nogil
    cdef int twin(self, const Fit* fit) noexcept nogil


cdef inline bint usable(Fits fits, int view, int blob) noexcept nogil:
    return fits.doubts_px[view][blob] < 2


cdef inline void sight(Fits fits, int view, int blob, Sighting* sighting) noexcept nogil:
    cdef int camera = fits.views[view].camera
    cdef double doubt = fits.doubts_px[view][blob]
    sighting.camera, sighting.xy = &fits.cameras[camera], &fits.views[view].xy[2 * blob]
    sighting.variance, sighting.view, sighting.blob = fits.variances[camera] + doubt * doubt, view, blob
    sighting.extra = extra_of(&fits.views[view], blob)
