from ..geometry.cameras cimport Camera
from .marker_table cimport Fits
from ..geometry.neighbours cimport Cloud
from .triangulation cimport Fit, Sighting


cdef enum:
    MAX_PAIRS = 16384


cdef struct Ray:  # of a free blob
    double direction[3]
    double width  # its gate's standard deviation, rad
    int view, blob
    int group  # the largest waiting group that has it, or -1


cdef struct Sheet:  # one view's free blobs
    const Camera* camera
    Cloud cloud  # a spot's index is that of its ray
    int* open  # the rays that were unused when last looked at
    int open_count
    double density  # blobs in a px² of the part of the image that has any
    double variance  # the widest gate's, before the blobs' extra covariances
    double extra  # the widest of those
    bint flooded


cdef struct Group:  # blobs that may be one marker's, waiting to see whether a better group wants them
    double position[3]
    int first, views  # in `members`


cdef class Matcher(Fits):
    cdef Ray* rays
    cdef int ray_count
    cdef Sheet* sheets
    cdef int* pairs  # (pair_count, 2): rays that meet, and that no sure marker had taken at the time
    cdef int pair_count

    cdef Cloud spots, ranking
    cdef int* open
    cdef Group* groups
    cdef int* members
    cdef int member_count
    cdef int* grown
    cdef Sighting* trial
    cdef long budget

    cdef void match(self) noexcept nogil
    cdef void gather(self) noexcept nogil
    cdef void mark_floods(self) noexcept nogil
    cdef void propose(self, Sheet* a, Sheet* b) noexcept nogil
    cdef bint meet(self, int i, int j, Fit* fit) noexcept nogil
    cdef void consider(self, int i, int j) noexcept nogil
    cdef double confirm(self, Fit* fit, int view) noexcept nogil
    cdef void settle(self) noexcept nogil


cdef inline bint unused(Matcher matcher, int ray) noexcept nogil:
    return matcher.used_by[matcher.rays[ray].view][matcher.rays[ray].blob] < 0
