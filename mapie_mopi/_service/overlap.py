"""Notice rows of a population that are unlike any in the sample, for which no weight can stand."""

import numpy as np

from .._data.containers import listing
from .._data.sources import Source
from .._features.encoder import Encoder
from .._typing import Array
from .._warnings import warn

_LEAST_SHARE = 0.02  # of the population: fewer rows cannot cost more coverage than is tolerated
_SURPRISE = 12  # the negative log of the chance that so many rows lie outside by luck


def warn_of_unlike_rows(
    encoder: Encoder, source: Source, is_population: Array, log_odds: Array
) -> None:
    """Warn of the population's rows beyond the sample's values, in one column or in `log_odds`."""
    sample = ~is_population
    outside = {}
    columns = encoder.columns(source)[1]
    for j, values in zip(encoder.numeric, source.once(encoder.numbers).T):
        outside[columns[j].name] = _beyond_range(values[is_population], values[sample])
    for j, codes in zip(encoder.grouped, source.encoded(encoder).codes.T):
        outside[columns[j].name] = _unseen(codes[is_population], codes[sample])

    def is_many(flags: Array) -> bool:
        # If both were drawn alike, each of the outermost rows would be the population's by chance.
        surprise = -flags.sum() * np.log(is_population.mean())
        return bool(flags.mean() >= _LEAST_SHARE and surprise > _SURPRISE)

    names = [name for name, flags in outside.items() if is_many(flags)]
    if names:
        unlike = np.any([outside[name] for name in names], axis=0)
        where = f"the column(s) {listing(map(repr, names))}"
    else:
        unlike = log_odds[is_population] > log_odds[sample].max()
        where = "their combination of values"
    if is_many(unlike):
        warn(
            f"{unlike.mean():.0%} of the rows of X_population are unlike any row of X, in {where}. "
            "No weight can stand in for them, so their coverage is unknown. Collect outcomes for "
            "such rows, or leave out an identifier or a date with columns=."
        )


def _beyond_range(values: Array, known: Array) -> Array:
    is_missing = np.isnan(known)
    low = known[~is_missing].min(initial=np.inf)
    high = known[~is_missing].max(initial=-np.inf)
    beyond = (values < low) | (values > high)
    return beyond if is_missing.any() else beyond | np.isnan(values)


def _unseen(codes: Array, known: Array) -> Array:
    """Flag labels that the sample lacks, unless its own labels are so rare that it must lack some.

    The share of its rows whose label occurs once estimates that, as Good and Turing showed.
    """
    unseen = ~np.isin(codes, known)
    counts = np.unique(known, return_counts=True)[1]
    if unseen.mean() <= 2 * np.sum(counts == 1) / len(known):
        return np.zeros(len(codes), dtype=bool)
    return unseen
