# The terms of the one score by which a body is found, kept and dropped. All are log odds, in nats.

from ..geometry.motion cimport Pose
from .blob_grid cimport Sight
from .guesses cimport Guess
from .motion_model cimport Track
from .shapes cimport Shape


cdef enum:
    RARE = 3  # what happens to a true body about one time in twenty: a hidden marker, a stranger beside it
    BELIEVED = 5  # a pose is tracked while it leads every other account of its blobs by this much
    UNOWNED = 7  # against an image, or a stranger that is shaped like a body found elsewhere
    MOST_PROOF = 12  # that the past can lend to the present


# What a fit leaves out.
cdef struct Census:
    int missing  # markers that face a camera and show in none
    int beside  # blobs about the body that it does not explain, in the view that has the fewest
    double displaced  # missing markers with such a blob to stand for them, as a mean of the views
    double witnesses  # cameras that show it; one with under three of its markers counts in part
    int dark  # cameras that face it and show nothing of it


cdef void take_census(
    Sight sight, const Shape* shape, const Guess* guess, const Track* track, Census* out
) noexcept nogil
cdef double absence(const Census* census) noexcept nogil
cdef double coincidences(int markers, int neighbours, int loose) noexcept nogil
cdef double trust_in_cameras(const Census* census, int dissenters) noexcept nogil
cdef double under_floor(const Guess* guess) noexcept nogil
cdef double continuity(const Track* track, const Pose* pose, double t_s) noexcept nogil
cdef double inheritance(const Track* track) noexcept nogil
cdef void weigh_step(Sight sight, Track* track) noexcept nogil
