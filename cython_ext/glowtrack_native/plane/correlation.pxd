from libc.stdint cimport int16_t, uint8_t


cdef enum:
    WINDOW = 16  # pixels along each side of what is compared
    PATCH = 41  # and of what is kept, so that a window can be cut from it turned, or at 0.6 of the size


cdef struct Image:
    const uint8_t* pixels
    int width, height
    Py_ssize_t stride


cdef struct Patch:
    double centre[2]  # the feature's place in it
    double A[4]  # d pixel / d plane, in the view that it was cut from
    uint8_t pixels[PATCH * PATCH]


cdef struct Template:
    int16_t values[WINDOW * WINDOW]
    double total, norm  # of the values, and of their deviations from the mean
    double xy[2]  # the feature's pixel, when the window's first is at `left` and `top`
    int left, top


cdef struct Peak:
    double xy[2]
    double score


cdef double corner_strength(const Image* image, int x, int y) noexcept nogil
cdef bint cut_patch(const Image* image, const double* xy, const double* A, Patch* patch) noexcept nogil
cdef bint warp(const Patch* patch, const double* A, const double* xy, Template* template) noexcept nogil
cdef int search(const Image* image, const Template* template, const double* S, int wanted, Peak* peaks) noexcept nogil
