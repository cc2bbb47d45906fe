"""The result of an audit: tables first, and views of them on request."""

from collections.abc import Mapping
from os import PathLike
from typing import Any, Self

from .._data.arguments import check_flag, require
from .._mapie.opening import open_estimator
from .._persistence import Persistent
from .assemble import assemble
from .lazy import is_lazy, reduce_estimators
from .options import DEFAULT_TOLERANCE, read_options
from .reading.audited_rows import is_table, read_audited_rows
from .reading.estimators import described_method
from .reading.outcomes import named_items, with_review
from .reading.remembered import (
    Clusters,
    remembered_clusters,
    table_with_names,
    warn_of_unknown_clusters,
)
from .reading.row_arguments import read_row_arguments
from .report.export import as_dict
from .report.notebook import displayed_as_figure
from .report.page import as_fragment, as_page
from .report.plots import choose_table, draw, figure_size
from .report.svg import DRAWING
from .report.text import as_text
from .report.writing import replace_file
from .saved import packed, unpacked
from .stand_ins import stand_ins
from .statistics.tables import Tables
from .statistics.verdicts import worst_verdict
from .upgrade import upgraded


class CoverageAudit(Tables, Persistent):
    """Verdicts on coverage, and set sizes, by group. From `audit_coverage` or `from_estimator`.

    It holds figures for groups, and no row of the data. Tables of groups gain the outer index
    levels `method`, if the predictions came in a dict, and `confidence_level`, if there are
    several. The manual's page on the audit defines every column.

    Attributes
    ----------
    by_group : pandas.DataFrame
        One row per group; with several columns in Z, per combination that occurs. It gives `n`,
        `coverage`, `mean_size` and the `verdict`: "fail" if the interval `joint_low` to
        `joint_high` lies below the level less `tolerance`, "pass" if none of it does, and else
        "unclear", with the `rows_needed` to settle it. For label sets, or with `review_above`, it
        also gives the `review_rate`.
    by_column : dict of pandas.DataFrame
        The same table for each column of Z alone. Empty for fractional groups.
    overall : pandas.DataFrame
        The same columns for all rows together, with one row per method and level.
    by_class, by_group_and_class : pandas.DataFrame
        The same columns by true class, and by class within group. Empty unless sets hold labels.
    slices : pandas.DataFrame
        Under-covered parts of X, each with its `rule` and its figures on the rows that the search
        did not see. Empty if none is confirmed, or if there was no X.
    size_change : pandas.DataFrame
        For each row of `by_group`, the relative `change` in mean size from the first method, with
        its interval. Empty for a single method.
    summary : pandas.DataFrame
        One row per method and level and, with several columns in Z, per `grouping`. It gives the
        method's `verdict` and whether `groups_differ`, with `largest_gap` and `miss_ratio` and
        their intervals; and the burden, as `size_parity` and `review_gap` with theirs.
    local_coverage : dict of pandas.DataFrame
        For each binned column, `n`, `coverage`, `ci_low` and `ci_high` in up to 50 overlapping
        windows, indexed by the window's mean.
    tolerance : float
        How far below the level coverage may be and still pass.
    ax_ : matplotlib.axes.Axes
        The axes of the last `plot`. Not saved or copied with the audit.
    figure_ : matplotlib.figure.Figure
        The figure of the last `plot`. Not saved or copied with the audit.
    """

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any,
        Z: Any,
        *,
        bins: Any = None,
        fractional: bool | str = False,
        random_state: Any = 0,
        tolerance: float = DEFAULT_TOLERANCE,
        sample_weight: Any = None,
        groups: Any = None,
        predict_kwargs: Mapping[str, Any] | None = None,
        review_above: float | None = None,
        min_size_parity: float | None = None,
        explain: bool = True,
    ) -> Self:
        """Audit a fitted estimator, taking the levels, classes and promise from it.

        Parameters
        ----------
        estimator : conformal estimator, or dict of them
            Ours or MAPIE's, alone or at the end of a pipeline or a search. A dict from method
            names to estimators compares each with the first.
        X : whatever the model takes, with n rows
            Held-out rows. If they are a dense table, it is searched for under-covered slices.
            Dask collections are predicted and reduced partition by partition.
        y, Z, bins, fractional, random_state, tolerance, sample_weight
            As in `audit_coverage`.
        groups : array-like or data frame of n rows, or column names of X, default=None
            The person or site of each row. By default, the column that the estimator was given as
            `groups`. If it was given values, leaving this out raises a warning.
        predict_kwargs : dict, default=None
            Passed to `predict_interval`, `predict_set` or `predict_region`. MAPIE's
            `TimeSeriesRegressor` takes its `confidence_level` from here, and otherwise 0.9. Sets
            that are infinite for want of rows are audited with a warning, unless this gives
            `allow_infinite_bounds`.
        review_above, min_size_parity
            As in `audit_coverage`.
        explain : bool, default=True
            Where the groups' sizes differ, find the columns of X that stand in for Z. That takes
            up to some 60,000 further predictions for each method. It is not done on Dask.

        Returns
        -------
        audit : CoverageAudit
        """
        options = read_options(
            bins, fractional, random_state, tolerance, review_above, min_size_parity
        )
        if isinstance(estimator, list | tuple):
            raise TypeError(
                f"estimator is a {type(estimator).__name__}. To compare several, pass a dict from "
                "each method's name to its estimator."
            )
        caller = "CoverageAudit.from_estimator"
        items = {
            name: open_estimator(item, name, caller, predict_kwargs).showing_infinite()
            for name, item in named_items(estimator, "estimator").items()
        }
        names = list(estimator) if isinstance(estimator, Mapping) else None
        check_flag(explain, "explain")
        if Z is None:
            raise ValueError("Z is None. Pass the attribute to audit by, with one value per row.")
        clusters = Clusters(groups)
        if groups is None and X is not None:
            clusters = remembered_clusters(items.values(), X)
        if clusters.are_unknown:
            warn_of_unknown_clusters("the verdicts may be surer than the rows allow")
        given = {"y": y, "X": X, "sample_weight": sample_weight, "groups": clusters.groups}
        if is_lazy(given, Z):
            rows, methods, tally = reduce_estimators(items, Z, given, options)
            audit = cls(**assemble(rows, methods, names, options, tally))
        else:
            methods = [described_method(opened, X, y, name) for name, opened in items.items()]
            methods = with_review(methods, options.review_above)
            has_labels = any(method.classes for method in methods)
            table = table_with_names(next(iter(items.values())), X, Z, clusters.groups)
            arguments = read_row_arguments(table, y, Z, clusters.groups, sample_weight, has_labels)
            rows = read_audited_rows(arguments, y, X if is_table(X) else None, methods, options)
            audit = cls(**assemble(rows, methods, names, options))
            if explain and rows.features and not options.fractional:
                estimators = list(items.values())
                audit._facts["proxies"] = stand_ins(audit, estimators, X, rows, random_state)
        audit._facts["clusters_are_unknown"] = clusters.are_unknown
        return audit

    @property
    def verdict(self) -> str:
        """The verdict on the whole audit: "pass", "fail" or "unclear".

        It fails if all rows together, a group, a class or a required size parity fails, and passes
        if they all pass. Of several methods or levels it is the worst; `summary["verdict"]` has
        each one's.
        """
        return worst_verdict(self.summary["verdict"])

    def plot(self, kind: str = "coverage", *, column: Any = None, ax: Any = None) -> Self:
        """Draw every method and level on one pair of axes. Needs the `plot` extra.

        Of more than 30 groups, the 30 with the best evidence of under-coverage are drawn.

        Parameters
        ----------
        kind : {"coverage", "size", "review", "class", "local"}, default="coverage"
            Coverage by group, with the intervals that decide the verdicts; mean set size or review
            rate by group; coverage by true class; or coverage along a continuous column.
        column : str, default=None
            The column of Z to draw. By default, `by_group`, or the only continuous column.
        ax : matplotlib.axes.Axes, default=None
            Where to draw. By default, in a new figure.

        Returns
        -------
        self : CoverageAudit
            The audit, with `ax_` and `figure_` set. In a notebook, it shows as the figure alone.
        """
        table = choose_table(self, kind, column)
        with DRAWING:
            if ax is None:
                pyplot = require("matplotlib.pyplot", "plot", "Plotting")
                size = figure_size(self, table, kind)
                _, ax = pyplot.subplots(figsize=size, layout="constrained")
            draw(ax, self, table, kind)
        self.ax_ = ax
        self.figure_ = ax.figure
        return displayed_as_figure(self, ax.figure)

    def to_html(
        self,
        path: str | PathLike[str],
        title: str = "Coverage audit",
        notes: Mapping[Any, Any] | str | None = None,
    ) -> None:
        """Write a report to sign, as one page. Needs the `plot` extra.

        It opens with whether every group is covered, who pays, and what to do next. The rest is
        folded on a screen, and shown in print. The page has no script and loads nothing. Of more
        than 500 groups, a table lists the 500 with the best evidence of under-coverage.

        Parameters
        ----------
        path : str or path-like
            The file to write. An existing file is replaced, or left whole if writing fails.
        title : str, default="Coverage audit"
        notes : dict or str, default=None
            Your own remarks, such as {"Target": "yearly cost, EUR"}. They are shown as text.
        """
        page = as_page(self, title, notes)
        replace_file(path, page.encode("utf-8", errors="backslashreplace"))

    def to_dict(self) -> dict[str, Any]:
        """Return the verdicts, tables and facts as values that strict JSON takes.

        Returns
        -------
        record : dict
            It has the `version` of its layout, the `verdict`, and one entry of `results` for each
            method and level. The verdict is the worst of `group_verdict`, which is for all rows
            and the groups of Z, `class_verdict` and `size_verdict`; the last two may be None.
            NaN is None, and infinity is the text "Infinity". The manual defines every key.
        """
        return as_dict(self, self.verdict)

    def __repr__(self) -> str:
        return as_text(self)

    def _repr_html_(self) -> str:
        return as_fragment(self)

    def __getstate__(self) -> dict[str, Any]:
        bare = object.__new__(type(self))
        drawing = ("ax_", "figure_", "_ipython_display_")
        vars(bare).update(packed({k: v for k, v in vars(self).items() if k not in drawing}))
        return Persistent.__getstate__(bare)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        vars(self).update(upgraded(unpacked(vars(self))))
