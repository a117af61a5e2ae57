# Little-endian numbers at any address.

from libc.stdint cimport uint8_t, uint32_t, uint64_t


cdef inline uint32_t read32(const uint8_t* at) noexcept nogil:
    return at[0] | at[1] << 8 | at[2] << 16 | <uint32_t>at[3] << 24


cdef inline uint64_t read64(const uint8_t* at) noexcept nogil:
    return read32(at) | <uint64_t>read32(at + 4) << 32
