"""The inner maximisation over F, in closed form.

For f = Phi @ beta, the max_f mean(f * m - f**2) - gamma * |f|**2 of the paper's equation (8),
where m is each row's miss minus alpha, equals |B' m / n|**2 / 4 with the thin matrix
B = Phi (Phi' Phi / n + Gamma)**(-1/2). Group indicators give Lemma 3.1, and Nystroem features
Lemma 3.2. By Proposition 2.1, this estimates a quarter of the mean squared coverage error.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import chdtrc, ndtr

from ..._features.function_class import Basis
from ..._regression.folds import Folds
from ..._typing import Array
from .functions import Functions, whiten, whitening
from .hints import hinted_combinations
from .surrogates import Surrogate

_HALF_WEIGHT_ROWS = 50  # a group of this many rows gets half the say of a large one in tuning
# Each proxy of Z costs a regression, so only the leading ones are fitted.
_MOST_PROXIES = 24
_PROXIES_PER_KERNEL = 8
_FEW_GROUPS = 12  # each of these has a proxy of its own
_LEAST_PROXY_VARIANCE = 0.3  # what the damping must leave of a kernel's function
_LEAST_REPORTED_ROWS = 30  # the coverage of a smaller group is mostly noise


class Adversary:
    """The class F on the learning rows.

    `functions` is B, with the constant in it undamped. `contrasts` is like B without the constant,
    but gives every sizeable group the same say; `smooth_contrasts` are its columns that are not of
    groups. `members` has the groups' indicators. `found` holds the values of one more function.
    """

    def __init__(
        self, basis: Basis, folds: Folds | None = None, found: Array | None = None
    ) -> None:
        self.basis = basis
        features = basis.features
        n = len(features)
        self.groups = [term.index(features) for term in basis.large_groups]
        of_terms = [term.expand(features) for term in basis.large_groups]
        self.members = sparse.hstack([sparse.csr_array((n, 0)), *of_terms], format="csr")
        self._group_targets = [_leading_indicators(members) for members in of_terms]
        self._smooth_targets = []
        group_contrasts = [_group_contrasts(members) for members in of_terms if _differ(members)]

        designs = [np.ones((n, 1))]
        dampings = [0.0] * (self.members.shape[1] + 1)
        smooth = []
        for term, damping in basis.damped:
            design = term.expand(features)
            designs.append(design)
            dampings += [damping] * design.shape[1]
            centred = design - design.mean(axis=0)
            whitened = centred @ whiten(centred, damping)
            smooth.append(whitened)
            is_strong = whitened.var(axis=0) > _LEAST_PROXY_VARIANCE
            leading = whitened[:, is_strong][:, :_PROXIES_PER_KERNEL]
            self._smooth_targets.append(leading if damping else design)
        if found is not None:
            centred = found - found.mean()
            designs.append(centred)
            dampings.append(0.0)
            smooth.append(centred @ whiten(centred))

        others = Functions.of_values(np.hstack(designs))
        phi = Functions.side_by_side([Functions.of_members(self.members), others])
        self.functions = phi.mixed(whitening(phi.gram(), np.array(dampings)))

        smooth = [block for block in smooth if np.abs(block).max(initial=0) > 1e-9]
        self.smooth_contrasts = Functions.of_values(np.hstack([np.empty((n, 0)), *smooth]))
        n_blocks = max(len(group_contrasts) + len(smooth), 1)
        contrasts = Functions.side_by_side([*group_contrasts, self.smooth_contrasts])
        self.contrasts = contrasts.scaled(n_blocks**-0.5)

        self._inflation = 1.0
        if folds is not None and folds.has_alike_clusters:
            self._inflation = folds.design_effect(self.contrasts.to_array())
        gram = self._inflation * self.contrasts.gram()
        self._trace = float(np.trace(gram))
        self._square_trace = float((gram**2).sum())

    def proxy_targets(self, x: Basis | None = None) -> Array:
        """Return the leading functions of Z, whose means given X are where the optimum lies.

        Given `x`, many groups are cut down to what it hints of them. The largest group stays, to
        show how much of Z is left unknown.
        """
        of_groups = self._group_targets
        if x is not None and sum(part.shape[1] for part in of_groups) > _FEW_GROUPS:
            of_groups = [of_groups[0][:, :1], hinted_combinations(self.members, x)]
        parts = of_groups + self._smooth_targets
        order = np.concatenate([np.arange(part.shape[1]) for part in parts])
        return np.hstack(parts)[:, np.argsort(order, kind="stable")[:_MOST_PROXIES]]

    def squared_error(self, miss: Array, rows: Array | slice | None = None) -> float:
        """Return the mean squared difference in coverage across Z in `rows`, noise included."""
        contrasts = self.contrasts if rows is None else self.contrasts.take(rows)
        return float(np.sum(contrasts.means(miss - miss.mean()) ** 2))

    def unit_noise(self, miss: Array) -> float:
        """Return what one degree of freedom of sampling noise adds to the squared error."""
        return float(miss.var()) / len(miss) * self._square_trace / max(self._trace, 1e-300)

    def noise(self, miss: Array) -> float:
        """Return what sampling noise adds to the squared error."""
        return float(miss.var()) / len(miss) * self._trace

    def imbalance(self, miss: Array) -> tuple[float, float]:
        """Return the root of the squared error less the noise, and the p-value of evenness."""
        if (noise := self.noise(miss)) < 1e-15:
            return 0.0, 1.0
        error = self.squared_error(miss)
        freedom = self._trace**2 / self._square_trace
        return max(error - noise, 0) ** 0.5, float(chdtrc(freedom, freedom * error / noise))

    def persistence(self, before: Array, after: Array) -> float:
        """Return the p-value that none of the imbalance of `before` is left in `after`.

        Looking along that one direction has more power than looking along all of them.
        """
        n = len(before)
        before = before - before.mean()
        after = after - after.mean()
        direction = self.contrasts.combined(self.contrasts.means(before))
        shared_noise = self._trace * (before @ after) / n**2
        error = np.sqrt(self._inflation * np.mean(direction**2) * after.var() / n)
        return float(ndtr((shared_noise - direction @ after / n) / error)) if error > 0 else 1.0

    def gap(self, miss: Array) -> float | None:
        """Return the best sizeable group's coverage minus the worst's, if there are groups."""
        rates: list[float] = []
        for index in self.groups:
            # A row in no group has the index -1.
            counts = np.bincount(index + 1)[1:]
            misses = np.bincount(index + 1, miss)[1:]
            rates.extend((misses / counts.clip(min=1))[counts >= _LEAST_REPORTED_ROWS])
        return float(np.ptp(rates)) if len(rates) > 1 else None


def _differ(members: sparse.csr_array) -> bool:
    return bool((members.sum(axis=0) < members.shape[0]).any())


def _group_contrasts(members: sparse.csr_array) -> Functions:
    """Return the functions that set each group's mean against that of all rows."""
    counts = members.sum(axis=0)
    say = counts / (counts + _HALF_WEIGHT_ROWS)
    weights = np.sqrt(say / say.sum())
    return Functions.of_groups(members, weights * members.shape[0] / counts, -weights)


def _leading_indicators(members: sparse.csr_array) -> Array:
    # Of two groups, the first one's indicator says everything.
    n_kept = 1 if members.shape[1] == 2 else _MOST_PROXIES
    return members[:, :n_kept].toarray()


@dataclass(frozen=True)
class BatchObjective:
    """The smoothed objective of equation (9), estimated on some of the rows."""

    adversary: Adversary
    surrogate: Surrogate

    def slopes(self, rows: Array, margins: Array) -> Array:
        """Return its slope in each margin, for two independent batches end to end.

        The objective is the square of a mean. Squaring one batch's mean would add its variance,
        whereas the product of two batches' means has the right expectation.
        """
        batches = [self.adversary.functions.take(half) for half in np.split(rows, 2)]
        excesses = np.split(self.surrogate(margins) - self.surrogate.rate, 2)
        means = [batch.means(excess) for batch, excess in zip(batches, excesses)]
        crossed = zip(batches, reversed(means))
        slopes = np.concatenate([batch.combined(mean) for batch, mean in crossed])
        return slopes / (2 * len(rows)) * self.surrogate.slope(margins)

    def error(self, rows: Array, margins: Array) -> float:
        return self.adversary.squared_error(self.surrogate(margins), rows)
