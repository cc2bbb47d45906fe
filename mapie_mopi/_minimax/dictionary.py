"""The terms that the pilot may choose from."""

from functools import cached_property

import numpy as np

from .._function_classes.basis import Basis
from .._function_classes.terms import (
    CurveTerm,
    JointTerm,
    KernelTerm,
    LevelsTerm,
    LinearTerm,
    Term,
    typical_distance,
)
from .._inputs.encoder import Features
from .._typing import Array
from .blocks import Block

_MOST_PAIRS = 4
_MOST_INTERACTING = 48


class Dictionary:
    """Blocks on the learning rows, shared by all the pilot's regressions.

    A chosen function class offers its own terms. The automatic class offers a curve per
    numeric column, an effect per group, a linear and a kernel term on all columns together,
    and kernels on the columns that are found to interact.
    """

    def __init__(self, basis: Basis, automatic: bool) -> None:
        self.features, self.encoder, self.automatic = basis.features, basis.encoder, automatic
        self._kernels: dict[tuple[int, ...], list[Block]] = {}
        if not automatic:
            self.blocks = [self._block(term, 1.0) for term in basis.terms]
            return
        matrix, labels = self.features.matrix, self.encoder.labels
        n_curves = self.encoder.n_numbers + len(self.encoder.scaler.flagged)
        odds = min(1.0, 2 / max(n_curves + len(labels), 1))
        curves = [curve_block(self.features, j, odds) for j in range(n_curves)]
        self.blocks = [block for block in curves if block is not None]
        self.blocks += [
            self._block(LevelsTerm([j], np.arange(len(levels))[:, None]), odds)
            for j, levels in enumerate(labels)
        ]
        self._varying = np.flatnonzero(np.ptp(matrix, axis=0) > 0)
        if len(self._varying) > 1:
            self.blocks.append(self._block(LinearTerm(self._varying), 0.5))
            self.blocks += self._kernel(self._varying, 64, (0.7,), 0.25)

    @cached_property
    def centre_blocks(self) -> list[Block]:
        """Return blocks that can replace the model's prediction by a smoother function of X.

        The two are nearly collinear, so fitting them in turn would never converge.
        """
        if not self.automatic or not self.encoder.predicted:
            return []
        stop = self.encoder.n_numbers
        predicted = np.arange(stop - len(self.encoder.predicted), stop)
        own = np.setdiff1d(self._varying, predicted)
        if len(own) == 0:
            return []
        bandwidths = [share * typical_distance(self.features, own) for share in (1.0, 0.4)]
        kernels = KernelTerm.fit(self.features, own, 64, bandwidths)
        return [self._block(JointTerm([LinearTerm(predicted), term]), 1.0) for term in kernels]

    def interactions(self, gradient: Array, active: list[Block]) -> list[Block]:
        """Return kernels on the pairs of columns that explain `gradient`, and on all in use."""
        if not self.automatic or len(self._varying) < 2:
            return []
        columns, polynomials = self._polynomials
        width = len(columns)
        moments = polynomials.T @ (gradient[:, None] * polynomials)
        squares = polynomials**2
        variances = squares.T @ ((gradient**2 + gradient.var())[:, None] * squares) / 2
        strength = (moments**2 / (variances + 1e-300)).reshape(2, width, 2, width).sum(axis=(0, 2))
        first, second = np.triu_indices(width, 1)
        strength = strength[first, second]
        best = np.argsort(-strength, kind="stable")[:_MOST_PAIRS]
        best = best[strength[best] > 10 + 2 * np.log(len(strength))]
        pairs = [columns[[first[k], second[k]]] for k in best]

        blocks = [b for pair in pairs for b in self._kernel(pair, 36, (0.8, 0.35), 1 / width)]
        used = {block.term.column for block in active if isinstance(block.term, CurveTerm)}
        used = used.union(*pairs).intersection(self._varying)
        if pairs and 2 < len(used) < len(self._varying):
            blocks += self._kernel(np.array(sorted(used)), 64, (0.5,), 0.25)
        return blocks

    @cached_property
    def _polynomials(self) -> tuple[Array, Array]:
        """Return some columns, and a straight and a bent function of each."""
        columns = self._varying[:_MOST_INTERACTING]
        straight = np.tanh(self.features.matrix[:, columns] / 2)
        straight -= straight.mean(axis=0)
        bent = straight**2 - (straight**2).mean(axis=0)
        bent -= straight * (bent * straight).sum(axis=0) / (straight**2).sum(axis=0)
        bent[:, np.abs(bent).max(axis=0) < 1e-9] = 0
        return columns, np.hstack([straight, bent])

    def _kernel(
        self, columns: Array, n_landmarks: int, shares: tuple[float, ...], odds: float
    ) -> list[Block]:
        key = (n_landmarks, *columns)
        if key not in self._kernels:
            bandwidths = [share * typical_distance(self.features, columns) for share in shares]
            terms = KernelTerm.fit(self.features, columns, n_landmarks, bandwidths)
            self._kernels[key] = [self._block(term, odds) for term in terms]
        return self._kernels[key]

    def _block(self, term: Term, odds: float) -> Block:
        return Block(term, term.expand(self.features), odds)


def curve_block(features: Features, column: int, odds: float) -> Block | None:
    """Return the block for one numeric column, or None if it is constant."""
    values = np.sort(features.matrix[:, column])
    size = int(np.clip(1.5 * len(values) ** 0.5, 8, 64))
    knots = np.unique(values[np.linspace(0, len(values) - 1, size).round().astype(int)])
    if len(knots) < 2:
        return None
    term = CurveTerm(column, knots)
    line = (knots - knots.mean())[:, None] / knots.std()
    if len(knots) == 2:
        return Block(term, term.expand(features), odds, [line])

    # Smoothness is judged partly by value and partly by rank, which copes with skewed columns.
    place = (np.linspace(0, 1, len(knots)) + (knots - knots[0]) / np.ptp(knots)) / 2
    frequency = np.arange(1, min(len(knots), 32))
    waves = np.sqrt(2) * np.cos(np.pi * np.outer(place, frequency))
    spectra = [
        0.5 * frequency[:8] ** -2.0,
        frequency**-1.0,
        1 / (1 + (frequency[:12] / 4) ** 4),
        1 / (1 + (frequency / 10) ** 3),
    ]
    priors = [line] + [np.hstack([line, waves[:, : len(s)] * s]) for s in spectra]
    steps = np.tril(np.ones((len(knots), len(knots))), -1)[:, :-1]
    return Block(term, term.expand(features), odds, priors, steps)
