# The terms by which recalibration changes a camera, as in glowtrack.tracking.recalibration.terms.

from libc.math cimport atan2, sqrt

from ..geometry.cameras cimport Camera, project_local
from ..geometry.linalg cimport cross, dot, multiply3, quat_exp, quat_to_matrix, rotate, rotate_back, transform


cdef enum:
    TURN = 0  # R <- exp(turn) R, about the camera's centre
    SHIFT = 3  # of the centre, in world axes
    OFFSET = 6
    LINE_TIME = 7
    FOCAL = 8  # a share of the focal length
    PRINCIPAL = 9
    RADIAL = 11  # k1 and k2
    TERMS = 13


cdef inline void change_camera(const Camera* base, const double* terms, Camera* out) noexcept nogil:
    """All but the offset, which a Camera does not hold."""
    cdef double q[4]
    cdef double turn[9]
    cdef int i
    out[0] = base[0]
    quat_exp(terms + TURN, q)
    quat_to_matrix(q, turn)
    multiply3(turn, base.R, out.R)
    for i in range(3):
        out.centre[i] += terms[SHIFT + i]
    rotate(out.R, out.centre, out.t)
    for i in range(3):
        out.t[i] = -out.t[i]
    out.line_time_s += terms[LINE_TIME]
    out.lens.fx *= 1 + terms[FOCAL]
    out.lens.fy *= 1 + terms[FOCAL]
    out.lens.skew *= 1 + terms[FOCAL]
    out.lens.cx += terms[PRINCIPAL]
    out.lens.cy += terms[PRINCIPAL + 1]
    out.lens.k[0] += terms[RADIAL]
    out.lens.k[1] += terms[RADIAL + 1]


cdef inline bint project_terms(
    const Camera* camera, const double* point, const double* velocity, double* xy, double* J, double* T
) noexcept nogil:
    """A moving point's pixel, with its Jacobians by the point (2, 3) and by the camera's terms (2, TERMS)."""
    cdef double local[3]
    cdef double J_local[6]
    cdef double* row
    cdef double r, r2, gain
    cdef int k, i
    transform(camera.R, camera.t, point, local)
    if not project_local(&camera.lens, local, xy, J_local):
        return False
    if camera.lens.fisheye:
        r = sqrt(local[0] * local[0] + local[1] * local[1]) + 1e-12
        gain = atan2(r, local[2])
        r2, gain = gain * gain, gain / r
    else:
        gain = 1 / local[2]
        r2 = (local[0] * local[0] + local[1] * local[1]) * gain * gain
    for k in range(2):
        row = T + k * TERMS
        rotate_back(camera.R, J_local + 3 * k, J + 3 * k)
        cross(local, J_local + 3 * k, row + TURN)
        for i in range(3):
            row[SHIFT + i] = -J[3 * k + i]
        row[OFFSET] = dot(J + 3 * k, velocity)
        row[LINE_TIME] = row[OFFSET] * xy[1]
        row[FOCAL] = xy[k] - (camera.lens.cy if k else camera.lens.cx)
        row[PRINCIPAL], row[PRINCIPAL + 1] = 1 - k, k
        row[RADIAL] = (camera.lens.fy if k else camera.lens.fx) * local[k] * gain * r2
        row[RADIAL + 1] = row[RADIAL] * r2
    return True
