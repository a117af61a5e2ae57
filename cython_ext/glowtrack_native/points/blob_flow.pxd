# Follows one camera's blobs from frame to frame, so that each can be read off at another time.

from libc.math cimport fabs, sqrt

from ..geometry.cameras cimport View
from ..geometry.neighbours cimport Cloud, Near, add_spot, distance_to, find_near, sort_cloud


cdef struct Shot:  # a kept frame
    View view
    double* extra  # the memory for its view's
    bint linked  # `earlier` and `velocity` are filled
    int* earlier  # each blob's index in the frame before, or -1
    double* velocity  # (count, 2) px/s, from there to here


cdef struct FlowRoom:  # scratch; the arrays hold a view's blobs unless they say otherwise
    Cloud expected, arrived
    int* later
    double* costs
    int* by_label  # (MAX_LABELS); never cleared, so check what it says


cdef inline void join(const Shot* old, int i, Shot* new, int j) noexcept nogil:
    cdef int axis
    new.earlier[j] = i
    for axis in range(2):
        new.velocity[2 * j + axis] = (
            (new.view.xy[2 * j + axis] - old.view.xy[2 * i + axis]) / (new.view.t_s - old.view.t_s)
        )


cdef inline double shifted_distance(
    const Shot* old, const Near* group, const double* shift, const Cloud* arrived, int but, double reach
) noexcept nogil:
    """The modified Hausdorff distance from a blob's neighbours, had they all made the same shift, to the new frame."""
    cdef double p[3]
    cdef double total = 0
    cdef int k, i
    for k in range(1, group.count):
        i = group.spots[k].index
        p[0], p[1], p[2] = old.view.xy[2 * i] + shift[0], old.view.xy[2 * i + 1] + shift[1], 0
        total += distance_to(arrived, p, reach, but)
    return total / max(1, group.count - 1)


cdef inline void link_unlabelled(const Shot* old, Shot* new, double reach, FlowRoom* room) noexcept nogil:
    cdef Near near, group
    cdef double shift[2]
    cdef double cost, least
    cdef int e, i, j, k, best
    for e in range(room.expected.count):
        i = room.expected.spots[e].index
        find_near(&room.arrived, room.expected.spots[e].p, reach, 3, &near)
        if near.count == 0:
            continue
        best, least = 0, near.distances2[0]
        if near.count > 1 and 16 * least > near.distances2[1]:
            # Markers may move further in a frame than they are apart, but neighbours move alike.
            find_near(&room.expected, room.expected.spots[e].p, reach, 4, &group)
            for k in range(near.count):
                shift[0] = near.spots[k].p[0] - old.view.xy[2 * i]
                shift[1] = near.spots[k].p[1] - old.view.xy[2 * i + 1]
                cost = shifted_distance(old, &group, shift, &room.arrived, near.spots[k].index, reach / 4)
                cost += 0.4 * sqrt(near.distances2[k])
                if k == 0 or cost < least:
                    best, least = k, cost
        j, cost = near.spots[best].index, near.distances2[best]
        if new.earlier[j] < 0 or cost < room.costs[j]:
            room.costs[j] = cost
            join(old, i, new, j)


cdef inline void link(const Shot* old, Shot* new, double focal_px, FlowRoom* room) noexcept nogil:
    """Finds each new blob in the old frame: by its label, or else near where its motion would have taken it."""
    cdef double dt = new.view.t_s - old.view.t_s, ahead
    cdef int i, j, label
    room.expected.count = room.arrived.count = 0
    for i in range(old.view.count):
        room.later[i] = -1
        if old.view.labels[i] >= 0:
            room.by_label[old.view.labels[i]] = i
    for j in range(new.view.count):
        label = new.view.labels[j]
        i = room.by_label[label] if label >= 0 else old.view.count
        if i < old.view.count and old.view.labels[i] == label:
            room.later[i] = j
            join(old, i, new, j)
        else:
            add_spot(&room.arrived, new.view.xy[2 * j], new.view.xy[2 * j + 1], 0, j)
    if room.arrived.count == 0:
        return
    for i in range(old.view.count):
        if room.later[i] < 0:
            ahead = dt if old.linked and old.earlier[i] >= 0 else 0
            add_spot(
                &room.expected,
                old.view.xy[2 * i] + ahead * old.velocity[2 * i],
                old.view.xy[2 * i + 1] + ahead * old.velocity[2 * i + 1],
                0,
                i,
            )
    sort_cloud(&room.expected)
    sort_cloud(&room.arrived)
    link_unlabelled(old, new, focal_px * min(0.01 + 3 * dt, 0.15), room)  # up to 3 rad/s across the view


cdef inline double read_off(const Shot* shot, int j, double line_time_s, double t_s, double* xy) noexcept nogil:
    """Where blob j was at t_s, by a parabola through three frames, or a line through two. Returns the doubt in px.

    The earlier frames, both linked, follow `shot` in memory.
    """
    cdef const Shot* old = shot + 1
    cdef const Shot* older = shot + 2
    cdef const double* p0 = &shot.view.xy[2 * j]
    cdef const double* p1
    cdef const double* p2
    cdef double t0 = shot.view.t_s + p0[1] * line_time_s - t_s, t1, t2, slope, bend, doubt = 0
    cdef int i = shot.earlier[j], h, axis
    xy[0], xy[1] = p0[0], p0[1]
    if i < 0:
        return 500 * fabs(t0)  # px/s: a brisk marker
    p1 = &old.view.xy[2 * i]
    t1 = old.view.t_s + p1[1] * line_time_s - t_s
    h = old.earlier[i]
    for axis in range(2):
        slope = (p0[axis] - p1[axis]) / (t0 - t1)
        xy[axis] -= slope * t0
        if h >= 0:
            p2 = &older.view.xy[2 * h]
            t2 = older.view.t_s + p2[1] * line_time_s - t_s
            bend = (slope - (p1[axis] - p2[axis]) / (t1 - t2)) / (t0 - t2) * t0 * t1
            xy[axis] += bend
            doubt += 0.5 * fabs(bend)
        else:
            doubt += 500 * fabs(t0 * t1)  # px/s²
    return doubt
