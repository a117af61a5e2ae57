# What is believed of one body.

from libc.stdint cimport int32_t, int64_t

from ..geometry.cameras cimport MAX_MARKERS
from .guesses cimport Guess
from ..geometry.motion cimport Motion, Pose
from .mirrors cimport MIRRORS, Mirror
from .shapes cimport Shape


cdef enum:  # as in glowtrack.tracking.results
    LOST = 0
    PREDICTED = 1
    INERTIAL = 2
    TRACKED = 3


cdef enum:  # as in glowtrack.tracking.notices
    GUESSED = 1
    FALSE_LOCK = 2


cdef enum:  # as REASONS in glowtrack.tracking.results
    UNSEEN = 1
    COINCIDENCE = 2
    RIVAL = 3
    MIRROR_IMAGE = 4
    BELOW_FLOOR = 5
    DISAGREEMENT = 6
    VAGUE = 7


cdef enum:
    COMPANIONS = 6


cdef struct PoseRow:
    int32_t status, rays
    Pose pose
    double P[144]
    double process_noise[2]
    double error_px
    double score
    int64_t reason


cdef struct Track:
    const Shape* shape
    bint alive  # `motion` is worth predicting from
    bint confirmed  # the cameras vouch for it now: its score is high, and three markers show
    bint known  # it has been confirmed before
    bint carried  # `prior` comes from the IMU
    bint restarted  # by the search, since the last step
    bint updated  # by `guess`, at this step
    Motion motion  # after the last update
    Motion prior  # at this step, before any update
    Motion anchor  # when it was last confirmed
    Guess guess
    double pinned_s  # the last update that was not by a single blob where more were expected
    double shown_s  # the last update with three markers in view
    double since_s  # from the update before this step
    double seen_until_s[MAX_MARKERS]  # when the cameras that last saw each marker are due to report again
    double glimpsed_s[MAX_MARKERS]  # the same, counting blobs that were too few to believe
    float* visibility  # (cameras, markers): how often each was seen of late

    # These adapt.
    double densities[2]  # of the linear and angular acceleration
    double last_kick[6]  # the last correction of the velocities, over its expected size
    double slack_m
    double usual_px  # the RMS residual of its fits
    double recent_rays  # in a frame period, from all cameras
    double pace[2]  # its highest speed and angular rate of late
    double unchecked[12]  # where the latest corrections that no spare marker could check have taken it
    int age  # updates since it was found

    bint strayed  # it has been far too uncertain, and has shown too little since to rule out a chance blob
    int settling  # updates that it yet needs to be called tracked

    # Belief, in nats.
    bint trial  # it follows a candidate that has not been believed, and has no pose to report
    double score  # its lead over every other account
    double proof  # how much of that the cameras gave, with no prediction behind it
    double best_fit  # the highest score that a candidate of its own has had since it was last found
    double lead  # of this step's matches over any others
    double opening  # what its past said for the markers that it follows, while they are not believed
    double tenure
    double displaced  # as in Census, when that was last looked into
    double give_m  # the slack that it usually has while it is confirmed
    double audited_s, audit_due_s
    double slipped_s  # when a step last put it in doubt; older blobs cannot confirm it
    double crossed_s  # when a stranger last came close to a marker that it could not spare
    double undoubted_s  # when it was last either confirmed or out of sight
    int reason  # why it is not confirmed
    double reason_s
    double surplus  # by how much it has had the lead to be believed, summed over searches running
    int64_t sweep_end  # what the search must have swept before a copy of it can be ruled out
    Mirror mirrors[MIRRORS]  # in which it has shown
    double imaged_s, image_slack_m  # when its mirror image was last seen, and how well that fitted
    int agreement  # rises when two cameras agree on it, and falls when they differ
    double disputed_s  # when some cameras last showed it, and another something else
    int64_t lead_id  # a point of its best candidate, while that is not believed, or -1
    int64_t rival_id  # a point of the candidate that keeps it from being believed, or -1
    double rival_offset[12]  # from its state to that candidate's
    int64_t later_id  # points from this id on came after it was last confirmed
    int companion_count
    double companions[3 * COMPANIONS]  # other points beside it, in its own axes
    double companions_s
    double companions_at[3]  # where it was then

    bint twinned  # another body has the same markers
    bint has_start
    double start[3]
    double wanted_s  # when it was first looked for
    double last_q[4]  # as reported
    int notice


cdef inline int standing(const Track* track, double t_s) noexcept nogil:
    """How many of its markers some camera saw in its latest frame."""
    cdef int m, count = 0
    for m in range(track.shape.count):
        count += track.seen_until_s[m] >= t_s
    return count


cdef inline double trace(const double* P, int block) noexcept nogil:
    return P[39 * block] + P[39 * block + 13] + P[39 * block + 26]


cdef inline double lasting_variance(const Track* track, bint of_rotation) noexcept nogil:
    """Along each axis: misplaced markers do not average out over time."""
    return track.slack_m ** 2 / track.shape.count * (1.5 / track.shape.spread ** 2 if of_rotation else 1)


cdef double JOLT_SPEED, JOLT_RATE  # m/s and rad/s: a knock that the motion model did not foresee
cdef double UNKNOWN_SPEED, UNKNOWN_RATE  # of a body that had to be searched for
cdef double MOST_SLACK  # of the spread

cdef void begin_track(Track* track, const Shape* shape) noexcept nogil
cdef void forecast(Track* track, double t_s) noexcept nogil
cdef void shake(const Track* track, Motion* motion, double t_s) noexcept nogil
cdef bint out_of_reach(const Track* track, const Motion* motion) noexcept nogil
cdef void allow_jolt(Motion* motion, double dt_s, double speed, double rate) noexcept nogil
cdef void adapt(Track* track) noexcept nogil
