# An IMU's latest samples, and their integrals. Times here are the IMU's stamps plus its calibrated offset.

cdef enum:
    RING = 8192  # a power of two
    ACCEL = 0
    GYRO = 1


cdef struct Sample:
    double t_s
    double value[6]  # specific force, then angular rate
    double variance[2]  # of each sensor's reading along one axis, since the sample before
    double density[2]  # how fast that makes the variance of its integral grow
    double vibration  # the variance of the accelerometer's readings about a smooth curve


cdef struct Ring:
    Sample samples[RING]
    long long first, stop  # sample i is samples[i % RING]
    double period_s


cdef struct Sensors:  # reading = matrix value - bias, in the carrier's axes
    double matrix[2][9]
    double bias[6]
    double accel_offset_s  # added to the accelerometer's times
    double pace  # seconds that pass in one second of the IMU's clock


cdef struct Increment:  # what the readings add up to over an interval
    double dt_s
    double velocity[3]  # ∫ R f
    double position[3]  # ∫∫ R f
    double rotation[9]  # the mean of R
    double mean[6]  # of the readings
    double variance[2]  # that noise, holes and clipping add to the velocity and to the angle
    double vibration  # its integral
    double longest_s  # between two samples


cdef class ImuRing:
    cdef Ring ring
    cdef double roughness[2]
    cdef double peak[6]
    cdef bint peak_is_limit[6]
    cdef double clipped_s[2]
    cdef readonly long long clipped  # how many samples were at the end of their range

    cdef void add(self, double t_s, const double* value) noexcept nogil
    cdef void judge(self, Sample* new, const Sample* last, const Sample* before) noexcept nogil
    cdef void judge_clipping(self, Sample* new, const Sample* last) noexcept nogil


cdef inline Sample* sample(const Ring* ring, long long index) noexcept nogil:
    return <Sample*> &ring.samples[index & (RING - 1)]


cdef inline double newest_s(const Ring* ring) noexcept nogil:
    return sample(ring, ring.stop - 1).t_s if ring.stop - ring.first > 1 else -1e300


cdef void read(const Ring* ring, const Sensors* sensors, double t_s, double* reading, double* variance) noexcept nogil
cdef void foresee(
    const Ring* ring, const Sensors* sensors, double t_s, double lead_s, double* now, double* then, double* variance
) noexcept nogil
cdef void integrate(
    const Ring* ring, const Sensors* sensors, double from_s, double to_s, double* q, Increment* out
) noexcept nogil
