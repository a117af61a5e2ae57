# Working memory, taken once when a kernel is made.

from cpython.pycapsule cimport PyCapsule_GetPointer, PyCapsule_New
from libc.stdlib cimport calloc, free


cdef inline void release(object capsule) noexcept:
    free(PyCapsule_GetPointer(capsule, NULL))


cdef inline void* reserve(list owner, size_t count, size_t size) except NULL:
    """Zeroed memory that lasts as long as `owner`. Pages that are never touched cost nothing."""
    cdef void* block = calloc(count + 1, size)
    if block == NULL:
        raise MemoryError()
    owner.append(PyCapsule_New(block, NULL, release))
    return block
