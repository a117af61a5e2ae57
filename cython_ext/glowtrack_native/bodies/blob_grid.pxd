from libc.stdint cimport int16_t

from ..geometry.blob_noise cimport blob_weight, extra_of
from ..geometry.cameras cimport FREE, MAX_CAMERAS, MAX_MARKERS, Camera, CameraSet, View
from ..geometry.panel cimport Panel


cdef enum:
    STRIPS = 256  # across a crowded image
    BLOCK = 8  # blobs that are tried at once


cdef struct Grid:  # a view's blobs, by upright strips
    int last  # of the strips in use
    double scale  # strips to a pixel
    double widest  # of its blobs' extra variances
    int16_t* blobs
    float* rough  # the x of each of `blobs`, then the y
    int16_t starts[STRIPS + 2]  # where each strip begins among `blobs`


cdef class Sight:
    cdef list memory
    cdef CameraSet cameras
    cdef double t_s
    cdef int count
    cdef View[MAX_CAMERAS] views  # the labels are our own; the pixels are borrowed
    cdef Grid* grids
    cdef Panel panel
    cdef double[MAX_CAMERAS] sigma_px  # by camera
    cdef double[MAX_CAMERAS] merge_px  # by camera: spots closer than this become one blob
    cdef unsigned char* open  # by body: its blobs may be taken by others

    cdef void load(self, double t_s, const View* views, int count, bint labelled) noexcept nogil
    cdef int nearest(
        self, int view, const double* xy, const double* S, double gate, int wanted, int* blobs, double* costs
    ) noexcept nogil
    cdef int count_within(self, int view, const double* xy, double radius_px) noexcept nogil

    cdef inline const Camera* camera(self, int view) noexcept nogil:
        return &self.cameras.cameras[self.views[view].camera]

    cdef inline double variance(self, int view) noexcept nogil:
        return self.sigma_px[self.views[view].camera] * self.sigma_px[self.views[view].camera]

    cdef inline void weight(self, int view, int blob, double* W) noexcept nogil:
        blob_weight(self.variance(view), extra_of(&self.views[view], blob), W)

    cdef inline bint usable(self, int label) noexcept nogil:
        return label == FREE or (label >= 0 and self.open[label // MAX_MARKERS])
