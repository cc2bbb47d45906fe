"""The terms that the pilot may choose from."""

from functools import cached_property

import numpy as np

from .._function_classes.basis import Basis
from .._function_classes.terms import (
    JointTerm,
    KernelTerm,
    LevelsTerm,
    LinearTerm,
    Term,
    typical_distance,
)
from .._typing import Array
from .blocks import Block
from .curves import curve_block
from .interactions import InteractionSearch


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
        n_terms = max(n_curves + len(labels), 1)
        # Generous among few terms, since averaging shrinks a doubtful one to little anyway.
        odds = min(6.0, 40 / n_terms, 320 / n_terms**2)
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
