from libc.stdint cimport int64_t

from ..geometry.cameras cimport Camera, CameraSet
from ..geometry.motion cimport Pose
from .patterns cimport PATTERN


cdef enum:
    VIEWS = 6  # cameras in one keyframe
    SIGHTINGS = 2 * VIEWS * PATTERN


cdef struct Sighting:
    short camera, marker
    float after_s  # the keyframe's time, by the base calibration's offset
    float xy[2]


cdef struct Keyframe:  # one body in two frames of each camera, which show its velocities too
    int body
    int count
    int64_t cell, serial
    int64_t fitted  # the `revision` that its pose was fitted to
    Pose pose  # of its markers' mean
    Sighting sightings[SIGHTINGS]  # by camera


cdef struct Calibration:
    Camera* cameras
    double* terms  # (cameras, TERMS), from the base


cdef class Keyframes:
    cdef list memory
    cdef CameraSet base
    cdef Calibration used, trial
    cdef int cameras, capacity, next, due
    cdef readonly int count
    cdef int64_t serial, grown_at, revision
    cdef Keyframe* kept
    cdef const double[:, :, ::1] markers  # (bodies, markers, 3), about their means
    cdef double[::1] scales, sigmas_px, gradient
    cdef double[:, ::1] information, scatter, scores
    cdef bint differs  # the trial from the calibration in use

    cdef void add(self, Keyframe* keyframe) noexcept nogil
    cdef int work(self, int sightings) noexcept nogil
    cdef bint fit(
        self, Keyframe* keyframe, const Calibration* calibration, double settled, double* misses
    ) noexcept nogil
    cdef void reduce(self, const Keyframe* keyframe) noexcept nogil
    cdef double linearise(
        self, const Keyframe* keyframe, int index, const Calibration* calibration, double* miss, double* P, double* T
    ) noexcept nogil


cdef inline void place_marker(
    const Pose* pose, const double* arm, double after_s, double* point, double* velocity
) noexcept nogil:
    """`arm` is from the body's position to the marker, in world axes."""
    cdef double swing[3]
    cdef double bend
    cdef int i
    for i in range(3):
        swing[i] = pose.w[(i + 1) % 3] * arm[(i + 2) % 3] - pose.w[(i + 2) % 3] * arm[(i + 1) % 3]
    for i in range(3):
        bend = after_s * (pose.w[(i + 1) % 3] * swing[(i + 2) % 3] - pose.w[(i + 2) % 3] * swing[(i + 1) % 3])
        velocity[i] = pose.v[i] + swing[i] + bend
        point[i] = pose.p[i] + arm[i] + after_s * (velocity[i] - 0.5 * bend)
