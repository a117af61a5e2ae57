"""A camera's pose from nothing: markers whose positions are known, and one frame's unlabelled blobs.

Three close blobs are tried as each three markers of a body. A pose that puts a fourth on a blob is fitted to all
that it explains, and then reaches for the other bodies.
"""

import numpy as np

from libc.math cimport INFINITY
from libc.stdint cimport uint64_t
from libc.string cimport memcpy, memset

from ..geometry.cameras cimport Camera, fill_lens, project, unproject
from ..geometry.horn cimport fit_rigid
from ..geometry.linalg cimport cholesky, cholesky_solve, distance2, quat_to_matrix, rotate_back
from ..geometry.p3p cimport MAX_PLACINGS, place_triangle
from ..geometry.random_draws cimport draw_below
from .camera_terms cimport TERMS, change_camera, project_terms

cdef int PARTNERS = 4  # a blob makes triangles with this many of its nearest
cdef int MOST_TRIPLES = 120  # of one body
cdef double[6] GATES_PX = [3, 3, 12, 8, 4, 2]


cdef struct Points:
    const double* at
    int count


cdef int nearest(Points blobs, const double* xy, double beyond2, double* apart2) noexcept nogil:
    cdef double d2
    cdef int b, best = -1
    apart2[0] = INFINITY
    for b in range(blobs.count):
        d2 = (blobs.at[2 * b] - xy[0]) ** 2 + (blobs.at[2 * b + 1] - xy[1]) ** 2
        if beyond2 < d2 < apart2[0]:
            best, apart2[0] = b, d2
    return best


cdef double score(const Camera* camera, Points markers, Points blobs, double gate_px) noexcept nogil:
    """Up to 1 for each marker that lands on a blob of its own."""
    cdef int taken[64]
    cdef double xy[2]
    cdef double apart2, total = 0
    cdef int m, i, blob, count = 0
    for m in range(markers.count):
        if project(camera, markers.at + 3 * m, xy, NULL):
            blob = nearest(blobs, xy, -1, &apart2)
            for i in range(count):
                if taken[i] == blob:
                    apart2 = INFINITY
            if apart2 < gate_px * gate_px and count < 64:
                taken[count] = blob
                count, total = count + 1, total + 1 - 0.5 * apart2 / (gate_px * gate_px)
    return total


cdef void refine(Camera* camera, Points markers, Points blobs, double gate_px) noexcept nogil:
    """One robust Gauss-Newton step toward the nearest blobs."""
    cdef double A[36]
    cdef double step[TERMS]
    cdef double xy[2]
    cdef double J[6]
    cdef double T[2 * TERMS]
    cdef double[3] still = [0, 0, 0]
    cdef double apart2, weight
    cdef Camera before = camera[0]
    cdef int m, k, i, j, blob
    memset(A, 0, sizeof(A))
    memset(step, 0, sizeof(step))
    for m in range(markers.count):
        if not project_terms(camera, markers.at + 3 * m, still, xy, J, T):
            continue
        blob = nearest(blobs, xy, -1, &apart2)
        weight = 1 / (1 + 9 * apart2 / (gate_px * gate_px))
        for k in range(2 if apart2 < gate_px * gate_px else 0):
            for i in range(6):
                step[i] += weight * T[TERMS * k + i] * (blobs.at[2 * blob + k] - xy[k])
                for j in range(6):
                    A[6 * i + j] += weight * T[TERMS * k + i] * T[TERMS * k + j]
    for i in range(6):
        A[7 * i] += 0.1
    if cholesky(A, 6):
        cholesky_solve(A, 6, step, 1)
        change_camera(&before, step, camera)


cdef bint pick_rays(const Camera* camera, Points blobs, uint64_t* random, double* rays) noexcept nogil:
    cdef int near[5]
    cdef double apart2 = 0
    cdef int i, first, partners = min(PARTNERS, blobs.count - 1)
    near[0] = draw_below(random, blobs.count)
    for i in range(partners):
        near[1 + i] = nearest(blobs, blobs.at + 2 * near[0], apart2, &apart2)
        if near[1 + i] < 0:
            return False
    first = draw_below(random, partners)
    near[1], near[2] = near[1 + first], near[1 + (first + 1 + draw_below(random, partners - 1)) % partners]
    for i in range(3):
        if not unproject(&camera.lens, blobs.at + 2 * near[i], rays + 3 * i):
            return False
    return True


cdef double try_body(Camera* best, Points body, Points blobs, const double* rays, uint64_t* random) noexcept nogil:
    """Leaves `best` in the pose that explains most of the body, and returns its score."""
    cdef Camera camera = best[0]
    cdef double corners[9 * MAX_PLACINGS]
    cdef double source[9]
    cdef double sides2[3]
    cdef double q[4]
    cdef double found, most = 0
    cdef int n = body.count, total = n * n * n, start = draw_below(random, total), tried = 0, index, i, j, k
    for index in range(start, start + total):
        i, j, k = index // (n * n) % n, index // n % n, index % n
        if i == j or j == k or i == k or tried >= MOST_TRIPLES:
            continue
        tried += 1
        memcpy(source, body.at + 3 * i, 3 * sizeof(double))
        memcpy(source + 3, body.at + 3 * j, 3 * sizeof(double))
        memcpy(source + 6, body.at + 3 * k, 3 * sizeof(double))
        sides2[0], sides2[1] = distance2(source, source + 3), distance2(source, source + 6)
        sides2[2] = distance2(source + 3, source + 6)
        for i in range(place_triangle(sides2, rays, corners)):
            fit_rigid(source, corners + 9 * i, 3, camera.t, q)
            quat_to_matrix(q, camera.R)
            found = score(&camera, body, blobs, GATES_PX[0])
            if found > most:
                most, best[0] = found, camera
    rotate_back(best.R, best.t, best.centre)
    for i in range(3):
        best.centre[i] = -best.centre[i]
    return most


def locate(lens, const double[:, ::1] markers, const int[::1] owners, const double[:, ::1] xy, int tries, seed):
    """The best of some tries: about how many markers it explains, R and t. Each body's markers lie together."""
    cdef Camera camera, best
    cdef Points every, body, blobs
    cdef double rays[9]
    cdef double found, most = 0
    cdef uint64_t random = (seed * 0x9E3779B97F4A7C15 + 1) % 2**64
    cdef int _, first, last, gate
    if markers.shape[1] != 3 or xy.shape[1] != 2 or owners.shape[0] != markers.shape[0]:
        raise ValueError("markers (n, 3) need owners (n), and pixels are (m, 2)")
    memset(&camera, 0, sizeof(Camera))
    fill_lens(&camera.lens, lens)
    best = camera
    for _ in range(tries if min(markers.shape[0], xy.shape[0]) >= 4 else 0):
        every, blobs = Points(&markers[0, 0], markers.shape[0]), Points(&xy[0, 0], xy.shape[0])
        first = last = draw_below(&random, every.count)
        while first and owners[first - 1] == owners[last]:
            first -= 1
        while last < every.count and owners[last] == owners[first]:
            last += 1
        body = Points(&markers[first, 0], min(last - first, 16))
        if body.count < 3 or not pick_rays(&camera, blobs, &random, rays):
            continue
        if try_body(&camera, body, blobs, rays, &random) < min(body.count, 4) - 0.6:
            continue
        for gate in range(6):
            refine(&camera, body if gate < 2 else every, blobs, GATES_PX[gate])
        found = score(&camera, every, blobs, GATES_PX[5])
        if found > most:
            most, best = found, camera
    return most, np.reshape(best.R, (3, 3)), np.array(best.t)
