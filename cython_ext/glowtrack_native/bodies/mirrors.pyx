"""A body and its image in a plane: their geometry, how the plane is found from the pair, and how long it is kept."""

from libc.math cimport INFINITY, M_PI, exp, log

from ..geometry.cameras cimport MAX_MARKERS, in_image, project
from ..geometry.linalg cimport add_scaled, cross, distance2, dot, norm, normalise, quat_multiply, subtract
from .shapes cimport place_markers

cdef double SHOWS = 0.8  # the chance that a camera sees a given marker
cdef double WARP_M = 0.001  # how far a window's unevenness and the blobs' ages move one image against the next
cdef double PLANE_M = 0.004  # how well one body's mirror predicts the image of another
cdef double KNOWN_MIRROR = 5  # nats: behind one, an image is far likelier than a body
cdef double LONGEST_MEMORY_S = 10  # a shiny table is no wall, and the body may later be carried below it


cdef bint plane_of(const double* points, int count, double* normal) noexcept nogil:
    """The normal of a wide triangle of these points, with a corner at the first."""
    cdef double[3] side = [0, 0, 0]
    cdef double second[3]
    cdef double across[3]
    cdef double widest2 = 0
    cdef int i
    for i in range(1, count):
        if distance2(points + 3 * i, points) > dot(side, side):
            subtract(points + 3 * i, points, side)
    for i in range(1, count):
        subtract(points + 3 * i, points, second)
        cross(side, second, across)
        if dot(across, across) > widest2:
            widest2, normal[0], normal[1], normal[2] = dot(across, across), across[0], across[1], across[2]
    return widest2 > 0


cdef void reflect_pose(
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


cdef double reflection_odds(
    Sight sight, const Shape* shape, const double* world, int anchor, const Mirror* mirror, double turn2
) noexcept nogil:
    """The log odds that the markers show across the plane too, against whatever blobs are there.

    The plane was drawn through the `anchor` marker and its partner or, if that is negative, found some other way.
    """
    cdef double point[3]
    cdef double xy[2]
    cdef double J[6]
    cdef double S[3]
    cdef double odds = 0, side = dot(mirror.normal, world) - mirror.level, depth, blur2, reach_px, density, cost
    cdef int m, v, blob
    for m in range(shape.count):
        depth = dot(mirror.normal, world + 3 * m) - mirror.level
        if depth * side <= 0 or abs(depth) < 0.1 * shape.spread:  # a symmetric body is no image of itself
            return -INFINITY
        point[0], point[1], point[2] = world[3 * m], world[3 * m + 1], world[3 * m + 2]
        add_scaled(point, -2 * depth, mirror.normal)
        blur2 = WARP_M ** 2 + (turn2 * distance2(world + 3 * m, world + 3 * anchor) if anchor >= 0 else PLANE_M ** 2)
        for v in range(sight.count if m != anchor else 0):
            if not (project(sight.camera(v), point, xy, J) and in_image(sight.camera(v), xy)):
                continue
            S[0] = 2 * sight.variance(v) + dot(J, J) * blur2
            S[1], S[2] = 0, S[0]
            if sight.nearest(v, xy, S, 12, 1, &blob, &cost):
                reach_px = 2 * shape.radius * norm(J)
                density = max(sight.count_within(v, xy, reach_px), 1) / (M_PI * reach_px * reach_px)
                odds += log(1 - SHOWS + SHOWS * exp(-cost / 2) / (2 * M_PI * S[0] * density))
            else:
                odds += log(1 - SHOWS)
            if odds < -10:
                return odds
    return odds


cdef double find_mirror(
    Sight sight, PointFinder finder, const Shape* shape, const Guess* guess, bint as_image, Mirror* found
) noexcept nogil:
    """The log odds that the guess has an image in some plane or, with `as_image`, that it is an image itself.

    Each plane is tried that lies midway between a marker and a point, with the cameras on the real one's side.
    """
    cdef double world[3 * MAX_MARKERS]
    cdef const double* P = &guess.motion.P[0]
    cdef const double* other
    cdef double odds, best = -INFINITY
    cdef Mirror mirror
    cdef int m, i, v, tried = 0
    mirror.until_s = 0
    place_markers(shape, guess.motion.pose.p, guess.motion.pose.q, world)
    for i in range(finder.point_count):
        for m in range(3 if sight.usable(finder.points[i].label) else 0):
            other = finder.points[i].position
            if as_image:
                subtract(other, world + 3 * m, mirror.normal)
            else:
                subtract(world + 3 * m, other, mirror.normal)
            if normalise(mirror.normal) == 0:
                continue
            mirror.level = (dot(mirror.normal, other) + dot(mirror.normal, world + 3 * m)) / 2
            for v in range(sight.count):
                if dot(mirror.normal, sight.camera(v).centre) < mirror.level:
                    break
            else:
                odds, tried = reflection_odds(sight, shape, world, m, &mirror, (P[39] + P[52] + P[65]) / 3), tried + 1
                if odds > best:
                    best, found[0] = odds, mirror
    return best - log(max(tried, 1))


cdef double try_mirrors(
    Sight sight, const Shape* shape, const Guess* guess, const Mirror* known, double t_s, double best, Mirror* found
) noexcept nogil:
    """The odds that the guess is an image in a mirror that is well known, if they beat `best`."""
    cdef double world[3 * MAX_MARKERS]
    cdef double odds
    cdef int i
    for i in range(MIRRORS):
        if known[i].until_s > t_s + 1 and dot(known[i].normal, guess.motion.pose.p) < known[i].level:
            place_markers(shape, guess.motion.pose.p, guess.motion.pose.q, world)
            odds = KNOWN_MIRROR + reflection_odds(sight, shape, world, -1, &known[i], 0)
            if odds > best:
                best, found[0] = odds, known[i]
    return best


cdef void remember(Mirror* known, Mirror* found, double odds, double t_s) noexcept nogil:
    """The surer a mirror is, the longer it is kept, so those that chance gives are soon forgotten."""
    cdef int i, slot = 0
    for i in range(MIRRORS):
        if known[i].until_s < known[slot].until_s:
            slot = i
    found.until_s = t_s
    for i in range(MIRRORS):
        if dot(known[i].normal, found.normal) > 0.98 and abs(known[i].level - found.level) < 0.2:
            slot, found.until_s = i, max(known[i].until_s, t_s)
    found.until_s = min(found.until_s + 0.02 * exp(min(odds, 20.0) / 2), t_s + LONGEST_MEMORY_S)
    if found.until_s >= known[slot].until_s:
        known[slot] = found[0]


cdef bint is_behind(const Mirror* known, const Pose* pose, const Pose* last, bint has_last, double t_s) noexcept nogil:
    """Whether a pose lies behind a known mirror. A body that was `last` followed to there has shown that it ends."""
    cdef int i
    for i in range(MIRRORS):
        if t_s < known[i].until_s and dot(known[i].normal, pose.p) < known[i].level:
            if not has_last or dot(known[i].normal, last.p) >= known[i].level:
                return True
    return False
