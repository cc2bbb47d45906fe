"""Follow a stream of outcomes: move the sets until they miss as often as the level allows.

This is the quantile tracking of Angelopoulos, Candès and Tibshirani (2023), on the log scale of
the sets' size. `docs/service.md` has the bound that it keeps.
"""

from dataclasses import replace

import numpy as np

from .._data.sources import Source
from .._learning.set_model import ClassModel, SetModel, ShapeModel
from .._levels.levels import Levels
from .._persistence import record
from .._shapes.interval import PlainEnds
from .._shapes.shape import Shape, typical_size
from .._shapes.threshold import MagnitudeThreshold, RawThreshold, SignedThreshold, fit_threshold
from .._typing import Array
from .balance import Balance

# The log size moves by this many times a batch's excess share of misses. A batch of fewer rows
# than these moves it in proportion (`python -m benchmarks.streams`).
_GAIN = 2.0
_FULL_BATCH = 100
# Misses beyond the level's are paid back over about so many of the largest batches. Without that,
# small batches that are covered could hide large ones that are missed.
_PAYBACK_BATCHES = 50
# Sets that cannot shrink must not store up a lead, and exp must not overflow.
_REACH = -10.0, 200.0


@record("drift")
class Drift:
    """How far the log size has moved at each level, and the `debt` of misses beyond its share.

    `levels` are those of a tail. Offsets that are scores as they came, `is_raw` by class, move on
    that tail's entry of `scales`.
    """

    levels: Array
    scales: list[Shape | None]
    is_raw: Array
    moves: Array
    debt: Array
    largest_batch: int = _FULL_BATCH
    balance: Balance | None = None

    @classmethod
    def start(cls, models: list[SetModel], fixed: list[Levels], has_classes: bool) -> "Drift":
        model = models[0]
        shapes = model.scales if isinstance(model, ClassModel) else [_shape_of(model)]
        is_raw = np.array([isinstance(shape, RawThreshold | PlainEnds) for shape in shapes])
        scales = [_scale(levels, is_raw, has_classes) if is_raw.any() else None for levels in fixed]
        zeros = np.zeros(len(fixed[0].fitted))
        return cls(fixed[0].fitted, scales, is_raw, zeros, zeros)

    @property
    def alpha(self) -> Array:
        """The share of outcomes that each level may miss, in all its tails."""
        return len(self.scales) * (1 - self.levels)

    def after(self, missed: Array) -> "Drift":
        """Return the drift after a batch whose sets `missed` (n, levels) some of its outcomes."""
        n = len(missed)
        alpha = self.alpha
        largest = max(self.largest_batch, n)
        owed = self.debt / (_PAYBACK_BATCHES * largest)
        aim = alpha - owed.clip(-np.minimum(alpha, 1 - alpha), alpha)
        rate = missed.mean(axis=0)
        moves = self.moves + _GAIN * min(n / _FULL_BATCH, 1) * (rate - aim)
        debt = (self.debt + n * (rate - alpha)).clip(min=-alpha * _PAYBACK_BATCHES * largest)
        return replace(self, moves=moves.clip(*_REACH), debt=debt, largest_batch=largest)

    def moved(self, source: Source, tail: int, offsets: Array, levels: Array) -> Array:
        """Move a tail's offsets (n, classes or 1, L). Each level follows the nearest fitted one."""
        moves = self.moves[None]
        if self.balance is not None:
            moves = moves + source.once(self.balance.moves)
        moves = moves[:, None, np.abs(np.subtract.outer(levels, self.levels)).argmin(axis=1)]
        scale = self.scales[tail]
        if scale is None:
            return offsets + moves
        on_scale = scale.encode(offsets.ravel()).reshape(offsets.shape)
        # What the scale cannot tell apart, such as all that lies below zero, keeps its distance.
        raw = scale.decode(on_scale + moves) + np.where(np.isfinite(offsets), offsets, 0)
        raw -= np.where(np.isfinite(offsets), scale.decode(on_scale), 0)
        return np.where(self.is_raw[:, None], raw, offsets + moves)


def _shape_of(model: SetModel) -> Shape:
    assert isinstance(model, ShapeModel)
    return model.shape


def _scale(levels: Levels, is_raw: Array, has_classes: bool) -> Shape:
    """Return a log-like scale for scores like those that fixed the levels."""
    assert levels.strata is not None
    strata = levels.strata.samples
    kept = zip(strata, is_raw if levels.strata.by_class else np.ones(len(strata), dtype=bool))
    scores = np.concatenate([samples[0].values for samples, is_kept in kept if is_kept])
    scores = scores[np.isfinite(scores)] if np.isfinite(scores).any() else np.ones(1)
    if has_classes:
        return fit_threshold(scores, "ranked")
    if scores.min() >= 0:
        return MagnitudeThreshold(float(typical_size(scores)) or 1.0)
    median = float(np.median(scores))
    return SignedThreshold(median, float(typical_size(scores - median)) or 1.0)
