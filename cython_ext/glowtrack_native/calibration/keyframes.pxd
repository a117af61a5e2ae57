from libc.stdint cimport int64_t

from ..geometry.cameras cimport MAX_CAMERAS, CameraSet
from .keyframe_fit cimport Calibration, Fit, Keyframe


cdef class Keyframes:
    cdef list memory
    cdef CameraSet base
    cdef Calibration used, trial
    cdef int cameras, capacity, next, due, waiting
    cdef int fitted  # the keyframe that `fit` holds, on trial, or -1
    cdef readonly int count, summed
    cdef int64_t serial, grown_at
    cdef int64_t aside  # the serial up to which keyframes are set aside
    cdef Keyframe* kept
    cdef int64_t[:, ::1] tags  # each one's cell and serial, side by side for searching
    cdef Fit fit
    cdef const double[:, :, ::1] markers  # (bodies, markers, 3), about their means
    cdef const double[::1] sigmas_px
    cdef double[::1] values, gradient
    cdef double[:, ::1] information, scatter, scores
    cdef double share
    cdef double surprises[MAX_CAMERAS]
    cdef bint wanted[MAX_CAMERAS]
    cdef public bint comparing
    cdef readonly bint surprised

    cdef void add(self, Keyframe* keyframe) noexcept nogil
    cdef void score(self, const Keyframe* keyframe, const double* as_used) noexcept nogil
    cdef int work(self, int most) noexcept nogil
    cdef bint fit_to(self, Keyframe* keyframe, const Calibration* calibration, double settled) noexcept nogil
    cdef bint sum_up(self, int index) noexcept nogil
    cdef void reduce(self, const Keyframe* keyframe) noexcept nogil
