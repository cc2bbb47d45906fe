"""What a function class must supply: its basis as F, on Z, and as H, on X."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from .._data.sources import Selection, Source
from .._persistence import Persistent
from .._typing import Array
from .encoder import Encoder, Features, Grouping
from .terms import GroupTerm, Term

_MOST_DENSE_GROUPS = 500  # whitening is cubic in them, and the step's directions are dense


@dataclass
class Basis:
    """A function class on the learning rows: group terms, then others with their damping."""

    encoder: Encoder
    features: Features
    groups: list[GroupTerm] = field(default_factory=list)
    damped: list[tuple[Term, float]] = field(default_factory=list)
    alternatives: bool = False  # the minimax step takes one of the terms, not their sum

    @cached_property
    def large_groups(self) -> list[GroupTerm]:
        """The group terms, cut down to their largest groups if there are too many."""
        if sum(len(term.cells) for term in self.groups) <= _MOST_DENSE_GROUPS:
            return self.groups
        sizes = [term.expand(self.features).sum(axis=0) for term in self.groups]
        kept = np.zeros(sum(map(len, sizes)), dtype=bool)
        kept[np.argsort(-np.concatenate(sizes), kind="stable")[:_MOST_DENSE_GROUPS]] = True
        masks = np.split(kept, np.cumsum([len(term.cells) for term in self.groups]))
        pairs = zip(self.groups, masks)
        return [GroupTerm(term.columns, term.cells[mask]) for term, mask in pairs if mask.any()]

    @property
    def terms(self) -> list[Term]:
        """The terms that may be expanded densely."""
        return [*self.large_groups, *(term for term, _ in self.damped)]

    @property
    def columns(self) -> Array:
        return np.arange(self.features.matrix.shape[1])

    @property
    def numbers(self) -> Array:
        """The columns of the features that are not indicators of groups."""
        return np.arange(self.encoder.n_numbers + len(self.encoder.scaler.flagged))

    def add_groups(self, intersections: bool = False) -> None:
        labels = self.encoder.labels
        if intersections and labels:
            cells = np.unique(self.features.codes, axis=0)
            self.groups = [GroupTerm(list(range(len(labels))), cells)]
        else:
            counts = map(len, labels)
            self.groups = [GroupTerm([j], np.arange(n)[:, None]) for j, n in enumerate(counts)]


class FunctionClass(Persistent, BaseEstimator):
    """Base of the classes that serve as `conditioning` (F) or `shape_model` (H)."""

    columns: Any = None
    intersections = False
    _grouping: Grouping = "labels"

    def _check(self) -> None:
        """Refuse invalid settings."""
        if hasattr(self.columns, "transform"):
            raise ValueError(
                "columns takes names, positions or a function, not a transformer. Give the "
                "transformer to the calibrator as features=, or pass its fitted transform method."
            )

    def _span_f(self, basis: Basis) -> None:
        """Add the terms of F to the basis."""
        raise NotImplementedError

    def _span_h(self, basis: Basis) -> None:
        """Add the terms of H to the basis. Without any, the learner finds its own."""

    def _as_f(self, source: Source, targets: Array | None = None) -> Basis:
        selection = Selection.fit(source, columns=self.columns)
        # Of X as a whole, rare labels are more likely identifiers than groups.
        chosen = source.name != "X" or bool(selection.steps) or self._grouping == "all"
        basis = self._basis(source, selection, chosen, targets)
        self._span_f(basis)
        return basis

    def _as_h(self, source: Source, features: Any, targets: Array | None = None) -> Basis:
        selection = Selection.fit(source, features=features, columns=self.columns)
        basis = self._basis(source, selection, self._grouping == "all", targets)
        self._span_h(basis)
        return basis

    def _basis(self, source: Source, selection: Selection, every: bool, targets: Any) -> Basis:
        encoder = Encoder.fit(source, selection, self._grouping, every_group=every, targets=targets)
        return Basis(encoder, source.encoded(encoder))
