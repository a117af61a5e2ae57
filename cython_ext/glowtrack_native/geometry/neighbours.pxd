# Nearest neighbours among a few hundred spots, in an image (z = 0) or in the world, by a sweep along x.

from libc.math cimport sqrt

from .linalg cimport distance2


cdef enum:
    MAX_NEAR = 5
    MAX_SWEEP = 160  # spots looked at on each side, which bounds the cost in a crowd


cdef struct Spot:
    double p[3]
    int index  # the caller's


cdef struct Cloud:
    Spot* spots  # in order of p[0]
    int count


cdef struct Near:
    int count
    const Spot* spots[MAX_NEAR]  # nearest first
    double distances2[MAX_NEAR]


cdef inline void add_spot(Cloud* cloud, double x, double y, double z, int index) noexcept nogil:
    cdef Spot* spot = &cloud.spots[cloud.count]
    spot.p[0], spot.p[1], spot.p[2], spot.index = x, y, z, index
    cloud.count += 1


cdef inline void sort_cloud(Cloud* cloud) noexcept nogil:
    """Shell's sort: the C library's allocates, and orders ties differently from one system to the next."""
    cdef int gap = 1, i, j
    cdef Spot moved
    cdef Spot* spots = cloud.spots
    while gap < cloud.count // 9:
        gap = 3 * gap + 1
    while gap > 0:
        for i in range(gap, cloud.count):
            moved, j = spots[i], i
            while j >= gap and spots[j - gap].p[0] > moved.p[0]:
                spots[j] = spots[j - gap]
                j -= gap
            spots[j] = moved
        gap //= 3


cdef inline int first_from(const Cloud* cloud, double x) noexcept nogil:
    """The place of the first spot with p[0] >= x."""
    cdef int low = 0, size = cloud.count, half
    while size > 1:
        half = size >> 1
        low += half if cloud.spots[low + half - 1].p[0] < x else 0
        size -= half
    return low + (size == 1 and cloud.spots[low].p[0] < x)


cdef inline void find_near(const Cloud* cloud, const double* p, double reach, int wanted, Near* near) noexcept nogil:
    """The `wanted` spots nearest to p, of those within reach."""
    cdef int start = first_from(cloud, p[0]), side, i, k, _
    cdef double limit2 = reach * reach, d2
    cdef const Spot* spot
    near.count = 0
    for side in range(2):
        i = start - side
        for _ in range(min(<int>MAX_SWEEP, start if side else cloud.count - start)):
            spot = &cloud.spots[i]
            i += 1 - 2 * side
            if (spot.p[0] - p[0]) * (spot.p[0] - p[0]) >= limit2:
                break
            d2 = distance2(spot.p, p)
            if d2 < limit2:
                near.count = min(near.count + 1, wanted)
                k = near.count - 1
                while k > 0 and near.distances2[k - 1] > d2:
                    near.spots[k], near.distances2[k] = near.spots[k - 1], near.distances2[k - 1]
                    k -= 1
                near.spots[k], near.distances2[k] = spot, d2
                if near.count == wanted:
                    limit2 = near.distances2[wanted - 1]


cdef inline double distance_to(const Cloud* cloud, const double* p, double reach, int but) noexcept nogil:
    """How far p is from the nearest spot whose index is not `but`; at most `reach`."""
    cdef Near near
    cdef int k
    find_near(cloud, p, reach, 2, &near)
    for k in range(near.count):
        if near.spots[k].index != but:
            return sqrt(near.distances2[k])
    return reach
