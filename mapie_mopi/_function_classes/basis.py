"""Fit a function class to rows: an encoder, and the terms that span the class."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._inputs.encoder import Encoder, Features, Grouping
from .._inputs.sources import Selection, Source
from .._typing import Array
from .classes import FunctionClass, GaussianKernel, Groups, Linear
from .terms import KernelTerm, LevelsTerm, LinearTerm, Term, typical_distance

MOST_GROUPS = 500

# Bandwidths, as shares of the typical distance between rows.
_WEIGHT_BANDWIDTH = 0.5
_SHAPE_BANDWIDTHS = (0.5, 1.0, 0.25)


@dataclass(frozen=True)
class Basis:
    """A function class on the learning rows."""

    encoder: Encoder
    features: Features
    terms: list[Term]


def weight_basis(
    conditioning: FunctionClass | None, source: Source, targets: Array | None
) -> Basis:
    """Fit the class F. None is the automatic class: groups and a kernel, as the columns ask."""
    selection = Selection.fit(source, columns=getattr(conditioning, "columns", None))
    grouping: Grouping = "few" if conditioning is None else _grouping(conditioning)
    # Of X as a whole, rare labels are more likely identifiers than groups.
    chosen = source.name != "X" or bool(selection.steps) or grouping == "all"
    encoder = Encoder.fit(source, selection, grouping, every_group=chosen, targets=targets)
    features = encoder.transform(source)
    if isinstance(conditioning, GaussianKernel):
        terms = _kernels(conditioning, features, _all(features), (_WEIGHT_BANDWIDTH,))
    elif isinstance(conditioning, Groups):
        terms = _levels(encoder, features, "conditioning", conditioning.intersections)
    else:
        numbers = np.arange(encoder.n_numbers + len(encoder.scaler.flagged))
        terms = _levels(encoder, features, "conditioning", strict=chosen)
        if conditioning is not None:
            terms.append(LinearTerm(numbers))
        else:
            terms += _kernels(GaussianKernel(), features, numbers, (_WEIGHT_BANDWIDTH,))
            terms.append(LinearTerm(numbers))
    return Basis(encoder, features, terms)


def shape_basis(
    shape_model: FunctionClass | None, choice: Any, source: Source, targets: Array | None
) -> Basis:
    """Fit the class H on the `choice` of features. A kernel gives one term per bandwidth.

    The automatic class (None) and networks build on the features alone, and get no terms.
    """
    columns = getattr(shape_model, "columns", None)
    selection = Selection.fit(source, features=choice, columns=columns)
    grouping = _grouping(shape_model)
    encoder = Encoder.fit(
        source, selection, grouping, every_group=grouping == "all", targets=targets
    )
    features = encoder.transform(source)
    terms: list[Term] = []
    if isinstance(shape_model, Groups):
        terms = _levels(encoder, features, "shape_model", shape_model.intersections)
    elif isinstance(shape_model, Linear) and features.matrix.size:
        terms = [LinearTerm(_all(features))]
    elif isinstance(shape_model, GaussianKernel):
        terms = _kernels(shape_model, features, _all(features), _SHAPE_BANDWIDTHS)
    return Basis(encoder, features, terms)


def _grouping(function_class: FunctionClass | None) -> Grouping:
    return "all" if isinstance(function_class, Groups) else "labels"


def _all(features: Features) -> Array:
    return np.arange(features.matrix.shape[1])


def _kernels(
    kernel: GaussianKernel, features: Features, columns: Array, shares: tuple[float, ...]
) -> list[Term]:
    if len(columns) == 0:
        return []
    if kernel.bandwidth == "auto":
        bandwidths = [share * typical_distance(features, columns) for share in shares]
    else:
        bandwidths = [float(kernel.bandwidth)]
    return list(KernelTerm.fit(features, columns, kernel.n_landmarks, bandwidths))


def _levels(
    encoder: Encoder,
    features: Features,
    argument: str,
    intersections: bool = False,
    strict: bool = True,
) -> list[Term]:
    """Return the group terms. Beyond the limits, refuse them if `strict`, or else drop some."""
    if intersections and encoder.labels:
        terms = [LevelsTerm(list(range(len(encoder.labels))), np.unique(features.codes, axis=0))]
    else:
        terms = [
            LevelsTerm([j], np.arange(len(labels))[:, None])
            for j, labels in enumerate(encoder.labels)
        ]
    sizes = np.array([len(term.cells) for term in terms], dtype=int)
    if strict and (sizes.sum() > MOST_GROUPS or (sizes > max(len(features) / 2, 10)).any()):
        raise ValueError(
            f"{argument} finds {sizes.sum()} groups in {len(features)} rows. The limit is "
            f"{MOST_GROUPS} groups, with two rows each on average. Merge rare groups, leave out "
            "identifiers (choose with columns=), or use 'kernel' for continuous values."
        )
    return [term for term, total in zip(terms, sizes.cumsum()) if total <= MOST_GROUPS]
