# Seeded random numbers (SplitMix64), so that whatever draws from them stays a function of its input.

from libc.stdint cimport uint64_t


cdef inline uint64_t draw_bits(uint64_t* state) noexcept nogil:
    cdef uint64_t z
    state[0] += 0x9E3779B97F4A7C15ULL
    z = (state[0] ^ (state[0] >> 30)) * 0xBF58476D1CE4E5B9ULL
    z = (z ^ (z >> 27)) * 0x94D049BB133111EBULL
    return z ^ (z >> 31)


cdef inline int draw_below(uint64_t* state, int bound) noexcept nogil:
    return <int>((draw_bits(state) >> 32) * <uint64_t>bound >> 32)


cdef inline void draw_cube(uint64_t* state, double* out) noexcept nogil:
    """Three numbers, each uniform from -1 to 1."""
    cdef uint64_t bits = draw_bits(state)
    cdef int i
    for i in range(3):
        out[i] = (<int>((bits >> (21 * i)) & 0x1FFFFF) + 0.5) * (1.0 / 0x100000) - 1
