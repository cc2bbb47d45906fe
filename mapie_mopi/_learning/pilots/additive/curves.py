"""The pilot's curves: where their knots lie, and which forms they may take."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...._features.encoder import Features
from ...._features.terms import CurveTerm
from ...._typing import Array
from .smoother import Block

# Knots: this many times the root of n, within these limits. Fewer miss steps; more cost time.
_KNOTS = 2.1
_KNOT_LIMITS = (8, 64)
# A rise this large between two knots, this many times its neighbours' and over this many rows,
# is located by so many more knots.
_JUMP = 0.3
_JUMP_RATIO = 5
_JUMP_ROWS = 25
_JUMP_KNOTS = 6
# Deviations of the cosines in each smooth form: gentle, rough, and a few waves. A form of many
# waves would take a cusp for them.
_FREQUENCY = np.arange(1, 32)
_SPECTRA = [
    0.5 * _FREQUENCY[:8] ** -2.0,
    _FREQUENCY**-1.0,
    1 / (1 + (_FREQUENCY[:12] / 4) ** 4),
]
# Typical sizes of a step and of a cusp on the log scale, and a cusp's widths over the range.
_STEP_SIZE = 0.5
_CUSP_SIZE = 1.4
_CUSP_WIDTHS = (0.006, 0.02)


def curve_block(
    features: Features, columns: Any, odds: float, combine: Array | str = "product"
) -> list[Block]:
    """Return the block for a curve in some columns, or none if its argument is constant."""
    term = CurveTerm(np.asarray(columns), combine, np.empty(0))
    values = np.sort(term.argument(features))
    size = int(np.clip(_KNOTS * len(values) ** 0.5, *_KNOT_LIMITS))
    knots = np.unique(values[np.linspace(0, len(values) - 1, size).round().astype(int)])
    return [_curve_on_knots(features, replace(term, knots=knots), odds)] if len(knots) > 1 else []


def sharpened(features: Features, block: Block, coefficients: Array) -> Block:
    """Return a curve's block with more knots where its fit jumps; any other block as it is."""
    term = block.term
    if not isinstance(term, CurveTerm):
        return block
    rises = np.abs(np.diff(coefficients))
    around = np.pad(rises, 2)
    jumps = (rises > _JUMP) & (rises > _JUMP_RATIO * np.maximum(around[:-4], around[4:]))
    if not jumps.any():
        return block
    values = np.sort(term.argument(features))
    knots = term.knots
    for k in np.flatnonzero(jumps):
        inside = values[values.searchsorted(term.knots[k]) : values.searchsorted(term.knots[k + 1])]
        if len(inside) > _JUMP_ROWS:
            knots = np.union1d(knots, inside[:: len(inside) // _JUMP_KNOTS])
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
    waves = np.sqrt(2) * np.cos(np.pi * np.outer(place, _FREQUENCY[: len(knots) - 1]))
    spectra = [spectrum[: len(knots) - 1] for spectrum in _SPECTRA]
    priors = [line] + [np.hstack([line, waves[:, : len(s)] * s]) for s in spectra]
    design = term.expand(features)
    if np.isin(design.data, (0, 1)).all():
        # Every value has a knot, and the values may be codes with no order.
        priors.append(np.eye(len(knots)))
    # Noise may jump at a value, or vanish there, which on the log scale is a cusp.
    steps = np.tril(np.ones((len(knots), len(knots))), -1)[:, :-1]
    distance = place[:, None] - np.concatenate([place, (place[1:] + place[:-1]) / 2])
    cusps = np.hstack([0.5 * np.log(width**2 + distance**2) for width in _CUSP_WIDTHS])
    kinks = [_STEP_SIZE * steps, _CUSP_SIZE * (cusps - cusps.mean(axis=0))]
    return Block(term, design, odds, priors, kinks)
