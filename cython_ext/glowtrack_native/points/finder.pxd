# Blobs to markers in the world.

from libc.stdint cimport int64_t

from ..geometry.cameras cimport CameraSet, View


cdef enum:
    MAX_POINTS = 4096  # in one set


cdef struct Point:
    double position[3]
    double covariance[9]  # by covariance intersection; divide by `views` if the cameras' errors are independent
    double velocity[3]  # 0 if unknown
    double error_px  # RMS distance of its blobs from its images
    int64_t id
    int views
    int label  # that of its blobs: body * MAX_MARKERS + marker, or FREE
    double leapt_s  # as in Trail


cdef class PointFinder(CameraSet):
    # The latest set. It stands until `add` next returns true.
    cdef readonly double t_s
    cdef readonly int point_count
    cdef Point* points
    cdef int aligned_count
    cdef View* aligned  # the trusted cameras' views as a global shutter would have seen them at t_s
    cdef int** used_by  # used_by[v][b] is the index of the point that used blob b of aligned[v], or -1

    cdef object aligner, matcher, trails, noise, memory  # untyped, so that other kernels need not know their layout

    cdef bint add(self, double t_s, const View* views, int count) noexcept nogil
