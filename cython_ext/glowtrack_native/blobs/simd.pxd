"""What simd.h offers. The comments are there."""

from libc.stdint cimport uint8_t, uint64_t


cdef extern from "simd.h" nogil:
    enum:
        MAX_PATHS

    ctypedef struct Frame:
        const uint8_t* pixels
        ptrdiff_t stride
        int width, height, deep, threshold

    ctypedef struct Word:
        uint64_t bits
        int x, y

    ctypedef struct Box:
        int x0, x1, y0, y1

    ctypedef struct Bell:
        int origin_x, origin_y
        float x, y, scale_x, scale_y, level

    ctypedef struct Sums:
        float light, u, v, uu, uv, vv, lit, peak

    ctypedef struct Path:
        const char* name
        int (*scan)(const Frame*, int, int, Word*) noexcept nogil
        void (*weigh)(const Frame*, const Box*, const Bell*, Sums*) noexcept nogil

    int usable_paths(Path* out)
    int pixel_in(const uint8_t* row, ptrdiff_t x, int deep)
    int trailing_zeros "__builtin_ctzll"(uint64_t bits)
