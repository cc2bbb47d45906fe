"""Interventional Shapley values of a function of rows.

A coalition of columns is worth the mean of the function over *mixed* rows, which take those
columns from the explained row and the others from a background row. A column's value is what it
adds to that, on average over every order in which the columns could be switched.

Where that is too much to enumerate, orders are sampled, each with its reverse. Such a pair shares
out whatever two columns do together exactly.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._data.containers import chunks
from .._typing import Array

_EXACT_CALLS = 1_000_000  # mixed rows that exact values may take, in all
_MOST_EXACT_COLUMNS = 16
# Sampled orders for each row: as many as these mixed rows pay for, within the limits.
_SAMPLED_CALLS = 200_000
_LEAST_ORDERS = 16
_MOST_ORDERS = 512
_REFERENCE_SHARE = 0.25  # of those orders, for each background row
_CHUNK_CELLS = 2**18  # bounds the working memory


@dataclass(frozen=True)
class Game:
    """A function with k outputs, on a pool of rows of d columns.

    `values` (rows, k) holds it on the rows themselves. `codes` (rows, d) are equal where two rows
    hold the same value. `mix(first, second, from_first)` gives it, (m, k), on rows that take the
    columns marked in `from_first` (m, d) from the rows `first`, and the others from `second`.
    """

    values: Array
    codes: Array
    mix: Callable[[Array, Array, Array], Array]

    @property
    def n_columns(self) -> int:
        return self.codes.shape[1]


def shapley_values(
    game: Game, rows: Array, background: Array, n_orders: int | None, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return the values (rows, d, k), and their standard errors.

    A row's values add up to its function value less the background's mean, sampled or not.
    `n_orders` asks for so many sampled orders. None enumerates if that is cheap.
    """
    d = game.n_columns
    if n_orders is None:
        n_mixed = (2**d - 2) * len(rows) * len(background)
        if d <= _MOST_EXACT_COLUMNS and n_mixed <= _EXACT_CALLS:
            values = _enumerated(game, rows, background)
            return values, np.zeros_like(values)
        affordable = _SAMPLED_CALLS // (2 * d * len(rows))
        n_orders = min(max(affordable, _LEAST_ORDERS), _MOST_ORDERS)
    return _sampled(game, rows, rng.permutation(background), n_orders, rng)


def _enumerated(game: Game, rows: Array, background: Array) -> Array:
    d = game.n_columns
    # Coalition number c holds the columns whose bits are set in c.
    coalitions = np.arange(2**d)
    members = (coalitions[:, None] >> np.arange(d)) % 2 == 1
    worth = np.zeros((len(rows), 2**d, game.values.shape[1]))
    worth[:, 0] = game.values[background].mean(axis=0)
    worth[:, -1] = game.values[rows]
    shape = (len(rows), 2**d - 2, len(background))
    for part in chunks(math.prod(shape), _CHUNK_CELLS // d):
        row, coalition, partner = np.unravel_index(np.arange(part.start, part.stop), shape)
        coalition += 1
        mixed = game.mix(rows[row], background[partner], members[coalition])
        np.add.at(worth, (row, coalition), mixed / len(background))

    # The share of all orders in which a column follows a given coalition of each size.
    shares = np.array([1 / (d * math.comb(d - 1, size)) for size in range(d)])
    values = []
    for column in range(d):
        without = coalitions[~members[:, column]]
        gains = worth[:, without + 2**column] - worth[:, without]
        values.append(np.einsum("c,rck->rk", shares[members[without].sum(axis=1)], gains))
    return np.stack(values, axis=1)


def _sampled(
    game: Game, rows: Array, background: Array, n_orders: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Walk to each row from a few rows of a shuffled background, one order for each.

    Those few are not the whole background. So each is first explained itself, against some
    reference rows, and how it differs from the background's mean is added back. That makes the
    sum exact, and removes all the noise where the function is a sum over columns.
    """
    n_references = math.ceil(_REFERENCE_SHARE * n_orders)
    if len(background) > len(rows):
        # A large background should cost little more than the rows do.
        n_references = math.ceil(n_references * len(rows) / len(background))
    references = np.resize(background, n_references)
    departures = np.concatenate(
        [
            _walks(game, part, np.tile(references, (len(part), 1)), rng).mean(axis=1)
            for part in _in_chunks(background, n_references * game.n_columns)
        ]
    )
    departures -= departures.mean(axis=0)

    values = []
    errors = []
    for part in _in_chunks(rows, n_orders * game.n_columns):
        starts = rng.integers(len(background), size=(len(part), 1))
        partners = (starts + np.arange(n_orders)) % len(background)
        estimates = _walks(game, part, background[partners], rng) + departures[partners]
        values.append(estimates.mean(axis=1))
        errors.append(estimates.std(axis=1, ddof=1) / math.sqrt(n_orders))
    return np.concatenate(values), np.concatenate(errors)


def _in_chunks(rows: Array, cells_per_row: int) -> list[Array]:
    return [rows[part] for part in chunks(len(rows), max(_CHUNK_CELLS // cells_per_row, 1))]


def _walks(game: Game, rows: Array, partners: Array, rng: np.random.Generator) -> Array:
    """Return each column's gain (rows, partners, d, k), over a random order and its reverse."""
    ends = rows.repeat(partners.shape[1])
    starts = partners.ravel()
    orders = rng.permuted(np.tile(np.arange(game.n_columns), (len(ends), 1)), axis=1)
    gains = _walk(game, starts, ends, orders) + _walk(game, starts, ends, orders[:, ::-1])
    return gains.reshape(*partners.shape, *gains.shape[1:]) / 2


def _walk(game: Game, starts: Array, ends: Array, orders: Array) -> Array:
    """Turn each start into its end, a column at a time. Return each column's gain, (m, d, k)."""
    differs = game.codes[starts] != game.codes[ends]
    # Equal rows can still have different sets, if those are drawn at random.
    is_drawn = ~differs.any(axis=1) & (game.values[starts] != game.values[ends]).any(axis=1)
    differs[is_drawn] = True
    # Only a step that changes the row needs a call, and the last of those arrives at the end.
    changes = np.take_along_axis(differs, orders, axis=1)
    n_changed = changes.cumsum(axis=1)
    has_arrived = n_changed == n_changed[:, -1:]
    walk, step = np.nonzero(changes & ~has_arrived)
    turns = orders.argsort(axis=1)

    # The function after 0, 1, 2... changes.
    path = np.repeat(game.values[ends, None], game.n_columns + 1, axis=1)
    path[:, 0] = game.values[starts]
    for part in chunks(len(walk), max(_CHUNK_CELLS // game.n_columns, 1)):
        walks = walk[part]
        switched = turns[walks] <= step[part, None]
        path[walks, n_changed[walks, step[part]]] = game.mix(ends[walks], starts[walks], switched)

    after = np.take_along_axis(path, n_changed[..., None], axis=1)
    gains = np.diff(after, axis=1, prepend=path[:, :1])
    return np.take_along_axis(gains, turns[..., None], axis=1)
