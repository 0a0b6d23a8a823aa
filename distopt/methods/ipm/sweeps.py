"""Messages up the tree of groups and back down. Several jobs can share one such sweep."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from distopt.arrays import Flags, Floats, Ints, largest, spans, starts_of
from distopt.methods.exchange import Exchange, Exchanges
from distopt.methods.ipm.fronts import Fronts
from distopt.model.layout import Route

_NONE, _FIRST = np.zeros(0, np.intp), np.zeros(1, np.intp)
_BLOCK = 16_384  # unknowns: so few that the many passes of a summary stay in the processor's cache


class Job(Protocol):
    """It does its own group's work when it is made, while the children do theirs."""

    def lengths(self, width: int) -> tuple[int, int]:
        """Of its messages up and down a branch that carries this many unknowns."""

    def up(self, from_children: list[Floats]) -> Floats: ...

    def down(self, from_parent: Floats | None) -> list[Floats]: ...


class Child(NamedTuple):
    group: int
    places: Ints  # in this group's front, of what the child passes up


class Tree:
    """One group's place in it. A front ends with the *border*, an unknown that every group has.

    A vector over a group's unknowns either holds *values*, which are the same at all the users of
    a shared unknown, or *parts*, which add up over them.
    """

    def __init__(self, fronts: Fronts, me: int, shared: Ints, size: int) -> None:
        """``shared`` lists those of the group's ``size`` unknowns that others have, in order."""
        sizes, passes_up = fronts.sizes * fronts.holds[me], fronts.passes_up[me]
        # What is eliminated here comes first, so that each block of a front is a slice.
        staying, border = sizes * ~passes_up, int(sizes.sum())
        starts = np.where(passes_up, staying.sum() + starts_of(sizes - staying), starts_of(staying))

        def places(is_chosen: Flags) -> Ints:
            return np.append(spans(starts[is_chosen], sizes[is_chosen]), border)

        self.size, self.width, self._parent = size, border + 1, int(fronts.parents[me])
        self.shared, self.held = np.append(shared, size - 1), places(fronts.uses[me])
        count = int(staying.sum()) if self._parent >= 0 else self.width
        self.eliminated, self.passed = slice(0, count), slice(count, self.width)
        children = np.flatnonzero(fronts.parents == me).tolist()
        self.children = [Child(g, places(fronts.passes_up[g])) for g in children]
        self.is_alone = self._parent < 0 and not children
        whole = np.arange(size) if self.is_alone else np.delete(np.arange(size), self.shared)
        # Of the unknowns whose parts are their values. There is always one block.
        self.blocks = [as_index(whole[k : k + _BLOCK]) for k in range(0, len(whole) or 1, _BLOCK)]

    def sweep(self, *jobs: Job) -> Exchanges[None]:
        heard = []
        for child in self.children:
            lengths = [job.lengths(len(child.places))[0] for job in jobs]
            heard.append((yield from _receive(child.group, lengths)))
        sent = [job.up([parts[k] for parts in heard]) for k, job in enumerate(jobs)]
        replies: Sequence[Floats | None] = [None] * len(jobs)
        if self._parent >= 0:
            yield _sending(self._parent, sent)
            lengths = [job.lengths(self.width - self.passed.start)[1] for job in jobs]
            replies = yield from _receive(self._parent, lengths)
        onward = [job.down(reply) for job, reply in zip(jobs, replies, strict=True)]
        for k, child in enumerate(self.children):
            yield _sending(child.group, [parts[k] for parts in onward])

    def reduce(self, sums: Sequence[float] = (), peaks: Sequence[float] = ()) -> Exchanges[Floats]:
        """Over all the groups."""
        if self.is_alone:
            return np.array([*sums, *peaks], float)
        job = Pooling(self, [], sums, peaks)
        yield from self.sweep(job)
        return job.figures

    def largest(self, values: Floats) -> Exchanges[float]:
        """The largest magnitude in any group."""
        return float((yield from self.reduce(peaks=[largest(values)]))[0])

    def pool(self, parts: Sequence[Floats], join: np.ufunc = np.add) -> Exchanges[Floats]:
        """Makes values of parts."""
        values = np.array(parts)
        if not self.is_alone:
            yield from self.sweep(job := Pooling(self, parts, join=join))
            values[:, self.shared] = job.front[:, self.held]
        return values


def as_index(places: Ints) -> Ints | slice:
    """A slice, if one will do, since that is taken without a copy."""
    is_a_range = len(places) and (np.diff(places) == 1).all()
    return slice(int(places[0]), int(places[-1]) + 1) if is_a_range else places


# From some unknowns' values, figures to add up and figures of which to take the largest.
Summary = Callable[[list[Floats]], tuple[Sequence[float] | Floats, Sequence[float] | Floats]]


class Pooling:
    """Joins the parts' shared entries in a `front`, and gives every group the same `figures`.

    Those are ``sums``, the summary's sums, ``peaks`` and the summary's peaks. An unknown is
    summarised once, where it is eliminated. The root may ``conclude`` as many others from them.
    """

    def __init__(
        self,
        tree: Tree,
        parts: Sequence[Floats],
        sums: Sequence[float] = (),
        peaks: Sequence[float] = (),
        summary: Summary | None = None,
        conclude: Callable[[Floats], Floats] = lambda figures: figures,
        join: np.ufunc = np.add,
    ) -> None:
        self._tree, self._summary, self._conclude, self._join = tree, summary, conclude, join
        own = [summary([part[b] for part in parts]) for b in tree.blocks] if summary else []
        own_sums, own_peaks = own[0] if own else ((), ())
        self._given, self._sum_count = (len(sums), len(peaks)), len(sums) + len(own_sums)
        self.figures = np.array([*sums, *own_sums, *peaks, *own_peaks], float)
        for more in own[1:]:
            self._add_summary(*more)
        if not tree.is_alone:
            self.front = np.full((len(parts), tree.width), 0.0 if join is np.add else -np.inf)
            for row, part in zip(self.front, parts, strict=True):
                row[tree.held] = part[tree.shared]

    def lengths(self, width: int) -> tuple[int, int]:
        length = len(self.front) * width + len(self.figures)
        return length, length

    def up(self, from_children: list[Floats]) -> Floats:
        if self._tree.is_alone:
            return self.figures
        front = self.front
        for (_, places), message in zip(self._tree.children, from_children, strict=True):
            parts, figures = self._open(message, len(places))
            front[:, places] = self._join(front[:, places], parts)
            self._add(figures)
        if self._summary:
            self._add_summary(*self._summary(list(front[:, self._tree.eliminated])))
        return self._message(self._tree.passed)

    def down(self, from_parent: Floats | None) -> list[Floats]:
        tree = self._tree
        if from_parent is None:
            self.figures = self._conclude(self.figures)
        else:
            width = tree.width - tree.passed.start
            self.front[:, tree.passed], self.figures = self._open(from_parent, width)
        return [self._message(places) for _, places in tree.children]

    def _add_summary(self, sums: Sequence[float] | Floats, peaks: Sequence[float] | Floats) -> None:
        no_sums, no_peaks = np.zeros(self._given[0]), np.full(self._given[1], -np.inf)
        self._add(np.concatenate([no_sums, sums, no_peaks, peaks]))

    def _add(self, figures: Floats) -> None:
        count = self._sum_count
        self.figures[:count] += figures[:count]
        self.figures[count:] = np.maximum(self.figures[count:], figures[count:])

    def _message(self, places: Ints | slice) -> Floats:
        return np.concatenate([self.front[:, places].ravel(), self.figures])

    def _open(self, message: Floats, width: int) -> tuple[Floats, Floats]:
        rows = len(self.front)
        return message[: rows * width].reshape(rows, width), message[rows * width :]


def _sending(group: int, parts: list[Floats]) -> Exchange:
    message = np.concatenate(parts)[None]
    return Exchange(Route(_NONE, _NONE, {group: _FIRST}, {}), message, message)


def _receive(group: int, lengths: list[int]) -> Exchanges[list[Floats]]:
    message = np.empty((1, sum(lengths)))
    yield Exchange(Route(_NONE, _NONE, {}, {group: _FIRST}), message, message)
    return np.split(message[0], np.cumsum(lengths)[:-1])
