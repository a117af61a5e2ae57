"""Fills a body's shape, and compares two placings of it."""

import numpy as np

from ..geometry.linalg cimport distance2, quat_to_matrix, transform

COLLINEAR_M = 0.0015  # markers this near one line do not show a roll about it
FLAT_M = 0.0025  # markers this near a layout with a mirror plane may pass for their image


def mirror_plane(arms, flattest):
    """The normal of the plane across which they are most nearly symmetric, and how far a marker is from being so."""
    normals = np.vstack([flattest, *(arms[first + 1:] - arm for first, arm in enumerate(arms[:8]))])
    normals = normals[np.linalg.norm(normals, axis=1) > 0]
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    images = arms - 2 * (normals @ arms.T)[:, :, None] * normals[:, None]
    misses = np.linalg.norm(images[:, :, None] - arms, axis=3).min(axis=2).max(axis=1) / 2
    return normals[misses.argmin()], misses.min()


cdef int fill_shape(Shape* shape, object markers) except -1:
    cdef int i
    if not 1 <= len(markers) <= MAX_MARKERS:
        raise ValueError(f"a body has from 1 to {MAX_MARKERS} markers")
    centre = np.mean(markers, axis=0)
    arms = markers - centre
    radii = np.linalg.norm(arms, axis=1)
    normal, _, axis = np.linalg.eigh(arms.T @ arms)[1].T
    mirror, shape.handed_m = mirror_plane(arms, normal)
    shape.mirror, shape.flat = mirror, shape.handed_m < FLAT_M
    shape.count, shape.centre, shape.axis = len(markers), centre, axis
    shape.radius, shape.spread = max(radii.max(), 1e-3), max(np.sqrt(np.mean(radii**2)), 1e-3)
    shape.collinear = np.linalg.norm(np.cross(arms, axis), axis=1).max() < COLLINEAR_M
    for i, value in enumerate(arms.ravel()):
        shape.markers[i] = value
    return 0


cdef void place_markers(const Shape* shape, const double* p, const double* q, double* world) noexcept nogil:
    cdef double R[9]
    cdef int m
    quat_to_matrix(q, R)
    for m in range(shape.count):
        transform(R, p, shape.markers + 3 * m, world + 3 * m)


cdef bint same_places(const Shape* shape, const Pose* a, const Pose* b, double limit_m, bint any_order) noexcept nogil:
    """Whether each marker of one placing lies on the same marker of the other or, with `any_order`, on any."""
    cdef double first[3 * MAX_MARKERS]
    cdef double second[3 * MAX_MARKERS]
    cdef int m, other
    if distance2(a.p, b.p) > limit_m * limit_m:
        return False
    place_markers(shape, a.p, a.q, first)
    place_markers(shape, b.p, b.q, second)
    for m in range(shape.count):
        for other in range(0 if any_order else m, shape.count if any_order else m + 1):
            if distance2(first + 3 * m, second + 3 * other) < limit_m * limit_m:
                break
        else:
            return False
    return True
