"""Finds the markers that only two cameras see.

Where several blobs share an epipolar plane the two views leave a choice. It is made by the modified Hausdorff
distance (the mean distance to the nearest point) between the two images' blobs, and between this set and the last.
"""

from libc.math cimport log
from libc.string cimport memcpy

from ..geometry.cameras cimport MAX_BLOBS, in_image, project
from ..geometry.linalg cimport add_scaled, dot, subtract
from .multi_view_matching cimport MAX_PAIRS, Ray, Sheet, unused
from ..geometry.neighbours cimport MAX_NEAR, Near, Spot, add_spot, distance_to, find_near, sort_cloud
from .triangulation cimport Fit, fuse
from ..geometry.memory cimport reserve

# An option's worth is roughly the log of its odds.
cdef double PAIRED = 10
cdef double FAMILIAR = 12
cdef double NEIGHBOURHOOD_RAD = 0.2
cdef int MOST_WEIGHED = 1024  # contested options in a set; past this the images are noise, and they are left out


cdef class Pairing:
    def __init__(self, Matcher matcher, Trails trails, int cameras):
        self.matcher, self.trails, self.memory = matcher, trails, []
        self.options = <Option*>reserve(self.memory, MAX_PAIRS, sizeof(Option))
        self.ranking.spots = <Spot*>reserve(self.memory, MAX_PAIRS, sizeof(Spot))
        self.first = <int*>reserve(self.memory, cameras * MAX_BLOBS, sizeof(int))
        self.chosen = <int*>reserve(self.memory, cameras * MAX_BLOBS, sizeof(int))

    cdef void match(self) noexcept nogil:
        cdef const int* pair
        cdef Option* option
        cdef int p, o, side, ray, count = 0, weighed = 0, _
        cdef bint contested, traded
        for ray in range(self.matcher.ray_count):
            self.first[ray] = self.chosen[ray] = -1
        for p in range(self.matcher.pair_count):
            pair = &self.matcher.pairs[2 * p]
            if unused(self.matcher, pair[0]) and unused(self.matcher, pair[1]):
                for side in range(2):
                    self.options[count].rays[side], self.options[count].next[side] = pair[side], self.first[pair[side]]
                    self.first[pair[side]] = count
                count += 1
        self.ranking.count = 0
        for o in range(count):
            option, contested = &self.options[o], False
            for side in range(2):
                contested |= option.next[side] >= 0 or self.first[option.rays[side]] != o
            weighed += contested
            option.worth = PAIRED if not contested else self.worth(o) if weighed <= MOST_WEIGHED else 0
            if option.worth > 0:
                add_spot(&self.ranking, -option.worth, 0, 0, o)
        sort_cloud(&self.ranking)
        for p in range(self.ranking.count):
            option = &self.options[self.ranking.spots[p].index]
            if self.chosen[option.rays[0]] < 0 and self.chosen[option.rays[1]] < 0:
                self.assign(self.ranking.spots[p].index, self.ranking.spots[p].index)
        for _ in range(4):
            traded = False
            for p in range(self.ranking.count):
                traded |= self.trade(self.ranking.spots[p].index)
            if not traded:
                break
        for p in range(self.ranking.count):
            o = self.ranking.spots[p].index
            if self.chosen[self.options[o].rays[0]] == o:
                self.keep(o)

    cdef double worth(self, int o) noexcept nogil:
        cdef int i = self.options[o].rays[0], j = self.options[o].rays[1]
        cdef double hausdorff, misfit
        cdef Fit fit
        if not (self.matcher.meet(i, j, &fit) and fuse(&fit, 0)):
            return 0
        hausdorff = max(self.distance(i, j, fit.position), self.distance(j, i, fit.position))
        misfit = 3 * log(1 + fit.chi2 / 5)  # Student's t, for the long tails
        return max(0.01, PAIRED - misfit - 2 * log(1 + hausdorff / 0.005) + FAMILIAR * self.trails.familiarity(&fit))

    cdef double distance(self, int i, int j, const double* point) noexcept nogil:
        """The mean angle from ray i's neighbours, carried into ray j's image, to the nearest blobs there.

        They are carried by way of the plane through the point that faces both cameras. With the right partner, the
        markers around this one land on their own blobs.
        """
        cdef Ray* rays = self.matcher.rays
        cdef const Sheet* here = &self.matcher.sheets[rays[i].view]
        cdef const Sheet* there = &self.matcher.sheets[rays[j].view]
        cdef const double* xy = &self.matcher.views[rays[i].view].xy[2 * rays[i].blob]
        cdef const double* direction
        cdef double normal[3]
        cdef double offset[3]
        cdef double carried[3]
        cdef double pixel[3]
        cdef double total = 0, reach = NEIGHBOURHOOD_RAD * there.camera.lens.fx
        cdef Near near
        cdef bint seen
        cdef int k
        pixel[0], pixel[1], pixel[2] = xy[0], xy[1], 0
        find_near(&here.cloud, pixel, NEIGHBOURHOOD_RAD * here.camera.lens.fx, MAX_NEAR, &near)
        normal = rays[i].direction
        add_scaled(normal, 1, rays[j].direction)
        subtract(point, here.camera.centre, offset)
        for k in range(1, near.count):
            direction = rays[near.spots[k].index].direction
            memcpy(carried, here.camera.centre, sizeof(carried))
            add_scaled(carried, dot(offset, normal) / dot(direction, normal), direction)
            seen = project(there.camera, carried, pixel, NULL)
            total += distance_to(&there.cloud, pixel, reach, j) if seen else reach
        return total / (near.count - 1) / there.camera.lens.fx if near.count > 1 else 0.25 * NEIGHBOURHOOD_RAD

    cdef void assign(self, int o, int value) noexcept nogil:
        if o >= 0:
            self.chosen[self.options[o].rays[0]] = self.chosen[self.options[o].rays[1]] = value

    cdef bint trade(self, int o) noexcept nogil:
        """Takes an option, and the best that is left for a ray which that frees, if they beat those they displace."""
        cdef const Option* option = &self.options[o]
        cdef const Option* other
        cdef int displaced[2]
        cdef double gain = option.worth, most = 0
        cdef int side, ray, k, best = -1
        if self.chosen[option.rays[0]] == o:
            return False
        for side in range(2):
            displaced[side] = self.chosen[option.rays[side]]
            self.assign(displaced[side], -1)
        self.assign(o, o)
        for side in range(2):
            if displaced[side] >= 0:
                other = &self.options[displaced[side]]
                gain -= other.worth
                ray = other.rays[other.rays[0] == option.rays[side]]
                k = self.first[ray]
                while k >= 0:
                    other = &self.options[k]
                    if other.worth > most and self.chosen[other.rays[0]] < 0 and self.chosen[other.rays[1]] < 0:
                        most, best = other.worth, k
                    k = other.next[other.rays[1] == ray]
        if gain + most > 1e-9:
            self.assign(best, best)
            return True
        self.assign(o, -1)
        for side in range(2):
            self.assign(displaced[side], displaced[side])
        return False

    cdef void keep(self, int o) noexcept nogil:
        """Two stray blobs meet by chance now and then, so a pair must last if anything speaks against it."""
        cdef const Option* option = &self.options[o]
        cdef const Sheet* sheet
        cdef double xy[2]
        cdef Fit fit
        cdef int v, k, ray, unseen = 0, cluttered = 0
        if not (self.matcher.meet(option.rays[0], option.rays[1], &fit) and fuse(&fit, 0)):
            return
        for v in range(self.matcher.view_count):
            sheet = &self.matcher.sheets[v]
            if v != fit.sightings[0].view and v != fit.sightings[1].view:
                unseen += project(sheet.camera, fit.position, xy, NULL) and in_image(sheet.camera, xy)
                continue
            for k in range(sheet.open_count):
                ray = sheet.open[k]
                if self.chosen[ray] < 0 and unused(self.matcher, ray):
                    cluttered += 1
                    break
        fit.proof = 1 + (unseen > 0 or cluttered == 2) + (unseen > 2)
        self.matcher.keep(&fit)
