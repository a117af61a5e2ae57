"""Finds bodies among triangulated points: by hashing marker triangles, verified by modified Hausdorff distance.

One table serves every body, so a point costs the same however many bodies are missing.
"""

import numpy as np

from libc.math cimport sqrt
from libc.string cimport memcpy

from ..geometry.cameras cimport MAX_MARKERS
from ..geometry.horn cimport fit_rigid
from ..geometry.linalg cimport distance2, dot, normalise, rotate, subtract
from .proposals cimport Proposal, propose
from ..geometry.memory cimport reserve
from .shapes cimport place_markers

cdef enum:
    CELLS = 64  # along each of the two sides that meet at a triangle's first corner
    MARKER_PARTNERS = 8  # a marker makes triangles with this many of its nearest
    POINT_PARTNERS = 6
    MAX_VERIFIED = 256  # for one seed

cdef double MARKER_SIGMA_M = 0.0017  # how far a real marker may sit from its place in the file
cdef double GATE = 12  # on the sum of three squared, normalised side errors


cdef inline double side_variance(const Point* a, const Point* b) noexcept nogil:
    cdef double along[3]
    cdef double spread_a[3]
    cdef double spread_b[3]
    subtract(a.position, b.position, along)
    normalise(along)
    rotate(a.covariance, along, spread_a)
    rotate(b.covariance, along, spread_b)
    return 2 * MARKER_SIGMA_M ** 2 + dot(along, spread_a) / a.views + dot(along, spread_b) / b.views


cdef inline double point_variance(const Point* point) noexcept nogil:
    return MARKER_SIGMA_M ** 2 + (point.covariance[0] + point.covariance[4] + point.covariance[8]) / (2 * point.views)


cdef inline int cell(double length_m, double cell_m) noexcept nogil:
    return <int>max(0.0, min(CELLS - 1.0, length_m / cell_m))


def corner_triples(markers):
    """Each marker with each ordered pair of its nearest, the sides, and whether both are of the nearest three."""
    distances = np.linalg.norm(markers[:, None] - markers, axis=2)
    partners = np.argsort(distances - np.eye(len(markers)), axis=1, kind="stable")[:, 1 : MARKER_PARTNERS + 1]
    for i, row in enumerate(partners.tolist()):
        for j in row:
            for k in row:
                if j != k:
                    yield (i, j, k), (distances[i, j], distances[i, k], distances[j, k]), {j, k} <= set(row[:3])


cdef class TriangleTable:
    cdef int fill(self, const Shape* shapes, int count) except -1:
        cdef int kind, i, k
        rows = []
        self.memory, self.shapes, self.reach_m = [], shapes, 0
        for kind in range(count):
            if shapes[kind].kind == kind:
                markers = np.reshape([shapes[kind].markers[i] for i in range(3 * shapes[kind].count)], (-1, 3))
                rows += [(kind, *triple) for triple in corner_triples(markers)]
                self.reach_m = max(self.reach_m, 2 * shapes[kind].radius + 6 * MARKER_SIGMA_M)
        self.cell_m = max(self.reach_m / CELLS, 3 * MARKER_SIGMA_M)
        keys = [CELLS * cell(sides[0], self.cell_m) + cell(sides[1], self.cell_m) for _, _, sides, _ in rows]
        self.triangles = <Triangle*>reserve(self.memory, len(rows), sizeof(Triangle))
        self.starts = <int*>reserve(self.memory, (CELLS * CELLS + 1), sizeof(int))
        for i, row in enumerate(np.argsort(keys, kind="stable")):
            self.triangles[i].kind, self.triangles[i].least = rows[row][0], rows[row][3]
            for k in range(3):
                self.triangles[i].markers[k] = rows[row][1][k]
                self.triangles[i].sides[k] = rows[row][2][k]
        for i, start in enumerate(np.searchsorted(np.sort(keys), np.arange(CELLS * CELLS + 1))):
            self.starts[i] = start
        return 0

    cdef void look_up(self, const Point** near, int count, Shortlist* shortlist) noexcept nogil:
        """Proposes the bodies that have a marker at near[0]. The other points are in order of distance from it.

        Strangers may lie between the markers of a large body, so its least triangles are tried on far points too.
        """
        cdef const Point* corners[3]
        cdef double sides[NEIGHBOURS]
        cdef double variances[NEIGHBOURS]
        cdef int first[NEIGHBOURS]
        cdef int last[NEIGHBOURS]
        cdef double cost, reach
        cdef const Triangle* triangle
        cdef int a, b, row, i, verified = 0
        corners[0] = near[0]
        for b in range(1, count):
            sides[b] = sqrt(distance2(near[0].position, near[b].position))
            variances[b] = side_variance(near[0], near[b])
            reach = sqrt(GATE * variances[b])
            first[b], last[b] = cell(sides[b] - reach, self.cell_m), cell(sides[b] + reach, self.cell_m)
            for a in range(1, b):
                for row in range(first[a], last[a] + 1):
                    for i in range(self.starts[CELLS * row + first[b]], self.starts[CELLS * row + last[b] + 1]):
                        triangle = &self.triangles[i]
                        if b > POINT_PARTNERS and not triangle.least:
                            continue
                        cost = (triangle.sides[0] - sides[a]) ** 2 / variances[a]
                        cost += (triangle.sides[1] - sides[b]) ** 2 / variances[b]
                        reach = triangle.sides[2] - sqrt(distance2(near[a].position, near[b].position))
                        if cost + reach * reach / (4 * (variances[a] + variances[b])) > GATE:
                            continue
                        if cost + reach * reach / side_variance(near[a], near[b]) < GATE:
                            corners[1], corners[2] = near[a], near[b]
                            self.verify(triangle, corners, near, count, shortlist)
                            verified += 1
                            if verified == MAX_VERIFIED:
                                return

    cdef void verify(
        self, const Triangle* triangle, const Point** corners, const Point** near, int count, Shortlist* shortlist
    ) noexcept nogil:
        """Fits the triangle, then every marker that this puts near a point."""
        cdef const Shape* shape = &self.shapes[triangle.kind]
        cdef double source[3 * MAX_MARKERS]
        cdef double target[3 * MAX_MARKERS]
        cdef double world[3 * MAX_MARKERS]
        cdef Proposal proposal
        cdef double nearest2, apart2, limit2
        cdef int attempt, m, i, nearest, hits = 3
        for m in range(3):
            memcpy(source + 3 * m, shape.markers + 3 * triangle.markers[m], 3 * sizeof(double))
            memcpy(target + 3 * m, corners[m].position, 3 * sizeof(double))
        proposal.kind = triangle.kind
        for attempt in range(2):
            fit_rigid(source, target, hits, proposal.p, proposal.q)
            place_markers(shape, proposal.p, proposal.q, world)
            hits, proposal.score = 0, 0
            for m in range(shape.count):
                nearest, nearest2 = 0, 1e30
                for i in range(count):
                    apart2 = distance2(world + 3 * m, near[i].position)
                    if apart2 < nearest2:
                        nearest, nearest2 = i, apart2
                limit2 = (16 if attempt else 50) * point_variance(near[nearest])  # a triangle's errors are levered
                if nearest2 < limit2:
                    memcpy(source + 3 * hits, shape.markers + 3 * m, 3 * sizeof(double))
                    memcpy(target + 3 * hits, near[nearest].position, 3 * sizeof(double))
                    hits += 1
                    proposal.score += 1 - 0.7 * sqrt(nearest2 / limit2)  # Hausdorff's mean distance, capped
            if hits <= 3:
                break
        if hits >= 3:
            propose(shortlist, &proposal, shape.spread)
