"""The pose that a body reports. Its covariance is the filter's, widened by what the filter cannot know."""

from libc.math cimport M_PI, NAN, sqrt
from libc.string cimport memcpy

from ..geometry.linalg cimport add_scaled, cross, dot, quat_to_matrix, rotate
from ..geometry.motion cimport Pose
from .motion_model cimport LOST, lasting_variance, trace
from .shapes cimport Shape

cdef double MOST_LAG = 2.5
cdef double UNCHECKED = 1 / 6.0  # of its square: three sigma then cover a correction that was all wrong


cdef inline double widening(const Track* track, const Motion* motion, int block) noexcept nogil:
    """The factor on the variances of its position or its rotation.

    With few rays to spare, a spot that is a little off goes unnoticed. And the process noise is learnt along the axes
    that are seen best. Along one that is seen badly the filter remembers for longer, and lags: the velocity's
    covariance shows by how much, in how far it is from round.
    """
    cdef const double* V = motion.P + 39 * (2 + block)
    cdef double minor = V[13] * V[26] - V[14] * V[14]
    cdef double determinant = V[0] * minor - V[1] * (V[1] * V[26] - V[14] * V[2]) + V[2] * (V[1] * V[14] - V[13] * V[2])
    cdef double minors = minor + V[0] * (V[13] + V[26]) - V[1] * V[1] - V[2] * V[2]
    cdef double unevenness = trace(V, 0) * minors / (9 * determinant) if determinant > 0 else 1
    if block and track.shape.collinear:
        unevenness = 1
    return (1 + 6 / max(2 * track.recent_rays - 6, 2.0)) * min(unevenness, MOST_LAG) ** 2


cdef inline double bounce_variance(const Track* track, double t_s, int block) noexcept nogil:
    """Since a camera last pinned it down, it may have bounced back as fast as it came. Three sigma cover that."""
    return 0 if track.carried else (0.8 * track.pace[block] * (t_s - track.pinned_s)) ** 2


cdef double stated_variance(const Track* track, const Motion* motion, double t_s, bint of_rotation) noexcept nogil:
    """The trace that `write_row` gives a confirmed body's centre."""
    cdef const double* unchecked = track.unchecked + 3 * of_rotation
    return (
        widening(track, motion, of_rotation) * trace(motion.P, of_rotation)
        + 3 * lasting_variance(track, of_rotation)
        + UNCHECKED * dot(unchecked, unchecked)
        + bounce_variance(track, t_s, of_rotation)
    )


cdef void widen(const Track* track, const Motion* motion, double* P) noexcept nogil:
    cdef double scales[12]
    cdef int i, j
    for i in range(2):
        scales[3 * i] = sqrt(widening(track, motion, i))
    for i in range(12):
        scales[i] = scales[3 * (i // 3 % 2)]
    for i in range(12):
        for j in range(12):
            P[12 * i + j] = P[12 * i + j] * scales[i] * scales[j] + UNCHECKED * track.unchecked[i] * track.unchecked[j]
    for i in range(6):
        P[13 * i] += bounce_variance(track, motion.t_s, i // 3) / 3


cdef void move_origin(Pose* pose, double* P, const double* arm) noexcept nogil:
    """From the body's centre to the point `arm` away, in world axes."""
    cdef double term[3]
    cdef double column[3]
    cdef int block, i, k
    add_scaled(pose.p, 1, arm)
    cross(pose.w, arm, term)
    add_scaled(pose.v, 1, term)
    for block in range(0, 12, 6):
        for i in range(12):
            cross(P + 12 * i + block + 3, arm, term)
            add_scaled(P + 12 * i + block, 1, term)
        for i in range(12):
            for k in range(3):
                column[k] = P[12 * (block + 3 + k) + i]
            cross(column, arm, term)
            for k in range(3):
                P[12 * (block + k) + i] += term[k]


cdef void write_row(Track* track, const Motion* motion, int status, PoseRow* row) noexcept nogil:
    cdef const Shape* shape = track.shape
    cdef double R[9]
    cdef double arm[3]
    cdef double* numbers = <double*>&row.pose
    cdef int i, j
    row.score = track.score
    row.status, row.rays = status, track.guess.evidence.rays if track.updated and status != LOST else 0
    if status == LOST:
        for i in range(<int>(&row.score - numbers)):
            numbers[i] = NAN
        return
    row.pose = motion.pose
    if row.pose.q[0] * track.last_q[0] + dot(row.pose.q + 1, track.last_q + 1) < 0:  # clients filter these numbers
        for i in range(4):
            row.pose.q[i] = -row.pose.q[i]
    track.last_q = row.pose.q
    memcpy(row.P, motion.P, sizeof(row.P))
    memcpy(row.process_noise, track.densities, sizeof(row.process_noise))
    row.error_px = track.guess.error_px if track.updated else NAN
    if track.confirmed:
        widen(track, motion, row.P)
    quat_to_matrix(row.pose.q, R)
    for i in range(3):
        row.P[13 * i] += lasting_variance(track, False)
        row.P[39 + 13 * i] += lasting_variance(track, True)
    for i in range(0 if track.confirmed else 6):
        for j in range(6):
            row.P[12 * i + j] += track.rival_offset[i] * track.rival_offset[j]
    if shape.collinear:  # any roll is as likely as another
        rotate(R, shape.axis, arm)
        for i in range(3):
            add_scaled(row.P + 39 + 12 * i, M_PI * M_PI / 3 * arm[i], arm)
    rotate(R, shape.centre, arm)
    arm[0], arm[1], arm[2] = -arm[0], -arm[1], -arm[2]
    move_origin(&row.pose, row.P, arm)
