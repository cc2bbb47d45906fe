"""The few sums by group from which every figure of a table follows, and how they add up.

Means need plain totals. Their noise needs sums of products of what each unit contributes: its
share of the group's weight, and its influence on the log of a mean. These are taken about the
means of the rows at hand, and moved to the common means when sums are merged. Raw second moments
would be simpler, but lose every digit where all sets have nearly one size.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from ..._typing import Array
from ..reading.outcomes import REVIEW_RATE, Outcome
from .sampling import Sample, effective_rows

SHARE = "share"
COVERED = "covered"
SIZE = "size"
BASELINE = "baseline"
SETTLED = "settled"  # The set needs no review.
# These are true or false in each row, so their noise is stated as a number of rows.
_RATES = (COVERED, SETTLED)
# A unit's share of all rows, and its influence on their mean size.
SHARE_OF_ALL = "share of all"
SIZE_OF_ALL = "size of all"
_SHARE_UNDER = dict.fromkeys([SHARE, *_RATES, SIZE, BASELINE], SHARE) | dict.fromkeys(
    [SHARE_OF_ALL, SIZE_OF_ALL], SHARE_OF_ALL
)
# The products that the tables read, and those that it takes to move them.
_PRODUCTS = [
    *((SHARE, name) for name in _SHARE_UNDER),
    *((name, name) for name in _RATES),
    (BASELINE, BASELINE),
    *((SIZE, name) for name in (SIZE, BASELINE, SHARE_OF_ALL, SIZE_OF_ALL)),
]


@dataclass(frozen=True)
class Sums:
    """What one method did at one level in each group of `index`. Arrays end in that axis."""

    index: pd.Index
    counts: dict[str, Array]
    weights: Array
    totals: dict[str, Array]
    products: dict[tuple[str, str], Array]
    pairs: dict[str, Array]  # from `Sample.pairs`, for each rate

    @classmethod
    def of(cls, sample: Sample, outcome: Outcome, baseline: Array, of_all: list[Array]) -> Self:
        """`of_all` holds each unit's share of all rows, and its influence on their mean size."""
        grouping = sample.grouping
        counts = {
            "n": grouping.total(grouping.shares),
            "n_empty": grouping.count(outcome.empty),
            "n_infinite": grouping.count(np.isinf(outcome.size)),
        }
        if grouping.shares is not None:
            counts["squared shares"] = grouping.total(grouping.shares**2)
        values = measured_values(outcome, baseline)
        totals = {name: sample.total(array) for name, array in (values | outcome.extras).items()}
        terms = {name: sample.log_influence(array) for name, array in values.items()}
        terms[SHARE] = sample.unit_shares
        share_of_all, influence_on_all = of_all
        terms[SHARE_OF_ALL] = share_of_all[sample.cell_units]
        terms[SIZE_OF_ALL] = influence_on_all[sample.cell_units]
        products = {(a, b): sample.product(terms[a], terms[b]) for a, b in _PRODUCTS if b in terms}
        pairs = {name: sample.pairs(values[name]) for name in _RATES if name in values}
        return cls(grouping.index, counts, sample.totals, totals, products, pairs)

    @property
    def n(self) -> Array:
        """The number of rows; with shares, Kish's effective number."""
        n = self.counts["n"]
        squares = self.counts.get("squared shares")
        return n if squares is None else n**2 / squares

    @property
    def n_units(self) -> Array:
        return 1 / self.product(SHARE, SHARE)

    def mean(self, name: str) -> Array:
        return self.totals[name] / self.weights

    def product(self, a: str, b: str) -> Array:
        return self.products[(a, b) if (a, b) in self.products else (b, a)]

    def effective_rows(self, name: str, is_simple: bool) -> Array:
        """Return how many independent rows of equal weight would measure a rate as well."""
        if is_simple:
            return self.n.astype(float)
        variance = self.product(name, name)
        return effective_rows(self.mean(name), variance, self.n_units, self.pairs[name])

    def contrast_factor(self, name: str) -> float:
        """Return the most that the variance of a difference exceeds the sum of two groups'."""
        return 1.0

    def second_estimate(self, is_simple: bool) -> dict[str, Array]:
        """Return the columns of another estimate of coverage, which must pass as well."""
        return {}


def measured_values(outcome: Outcome, baseline: Array) -> dict[str, Array]:
    """Return the values of each row whose means get an interval."""
    values = {COVERED: outcome.covered, SIZE: outcome.size, BASELINE: baseline}
    if REVIEW_RATE in outcome.extras:
        values[SETTLED] = ~outcome.extras[REVIEW_RATE]
    return values


def merged_sums(parts: list[Sums], wholes: list[Sums], index: pd.Index) -> Sums:
    """Add the sums of rows that share no unit. `wholes` has those of all rows of each part."""
    places = [index.get_indexer(part.index) for part in parts]

    def added(arrays: list[Array]) -> Array:
        total = np.zeros((*arrays[0].shape[:-1], len(index)), dtype=np.result_type(*arrays))
        for array, at in zip(arrays, places):
            total[..., at] += array
        return total

    weights = added([part.weights for part in parts])
    totals = {name: added([part.totals[name] for part in parts]) for name in parts[0].totals}
    weight_of_all = np.sum([whole.weights for whole in wholes], axis=0)
    size_of_all = np.sum([whole.totals[SIZE] for whole in wholes], axis=0) / weight_of_all
    products = []
    pairs = []
    for part, whole, at in zip(parts, wholes, places):
        share = part.weights / weights[at]
        share_of_all = whole.weights / weight_of_all
        moves = {
            name: _move(share, part.mean(name), totals[name][at] / weights[at])
            for name in (*part.pairs, SIZE, BASELINE)
        }
        moves[SIZE_OF_ALL] = _move(share_of_all, whole.mean(SIZE), size_of_all)
        moves[SHARE] = (share, 0 * share)
        moves[SHARE_OF_ALL] = (share_of_all, 0 * share_of_all)
        products.append({pair: _moved(part, *pair, moves) for pair in part.products})
        pairs.append({name: weight * share**2 for name, weight in part.pairs.items()})
    return Sums(
        index,
        {name: added([part.counts[name] for part in parts]) for name in parts[0].counts},
        weights,
        totals,
        {pair: added([of_part[pair] for of_part in products]) for pair in products[0]},
        {name: added([of_part[name] for of_part in pairs]) for name in pairs[0]},
    )


def _move(share: Array, of_part: Array, common: Array) -> tuple[Array, Array]:
    """Return a and b such that a unit's new influence is a * its old one + b * its old share."""
    usable = np.isfinite(common) & (common > 0)
    ratio = np.divide(of_part, common, out=np.ones(len(of_part)), where=usable)
    return share * ratio * usable, share * (ratio - 1)


def _moved(part: Sums, a: str, b: str, moves: dict[str, tuple[Array, Array]]) -> Array:
    terms = [
        left * right * part.product(x, y)
        for left, x in zip(moves[a], (a, _SHARE_UNDER[a]))
        for right, y in zip(moves[b], (b, _SHARE_UNDER[b]))
    ]
    total = np.sum(terms, axis=0)
    return total.clip(min=0) if a == b else total
