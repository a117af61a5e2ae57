from libc.stdint cimport uint64_t

from ..geometry.motion cimport Motion
from .beam_matching cimport WIDTH, Associator
from .guesses cimport Guess
from .motion_model cimport Track


cdef enum:
    CLOUDS = 4  # bodies that can be in trouble at once


cdef struct Particle:  # one history of matchings
    Motion motion
    double score
    uint64_t history  # a hash


cdef struct Cloud:
    int owner  # -1 while it is free
    int count
    Particle particles[WIDTH]  # best first


cdef class Recovery(Associator):
    cdef int size
    cdef Cloud[CLOUDS] clouds
    cdef Cloud children
    cdef Guess best  # the best particle's latest matches, which may be none
    cdef Motion prior  # and what it had predicted
    cdef double lead  # of those matches over any others

    cdef bint holds(self, int body) noexcept nogil
    cdef bint follow(self, int body, const Track* track) noexcept nogil
    cdef void branch(self, const Particle* parent, const Track* track) noexcept nogil
    cdef bint keep(self, const Motion* motion, double score, uint64_t history) noexcept nogil
    cdef void release(self, int body) noexcept nogil
