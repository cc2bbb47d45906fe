"""Evidence that groups miss too often, which stays valid however often it is looked at.

A *wager* bets that from some batch on, a group misses at a given higher rate. Its wealth is its
stake times the likelihood ratio of that rate to the highest one allowed. While the group misses
no more than is allowed, wealth is a supermartingale. Stakes over all groups, starting batches
and rates add up to at most 1. So by Ville's inequality, the chance that any group's wealth ever
reaches 1 / false_alarm of its stakes is at most false_alarm.

New wagers open with every batch, which is why a long quiet run does not dull the test. The wealth
of all those on one rate obeys one recursion, so none is stored.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import logsumexp

from .._persistence import record
from .._typing import Array

# The rates that are bet on, as odds of a miss over those allowed. Saved monitors depend on them.
_ODDS_RATIOS = np.array([1.1, 1.25, 1.5, 2, 3, 6, 20])
# After n rows of a group, a share 1 / sqrt(1 + n / this) of its stakes is still to be placed. That
# falls slowly, so the evidence needed grows only with the logarithm of the time in service.
_EARLY_ROWS = 500
# After k groups, a share 1 / (1 + k / this) of all stakes is left for those yet to appear.
_EARLY_GROUPS = 4


@dataclass(frozen=True)
class Observed:
    """One batch. A *unit* is a row, or the rows that one cluster has in one group.

    `unit_groups` and `unit_misses` give each unit's group and its share of rows missed.
    """

    unit_groups: Array
    unit_misses: Array

    def total(self, values: Array | None, n_groups: int) -> Array:
        return np.bincount(self.unit_groups, values, minlength=n_groups).astype(float)


@record("wagers")
class Wagers:
    """Sums by group (G,), and by group and rate (G, R).

    A *run* is the stretch of latest batches that favours a rate most, as in Page's CUSUM. It dates
    a shortfall, and has no part in deciding that there is one.
    """

    stakes: Array
    units: Array
    misses: Array
    log_wealth: Array  # per unit of the group's stakes
    run_log_ratio: Array
    run_start: Array
    run_units: Array
    run_misses: Array

    @classmethod
    def opened(cls, stakes: Array) -> Self:
        by_group = np.zeros(len(stakes))
        by_rate = np.zeros((len(stakes), len(_ODDS_RATIOS)))
        return cls(
            stakes,
            units=by_group,
            misses=by_group,
            log_wealth=np.full(by_rate.shape, -np.inf),
            run_log_ratio=by_rate,
            run_start=by_rate.astype(int),
            run_units=by_rate,
            run_misses=by_rate,
        )

    def with_groups(self, n_groups: int) -> Self:
        """Open wagers on the groups beyond those known. They share their stakes evenly."""
        n_new = n_groups - len(self.stakes)
        if n_new == 0:
            return self
        left_before = 1 / (1 + len(self.stakes) / _EARLY_GROUPS)
        left_after = 1 / (1 + n_groups / _EARLY_GROUPS)
        new = self.opened(np.full(n_new, (left_before - left_after) / n_new))
        joined = {
            name: np.concatenate([sums, vars(new)[name]]) for name, sums in vars(self).items()
        }
        return replace(self, **joined)

    def after(self, observed: Observed, batch: int, allowed: float) -> Self:
        """Settle one batch, given the highest rate of misses that is `allowed`."""
        n_groups = len(self.stakes)
        units = observed.total(None, n_groups)
        misses = observed.total(observed.unit_misses, n_groups)
        log_ratio = _log_likelihood_ratios(observed, allowed, n_groups)
        # The batch is settled as a whole, so the order of its rows cannot matter.
        placed = _unplaced(self.units) - _unplaced(self.units + units)
        with np.errstate(divide="ignore"):
            log_placed = np.log(placed / len(_ODDS_RATIOS))
        goes_on = self.run_log_ratio > 0
        return replace(
            self,
            units=self.units + units,
            misses=self.misses + misses,
            log_wealth=np.logaddexp(self.log_wealth, log_placed[:, None]) + log_ratio,
            run_log_ratio=np.where(goes_on, self.run_log_ratio, 0) + log_ratio,
            run_start=np.where(goes_on, self.run_start, batch),
            run_units=np.where(goes_on, self.run_units, 0) + units[:, None],
            run_misses=np.where(goes_on, self.run_misses, 0) + misses[:, None],
        )

    def log_evidence(self, false_alarm: float) -> Array:
        """Return the log of each group's wealth over what raises an alarm."""
        return logsumexp(self.log_wealth, axis=1) + np.log(self.stakes * false_alarm)

    def likeliest_run(self, group: int) -> tuple[int, float, float]:
        """Return the batch in which a group's shortfall began, and its units and misses since."""
        rate = self.run_log_ratio[group].argmax()
        return (
            int(self.run_start[group, rate]),
            float(self.run_units[group, rate]),
            float(self.run_misses[group, rate]),
        )


def _unplaced(units: Array) -> Array:
    return 1 / np.sqrt(1 + units / _EARLY_ROWS)


def _log_likelihood_ratios(observed: Observed, allowed: float, n_groups: int) -> Array:
    """Return (G, R). The ratio is linear in a miss, so it is a fair bet on a share missed too."""
    columns = []
    for odds_ratio in _ODDS_RATIOS:
        excess = odds_ratio - 1
        ratios = (1 + excess * observed.unit_misses) / (1 + excess * allowed)
        columns.append(observed.total(np.log(ratios), n_groups))
    return np.column_stack(columns)
