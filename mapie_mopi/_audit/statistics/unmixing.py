"""The means of the true groups, when each row has only a probability of being in each.

Weighting rows by those probabilities pulls every group towards the mean (Chen et al., FAT* 2019).
But if they are calibrated, and bear on a value only through the group, then its expectation in a
row is the groups' means weighted by the row's probabilities. Least squares recovers those means.

Their noise is the sandwich over independent units. A unit's part in it is linear in the unit's
*moments*: its sums of w p p' and of w p times each value. So the sums of products of the moments
serve any means, and those of several partitions add up.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._data.containers import CHUNK_ROWS
from ..._typing import Array
from ..reading.outcomes import Outcome
from .sampling import Design
from .sums import BASELINE, COVERED, SETTLED, SHARE, SIZE, SIZE_OF_ALL, Sums, measured_values

# Beyond this condition number, the probabilities do not tell some groups apart at all.
_SINGULAR = 1e10
# About how many standard errors an interval reaches.
_REACH = 2
_SIZES = (SIZE, BASELINE)


@dataclass(frozen=True)
class Moments:
    """What one method did at one level, summed against the probabilities.

    `mixing` is the sum of w p p', and `totals` has that of w p times each value. `gram` sums the
    products of each unit's moments: its part of `mixing`, flat, and then of the `measured` totals.
    """

    mixing: Array
    totals: dict[str, Array]
    measured: list[str]
    gram: Array
    counts: dict[str, Array]

    @classmethod
    def of(cls, probabilities: Array, design: Design, outcome: Outcome, baseline: Array) -> Self:
        measured = measured_values(outcome, baseline)
        # An infinite size is left to the share-weighted sums, which know whom it reaches.
        finite = {
            name: np.where(np.isinf(values), 0.0, values)
            for name, values in (measured | outcome.extras).items()
        }
        weighted = probabilities * design.weights[:, None]
        counts = {
            "n": probabilities.sum(axis=0),
            "n_empty": outcome.empty @ probabilities,
            "n_infinite": np.isinf(outcome.size) @ probabilities,
        }
        values = np.column_stack([finite[name] for name in measured])
        return cls(
            mixing=weighted.T @ probabilities,
            totals={name: values @ weighted for name, values in finite.items()},
            measured=list(measured),
            gram=_gram(probabilities, weighted, values, design.units),
            counts=counts,
        )

    def __add__(self, other: "Moments") -> "Moments":
        return Moments(
            mixing=self.mixing + other.mixing,
            totals={name: total + other.totals[name] for name, total in self.totals.items()},
            measured=self.measured,
            gram=self.gram + other.gram,
            counts={name: count + other.counts[name] for name, count in self.counts.items()},
        )

    def residuals(self, name: str, means: Array) -> Array:
        """Return the matrix that turns a unit's moments into its sum of w p times the residual."""
        identity = np.eye(len(means))
        selected = np.array([measured == name for measured in self.measured])
        return np.hstack([-np.kron(identity, means), np.kron(selected, identity)])


@dataclass(frozen=True)
class UnmixedSums(Sums):
    """Sums that stand for the true groups. `by_share` has those weighted by the probabilities."""

    by_share: Sums
    inflation: Array  # of each variance, over that of the share-weighted mean
    covariances: dict[str, Array]

    def effective_rows(self, name: str, is_simple: bool) -> Array:
        expected = self.by_share.effective_rows(name, is_simple) / self.inflation
        rate = self.mean(name)
        variance = np.diag(self.covariances[name]).clip(min=0)
        deviation = np.sqrt(variance)
        # A binomial interval narrows towards 0 and 1, but the noise that the other groups lend
        # does not. So the rows are counted where that noise would put the interval's outer end.
        borrowed = deviation * (1 - 1 / self.inflation)
        outer_end = (np.minimum(rate, 1 - rate) - _REACH * borrowed).clip(min=0)
        spread = np.maximum(outer_end * (1 - outer_end), deviation)
        is_noisy = variance > 1e-14 / expected
        measured = np.divide(spread, variance, out=expected.copy(), where=is_noisy)
        return np.minimum(expected, measured)

    def contrast_factor(self, name: str) -> float:
        # What the regression gives to one group it takes from another, so errors pull apart.
        covariance = self.covariances[name]
        deviations = np.sqrt(np.diag(covariance).clip(min=0))
        scale = np.outer(deviations, deviations)
        correlation = np.divide(covariance, scale, out=np.zeros_like(scale), where=scale > 0)
        return 1 + float(np.clip(-correlation.min(), 0, 1))

    def second_estimate(self, is_simple: bool) -> dict[str, Array]:
        return {
            "share_coverage": self.by_share.mean(COVERED),
            "share_n_effective": self.by_share.effective_rows(COVERED, is_simple),
        }


def unmixed(moments: Moments, by_share: Sums) -> UnmixedSums:
    """Return the sums of the true groups, as the regression estimates them."""
    inverse = _inverse(moments.mixing)
    weights = moments.mixing.sum(axis=1)
    fitted = {name: inverse @ total for name, total in moments.totals.items()}
    influence = {name: inverse @ moments.residuals(name, fitted[name]) for name in moments.measured}
    covariances = {name: rows @ moments.gram @ rows.T for name, rows in influence.items()}

    means = {}
    for name, estimate in fitted.items():
        if name in _SIZES:
            # A size must stay positive, so that its logarithm can carry the noise.
            deviation = np.sqrt(np.diag(covariances[name]).clip(min=0))
            estimate = np.maximum(estimate, 1e-3 * deviation)
        elif name == "interval_score":
            estimate = estimate.clip(min=0)
        else:
            estimate = estimate.round(12).clip(0, 1)
        means[name] = np.where(np.isinf(by_share.mean(name)), np.inf, estimate)

    size_of_all = np.full(len(weights), moments.totals[SIZE].sum() / weights.sum())
    influence_on_all = moments.residuals(SIZE, size_of_all).sum(axis=0) / weights.sum()
    on_logs = {name: _on_log(influence[name], means[name]) for name in _SIZES}
    on_logs[SIZE_OF_ALL] = _on_log(np.tile(influence_on_all, (len(weights), 1)), size_of_all)
    pairs = [(SIZE, SIZE), (BASELINE, BASELINE), (SIZE, BASELINE), (SIZE, SIZE_OF_ALL)]
    products = {(a, b): ((on_logs[a] @ moments.gram) * on_logs[b]).sum(axis=1) for a, b in pairs}
    for name in _SIZES:
        products[name, name] = products[name, name].clip(min=0)
    inflation = np.diag(inverse) * weights**2 / np.diag(moments.mixing)
    products[SHARE, SHARE] = by_share.product(SHARE, SHARE) * inflation
    return UnmixedSums(
        index=by_share.index,
        counts=moments.counts,
        weights=np.ones(len(weights)),
        totals=means,
        products=products,
        pairs={},
        by_share=by_share,
        inflation=inflation,
        covariances={name: covariances[name] for name in (COVERED, SETTLED, SIZE) if name in means},
    )


def _gram(probabilities: Array, weighted: Array, values: Array, units: Array) -> Array:
    """Sum the products of the units' moments, over a few whole units at a time."""
    order = np.argsort(units, kind="stable")
    starts = np.flatnonzero(np.diff(units[order], prepend=-1))
    factors = np.column_stack([probabilities, values])
    width = factors.shape[1] * weighted.shape[1]
    gram = np.zeros((width, width))
    batches = np.split(starts, np.flatnonzero(np.diff(starts // CHUNK_ROWS)) + 1)
    ends = [*(batch[0] for batch in batches[1:]), len(units)]
    for batch, end in zip(batches, ends):
        rows = order[batch[0] : end]
        of_rows = (factors[rows, :, None] * weighted[rows, None, :]).reshape(len(rows), width)
        of_units = np.add.reduceat(of_rows, batch - batch[0])
        gram += of_units.T @ of_units
    return gram


def _inverse(mixing: Array) -> Array:
    scale = np.sqrt(np.outer(np.diag(mixing), np.diag(mixing)))
    if np.linalg.cond(mixing / scale) > _SINGULAR:
        raise ValueError(
            "With fractional='probabilities', the columns of Z must vary from row to row, and "
            "each in a way of its own. These do not, so they cannot tell the groups apart. Add up "
            "the columns that move together, or use a better proxy."
        )
    return np.linalg.inv(mixing / scale) / scale


def _on_log(influence: Array, means: Array) -> Array:
    usable = (np.isfinite(means) & (means > 0))[:, None]
    return np.divide(influence, means[:, None], out=np.zeros_like(influence), where=usable)
