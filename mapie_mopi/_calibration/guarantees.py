"""The guarantees: which rows each holds out, and the shifts that it takes from them."""

from dataclasses import dataclass, field

import numpy as np

from .._data.clusters import count_clusters
from .._quantiles import Sample, rows_needed
from .._typing import Array
from .._warnings import warn
from .groups import Group, name_groups


@dataclass(frozen=True)
class Evidence:
    """The rows that fix the levels, with their `margins` (levels, n) and their groups.

    If they come after the fit, it `is_renewal`: they cannot then make every set infinite.
    """

    margins: Array
    levels: Array
    clusters: Array | None
    delta: float | None
    groups: list[Group] = field(default_factory=list)
    is_renewal: bool = False

    @property
    def everyone(self) -> Group:
        return Group("all rows", np.arange(self.margins.shape[1]))

    def samples(self, group: Group, n_promises: int = 1) -> list[Sample]:
        """Return a group's sample at each level. Promises that hold at once share delta."""
        clusters = None if self.clusters is None else self.clusters[group.rows]
        delta = self.delta and self.delta / n_promises
        return [Sample.of(own, clusters, delta) for own in self.margins[:, group.rows]]

    def quantiles(self, group: Group, n_promises: int = 1) -> Array:
        samples = self.samples(group, n_promises)
        return np.array([sample.quantile(level) for sample, level in zip(samples, self.levels)])


class Guarantee:
    """The marginal guarantee, of which the others are variations.

    A row's shift is the largest of those of the groups that it may belong to.
    """

    name: str | None = "marginal"
    holds_out = True  # if not, the shift is taken from the learning rows' out-of-fold margins
    holdout_share: float | None = None  # None leaves it to the size of the problem
    per_group = False  # whether it needs the groups of Z, and so holds at fitted levels only

    def shifts(self, evidence: Evidence) -> list[tuple[Group, Array]]:
        """Return the groups that get a promise, each with its shift at every level."""
        return [(evidence.everyone, evidence.quantiles(evidence.everyone))]

    def shortage(self, evidence: Evidence) -> str:
        """Warn if some sets are infinite though the rows are enough in all, and return why."""
        return ""


class GroupGuarantee(Guarantee):
    """The level within every group. `docs/guarantees.md` has the proof."""

    name, per_group = "group", True
    holdout_share = 0.5  # a group's quantile rests on fewer rows than the overall one

    def shifts(self, evidence: Evidence) -> list[tuple[Group, Array]]:
        groups = self._promised(evidence)
        return [(group, evidence.quantiles(group, len(groups))) for group in groups]

    def shortage(self, evidence: Evidence) -> str:
        return warn_of_shortage(evidence, len(self._promised(evidence)))

    def _promised(self, evidence: Evidence) -> list[Group]:
        # The promise for all rows follows from those for the groups, unless each weighs a
        # cluster in its own way.
        return evidence.groups + [evidence.everyone] * (evidence.clusters is not None)


class CrossGuarantee(Guarantee):
    name: str | None = "cross"
    holds_out = False


class NoGuarantee(CrossGuarantee):
    name = None

    def shifts(self, evidence: Evidence) -> list[tuple[Group, Array]]:
        return [(evidence.everyone, np.zeros(len(evidence.levels)))]


def warn_of_shortage(evidence: Evidence, n_promises: int) -> str:
    """Warn of the groups that have too few rows for a shift, and return why sets are infinite."""
    delta, clusters = evidence.delta, evidence.clusters
    needed = rows_needed(evidence.levels.max(), delta and delta / n_promises)
    small = [g for g in evidence.groups if count_clusters(g.rows, clusters) < needed]
    if not small:
        return ""
    unit = "rows" if clusters is None else "labels of groups="
    cause = (
        f"guarantee='group' needs {needed} {unit} of every group among those that fix the "
        f"level, but has fewer for {name_groups(small, clusters)}"
    )
    masked = any(group.is_masked for group in small)
    if masked and evidence.is_renewal:
        raise ValueError(f"{cause}. Every set would be infinite: pass more rows of those groups.")
    if all(group.label is not None for group in small):
        effect = "Their classes are always in the sets"
    else:
        effect = "Every set is infinite" if masked else "The sets of such rows are infinite"
    advice = (
        "merge small groups, add rows, or let more of them fix the level (all do with "
        "shape_model='constant')"
    )
    warn(f"{cause}. {effect}: {'add rows of those groups' if evidence.is_renewal else advice}.")
    return cause


GUARANTEES = {g.name: g for g in (Guarantee(), GroupGuarantee(), CrossGuarantee(), NoGuarantee())}
