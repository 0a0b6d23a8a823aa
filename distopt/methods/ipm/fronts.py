"""Where each shared unknown is eliminated: at the lowest group whose subtree holds all its users.

This follows from the plan alone, so the sizes are known before anything is compiled.
"""

import numpy as np

from distopt.arrays import Ints
from distopt.model.trees import Trees
from distopt.model.wiring import Wiring


class Fronts:
    """A group's *front* is the channels that it or its children share with other groups.

    Each table has a row for each group, and a column for each of ``channels``.
    """

    def __init__(self, wiring: Wiring, trees: Trees, group_of: Ints) -> None:
        self.parents = parents = trees.group_parents(group_of)
        pairs = wiring.channel[wiring.own] * np.int64(len(parents))
        channel, group = np.divmod(
            np.unique(pairs + group_of[wiring.node[wiring.own]]), len(parents)
        )
        group_count = np.bincount(channel, minlength=len(trees.size))
        self.channels, is_shared = np.flatnonzero(group_count > 1), group_count[channel] > 1
        self.sizes = trees.size[self.channels]

        self.uses = np.zeros((len(parents), len(self.channels)), bool)
        self.uses[group[is_shared], np.searchsorted(self.channels, channel[is_shared])] = True
        users_below = self.uses.astype(np.intp)
        for g, above in enumerate(parents):
            while above >= 0:
                users_below[above] += self.uses[g]
                above = parents[above]
        self.passes_up = (users_below > 0) & (users_below < group_count[self.channels])
        self.holds = self.uses.copy()
        np.logical_or.at(self.holds, parents[parents >= 0], self.passes_up[parents >= 0])
