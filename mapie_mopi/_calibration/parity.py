"""Who bears the size of the sets: the smallest group's mean size over the largest's.

This only reports. The rows that it measures never choose the sets.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data.codes import group_codes
from .._data.containers import chunks, take_rows
from .._data.sources import Selection, Source
from .._data.weights import effective_count
from .._features.encoder import Encoder
from .._learning.job import Job, Learned
from .._learning.set_model import ShapeModel
from .._levels.evidence import Use
from .._levels.groups import Group, split_by
from .._quantiles import SLACK, finite_quantile
from .._shapes.class_thresholds import ClassTask
from .._shapes.interval import IntervalTask
from .._shapes.shape import Shape
from .._typing import Array
from .._warnings import warn
from .fitted import Calibration

_MOST_ROWS = 5000  # more only cost time
_LEAST_GROUP_ROWS = 10  # the mean size of a smaller group is mostly noise
_FOUR_FIFTHS = 0.8  # the usual bar for disparate impact
_LEAST_FALL = 0.02
_Z_SCORE = 2.0


@dataclass(frozen=True)
class Parity:
    """The lowest ratio within any column of Z, its standard error, and the two groups."""

    ratio: float
    error: float = 0.0
    smallest: str = ""
    largest: str = ""

    def is_clearly_below(self, bar: float, bar_error: float = 0.0) -> bool:
        return bar - self.ratio > max(_Z_SCORE * np.hypot(self.error, bar_error), _LEAST_FALL)


_UNKNOWN = Parity(np.nan)


def measure_parity(job: Job, learned: Learned, fitted: Calibration) -> list[tuple[Parity, Parity]]:
    """Return the parity of plain sets and of the fitted ones, at each of the user's levels."""
    rows = np.flatnonzero(learned.uses == Use.FIXING)
    if len(rows) > _MOST_ROWS:
        rows = np.sort(np.random.default_rng(job.settings.seed).choice(rows, _MOST_ROWS, False))
    columns = [] if job.rows.is_sample else _groups_by_column(job, rows)
    if not columns:
        return [(_UNKNOWN, _UNKNOWN)] * len(fitted.levels)
    levels = fitted.tail_levels(fitted.levels)
    plain = _plain_sizes(job, learned, rows, levels)
    served = np.vstack(
        [
            _served_sizes(job, fitted, rows[part], levels)
            for part in chunks(len(rows), job.source.chunk_rows)
        ]
    )
    weights = np.ones(len(rows)) if job.rows.weights is None else job.rows.weights[rows]
    weights = weights / weights.max()
    clusters = job.clusters_of(rows)
    return [
        (_parity(before, columns, weights, clusters), _parity(after, columns, weights, clusters))
        for before, after in zip(plain.T, served.T)
    ]


def warn_of_burden(parities: list[tuple[Parity, Parity]], levels: Array, equalize: str) -> None:
    """Warn once, of the first level at which the sizes are less equal than they should be."""
    for level, (before, after) in zip(levels, parities):
        if not after.ratio < _FOUR_FIFTHS:
            continue
        found = (
            f"at level {level:g} the sets of {after.smallest} are {after.ratio:.2f} of the size of "
            f"those of {after.largest}, where plain sets have a size parity of {before.ratio:.2f}"
        )
        if equalize == "size" and after.is_clearly_below(_FOUR_FIFTHS):
            warn(
                f"Set sizes could not be made equal across Z: {found}. X may say too little about "
                "Z, or max_inflation may bind."
            )
            return
        if equalize != "size" and after.is_clearly_below(before.ratio, before.error):
            warn(
                f"Even coverage costs some groups more than others: {found}. If a larger set is a "
                "burden, compare equalize='size'."
            )
            return


def _groups_by_column(job: Job, rows: Array) -> list[list[Group]]:
    """Return the sizeable groups of each column of Z that has two or more."""
    conditioning = job.settings.conditioning
    if not len(rows) or (job.rows.z is None and conditioning.columns is None):
        return []
    z = job.z.take(rows)
    selection = Selection.fit(z, columns=conditioning.columns)
    encoder = Encoder.fit(z, selection, conditioning._grouping, every_group=True)
    columns = []
    for column in encoder.group_columns(z):
        codes, labels = group_codes(column)
        members = zip(labels, split_by(codes, len(labels)))
        groups = [Group(f"{column.name}={label}", places) for label, places in members]
        columns.append([group for group in groups if len(group.rows) >= _LEAST_GROUP_ROWS])
    return [groups for groups in columns if len(groups) > 1]


def _parity(
    sizes: Array, columns: list[list[Group]], weights: Array, clusters: Array | None
) -> Parity:
    if not np.isfinite(sizes).all():
        return _UNKNOWN
    if not sizes.any():
        return Parity(1.0)
    sizes = sizes / sizes.max()
    found = []
    for groups in columns:
        means = np.array([np.average(sizes[g.rows], weights=weights[g.rows]) for g in groups])
        smallest = groups[means.argmin()]
        largest = groups[means.argmax()]
        ratio = float(means.min() / means.max()) if means.any() else 1.0
        errors = [
            sizes[g.rows].std()
            / effective_count(weights[g.rows], take_rows(clusters, g.rows)) ** 0.5
            for g in (smallest, largest)
        ]
        error = float(np.hypot(errors[0], ratio * errors[1]) / (means.max() or 1.0))
        found.append(Parity(ratio, error, smallest.name, largest.name))
    return min(found, key=lambda parity: parity.ratio)


def _plain_sizes(job: Job, learned: Learned, rows: Array, levels: Array) -> Array:
    shapes = []
    thetas = []
    offsets = []
    for task in job.tasks:
        shape = task.plain_shape(learned.learning)
        plain = ShapeModel(shape, shape.start(shape.encode(task.response[learned.learning])))
        margins = plain.constant_margins(task.response[job.conformalizing])
        shifts = [finite_quantile(margins, level) + SLACK for level in levels]
        shapes.append(shape)
        thetas.append(np.tile(plain.start, (len(rows), 1)))
        offsets.append(np.tile(shifts, (len(rows), 1)))
    return _sizes(job, shapes, thetas, offsets, rows)


def _served_sizes(job: Job, fitted: Calibration, rows: Array, levels: Array) -> Array:
    source: Source = job.source.take(rows)
    unwatched = fitted.unwatched()
    task = job.tasks[0]
    if isinstance(task, ClassTask):
        return unwatched.label_sets(source, task.values_of(rows), fitted.levels).sum(axis=1)
    tails = range(fitted.n_tails)
    thetas, offsets = zip(*(unwatched.parameters(source, levels, tail) for tail in tails))
    if not np.isfinite(offsets).all():
        return np.full((len(rows), len(levels)), np.inf)
    return _sizes(job, [fitted.shape_of(tail) for tail in tails], thetas, offsets, rows)


def _sizes(job: Job, shapes: list[Shape], thetas: Any, offsets: Any, rows: Array) -> Array:
    """Return the sizes (n, L) of whole sets, given each tail's theta and offsets (n, L)."""
    task = job.tasks[0]
    if isinstance(task, IntervalTask) and len(shapes) == 2:
        initial = task.response[rows, 1:]
        tails: Any = zip(shapes, thetas, offsets)
        high, low = (shape.ends(theta, offset, initial)[0] for shape, theta, offset in tails)
        first: Any = shapes[0]
        limits = np.reshape(first.target.limits(initial), (2, -1, 1))
        return np.abs(high.clip(*limits) - low.clip(*limits))
    total = np.zeros(offsets[0].shape)
    for task, shape, theta, of_tail in zip(job.tasks, shapes, thetas, offsets):
        sizes = task.sizes(shape, rows)
        for k, offset in enumerate(of_tail.T):
            total[:, k] += sizes(np.column_stack([offset, theta[:, 1:]]))
    return total
