"""Rewriting a model so that its matrices are affine in its Parameters, and need one compile.

cvxpy calls that DPP. It would keep a Parameter's first value, or else compile anew each time.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import cvxpy as cp
from cvxpy.atoms.affine.binary_operators import DivExpression
from cvxpy.atoms.atom import Atom

from distopt.local.program import Program
from distopt.model.entries import is_opaque
from distopt.model.parts import is_product, with_arguments


def folded(part: Any, value_of: Callable[[cp.Expression], Any], products_too: bool) -> Any:
    """Each nonlinear function of Parameters alone, such as p², becomes a Parameter itself."""
    if not isinstance(part, Atom | cp.Constraint | cp.Minimize) or not part.parameters():
        return part
    is_fixed = isinstance(part, Atom) and not part.variables()
    if is_fixed and (not part.is_atom_affine() or (products_too and _multiplies_parameters(part))):
        kind = {"complex": True} if part.is_complex() else _signs(part)
        return cp.CallbackParam(partial(value_of, part), part.shape, **kind)
    return with_arguments(
        part, [folded(argument, value_of, products_too) for argument in part.args]
    )


def lifted(program: Program) -> Program:
    lifting = Lifting()
    plain = program.with_parts(map(lifting, program.parts))
    ties = [
        name == part if part.is_affine() else part <= name if part.is_convex() else name <= part
        for name, part in lifting.names
    ]
    return replace(plain, limits=plain.limits + ties)


class Lifting:
    """In a product such as price·(load + x), new variables stand for the factor's Parameters."""

    def __init__(self) -> None:
        self.names: list[tuple[cp.Variable, cp.Expression]] = []

    def __call__(self, part: Any) -> Any:
        if is_opaque(part) or not (part.variables() and part.parameters()):
            return part
        if isinstance(part, DivExpression) and part.args[1].parameters():
            return self(cp.multiply(1 / part.args[1], part.args[0]))
        if is_product(part) and _multiplies_parameters(part):
            return with_arguments(part, [self._plain(a) if a.variables() else a for a in part.args])
        return with_arguments(part, list(map(self, part.args)))

    def _plain(self, part: cp.Expression) -> cp.Expression:
        """Affine arguments are named in preference to the whole, which keeps a QP a QP."""
        if not part.parameters():
            return part
        if not part.is_affine() and not is_opaque(part):
            count = len(self.names)
            with suppress(Exception):  # some atoms take only a constant
                plain = with_arguments(part, list(map(self._plain, part.args)))
                if plain.is_convex() if part.is_convex() else plain.is_concave():
                    return plain
            del self.names[count:]
        kind = {"complex": True} if part.is_complex() else _signs(part)
        name, meaning = cp.Variable(part.shape, **kind), self(part)
        self.names.append((name, meaning))
        return name


def _multiplies_parameters(part: Atom) -> bool:
    holding = [bool(argument.parameters()) for argument in part.args]
    return is_product(part) and (
        sum(holding) > 1 or (isinstance(part, DivExpression) and holding[1])
    )


def _signs(part: cp.Expression) -> dict[str, bool]:
    return {"nonneg": part.is_nonneg(), "nonpos": part.is_nonpos() and not part.is_nonneg()}
