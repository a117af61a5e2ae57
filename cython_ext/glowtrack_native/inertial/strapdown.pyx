"""The model of a body with an IMU on it: how the state moves, what the cameras see of it, and how it is corrected.

The body's IMU accelerates by R f + gravity. When the world rides on a mount, the mount's own specific force takes
the place of gravity, and the world's axes turn by the mount's gyro.
"""

from libc.math cimport exp
from libc.string cimport memcpy, memset

from .samples cimport ACCEL, GYRO, Increment, foresee, integrate, read
from ..geometry.linalg cimport (
    add_scaled,
    cross,
    dot,
    multiply3,
    quat_multiply,
    quat_to_matrix,
    quat_turn,
    rotate,
    rotate_back,
    subtract,
)
from ..geometry.motion cimport Pose
from .sparse_kalman cimport (
    STRIDE,
    Gain,
    Sparse,
    clear,
    put,
    put_block,
    put_column,
    put_cross,
    put_diagonal,
    sandwich,
    shrink,
    transition,
)

# Random walks, as deviations after one second. They come on top of the noise that the samples themselves show.
cdef double VELOCITY_WALK = 2e-3  # m/s
cdef double VELOCITY_WALK_BY_ACCELERATION = 5e-4
cdef double ANGLE_WALK = 1e-4  # rad
cdef double ANGLE_WALK_BY_RATE = 2e-4
cdef double ACCEL_BIAS_WALK = 2e-3  # m/s²
cdef double ACCEL_BIAS_WALK_BY_RATE = 1e-3
cdef double GYRO_BIAS_WALK = 1e-4  # rad/s
cdef double[2] BIAS_WALK_BY_VIBRATION = [0.01, 1e-4]  # for each m/s² RMS: sensors rectify a part of it
cdef double OFFSET_WALK = 1e-5  # s
cdef double GRAVITY_WALK = 1e-4  # m/s²
cdef double MATRIX_WALK = 1e-4
cdef double MOUNT_ANGLE_WALK_BY_RATE = 0.005  # the mount's IMU has no matrices in the state
cdef double MOUNT_FORCE_WALK_BY_RATE = 0.05
cdef double RATE_ERROR = 0.005  # of one gyro reading, as a share of it

# The cameras' own error, of position and then of rotation: at rest, for each m/s, and for each rad/s.
cdef double[2][3] WANDER_SIZES = [[1e-4, 2e-4, 5e-5], [3e-4, 5e-4, 1e-4]]
cdef double WANDER_LASTS_S = 0.3
cdef double WANDER_LEARNING = 0.02
cdef double LEAST_WANDER_SCALE = 0.01
cdef double MOST_WANDER_SCALE = 100


cdef inline void put_sensor(
    Sparse* E, int row, double scale, int sensor, const double* R, const double* value
) noexcept nogil:
    """How a sensor's bias and matrix act on its reading, turned by R. `value` is the reading with the bias left in."""
    cdef int i, j, k
    put_block(E, row, BIAS + 3 * sensor, -scale, R)
    for i in range(3):
        for j in range(3):
            for k in range(3):
                put(E, row + i, MATRIX + 9 * sensor + 3 * j + k, scale * R[3 * i + j] * value[k])


cdef void body_jacobian(const Estimate* x, const Increment* step, double from_s, Sparse* E) noexcept nogil:
    cdef double dt = step.dt_s, scale
    cdef double value[6]
    cdef double early[6]
    cdef double late[6]
    cdef double change[3]
    cdef int i, row
    for i in range(6):
        value[i] = step.mean[i] + x.sensors.bias[i]
    read(x.imu, &x.sensors, from_s, early, NULL)
    read(x.imu, &x.sensors, x.t_s, late, NULL)
    subtract(early, late, early)
    rotate(step.rotation, early, change)
    clear(E)
    put_diagonal(E, POSITION, VELOCITY, dt)
    put_sensor(E, ROTATION, dt, GYRO, step.rotation, value + 3)
    for row in range(POSITION, VELOCITY + 1, 6):
        scale = 1 if row == VELOCITY else dt / 2
        put_cross(E, row, ROTATION, -scale, step.velocity)
        put_diagonal(E, row, GRAVITY, scale * dt)
        put_column(E, row, ACCEL_OFFSET, scale, change)
    put_block(E, POSITION, BIAS, -dt * dt / 2, step.rotation)  # the matrix acts through the velocity alone
    put_sensor(E, VELOCITY, dt, ACCEL, step.rotation, value)


cdef void follow_mount(Estimate* x, double from_s, double dt, Sparse* E) noexcept nogil:
    """Takes the mount's own motion out of a state that was integrated in the world's axes as they stood."""
    cdef Increment step
    cdef double turn[4]
    cdef double R[9]
    cdef double arm[3]
    cdef double velocity[3]
    cdef double angle_variance, rate2
    cdef int row
    turn[0], turn[1], turn[2], turn[3] = 1, 0, 0, 0
    integrate(x.mount, &x.mount_sensors, from_s, from_s + dt, turn, &step)
    turn[0] = -turn[0]
    quat_to_matrix(turn, R)
    quat_multiply(turn, x.q, x.q)
    subtract(x.v, step.velocity, velocity)
    rotate(R, velocity, x.v)
    subtract(x.p, x.mount_centre, arm)
    add_scaled(arm, -1, step.position)
    rotate(R, arm, x.p)
    add_scaled(x.p, 1, x.mount_centre)

    for row in range(POSITION, VELOCITY + 1, 3):
        put_cross(E, row, row, -dt, step.mean + 3)
    put_cross(E, POSITION, MOUNT_BIAS, -dt, arm)
    put_cross(E, VELOCITY, MOUNT_BIAS, -dt, x.v)
    put_diagonal(E, ROTATION, MOUNT_BIAS, dt)
    rate2 = dot(step.mean + 3, step.mean + 3)
    angle_variance = step.variance[GYRO] + dt * MOUNT_ANGLE_WALK_BY_RATE ** 2 * rate2
    grow(x, POSITION, 3, angle_variance * dot(arm, arm))
    grow(x, ROTATION, 3, angle_variance)
    grow(x, VELOCITY, 3, step.variance[ACCEL])
    grow(x, GRAVITY, 3, dt * (ACCEL_BIAS_WALK ** 2 + MOUNT_FORCE_WALK_BY_RATE ** 2 * rate2))
    grow(x, MOUNT_BIAS, 3, dt * GYRO_BIAS_WALK ** 2)


cdef void add_noise(Estimate* x, const Increment* step, const double* change, double fade) noexcept nogil:
    cdef double dt = step.dt_s
    cdef double rate2 = dot(step.mean + 3, step.mean + 3), speed2 = dot(x.v, x.v)
    cdef double accel2 = dot(change, change) / dt / dt, size2
    cdef double walk2 = VELOCITY_WALK ** 2 + VELOCITY_WALK_BY_ACCELERATION ** 2 * accel2
    cdef double velocity = step.variance[ACCEL] + dt * walk2
    cdef int i
    for i in range(3):
        x.P[(POSITION + i) * STRIDE + VELOCITY + i] += velocity * dt / 2
        x.P[(VELOCITY + i) * STRIDE + POSITION + i] += velocity * dt / 2
    grow(x, POSITION, 3, velocity * dt * dt / 3)
    grow(x, VELOCITY, 3, velocity)
    grow(x, ROTATION, 3, step.variance[GYRO] + dt * (ANGLE_WALK ** 2 + ANGLE_WALK_BY_RATE ** 2 * rate2))
    grow(x, BIAS, 3, dt * (x.accel_bias_walk + ACCEL_BIAS_WALK ** 2 + ACCEL_BIAS_WALK_BY_RATE ** 2 * rate2))
    grow(x, BIAS + 3, 3, dt * GYRO_BIAS_WALK ** 2)
    grow(x, OFFSET, 1, dt * OFFSET_WALK ** 2)
    grow(x, GRAVITY, 3, dt * GRAVITY_WALK ** 2)
    grow(x, MATRIX, 18, dt * MATRIX_WALK ** 2)
    for i in range(2):
        grow(x, BIAS + 3 * i, 3, step.vibration * BIAS_WALK_BY_VIBRATION[i] ** 2)
        size2 = WANDER_SIZES[i][0] ** 2 + WANDER_SIZES[i][1] ** 2 * speed2 + WANDER_SIZES[i][2] ** 2 * rate2
        grow(x, WANDER + 3 * i, 3, (1 - fade * fade) * x.wander_scale[i] * size2)


cdef double propagate(Estimate* x, double t_s, Sparse* E) noexcept nogil:
    """Moves on to a slightly later time on the IMU's clock. Errors change by I + E. Returns the widest hole met."""
    cdef Increment step
    cdef double from_s = x.t_s, dt, fade
    cdef double change[3]
    cdef double rate[3]
    cdef int i
    integrate(x.imu, &x.sensors, from_s, t_s, x.q, &step)
    x.t_s, dt = t_s, step.dt_s
    body_jacobian(x, &step, from_s, E)
    memcpy(change, x.v, sizeof(change))
    for i in range(3):
        x.p[i] += dt * (x.v[i] + dt / 2 * x.gravity[i]) + step.position[i]
        x.v[i] += dt * x.gravity[i] + step.velocity[i]
    if x.mount != NULL:
        follow_mount(x, from_s + x.offset_s, dt, E)
    subtract(x.v, change, change)
    x.offset_s += dt - (t_s - from_s)
    if x.P[PACE * (STRIDE + 1)] > 0:
        rotate(step.rotation, step.mean + 3, rate)
        put_column(E, POSITION, PACE, dt, x.v)
        put_column(E, ROTATION, PACE, dt, rate)
        put_column(E, VELOCITY, PACE, 1, change)
        put(E, OFFSET, PACE, dt)
    # The offset is seen through the estimated velocities. Unless the pose's error follows their corrections, the
    # filter takes each correction for a real change of speed, and grows sure of an offset that it has not seen.
    put_column(E, POSITION, OFFSET, 1, x.kick)
    put_column(E, ROTATION, OFFSET, 1, x.kick + 3)
    memset(x.kick, 0, sizeof(x.kick))
    fade = exp(-dt / WANDER_LASTS_S)
    for i in range(6):
        put(E, WANDER + i, WANDER + i, fade - 1)
        x.wander[i] *= fade
    transition(E, x.P, x.size)
    add_noise(x, &step, change, fade)
    return step.longest_s


cdef void imu_motion(const Estimate* x, double lead_s, Pose* pose, double* variance) noexcept nogil:
    """The IMU's motion `lead_s` after the state's time, in the world's axes as they stand at the state's time."""
    cdef double now[6]
    cdef double then[6]
    cdef double start[6]  # acceleration and angular rate
    cdef double end[3]
    cdef double turn[3]
    cdef double R[9]
    cdef int i
    foresee(x.imu, &x.sensors, x.t_s, lead_s, now, then, variance)
    quat_to_matrix(x.q, R)
    rotate(R, now, start)
    rotate(R, now + 3, start + 3)
    rotate(R, then + 3, end)
    for i in range(3):
        turn[i] = lead_s * (start[3 + i] + end[i]) / 2
    memcpy(pose.q, x.q, sizeof(pose.q))
    quat_turn(pose.q, turn)
    quat_to_matrix(pose.q, R)
    rotate(R, then + 3, pose.w)
    rotate(R, then, end)
    for i in range(3):
        pose.p[i] = x.p[i] + lead_s * (x.v[i] + lead_s * (start[i] / 3 + end[i] / 6 + x.gravity[i] / 2))
        pose.v[i] = x.v[i] + lead_s * ((start[i] + end[i]) / 2 + x.gravity[i])


cdef void against_mount(const Estimate* x, double lead_s, Look* look, double* variance) noexcept nogil:
    """Turns the motion into the one seen from the moving mount, and adds the mount's share of the 12 variances."""
    cdef Pose* pose = &look.motion.pose
    cdef double now[6]
    cdef double then[6]
    cdef double noise[2]
    cdef double arm[3]
    cdef double sweep[3]
    cdef double turn[3]
    cdef double swing[3]
    cdef int i
    foresee(x.mount, &x.mount_sensors, x.t_s + x.offset_s, 0, now, then, noise)
    subtract(pose.p, x.mount_centre, arm)
    cross(now + 3, arm, sweep)
    cross(now + 3, pose.v, swing)
    for i in range(3):
        pose.p[i] -= lead_s * (sweep[i] + lead_s / 2 * now[i])
        pose.v[i] -= sweep[i] + lead_s * (now[i] + swing[i])
        pose.w[i] -= now[3 + i]
        turn[i] = -lead_s * now[3 + i]
        variance[i] += noise[GYRO] * dot(arm, arm) * lead_s * lead_s
        variance[6 + i] += noise[GYRO] * dot(arm, arm)
        variance[9 + i] += noise[GYRO]
    quat_turn(pose.q, turn)
    put_cross(&look.H, 6, MOUNT_BIAS, -1, arm)
    put_diagonal(&look.H, 9, MOUNT_BIAS, 1)


cdef void look_ahead(const Estimate* x, double t_s, Look* look) noexcept nogil:
    """The motion at a rig time within a few milliseconds of the state's. The state stays where the samples end."""
    cdef Pose* pose = &look.motion.pose
    cdef Sparse* H = &look.H
    cdef double lead_s = t_s - x.offset_s - x.t_s
    cdef double noise[2]
    cdef double variance[12]
    cdef double R[9]
    cdef double arm[3]
    cdef double sweep[3]
    cdef int i
    if lead_s * lead_s < 1e-18:
        lead_s = 0
    look.motion.t_s = t_s
    imu_motion(x, lead_s, pose, noise)
    quat_to_matrix(pose.q, R)
    rotate(R, x.lever, arm)
    cross(pose.w, arm, sweep)
    add_scaled(pose.p, -1, arm)
    add_scaled(pose.v, -1, sweep)
    noise[GYRO] += RATE_ERROR ** 2 * dot(pose.w, pose.w) + 1e-8
    for i in range(3):
        variance[3 + i] = noise[GYRO] * lead_s * lead_s / 4
        variance[i] = variance[3 + i] * dot(arm, arm) + noise[ACCEL] * lead_s ** 4 / 16
        variance[6 + i] = noise[GYRO] * dot(arm, arm) + noise[ACCEL] * lead_s * lead_s / 4
        variance[9 + i] = noise[GYRO]
    clear(H)
    if x.mount != NULL:
        against_mount(x, lead_s, look, variance)
    add_scaled(pose.p, 1, x.wander)
    quat_turn(pose.q, x.wander + 3)

    for i in range(3):
        put_diagonal(H, 3 * i, POSITION + 3 * i, 1)
    put_diagonal(H, 0, VELOCITY, lead_s)
    put_diagonal(H, 0, WANDER, 1)
    put_diagonal(H, 3, WANDER + 3, 1)
    put_cross(H, 0, ROTATION, 1, arm)
    put_block(H, 0, LEVER, -1, R)
    put_column(H, 0, OFFSET, -1, pose.v)
    put_column(H, 3, OFFSET, -1, pose.w)
    put_block(H, 9, BIAS + 3, -1, R)
    sandwich(H, 12, x.P, x.size, look.HP, look.motion.P)
    for i in range(12):
        look.motion.P[13 * i] += variance[i]


cdef void allow_glitch(Estimate* x, const Look* look, const Gain* gain) noexcept nogil:
    """Lets the cameras' error jump, by a few times what this gain would correct. `look` is stale afterwards."""
    cdef double correction, size2
    cdef int block, i, j
    for block in range(2):
        size2 = 0
        for i in range(3 * block, 3 * block + 3):
            correction = 0
            for j in range(gain.size):
                correction += look.motion.P[12 * i + j] * gain.pull[j]
            size2 += correction * correction
        grow(x, WANDER + 3 * block, 3, 2 * size2)


cdef void learn_wander(Estimate* x, const Gain* gain) noexcept nogil:
    """Climbs the likelihood: along a block's variance, its slope is pull² - weight."""
    cdef double seen, expected
    cdef int block, i
    for block in range(2):
        seen = expected = 0
        for i in range(3 * block, 3 * block + 3):
            seen += gain.pull[i] ** 2
            expected += gain.weight[i * (gain.size + 1)]
        if expected > 0:
            x.wander_scale[block] *= 1 + WANDER_LEARNING * (min(seen / expected, 10.0) - 1)
            x.wander_scale[block] = min(max(x.wander_scale[block], LEAST_WANDER_SCALE), MOST_WANDER_SCALE)


cdef void note_kick(Estimate* x, const double* angular_rate, const double* error) noexcept nogil:
    cdef double R[9]
    cdef double rate[3]
    cdef double change[3]
    add_scaled(x.kick, 1, error + VELOCITY)
    quat_to_matrix(x.q, R)
    rotate_back(R, angular_rate, rate)
    rotate(error + MATRIX + 9, rate, change)
    add_scaled(change, -1, error + BIAS + 3)
    rotate(R, change, rate)
    add_scaled(x.kick + 3, 1, rate)
    cross(error + ROTATION, angular_rate, change)
    add_scaled(x.kick + 3, 1, change)


cdef void absorb(Estimate* x, const Look* look, const Gain* gain) noexcept nogil:
    cdef double error[STRIDE]
    cdef double change[9]
    cdef int i, sensor
    memset(error, 0, sizeof(error))
    shrink(gain, look.HP, x.P, x.size, STRIDE, error)
    note_kick(x, look.motion.pose.w, error)
    add_scaled(x.p, 1, error + POSITION)
    quat_turn(x.q, error + ROTATION)
    add_scaled(x.v, 1, error + VELOCITY)
    add_scaled(x.gravity, 1, error + GRAVITY)
    add_scaled(x.lever, 1, error + LEVER)
    add_scaled(x.mount_sensors.bias + 3, 1, error + MOUNT_BIAS)
    x.offset_s += error[OFFSET]
    x.sensors.pace += error[PACE]
    x.sensors.accel_offset_s += error[ACCEL_OFFSET]
    for i in range(6):
        x.wander[i] += error[WANDER + i]
        x.sensors.bias[i] += error[BIAS + i]
    for sensor in range(2):
        multiply3(error + MATRIX + 9 * sensor, x.sensors.matrix[sensor], change)
        for i in range(9):
            x.sensors.matrix[sensor][i] += change[i]
    learn_wander(x, gain)
