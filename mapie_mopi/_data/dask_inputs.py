"""Take Dask frames, series and arrays apart into their partitions."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._warnings import warn
from .containers import is_dask

# Tasks of the shuffles that give a frame's rows in the order in which they happen to arrive.
_UNORDERED = {"diskshuffle", "p2pshuffle", "hashjoinp2p"}


def is_dask_array(data: Any) -> bool:
    return hasattr(data, "rechunk") and is_dask(data)


def n_partitions(collection: Any) -> int:
    return collection.numblocks[0] if is_dask_array(collection) else collection.npartitions


def partitions_of(collection: Any, optimize_graph: bool = True) -> list[Any]:
    """Return the delayed partitions, each with whole rows."""
    if is_dask_array(collection):
        collection = collection.rechunk(dict.fromkeys(range(1, collection.ndim), -1))
    return list(np.ravel(collection.to_delayed(optimize_graph=optimize_graph)))


def stand_in(data: Any) -> Any:
    """Return the data, or no rows with its columns if it is a Dask collection."""
    if not is_dask(data):
        return data
    if is_dask_array(data):
        return np.empty((0, *data.shape[1:]))
    from dask.dataframe.utils import make_meta

    return make_meta(data)


def warn_of_shuffled_arrays(inputs: Mapping[str, Any]) -> None:
    """An array runs its own copy of a frame's shuffle, where frames would share one."""
    from dask.utils import key_split

    for name, data in inputs.items():
        if isinstance(data, Mapping):
            warn_of_shuffled_arrays({f"{name}[{key!r}]": part for key, part in data.items()})
        elif is_dask_array(data) and not _UNORDERED.isdisjoint(map(key_split, data.dask)):
            warn(
                f"{name} is a Dask array made from a merged or shuffled frame, so its rows may "
                "come in another order than those of the other inputs, and the result be wrong. "
                "Pass columns of the frame itself, or call .persist() on the frame first."
            )


def with_plain_text(part: Any) -> Any:
    """Undo Dask's conversion of text, whose `pd.NA` scikit-learn's encoders cannot compare."""
    if isinstance(part, pd.Series):
        return _plain(part) if _is_converted(part.dtype) else part
    if isinstance(part, pd.DataFrame) and any(map(_is_converted, part.dtypes)):
        part = part.copy(deep=False)
        for j in np.flatnonzero([_is_converted(dtype) for dtype in part.dtypes]):
            part.isetitem(j, _plain(part.iloc[:, j]))
    return part


def _is_converted(dtype: Any) -> bool:
    return isinstance(dtype, pd.StringDtype) and dtype.na_value is pd.NA


def _plain(text: pd.Series) -> pd.Series:
    return pd.Series(text.to_numpy(object, na_value=np.nan), index=text.index, name=text.name)
