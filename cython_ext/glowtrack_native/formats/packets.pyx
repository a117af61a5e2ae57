"""The host's reading of the records in frame and IMU packets. docs/protocol.md gives their bytes."""

import numpy as np

from cpython.buffer cimport PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer
from libc.math cimport isfinite
from libc.stdint cimport int64_t, uint8_t, uint32_t
from libc.string cimport memcpy

cdef enum:
    BLOB_BYTES = 8
    SAMPLE_BYTES = 28

cdef double STEP_PX = 1.0 / 512
cdef object empty = np.empty, INT64 = np.dtype(np.int64)


cdef void* memory(array) except? NULL:
    """Valid for as long as the array lives. A typed memoryview would cost more than a packet's work."""
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_WRITABLE)
    cdef void* start = view.buf
    PyBuffer_Release(&view)
    return start


cdef inline uint32_t word(const uint8_t* at) noexcept nogil:
    return at[0] | at[1] << 8 | at[2] << 16 | <uint32_t>at[3] << 24


cdef inline double pixels(const uint8_t* at) noexcept nogil:
    return (<int>(word(at) & <uint32_t>0xFFFFFF ^ <uint32_t>0x800000) - 0x800000) * STEP_PX


def unpack_blobs(bytes records not None):
    """Pixels (n, 2) and areas (n,)."""
    cdef Py_ssize_t i, count = len(records) // BLOB_BYTES
    cdef const uint8_t* at = records
    xy_px, area_px = empty((count, 2)), empty(count)
    cdef double* xy = <double*>memory(xy_px)
    cdef double* area = <double*>memory(area_px)
    for i in range(count):
        xy[2 * i], xy[2 * i + 1], area[i] = pixels(at), pixels(at + 3), at[6] | at[7] << 8
        at += BLOB_BYTES
    return xy_px, area_px


def unpack_samples(bytes records not None, int64_t first_ns):
    """Times (n,) and samples (n, 6), or None unless the times rise and the numbers are finite."""
    cdef Py_ssize_t i, axis, count = len(records) // SAMPLE_BYTES
    cdef const uint8_t* at = records
    cdef uint32_t bits
    cdef float value = 0
    t_ns, accel_gyro = empty(count, INT64), empty((count, 6))
    cdef int64_t* times = <int64_t*>memory(t_ns)
    cdef double* values = <double*>memory(accel_gyro)
    for i in range(count):
        times[i] = first_ns + word(at)
        if i and times[i] <= times[i - 1]:
            return None
        for axis in range(6):
            bits = word(at + 4 + 4 * axis)
            memcpy(&value, &bits, sizeof(value))
            if not isfinite(value):
                return None
            values[6 * i + axis] = value
        at += SAMPLE_BYTES
    return t_ns, accel_gyro
