"""The spike-and-slab smoother of one term, by Bayesian averaging over the forms it may take.

The term is absent (the spike), or its coefficients are b = P g with g ~ N(0, a s^2 / e_max),
for a form P, an amplitude a and noise s (the slabs). Let e_k be the eigenvalues of P' G P, for
the centred Gram matrix G, and z_k the standardised score of the residual along each eigenvector.
With w_k = a e_k / (e_max + a e_k), a slab's posterior mean is w_k z_k s, and its Bayes factor is

    log BF = sum_k (w_k z_k^2 + log(1 - w_k)) / 2.

A kink is one more coefficient, with the same algebra on what the slab leaves. The estimate is
the mean over all of them, so a term with no evidence stays at zero, with no grid search.
`docs/method.md` gives the references.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ...._features.terms import GroupTerm, Term
from ...._typing import Array

# Prior energy of a smooth form, over the variance of the noise; the small ones are likelier.
_AMPLITUDES = np.array([4.0, 16.0, 64.0, 256.0, 1024.0, 8e3, 1e5, 4e6])
_AMPLITUDE_PRIOR = np.log(np.array([4, 4, 4, 3, 2, 1, 0.5, 0.5]) / 19)
_KINK_ODDS = 3.0  # of one more kink, against none
_LEAST_KINK_ENERGY = 3  # keeps the prior of a kink among few rows from being a second spike
_LEAST_PROBABILITY = 0.25  # a less likely term is dropped, which saves its time at prediction
# Beyond so many groups, time must grow linearly with them. Together they also show weaker effects
# than the amplitudes allow for, so those are scaled down.
_MANY_GROUPS = 128
_WEAK_GROUPS = 1 / 8


@dataclass(eq=False)
class Block:
    """A term on the learning rows, with the priors on its coefficients.

    A prior is a matrix P, for coefficients P @ N(0, amplitude). Without any, the
    coefficients are independent. `kinks` holds families of sharp features: each column is one,
    at its typical size, that may be added to any of them. With a `mixing`, the block's
    coefficients give the term's through that matrix.
    """

    term: Term
    design: Any
    odds: float  # prior odds that the term matters
    priors: list[Array] = field(default_factory=list)
    kinks: list[Array] = field(default_factory=list)
    mixing: Array | None = None

    @property
    def size(self) -> int:
        return (self.design if self.mixing is None else self.mixing).shape[1]

    def for_term(self, coefficients: Array) -> Array:
        return coefficients if self.mixing is None else self.mixing @ coefficients

    def moments(self, rows: Any) -> Any:
        """Return the inner products of the block's columns with those of `rows`."""
        products = self.transposed @ rows
        return products if self.mixing is None else self.mixing.T @ products

    @cached_property
    def transposed(self) -> Any:
        return self.design.T

    @cached_property
    def unweighted(self) -> "Smoother":
        return Smoother(self, None)


class Smoother:
    """A block's forms, diagonalised for one set of row weights."""

    def __init__(self, block: Block, weights: Array | None) -> None:
        design = block.design
        n = block.design.shape[0]
        if weights is None:
            weighted = design
            weights = np.ones(n)
        elif sparse.issparse(design):
            weighted = sparse.diags_array(weights) @ design
        else:
            weighted = weights[:, None] * design
        gram = block.transposed @ weighted
        if block.mixing is not None:
            gram = block.mixing.T @ (gram @ block.mixing)
        mean = block.moments(weights) / weights.sum()
        floor = 1e-10 * gram.diagonal().sum()
        if isinstance(block.term, GroupTerm) and block.size > _MANY_GROUPS:
            # Uncentred, the Gram matrix of indicators is diagonal, and centring hardly alters it.
            self.gram = gram
            counts = gram.diagonal() + floor
            self.directions = sparse.diags_array(counts**-0.5)
            spectra = [counts / counts.max() * _WEAK_GROUPS]
            n_forms = 1
        else:
            self.gram = gram.toarray() if sparse.issparse(gram) else gram
            self.gram -= weights.sum() * np.outer(mean, mean)
            priors = block.priors or [np.eye(block.size)]
            self.directions, spectra = _diagonalise(self.gram, priors, floor)
            n_forms = len(priors)

        # One row per form and amplitude: the share of each direction that it keeps. The first
        # row, which keeps nothing, stands for no smooth part.
        self.shrink = np.zeros((1 + len(spectra) * len(_AMPLITUDES), self.directions.shape[1]))
        row = 1
        column = 0
        for spectrum in spectra:
            ratio = np.outer(_AMPLITUDES, spectrum)
            kept_share = ratio / (1 + ratio)
            self.shrink[row : row + len(ratio), column : column + len(spectrum)] = kept_share
            row += len(ratio)
            column += len(spectrum)
        self.offsets = np.append(0.0, np.tile(_AMPLITUDE_PRIOR - np.log(n_forms), len(spectra)))
        self.offsets += 0.5 * np.log1p(-self.shrink).sum(axis=1)
        total = 1 + 2 * _KINK_ODDS if block.kinks else 1
        self.log_odds = np.log(block.odds / total)

        kinks = np.hstack([np.empty((block.size, 0)), *block.kinks])
        # Each family has the same prior, which its kinks share evenly.
        family_sizes = [family.shape[1] for family in block.kinks]
        shares = np.repeat([1 / size / len(block.kinks) for size in family_sizes], family_sizes)
        norms = np.einsum("ka,ka->a", kinks, self.gram @ kinks)
        kept = norms > floor
        self.kinks = kinks[:, kept] / np.sqrt(norms[kept])
        sizes = norms[kept] * n / weights.sum()
        self.overlap = self.directions.T @ self.gram @ self.kinks
        # What each smooth form leaves of each kink sets how precisely the kink is measured.
        energy = _LEAST_KINK_ENERGY + sizes
        left = (1 - self.shrink @ self.overlap**2).clip(min=0)
        self.kink_variance = energy / (1 + energy * left)
        self.kink_offsets = np.log(_KINK_ODDS * shares[kept]) - 0.5 * np.log1p(energy * left)

    def posterior(self, moments: Array, noise: Array, matters: Array) -> tuple[Array, Array, Array]:
        """Return the mean smooth part and kink, each (k, fits), and the term's log odds.

        `moments` is the centred design's inner product with the partial residual, and `noise`
        the standard deviation of that residual. `matters` marks the fits in which the term
        is already in use: only then is a kink weighed together with every smooth form.
        """
        scaled = moments.T / noise[:, None]
        z = scaled @ self.directions
        plain = self.offsets + 0.5 * z**2 @ self.shrink.T
        forms = len(self.shrink) if np.any(matters) else 1
        explained = (z[:, None] * self.shrink[:forms]) @ self.overlap
        surprise = (scaled @ self.kinks)[:, None] - explained
        size = surprise * self.kink_variance[:forms]
        kinked = 0.5 * size * surprise + self.kink_offsets[:forms] + plain[:, :forms, None]
        # With no smooth part and no kink the term is absent, which has odds of its own.
        plain[:, 0] = np.where(matters, 0, -self.log_odds)

        top = np.maximum(plain.max(axis=1), kinked.max(axis=(1, 2), initial=-np.inf))
        plain = np.exp((plain - top[:, None]).clip(min=-40))
        kinked = np.exp((kinked - top[:, None, None]).clip(min=-40))
        plain[:, 1:forms] += kinked[:, 1:].sum(axis=2)
        present = plain[:, 1:].sum(axis=1) + kinked[:, 0].sum(axis=1)
        probability = present / (present + plain[:, 0])
        scale = np.where(probability < _LEAST_PROBABILITY, 0, noise / (present + plain[:, 0]))
        size *= kinked
        smooth = z * (plain @ self.shrink)
        smooth -= ((size @ self.overlap.T) * self.shrink[:forms]).sum(axis=1)
        log_odds = top + np.log(present + 1e-300) + self.log_odds
        return self.directions @ smooth.T * scale, self.kinks @ size.sum(axis=1).T * scale, log_odds


def _diagonalise(gram: Array, priors: list[Array], floor: float) -> tuple[Array, list[Array]]:
    """Return all forms' directions, each of unit energy, and each form's relative eigenvalues."""
    directions = [np.empty((len(gram), 0))]
    spectra = []
    for prior in priors:
        values, vectors = np.linalg.eigh(prior.T @ gram @ prior)
        kept = values > max(1e-9 * values[-1], floor * np.abs(prior).max() ** 2)
        if kept.any():
            directions.append(prior @ vectors[:, kept] / np.sqrt(values[kept]))
            spectra.append(values[kept] / values[-1])
    return np.hstack(directions), spectra
