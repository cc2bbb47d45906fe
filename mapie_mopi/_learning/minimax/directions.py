"""The directions in which the minimax step may move the sets."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._data.sources import Source
from ..._features.encoder import Encoder, Features
from ..._features.function_class import Basis
from ..._features.terms import ProxyTerm, Term, expand_dense
from ..._persistence import record
from ..._regression.losses import Squares
from ..._regression.regressor import Regressor, as_additive
from ..._typing import Array
from .functions import whiten
from .objective import Adversary

_RIDGE = 0.02  # of the largest variance: keeps whitening from blowing up faint directions
_REVEALED = 0.92  # where X explains less of a function of Z, Z counts as masked
_LEAST_EXPLAINED_ROWS = 6  # a proxy must explain this many rows' worth of variance, out of fold


@record("directions")
class Directions:
    """The features of H: a constant, then some terms, centred and mixed."""

    encoder: Encoder
    terms: list[Term]
    mean: Array
    mixing: Array

    def design(self, source: Source) -> Array:
        return self.finish(expand_dense(self.terms, source.encoded(self.encoder)))

    def finish(self, expanded: Array) -> Array:
        design = np.ones((len(expanded), 1 + self.mixing.shape[1]))
        design[:, 1:] = (expanded - self.mean) @ self.mixing
        return design


@dataclass(frozen=True)
class Option:
    """Directions, their design on the learning rows, and whether X leaves much of Z unknown."""

    directions: Directions
    design: Array
    masked: bool


@dataclass(frozen=True)
class StepSpace:
    """Where the step may go: within H if that `is_span`, and otherwise towards functions of Z."""

    adversary: Adversary
    regressor: Regressor
    is_span: bool
    z_is_x: bool
    reads_all_of_x: bool
    revealed: bool  # whether Z is plainly among the columns that the shape model reads

    @property
    def holds_f(self) -> bool:
        """Tell whether the step may follow the functions in F themselves."""
        return self.z_is_x and self.reads_all_of_x and not self.is_span

    @property
    def may_be_masked(self) -> bool:
        """Tell whether the step would follow estimates of a Z that is not plainly in X."""
        is_free = not (self.is_span or self.regressor.basis.alternatives)
        return is_free and self.adversary.contrasts.count > 0 and not self.revealed

    @cached_property
    def constant(self) -> Option:
        """The option with no direction but the constant, which takes no estimate of Z."""
        return replace(_span_of(self.regressor.basis, [], 0.0), masked=True)

    @cached_property
    def options(self) -> list[Option]:
        """Return the sets of directions that tuning chooses from."""
        f = self.adversary.basis
        h = self.regressor.basis
        if h.alternatives:
            return [_span_of(h, [term], 0.0) for term in h.terms]
        if self.is_span or not self.adversary.contrasts.count:
            return [_span_of(h, h.terms, 0.0)]
        if self.holds_f:
            return [_span_of(f, f.terms, _RIDGE)]
        return [self._proxies()]

    def _proxies(self) -> Option:
        """Return cross-fitted estimates, from X, of the leading functions of Z.

        An estimate that explains nothing out of fold is left out. Otherwise the solver would
        even out coverage by making sets vary at random, which only widens them.
        """
        regressor = self.regressor
        targets = self.adversary.proxy_targets(regressor.basis)
        low = targets.min(axis=0)
        high = targets.max(axis=0)
        fits = regressor.fit_all([Squares(target) for target in targets.T])
        estimates = np.column_stack([regressor.folds.out_of_fold(fit.values) for fit in fits])
        estimates = estimates.clip(low, high)
        explained = 1 - np.mean((targets - estimates) ** 2, axis=0) / (targets.var(axis=0) + 1e-300)
        useful = explained > _LEAST_EXPLAINED_ROWS / len(targets)
        kept = [j for j, fit in enumerate(fits) if fit.parts and useful[j]]
        terms: list[Term] = []
        if kept:
            terms.append(ProxyTerm(as_additive([fits[j] for j in kept]), low[kept], high[kept]))
        masked = bool((explained < _REVEALED).any())
        encoder = regressor.basis.encoder
        option = _option(encoder, terms, estimates[:, kept], _RIDGE, masked)
        return _as_tuned(option, regressor.basis.features)


def with_term(basis: Basis, term: Term, values: Array) -> Option:
    """Return the directions of F and of one more term, which has these values out of fold."""
    expanded = np.hstack([expand_dense(basis.terms, basis.features), values / values.std()])
    option = _option(basis.encoder, [*basis.terms, term], expanded, _RIDGE, False)
    # The term itself is not standardised, so its mean and its row of the mixing make up for that.
    option.directions.mean[-1] *= values.std()
    option.directions.mixing[-1] /= values.std()
    return option


def _as_tuned(option: Option, features: Features) -> Option:
    """Let the last fit, which is served, move the sets no further than the folds' estimates did.

    With few clusters it is far surer of itself than they are, and would overrun the cap.
    """
    directions = option.directions
    expanded = expand_dense(directions.terms, features)
    tuned_spread = option.design[:, 1:].std(axis=0)
    served_spread = directions.finish(expanded)[:, 1:].std(axis=0)
    mixing = directions.mixing * tuned_spread / np.maximum(tuned_spread, served_spread)
    damped = replace(directions, mean=expanded.mean(axis=0), mixing=mixing)
    return replace(option, directions=damped)


def _span_of(basis: Basis, terms: list[Term], ridge: float) -> Option:
    return _option(basis.encoder, terms, expand_dense(terms, basis.features), ridge, False)


def _option(
    encoder: Encoder, terms: list[Term], expanded: Array, ridge: float, masked: bool
) -> Option:
    """The penalty is the class's own norm, or with a `ridge` the mean square of the change."""
    mean = expanded.mean(axis=0)
    mixing = np.eye(len(mean))[:, np.ptp(expanded, axis=0) > 1e-12]
    if ridge and mixing.size:
        mixing = whiten(expanded - mean, ridge * expanded.var(axis=0).max())
    directions = Directions(encoder, terms, mean, mixing)
    return Option(directions, directions.finish(expanded), masked)
