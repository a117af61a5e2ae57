"""What simd.h offers. The comments are there."""

from libc.stdint cimport uint8_t, uint16_t, uint64_t


cdef extern from "simd.h" nogil:
    enum:
        MAX_PATHS
        STREAMS
        STRIP_ROWS
        CELL_PX
        LINE

    ctypedef struct Frame:
        const uint8_t* pixels
        ptrdiff_t stride
        int width, height, deep, threshold

    ctypedef struct Word:
        uint64_t bits
        int x, y

    ctypedef struct Ahead:
        ptrdiff_t bytes_left

    ctypedef struct Box:
        int x0, x1, y0, y1

    ctypedef struct Bell:
        int origin_x, origin_y
        float x, y, scale_x, scale_y, level

    ctypedef struct Sums:
        float light, u, v, uu, uv, vv, lit, peak

    ctypedef struct Map:
        int columns, rows, prominent
        ptrdiff_t stride
        uint16_t* cells
        uint16_t* ground
        uint16_t* excess
        uint16_t* spare

    ctypedef struct Rim:
        float* left
        float* across
        float* top
        float* down

    ctypedef struct Path:
        const char* name
        int (*scan)(const Frame*, int, int, int, uint8_t*, Word*, Ahead*) noexcept nogil
        uint64_t (*word)(const Frame*, int, int) noexcept nogil
        void (*weigh)(const Frame*, const Box*, const Bell*, Sums*) noexcept nogil
        void (*pool)(const Frame*, const Map*) noexcept nogil
        void (*open)(const Map*) noexcept nogil
        void (*level)(const Frame*, const Box*, const Rim*, uint16_t*, ptrdiff_t) noexcept nogil

    int usable_paths(Path* out)
    int pixel_in(const uint8_t* row, ptrdiff_t x, int deep)
    Ahead strip_ahead(const Frame* frame, int y)
    void fetch_ahead(Ahead* ahead, int turns)
    int trailing_zeros "__builtin_ctzll"(uint64_t bits)


cdef inline int pixel(const Frame* frame, int x, int y) noexcept nogil:
    return pixel_in(frame.pixels + y * frame.stride, x, frame.deep)
