from libc.stdint cimport int64_t

from ..geometry.cameras cimport MAX_BLOBS, MAX_CAMERAS
from ..geometry.motion cimport Pose
from .keyframes cimport Keyframes
from .patterns cimport Pattern


cdef enum:  # how far from where it is expected a pattern is looked for
    NEAR_PX = 12
    FAR_PX = 400


cdef enum:  # as in glowtrack.tracking.results
    PREDICTED = 1
    TRACKED = 3


cdef struct Feed:  # one camera's
    bint in_use, solving
    bint failing  # it is one of two, and shows no body where it is tracked
    double latest_s, period_s, jitter_s2
    double interval_s  # the latest
    int odd  # intervals in a row that are like the one before, and unlike the period


cdef struct Latest:  # a body's last pose from the cameras, at its markers' mean
    double t_s
    Pose pose
    double origin[3]  # as in its row, with its velocity and number of rays
    double origin_v[3]
    int rays
    double found_s  # since when it has been followed
    double tracked_s  # when it was last more than predicted


cdef class Recent:
    cdef list memory, frames, earlier
    cdef Keyframes keyframes
    cdef Feed[MAX_CAMERAS] feeds
    cdef Latest* bodies
    cdef const int[::1] counts
    cdef const double[:, ::1] centres
    cdef int cameras, body_count, in_use
    cdef Py_ssize_t row_size, pose_at, error_at
    cdef int64_t epoch_ns
    cdef double t_s, live_s, calm_s
    cdef double held_s  # while not 0, the poses are not followed, and last so much longer
    cdef bint has_frames  # this step
    cdef bint strained  # in it, one of two cameras has shown a body clearly off where it is tracked
    cdef public double noise_px
    # The frame that is loaded.
    cdef double xy[2 * MAX_BLOBS]
    cdef int blob_count
    cdef double frame_s

    cdef int note(self, tuple view) except -1
    cdef int follow(self, object rows) except -1
    cdef int uneventful(self, object rows) except -1
    cdef int load(self, tuple view) except -1
    cdef bint live(self, int body) noexcept nogil
    cdef bint fresh(self, int camera) noexcept nogil
    cdef bint find(self, int camera, int body, double reach_px, Pattern* pattern) noexcept nogil
    cdef void expect(self, int camera, int body, Pattern* pattern) noexcept nogil
