"""What a node solves: its own model and its estimates, split into independent blocks."""

import copy
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import cvxpy as cp
from cvxpy.atoms.elementwise.power import Power, PowerApprox
from cvxpy.utilities.canonical import Canonical

from distopt.errors import ModelError
from distopt.model.packing import packed_expression
from distopt.model.parts import forget_caches, parameters_in, parts_in
from distopt.model.plan import Excerpt, Share
from distopt.model.standard import Row, StandardNode

_SAME_EXPONENT = 1e-14  # as 1/3 and the float nearest to it are


@dataclass
class Block:
    """One subproblem. Its outputs are its variables and then its rows, each keyed by channel."""

    label: Hashable
    cost: cp.Expression
    constraints: list[cp.Constraint] = field(default_factory=list)
    variables: dict[int, cp.Variable] = field(default_factory=dict)
    rows: dict[int, Row] = field(default_factory=dict)
    queued: list[cp.Constraint] = field(default_factory=list)  # held in every slot, by admm
    estimate_of: Hashable | None = None  # the node whose variables these are, if not its own
    # For each of the constraints and then the queued: its node, and its place in that node's list.
    sources: list[tuple[Hashable, int]] = field(default_factory=list)
    idles: bool = False  # at a tie, since a move that gains nothing would still move a State

    @cached_property
    def parameters(self) -> list[cp.Parameter]:
        rows = (row.expression for row in self.rows.values())
        return parameters_in(
            [self.cost, *self.constraints, *self.queued, *self.variables.values(), *rows]
        )

    def with_rows(self, rows: list[Row]) -> "Block":
        """Further outputs, under keys that are no channel's."""
        further = {-1 - k: row for k, row in enumerate(rows)}
        return replace(self, rows=self.rows | further, sources=[])

    @cached_property
    def has_rounded_powers(self) -> bool:
        rows = (row.expression for row in self.rows.values())
        return any(map(_is_rounded, parts_in([self.cost, *self.constraints, *self.queued, *rows])))

    def with_exact_powers(self) -> "Block":
        return replace(
            self,
            cost=_exact(self.cost),
            constraints=list(map(_exact, self.constraints)),
            queued=list(map(_exact, self.queued)),
            rows={
                k: replace(row, expression=_exact(row.expression)) for k, row in self.rows.items()
            },
        )

    def without_cost(self) -> "Block":
        constraints = self.constraints + _domain(self.cost)
        return replace(self, cost=cp.Constant(0.0), constraints=constraints, sources=[])


def _is_rounded(part: Any) -> bool:
    """cvxpy compiles xᵖ with a fraction near p, and yet evaluates it with p itself."""
    return isinstance(part, PowerApprox) and getattr(part, "approx_error", 0.0) > _SAME_EXPONENT


def _exact(part: Any) -> Any:
    if not isinstance(part, Canonical) or not any(map(_is_rounded, parts_in([part]))):
        return part
    arguments = list(map(_exact, part.args))
    return Power(arguments[0], part.p.value.item()) if _is_rounded(part) else part.copy(arguments)


def _domain(cost: cp.Expression) -> list[cp.Constraint]:
    try:
        # For |x|^1.5 cvxpy lists |x| ≥ 0. That is not DCP, and is no limit once it is compiled.
        return [constraint for constraint in cost.domain if constraint.is_dcp()]
    except Exception:  # as for an indicator. A bound on the cost says the same, with more cones
        return [cost <= cp.Variable()]


def cut(node: StandardNode, excerpt: Excerpt) -> StandardNode:
    """The excerpt, without the cost and without constraints that do not bear on it."""
    wanted = {node.variables[k].id for k in excerpt.variables}
    used = [{v.id for v in constraint.variables()} for constraint in node.constraints]
    if not excerpt.alone:
        # Variables that constraints tie to the wanted ones come along, and are projected out.
        while tied := set().union(*(ids for ids in used if ids & wanted)) - wanted:
            wanted |= tied
    chosen = [k for k, ids in enumerate(used) if ids and ids <= wanted]
    if excerpt.is_fixed:
        chosen = [k for k in chosen if not parameters_in([node.constraints[k]])]
    kept, positions = [node.constraints[k] for k in chosen], [node.positions[k] for k in chosen]
    rows = [Row(node.rows[k].expression, node.rows[k].equality) for k in excerpt.rows]
    variables = [node.variables[k] for k in excerpt.variables]
    parameters = parameters_in([*kept, *variables, *(row.expression for row in rows)])
    if excerpt.is_fixed and parameters:
        raise ModelError(
            f"Node {node.label!r}: variable {variables[0].name()!r} has a Parameter in its bounds, "
            "and crosses a relay, which would not hear of a change. Give it numbers as bounds, "
            "and put the Parameter in a constraint."
        )
    return StandardNode(
        node.label, cp.Constant(0.0), kept, rows, variables, parameters, positions=positions
    )


def separate(shares: list[Share]) -> list[list[Share]]:
    """Shares that hold no variable in common are separable, and are solved separately."""
    blocks: dict[int, list[int]] = {}  # by the first share in each
    block_of: dict[int, int] = {}  # by channel
    for k, share in enumerate(shares):
        tied = sorted({block_of[c] for c in share.variables.values() if c in block_of})
        members = sorted([k, *(member for first in tied for member in blocks.pop(first))])
        blocks[members[0]] = members
        block_of |= {c: members[0] for member in members for c in shares[member].variables.values()}
    return [[shares[k] for k in members] for _, members in sorted(blocks.items())]


def assemble(
    label: Hashable,
    own: StandardNode | None,
    shares: list[Share],
    excerpts: Mapping[Excerpt, StandardNode],
    parameters: Mapping[int, cp.Parameter],
) -> Block:
    """``parameters`` holds, by id, this process's own object for each Parameter of the driver."""
    block, of_queued = Block(label, cp.Constant(0.0)), []
    for share in shares:
        if share.excerpt is None:
            assert own is not None
            model, variables, rows = own, dict(enumerate(own.variables)), dict(enumerate(own.rows))
            block.cost, block.idles = own.cost, bool(own.updates)
            hard = [k for k, row in rows.items() if _is_hard(k, row, share)]
            block.queued = [_constraint(rows[k]) for k in hard]
            first = len(own.listed) - sum(row.total is None for row in own.rows)
            of_queued = [(label, first + k) for k in hard]
        else:
            model = _adopt(excerpts[share.excerpt], share, block, parameters)
            variables = dict(zip(share.excerpt.variables, model.variables, strict=True))
            rows = dict(zip(share.excerpt.rows, model.rows, strict=True))
            if share is shares[0]:
                block.estimate_of = model.label
        block.constraints += model.constraints
        block.sources += [(model.label, position) for position in model.positions]
        block.variables |= {channel: variables[k] for k, channel in share.variables.items()}
        for k, channel in share.rows.items():
            block.rows[channel] = (
                _sum(block.rows[channel], rows[k]) if channel in block.rows else rows[k]
            )
    block.sources += of_queued
    if own and own.kin and not own.parameters and [share.excerpt for share in shares] == [None]:
        block.parameters = []  # with no walk to look for them
    return block


def _is_hard(position: int, row: Row, share: Share) -> bool:
    return row.total is None and position not in share.rows


def _constraint(row: Row) -> cp.Constraint:
    return row.expression == 0 if row.equality else row.expression <= 0


def _sum(a: Row, b: Row) -> Row:
    return Row(packed_expression(a.expression) + packed_expression(b.expression), a.equality)


def _adopt(
    model: StandardNode, share: Share, block: Block, parameters: Mapping[int, cp.Parameter]
) -> StandardNode:
    """A copy on the block's variables, with fresh ids: the sender's may be in use here."""
    assert share.excerpt is not None
    # cvxpy's deepcopy looks a leaf up by its id, and takes what it finds in place of a copy.
    memo: dict[int, Any] = {p.id: parameters[p.id] for p in model.parameters if p.id in parameters}
    for position, variable in zip(share.excerpt.variables, model.variables, strict=True):
        if (channel := share.variables.get(position)) in block.variables:
            memo[variable.id] = block.variables[channel]
    adopted = copy.deepcopy(model, memo)
    # Whatever cvxpy had cached on the originals was copied too, and still holds their ids.
    for part in memo.values():
        if isinstance(part, Canonical):
            forget_caches(part)
    return adopted
