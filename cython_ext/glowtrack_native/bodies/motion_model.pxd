# What is believed of one body.

from libc.stdint cimport int32_t

from ..geometry.cameras cimport MAX_MARKERS
from .guesses cimport Guess
from ..geometry.motion cimport Motion, Pose
from .shapes cimport Shape


cdef enum:  # as in glowtrack.tracking.results
    LOST = 0
    PREDICTED = 1
    INERTIAL = 2
    TRACKED = 3


cdef enum:  # as in glowtrack.tracking.notices
    GUESSED = 1
    FALSE_LOCK = 2


cdef struct PoseRow:
    int32_t status, rays
    Pose pose
    double P[144]
    double process_noise[2]
    double error_px


cdef struct Track:
    const Shape* shape
    bint alive  # `motion` is worth predicting from
    bint confirmed  # the cameras vouch for it now
    bint known  # it has been confirmed before
    bint carried  # `prior` comes from the IMU
    bint updated  # by `guess`, at this step
    Motion motion  # after the last update
    Motion prior  # at this step, before any update
    Motion anchor  # when it was last confirmed
    Guess guess
    double since_s  # from the update before this step
    double seen_until_s[MAX_MARKERS]  # when the cameras that last saw each marker are due to report again
    double glimpsed_s[MAX_MARKERS]  # the same, counting blobs that were too few to believe
    float* visibility  # (cameras, markers): how often each was seen of late

    # These adapt.
    double densities[2]  # of the linear and angular acceleration
    double last_kick[6]  # the last correction of the velocities, over its expected size
    double slack_m
    int age  # updates since it was found

    # For the search.
    bint has_start
    double start[3]
    double audit_due_s
    int strikes  # against it, from audits in a row
    int probation  # searches that must yet agree before a weak find is reported
    int settling  # updates that it yet needs to be called tracked
    bint guessed  # it was found among equals
    int notice


cdef inline int standing(const Track* track, double t_s) noexcept nogil:
    """How many of its markers some camera saw in its latest frame."""
    cdef int m, count = 0
    for m in range(track.shape.count):
        count += track.seen_until_s[m] >= t_s
    return count


cdef inline double lasting_variance(const Track* track, bint of_rotation) noexcept nogil:
    """Along each axis: misplaced markers do not average out over time."""
    return track.slack_m ** 2 / track.shape.count * (1.5 / track.shape.spread ** 2 if of_rotation else 1)


cdef void begin_track(Track* track, const Shape* shape) noexcept nogil
cdef void forecast(Track* track, double t_s) noexcept nogil
cdef void allow_jolt(Motion* motion, double dt_s, double speed, double rate) noexcept nogil
cdef void adapt(Track* track) noexcept nogil
cdef double familiarity(const Track* track, const Pose* pose, double t_s) noexcept nogil
cdef void write_row(const Track* track, const Motion* motion, int status, PoseRow* row) noexcept nogil
