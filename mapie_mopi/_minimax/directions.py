"""The directions in which the minimax step may move the sets."""

from dataclasses import dataclass

import numpy as np

from .._function_classes.basis import Basis
from .._function_classes.terms import ProxyTerm, Term, expand_dense
from .._inputs.encoder import Encoder
from .._inputs.sources import Source
from .._persistence import record
from .._typing import Array
from .backfit import as_additive, regress
from .dictionary import Dictionary
from .folds import Folds
from .losses import Squares
from .objective import whiten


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
        return np.column_stack([np.ones(len(expanded)), (expanded - self.mean) @ self.mixing])


@dataclass(frozen=True)
class Option:
    """Directions, their design on the learning rows, and whether X leaves much of Z unknown."""

    directions: Directions
    design: Array
    masked: bool


def favouring_small_sets(design: Array, log_radius: Array) -> Array:
    """Lengthen the directions where sets are small for their kind, and so cheap to grow."""
    tilted = design * np.exp(-0.5 * log_radius.clip(-1.5, 1.5))[:, None]
    tilted[:, 0] = 1
    return tilted


def span_of(basis: Basis, terms: list[Term], damping: float | None = None) -> Option:
    """Return the span of some terms.

    The penalty is the class's own norm, or with `damping` the mean square of the change.
    """
    expanded = expand_dense(terms, basis.features)
    return _option(basis.encoder, terms, expanded, damping, False)


def proxies_of(targets: Array, dictionary: Dictionary, folds: Folds) -> Option:
    """Return cross-fitted estimates, from X, of these functions of Z.

    An estimate that explains nothing on held-out rows is left out. Otherwise the solver would
    even out coverage by making sets vary at random, which only widens them.
    """
    kept, held_out, low, high, masked = [], [], [], [], False
    for target in targets.T:
        fitted = regress(dictionary, folds, Squares(target))
        estimate = folds.held_out(fitted.values).clip(target.min(), target.max())
        explained = 1 - np.mean((target - estimate) ** 2) / (target.var() + 1e-300)
        masked = masked or explained < 0.92
        if fitted.parts and explained > 6 / len(target):
            kept.append(fitted)
            held_out.append(estimate)
            low.append(target.min())
            high.append(target.max())
    terms: list[Term] = [ProxyTerm(as_additive(kept), np.array(low), np.array(high))]
    expanded = np.reshape(held_out, (len(kept), len(targets))).T
    return _option(dictionary.encoder, terms if kept else [], expanded, 0.02, masked)


def _option(
    encoder: Encoder, terms: list[Term], expanded: Array, damping: float | None, masked: bool
) -> Option:
    mean = expanded.mean(axis=0)
    mixing = np.eye(len(mean))[:, np.ptp(expanded, axis=0) > 1e-12]
    if damping is not None and mixing.size:
        mixing = whiten(expanded - mean, damping * expanded.var(axis=0).max())
    directions = Directions(encoder, terms, mean, mixing)
    return Option(directions, directions.finish(expanded), masked)
