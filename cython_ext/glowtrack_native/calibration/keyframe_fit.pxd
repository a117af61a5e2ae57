# One keyframe under one calibration: its body's motion is fitted, and what is left tells of the cameras.

from libc.math cimport fabs, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memset

from ..geometry.cameras cimport Camera
from ..geometry.kalman cimport nudge
from ..geometry.linalg cimport cholesky, cholesky_solve, cross, dot, quat_to_matrix, rotate
from ..geometry.motion cimport Pose
from .camera_terms cimport OFFSET, TERMS, project_terms
from .patterns cimport PATTERN


cdef extern from "products.h" nogil:
    void weighted_product(const double* weights, const double* A, const double* B, long count, long n, double* out)


cdef enum:
    VIEWS = 6  # cameras in one keyframe
    SIGHTINGS = 2 * VIEWS * PATTERN
    WIDTH = TERMS + 1  # of a row of Jacobians: ROW in products.h
    MISS = 12  # the column after the motion's
    CAUCHY = 4  # standard deviations at which a blob counts half


cdef struct Sighting:
    short camera, marker
    float after_s  # the keyframe's time, by the base calibration's offset
    float xy[2]
    float extra[3]  # as in blob_noise.pxd


cdef struct Keyframe:  # one body in two frames of each camera, which show its velocities too
    int body
    int count
    int64_t cell
    Pose pose  # of its markers' mean
    Sighting sightings[SIGHTINGS]  # by camera


cdef struct Calibration:
    Camera* cameras
    double* terms  # (cameras, TERMS), from the base
    const double* sigmas_px


cdef struct Fit:  # two rows for each sighting, scaled so that an uncertain blob scatters as a plain one does
    double motion[2 * SIGHTINGS * WIDTH]  # by position, rotation and their rates; then seen - projected
    double terms[2 * SIGHTINGS * WIDTH]  # by the camera's terms, and by the body's scale
    double weights[2 * SIGHTINGS]
    bint visible[SIGHTINGS]
    double factor[144]  # Cholesky's, of the motion's information


cdef inline void place_marker(
    const Pose* pose, const double* arm, double after_s, double* point, double* velocity
) noexcept nogil:
    """`arm` is from the body's position to the marker, in world axes."""
    cdef double swing[3]
    cdef double bend[3]
    cdef int i
    cross(pose.w, arm, swing)
    cross(pose.w, swing, bend)
    for i in range(3):
        velocity[i] = pose.v[i] + swing[i] + after_s * bend[i]
        point[i] = pose.p[i] + arm[i] + after_s * (velocity[i] - 0.5 * after_s * bend[i])


cdef inline double squared_miss(const Fit* fit, int sighting) noexcept nogil:
    cdef const double* miss = &fit.motion[2 * WIDTH * sighting + MISS]
    return miss[0] * miss[0] + miss[WIDTH] * miss[WIDTH] if fit.visible[sighting] else 1e6


cdef inline void whiten(const float* extra, double variance, double* x, double* y) noexcept nogil:
    """Divides a pair of rows by the Cholesky factor of the blob's covariance, taken in its camera's variances."""
    cdef double xx = sqrt(1 + extra[0] / variance), xy = extra[1] / variance / xx
    cdef double yy = sqrt(max(1.0, 1 + extra[2] / variance - xy * xy))
    cdef int j
    for j in range(WIDTH):
        x[j] /= xx
        y[j] = (y[j] - xy * x[j]) / yy


cdef inline void linearise(
    Fit* fit, const Keyframe* keyframe, const Calibration* calibration, const double* markers, double scale
) noexcept nogil:
    cdef const Sighting* seen
    cdef const Camera* camera
    cdef double R[9]
    cdef double arm[3]
    cdef double point[3]
    cdef double velocity[3]
    cdef double xy[2]
    cdef double J[6]
    cdef double T[2 * TERMS]
    cdef double* P
    cdef double* E
    cdef double after_s
    cdef bint still = dot(keyframe.pose.v, keyframe.pose.v) < 0.05 ** 2  # m/s: noise, which says nothing of clocks
    cdef int s, k, i
    quat_to_matrix(keyframe.pose.q, R)
    for i in range(9):
        R[i] *= scale
    for s in range(keyframe.count):
        seen, P, E = &keyframe.sightings[s], &fit.motion[2 * WIDTH * s], &fit.terms[2 * WIDTH * s]
        camera = &calibration.cameras[seen.camera]
        after_s = seen.after_s + calibration.terms[TERMS * seen.camera + OFFSET] + seen.xy[1] * camera.line_time_s
        rotate(R, markers + 3 * seen.marker, arm)
        place_marker(&keyframe.pose, arm, after_s, point, velocity)
        if still:
            velocity[0] = velocity[1] = velocity[2] = 0
        fit.visible[s] = project_terms(camera, point, velocity, xy, J, T)
        if not fit.visible[s]:
            memset(P, 0, 2 * WIDTH * sizeof(double))
            memset(E, 0, 2 * WIDTH * sizeof(double))
            continue
        for k in range(2):
            for i in range(3):
                P[WIDTH * k + i] = J[3 * k + i]
            cross(arm, J + 3 * k, P + WIDTH * k + 3)
            for i in range(6):
                P[WIDTH * k + 6 + i] = after_s * P[WIDTH * k + i]
            for i in range(TERMS):
                E[WIDTH * k + i] = T[TERMS * k + i]
            P[WIDTH * k + MISS], E[WIDTH * k + TERMS] = seen.xy[k] - xy[k], dot(J + 3 * k, arm)
        if seen.extra[0] + seen.extra[2]:
            whiten(seen.extra, calibration.sigmas_px[seen.camera] ** 2, P, P + WIDTH)
            whiten(seen.extra, calibration.sigmas_px[seen.camera] ** 2, E, E + WIDTH)


cdef inline bint fit_motion(
    Fit* fit, Keyframe* keyframe, const Calibration* calibration, const double* markers, double scale, double settled
) noexcept nogil:
    """By reweighted Gauss-Newton steps, until one gains less than `settled` variances.

    The misses follow each step linearly, and are projected anew only once they have moved by half a pixel.
    """
    cdef double[4] damping = [1, 4, 1, 0.1]  # of position, rotation and their rates: a wand's roll is never seen
    cdef double normal[12 * WIDTH]
    cdef double pull[12]
    cdef double step[12]
    cdef double* P
    cdef double weight, gain, shift_px, most_px, moved_px = 1
    cdef int _, s, i, j
    for _ in range(8):
        if moved_px > 0.5:
            linearise(fit, keyframe, calibration, markers, scale)
            moved_px = 0
        for s in range(keyframe.count):
            weight = calibration.sigmas_px[keyframe.sightings[s].camera] ** 2 + squared_miss(fit, s) / (CAUCHY * CAUCHY)
            fit.weights[2 * s] = fit.weights[2 * s + 1] = 1 / weight
        weighted_product(fit.weights, fit.motion, fit.motion, 2 * keyframe.count, 12, normal)
        for i in range(12):
            normal[(WIDTH + 1) * i] += damping[i // 3]
            for j in range(12):
                fit.factor[12 * i + j] = normal[WIDTH * i + j]
            pull[i] = step[i] = normal[WIDTH * i + MISS]
        if not cholesky(fit.factor, 12):
            return False
        cholesky_solve(fit.factor, 12, step, 1)
        gain = most_px = 0
        for i in range(12):
            gain += step[i] * pull[i]
        if not gain < 1e9:
            return False
        nudge(&keyframe.pose, step)
        for s in range(2 * keyframe.count):
            P = &fit.motion[WIDTH * s]
            shift_px = (dot(P, step) + dot(P + 3, step + 3)) + (dot(P + 6, step + 6) + dot(P + 9, step + 9))
            P[MISS] -= shift_px
            most_px = max(most_px, fabs(shift_px))
        moved_px += most_px
        if gain < settled:
            break
    return True
