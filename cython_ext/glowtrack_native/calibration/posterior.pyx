"""A Gaussian over many terms, of which groups are tested and then held.

The work is done a pivot at a time, on lower triangles that are scaled by the priors. Generators yield between slices.
"""

import numpy as np

from libc.math cimport INFINITY, log, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memset


cdef extern from "products.h":
    enum: PANEL
    void subtract_panel(double* M, long stride, long n, const double* U, const double* scales)


cdef int64_t LEAST_SLICE = 400_000  # multiplications; a large rig's steps are longer, and so are its slices


cdef class Block:
    """The mean and covariance of `count` of the terms. Pivots wait in a panel, to be taken off the matrix together."""

    cdef int count, waiting
    cdef int[::1] terms
    cdef double[::1] mean
    cdef double[:, ::1] matrix, panel
    cdef double[PANEL] scales

    def __init__(self, int size):
        self.terms, self.mean, self.matrix = np.zeros(size, np.intc), np.zeros(size), np.zeros((size, size))
        self.panel = np.zeros((PANEL, size))

    cdef void gather(self, Block source, const int* rows, int count) noexcept:
        cdef int i, j
        self.count, self.waiting = count, 0
        for i in range(count):
            self.terms[i], self.mean[i] = source.terms[rows[i]], source.mean[rows[i]]
            for j in range(i + 1):
                self.matrix[i, j] = source.matrix[max(rows[i], rows[j]), min(rows[i], rows[j])]

    cdef double* pivot(self, int k) except NULL:
        """Returns a column, whose outer product over its diagonal element is to be taken off the matrix."""
        cdef double* column
        cdef double factor
        cdef int i, p
        if self.waiting == PANEL:
            self.settle()
        column = &self.panel[self.waiting, 0]
        for i in range(self.count):
            column[i] = self.matrix[max(i, k), min(i, k)]
        for p in range(self.waiting):
            factor = self.scales[p] * self.panel[p, k]
            for i in range(self.count):
                column[i] -= factor * self.panel[p, i]
        if not 0 < 1 / column[k] < INFINITY:
            raise FloatingPointError("the matrix is not positive")
        self.scales[self.waiting], self.waiting = 1 / column[k], self.waiting + 1
        return column

    cdef void settle(self) noexcept:
        if self.waiting:
            self.panel[self.waiting:] = 0
            memset(self.scales + self.waiting, 0, (PANEL - self.waiting) * sizeof(double))
            subtract_panel(&self.matrix[0, 0], self.matrix.shape[1], self.count, &self.panel[0, 0], self.scales)
        self.waiting = 0

    cdef int sweep(self, int k) except -1:
        """Goodnight's sweep operator. Done on every row, it leaves minus the inverse, and the solution in `mean`."""
        cdef const double* column = self.pivot(k)
        cdef double scale = 1 / column[k], solved = self.mean[k] * scale
        cdef int i
        for i in range(self.count):
            self.matrix[max(i, k), min(i, k)] = column[i] * scale
            self.mean[i] -= column[i] * solved
        self.matrix[k, k], self.mean[k] = -scale, solved
        self.panel[:, k] = 0  # this row and column are up to date
        return 0

    cdef double condition(self) except? -1:
        """On the last term's being zero. Returns the log odds against that. Its column is the panel's latest."""
        cdef int i, k = self.count - 1
        cdef const double* column = self.pivot(k)
        for i in range(k):
            self.mean[i] -= column[i] * self.mean[k] / column[k]
        self.count = k
        return (self.mean[k] ** 2 / column[k] + log(column[k])) / 2


cdef class Posterior:
    """Terms that are not `free` keep their value in `mean`. Those that are `proven` need no more evidence.

    The caller fills these three and `prior_sigmas`, and then solves. FloatingPointError means there is no solution.
    """

    cdef readonly object prior_sigmas, mean, variances, free, proven
    cdef double[::1] _sigmas, _mean, _variances, column
    cdef unsigned char[::1] _free, _proven, marked
    cdef int[::1] order
    cdef Block solved, spare
    cdef int size
    cdef int64_t spent

    def __init__(self, int size):
        self.size, self.solved, self.spare = size, Block(size), Block(size)
        self.prior_sigmas, self.mean, self.variances, self.column = np.zeros((4, size))
        self._sigmas, self._mean, self._variances = self.prior_sigmas, self.mean, self.variances
        self.free, self.proven = flags = np.zeros((2, size), bool)
        self._free, self._proven = flags.view(np.uint8)
        self.marked, self.order = np.zeros(size, np.uint8), np.zeros(size, np.intc)

    def solve(self, const double[:, ::1] information, const double[::1] gradient, const double[::1] at):
        """From the upper triangle of the normal equations, which hold `at` these values. They are read at once."""
        cdef int k
        if not information.shape[0] == information.shape[1] == gradient.shape[0] == at.shape[0] == self.size:
            raise ValueError(f"there are {self.size} terms")
        self.load(information, gradient, at)
        for k in range(self.solved.count):
            self.solved.sweep(k)
            if self.tired(self.solved.count):
                yield
        self.solved.settle()
        self.negate()
        self.publish()

    def hold(self, const int64_t[:] terms):
        """Conditions the rest on these terms' being zero."""
        cdef int held = self.arrange(terms)
        if held:
            self.spare.gather(self.solved, &self.order[0], self.solved.count)
            self.solved, self.spare = self.spare, self.solved
        for _ in range(held):
            self.solved.condition()
            self._free[self.solved.terms[self.solved.count]] = False
            self._mean[self.solved.terms[self.solved.count]] = self._variances[self.solved.terms[self.solved.count]] = 0
            if self.tired(self.solved.count):
                yield
        self.solved.settle()
        self.publish()

    def evidence(self, const int64_t[:] terms):
        """Returns the log odds that these terms, taken together, are not zero: Savage and Dickey's ratio."""
        cdef int i, count = self.arrange(terms), first = self.solved.count - count
        cdef double odds = 0
        for i in range(first, self.solved.count):
            if self._proven[self.solved.terms[self.order[i]]]:
                return INFINITY
        self.spare.gather(self.solved, &self.order[0] + first, count)
        while self.spare.count:
            odds += self.spare.condition()
            if self.tired(self.spare.count):
                yield
        return odds

    def evidence_each(self, const int64_t[:] terms):
        result = np.zeros(terms.shape[0])
        cdef double[::1] odds = result
        cdef int i, t
        for i in range(terms.shape[0]):
            if not 0 <= terms[i] < self.size:
                raise IndexError("no such term")
            t = terms[i]
            if self._proven[t]:
                odds[i] = INFINITY
            elif self._variances[t] > 0:
                odds[i] = (self._mean[t] ** 2 / self._variances[t] + log(self._variances[t] / self._sigmas[t] ** 2)) / 2
        return result

    def draws(self, const double[:, ::1] normals):
        """Returns errors of the first terms, one row for each row of standard normal numbers."""
        result = np.zeros((normals.shape[1], normals.shape[0]))
        cdef double[:, ::1] errors = result
        cdef double[::1] numbers = np.zeros(normals.shape[0])
        cdef int i, count = 0
        for i in range(self.solved.count):
            if self.solved.terms[i] < normals.shape[1]:
                self.order[count], count = i, count + 1
        self.spare.gather(self.solved, &self.order[0], count)
        while self.spare.count:
            self.spare.condition()
            self.add_draws(normals, numbers, errors)
            if self.tired(self.spare.count):
                yield
        return result.T.copy()

    cdef bint tired(self, int64_t rows) noexcept:
        """Counts a pivot of so many rows. True if that ends a slice."""
        self.spent += rows * rows // 2
        if self.spent < max(LEAST_SLICE, 2 * <int64_t>self.size * self.size):
            return False
        self.spent = 0
        return True

    cdef void load(self, const double[:, ::1] information, const double[::1] gradient, const double[::1] at) noexcept:
        cdef Block block = self.solved
        cdef double pull
        cdef int i, j, t
        block.count = block.waiting = self.spent = 0
        for t in range(self.size):
            self._variances[t], self.column[t] = 0, at[t] - (0 if self._free[t] else self._mean[t])
            if self._free[t]:
                block.terms[block.count] = t
                block.count += 1
        for i in range(block.count):
            t = block.terms[i]
            pull = gradient[t]
            for j in range(self.size):
                if self.column[j]:
                    pull += information[min(t, j), max(t, j)] * self.column[j]
            block.mean[i] = pull * self._sigmas[t]
            for j in range(i + 1):
                block.matrix[i, j] = information[block.terms[j], t] * self._sigmas[t] * self._sigmas[block.terms[j]]
            block.matrix[i, i] += 1

    cdef void negate(self) noexcept:
        cdef int i, j
        for i in range(self.solved.count):
            for j in range(i + 1):
                self.solved.matrix[i, j] = -self.solved.matrix[i, j]

    cdef void publish(self) noexcept:
        cdef int i, t
        for i in range(self.solved.count):
            t = self.solved.terms[i]
            self._mean[t] = self.solved.mean[i] * self._sigmas[t]
            self._variances[t] = max(self.solved.matrix[i, i], 0.0) * self._sigmas[t] ** 2

    cdef int arrange(self, const int64_t[:] terms) except -1:
        """Lists the solved rows in `order`, those of these terms last. Returns how many they are."""
        cdef int i, last, count = 0, others = 0
        self.marked[:] = 0
        for i in range(terms.shape[0]):
            if not 0 <= terms[i] < self.size:
                raise IndexError("no such term")
            self.marked[terms[i]] = 1
        for last in range(2):
            others = count
            for i in range(self.solved.count):
                if self.marked[self.solved.terms[i]] == last:
                    self.order[count], count = i, count + 1
        return count - others

    cdef void add_draws(self, const double[:, ::1] normals, double[::1] numbers, double[:, ::1] errors) noexcept:
        """The column that was last conditioned on is a column of a Cholesky factor. `errors` is by term."""
        cdef Block block = self.spare
        cdef const double* column = &block.panel[block.waiting - 1, 0]
        cdef double* row
        cdef double factor
        cdef int d, i, k = block.count, draws = numbers.shape[0]
        for d in range(draws):
            numbers[d] = normals[d, block.terms[k]] / sqrt(column[k])
        for i in range(k + 1):
            row, factor = &errors[block.terms[i], 0], column[i] * self._sigmas[block.terms[i]]
            for d in range(draws):
                row[d] += factor * numbers[d]


def quadratic_form(const double[:, ::1] upper, const double[::1] x):
    """xᵀ A x, for a symmetric matrix of which only the upper triangle is read. `x` may stop short."""
    cdef double total = 0, row
    cdef Py_ssize_t i, j, size = min(x.shape[0], upper.shape[0], upper.shape[1])
    for i in range(size):
        if x[i]:
            row = upper[i, i] * x[i] / 2
            for j in range(i + 1, size):
                row += upper[i, j] * x[j]
            total += 2 * x[i] * row
    return total
