"""A frame to groups of lit pixels, by reading all of it, every few rows of it, or some marked words.

The functions that read or group return False for a flood.
"""

from libc.stdint cimport int64_t, uint8_t, uint64_t
from libc.string cimport memset

from .groups cimport Group, Hidden, Lane, Run, add_runs, join_runs, lane_count, sum_groups
from .simd cimport STRIP_ROWS, Ahead, Box, Frame, Path, Word, strip_ahead, trailing_zeros


cdef struct Search:
    Word* words  # a strip's worth, and one more
    uint8_t* flags  # for the scan
    Run* runs
    Lane* lanes
    Group* groups
    int max_runs, max_groups, strip_words
    int run_count, grouped_runs, group_count
    int64_t lit, max_lit
    Ahead ahead
    # Word (y << shift) + x / 64 has one bit in each of these.
    uint64_t* read
    uint64_t* marked
    int shift
    ptrdiff_t bitmap_size
    ptrdiff_t* waiting  # words beside lit ones, yet to be read
    ptrdiff_t max_waiting


cdef inline void begin_search(Search* search, const Frame* frame) noexcept nogil:
    search.run_count = search.grouped_runs = search.group_count = search.lit = search.ahead.bytes_left = 0
    memset(search.lanes, -1, lane_count(frame.width) * sizeof(Lane))


cdef inline bint keep_words(Search* search, int words, const Hidden* hidden) noexcept nogil:
    search.run_count = add_runs(
        search.words, words, hidden, search.runs, search.run_count, search.max_runs, &search.lit
    )
    return search.run_count <= search.max_runs and search.lit <= search.max_lit


cdef inline int scan_strip(Search* search, const Path* path, const Frame* frame, int y, int step) noexcept nogil:
    cdef int end = min(y + STRIP_ROWS * step, frame.height)
    if step == 1:
        search.ahead = strip_ahead(frame, end)
    return path.scan(frame, y, end, step, search.flags, search.words, &search.ahead)


cdef inline bint read_rows(Search* search, const Path* path, const Frame* frame, const Hidden* hidden) noexcept nogil:
    cdef int y = 0
    while y < frame.height:
        if not keep_words(search, scan_strip(search, path, frame, y, 1), hidden):
            return False
        y += STRIP_ROWS
    return True


cdef inline bint has_bit(const uint64_t* bitmap, ptrdiff_t i) noexcept nogil:
    return bitmap[i >> 6] >> (i & 63) & 1


cdef inline void set_bit(uint64_t* bitmap, ptrdiff_t i) noexcept nogil:
    bitmap[i >> 6] |= <uint64_t>1 << (i & 63)


cdef inline void clear_marks(Search* search) noexcept nogil:
    memset(search.marked, 0, search.bitmap_size * sizeof(uint64_t))


cdef inline void mark_box(Search* search, const Box* box) noexcept nogil:
    cdef int y, column
    for column in range(box.x0 >> 6, (box.x1 + 63) >> 6):
        for y in range(box.y0, box.y1):
            set_bit(search.marked, (<ptrdiff_t>y << search.shift) + column)


cdef inline bint read_marks(Search* search, const Path* path, const Frame* frame, const Hidden* hidden) noexcept nogil:
    cdef ptrdiff_t i, word
    cdef uint64_t marks
    cdef int x, y, words = 0
    for i in range(search.bitmap_size):
        marks = search.marked[i]
        while marks:
            word, marks = 64 * i + trailing_zeros(marks), marks & (marks - 1)
            x, y = 64 * (word & ((1 << search.shift) - 1)), word >> search.shift
            search.words[words] = Word(path.word(frame, x, y), x, y)
            words += search.words[words].bits != 0
            if words == search.strip_words:
                if not keep_words(search, words, hidden):
                    return False
                words = 0
    return keep_words(search, words, hidden)


cdef inline uint64_t walk(
    Search* search, const Path* path, const Frame* frame, const Hidden* hidden, int column, int* end, int way,
    int y, int reach,
) noexcept nogil:
    """Marks the lit words from row y on, until more than `reach` rows past `end`, which follows them."""
    cdef uint64_t bits, every = 0
    cdef ptrdiff_t word
    while 0 <= y < frame.height and way * (y - end[0]) <= reach:
        word = (<ptrdiff_t>y << search.shift) + column
        if has_bit(search.marked, word):
            break
        set_bit(search.read, word)
        bits = path.word(frame, 64 * column, y)
        if hidden.bits != NULL:
            bits &= ~hidden.bits[y * hidden.words_in_row + column]
        search.marked[word >> 6] |= <uint64_t>(bits != 0) << (word & 63)
        every, end[0] = every | bits, y if bits else end[0]
        y += way
    return every


cdef inline bint mark_from(
    Search* search, const Path* path, const Frame* frame, const Hidden* hidden, ptrdiff_t word, int reach
) noexcept nogil:
    """Marks all lit words that may be of one group with this one. False if too many wait at once."""
    cdef ptrdiff_t waiting = 1
    cdef uint64_t bits
    cdef int column, top, bottom, side, y
    search.waiting[0] = word
    while waiting:
        waiting -= 1
        word = search.waiting[waiting]
        if has_bit(search.read, word):
            continue
        column, top, bottom = word & ((1 << search.shift) - 1), word >> search.shift, word >> search.shift
        bits = walk(search, path, frame, hidden, column, &top, -1, top, 0)
        if not bits:
            continue
        bits |= walk(search, path, frame, hidden, column, &top, -1, top - 1, reach)
        bits |= walk(search, path, frame, hidden, column, &bottom, 1, bottom + 1, reach)
        for side in range(-1, 2, 2):
            if (bits << 64 - reach if side < 0 else bits >> 64 - reach) and 0 <= 64 * (column + side) < frame.width:
                for y in range(max(top - reach, 0), min(bottom + reach + 1, frame.height)):
                    if waiting == search.max_waiting:
                        return False
                    search.waiting[waiting] = (<ptrdiff_t>y << search.shift) + column + side
                    waiting += not has_bit(search.read, search.waiting[waiting])
    return True


cdef inline bint read_every(
    Search* search, const Path* path, const Frame* frame, const Hidden* hidden, int step, int reach
) noexcept nogil:
    """Lists the runs of all groups that have a pixel in a row that `step` divides, and perhaps of some beside them."""
    cdef int i, y = 0
    cdef const Word* word
    clear_marks(search)
    memset(search.read, 0, search.bitmap_size * sizeof(uint64_t))
    while y < frame.height:
        for i in range(scan_strip(search, path, frame, y, step)):
            word = &search.words[i]
            if not mark_from(search, path, frame, hidden, (<ptrdiff_t>word.y << search.shift) + word.x // 64, reach):
                return read_rows(search, path, frame, hidden)
        y += STRIP_ROWS * step
    return read_marks(search, path, frame, hidden)


cdef inline int settled_runs(const Search* search, int y, int reach) noexcept nogil:
    """How many runs lie above a dark gap that no group can cross, once the rows above y are read."""
    cdef int count = search.run_count
    while count > search.grouped_runs and search.runs[count - 1].y + reach >= y:
        count -= 1
        y = search.runs[count].y
    return count


cdef inline bint group_runs(Search* search, int end, int reach) noexcept nogil:
    """Groups the runs before `end`, none of which may reach a later one."""
    join_runs(search.runs, search.grouped_runs, end, reach, search.lanes)
    search.group_count = sum_groups(
        search.runs, search.grouped_runs, end, search.groups, search.group_count, search.max_groups
    )
    search.grouped_runs = end
    return search.group_count >= 0
