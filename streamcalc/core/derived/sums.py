"""Many linear forms as flat arrays of floats, so that all their levels are one multiply and one sum."""

from collections.abc import Callable, Iterable

import numpy as np

from streamcalc.core.derived.formula import Form
from streamcalc.core.exact import EPSILON, Floats, Ints, Mask


class Sums:
    """The forms of `rows`, in that order. `column` finds a row's input by its name."""

    def __init__(self, rows: Ints, forms: Iterable[Form], column: Callable[[int, str], int]) -> None:
        self.rows = rows
        is_a_run = len(rows) and rows[-1] - rows[0] == len(rows) - 1  # as a rule, and a slice is quicker
        self.place: Ints | slice = slice(rows[0], rows[-1] + 1) if is_a_run else rows
        constants, counts, columns, weights = [], [], [], list[float]()
        for row, form in zip(rows.tolist(), forms, strict=True):
            constants.append(float(form.constant))
            counts.append(len(form.weights))
            columns += [column(row, name) for name in form.weights]
            weights += map(float, form.weights.values())
        self._constants, self._weights = np.array(constants), np.array(weights)
        self._columns, self._counts = np.array(columns, np.int64), np.array(counts, np.int64)
        self._starts = np.cumsum(self._counts) - self._counts
        self._slack = (self._counts + 8) * EPSILON
        self._are_single = len(columns) == len(rows)

    def put(self, row: int, form: Form) -> None:
        """Replaces a form with another on the same inputs."""
        n = int(self.rows.searchsorted(row))
        self._constants[n] = form.constant
        self._weights[self._starts[n] :][: self._counts[n]] = list(form.weights.values())

    def _each(self, reduce: np.ufunc, of_terms: np.ndarray) -> np.ndarray:
        return of_terms if self._are_single else reduce.reduceat(of_terms, self._starts)

    def at(self, values: Floats) -> tuple[Floats, Floats]:
        """Each sum, and the most by which it may be out. Its terms may cancel, so that goes by their size."""
        terms = self._weights * values.take(self._columns)
        size = np.abs(self._constants) + self._each(np.add, np.abs(terms))
        return self._constants + self._each(np.add, terms), size * self._slack

    def any_of(self, inputs: Mask) -> Mask | bool:
        return bool(inputs.any()) and self._each(np.logical_or, inputs.take(self._columns))

    def least_of(self, inputs: Ints) -> Ints | int:
        if (inputs == inputs[0]).all():
            return int(inputs[0])
        return self._each(np.minimum, inputs.take(self._columns))
