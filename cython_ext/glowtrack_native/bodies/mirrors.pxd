from ..geometry.motion cimport Pose
from ..points.finder cimport PointFinder
from .blob_grid cimport Sight
from .guesses cimport Guess
from .shapes cimport Shape


cdef enum:
    MIRRORS = 2  # that a body remembers: a floor and a window


# The cameras are where normal · x > level.
cdef struct Mirror:
    double normal[3]
    double level
    double until_s  # when it is forgotten


cdef bint plane_of(const double* points, int count, double* normal) noexcept nogil
cdef void reflect_pose(const Pose* pose, const double* origin, double* normal, double* p, double* q) noexcept nogil
cdef double find_mirror(
    Sight sight, PointFinder finder, const Shape* shape, const Guess* guess, bint as_image, Mirror* found
) noexcept nogil
cdef double try_mirrors(
    Sight sight, const Shape* shape, const Guess* guess, const Mirror* known, double t_s, double best, Mirror* found
) noexcept nogil
cdef void remember(Mirror* known, Mirror* found, double odds, double t_s) noexcept nogil
cdef bint is_behind(const Mirror* known, const Pose* pose, const Pose* last, bint has_last, double t_s) noexcept nogil
