"""What a channel's nodes settle among themselves: its agreed value, and its multipliers."""

from dataclasses import dataclass

import numpy as np

from distopt.arrays import Floats, over
from distopt.methods.couplings import Couplings
from distopt.methods.exchange import Exchanges


@dataclass
class Agreement:
    # By copy.
    values: Floats
    prices: Floats
    centre: Floats  # a variable's agreed value, or a row's multiplier
    spread: Floats  # how far a user's copy of a variable is from the agreed value
    typical: Floats  # the mean magnitude of the users' values
    # By coordinate. Relays and estimates have no vote on a value.
    sums: Floats
    sizes: Floats  # Σ|value|
    mean: Floats
    peak: Floats  # of a variable: the largest |value|
    widest: Floats  # and the largest |spread|
    net: Floats  # Σ price
    force: Floats  # Σ|price|
    row_prices: Floats


def agree(c: Couplings, values: Floats, prices: Floats) -> Exchanges[Agreement]:
    """One pass up each channel's tree, and one down."""
    own, paid = np.where(c.own, values, 0.0), np.where(c.priced, prices, 0.0)
    sums, sizes, net, force, highest, negated_lowest = yield from c.up(
        [own, np.abs(own), paid, np.abs(paid)], list(np.where(c.on_common, [own, -own], -np.inf))
    )
    mean, row_prices = sums / c.users, c.row_prices(net)
    centre, typical = yield from c.down(np.where(c.is_row, row_prices, mean), sizes / c.users)
    return Agreement(
        values,
        prices,
        centre,
        spread=np.where(c.on_common, values - centre, 0.0),
        typical=typical,
        sums=sums,
        sizes=sizes,
        mean=mean,
        peak=np.maximum(np.maximum(highest, negated_lowest), 0.0),
        widest=np.maximum(np.maximum(highest - mean, negated_lowest + mean), 0.0),
        net=net,
        force=force,
        row_prices=row_prices,
    )


def agreed_size(c: Couplings, agreement: Agreement) -> Floats:
    """What disagreement is measured against: max(1, the variable's largest agreed entry)."""
    return np.maximum(c.channel_peak(agreement.mean), 1.0)


def multipliers(c: Couplings, prices: Floats) -> Exchanges[tuple[Floats, Floats]]:
    """The nearest prices at which the dual function is a bound: by copy, and by row coordinate."""
    paid = np.where(c.priced, prices, 0.0)
    net, force = yield from c.up([paid, np.abs(paid)])
    row_prices = c.row_prices(net)
    (found,) = yield from c.down(np.where(c.is_row, row_prices, over(net, force)))
    return np.where(c.on_row, found, cancelled(paid, surplus=found)), row_prices


def cancelled(copies: Floats, surplus: Floats) -> Floats:
    """Scaled to add up to zero, given Σx/Σ|x|. Zeros stay zero, and no sign changes."""
    return copies - np.abs(copies) * surplus
