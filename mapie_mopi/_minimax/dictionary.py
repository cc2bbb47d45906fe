"""The terms that the pilot may choose from."""

from dataclasses import replace
from functools import cached_property
from typing import Any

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
from .interactions import InteractionSearch

# A rise this large between two knots, with flat ground around it, is located more finely.
_JUMP = 0.3


class Dictionary:
    """Blocks on the learning rows, shared by all the pilot's regressions.

    A chosen function class offers its own terms. The automatic class offers a curve per
    numeric column, an effect per group, a linear and a kernel term on all columns together,
    and kernels on the columns that are found to interact.
    """

    def __init__(self, basis: Basis, automatic: bool) -> None:
        self.features, self.encoder, self.automatic = basis.features, basis.encoder, automatic
        self._kernels: dict[tuple[int, ...], list[Block]] = {}
        # A kernel on all the columns would blur the interactions before they are looked for.
        self.last_blocks: list[Block] = []
        if not automatic:
            self.blocks = [self._block(term, 1.0) for term in basis.terms]
            return
        matrix, labels = self.features.matrix, self.encoder.labels
        n_curves = self.encoder.n_numbers + len(self.encoder.scaler.flagged)
        # Generous among few terms, since averaging shrinks a doubtful one to little anyway.
        n_terms = max(n_curves + len(labels), 1)
        odds = min(3.0, 16 / n_terms, 200 / n_terms**2)
        stop = self.encoder.n_numbers
        self._predicted = np.arange(stop - len(self.encoder.predicted), stop)
        # Predictions mostly repeat the features, and the more so the more of them there are.
        share = 0.3 / max(len(self._predicted), 1) ** 2
        curves = [
            curve_block(self.features, [j], odds * (share if j in self._predicted else 1))
            for j in range(n_curves)
        ]
        if (n_own := stop - len(self._predicted)) > 2:
            # Models err more where the data is thin, far from its centre.
            curves.append(curve_block(self.features, np.arange(n_own), 1.0, "norm"))
        self.blocks = [block for block in curves if block is not None]
        self.blocks += [
            self._block(LevelsTerm([j], np.arange(len(levels))[:, None]), odds)
            for j, levels in enumerate(labels)
        ]
        self._varying = np.flatnonzero(np.ptp(matrix, axis=0) > 0)
        if len(self._varying) > 1:
            self.blocks.append(self._block(LinearTerm(self._varying), 0.1))
            self.last_blocks = self._kernel(self._varying, 64, (0.7,), 0.25)

    @cached_property
    def centre_blocks(self) -> list[Block]:
        """Return blocks that can replace the model's prediction by a smoother function of X.

        The two are nearly collinear, so fitting them in turn would never converge.
        """
        if not self.automatic or not self.encoder.predicted:
            return []
        predicted = self._predicted
        own = np.setdiff1d(self._varying, predicted)
        if len(own) == 0:
            return []
        bandwidths = [share * typical_distance(self.features, own) for share in (1.0, 0.4)]
        kernels = KernelTerm.fit(self.features, own, 64, bandwidths)
        return [self._block(JointTerm([LinearTerm(predicted), term]), 1.0) for term in kernels]

    def interactions(self, fitted: Array, residual: Array) -> list[Block]:
        """Return blocks for what a sum of curves has missed, given its working residual."""
        if not self.automatic or len(self._varying) < 2:
            return []
        search, blocks = self._search, []
        odds = 1 / len(search.columns)
        pairs = search.pairs(residual)
        for pair in pairs:
            blocks += [curve_block(self.features, pair, odds)]
            blocks += self._kernel(pair, 36, (0.8, 0.35), odds)
        for pair in search.patchy_pairs(residual):
            blocks += self._kernel(pair, 144, (0.15,), odds)
        together = np.unique(pairs)
        if 2 < len(together) < len(self._varying):
            blocks += self._kernel(together, 64, (0.5,), 0.25)
        if (index := search.index(fitted, residual)) is not None:
            blocks.append(curve_block(self.features, index[0], odds ** len(index[0]), index[1]))
        return [block for block in blocks if block is not None]

    @cached_property
    def _search(self) -> InteractionSearch:
        own = np.setdiff1d(self._varying, self._predicted)
        return InteractionSearch(self.features.matrix, self._varying, own)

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


def curve_block(
    features: Features, columns: Any, odds: float, combine: Array | str = "product"
) -> Block | None:
    """Return the block for a curve in some columns, or None if its argument is constant."""
    term = CurveTerm(np.asarray(columns), combine, np.empty(0))
    values = np.sort(term.argument(features))
    size = int(np.clip(2.1 * len(values) ** 0.5, 8, 64))
    knots = np.unique(values[np.linspace(0, len(values) - 1, size).round().astype(int)])
    if len(knots) < 2:
        return None
    return _curve_on_knots(features, replace(term, knots=knots), odds)


def sharpened(features: Features, block: Block, coefficients: Array) -> Block:
    """Return a curve's block with more knots where its fit jumps; any other block as it is."""
    term = block.term
    if not isinstance(term, CurveTerm):
        return block
    rises = np.abs(np.diff(coefficients))
    around = np.pad(rises, 2)
    jumps = (rises > _JUMP) & (rises > 5 * np.maximum(around[:-4], around[4:]))
    values, knots = np.sort(term.argument(features)), term.knots
    for k in np.flatnonzero(jumps):
        inside = values[values.searchsorted(term.knots[k]) : values.searchsorted(term.knots[k + 1])]
        knots = np.union1d(knots, inside[:: max(len(inside) // 6, 1)] if len(inside) > 25 else [])
    if len(knots) == len(term.knots):
        return block
    return _curve_on_knots(features, replace(term, knots=knots), block.odds)


def _curve_on_knots(features: Features, term: CurveTerm, odds: float) -> Block:
    knots = term.knots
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
    if np.isin(term.argument(features), knots).all():
        # Every value has a knot, and the values may be codes with no order.
        priors.append(np.eye(len(knots)))
    # Noise may jump at a value, or vanish there, which on the log scale is a cusp.
    steps = np.tril(np.ones((len(knots), len(knots))), -1)[:, :-1]
    distance = place[:, None] - np.concatenate([place, (place[1:] + place[:-1]) / 2])
    cusps = np.hstack([0.5 * np.log(width**2 + distance**2) for width in (0.006, 0.02)])
    kinks = [0.5 * steps, 1.4 * (cusps - cusps.mean(axis=0))]
    return Block(term, term.expand(features), odds, priors, kinks)
