"""A particle filter on SE(3), with a uniform random walk and a Gaussian likelihood in the images.

One round is walk, then for each point ellipse (where to look) and weigh (what was found there), then resample.
"""

from libc.math cimport exp
from libc.stdint cimport uint64_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, memset

from .cameras cimport Camera, project
from .random_draws cimport draw_cube
from .linalg cimport add_scaled, quat_between, quat_normalise, quat_to_matrix, quat_turn, subtract, transform

cdef enum:
    ELLIPSE_SAMPLES = 64  # particles enough to size a search region


cdef class ParticleCloud:
    def __cinit__(self, int count, uint64_t seed=0):
        if count < 1:
            raise ValueError("a cloud needs at least one particle")
        self.count, self.random = count, seed
        self.particles = <Particle*>calloc(count, sizeof(Particle))
        self.spare = <Particle*>calloc(count, sizeof(Particle))
        if self.particles == NULL or self.spare == NULL:
            raise MemoryError()
        self.gather([0, 0, 0], [1, 0, 0, 0])

    def __dealloc__(self):
        free(self.particles)
        free(self.spare)

    cdef void gather(self, const double* p, const double* q) noexcept nogil:
        """Puts every particle at one pose."""
        cdef int i
        memcpy(self.particles.p, p, 3 * sizeof(double))
        memcpy(self.particles.q, q, 4 * sizeof(double))
        quat_to_matrix(q, self.particles.R)
        self.particles.log_weight = 0
        for i in range(1, self.count):
            self.particles[i] = self.particles[0]

    cdef void walk(
        self, const double* shift, const double* turn, const double* reach_m, double reach_rad, const double* pivot
    ) noexcept nogil:
        """Moves each particle by `shift` and `turn`, plus a uniform step of up to the reach along each world axis.

        It turns about the world point `pivot`, or about the body's own origin if that is NULL.
        """
        cdef double step[3]
        cdef double arm[3]
        cdef double q[4]
        cdef double R[9]
        cdef Particle* particle
        cdef int i, k
        for i in range(self.count):
            particle = &self.particles[i]
            draw_cube(&self.random, step)
            for k in range(3):
                step[k] = turn[k] + reach_rad * step[k]
            quat_turn(particle.q, step)
            quat_to_matrix(particle.q, particle.R)
            if pivot != NULL:
                q[0], q[1], q[2], q[3] = 1, 0, 0, 0
                quat_turn(q, step)
                quat_to_matrix(q, R)
                subtract(particle.p, pivot, arm)
                transform(R, pivot, arm, particle.p)
            draw_cube(&self.random, step)
            for k in range(3):
                particle.p[k] += shift[k] + reach_m[k] * step[k]

    cdef bint ellipse(self, const Camera* camera, const double* point, double* centre, double* S) noexcept nogil:
        """The mean pixel of a body point over the cloud, and its covariance (xx, xy, yy). False if mostly unseen."""
        cdef double world[3]
        cdef double xy[2]
        cdef double x = 0, y = 0, xx = 0, xy_sum = 0, yy = 0
        cdef int i, seen = 0, tried = min(self.count, <int>ELLIPSE_SAMPLES)
        cdef const Particle* particle
        for i in range(tried):
            particle = &self.particles[<long long>i * self.count // tried]
            transform(particle.R, particle.p, point, world)
            if project(camera, world, xy, NULL):
                seen += 1
                x, y = x + xy[0], y + xy[1]
                xx, xy_sum, yy = xx + xy[0] * xy[0], xy_sum + xy[0] * xy[1], yy + xy[1] * xy[1]
        if 2 * seen <= tried:
            return False
        x, y = x / seen, y / seen
        centre[0], centre[1] = x, y
        S[0], S[1], S[2] = max(xx / seen - x * x, 0), xy_sum / seen - x * y, max(yy / seen - y * y, 0)
        return True

    cdef void weigh(
        self, const Camera* camera, const double* point, const double* xy, int count, double sigma_px, double worst
    ) noexcept nogil:
        """Weighs each particle by how near it puts a body point to the nearest of `count` pixels.

        A miss costs at most `worst` nats, since the point may be hidden and the pixels false.
        """
        cdef double world[3]
        cdef double at[2]
        cdef double cost, dx, dy, scale = 0.5 / (sigma_px * sigma_px)
        cdef Particle* particle
        cdef int i, k
        for i in range(self.count):
            particle = &self.particles[i]
            cost = worst
            transform(particle.R, particle.p, point, world)
            if project(camera, world, at, NULL):
                for k in range(count):
                    dx, dy = xy[2 * k] - at[0], xy[2 * k + 1] - at[1]
                    cost = min(cost, scale * (dx * dx + dy * dy))
            particle.log_weight -= cost

    cdef const Particle* best(self) noexcept nogil:
        cdef int i, top = 0
        for i in range(1, self.count):
            if self.particles[i].log_weight > self.particles[top].log_weight:
                top = i
        return &self.particles[top]

    cdef void resample(self) noexcept nogil:
        """Draws a cloud of equal weights, systematically: evenly along the running sum of the weights."""
        cdef double top = self.best().log_weight, total = 0
        cdef double start[3]
        cdef int i, source = 0
        for i in range(self.count):
            total += exp(self.particles[i].log_weight - top)
            self.particles[i].log_weight = total
        draw_cube(&self.random, start)
        for i in range(self.count):
            while (
                source < self.count - 1
                and self.particles[source].log_weight < (i + 0.5 + 0.5 * start[0]) * total / self.count
            ):
                source += 1
            self.spare[i] = self.particles[source]
            self.spare[i].log_weight = 0
        self.particles, self.spare = self.spare, self.particles

    cdef void mean(self, double* p, double* q, double* covariance) noexcept nogil:
        """The resampled cloud's mean pose, and the covariance (6, 6) of position and rotation about it."""
        cdef double share = 1.0 / self.count
        cdef double error[6]
        cdef const double* first = &self.particles.q[0]
        cdef const double* other
        cdef int i, j, k
        cdef bint opposite
        memset(p, 0, 3 * sizeof(double))
        memset(q, 0, 4 * sizeof(double))
        memset(covariance, 0, 36 * sizeof(double))
        for i in range(self.count):
            add_scaled(p, share, self.particles[i].p)
            other = &self.particles[i].q[0]
            opposite = first[0] * other[0] + first[1] * other[1] + first[2] * other[2] + first[3] * other[3] < 0
            for k in range(4):
                q[k] += -other[k] if opposite else other[k]
        quat_normalise(q)
        for i in range(self.count):
            subtract(self.particles[i].p, p, error)
            quat_between(self.particles[i].q, q, error + 3)
            for j in range(6):
                for k in range(6):
                    covariance[6 * j + k] += share * error[j] * error[k]
