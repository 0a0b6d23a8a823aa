"""Passes over trees that are spread over groups, against plain recursion."""

from collections import defaultdict, deque

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from distopt.arrays import starts_of
from distopt.methods.forest import Forest


def run_together(works):
    """Lets each group go on until it lacks a message. Returns what each returned."""
    mail, results = defaultdict(deque), {}

    def carry(me, work):
        try:
            while True:
                route, source, target, _ = next(work)
                for peer, entries in route.sends.items():
                    mail[me, peer].append(source[entries])
                for peer, entries in route.receives.items():
                    while not mail[peer, me]:
                        yield
                    target[entries] = mail[peer, me].popleft()
        except StopIteration as end:
            results[me] = end.value

    groups = [carry(me, work) for me, work in enumerate(works)]
    for _ in range(100):
        for group in groups:
            next(group, None)
    assert len(results) == len(works), "a deadlock"
    assert not any(mail.values())
    return [results[me] for me in range(len(works))]


@settings(deadline=None, derandomize=True, max_examples=150)
@given(st.integers(1, 25), st.integers(1, 6), st.integers(0, 2**32))
def test_sums_are_those_of_the_tree_to_the_last_bit_in_any_grouping(count, groups, seed):
    rng = np.random.default_rng(seed)
    parent, root, size = np.full(count, -1), np.arange(count), rng.integers(1, 4, count)
    order = rng.permutation(count)
    reach = [(1, 4), (1, 2), (2, 3)][seed % 3]  # bushy, one long path, or two
    for k, vertex in enumerate(order[1:], start=1):
        if rng.random() < 0.9:
            parent[vertex] = above = order[max(0, k - rng.integers(*reach))]
            root[vertex], size[vertex] = root[above], size[above]
    values = [rng.normal(size=n) * 10.0 ** rng.integers(-8, 8) for n in size]

    def folded(vertex, combine):
        result = values[vertex]
        for child in np.flatnonzero(parent == vertex):
            result = combine(result, folded(child, combine))
        return result

    group = rng.integers(groups, size=count)
    if seed % 2:
        group[order] = np.sort(group)  # so that a path stays a while in each
    forests = [Forest(parent, size, group, me) for me in range(groups)]
    own = [
        np.concatenate([[], *(values[v] for v in np.flatnonzero(group == g))])
        for g in range(groups)
    ]
    tables = run_together([f.up([x, -x], [x]) for f, x in zip(forests, own, strict=True)])
    tables = run_together([f.down(table) for f, table in zip(forests, tables, strict=True)])
    for vertex, me in enumerate(group):
        start = starts_of(size * (group == me))[vertex]
        total, peak = folded(root[vertex], np.add), folded(root[vertex], np.maximum)
        np.testing.assert_equal(tables[me][:, start : start + size[vertex]], [total, -total, peak])
