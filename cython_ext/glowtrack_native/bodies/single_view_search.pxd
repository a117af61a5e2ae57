from libc.stdint cimport uint64_t

from .proposals cimport Shortlist
from .shapes cimport Shape
from .blob_grid cimport Sight

cdef int pick_blobs(Sight sight, int view, int owner, uint64_t* random, int* blobs) noexcept nogil
cdef int propose_from_view(
    Sight sight, int view, const int* blobs, const Shape* shape, int budget, uint64_t* random, Shortlist* shortlist
) noexcept nogil
