# Kalman algebra for a long state whose Jacobians are mostly zeros. Every matrix over the state has rows of STRIDE.

from ..geometry.motion cimport Evidence

cdef enum:
    STRIDE = 52
    MOST_ROWS = 16
    MOST_IN_ROW = 40


cdef struct Sparse:
    int counts[MOST_ROWS]
    int columns[MOST_ROWS][MOST_IN_ROW]
    double values[MOST_ROWS][MOST_IN_ROW]


cdef struct Gain:  # with S = H P Hᵀ, and the evidence as a residual r of covariance R
    int size
    double weight[144]  # (size, size): (S + R)⁻¹
    double pull[12]  # (S + R)⁻¹ r
    double cost  # the correction's squared length under the prior


cdef inline void clear(Sparse* matrix) noexcept nogil:
    cdef int row
    for row in range(MOST_ROWS):
        matrix.counts[row] = 0


cdef inline void put(Sparse* matrix, int row, int column, double value) noexcept nogil:
    matrix.columns[row][matrix.counts[row]] = column
    matrix.values[row][matrix.counts[row]] = value
    matrix.counts[row] += 1


cdef inline void put_diagonal(Sparse* matrix, int row, int column, double value) noexcept nogil:
    cdef int i
    for i in range(3):
        put(matrix, row + i, column + i, value)


cdef inline void put_column(Sparse* matrix, int row, int column, double scale, const double* vector) noexcept nogil:
    cdef int i
    for i in range(3):
        put(matrix, row + i, column, scale * vector[i])


cdef inline void put_block(Sparse* matrix, int row, int column, double scale, const double* block) noexcept nogil:
    cdef int i, j
    for i in range(3):
        for j in range(3):
            put(matrix, row + i, column + j, scale * block[3 * i + j])


cdef inline void put_cross(Sparse* matrix, int row, int column, double scale, const double* vector) noexcept nogil:
    """The block that takes x to scale (vector × x)."""
    cdef int i
    for i in range(3):
        put(matrix, row + i, column + (i + 1) % 3, -scale * vector[(i + 2) % 3])
        put(matrix, row + i, column + (i + 2) % 3, scale * vector[(i + 1) % 3])


cdef void sandwich(const Sparse* H, int rows, const double* P, int n, double* HP, double* S) noexcept nogil
cdef void transition(const Sparse* E, double* P, int n) noexcept nogil
cdef bint weigh(const double* S, const Evidence* evidence, const double* offset, Gain* gain) noexcept nogil
cdef void shrink(const Gain* gain, const double* HP, double* P, int n, int stride, double* error) noexcept nogil
