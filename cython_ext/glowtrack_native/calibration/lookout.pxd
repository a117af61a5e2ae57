from libc.stdint cimport int64_t

from ..geometry.cameras cimport MAX_BLOBS, MAX_CAMERAS, Camera
from ..geometry.motion cimport Pose
from .keyframes cimport Keyframe, Keyframes
from .patterns cimport Pattern


cdef struct Watch:  # over one camera
    bint in_use, solving
    double latest_s, period_s, jitter_s2
    int next_body
    int failed, shifted  # probes since the last that fitted, and those of them that found the pattern elsewhere
    double failed_s  # when those began
    double leap_px, leap_s  # the largest shift with which a recent failure began
    double roughest_px  # the largest shift of late, which fades
    double usual_px  # the shift, of late
    # While a jump is being judged.
    int found
    double least_px, most_px, rough_px
    double first[2]
    bint settled


cdef struct Latest:  # a body's last pose from the cameras, at its markers' mean
    double t_s
    Pose pose
    double found_s  # since when it has been followed
    double fitted_s[MAX_CAMERAS]  # when a probe last found it where it was expected
    int witnesses
    double kept_s
    double kept_at[3]


cdef class Lookout:
    cdef list memory, frames, earlier
    cdef Keyframes keyframes
    cdef Watch[MAX_CAMERAS] watches
    cdef Latest* bodies
    cdef const int[::1] counts
    cdef const double[:, ::1] centres
    cdef int body_count, in_use, next_body, next_camera, next_view, jumping, jump_body
    cdef Py_ssize_t row_size, pose_at
    cdef int64_t epoch_ns
    cdef double t_s, keyframe_s, jump_s, calm_s, live_s, kept_s, credit
    cdef double xy[2 * MAX_BLOBS]
    cdef int blob_count
    cdef double frame_s
    cdef public double noise_px, keyframe_period_s, effort, effort_hz
    cdef public int jumped

    cdef int load(self, tuple view) except -1
    cdef double shift_px(self, int camera, int body, double reach_px) except -1
    cdef bint live(self, int body) noexcept nogil
    cdef void expect(self, int camera, int body, Pattern* pattern) noexcept nogil
    cdef void probe(self, int camera) noexcept nogil
    cdef void judge_jump(self, int camera) noexcept nogil
    cdef void follow(self, const char* rows) noexcept nogil
    cdef int take_keyframe(self) except -1
    cdef int add_view(self, Keyframe* keyframe, int camera) except -1
