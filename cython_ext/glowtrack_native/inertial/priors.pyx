"""What the inertial filter believes before it has seen anything.

Each belief has two widths: the usual one, and a wide one for an IMU that has failed to agree with the cameras.
"""

from libc.math cimport fabs, sqrt
from libc.string cimport memcpy, memset

from .samples cimport ACCEL, GYRO, Increment, Ring, Sensors, integrate, newest_s, sample
from ..geometry.linalg cimport add_scaled, distance2, norm, quat_to_matrix, rotate, rotate_back
from ..geometry.motion cimport Evidence
from .sparse_kalman cimport STRIDE
from .strapdown cimport (
    ACCEL_OFFSET,
    BIAS,
    GRAVITY,
    LEVER,
    MATRIX,
    MOUNT_BIAS,
    OFFSET,
    PACE,
    POSITION,
    ROTATION,
    STATES,
    VELOCITY,
    WANDER,
    Estimate,
)

cdef double G = 9.81
cdef double RECENT_S = 0.5
cdef double GYRO_BIAS = 0.03  # rad/s


cdef void doubt(Estimate* x, int first, int count, double sigma) noexcept nogil:
    """Makes these errors independent of all others."""
    cdef int i, j
    for i in range(first, first + count):
        for j in range(STRIDE):
            x.P[i * STRIDE + j] = x.P[j * STRIDE + i] = 0
        x.P[i * STRIDE + i] = sigma * sigma


cdef void allow_turn(Estimate* x, double variance) noexcept nogil:
    """An error of the mounting turns both sensors alike."""
    cdef int axis, a, b
    cdef int[4] places
    for axis in range(3):
        for a in range(2):
            places[2 * a] = MATRIX + 9 * a + 3 * axis + (axis + 1) % 3
            places[2 * a + 1] = MATRIX + 9 * a + 3 * ((axis + 1) % 3) + axis
        for a in range(4):
            for b in range(4):
                x.P[places[a] * STRIDE + places[b]] += -variance if (a + b) % 2 else variance


cdef void doubt_matrices(Estimate* x, double turn_rad) noexcept nogil:
    """Each sensor has scale and cross-axis errors of its own."""
    cdef int axis, sensor
    doubt(x, MATRIX, 18, 0.005)
    for sensor in range(2):
        for axis in range(3):
            doubt(x, MATRIX + 9 * sensor + 4 * axis, 1, 0.015)
    allow_turn(x, turn_rad * turn_rad)


cdef void loosen(Estimate* x, double amount_s) noexcept nogil:
    """Allows that the IMU has slipped, or that its delay has changed or is drifting."""
    allow_turn(x, amount_s * 0.01 ** 2)
    x.P[OFFSET * (STRIDE + 1)] += amount_s * 0.004 ** 2
    x.P[PACE * (STRIDE + 1)] += amount_s * 0.002 ** 2


cdef void as_filed(Sensors* sensors, const Mounting* mounting) noexcept nogil:
    memset(sensors, 0, sizeof(Sensors))
    memcpy(sensors.matrix[ACCEL], mounting.R, sizeof(mounting.R))
    memcpy(sensors.matrix[GYRO], mounting.R, sizeof(mounting.R))
    sensors.accel_offset_s, sensors.pace = mounting.accel_offset_s, 1


cdef void reset_calibration(Estimate* x, const Mounting* body, double pace, bint wide) noexcept nogil:
    cdef int i
    as_filed(&x.sensors, body)
    x.sensors.pace = pace
    memcpy(x.lever, body.position, sizeof(x.lever))
    for i in range(2):  # it belongs to the cameras, though a wrong calibration may have swollen it
        x.wander_scale[i] = min(max(x.wander_scale[i], 1.0), 16.0)
    doubt(x, BIAS, 3, 1.0 if wide else 0.3)
    doubt(x, BIAS + 3, 3, 0.2 if wide else GYRO_BIAS)
    doubt(x, LEVER, 3, 0.1 if wide else 0.005)
    doubt(x, OFFSET, 1, 0.05 if wide else 0.01)
    doubt(x, ACCEL_OFFSET, 1, 0.003 if wide else 0.001)
    doubt(x, PACE, 1, 0.01 if wide else 0.3 * fabs(pace - 1))
    doubt_matrices(x, 0.1 if wide else 0.01)


cdef double recent_force(const Ring* ring, const Mounting* mounting, double t_s, double* force) noexcept nogil:
    """The mean specific force of the last half second, in the carrier's axes as they stand now.

    Returns how far that may be from gravity's, or -1 if there are no fresh samples.
    """
    cdef Sensors sensors
    cdef Increment step
    cdef double q[4]
    cdef double R[9]
    cdef double parts[5][3]
    cdef double total[3]
    cdef double end_s = min(t_s, newest_s(ring)), start_s, span_s, spread = 0
    cdef int i
    if end_s < t_s - 0.1:
        return -1
    start_s = max(end_s - RECENT_S, sample(ring, ring.first).t_s)
    span_s = (end_s - start_s) / 5
    if span_s < 1e-5:
        return -1
    as_filed(&sensors, mounting)
    q[0], q[1], q[2], q[3] = 1, 0, 0, 0
    memset(total, 0, sizeof(total))
    memset(parts, 0, sizeof(parts))
    for i in range(5):
        integrate(ring, &sensors, start_s + i * span_s, start_s + (i + 1) * span_s, q, &step)
        add_scaled(parts[i], 1 / span_s, step.velocity)
        add_scaled(total, 0.2, parts[i])
    for i in range(5):
        spread += distance2(parts[i], total) / 5
    quat_to_matrix(q, R)
    rotate_back(R, total, force)
    return sqrt(spread + (norm(total) - G) ** 2)


cdef void reset_gravity(Estimate* x, const Mounting* camera, const Ring* ring, bint rides, bint wide) noexcept nogil:
    """`ring` holds a live camera IMU's samples, or is NULL. A world that `rides` on the cameras may be tilted."""
    cdef double force[3]
    memset(x.gravity, 0, sizeof(x.gravity))
    as_filed(&x.mount_sensors, camera)
    memcpy(x.mount_centre, camera.position, sizeof(x.mount_centre))
    x.mount = ring if rides else NULL
    x.size = MOUNT_BIAS if x.mount == NULL else STATES
    doubt(x, MOUNT_BIAS, 3, 0 if x.mount == NULL else 0.2 if wide else GYRO_BIAS)
    doubt(x, GRAVITY, 3, G if wide or rides and ring == NULL else 0.3)
    if ring == NULL:
        x.gravity[2] = -G
        if not (wide or rides):
            doubt(x, GRAVITY + 2, 1, 0.03)
    elif not rides and recent_force(ring, camera, newest_s(ring), force) >= 0:
        add_scaled(x.gravity, -1, force)


cdef void hold_mount(Estimate* x, double t_s) noexcept nogil:
    """The mount's IMU fell silent at this time: from now on the mount is taken to stand still."""
    cdef Increment step
    cdef double q[4]
    cdef int i
    q[0], q[1], q[2], q[3] = 1, 0, 0, 0
    integrate(x.mount, &x.mount_sensors, t_s - 0.1, t_s, q, &step)
    add_scaled(x.gravity, -1, step.mean)
    for i in range(GRAVITY, GRAVITY + 3):
        x.P[i * (STRIDE + 1)] += 0.02 ** 2
    x.mount, x.size = NULL, MOUNT_BIAS
    doubt(x, MOUNT_BIAS, 3, 0)


cdef void reset_motion(Estimate* x, const Evidence* evidence) noexcept nogil:
    """Starts where the evidence was taken, knowing little. What was learnt about the sensors stays."""
    cdef double R[9]
    x.t_s = evidence.t_s - x.offset_s
    memcpy(x.q, evidence.at.q, sizeof(x.q))
    memcpy(x.v, evidence.at.v, sizeof(x.v))
    memset(x.wander, 0, sizeof(x.wander))
    memset(x.kick, 0, sizeof(x.kick))
    quat_to_matrix(x.q, R)
    rotate(R, x.lever, x.p)
    add_scaled(x.p, 1, evidence.at.p)
    doubt(x, POSITION, 3, 0.2)
    doubt(x, ROTATION, 3, 0.3)
    doubt(x, VELOCITY, 3, 2)
    doubt(x, WANDER, 6, 2e-4)
