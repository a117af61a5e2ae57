"""A Gaussian over many terms, of which groups are tested and then held. Long work yields between blocks."""

from collections.abc import Iterator

import numpy as np

from glowtrack.geometry.arrays import Bools, Floats, Ints

BLOCK = 16
AT_ONCE = 160  # terms up to which a matrix is worked on in one piece


class Posterior:
    """Terms that are not `free` keep their value in `mean`. The covariance is over the others, once they are solved."""

    def __init__(self, prior_sigmas: Floats, free: Bools, values: Floats) -> None:
        self.prior_sigmas, self.free, self.mean = prior_sigmas, free.copy(), values * ~free
        self.proven = np.zeros(len(free), bool)  # terms that need no more evidence
        self._covariance: Floats = np.empty((0, 0))

    def solve(self, information: Floats, pull: Floats) -> Iterator[None]:
        """By Gauss-Jordan elimination of blocks, on a matrix that is scaled to a unit diagonal."""
        pull, matrix = (pull - information @ self.mean)[self.free], information[self.free][:, self.free]
        matrix[np.diag_indices_from(matrix)] += self.prior_sigmas[self.free] ** -2
        unit = 1 / np.sqrt(matrix.diagonal())
        matrix *= unit * unit[:, None]
        if len(unit) <= AT_ONCE:
            matrix = np.asarray(np.linalg.inv(matrix), float)
        for start in range(0, len(unit) * (len(unit) > AT_ONCE), BLOCK):
            yield
            block = slice(start, start + BLOCK)
            pivot = np.linalg.inv(matrix[block, block])
            rows, columns = pivot @ matrix[block], matrix[:, block].copy()
            matrix -= columns @ rows
            matrix[block], matrix[:, block] = rows, -columns @ pivot
            matrix[block, block] = pivot
        self._covariance = (matrix + matrix.T) * (unit / 2) * unit[:, None]
        self.mean[self.free] = self._covariance @ pull

    def hold(self, terms: Ints) -> Iterator[None]:
        """Conditions the rest on these terms' being zero."""
        terms = terms[self.free[terms]]
        size = BLOCK if len(self._covariance) > AT_ONCE else AT_ONCE
        for start in range(0, len(terms), size):
            if size == BLOCK:
                yield
            block = terms[start : start + size]
            at = self._rows(block)
            rest = np.delete(np.arange(len(self._covariance)), at)
            rows = self._covariance[at]
            gain = np.linalg.solve(rows[:, at], rows[:, rest]).T
            self.free[block] = False
            self.mean[self.free] -= gain @ self.mean[block]
            self.mean[block], self._covariance = 0, self._covariance[rest][:, rest] - gain @ rows[:, rest]

    def variances(self) -> Floats:
        variances = np.zeros(len(self.free))
        variances[self.free] = np.abs(self._covariance.diagonal())
        return variances

    def evidence(self, terms: Ints) -> float:
        """The log odds that these terms, taken together, are not zero: Savage and Dickey's ratio of densities."""
        terms = terms[self.free[terms]]
        if self.proven[terms].any():
            return np.inf
        unit, at = 1 / self.prior_sigmas[terms], self._rows(terms)
        covariance, mean = self._covariance[at][:, at] * unit * unit[:, None], self.mean[terms] * unit
        return float(mean @ np.linalg.solve(covariance, mean) + np.linalg.slogdet(covariance)[1]) / 2

    def evidence_each(self, terms: Ints) -> Floats:
        variances = np.maximum(self.variances()[terms], 1e-30)
        odds = (self.mean[terms] ** 2 / variances + np.log(variances / self.prior_sigmas[terms] ** 2)) / 2
        return np.where(self.proven[terms], np.inf, odds)

    def draws(self, normals: Floats) -> Floats:
        """Errors of the first terms, one for each row of standard normal numbers."""
        errors, free = np.zeros(normals.shape), np.flatnonzero(self.free[: normals.shape[1]])
        errors[:, free] = normals[:, free] @ np.linalg.cholesky(self._covariance[: len(free), : len(free)]).T
        return errors

    def _rows(self, terms: Ints) -> Ints:
        return np.asarray(np.cumsum(self.free)[terms] - 1)
