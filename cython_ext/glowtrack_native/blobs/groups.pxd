"""Lit words to runs, and runs to groups: connected components that reach across small gaps."""

from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memset

from .simd cimport Box, Word, trailing_zeros


cdef enum:
    MAX_REACH = 9
    LANE_SHIFT = 4
    RECENT_ROWS = 16  # a power of two above MAX_REACH
    NO_ROW = -MAX_REACH - 1  # of runs[-1]

cdef struct Run:  # lit pixels x0 to x1 of a row, without the end
    int x0, x1, y
    int link  # while joining, an earlier run of its group or itself; afterwards, its group
    int previous  # the group's run before this one, or -1

cdef struct Group:
    Box box
    int area, last_run
    # Sums over the pixels' offsets from the first one. x is doubled and xx is twelvefold, which keeps them whole.
    int origin_x
    double x2, y, xx12, xy2, yy

cdef struct Lane:  # a band of columns
    int latest  # the last run in it, or -1
    int crowded  # the last that may be of another group than the run before it

cdef struct Above:
    int starts[RECENT_ROWS]  # the first run of row y, at y % RECENT_ROWS; one of another row if that has none
    int y
    int cursors[MAX_REACH + 1]  # in each row above row y, the first run that is not wholly to the left

cdef struct Hidden:  # one bit for each masked pixel; `bits` is NULL without masks
    const uint64_t* bits
    ptrdiff_t words_in_row


cdef inline bint is_hidden(const Hidden* hidden, int x, int y) noexcept nogil:
    return hidden.bits != NULL and hidden.bits[y * hidden.words_in_row + (x >> 6)] >> (x & 63) & 1


cdef inline int add_runs(
    const Word* words, int word_count, const Hidden* hidden, Run* runs, int count, int limit, int64_t* lit
) noexcept nogil:
    """Appends the words' runs and returns the new count, which may pass `limit` by 32. runs[-1] must be in NO_ROW."""
    cdef uint64_t bits, starts, ends
    cdef int i, x, y, x0, x1
    cdef int64_t area = 0
    for i in range(word_count):
        bits, x, y = words[i].bits, words[i].x, words[i].y
        if hidden.bits != NULL:
            bits &= ~hidden.bits[y * hidden.words_in_row + (x >> 6)]
        starts, ends = bits & ~(bits << 1), bits & ~(bits >> 1)
        while starts:
            x0, x1 = x + trailing_zeros(starts), x + trailing_zeros(ends) + 1
            starts, ends = starts & (starts - 1), ends & (ends - 1)
            area += x1 - x0
            if runs[count - 1].x1 == x0 and runs[count - 1].y == y:
                runs[count - 1].x1 = x1
            else:
                runs[count].x0, runs[count].x1, runs[count].y = x0, x1, y
                count += 1
        if count > limit:
            break
    lit[0] += area
    return count


cdef inline int root_of(Run* runs, int i) noexcept nogil:
    while runs[i].link != i:
        runs[i].link = runs[runs[i].link].link
        i = runs[i].link
    return i


cdef inline int join_above(Run* runs, int j, int reach, Above* above) noexcept nogil:
    """Unites a run with all the earlier ones within reach, and returns their root."""
    cdef int up, other, root = j, y = runs[j].y, left = runs[j].x0 - reach, right = runs[j].x1 + reach
    runs[j].link = j
    if runs[j - 1].y == y and runs[j - 1].x1 > left:
        runs[j].link = root = root_of(runs, j - 1)
    for up in range(1, reach + 1):
        other = above.cursors[up] if above.y == y else above.starts[(y - up) & (RECENT_ROWS - 1)]
        while runs[other].y == y - up and runs[other].x1 <= left:
            other += 1
        above.cursors[up] = other
        while runs[other].y == y - up and runs[other].x0 < right:
            if runs[other].link != root:
                root = unite(runs, root, root_of(runs, other))
            other += 1
    above.y = y
    return root


cdef inline void join_runs(Run* runs, int begin, int end, int reach, Lane* lanes) noexcept nogil:
    """Links runs that have pixels at most `reach` apart in both x and y. Those before `begin` must be out of reach.

    Most runs have nothing near them, or a single group, and the lanes show that without a search.
    """
    cdef Above above
    cdef Run* run
    cdef const Run* newer
    cdef const Run* older
    cdef int j, k, x0, x1, y, left, right, top, first, last, latest, other, crowded, link, start = 0, last_y = NO_ROW
    cdef bint simple, alone
    memset(&above, 0, sizeof(above))
    for j in range(begin, end):
        run = &runs[j]
        x0, x1, y = run.x0, run.x1, run.y
        start, last_y = (start if y == last_y else j), y
        above.starts[y & (RECENT_ROWS - 1)] = start
        left, right, top = x0 - reach, x1 + reach, y - reach
        first, last = (left >> LANE_SHIFT) + 1, (right - 1 >> LANE_SHIFT) + 1
        latest, other = max(lanes[first].latest, lanes[last].latest), min(lanes[first].latest, lanes[last].latest)
        crowded = max(lanes[first].crowded, lanes[last].crowded)
        newer, older = &runs[latest], &runs[other]
        simple = (older.y < top) | (older.link == newer.link)
        if last - first > 1:
            for k in range(first + 1, last):
                other, latest = min(latest, lanes[k].latest), max(latest, lanes[k].latest)
                simple &= (runs[other].y < top) | (runs[other].link == runs[latest].link)
                crowded = max(crowded, lanes[k].crowded)
            newer = &runs[latest]
        alone, link = newer.y < top, newer.link
        simple &= (crowded < 0 or runs[crowded].y < top) & (alone | (newer.x1 > left) & (newer.x0 < right))
        first, last = (x0 >> LANE_SHIFT) + 1, (x1 - 1 >> LANE_SHIFT) + 1
        if simple:
            run.link = link + ((j - link) & -alone)  # j if alone, with no branch to mispredict
        else:
            run.link = join_above(runs, j, reach, &above)
            for k in range(first, last + 1):
                lanes[k].crowded = j
        lanes[first].latest = lanes[last].latest = j
        for k in range(first + 1, last):
            lanes[k].latest = j


cdef inline int lane_count(int width) noexcept nogil:
    """With one beyond each edge."""
    return (width >> LANE_SHIFT) + 4


cdef inline int unite(Run* runs, int a, int b) noexcept nogil:
    """Joins two roots under the earlier."""
    runs[max(a, b)].link = min(a, b)
    return min(a, b)


cdef inline int sum_groups(Run* runs, int begin, int end, Group* groups, int count, int limit) noexcept nogil:
    """Appends these runs' groups in reading order. Returns the new count, or -1 if it is over `limit`."""
    cdef int i
    cdef double length, x2, y
    cdef Run* run
    cdef Group* group
    for i in range(begin, end):
        run = &runs[i]
        if run.link == i:
            if count == limit:
                return -1
            groups[count] = Group(Box(run.x0, run.x1, run.y, run.y), 0, -1, run.x0, 0, 0, 0, 0, 0)
            run.link = count
            count += 1
        else:
            run.link = runs[run.link].link
        group = &groups[run.link]
        run.previous, group.last_run = group.last_run, i
        group.box.x0, group.box.x1, group.box.y1 = min(group.box.x0, run.x0), max(group.box.x1, run.x1), run.y + 1
        length, x2, y = run.x1 - run.x0, run.x0 + run.x1 - 1 - 2 * group.origin_x, run.y - group.box.y0
        group.area += run.x1 - run.x0
        group.x2 += length * x2
        group.y += length * y
        group.xx12 += length * (3 * x2 * x2 + length * length - 1)
        group.xy2 += length * x2 * y
        group.yy += length * y * y
    return count
