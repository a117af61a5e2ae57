# The geometry of a body and its image in a plane.

from ..geometry.cameras cimport MAX_MARKERS
from ..geometry.linalg cimport add_scaled, cross, distance2, dot, normalise, quat_multiply, subtract
from ..geometry.motion cimport Pose
from .blob_grid cimport Sight
from .guesses cimport Guess
from .shapes cimport Shape, place_markers


cdef inline bint plane_of(const double* world, const Guess* guess, double* origin, double* normal) noexcept nogil:
    """The plane through a wide triangle of the matched markers, whose positions are `world`."""
    cdef const double* first = NULL
    cdef const double* other
    cdef double side[3]
    cdef double second[3]
    cdef double across[3]
    cdef double longest2 = 0, widest2 = 0
    cdef int i
    for i in range(guess.count):
        if guess.matches[i].blob >= 0:
            other = world + 3 * guess.matches[i].marker
            first = other if first == NULL else first
            if distance2(other, first) > longest2:
                longest2 = distance2(other, first)
                subtract(other, first, side)
    for i in range(guess.count if longest2 else 0):
        if guess.matches[i].blob >= 0:
            subtract(world + 3 * guess.matches[i].marker, first, second)
            cross(side, second, across)
            if dot(across, across) > widest2:
                widest2 = dot(across, across)
                normal[0], normal[1], normal[2] = across[0], across[1], across[2]
                origin[0], origin[1], origin[2] = first[0], first[1], first[2]
    return widest2 > 0


cdef inline void reflect_pose(
    const Pose* pose, const double* origin, double* normal, double* p, double* q
) noexcept nogil:
    """The pose of the image in this plane, whose markers are the body's negated.

    A reflection is a negation and half a turn about the normal.
    """
    cdef double half_turn[4]
    normalise(normal)
    half_turn[0], half_turn[1], half_turn[2], half_turn[3] = 0, normal[0], normal[1], normal[2]
    quat_multiply(half_turn, pose.q, q)
    p[0], p[1], p[2] = pose.p[0], pose.p[1], pose.p[2]
    add_scaled(p, 2 * (dot(origin, normal) - dot(pose.p, normal)), normal)


cdef inline bint is_image_of(
    const Shape* shape, const Pose* image, const Pose* body, Sight sight, double tolerance_m
) noexcept nogil:
    """Whether one placing of a flat shape mirrors the other in a plane with the other and the cameras before it."""
    cdef double theirs[3 * MAX_MARKERS]
    cdef double ours[3 * MAX_MARKERS]
    cdef double normal[3]
    cdef double level
    cdef int m
    subtract(body.p, image.p, normal)
    if normalise(normal) < 4 * tolerance_m:
        return False
    level = (dot(normal, body.p) + dot(normal, image.p)) / 2
    place_markers(shape, image.p, image.q, theirs)
    place_markers(shape, body.p, body.q, ours)
    for m in range(shape.count):
        if dot(normal, ours + 3 * m) < level + tolerance_m:
            return False
        add_scaled(ours + 3 * m, 2 * (level - dot(normal, ours + 3 * m)), normal)
        if distance2(ours + 3 * m, theirs + 3 * m) > tolerance_m * tolerance_m:
            return False
    for m in range(sight.count):
        if dot(normal, sight.camera(m).centre) < level:
            return False
    return True
