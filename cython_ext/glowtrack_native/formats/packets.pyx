"""The host's reading of the records in frame and IMU packets. docs/reference/protocol.md gives their bytes."""

import numpy as np

from cpython.buffer cimport PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer
from libc.math cimport fabs, isfinite
from libc.stdint cimport int64_t, uint8_t, uint32_t
from libc.string cimport memcpy

from .words cimport read32

cdef enum:
    BLOB_BYTES = 8
    SAMPLE_BYTES = 28

cdef double STEP_PX = 1.0 / 512
cdef object empty = np.empty, zeros = np.zeros, INT64 = np.dtype(np.int64)


cdef void* memory(array) except? NULL:
    """Valid for as long as the array lives. A typed memoryview would cost more than a packet's work."""
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_WRITABLE)
    cdef void* start = view.buf
    PyBuffer_Release(&view)
    return start


cdef inline double pixels(const uint8_t* at) noexcept nogil:
    return (<int>(read32(at) & <uint32_t>0xFFFFFF ^ <uint32_t>0x800000) - 0x800000) * STEP_PX


cdef inline double half_float(const uint8_t* at) noexcept nogil:
    """What would be infinite or NaN is just large."""
    cdef int exponent = at[1] >> 2 & 31, fraction = (at[1] & 3) << 8 | at[0]
    cdef double size = <double>(fraction | (exponent > 0) << 10) * (1 << max(exponent - 1, 0)) / (1 << 24)
    return -size if at[1] & 128 else size


def unpack_blobs(bytes records not None):
    """Pixels (n, 2), areas (n,), covariances (n, 3) and which are split (n,). The last two are None if all zero."""
    cdef Py_ssize_t i, b = -1, count = 0, total = len(records) // BLOB_BYTES
    cdef const uint8_t* at = records
    cdef double* covariance = NULL
    cdef uint8_t* parted = NULL
    for i in range(total):
        count += (at[BLOB_BYTES * i + 6] | at[BLOB_BYTES * i + 7]) != 0
    xy_px, area_px, covariance_px2, split = empty((count, 2)), empty(count), None, None
    cdef double* xy = <double*>memory(xy_px)
    cdef double* area = <double*>memory(area_px)
    for _ in range(total):
        if at[6] | at[7]:
            b += 1
            xy[2 * b], xy[2 * b + 1], area[b] = pixels(at), pixels(at + 3), at[6] | at[7] << 8
        elif b >= 0:
            if covariance == NULL:
                covariance_px2 = zeros((count, 3))
                covariance = <double*>memory(covariance_px2)
            covariance[3 * b], covariance[3 * b + 1] = fabs(half_float(at)), half_float(at + 2)
            covariance[3 * b + 2] = fabs(half_float(at + 4))
            if at[1] & 128:
                if parted == NULL:
                    split = zeros(count, bool)
                    parted = <uint8_t*>memory(split)
                parted[b] = True
        at += BLOB_BYTES
    return xy_px, area_px, covariance_px2, split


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
        times[i] = first_ns + read32(at)
        if i and times[i] <= times[i - 1]:
            return None
        for axis in range(6):
            bits = read32(at + 4 + 4 * axis)
            memcpy(&value, &bits, sizeof(value))
            if not isfinite(value):
                return None
            values[6 * i + axis] = value
        at += SAMPLE_BYTES
    return t_ns, accel_gyro
