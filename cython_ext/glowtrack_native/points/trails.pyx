"""Follows markers from set to set. That gives each its id and velocity, and tells a marker from a passing ghost."""

from libc.math cimport INFINITY, log, sqrt
from libc.string cimport memset

from ..geometry.cameras cimport FREE
from ..geometry.linalg cimport add_scaled, distance2, norm
from ..geometry.neighbours cimport MAX_NEAR, Near, Spot, add_spot, find_near, sort_cloud
from .triangulation cimport MAX_LABELS
from ..geometry.memory cimport reserve

cdef double MEMORY_S = 0.5  # how long a hidden marker keeps its id
cdef double COAST_S = 0.1  # and how long it is thought to keep its velocity
cdef double SPEED = 8  # m/s, of a marker seen once
cdef double ACCELERATION = 100  # m/s²
cdef double FURTHEST_M = 0.3
cdef double LEAP_M = 0.03  # markers are seldom closer together


cdef inline double spread(const Fit* fit) noexcept nogil:
    return fit.P[0] + fit.P[4] + fit.P[8]


cdef inline double reach(const Trail* trail, const Fit* fit, double t_s) noexcept nogil:
    """How far from where it was expected a marker may turn up."""
    cdef double dt = t_s - trail.t_s, moved
    if trail.seen == 1:
        moved = SPEED * dt
    else:
        moved = 0.01 + min(0.5 * ACCELERATION * dt * dt, 0.04) + 0.5 * norm(trail.velocity) * dt
    return moved + 6 * sqrt(trail.variance + spread(fit))


cdef class Trails:
    def __init__(self, int most_fits):
        memory = self.memory = []
        self.capacity = 2 * most_fits
        self.trails = <Trail*>reserve(memory, self.capacity + most_fits, sizeof(Trail))
        self.of_fit = <int*>reserve(memory, most_fits, sizeof(int))
        self.by_label = <int*>reserve(memory, MAX_LABELS, sizeof(int))
        self.expected.spots = <Spot*>reserve(memory, self.capacity, sizeof(Spot))
        self.queue.spots = <Spot*>reserve(memory, most_fits, sizeof(Spot))

    cdef void advance(self, double t_s) noexcept nogil:
        """Starts a set, and forgets the trails that have gone cold."""
        cdef int k, kept = 0
        cdef Trail* trail
        for k in range(self.count):
            trail = &self.trails[k]
            trail.missed = 0 if trail.fit >= 0 else trail.missed + 1
            trail.fit = -1
            if kept == self.capacity or t_s <= trail.t_s:
                continue
            if trail.missed == 0 or (trail.id >= 0 and trail.seen > 1 and t_s - trail.t_s < MEMORY_S):
                if kept != k:
                    self.trails[kept] = trail[0]
                if trail.label >= 0:
                    self.by_label[trail.label] = kept
                kept += 1
        self.count, self.t_s, self.sorted = kept, t_s, False

    cdef const Cloud* cloud(self) noexcept nogil:
        """Where the trails are expected now. A set of labelled markers alone never asks."""
        cdef const Trail* trail
        cdef double dt
        cdef int k
        if not self.sorted:
            self.expected.count, self.sorted = 0, True
            for k in range(self.count):
                trail = &self.trails[k]
                dt = min(self.t_s - trail.t_s, COAST_S)
                if trail.fit < 0:
                    add_spot(
                        &self.expected,
                        trail.position[0] + dt * trail.velocity[0],
                        trail.position[1] + dt * trail.velocity[1],
                        trail.position[2] + dt * trail.velocity[2],
                        k,
                    )
            sort_cloud(&self.expected)
        return &self.expected

    cdef double familiarity(self, const Fit* fit) noexcept nogil:
        """From 1 for a fit just where a marker was expected, to 0 for one far from any."""
        cdef double cost
        cdef int k = self.nearest(fit, &cost)
        cdef double near_m = 0.002 + 2 * sqrt(spread(fit))
        return 0 if k < 0 else max(0.0, 1 - log(1 + cost / near_m) / log(1 + FURTHEST_M / near_m))

    cdef int nearest(self, const Fit* fit, double* cost) noexcept nogil:
        """The unclaimed trail that a fit most likely continues, or -1."""
        cdef Near near
        cdef const Trail* trail
        cdef double distance, limit
        cdef int k, best = -1
        cost[0] = INFINITY
        find_near(self.cloud(), fit.position, FURTHEST_M, MAX_NEAR, &near)
        for k in range(near.count):
            trail, distance = &self.trails[near.spots[k].index], sqrt(near.distances2[k])
            if distance >= cost[0]:
                break
            if trail.fit >= 0 or (fit.label >= 0 and trail.label >= 0):
                continue
            limit = reach(trail, fit, self.t_s)
            if distance < limit:
                distance += 0.2 * limit if trail.missed else 0  # one that was just seen has the better claim
                if distance < cost[0]:
                    best, cost[0] = near.spots[k].index, distance
        return best

    cdef void extend(self, const Fit* fits, int count) noexcept nogil:
        """Gives each fit a trail: its label's, or the nearest, closest pairs first, or a new one."""
        cdef int f, k, q
        cdef double cost
        self.queue.count = 0
        for f in range(count):
            k = self.by_label[fits[f].label] if fits[f].label >= 0 else self.count
            if k < self.count and self.trails[k].label == fits[f].label:
                self.trails[k].fit, self.of_fit[f] = f, k
            else:
                self.of_fit[f] = -1
        for f in range(count):
            if self.of_fit[f] < 0:
                k = self.nearest(&fits[f], &cost)
                if k >= 0:
                    add_spot(&self.queue, cost, k, 0, f)
        sort_cloud(&self.queue)
        for q in range(self.queue.count):
            f, k = self.queue.spots[q].index, <int>self.queue.spots[q].p[1]
            if self.trails[k].fit >= 0:
                k = self.nearest(&fits[f], &cost)
            if k >= 0:
                self.trails[k].fit, self.of_fit[f] = f, k
        for f in range(count):
            if self.of_fit[f] < 0:
                k = self.of_fit[f] = self.count
                self.count += 1
                memset(&self.trails[k], 0, sizeof(Trail))
                self.trails[k].id, self.trails[k].label, self.trails[k].fit = -1, FREE, f
            self.record(&self.trails[self.of_fit[f]], &fits[f])

    cdef void record(self, Trail* trail, const Fit* fit) noexcept nogil:
        cdef double dt = self.t_s - trail.t_s
        cdef int i
        cdef double[3] expected = trail.position
        add_scaled(expected, min(dt, COAST_S), trail.velocity)
        if not trail.seen or distance2(expected, fit.position) > LEAP_M * LEAP_M:
            trail.leapt_s = self.t_s
        for i in range(3):
            if trail.seen:
                trail.velocity[i] = (fit.position[i] - trail.position[i]) / dt
            trail.position[i] = fit.position[i]
        trail.t_s, trail.variance, trail.seen = self.t_s, spread(fit), min(trail.seen + 1, 100)
        if trail.id < 0 and trail.seen >= fit.proof:
            trail.id = self.next_id
            self.next_id += 1
        trail.label = fit.label
