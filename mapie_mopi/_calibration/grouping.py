"""Where the groups that have a promise are read from, so that other rows can renew it."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from .._data.codes import same_groups
from .._data.conditioning import frame_of
from .._data.containers import listing
from .._data.meanings import label_key
from .._data.sources import Selection, Source
from .._data.table import Column, read_table
from .._persistence import record
from .._typing import Array
from .groups import Group, list_groups


def shown_by(grouping: "Grouping | None") -> Selection:
    """Return the selection of X in which the groups show."""
    return Selection([]) if grouping is None else grouping.shown


@record("promise")
class Promise:
    """A `Group` without its rows, and without the labels of Z if any of them is masked."""

    name: str | None
    visible: dict[int, Any]
    label: int | None
    digest: str

    @classmethod
    def of(cls, group: Group) -> "Promise":
        return cls(None if group.digest else group.name, group.visible, group.label, group.digest)

    def key(self, exact: bool) -> tuple[Any, ...]:
        shown = ((j, own if exact else label_key(own)) for j, own in self.visible.items())
        return self.label, self.digest, *shown


@record("grouping")
class Grouping:
    """Some `columns` of a `selection` of Z, whose own columns had these `names`; or else of X.

    The first `n_crossed` of them are crossed. `twins` has the position of each among the columns
    `shown` of X, or None if it is masked or is the true class.
    """

    names: list[Any] | None
    selection: Selection
    columns: list[int]
    n_crossed: int
    shown: Selection
    twins: list[int | None]
    promises: list[Promise]

    def groups(
        self, columns: list[Column], twins: list[Column | None], labels: Array | None
    ) -> list[Group]:
        """Return the groups of some rows. With `labels`, the first column is the true class."""
        pairs = [
            None if j is None or own is None else (j, own) for j, own in zip(self.twins, twins)
        ]
        n = self.n_crossed or len(columns)
        groups = list_groups(columns[:n], self.n_crossed > 0, pairs[:n], labels)
        return groups + list_groups(columns[n:], False, pairs[n:])

    def promising(self, groups: list[Group]) -> "Grouping":
        return replace(self, promises=[Promise.of(group) for group in groups])

    def absent(self, groups: list[Group]) -> list[Group]:
        """Return the groups that have a promise but are not among these, each with no rows."""
        found = [Promise.of(group) for group in groups]
        spelt, left = {own.key(True) for own in found}, Counter(own.key(False) for own in found)
        absent, masked = [], f"a group of {listing(self.names or ['Z'])} that earlier rows had"
        # A label that is spelt as before comes first, so that a lookalike cannot take its place.
        for own in sorted(self.promises, key=lambda own: own.key(True) not in spelt):
            left[own.key(False)] -= 1
            if left[own.key(False)] < 0:
                rows = np.zeros(0, dtype=int)
                absent.append(Group(own.name or masked, rows, own.visible, own.label, own.digest))
        return absent

    def read(
        self, source: Source, z: Source, true: Column | None
    ) -> tuple[list[Column], list[Column | None]]:
        """Return the columns of other rows, and their twins. `z` is `source` if Z is not given."""
        every = source.columns(self.shown) if any(j is not None for j in self.twins) else []
        twins = [None if j is None else every[j] for j in self.twins]
        if self.names is None and z is not source:
            raise ValueError(
                "Z was given, but the estimator was calibrated without one, so its promise is for "
                "the groups of X. Leave Z out, or fit again with it."
            )
        if self.names is None or z is not source:
            columns = self._arranged(z, true).columns(self.selection)
            return [columns[j] for j in self.columns], twins
        known = [replace(true, name=self.names[0]), *twins[1:]] if true else twins
        if any(own is None for own in known):
            raise ValueError(
                f"guarantee='group' promises the level in each group of Z ({listing(self.names)}), "
                "and X does not show them all. Pass Z= for these rows, as it was at fit."
            )
        return [own for own in known if own], twins

    def _arranged(self, z: Source, true: Column | None) -> Source:
        """Return Z with its columns as they were at fit: by name if it has them all."""
        if self.names is None:
            return z
        columns = read_table(z.data, "Z")
        found, wanted = [own.name for own in columns], self.names[true is not None :]
        if found == wanted and true is None:
            return z
        if len(set(found)) == len(found) and set(wanted) <= set(found):
            columns = [columns[found.index(name)] for name in wanted]
        elif not any(map(_is_unnamed, [*found, *wanted])):
            columns = []  # Both have names of their own, so these are other attributes.
        elif true is not None and len(columns) > len(wanted):
            columns = [own for own in columns if not same_groups(own, true)]
        if len(columns) != len(wanted):
            raise ValueError(
                f"Z has the column(s) {listing(found)}, but had {listing(self.names)} at fit, and "
                "the promise is for their groups. Pass the same columns."
            )
        first = [replace(true, name=self.names[0])] if true else []
        return Source(frame_of(first + columns, z.data), "Z")


def _is_unnamed(name: Any) -> bool:
    """Tell whether a column was named by its position, for want of a name."""
    return not isinstance(name, str) or name.partition("[")[0] in ("X", "Z")
