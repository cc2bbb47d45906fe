"""The sums of every table of an audit, for the rows in memory or for one partition of many."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import Any, Self

import numpy as np

from ..._typing import Array
from ..reading.groupings import Grouping, everyone
from ..reading.outcomes import Outcome
from .sampling import Design, Sample
from .sums import Sums, merged_sums
from .unmixing import Moments, unmixed


@dataclass(frozen=True)
class Tally:
    """`sums` has a list for each outcome: all rows, each grouping, then any tables of classes.

    If Z holds probabilities, `moments` has an entry for each outcome too, and is otherwise empty.
    """

    names: list[Any]  # of the groupings
    sums: list[list[Sums]]
    n_rows: int
    n_units: int
    lightest: float
    heaviest: float
    moments: list[Moments]

    @classmethod
    def of(
        cls,
        groupings: list[Grouping],
        classes: Grouping | None,
        design: Design,
        outcomes: list[Outcome],
        probabilities: Array | None,
    ) -> Self:
        n_rows = len(design.weights)
        weights = design.weights
        of_classes = [] if classes is None else [classes, groupings[-1].split(classes)]
        samples = [
            Sample(grouping, design) for grouping in (everyone(n_rows), *groupings, *of_classes)
        ]
        baselines = {outcome.level: outcome.size for outcome in reversed(outcomes)}
        sums = []
        moments = []
        for outcome in outcomes:
            baseline = baselines[outcome.level]
            of_all = [samples[0].unit_shares, samples[0].log_influence(outcome.size)]
            sums.append([Sums.of(sample, outcome, baseline, of_all) for sample in samples])
            if probabilities is not None:
                moments.append(Moments.of(probabilities, design, outcome, baseline))
        names = [grouping.name for grouping in groupings]
        return cls(names, sums, n_rows, design.n_units, weights.min(), weights.max(), moments)

    @property
    def is_weighted(self) -> bool:
        return bool(self.lightest < self.heaviest)

    @property
    def is_simple(self) -> bool:
        return not self.is_weighted and self.n_units == self.n_rows

    def groups(self, outcome: int = 0) -> list[Sums]:
        groups = self.sums[outcome][1 : 1 + len(self.names)]
        return [unmixed(self.moments[outcome], groups[0])] if self.moments else groups

    def in_order(self, outcomes: Sequence[int]) -> "Tally":
        moments = [self.moments[j] for j in outcomes] if self.moments else []
        return replace(self, sums=[self.sums[j] for j in outcomes], moments=moments)

    def classes(self, outcome: int = 0) -> list[Sums]:
        return self.sums[outcome][1 + len(self.names) :]


def merged_tally(parts: list[Tally]) -> Tally:
    """Add the tallies of rows that share no unit. Their groups must be numbered alike."""
    indexes = [
        first.index.append([other.index for other in others]).unique().sort_values()
        for first, *others in zip(*(part.sums[0] for part in parts))
    ]
    sums = []
    for of_outcome in zip(*(part.sums for part in parts)):
        tables = [list(of_table) for of_table in zip(*of_outcome)]
        sums.append(
            [merged_sums(of_table, tables[0], index) for of_table, index in zip(tables, indexes)]
        )
    return replace(
        parts[0],
        sums=sums,
        n_rows=sum(part.n_rows for part in parts),
        n_units=sum(part.n_units for part in parts),
        lightest=np.min([part.lightest for part in parts]),
        heaviest=np.max([part.heaviest for part in parts]),
        moments=[reduce(add, of_outcome) for of_outcome in zip(*(part.moments for part in parts))],
    )
