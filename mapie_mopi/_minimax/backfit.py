"""Fit a sum of blocks to a loss, for every fold at once, by refitting each block in turn."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._function_classes.terms import Additive, CurveTerm, Term
from .._typing import Array
from .blocks import Averager, Block
from .dictionary import Dictionary
from .folds import Folds

_MOST_SWEEPS = 12


class Loss(Protocol):
    """A loss whose curvature is `weights` times a number, for values (n, versions)."""

    weights: Array | None
    start: Array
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
            merged.setdefault(term, np.zeros((len(coefficients), len(outputs))))[:, j] += (
                coefficients
            )
    return Additive(list(merged), list(merged.values()), np.array([o.intercept for o in outputs]))


def regress(
    dictionary: Dictionary, folds: Folds, loss: Loss, extra: list[Block] | None = None
) -> Regression:
    """Fit the dictionary's blocks and the `extra` ones, then the interactions they leave."""
    state = _Backfit(folds, loss)
    state.add([*(extra or []), *dictionary.blocks])
    state.converge()
    interactions = dictionary.interactions(state.residual[:, -1], state.active_blocks())
    if interactions:
        state.add(interactions)
        state.converge()
    return state.result()


@dataclass
class _Effect:
    block: Block
    averager: Averager
    coefficients: Array
    has_twin: bool = False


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

    def add(self, blocks: list[Block]) -> None:
        """Queue blocks, strongest first: of two that are alike, the first takes the signal."""
        effects = []
        for block in blocks:
            weights = self.loss.weights
            averager = block.unweighted if weights is None else Averager(block, weights)
            effects.append(
                _Effect(block, averager, np.zeros((len(averager.gram), len(self.share))))
            )
        self.effects += sorted(effects, key=lambda effect: -self._posterior(effect)[1].mean())

    def active_blocks(self) -> list[Block]:
        return [effect.block for effect in self.effects if effect.coefficients[:, -1].any()]

    def converge(self) -> None:
        settled = True
        for sweep in range(_MOST_SWEEPS):
            everything = settled or sweep == 3
            moved = 0.0
            for effect in self.effects:
                if everything or effect.coefficients.any():
                    moved += self._update(effect)
            self._linearise()
            settled = moved < 1
            if settled and everything:
                return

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
        self.noise = np.sqrt(variance / self.share) + 1e-6

    def _posterior(self, effect: _Effect) -> tuple[Array, Array]:
        moments = effect.block.transposed @ self.residual / self.share
        moments += effect.averager.gram @ effect.coefficients
        return effect.averager.posterior(moments, self.noise)

    def _update(self, effect: _Effect) -> float:
        """Refit one effect, and return how far it moved, in units of the noise's variance."""
        step = self._posterior(effect)[0] - effect.coefficients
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
        if isinstance(effect.block.term, CurveTerm) and not effect.has_twin:
            # A column may hold two forms at once, such as a trend and a step.
            effect.has_twin = True
            self.effects.append(_Effect(effect.block, effect.averager, 0 * step, has_twin=True))
        return float(np.mean((step * (effect.averager.gram @ step)).sum(axis=0) / self.noise**2))
