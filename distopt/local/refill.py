"""A form's numbers from new values of its data, with no new compile."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Protocol

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.reductions.dcp2cone.cone_matrix_stuffing import ParamConeProg

from distopt.arrays import Floats, Ints, joined, largest
from distopt.local.form import ConicForm
from distopt.local.pattern import Pattern, with_entries
from distopt.local.translation import NotUnderstood, Translation, halves
from distopt.model.packing import dense

_SAME = 1e-12  # relative: what sums in another order may differ by


class Blank:
    """A form's patterns. Its *numbers* are those of A, b, P, q and d, end to end."""

    def __init__(self, form: ConicForm) -> None:
        self._form = form
        sizes = [len(form.A.data), len(form.b), len(form.P.data), len(form.q), 1]
        self.after_A, self.after_b, self.after_P, _, self.size = np.cumsum(sizes).tolist()

    def filled(self, numbers: Floats) -> ConicForm:
        """It takes over the array."""
        A = with_entries(self._form.A, numbers[: self.after_A])
        P = with_entries(self._form.P, numbers[self.after_b : self.after_P])
        b, q = numbers[self.after_A : self.after_b], numbers[self.after_P : -1]
        return replace(self._form, P=P, q=q, d=float(numbers[-1]), A=A, b=b)

    def set_cost(self, form: ConicForm, numbers: Floats) -> None:
        form.P.data[:] = numbers[self.after_b : self.after_P]
        form.q, form.d = numbers[self.after_P : -1], float(numbers[-1])

    def set_constraints(self, form: ConicForm, numbers: Floats) -> None:
        form.A.data[:], form.b = (
            numbers[: self.after_A],
            numbers[self.after_A : self.after_b].copy(),
        )

    def check_agrees(self, numbers: Floats, form: ConicForm) -> None:
        """With what cvxpy itself made of the same values."""
        own, is_limit = self.filled(numbers), form.b < np.inf
        pairs = [(form.A, own.A), (form.P, own.P), (form.q, own.q)]
        if not (
            np.array_equal(is_limit, own.b < np.inf)
            and all(_is_near(*pair) for pair in [*pairs, (form.b[is_limit], own.b[is_limit])])
        ):
            raise NotUnderstood


class Refill(Protocol):
    blank: Blank

    def numbers(self) -> Floats:
        """At the Parameters' present values."""


class AffineMap:
    """Under DPP every number of the form is affine in the Parameters. This is that one map."""

    def __init__(self, translation: Translation) -> None:
        compiled, form, signs = translation.compiled, translation.form, translation.row_signs
        size, tensor = len(form.q), compiled.A.tocoo()
        columns, rows = np.divmod(tensor.row.astype(np.int64), len(signs))
        entries, rows = tensor.data * signs[rows], translation.places_of(rows)
        in_A, in_b = (rows >= 0) & (columns < size), (rows >= 0) & (columns == size)
        A = Pattern(rows[in_A], columns[in_A], form.A.shape)
        q = compiled.q.tocoo()
        quadratic = sp.coo_array((1, 1)) if compiled.P is None else compiled.P.tocoo()
        P_columns, P_rows = np.divmod(quadratic.row.astype(np.int64), size)
        P = Pattern.upper(P_rows, P_columns, size)
        parts = [
            (A.size, A.slots, tensor.col[in_A], -entries[in_A]),
            (len(form.b), rows[in_b], tensor.col[in_b], entries[in_b]),
            (P.size, P.slots[:-size], quadratic.col, quadratic.data * halves(P_rows, P_columns)),
            (size + 1, q.row, q.col, q.data),
        ]
        # Only the entries that matter are read, since each node may index one large Parameter.
        used = np.unique(joined([part[2] for part in parts], np.intp))
        self._vector, self._places = np.ones(len(used)), list(_places(compiled, used))
        maps = [
            sp.csr_array((values, (to, np.searchsorted(used, source))), shape=(length, len(used)))
            for length, to, source, values in parts
        ]
        self._map = sp.vstack(maps, format="csr")
        self.blank = Blank(replace(form, A=A.matrix(), P=P.matrix()))
        self.blank.check_agrees(self.numbers(), form)

    @classmethod
    def of(cls, translation: Translation, parameters: list[cp.Parameter]) -> "AffineMap | None":
        """None if cvxpy folded or replaced a Parameter, or if the map disagrees with cvxpy."""
        compiled = translation.compiled
        if not isinstance(compiled, ParamConeProg):  # it evaluates the expressions, and has no map
            return None
        if not parameters or {p.id for p in compiled.parameters} != {p.id for p in parameters}:
            return None
        try:
            return cls(translation)
        except (NotUnderstood, AttributeError, KeyError, TypeError):
            return None

    def numbers(self) -> Floats:
        for parameter, entries, place in self._places:
            self._vector[place] = dense(parameter.value)[entries].ravel(order="F")
        return self._map @ self._vector


def _places(compiled: Any, used: Ints) -> Iterator[tuple[cp.Parameter, Any, slice]]:
    """Each Parameter with an index to its ``used`` entries, and where those are among them all."""
    for parameter in compiled.parameters:
        start = compiled.param_id_to_col[parameter.id]
        place = slice(*np.searchsorted(used, [start, start + parameter.size]).tolist())
        if len(own := used[place] - start) == parameter.size:
            yield parameter, ..., place
        elif len(own):
            yield parameter, np.unravel_index(own, parameter.shape, order="F"), place


def _is_near(given: Any, own: Any) -> bool:
    """A difference that is NaN passes, since a number that is not finite is refused later."""
    if sp.issparse(given):
        is_alike = all(np.array_equal(vars(given)[k], vars(own)[k]) for k in ("indices", "indptr"))
        given, difference = given.data, given.data - own.data if is_alike else (given - own).data
    else:
        difference = given - own
    return not largest(difference) > _SAME * largest(given)
