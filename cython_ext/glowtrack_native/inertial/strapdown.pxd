# The inertial filter's state, and its model of a body with an IMU on it.

from .samples cimport Ring, Sensors
from ..geometry.motion cimport Motion
from .sparse_kalman cimport STRIDE, Gain, Sparse

cdef enum:  # where each error lies in the state; those that the motion changes come first
    POSITION = 0
    ROTATION = 3
    VELOCITY = 6
    WANDER = 9  # 6
    OFFSET = 15
    PACE = 16
    ACCEL_OFFSET = 17
    BIAS = 18  # 6
    GRAVITY = 24
    LEVER = 27
    MATRIX = 30  # 18: each sensor's matrix <- (I + error) matrix
    MOUNT_BIAS = 48  # only if the world rides on a mount
    STATES = 51


cdef struct Estimate:
    double P[STRIDE * STRIDE]
    double t_s  # on the IMU's clock
    double p[3]  # of the IMU
    double q[4]  # of the body
    double v[3]  # of the IMU against the mount's IMU, as a frame that does not turn would see it, in world axes
    double wander[6]  # the slowly changing error of the cameras' position and rotation
    double offset_s  # added to the IMU's clock to give rig time
    Sensors sensors
    double lever[3]  # from the markers' mean to the IMU, in body axes
    double gravity[3]  # all of it, or what the mount's accelerometer leaves over
    Sensors mount_sensors  # give world axes
    double mount_centre[3]
    const Ring* imu
    const Ring* mount  # NULL while the world stands still
    double wander_scale[2]  # learnt from the innovations
    double accel_bias_walk  # a variance for each second, on top of the model's; learnt too
    double kick[6]  # how corrections have changed the velocity and angular rate since the state last moved
    int size


cdef struct Look:  # the body's motion as the cameras would see it, and how its error hangs on the state's
    Motion motion
    Sparse H
    double HP[12 * STRIDE]


cdef inline void grow(Estimate* x, int first, int count, double variance) noexcept nogil:
    cdef int i
    for i in range(first, first + count):
        x.P[i * (STRIDE + 1)] += variance


cdef double propagate(Estimate* x, double t_s, Sparse* E) noexcept nogil
cdef void look_ahead(const Estimate* x, double t_s, Look* look) noexcept nogil
cdef void allow_glitch(Estimate* x, const Look* look, const Gain* gain) noexcept nogil
cdef void absorb(Estimate* x, const Look* look, const Gain* gain) noexcept nogil
