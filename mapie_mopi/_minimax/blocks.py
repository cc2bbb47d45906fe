"""Bayesian averaging over the forms that one term of the pilot may take.

Each form is a Gaussian prior on the term's coefficients: a line, a curve of some roughness, a
step at some knot. Given the gradient of the loss, the evidence for every form and amplitude
has a closed form, and so has the posterior mean. A term with no evidence stays at zero, which
is how the pilot ignores the features that do not matter, and needs no grid search.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .._function_classes.terms import Term
from .._typing import Array

# Prior energy of a term, over the variance of the noise.
_AMPLITUDES = 4.0 ** np.arange(1, 12)
_AMPLITUDE_PRIOR = np.log((weights := 0.6 ** np.arange(len(_AMPLITUDES))) / weights.sum())
_LEAST_PROBABILITY = 0.25


@dataclass(eq=False)
class Block:
    """A term on the learning rows, with the priors on its coefficients.

    A prior is a matrix P, for coefficients P @ N(0, amplitude). Each column of `atoms` is a
    prior of rank one. Without any, the coefficients are independent.
    """

    term: Term
    design: Any
    odds: float  # prior odds that the term matters
    priors: list[Array] = field(default_factory=list)
    atoms: Array | None = None

    @cached_property
    def transposed(self) -> Any:
        return self.design.T

    @cached_property
    def unweighted(self) -> "Averager":
        return Averager(self, None)


class Averager:
    """A block's forms, diagonalised for one set of row weights."""

    def __init__(self, block: Block, weights: Array | None) -> None:
        design, n = block.design, block.design.shape[0]
        if weights is None:
            weighted, weights = design, np.ones(n)
        elif sparse.issparse(design):
            weighted = sparse.diags_array(weights) @ design
        else:
            weighted = weights[:, None] * design
        gram = block.transposed @ weighted
        self.mean = block.transposed @ weights / weights.sum()
        self.gram = gram.toarray() if sparse.issparse(gram) else gram
        floor = 1e-10 * np.trace(self.gram)
        self.gram -= weights.sum() * np.outer(self.mean, self.mean)

        directions, spectra, log_priors = [], [], []
        priors = block.priors or [np.eye(len(self.gram))]
        for prior in priors:
            values, vectors = np.linalg.eigh(prior.T @ self.gram @ prior)
            kept = values > max(1e-9 * values[-1], floor * np.abs(prior).max() ** 2)
            if kept.any():
                directions.append(prior @ vectors[:, kept] / np.sqrt(values[kept]))
                spectra.append(values[kept] / values[-1])
                log_priors.append(-np.log(len(priors)))
        self.n_atoms = 0
        if block.atoms is not None:
            norms = np.einsum("ka,ka->a", block.atoms, self.gram @ block.atoms)
            directions.append(block.atoms[:, norms > floor] / np.sqrt(norms[norms > floor]))
            self.n_atoms = directions[-1].shape[1]
        self.directions = np.hstack([np.empty((len(self.gram), 0)), *directions])

        # One row per smooth form and amplitude: the share of each direction that it keeps.
        self.n_smooth = self.directions.shape[1] - self.n_atoms
        shrink = np.zeros((len(spectra), len(_AMPLITUDES), self.n_smooth))
        start = 0
        for form, spectrum in enumerate(spectra):
            ratio = np.outer(_AMPLITUDES, spectrum)
            shrink[form, :, start : start + len(spectrum)] = ratio / (1 + ratio)
            start += len(spectrum)
        self.shrink = shrink.reshape(len(spectra) * len(_AMPLITUDES), self.n_smooth)
        self.atom_shrink = _AMPLITUDES / (1 + _AMPLITUDES)
        smooth = np.add.outer(np.array(log_priors), _AMPLITUDE_PRIOR).ravel()
        smooth += 0.5 * np.log1p(-self.shrink).sum(axis=1)
        atom = _AMPLITUDE_PRIOR + 0.5 * np.log1p(-self.atom_shrink) - np.log(self.n_atoms or 1)
        self.offsets = np.concatenate([smooth, np.repeat(atom, self.n_atoms)])[:, None]
        self.offsets += np.log(block.odds / (2 if self.n_atoms else 1))

    def posterior(self, moments: Array, noise: Array) -> tuple[Array, Array]:
        """Return the mean coefficients (k, versions) and the log odds that the term matters.

        `moments` is the centred design's inner product with the partial residual, and `noise`
        the standard deviation of that residual.
        """
        z = self.directions.T @ moments
        if len(z) == 0:
            return np.zeros_like(moments), np.full(len(noise), -np.inf)
        energy = 0.5 * (z / noise) ** 2
        atoms = np.multiply.outer(self.atom_shrink, energy[self.n_smooth :])
        evidence = self.offsets + np.concatenate(
            [self.shrink @ energy[: self.n_smooth], atoms.reshape(-1, len(noise))]
        )
        top = evidence.max(axis=0)
        odds = np.exp((evidence - top).clip(min=-50))
        total = odds.sum(axis=0)
        log_odds = top + np.log(total)
        probability = 1 / (1 + np.exp(-log_odds.clip(min=-50)))
        odds *= np.where(probability < _LEAST_PROBABILITY, 0, probability / total)
        z[: self.n_smooth] *= self.shrink.T @ odds[: len(self.shrink)]
        atom_odds = odds[len(self.shrink) :].reshape(len(_AMPLITUDES), -1)
        z[self.n_smooth :] *= (self.atom_shrink @ atom_odds).reshape(self.n_atoms, len(noise))
        return self.directions @ z, log_odds
