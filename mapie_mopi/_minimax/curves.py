"""The pilot's curves: where their knots lie, and which forms they may take."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._function_classes.terms import CurveTerm
from .._inputs.encoder import Features
from .._typing import Array
from .blocks import Block

# A rise this large between two knots, with flat ground around it, is located more finely.
_JUMP = 0.3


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
