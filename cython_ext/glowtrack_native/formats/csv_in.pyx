"""CSV text to rows of 64-bit words: a time in nanoseconds, a device's index, then the bits of float64 values."""

import numpy as np

from libc.math cimport NAN, isfinite
from libc.stdint cimport INT64_MIN, int64_t, uint64_t
from libc.string cimport memcmp, memcpy

cdef enum:
    TIME = 0
    DEVICE = 1
    EXACT_POWERS = 23  # 1e22 is the last power of ten that a double holds exactly

cdef double POWERS[EXACT_POWERS]
POWERS[:] = [float(10 ** <object>exponent) for exponent in range(EXACT_POWERS)]
cdef uint64_t LARGEST_NS = 9000000000000000000


cdef struct Cell:
    const char* start
    const char* end


cdef struct Decimal:
    uint64_t digits  # the first nineteen
    int exponent
    bint negative
    char mark  # the point or comma, or 0


cdef inline bint is_digit(char c) noexcept nogil:
    return c'0' <= c <= c'9'


cdef inline const char* next_cell(
    const char* at, const char* end, char delimiter, Cell* cell, int64_t* breaks
) noexcept nogil:
    """Finds a cell without its quotes and padding. Returns what ends it, or NULL if the text ends first."""
    cdef bint quoted
    while at < end and at[0] == c' ':
        at += 1
    quoted = at < end and at[0] == c'"'
    cell.start = at + quoted
    if quoted:
        at += 1
        while at + 1 < end and (at[0] != c'"' or at[1] == c'"'):
            breaks[0] += at[0] == c'\n'
            at += 2 if at[0] == c'"' else 1
        if at + 1 >= end:
            return NULL
    while at < end and at[0] != delimiter and at[0] != c'\n':
        at += 1
    cell.end = at
    trim(cell)
    if quoted and cell.end > cell.start and (cell.end - 1)[0] == c'"':
        cell.end -= 1
        trim(cell)
    return at if at < end else NULL


cdef inline void trim(Cell* cell) noexcept nogil:
    while cell.start < cell.end and (cell.start[0] == c' ' or cell.start[0] == c'\t'):
        cell.start += 1
    while cell.start < cell.end and ((cell.end - 1)[0] == c' ' or (cell.end - 1)[0] == c'\t'):
        cell.end -= 1


cdef inline bint read_decimal(Cell cell, Decimal* number) noexcept nogil:
    """False unless the whole cell, which is not empty, is a number."""
    cdef const char* at = cell.start
    cdef uint64_t digits = 0
    cdef int exponent = 0, power = 0, sign
    cdef char mark = 0
    cdef bint any_digit = False
    number.negative = at[0] == c'-'
    at += at[0] == c'-' or at[0] == c'+'
    while at < cell.end:
        if is_digit(at[0]):
            any_digit = True
            if digits < 1000000000000000000ULL:
                digits = 10 * digits + (at[0] - c'0')
                exponent -= mark != 0
            else:
                exponent += mark == 0
        elif not mark and (at[0] == c'.' or at[0] == c','):
            mark = at[0]
        else:
            break
        at += 1
    if at + 1 < cell.end and (at[0] == c'e' or at[0] == c'E'):
        sign = -1 if at[1] == c'-' else 1
        at += 1 + (at + 2 < cell.end and (at[1] == c'-' or at[1] == c'+'))
        while at < cell.end and is_digit(at[0]) and power < 1000:
            power = 10 * power + (at[0] - c'0')
            at += 1
        exponent += sign * power
    number.digits, number.exponent, number.mark = digits, exponent, mark
    return any_digit and at == cell.end


cdef inline const char* read_plain(const char* at, char mark, char delimiter, Decimal* number) noexcept nogil:
    """The quick way through most cells, which are like -12.5 and no more. Returns what ends the cell, or else NULL.

    It stops at the latest at the zero that ends every bytes object.
    """
    cdef const char* first = at + (at[0] == c'-')
    cdef const char* point
    cdef uint64_t digits = 0
    number.negative = first != at
    at = first
    while is_digit(at[0]):
        digits, at = 10 * digits + (at[0] - c'0'), at + 1
    point = at
    if at[0] == mark and mark and mark != delimiter:
        at += 1
        while is_digit(at[0]):
            digits, at = 10 * digits + (at[0] - c'0'), at + 1
    if point == first or at - first > 19 or (at[0] != delimiter and at[0] != c'\n'):
        return NULL
    number.digits, number.exponent, number.mark = digits, point + 1 - at if at != point else 0, 0
    return at


cdef inline bint to_nanoseconds(Decimal number, int64_t* t_ns) noexcept nogil:
    """In integers, because a double holds a Unix time only to a quarter of a microsecond."""
    cdef uint64_t count = number.digits
    cdef int shift = number.exponent + 9
    while shift > 0:
        if count > LARGEST_NS // 10:
            return False
        count, shift = count * 10, shift - 1
    while shift < 0:
        count, shift = (count + 5 * (shift == -1)) // 10, shift + 1
    if count > LARGEST_NS:
        return False
    t_ns[0] = -<int64_t>count if number.negative else <int64_t>count
    return True


cdef inline bint to_double(Decimal number, Cell cell, double* value) except -1:
    if number.digits < (1ULL << 53) and -EXACT_POWERS < number.exponent <= 0:
        value[0] = <double><int64_t>number.digits / POWERS[-number.exponent]  # both exact, so rounded once
        value[0] = -value[0] if number.negative else value[0]
    else:
        value[0] = float(cell.start[:cell.end - cell.start].replace(b",", b"."))
    return isfinite(value[0])


cdef class RowParser:
    """Parses one file's rows, block by block.

    `slots` gives for each column its word in the row, or -1. An empty or NaN value is NaN. `device_of(name, line)`
    is asked once for each name. `fault(text, line, column)` hears of a row that cannot be read; if it returns, the
    row is skipped. The first decimal mark, point or comma, holds for the whole file. Times count in units of
    10 ** `time_exponent` seconds.
    """

    cdef const int64_t[::1] slots
    cdef Py_ssize_t width
    cdef int time_exponent
    cdef char delimiter
    cdef readonly char mark
    cdef readonly int64_t line
    cdef object device_of, fault
    cdef dict devices
    cdef int64_t breaks  # line ends inside the quoted cells of the row just read
    cdef bytes last_name
    cdef int64_t last_device

    def __init__(self, slots, Py_ssize_t width, str delimiter, int64_t line, device_of, fault, int time_exponent=0):
        self.slots = np.array(slots, np.int64)
        if width < 2 or max(slots) >= width:
            raise ValueError("a slot lies outside the row")
        self.width, self.delimiter, self.line = width, ord(delimiter), line
        self.device_of, self.fault, self.devices = device_of, fault, {}
        self.time_exponent = time_exponent

    def parse(self, bytes text):
        """Returns the whole rows, their line numbers, and the text that is left over."""
        rows = np.empty((text.count(b"\n") + 1, self.width), np.int64)
        lines = np.empty(len(rows), np.int64)
        cdef int64_t[:, ::1] words = rows
        cdef int64_t[::1] numbers = lines
        cdef const char* at = text
        cdef const char* end = at + len(text)
        cdef Py_ssize_t count = 0
        cdef bint kept = False
        cdef const char* after = self.read_row(at, end, &words[0, 0], &kept)
        while after != NULL:
            numbers[count] = self.line
            count += kept
            self.line += 1 + self.breaks
            at = after
            after = self.read_row(at, end, &words[count, 0], &kept)
        return rows[:count], lines[:count], at[:end - at]

    cdef const char* read_row(self, const char* start, const char* end, int64_t* row, bint* kept) except? NULL:
        cdef const char* at = start
        cdef Cell cell, name = Cell(start, start)
        cdef Py_ssize_t column = 0, bad_column = -1, columns = self.slots.shape[0], slot
        cdef bint blank = True
        cdef double nan = NAN
        cdef char mark = self.mark
        cdef Decimal number
        cdef const char* plain
        row[TIME], self.breaks = INT64_MIN, 0
        for slot in range(2, self.width):
            memcpy(row + slot, &nan, 8)
        while column == 0 or (at - 1)[0] != c'\n':
            slot = self.slots[column] if column < columns else -1
            plain = read_plain(at, mark, self.delimiter, &number) if slot >= 0 and slot != DEVICE else NULL
            if plain != NULL and store(number, Cell(at, plain), slot, row, self.time_exponent):
                at, column, blank = plain + 1, column + 1, False
                continue
            at = next_cell(at, end, self.delimiter, &cell, &self.breaks)
            if at == NULL:
                return NULL
            if cell.start < cell.end and bad_column < 0:
                blank = False
                if slot == DEVICE:
                    name = cell
                elif column >= columns or (slot >= 0 and not read_number(cell, slot, row, &mark, self.time_exponent)):
                    bad_column = column
            at, column = at + 1, column + 1
        kept[0] = bad_column < 0 and row[TIME] != INT64_MIN
        if kept[0]:
            self.mark = mark
            row[DEVICE] = self.device(name)
        elif not blank:
            self.fault(start[:at - 1 - start], self.line, bad_column)
        return at

    cdef int64_t device(self, Cell name) except -1:
        cdef Py_ssize_t length = name.end - name.start
        cdef bytes text = self.last_name
        if text is None or len(text) != length or memcmp(<const char*>text, name.start, length):
            text = name.start[:length]
            if text not in self.devices:
                self.devices[text] = self.device_of(text.replace(b'""', b'"').decode(), self.line)
            self.last_name, self.last_device = text, self.devices[text]
        return self.last_device


cdef inline bint read_number(Cell cell, Py_ssize_t slot, int64_t* row, char* mark, int time_exponent) except -1:
    cdef Decimal number
    if not read_decimal(cell, &number):
        return slot != TIME and cell.start[:cell.end - cell.start].lower() == b"nan"
    if number.mark and mark[0] and number.mark != mark[0]:
        return False
    mark[0] = number.mark or mark[0]
    return store(number, cell, slot, row, time_exponent)


cdef inline bint store(Decimal number, Cell cell, Py_ssize_t slot, int64_t* row, int time_exponent) except -1:
    cdef double value
    if slot == TIME:
        number.exponent += time_exponent
        return to_nanoseconds(number, row)
    if not to_double(number, cell, &value):
        return False
    memcpy(row + slot, &value, 8)
    return True


cdef inline bint precedes(const int64_t* a, const int64_t* b, Py_ssize_t width) noexcept nogil:
    cdef Py_ssize_t i = 0
    while i < width - 1 and a[i] == b[i]:
        i += 1
    return a[i] < b[i]


cdef void merge_sort(const int64_t** rows, Py_ssize_t count, Py_ssize_t width, const int64_t** spare) noexcept nogil:
    """Merges only where the halves overlap, so rows that are nearly in order cost little."""
    cdef Py_ssize_t half = count // 2, out = half, left = 0, right = half, moved, second
    cdef const int64_t* pair[2]
    if count < 2:
        return
    merge_sort(rows, half, width, spare)
    merge_sort(rows + half, count - half, width, spare)
    while out > 0 and precedes(rows[half], rows[out - 1], width):
        out -= 1
    moved = half - out
    memcpy(spare, rows + out, moved * sizeof(void*))
    while left < moved and right < count:  # without a branch on the order, which no processor could foresee
        pair[0], pair[1] = spare[left], rows[right]
        second = precedes(pair[1], pair[0], width)
        rows[out] = pair[second]
        out, left, right = out + 1, left + 1 - second, right + second
    memcpy(rows + out, spare + left, (moved - left) * sizeof(void*))


def sorted_rows(const int64_t[:, ::1] rows):
    """The distinct rows, ordered by their first word, then their second, and so on."""
    cdef Py_ssize_t count = rows.shape[0], width = rows.shape[1], i, kept = 0
    result = np.empty((count, width), np.int64)
    if count == 0 or width == 0:
        return result
    cdef int64_t[:, ::1] out = result
    cdef int64_t[::1] room = np.empty(2 * count, np.int64)
    cdef const int64_t** order = <const int64_t**>&room[0]
    with nogil:
        for i in range(count):
            order[i] = &rows[i, 0]
        merge_sort(order, count, width, order + count)
        for i in range(count):
            if i == 0 or precedes(order[i - 1], order[i], width):
                memcpy(&out[kept, 0], order[i], 8 * width)
                kept += 1
    return result[:kept]
