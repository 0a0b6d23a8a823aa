"""A split program as nodes on a graph. Shared columns are common variables, and rows totals."""

from typing import Any

import cvxpy as cp
import networkx as nx
import numpy as np

from distopt.arrays import Floats, Ints
from distopt.model.node import Node, Total
from distopt.model.pieces import Piece, cut_up
from distopt.record import Record
from distopt.splitting.lifting import lifted
from distopt.splitting.part import Part
from distopt.splitting.program import ConeProgram
from distopt.splitting.split import Split
from distopt.topology.messages import counted


class Spread:
    """The nodes are labelled from 1. Lines that have the same users make one variable or total."""

    def __init__(self, program: ConeProgram, split: Split, is_maximised: bool = False) -> None:
        """With ``is_maximised``, the nodes have the sign that the user's objective had."""
        self._shape = program.A.shape
        program, split = lifted(program, split)
        self._height, self._width = height, width = program.A.shape
        numbers = range(split.count)
        entries = [split.of_entry == k for k in numbers]
        owned = [np.flatnonzero(split.of_column == k) for k in numbers]
        columns = cut_up(width, {k: np.r_[program.A.col[entries[k]], owned[k]] for k in numbers})
        rows = cut_up(height, {k: program.A.row[entries[k]] for k in numbers})

        self._variables = [
            (cp.Variable(len(piece.entries), name=_name("variables", piece)), piece)
            for piece in columns
        ]
        self._totals = [
            total for piece in rows if len(piece.users) > 1 for total in _totals(program, piece)
        ]
        is_total = np.zeros(height, bool)
        for _, piece in self._totals:
            is_total[piece.entries] = True
        self._parts = [Part(program, split, k, self._variables_of(k), is_total) for k in numbers]

        self.nodes = {}
        for k, part in enumerate(self._parts):
            cost = part.cost() + (program.d if k == 0 else 0.0)
            adds = {t: part.terms(piece.entries) for t, piece in self._totals if k in piece.users}
            objective = cp.Maximize(-cost) if is_maximised else cp.Minimize(cost)
            self.nodes[k + 1] = Node(objective, part.constraints, adds=adds)
        self.graph = nx.empty_graph(self.nodes)
        for piece in columns + rows:
            nx.add_star(self.graph, [k + 1 for k in piece.users])

    def description(self, wanted: int) -> str:
        height, width = self._shape
        size = f"{counted(width, 'variable')} and {counted(height, 'row')}"
        count = len(self._parts)
        shortfall = f". To make {wanted} would share too much" if count < wanted else ""
        if count == 1:
            return f"Kept {size} in 1 part{shortfall}"
        columns = sum(len(piece.entries) for _, piece in self._variables if len(piece.users) > 1)
        rows = sum(len(piece.entries) for _, piece in self._totals)
        held = [sum(len(own) for _, own in self._variables_of(k)) for k in range(count)]
        return (
            f"Split {size} into {count} parts of {min(held):,} to {max(held):,} variables, which "
            f"share {counted(columns, 'variable')} and {counted(rows, 'row')}{shortfall}"
        )

    def values(self, result: Record) -> Floats:
        x = np.zeros(self._width)
        for variable, piece in self._variables:
            found = result.common if len(piece.users) > 1 else result.local[piece.users[0] + 1]
            x[piece.entries] = found[variable.name()]
        return x[: self._shape[1]]

    def multipliers(self, result: Record) -> Floats | None:
        if any(dual is None for own in result.duals.values() for dual in own):
            return None
        z = np.zeros(self._height)
        for label, part in enumerate(self._parts, 1):
            part.add_multipliers(result.duals[label], z)
        for total, piece in self._totals:
            z[piece.entries] = result.prices[total.name]
        return z[: self._shape[0]]

    def _variables_of(self, part: int) -> list[tuple[cp.Variable, Ints]]:
        return [(v, piece.entries) for v, piece in self._variables if part in piece.users]


def _totals(program: ConeProgram, piece: Piece) -> list[tuple[Total, Piece]]:
    is_equality = program.is_equality[piece.entries]
    kinds = {
        ("equalities", "equals"): piece.entries[is_equality],
        ("inequalities", "at_most"): piece.entries[~is_equality],
    }
    b: Any = program.b
    return [
        (Total(_name(kind, piece), **{sense: b[rows]}), Piece(rows, piece.users))
        for (kind, sense), rows in kinds.items()
        if len(rows)
    ]


def _name(kind: str, piece: Piece) -> str:
    return f"{kind} of {'+'.join(str(k + 1) for k in piece.users)}"
