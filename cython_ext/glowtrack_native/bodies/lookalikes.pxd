# Eight like, equilateral clusters make 48 proposals of the same three points. Few of them are worth an exact fit.

from libc.math cimport INFINITY
from libc.string cimport memcpy

from ..geometry.cameras cimport MAX_MARKERS
from ..geometry.linalg cimport distance2
from ..geometry.motion cimport Pose
from .belief cimport BELIEVED, continuity
from .proposals cimport MAX_PROPOSALS, Proposal, Shortlist
from .roster cimport Roster
from .shapes cimport place_markers


cdef inline bint congruent(Roster roster, const Proposal* a, const Proposal* b) noexcept nogil:
    """Whether both put markers in the same positions, so nearly that no fit could prefer either."""
    cdef double ours[3 * MAX_MARKERS]
    cdef double theirs[3 * MAX_MARKERS]
    cdef double limit2 = 0.0015 ** 2
    cdef int m, other, count = roster.shapes[a.kind].count
    if count != roster.shapes[b.kind].count or distance2(a.p, b.p) > limit2:
        return False
    place_markers(&roster.shapes[a.kind], a.p, a.q, ours)
    place_markers(&roster.shapes[b.kind], b.p, b.q, theirs)
    for m in range(count):
        for other in range(count):
            if distance2(ours + 3 * m, theirs + 3 * other) < limit2:
                break
        else:
            return False
    return True


cdef inline double best_past(
    Roster roster, const unsigned char* open, int kind, const Pose* pose, double t_s
) noexcept nogil:
    """The most that the past of an open body of this kind says for a pose."""
    cdef double best = -INFINITY
    cdef int b
    for b in range(kind, roster.count):
        if open[b] and roster.shapes[b].kind == kind:
            best = max(best, continuity(&roster.tracks[b], pose, t_s))
    return best


cdef inline double past_of(
    Roster roster, const unsigned char* open, const Proposal* proposal, double t_s
) noexcept nogil:
    cdef Pose pose
    memcpy(pose.p, proposal.p, sizeof(pose.p))
    memcpy(pose.q, proposal.q, sizeof(pose.q))
    return best_past(roster, open, proposal.kind, &pose, t_s)


cdef inline void sift(Shortlist* shortlist, Roster roster, const unsigned char* open, double t_s) noexcept nogil:
    """Of congruent proposals, keeps the few that the bodies' pasts favour, and one close second of the best kind."""
    cdef Proposal* items = shortlist.items
    cdef double pasts[MAX_PROPOSALS]
    cdef int groups[MAX_PROPOSALS]  # the first of those that it is congruent with
    cdef bint kept[MAX_PROPOSALS]
    cdef int i, j, best, first, taken, count = 0
    for i in range(shortlist.count):
        groups[i], kept[i] = i, True
        for j in range(i):
            if groups[j] == j and congruent(roster, &items[i], &items[j]):
                if kept[j]:
                    pasts[j] = past_of(roster, open, &items[j], t_s)
                groups[i], kept[i], kept[j], pasts[i] = j, False, False, past_of(roster, open, &items[i], t_s)
                break
    for i in range(shortlist.count):
        first = -1
        for taken in range(4 if groups[i] == i and not kept[i] else 0):
            best = -1
            for j in range(i, shortlist.count):
                if groups[j] == i and not kept[j] and (best < 0 or pasts[j] > pasts[best]):
                    best = j
            if best < 0 or (taken and not pasts[best] > pasts[first] - 2 * BELIEVED):
                break
            kept[best], first = True, first if taken else best
            for j in range(i, shortlist.count):
                if groups[j] == i and items[j].kind == items[best].kind and not kept[j]:
                    if taken or pasts[j] < pasts[best] - 2:
                        pasts[j] = -INFINITY
                    else:
                        pasts[j] -= BELIEVED
    for i in range(shortlist.count):
        if kept[i]:
            items[count], count = items[i], count + 1
    shortlist.count = count
