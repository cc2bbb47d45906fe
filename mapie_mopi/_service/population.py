"""The public `estimate_population_weight`, and the function that it returns."""

from typing import Any

import numpy as np
import pandas as pd

from .._data.arguments import read_seed
from .._data.containers import chunks, n_rows, take_rows
from .._data.other_rows import after_other_rows
from .._data.schema import Schema
from .._data.sources import Selection, Source
from .._features.encoder import Encoder, Features
from .._features.terms import Additive
from .._persistence import Persistent
from .._threads import one_blas_thread
from .._typing import Array
from .density_ratio import can_grow_trees, corrected, fit_correction, fit_log_odds
from .overlap import warn_of_unlike_rows

_N_FOLDS = 4
_LEAST_ROWS = 20
_MOST_ROWS = 50_000  # of each table: more only cost time
# The fit takes all rows to be equally informative, which fails if one table dwarfs the other.
_MOST_ROWS_PER_OTHER = 5
# Equal rows fall in one fold. So many are learned by every model, which none of them can sway.
_COMMON_ROW = 10
_HASHED_DIGITS = 4  # of a standardised value, so that single precision seldom changes the fold


class _PopulationWeight(Persistent):
    """Maps X to the estimated density ratio of each row, of shape (n,)."""

    def __init__(
        self,
        schema: Schema,
        encoder: Encoder,
        models: list[Additive],
        correction: Additive,
        shift: float,
        limit: float,
    ) -> None:
        self._schema = schema
        self._encoder = encoder
        self._models = models
        self._correction = correction
        self._shift = shift
        self._limit = limit

    def __call__(self, X: Any) -> Array:
        X = self._schema.arrange(X)
        self._schema.check(X, "the population weight")
        source = Source(X)
        log_ratios = np.empty(len(source))
        for rows in chunks(len(source), source.chunk_rows):
            features = source.take(rows).encoded(self._encoder)
            log_odds = corrected(_cross_fitted(self._models, features), self._correction)
            log_ratios[rows] = log_odds + self._shift
        return np.exp(log_ratios.clip(-self._limit, self._limit))

    def __repr__(self) -> str:
        return f"<estimated population weight, at most {np.exp(self._limit):.3g}>"


def estimate_population_weight(
    X: Any, X_population: Any, *, columns: Any = None, random_state: Any = 0
) -> _PopulationWeight:
    """Estimate how much commoner each kind of row is in the population served than in a sample.

    Pass the result as `population_weight=`. The guarantee is then approximate: it needs the
    estimate to be good, and y to depend on X in the same way in both. It warns if the population
    holds rows unlike any in the sample.

    Parameters
    ----------
    X : table of n rows
        The sample, such as the conformalization rows. No outcomes are needed.
    X_population : table with the same columns
        Unlabelled rows drawn from the population that will be served.
    columns : names, positions or callable, default=None
        The part of X to read. Leave out identifiers and dates that tell the two tables apart.
    random_state : int, generator or None, default=0
        Seeds the order of the rows, and the sample that is taken of a very large table.

    Returns
    -------
    weight : callable
        Maps rows like those of X to positive weights of shape (m,), whose mean over X is about 1.
        They lie between 1 / sqrt(n) and sqrt(n). It can be pickled.

    Examples
    --------
    >>> import numpy as np
    >>> from mapie_mopi import estimate_population_weight
    >>> sample = np.repeat([[0], [1]], [800, 200], axis=0)
    >>> population = np.repeat([[0], [1]], [400, 600], axis=0)
    >>> estimate_population_weight(sample, population)([[0], [1]]).round(1)
    array([0.5, 3. ])
    """
    n_sample = _count(X, "X")
    n_population = _count(X_population, "X_population")
    rng = np.random.default_rng(read_seed(random_state))
    sample_rows = _drawn(n_sample, n_population, rng)
    population_rows = _drawn(n_population, n_sample, rng)
    table = after_other_rows(
        take_rows(X, sample_rows), take_rows(X_population, population_rows), "X_population"
    )
    order = rng.permutation(len(sample_rows) + len(population_rows))
    source = Source(take_rows(table, order))
    is_population = order < len(population_rows)
    labels = is_population.astype(float)

    with one_blas_thread():
        selection = Selection.fit(source, columns=columns)
        encoder = Encoder.fit(source, selection, targets=labels[:, None])
        features = source.encoded(encoder)
        if features.matrix.shape[1] == 0:
            raise ValueError(
                "X has no column of numbers or of repeated labels, so the two tables cannot be "
                "compared. Pass a function that gives such columns as columns=."
            )
        models = _fit_folds(encoder, features, labels)
        log_odds = _cross_fitted(models, features)
        correction = fit_correction(log_odds, labels)
    warn_of_unlike_rows(encoder, source, is_population, log_odds)

    # One row of weight sqrt(n) has too small a share of the total to make its own set infinite.
    limit = 0.5 * float(np.log(n_sample))
    shift = float(np.log(len(sample_rows) / len(population_rows)))
    return _PopulationWeight(Schema.of(X), encoder, models, correction, shift, limit)


def _count(table: Any, name: str) -> int:
    n = n_rows(table, name)
    if n < _LEAST_ROWS:
        raise ValueError(
            f"{name} has {n} row(s), too few to estimate weights from. Pass at least "
            f"{_LEAST_ROWS}, and a thousand or more if you can."
        )
    return n


def _drawn(n: int, n_other: int, rng: np.random.Generator) -> Array:
    size = min(n, _MOST_ROWS, _MOST_ROWS_PER_OTHER * n_other)
    return np.sort(rng.choice(n, size, replace=False))


def _fit_folds(encoder: Encoder, features: Features, labels: Array) -> list[Additive]:
    """Return a model for each fold, which has not seen the rows that fall in it."""
    hashes = _hashes(features)
    _, inverse, counts = np.unique(hashes, return_inverse=True, return_counts=True)
    is_common = counts[inverse] >= _COMMON_ROW
    with_trees = can_grow_trees()
    models = []
    for fold in range(_N_FOLDS):
        rows = is_common | (hashes % _N_FOLDS != fold)
        if min(labels[rows].sum(), (1 - labels[rows]).sum()) < _LEAST_ROWS / 4:
            # Nearly all of one table lies in this fold, so nothing can be said of it.
            models.append(Additive([], [], np.log([labels.sum() / (1 - labels).sum()])))
        else:
            models.append(fit_log_odds(encoder, _take(features, rows), labels[rows], with_trees))
    return models


def _cross_fitted(models: list[Additive], features: Features) -> Array:
    """Return the log odds of each row by the model of its fold.

    The fold is a hash of the row's values. So a row of the sample gets a model that never saw it,
    as a new row does, and no row need be kept to tell which it is.
    """
    folds = _hashes(features) % len(models)
    log_odds = np.empty(len(features))
    for fold in np.unique(folds):
        rows = folds == fold
        log_odds[rows] = models[fold].predict(_take(features, rows))[:, 0]
    return log_odds


def _hashes(features: Features) -> Array:
    rounded = np.round(features.matrix * 10**_HASHED_DIGITS).astype(np.int64)
    hashes = np.zeros(len(features), dtype=np.uint64)
    for column in [*rounded.T, *features.codes.T]:
        hashes = pd.util.hash_array(hashes + column.astype(np.uint64))
    return hashes


def _take(features: Features, rows: Array) -> Features:
    return Features(np.asfortranarray(features.matrix[rows]), features.codes[rows])
