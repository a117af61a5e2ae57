"""Rows of 64-bit words to delimited text."""

from cpython.conversion cimport PyOS_double_to_string
from cpython.mem cimport PyMem_Free
from libc.math cimport fabs, isnan, rint
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy, strlen

# A column's style. From 0 to 9 it is a float64 with that many decimals.
cpdef enum:
    EXACT = -1  # a float64, in the fewest digits that read back to the same bits
    INTEGER = -2
    SECONDS = -3  # nanoseconds
    TEXT = -4  # an index into the texts

cdef enum:
    LONGEST_NUMBER = 32

cdef double SCALES[10]
SCALES[:] = [1, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9]


cdef inline char* put_fixed(char* at, int64_t value, int decimals) noexcept nogil:
    """Writes value / 10**decimals."""
    cdef char digits[24]
    cdef uint64_t rest = -<uint64_t>value if value < 0 else <uint64_t>value
    cdef int count = 0
    while rest or count <= decimals:
        digits[count] = c'0' + rest % 10
        rest, count = rest // 10, count + 1
    at[0] = c'-'
    at += value < 0
    while count:
        at[0] = c'.'
        at += count == decimals
        count -= 1
        at[0] = digits[count]
        at += 1
    return at


cdef inline char* put_float(char* at, double value, int style) except NULL:
    cdef char* text
    cdef size_t length
    if style != EXACT and fabs(value) < 1e9:
        return put_fixed(at, <int64_t>rint(value * SCALES[style]), style)
    text = PyOS_double_to_string(value, c'r', 0, 0, NULL)
    length = strlen(text)
    memcpy(at, text, length)
    PyMem_Free(text)
    return at + length


cdef inline char* put_text(char* at, bytes text) except NULL:
    memcpy(at, <const char*>text, len(text))
    return at + len(text)


def format_rows(const int64_t[:, ::1] rows, const int64_t[::1] styles, list texts, str delimiter, bytes gap=b""):
    """One line for each row. NaN gives `gap`; `texts` are bytes, and are copied as they are."""
    cdef Py_ssize_t i, j, width = rows.shape[1], room = 0, longest = max(map(len, texts), default=0)
    cdef char between = ord(delimiter)
    cdef double value
    if width == 0 or styles.shape[0] != width or min(styles) < TEXT or max(styles) > 9:
        raise ValueError("each column needs a style")
    for j in range(width):
        room += 1 + (longest if styles[j] == TEXT else LONGEST_NUMBER + len(gap))
    cdef bytearray buffer = bytearray(room * rows.shape[0] + 1)
    cdef char* start = buffer
    cdef char* at = start
    for i in range(rows.shape[0]):
        for j in range(width):
            if styles[j] == TEXT:
                if not 0 <= rows[i, j] < len(texts):
                    raise IndexError("no such text")
                at = put_text(at, texts[rows[i, j]])
            elif styles[j] == SECONDS or styles[j] == INTEGER:
                at = put_fixed(at, rows[i, j], 9 if styles[j] == SECONDS else 0)
            else:
                memcpy(&value, &rows[i, j], 8)
                at = put_text(at, gap) if isnan(value) else put_float(at, value, styles[j])
            at[0] = between if j + 1 < width else c'\n'
            at += 1
    return start[:at - start]
