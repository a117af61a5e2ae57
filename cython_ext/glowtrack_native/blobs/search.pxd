"""A frame to groups of lit pixels, by reading all of it, every few rows of it, or some marked words."""

from libc.stdint cimport int64_t, uint8_t, uint64_t
from libc.string cimport memset

from .groups cimport Group, Hidden, Lane, Run, add_runs, join_runs, sum_groups
from .simd cimport STRIP_ROWS, Box, Frame, Path, Word, trailing_zeros


cdef enum:
    FLOODED = -1

cdef struct Search:
    Word* words  # a strip's worth, and one more
    uint8_t* flags  # for the scan
    Run* runs
    Lane* lanes
    Group* groups
    int max_runs, max_groups, strip_words
    int64_t max_lit
    # Word (y << shift) + x / 64 has one bit in each of these.
    uint64_t* read
    uint64_t* marked
    int shift
    ptrdiff_t bitmap_size
    ptrdiff_t* waiting  # words beside lit ones, yet to be read
    ptrdiff_t max_waiting


cdef inline int runs_of_rows(Search* search, const Path* path, const Frame* frame, const Hidden* hidden) noexcept nogil:
    cdef int words, y = 0, count = 0
    cdef int64_t lit = 0
    while y < frame.height:
        words = path.scan(frame, y, min(y + STRIP_ROWS, frame.height), 1, search.flags, search.words)
        count = add_runs(search.words, words, hidden, search.runs, count, search.max_runs, &lit)
        if count > search.max_runs or lit > search.max_lit:
            return FLOODED
        y += STRIP_ROWS
    return count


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


cdef inline int runs_of_marks(
    Search* search, const Path* path, const Frame* frame, const Hidden* hidden
) noexcept nogil:
    cdef ptrdiff_t i, word
    cdef uint64_t marks
    cdef int x, y, words = 0, count = 0
    cdef int64_t lit = 0
    for i in range(search.bitmap_size):
        marks = search.marked[i]
        while marks:
            word, marks = 64 * i + trailing_zeros(marks), marks & (marks - 1)
            x, y = 64 * (word & ((1 << search.shift) - 1)), word >> search.shift
            search.words[words] = Word(path.word(frame, x, y), x, y)
            words += search.words[words].bits != 0
            if words == search.strip_words:
                count, words = add_runs(search.words, words, hidden, search.runs, count, search.max_runs, &lit), 0
                if count > search.max_runs or lit > search.max_lit:
                    return FLOODED
    count = add_runs(search.words, words, hidden, search.runs, count, search.max_runs, &lit)
    return FLOODED if count > search.max_runs or lit > search.max_lit else count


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


cdef inline int runs_from_every(
    Search* search, const Path* path, const Frame* frame, const Hidden* hidden, int step, int reach
) noexcept nogil:
    """The runs of all groups that have a pixel in a row that `step` divides, and perhaps of some beside them."""
    cdef int i, words, y = 0
    cdef const Word* word
    clear_marks(search)
    memset(search.read, 0, search.bitmap_size * sizeof(uint64_t))
    while y < frame.height:
        words = path.scan(frame, y, min(y + STRIP_ROWS * step, frame.height), step, search.flags, search.words)
        for i in range(words):
            word = &search.words[i]
            if not mark_from(search, path, frame, hidden, (<ptrdiff_t>word.y << search.shift) + word.x // 64, reach):
                return runs_of_rows(search, path, frame, hidden)
        y += STRIP_ROWS * step
    return runs_of_marks(search, path, frame, hidden)


cdef inline int group_runs(Search* search, int run_count, int reach, int width) noexcept nogil:
    """Returns the number of groups, or FLOODED."""
    if run_count == FLOODED:
        return FLOODED
    join_runs(search.runs, run_count, reach, search.lanes, width)
    return sum_groups(search.runs, run_count, search.groups, search.max_groups)
