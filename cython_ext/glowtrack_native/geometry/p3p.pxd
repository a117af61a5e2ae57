cdef enum:
    MAX_PLACINGS = 8

cdef int place_triangle(const double* sides2, const double* rays, double* corners) noexcept nogil
