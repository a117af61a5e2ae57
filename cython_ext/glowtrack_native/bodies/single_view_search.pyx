"""Finds a body in one image: three close blobs are tried as each three of its markers, and the rest must agree."""

from libc.math cimport sqrt
from libc.string cimport memcpy

from ..geometry.cameras cimport MAX_BLOBS, MAX_MARKERS, Camera, View, project, world_ray
from ..geometry.random_draws cimport draw_below
from ..geometry.horn cimport fit_rigid
from ..geometry.linalg cimport add_scaled, distance2
from ..geometry.p3p cimport MAX_PLACINGS, place_triangle
from .proposals cimport Proposal, propose
from .shapes cimport place_markers

cdef enum:
    PARTNERS = 5  # a blob makes triangles with this many of its nearest

cdef double TOLERANCE = 0.03  # of the body's spread, for markers off their places and for the errors of three blobs


cdef int pick_blobs(Sight sight, int view, int owner, uint64_t* random, int* blobs) noexcept nogil:
    """Draws a usable blob, one of the owner's if that is not negative, and two near it. Counts the usable ones."""
    cdef const View* seen = &sight.views[view]
    cdef double[3] round_region = [1, 0, 1]
    cdef int seeds[MAX_BLOBS]
    cdef int near[PARTNERS + 1]
    cdef double costs[PARTNERS + 1]
    cdef int b, other, count = 0, usable = 0
    for b in range(seen.count):
        if sight.usable(seen.labels[b]):
            usable += 1
            if owner < 0 or (seen.labels[b] >= 0 and seen.labels[b] // MAX_MARKERS == owner):
                seeds[count] = b
                count += 1
    if usable < 3 or not count:
        return 0
    b = seeds[draw_below(random, count)]
    count = sight.nearest(view, seen.xy + 2 * b, round_region, 1e9, PARTNERS + 1, near, costs)
    if count < 3:
        return 0
    b = draw_below(random, count - 1)
    other = (b + 1 + draw_below(random, count - 2)) % (count - 1)
    blobs[0], blobs[1], blobs[2] = near[0], near[1 + b], near[1 + other]
    return usable


cdef inline int count_hits(
    Sight sight, int view, const int* blobs, const int* markers, const Shape* shape, Proposal* proposal
) noexcept nogil:
    """Scores a proposal by the markers besides its own three that land on other blobs."""
    cdef const Camera* camera = sight.camera(view)
    cdef double world[3 * MAX_MARKERS]
    cdef double xy[2]
    cdef double S[3]
    cdef double cost
    cdef int m, blob, hits = 3
    S[0] = (TOLERANCE * shape.spread * camera.lens.fx) ** 2 / distance2(proposal.p, camera.centre)
    S[0] += 4 * sight.variance(view)
    S[1], S[2] = 0, S[0]
    proposal.score = 3
    place_markers(shape, proposal.p, proposal.q, world)
    for m in range(shape.count):
        if m != markers[0] and m != markers[1] and m != markers[2] and project(camera, world + 3 * m, xy, NULL):
            if sight.nearest(view, xy, S, 9, 1, &blob, &cost):
                if blob != blobs[0] and blob != blobs[1] and blob != blobs[2]:
                    hits += 1
                    proposal.score += 1 - 0.7 * sqrt(cost / 9)
    return hits


cdef int propose_from_view(
    Sight sight, int view, const int* blobs, const Shape* shape, int budget, uint64_t* random, Shortlist* shortlist
) noexcept nogil:
    """Tries up to `budget` ordered marker triples on three blobs, and returns how many it tried."""
    cdef const Camera* camera = sight.camera(view)
    cdef double rays[9]
    cdef double source[9]
    cdef double sides2[3]
    cdef double corners[9 * MAX_PLACINGS]
    cdef int markers[3]
    cdef Proposal proposal
    cdef int n = shape.count, total = n * (n - 1) * (n - 2), tries = min(total, budget), start, index, attempt, i, k
    for k in range(3):
        if total <= 0 or not world_ray(camera, sight.views[view].xy + 2 * blobs[k], rays + 3 * k):
            return 1
    start, proposal.kind = draw_below(random, total), shape.kind
    for attempt in range(tries):
        index = (start + attempt) % total
        markers[0], markers[1], markers[2] = index // ((n - 1) * (n - 2)), index // (n - 2) % (n - 1), index % (n - 2)
        markers[1] += markers[1] >= markers[0]
        markers[2] += markers[2] >= min(markers[0], markers[1])
        markers[2] += markers[2] >= max(markers[0], markers[1])
        for k in range(3):
            memcpy(source + 3 * k, shape.markers + 3 * markers[k], 3 * sizeof(double))
        sides2[0], sides2[1] = distance2(source, source + 3), distance2(source, source + 6)
        sides2[2] = distance2(source + 3, source + 6)
        for i in range(place_triangle(sides2, rays, corners)):
            fit_rigid(source, corners + 9 * i, 3, proposal.p, proposal.q)
            add_scaled(proposal.p, 1, camera.centre)
            if count_hits(sight, view, blobs, markers, shape, &proposal) >= min(n, 4):
                propose(shortlist, &proposal, shape.spread)
    return tries
