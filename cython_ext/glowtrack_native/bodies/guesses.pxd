# One explanation of an instant's blobs by one body.

from libc.string cimport memcpy

from ..geometry.kalman cimport Innovation
from ..geometry.motion cimport Evidence, Motion


cdef enum:
    ROOM = 1  # nats for each axis: the markers of a stranger lie e times as far apart as a body's spread


cdef struct Match:
    short view, marker
    int blob  # negative for a marker that should be in view and has no blob
    float xy[2]  # where the marker should be
    float cost  # its blob's squared residual, in variances


cdef struct Guess:
    Motion motion  # the posterior
    Evidence evidence
    Innovation innovation
    double boost[2]  # linear and angular process noise that had to be added to the prior
    double support  # by which to choose among matchings: every ray counts
    double odds  # log odds against a stranger's markers, whose rays meet just as well
    double slack_cost, slack_freedom  # how far the markers sit from their places, and what chance would give
    double pixel_freedom  # what chance would give for the sum of the matches' costs
    double error_px
    int constraints  # 2 for a marker in one view, 3 for one in more
    int views
    int count
    Match* matches


cdef inline bint redundant(const Guess* guess) noexcept nogil:
    """Three markers fit some pose by chance all too easily, unless each of them is triangulated."""
    return guess.evidence.markers > 3 or guess.constraints == 9


cdef inline void copy_guess(const Guess* source, Guess* target) noexcept nogil:
    cdef Match* matches = target.matches
    target[0] = source[0]
    target.matches = matches
    memcpy(matches, source.matches, source.count * sizeof(Match))


cdef inline int shared_blobs(const Guess* a, const Guess* b, bint same_marker) noexcept nogil:
    """How many blobs both use. Matches are in the order of their views."""
    cdef int i, j, start = 0, shared = 0
    for i in range(a.count):
        if a.matches[i].blob < 0:
            continue
        while start < b.count and b.matches[start].view < a.matches[i].view:
            start += 1
        for j in range(start, b.count):
            if b.matches[j].view != a.matches[i].view:
                break
            if b.matches[j].blob == a.matches[i].blob:
                shared += not same_marker or b.matches[j].marker == a.matches[i].marker
    return shared
