"""Fit a sum of blocks to a loss, for every fold at once, by refitting each block in turn."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from .._function_classes.terms import Additive, Term
from .._typing import Array
from .blocks import Averager, Block
from .curves import sharpened
from .dictionary import Dictionary
from .folds import Folds

_MOST_SWEEPS = 30
_MOST_KINKS = 4
_ESTABLISHED = 12  # the energy of an effect, over the variance of the noise


class Loss(Protocol):
    """A loss whose curvature is `weights` times a number, for values (n, versions)."""

    weights: Array | None
    start: Array
    least_noise: float  # a fit this close needs no more refining
    tolerance: float  # a sweep that moves less, over the variance of the noise, is the last
    reach: float  # how far one update may move a value

    def descent(self, values: Array, folds: Folds) -> tuple[Array, Array]:
        """Return the negative gradient (n, versions) and the curvature (versions,)."""


@dataclass
class Regression:
    """A fitted sum: the values of every version, and the coefficients of the last."""

    values: Array  # (versions, n)
    parts: list[tuple[Term, Array]]
    intercept: float

    def __add__(self, other: "Regression") -> "Regression":
        parts = self.parts + other.parts
        return Regression(self.values + other.values, parts, self.intercept + other.intercept)


def as_additive(outputs: list[Regression]) -> Additive:
    """Join regressions into one model, which expands each term once for all its outputs."""
    merged: dict[Term, Array] = {}
    for j, output in enumerate(outputs):
        for term, coefficients in output.parts:
            shared = merged.setdefault(term, np.zeros((len(coefficients), len(outputs))))
            shared[:, j] += coefficients
    return Additive(list(merged), list(merged.values()), np.array([o.intercept for o in outputs]))


def intercept_only(folds: Folds, loss: Loss) -> Regression:
    return _Backfit(folds, loss).result()


def regress(
    dictionary: Dictionary, folds: Folds, loss: Loss, extra: list[Block] | None = None
) -> Regression:
    """Fit the dictionary's blocks and the `extra` ones, then the interactions they leave."""
    blocks = [*(extra or []), *dictionary.blocks]
    state = _Backfit(folds, loss)
    state.fit(blocks)
    if state.residual[:, -1].std() < loss.least_noise:
        return state.result()
    interactions = dictionary.interactions(state.values[:, -1], state.residual[:, -1])
    finer = [
        sharpened(dictionary.features, block, state.coefficients(block))
        for block in dictionary.blocks
    ]
    if interactions or finer != dictionary.blocks:
        # Start afresh, or the old curves would hold on to what the new blocks explain better.
        state = _Backfit(folds, loss)
        state.fit([*(extra or []), *finer, *interactions])
    state.fit(dictionary.last_blocks)
    return state.result()


@dataclass
class _Effect:
    block: Block
    averager: Averager
    coefficients: Array
    # The kinks among the coefficients, oldest first. Each update finds the oldest anew.
    kinks: list[Array] = field(default_factory=list)


class _Backfit:
    def __init__(self, folds: Folds, loss: Loss) -> None:
        self.folds, self.loss = folds, loss
        self.weights = folds.mask if loss.weights is None else folds.mask * loss.weights[:, None]
        self.total = self.weights.sum(axis=0)
        # The Gram matrices are those of all the rows; each version has this share of them.
        self.share = self.total / self.total[-1]
        self.intercept = np.broadcast_to(loss.start, self.share.shape).astype(float)
        self.values = np.tile(self.intercept, (len(folds.mask), 1))
        self.effects: list[_Effect] = []
        for _ in range(3):
            self._linearise()

    def fit(self, blocks: list[Block]) -> None:
        """Add these blocks to the sum."""
        effects = []
        for block in blocks:
            weights = self.loss.weights
            averager = block.unweighted if weights is None else Averager(block, weights)
            effects.append(
                _Effect(block, averager, np.zeros((len(averager.gram), len(self.share))))
            )
        # Strongest first: of two blocks that are alike, the first takes the signal.
        evidence = np.array([self._posterior(effect)[2].max() for effect in effects])
        self.effects += [effects[k] for k in np.argsort(-evidence.round(6), kind="stable")]
        if (evidence > -1).any():
            self._converge()

    def _converge(self) -> None:
        settled = True
        for sweep in range(_MOST_SWEEPS):
            everything = settled or sweep == 3
            moved = 0.0
            for effect in self.effects:
                if everything or effect.coefficients.any():
                    moved += self._update(effect)
            self._linearise()
            settled = moved < self.loss.tolerance
            if settled and everything:
                return

    def coefficients(self, block: Block) -> Array:
        return next(effect.coefficients[:, -1] for effect in self.effects if effect.block is block)

    def result(self) -> Regression:
        kept = [effect for effect in self.effects if effect.coefficients[:, -1].any()]
        parts = [(effect.block.term, effect.coefficients[:, -1]) for effect in kept]
        return Regression(self.values.T.copy(), parts, float(self.intercept[-1]))

    def _linearise(self) -> None:
        """Take the loss's working residual at the current values, and refit the intercept."""
        gradient, curvature = self.loss.descent(self.values, self.folds)
        self.residual = gradient * self.folds.mask / curvature
        step = np.ones(len(gradient)) @ self.residual / self.total
        self.residual -= step * self.weights
        step = step.clip(-self.loss.reach, self.loss.reach)
        self.intercept += step
        self.values += step
        variance = np.einsum("nv,nv->v", self.residual, self.residual) / self.total
        self.noise = np.sqrt((variance + self.loss.least_noise**2) / self.share)

    def _posterior(self, effect: _Effect) -> tuple[Array, list[Array], Array]:
        averager, coefficients = effect.averager, effect.coefficients
        # A faint effect must prove itself afresh each time, or noise would keep itself alive.
        energy = (coefficients * (averager.gram @ coefficients)).sum(axis=0) / self.noise**2
        matters = (energy > _ESTABLISHED) & bool(averager.kinks.size)
        kept = [kink * matters for kink in effect.kinks[1 - _MOST_KINKS :]]
        others = sum(kept, np.zeros_like(coefficients))
        moments = effect.block.transposed @ self.residual / self.share
        moments += averager.gram @ (coefficients - others)
        smooth, kink, log_odds = averager.posterior(moments, self.noise, matters)
        return smooth + kink + others, [*kept, kink], log_odds

    def _update(self, effect: _Effect) -> float:
        """Refit one effect, and return how far it moved, in units of the noise's variance."""
        target, effect.kinks, _ = self._posterior(effect)
        step = target - effect.coefficients
        if not step.any():
            return 0.0
        change = effect.block.design @ step
        centre = np.einsum("nv,nv->v", change, self.weights) / self.total
        change -= centre
        largest = max(change.max(), -change.min())
        damping = min(1.0, self.loss.reach / (largest + 1e-300))
        step *= damping
        change *= damping
        effect.coefficients += step
        self.intercept -= damping * centre
        self.values += change
        self.residual -= change * self.weights
        return float(np.mean((step * (effect.averager.gram @ step)).sum(axis=0) / self.noise**2))
