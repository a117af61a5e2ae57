"""An IMU's latest samples: how far each can be believed, and what they add up to."""

import numpy as np

from cpython.buffer cimport PyBUF_ND, PyBuffer_Release, PyObject_GetBuffer
from libc.math cimport fabs, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcmp, memcpy, memset

from ..geometry.linalg cimport (
    add_scaled,
    distance2,
    dot,
    quat_exp,
    quat_multiply,
    quat_normalise,
    quat_to_matrix,
    rotate,
)

cdef double CLOCK_RESET_S = 1.0  # a stamp this far behind the newest starts the ring afresh
cdef double HOLE_PERIODS = 2.5
cdef double ROUGHNESS_GAIN = 1.0 / 16
cdef double CLIPPED_SHARE = 0.4  # the unknown excess over a clipped reading, as a share of it
cdef double SLOPE_BASE_S = 0.005  # slopes are taken over at least this, or noise would rule them
cdef double[2] ABSURD = [5000, 500]  # m/s², rad/s
cdef double[2] LEAST_RANGE = [15, 2]  # below any chip's smallest range, 2 g and 125 °/s
cdef double[2] BEND = [100, 50]  # m/s⁴, rad/s³: how a calm signal may still curve inside a hole
cdef extern from * nogil:
    void prefetch "__builtin_prefetch"(const void* address)

cdef object INT64 = np.dtype(np.int64), FLOAT64 = np.dtype(np.float64), contiguous = np.ascontiguousarray


cdef int borrow(array, dtype, Py_buffer* buffer) except -1:
    """The array's own memory if it is contiguous and of this type, or else a copy's."""
    return PyObject_GetBuffer(contiguous(array, dtype), buffer, PyBUF_ND)


cdef class ImuRing:
    """Keeps the last 8192 samples in time order."""

    def push(self, t_ns, accel_gyro, int64_t zero_ns):
        """Adds samples, each at the time (t_ns - zero_ns) / 1e9. Repeats and impossible values are left out.

        Returns the last stamp, or None if there is none.
        """
        cdef Py_buffer stamps, values  # a typed memoryview takes longer to make than a batch takes to add
        cdef Py_ssize_t row
        borrow(t_ns, INT64, &stamps)
        try:
            borrow(accel_gyro, FLOAT64, &values)
            try:
                if stamps.ndim != 1 or values.ndim != 2 or values.shape[0] != stamps.shape[0] or values.shape[1] != 6:
                    raise ValueError("each stamp needs six values")
                for row in range(stamps.shape[0]):
                    self.add(((<int64_t*> stamps.buf)[row] - zero_ns) / 1e9, <double*> values.buf + 6 * row)
                return (<int64_t*> stamps.buf)[stamps.shape[0] - 1] if stamps.shape[0] else None
            finally:
                PyBuffer_Release(&values)
        finally:
            PyBuffer_Release(&stamps)

    cdef void add(self, double t_s, const double* value) noexcept nogil:
        cdef Ring* ring = &self.ring
        cdef long long at = ring.stop, index
        cdef double force2 = dot(value, value), rate2 = dot(value + 3, value + 3)
        cdef Sample* new
        # A chip that has lost its settings reads all zeros.
        if not (force2 < ABSURD[ACCEL] ** 2 and rate2 < ABSURD[GYRO] ** 2 and force2 + rate2 > 0):
            return
        if t_s < newest_s(ring) - CLOCK_RESET_S:
            ring.first = ring.stop
        if ring.stop - ring.first == RING:
            ring.first += 1
        while at > ring.first and sample(ring, at - 1).t_s > t_s:
            at -= 1
        if at > ring.first and sample(ring, at - 1).t_s == t_s:
            return
        for index in range(ring.stop, at, -1):
            sample(ring, index)[0] = sample(ring, index - 1)[0]
        ring.stop += 1
        new = sample(ring, at)
        prefetch(sample(ring, at + 12))  # the ring is too long to stay in the cache
        prefetch(<char*> sample(ring, at + 12) + 64)
        memset(new, 0, sizeof(Sample))
        new.t_s = t_s
        memcpy(new.value, value, sizeof(new.value))
        if at == ring.first + 1:
            ring.period_s = t_s - sample(ring, ring.first).t_s
        for index in range(max(at, ring.first + 2), min(at + 2, ring.stop)):  # a latecomer narrows the hole after it
            self.judge(sample(ring, index), sample(ring, index - 1), sample(ring, index - 2))

    cdef void judge(self, Sample* new, const Sample* last, const Sample* before) noexcept nogil:
        """Sets how far the straight line from `last` to `new` may be from the truth."""
        cdef double dt = new.t_s - last.t_s, period = self.ring.period_s
        cdef double share = (last.t_s - before.t_s) / (new.t_s - before.t_s)
        cdef double kink[6]  # how far `last` lies off the line between its neighbours
        cdef double kink2, sigma
        cdef int i
        for i in range(6):
            kink[i] = last.value[i] - before.value[i] - share * (new.value[i] - before.value[i])
        for i in range(2):
            kink2 = dot(kink + 3 * i, kink + 3 * i) / 3
            if dt > HOLE_PERIODS * period:
                sigma = 0.25 * sqrt(kink2) / share + BEND[i] * dt * dt
                new.variance[i] = self.roughness[i] + sigma * sigma
            else:  # white noise of variance v gives kinks of variance 1.5 v; a shock counts at once
                self.roughness[i] += ROUGHNESS_GAIN * (kink2 / 1.5 - self.roughness[i])
                new.variance[i] = max(self.roughness[i], kink2 / 6)
            new.density[i] = new.variance[i] * dt
        new.vibration = self.roughness[ACCEL]
        self.ring.period_s += ROUGHNESS_GAIN * (min(dt, HOLE_PERIODS * period) - period)
        self.judge_clipping(new, last)

    cdef void judge_clipping(self, Sample* new, const Sample* last) noexcept nogil:
        """No range is given: an axis shows its limit by holding its highest value while the others change."""
        cdef double limit[2]
        cdef double size
        cdef int i
        limit[ACCEL] = limit[GYRO] = 0
        for i in range(6):
            size = fabs(new.value[i])
            if size < LEAST_RANGE[i // 3] or size < 0.999 * self.peak[i]:
                continue
            if size > 1.001 * self.peak[i]:
                self.peak[i], self.peak_is_limit[i] = size, False
            elif new.value[i] == last.value[i] and memcmp(new.value, last.value, sizeof(new.value)):
                self.peak_is_limit[i] = True
            if self.peak_is_limit[i]:
                limit[i // 3] = size
        for i in range(2):
            if limit[i] > 0:  # the excess lasts, so its integral's variance grows with the square of the time
                self.clipped += 1
                self.clipped_s[i] += new.t_s - last.t_s
                new.variance[i] += (CLIPPED_SHARE * limit[i]) ** 2
                new.density[i] += 2 * (CLIPPED_SHARE * limit[i]) ** 2 * self.clipped_s[i]
            else:
                self.clipped_s[i] = 0


cdef inline long long following(const Ring* ring, double t_s) noexcept nogil:
    """The sample that ends the interval which holds this time, or else the nearest interval."""
    cdef double back = min(max((newest_s(ring) - t_s) / ring.period_s, 0.0), <double> (ring.stop - ring.first - 2))
    cdef long long index = ring.stop - 1 - <long long> back
    while index > ring.first + 1 and sample(ring, index - 1).t_s > t_s:
        index -= 1
    while index < ring.stop - 1 and sample(ring, index).t_s <= t_s:
        index += 1
    return index


cdef inline void reading_at(
    const Ring* ring, const Sensors* sensors, int sensor, long long index, double t_s, double* out
) noexcept nogil:
    cdef const Sample* a = sample(ring, index - 1)
    cdef const Sample* b = sample(ring, index)
    cdef double share = min(max((t_s - a.t_s) / (b.t_s - a.t_s), 0.0), 1.0)
    cdef double value[3]
    cdef int i
    for i in range(3):
        value[i] = a.value[3 * sensor + i] + share * (b.value[3 * sensor + i] - a.value[3 * sensor + i])
    rotate(sensors.matrix[sensor], value, out)
    add_scaled(out, -1, &sensors.bias[3 * sensor])


cdef void read(const Ring* ring, const Sensors* sensors, double t_s, double* reading, double* variance) noexcept nogil:
    """The six readings at a time and, unless it is NULL, the two sensors' variances. The ring must hold two samples."""
    cdef long long index
    cdef double at_s
    cdef int sensor
    for sensor in range(2):
        at_s = t_s - sensors.accel_offset_s if sensor == ACCEL else t_s
        index = following(ring, at_s)
        reading_at(ring, sensors, sensor, index, at_s, reading + 3 * sensor)
        if variance != NULL:
            variance[sensor] = sample(ring, index).variance[sensor]


cdef void foresee(
    const Ring* ring, const Sensors* sensors, double t_s, double lead_s, double* now, double* then, double* variance
) noexcept nogil:
    """The readings at `t_s`, and a guess at them `lead_s` later, with its variances, from their slope."""
    cdef double base_s = max(ring.period_s, SLOPE_BASE_S), steps = fabs(lead_s) / base_s
    cdef double earlier[6]
    cdef double earliest[6]
    cdef int i
    read(ring, sensors, t_s, now, variance)
    memcpy(then, now, sizeof(earlier))
    if lead_s == 0:
        return
    read(ring, sensors, t_s - base_s, earlier, NULL)
    read(ring, sensors, t_s - 2 * base_s, earliest, NULL)
    for i in range(6):
        then[i] += (now[i] - earlier[i]) * lead_s / base_s
        earliest[i] = 2 * earlier[i] - earliest[i]  # the same guess, made one step ago
    for i in range(2):
        variance[i] += distance2(now + 3 * i, earliest + 3 * i) / 3 * (steps * (1 + steps) / 2) ** 2


cdef void integrate(
    const Ring* ring, const Sensors* sensors, double from_s, double to_s, double* q, Increment* out
) noexcept nogil:
    """Turns `q` by the gyro and sums the rest, by the midpoint rule between each two samples."""
    cdef long long index = following(ring, from_s), accel_index = following(ring, from_s - sensors.accel_offset_s)
    cdef double t_s = from_s, end_s, middle_s, dt
    cdef double reading[6]
    cdef double force[3]
    cdef double turn[3]
    cdef double half[4]
    cdef double R[9]
    cdef const Sample* ending
    cdef int i
    memset(out, 0, sizeof(Increment))
    while t_s < to_s:
        ending = sample(ring, index)
        end_s = to_s if index == ring.stop - 1 else min(ending.t_s, to_s)
        dt, middle_s = (end_s - t_s) * sensors.pace, (t_s + end_s) / 2
        reading_at(ring, sensors, GYRO, index, middle_s, reading + 3)
        middle_s -= sensors.accel_offset_s
        while accel_index < ring.stop - 1 and sample(ring, accel_index).t_s <= middle_s:
            accel_index += 1
        reading_at(ring, sensors, ACCEL, accel_index, middle_s, reading)

        for i in range(3):
            turn[i] = reading[3 + i] * dt / 2
        quat_exp(turn, half)
        quat_multiply(q, half, q)
        quat_to_matrix(q, R)
        quat_multiply(q, half, q)
        rotate(R, reading, force)
        for i in range(3):
            out.position[i] += dt * (out.velocity[i] + dt / 2 * force[i])
            out.velocity[i] += dt * force[i]
        for i in range(9):
            out.rotation[i] += dt * R[i]
        for i in range(6):
            out.mean[i] += dt * reading[i]
        out.variance[ACCEL] += dt * sample(ring, accel_index).density[ACCEL]
        out.variance[GYRO] += dt * ending.density[GYRO]
        out.vibration += dt * ending.vibration
        out.longest_s = max(out.longest_s, ending.t_s - sample(ring, index - 1).t_s)
        out.dt_s += dt
        t_s = end_s
        index += 1
    quat_normalise(q)
    for i in range(9):
        out.rotation[i] /= out.dt_s
    for i in range(6):
        out.mean[i] /= out.dt_s
