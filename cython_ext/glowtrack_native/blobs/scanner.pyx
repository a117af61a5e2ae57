"""The blob kernel: one pass over a frame lists its lit pixels, and only their surroundings are read again."""

import numpy as np

from cpython.buffer cimport PyBUF_STRIDES, PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.stdint cimport int64_t, uint8_t, uint64_t
from libc.string cimport memcpy

from .centres cimport Blob, Scene, Shape, measure, shape_of
from .groups cimport MAX_REACH, Group, Run, add_runs, join_runs, sum_groups
from .simd cimport MAX_PATHS, Path, Word, usable_paths


cpdef enum:
    MAX_BLOBS = 1024
    MAX_JOIN_PX = MAX_REACH - 1

cdef enum:
    STRIP_ROWS = 32  # scanned at a time, so that a flood is noticed early and the words stay in the cache
    FLOODED = -1

BLOB = np.dtype(
    [("x", "f8"), ("y", "f8"), ("area", "i4"), ("peak", "i4"), ("elongation", "f4"), ("cut", "?")], align=True
)
cdef object empty = np.empty

cdef Path paths[MAX_PATHS]
PATHS = tuple([paths[i].name.decode() for i in range(usable_paths(paths))])


cdef class Scanner:
    """The memory for frames of one size, and the limits on their blobs. One thread at a time may use it."""

    cdef Scene scene
    cdef Word* words
    cdef Run* run_memory
    cdef Group* groups
    cdef Blob* blobs
    cdef int max_runs, max_groups, reach
    cdef int64_t min_area, max_area, max_lit
    cdef double max_elongation, min_fill
    cdef const uint64_t[:, ::1] hidden
    cdef object found
    cdef readonly bint flooded

    def __cinit__(
        self, int height, int width, str path, int64_t min_area, int64_t max_area, double max_elongation,
        double min_fill, int join_px,
    ):
        cdef int64_t pixels = <int64_t>width * height
        if height < 0 or width < 0 or pixels >= 1 << 30 or not 0 <= join_px <= MAX_JOIN_PX:
            raise ValueError("the frame's size or join_px is out of range")
        self.scene.frame.width, self.scene.frame.height, self.scene.path = width, height, paths[PATHS.index(path)]
        self.min_area, self.max_area, self.max_elongation, self.min_fill = min_area, max_area, max_elongation, min_fill
        self.reach, self.max_lit = join_px + 1, pixels // 2
        self.max_runs, self.max_groups = min(max(pixels // 16, 256), 65536), min(max(pixels // 128, 64), 4096)
        self.scene.hidden.words_in_row = (width + 63) // 64
        self.words = <Word*>PyMem_Malloc((STRIP_ROWS * self.scene.hidden.words_in_row + 1) * sizeof(Word))
        self.run_memory = <Run*>PyMem_Malloc((self.max_runs + 34) * sizeof(Run))  # a word's worth, and two end marks
        self.groups = <Group*>PyMem_Malloc(self.max_groups * sizeof(Group))
        if not (self.words and self.run_memory and self.groups):
            raise MemoryError
        self.run_memory[0] = Run(0, 0, -1, 0, 0)
        self.scene.runs = self.run_memory + 1
        self.found = np.zeros(MAX_BLOBS + 1, BLOB)
        self.blobs = <Blob*><size_t>self.found.__array_interface__["data"][0]

    def __dealloc__(self):
        PyMem_Free(self.words)
        PyMem_Free(self.run_memory)
        PyMem_Free(self.groups)

    def hide(self, masked):
        """Takes a boolean image of the pixels to ignore."""
        cdef int width = self.scene.frame.width, height = self.scene.frame.height
        if masked.shape != (height, width):
            raise ValueError("the mask has another size")
        cdef int64_t count = np.count_nonzero(masked)
        self.max_lit, self.scene.hidden.bits = (<int64_t>width * height - count) // 2, NULL
        if count:
            packed = np.zeros((height, self.scene.hidden.words_in_row * 8), np.uint8)
            packed[:, :(width + 7) // 8] = np.packbits(masked, axis=1, bitorder="little")
            self.hidden = packed.view("<u8").astype(np.uint64, copy=False)
            self.scene.hidden.bits = &self.hidden[0, 0]

    def scan(self, frame, int threshold, bint copy):
        """The blobs of a uint8 or uint16 frame whose rows are contiguous."""
        cdef Py_buffer view
        cdef int count = 0
        PyObject_GetBuffer(frame, &view, PyBUF_STRIDES)
        try:
            if not self.fits(&view) or threshold < 0:
                raise ValueError("the frame has another size or layout, or the threshold is negative")
            self.scene.frame.pixels, self.scene.frame.stride = <const uint8_t*>view.buf, view.strides[0]
            self.scene.frame.deep, self.scene.frame.threshold = view.itemsize == 2, threshold
            if threshold < (1 << 8 * view.itemsize) - 1:
                with nogil:
                    count = self.find()
        finally:
            PyBuffer_Release(&view)
        self.flooded, count = count == FLOODED, max(count, 0)
        if not copy:
            return self.found[:count]
        result = empty(count, BLOB)  # numpy's own copy goes field by field, and takes as long as 20 spots
        PyObject_GetBuffer(result, &view, PyBUF_WRITABLE)
        memcpy(view.buf, self.blobs, count * sizeof(Blob))
        PyBuffer_Release(&view)
        return result

    cdef bint fits(self, const Py_buffer* view) noexcept:
        return (
            view.ndim == 2 and view.shape[0] == self.scene.frame.height and view.shape[1] == self.scene.frame.width
            and 1 <= view.itemsize <= 2 and (view.strides[1] == view.itemsize or view.shape[1] <= 1)
        )

    cdef int find_runs(self) noexcept nogil:
        cdef Scene* scene = &self.scene
        cdef int words, y = 0, count = 0
        cdef int64_t lit = 0
        while y < scene.frame.height:
            words = scene.path.scan(&scene.frame, y, min(y + STRIP_ROWS, scene.frame.height), self.words)
            count = add_runs(self.words, words, &scene.hidden, scene.runs, count, self.max_runs, &lit)
            if count > self.max_runs or lit > self.max_lit:
                return FLOODED
            y += STRIP_ROWS
        scene.runs[count].y = -1
        return count

    cdef int find(self) noexcept nogil:
        cdef int i, group_count, count = 0, run_count = self.find_runs()
        cdef Group* group
        cdef Shape shape
        if run_count == FLOODED:
            return FLOODED
        join_runs(self.scene.runs, run_count, self.reach)
        group_count = sum_groups(self.scene.runs, run_count, self.groups, self.max_groups)
        if group_count < 0:
            return FLOODED
        for i in range(group_count):
            group = &self.groups[i]
            if self.min_area <= group.area <= self.max_area:
                shape = shape_of(group)
                if <float>shape.elongation <= self.max_elongation and shape.fill >= self.min_fill:
                    count += measure(&self.scene, group, &shape, &self.blobs[count])
                    if count > MAX_BLOBS:
                        return FLOODED
        return count
