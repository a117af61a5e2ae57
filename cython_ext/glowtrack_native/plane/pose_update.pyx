"""A camera's pose from points found in its image: an iterated Kalman update with ever narrower robust weights.

The pose takes camera coordinates to the world. With J = d pixel / d point and a = point - centre, a row of the
Jacobian for the errors of motion.pxd is [-J, J x a].
"""

from libc.math cimport hypot
from libc.string cimport memcpy, memset

from ..geometry.cameras cimport project
from ..geometry.kalman cimport update
from ..geometry.linalg cimport cross, quat_to_matrix, rotate, subtract
from ..geometry.motion cimport Evidence

cdef double LEAST_SCATTER_PX = 0.05


cdef void aim(Camera* camera, const Pose* pose) noexcept nogil:
    cdef double[4] inverse = [pose.q[0], -pose.q[1], -pose.q[2], -pose.q[3]]
    cdef double[3] back = [-pose.p[0], -pose.p[1], -pose.p[2]]
    quat_to_matrix(inverse, camera.R)
    rotate(camera.R, back, camera.t)
    memcpy(camera.centre, pose.p, sizeof(pose.p))


cdef double measure(const Camera* camera, Hit* hits, int count) noexcept nogil:
    """Sets the misses, and returns their median by trust."""
    cdef double xy[2]
    cdef double total = 0, below, median_px = 1e4
    cdef int i, j
    for i in range(count):
        hits[i].miss_px, total = 1e4, total + hits[i].trust
        if project(camera, hits[i].point, xy, NULL):
            hits[i].miss_px = hypot(hits[i].xy[0] - xy[0], hits[i].xy[1] - xy[1])
    for i in range(count):
        below = 0
        for j in range(count):
            below += hits[j].trust * (hits[j].miss_px <= hits[i].miss_px)
        if below > total / 2:
            median_px = min(median_px, hits[i].miss_px)
    return median_px


cdef void gather(const Camera* camera, const Hit* hits, int count, double scale_px, Evidence* evidence) noexcept nogil:
    cdef double xy[2]
    cdef double J[6]
    cdef double H[6]
    cdef double arm[3]
    cdef double weight
    cdef int i, row, j, k
    memset(evidence.information, 0, 36 * sizeof(double))
    memset(evidence.gradient, 0, sizeof(evidence.gradient))
    for i in range(count):
        if not project(camera, hits[i].point, xy, J):
            continue
        weight = hits[i].trust / (scale_px * (1 + (hits[i].miss_px / (3 * scale_px)) ** 2)) ** 2
        subtract(hits[i].point, camera.centre, arm)
        for row in range(2):
            H[0], H[1], H[2] = -J[3 * row], -J[3 * row + 1], -J[3 * row + 2]
            cross(J + 3 * row, arm, H + 3)
            for j in range(6):
                evidence.gradient[j] += weight * H[j] * (hits[i].xy[row] - xy[row])
                for k in range(6):
                    evidence.information[6 * j + k] += weight * H[j] * H[k]


cdef double fit_camera(
    Camera* camera, Hit* hits, int count, double start_px, const Motion* prior, Motion* posterior, Innovation* out
) noexcept nogil:
    """Goes on from `posterior`'s pose, which is about `start_px` off. Aims the camera, and returns the median miss."""
    cdef Evidence evidence
    cdef double median_px, scale_px = start_px
    cdef int _
    evidence.size = 6
    for _ in range(7):
        aim(camera, &posterior.pose)
        median_px = measure(camera, hits, count)
        scale_px = max(min(0.5 * scale_px, start_px), min(median_px, start_px), LEAST_SCATTER_PX * (1 + 12.0 / count))
        evidence.at = posterior.pose
        gather(camera, hits, count, scale_px, &evidence)
        if not update(prior, &evidence, posterior, out):
            return 1e4
    aim(camera, &posterior.pose)
    return measure(camera, hits, count)
