"""The calibrator."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from functools import partial
from numbers import Integral
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from ._calibration.fitted import Calibration, distinct_levels, tail_levels
from ._calibration.fitting import calibrate
from ._calibration.following import measure_stream
from ._calibration.measuring import Measures
from ._calibration.parity import warn_of_burden
from ._calibration.renewal import measure_fresh, renew
from ._data import arguments as check
from ._data.arrays import read_levels, read_vector
from ._data.clusters import warn_of_few_clusters
from ._data.rows import Rows, read_rows
from ._data.schema import refuses_z
from ._data.sources import Source
from ._data.table import Column
from ._features.function_class import FunctionClass
from ._features.group_functions import Groups
from ._features.kernel import AutomaticConditioning, GaussianKernel
from ._features.linear import Linear
from ._learning.diagnosis import Report
from ._learning.job import Job, Settings
from ._learning.minimax.judge import TreeConditioning
from ._learning.pilots.additive.learner import SpanLearner
from ._learning.pilots.automatic import AutomaticLearner
from ._learning.pilots.network import NeuralNet
from ._learning.pilots.pilot import Learner
from ._learning.pilots.trees import TreeLearner
from ._levels.rules import RULES, LevelRule
from ._persistence import Persistent
from ._progress import progress_bar
from ._shapes.class_thresholds import ClassTask
from ._shapes.shape import Task
from ._shapes.threshold import ThresholdTask
from ._threads import one_blas_thread
from ._typing import Array
from ._warnings import UnevenCoverageWarning, warn

_SPANS = {"groups": Groups, "linear": Linear, "kernel": GaussianKernel}
_CONDITIONINGS = {"auto": AutomaticConditioning, **_SPANS, "trees": TreeConditioning}
_SHAPE_MODELS = {
    "auto": AutomaticLearner,
    "constant": lambda: None,
    **_SPANS,
    "trees": TreeLearner,
    "mlp": NeuralNet,
}


class MOPICalibrator(Persistent, BaseEstimator):
    """Learn the size and shape of each prediction set, so that coverage holds given Z.

    Pass it as `calibrator=` to an estimator, or use it alone on conformity scores. The sets
    depend on X only, so Z may be masked at prediction.

    Parameters
    ----------
    conditioning : str or function class, default="auto"
        The functions of Z across which coverage is evened out: "groups", "kernel", "linear", or
        an object such as `Groups()`. "auto" takes groups for labels, booleans and up to 20
        distinct integers, and a kernel for other numbers. "trees" adds to that what boosted
        trees find in the misses.
    shape_model : str or function class, default="auto"
        The functions of X that the sets may follow: "groups", "linear", "kernel", "trees", "mlp",
        or an object such as `NeuralNet()`. "auto" finds curves, steps and interactions, blends in
        boosted trees where they help intervals and regions, and also uses an estimate of Z from X.
        "constant" is plain split conformal.
    guarantee : {"marginal", "group", "cross", None}, default="marginal"
        How the level is fixed. "marginal" and "group" hold rows out, and promise the level on
        average or within every group, for any number of rows. "cross" learns from all rows and
        is approximate. None makes no shift, as in the paper.
    max_inflation : float or None, default=0.2
        How much larger than plain split conformal's the mean set may grow, per dimension, as
        measured on the learning rows. None lifts the cap.
    pilot : bool, default=True
        Start from a likelihood fit of the sets, rather than from a constant.
    penalty : float or "auto", default="auto"
        Weight of the squared distance from the pilot. "auto" tunes it on held-out folds.
    smoothing : float or "auto", default="auto"
        Width of the surrogate for a miss, on the log scale of the scores.
    surrogate : {"sigmoid", "erf"}, default="sigmoid"
        The smooth stand-in for a miss.
    features : "auto" or columns or callable or transformer, default="auto"
        What the shape model reads. "auto" is the encoded X with the model's predictions. An
        unfitted transformer is fitted on the learning rows; a fitted one stays as it is, even
        through `clone`.
    holdout_size : float, int or "auto", default="auto"
        Share or number of the rows that fix the level. "auto" is a third; but a quarter for
        regions and two learned ends, 45% for a threshold if Z has at most three groups, half for
        "group" (three quarters for label sets with a Z), more if the rows are few, and all of them
        with an estimator's `cross_fit`.
    n_jobs : int, default=None
        Threads for the pilot's learners and outputs, and joblib workers for the folds of tuning
        and of `cross_fit`. It never changes the sets.
    verbose : int, default=0
        Show a progress bar unless it is 0.
    random_state : int, generator or None, default=0
        Seeds the split of the rows, and any network.
    delta : float, default=None
        Promise that this very fit covers at the level, with probability 1 - delta over the rows
        it was given: overall, or under "group" in all groups at once. None promises the level on
        average over fits, so that about half of them fall a little short.
    equalize : {"coverage", "size"}, default="coverage"
        What is evened out across Z: how often the sets cover, or their mean size. Where the groups
        differ in noise, each comes at the cost of the other. The guarantees are the same.

    Attributes
    ----------
    confidence_level_ : ndarray of shape (L,)
        The fitted levels. The arrays below have one entry for each, in a row per tail if the
        score is asymmetric.
    n_learning_rows_, n_holdout_rows_ : int
        Rows that shaped the sets, and rows that fixed the level. Only the rows of a class with a
        constant threshold may count in both, since its own quantile undoes what they taught it.
        An estimator's `recalibrate` changes the second, and none of the figures below.
    n_effective_rows_ : float
        How many rows of equal weight would fix the level as steadily. With `groups=`, it counts
        people or sites.
    imbalance_before_, imbalance_after_ : ndarray
        Root mean square difference in coverage across Z, for plain split conformal and for
        these sets, with sampling noise removed. Measured out of fold on the learning rows, so
        0 if there are none; but if Z is given, the second is measured on the held-out rows.
    imbalance_error_ : ndarray
        The size of that noise. An `imbalance_after_` below twice this may be chance, and one of 0
        may hide as much.
    size_ratio_ : ndarray
        Mean size of the sets over plain split conformal's, on the same rows.
    size_parity_before_, size_parity_after_ : ndarray of shape (L,)
        The smallest group's mean size over the largest's, for plain split conformal and for these
        sets, on the rows that fixed the level. Of several columns of Z, the lowest. It is NaN if Z
        has no two groups of ten such rows, if sets are infinite, or for a Dask collection.
    penalty_, smoothing_, bandwidth_ : ndarray
        The chosen settings. The penalty is infinite where the minimax step was not needed, and
        the bandwidth is 0 where that step used no kernel.
    converged_, n_iter_ : ndarray
        Whether the solver converged, and in how many iterations.

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> X = rng.uniform(1, 5, size=(4000, 1))
    >>> scores = np.abs(rng.normal(scale=X[:, 0]))
    >>> MOPICalibrator().fit(X, scores).predict([[1.2], [3.0]]).round()  # 1.645 x
    array([[2.],
           [5.]])
    """

    delta: float | None = None  # for calibrators saved in format 1
    equalize = "coverage"  # and in format 2
    confidence_level_: Array
    imbalance_after_: Array
    _calibration: Calibration
    n_learning_rows_: int
    n_holdout_rows_: int

    def __init__(
        self,
        conditioning: Any = "auto",
        shape_model: Any = "auto",
        guarantee: str | None = "marginal",
        max_inflation: float | None = 0.2,
        pilot: bool = True,
        penalty: float | str = "auto",
        smoothing: float | str = "auto",
        surrogate: str = "sigmoid",
        features: Any = "auto",
        holdout_size: float | str = "auto",
        n_jobs: int | None = None,
        verbose: int = 0,
        random_state: Any = 0,
        delta: float | None = None,
        equalize: str = "coverage",
    ) -> None:
        self.conditioning = conditioning
        self.shape_model = shape_model
        self.guarantee = guarantee
        self.max_inflation = max_inflation
        self.pilot = pilot
        self.penalty = penalty
        self.smoothing = smoothing
        self.surrogate = surrogate
        self.features = features
        self.holdout_size = holdout_size
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state
        self.delta = delta
        self.equalize = equalize

    def fit(
        self,
        X: Any,
        scores: Any,
        Z: Any = None,
        confidence_level: Any = 0.9,
        groups: Any = None,
        population_weight: Any = None,
    ) -> Self:
        """Learn a threshold for the scores, as a function of X.

        Parameters
        ----------
        X : array, data frame or sparse matrix of n rows
            Rows that the model behind the scores was not trained on.
        scores : array-like of shape (n,)
            Conformity scores, larger for worse fits.
        Z : array-like or data frame of n rows, or column names of X, default=None
            What coverage should hold across. None means X.
        confidence_level : float or list of float, default=0.9
            One level or several.
        groups : array-like or data frame of n rows, or column names of X, default=None
            The person or site of each row, if rows repeat. The promise is then for a new one.
        population_weight : array-like of shape (n,), function of X or number, default=None
            How many of the population served each row stands for. The level and the evenness are
            then those of that population. A function also weighs each new row, and is saved.

        Returns
        -------
        self
        """
        read_scores = partial(read_vector, name="scores")
        rows = read_rows(X, scores, Z, groups, read_y=read_scores, y_name="scores")
        rows = rows.weighted(population_weight)

        def sizes_of(positions: Array) -> Callable[[Array], Array]:
            values = rows.y[positions]
            origin = 0 if values.min() >= 0 else np.median(values)
            return lambda thresholds: (thresholds - origin).clip(min=0)

        task = ThresholdTask(rows.y, None, sizes_of)
        fit_calibrator(self, rows, Source(X), [task], read_levels(confidence_level))
        return self

    @refuses_z
    def predict(self, X: Any) -> Array:
        """Return each row's thresholds, of shape (m, L).

        A threshold is infinite where there were too few rows for its level.
        """
        check_is_fitted(self, "confidence_level_")
        calibration = self._calibration
        if calibration.n_tails > 1:
            raise ValueError(
                "This calibrator holds the two tails of an asymmetric score, not one threshold. "
                "Call the estimator's predict_interval."
            )
        calibration.schema.check(X, type(self).__name__)
        return calibration.thresholds(Source(X), calibration.tail_levels(calibration.levels))

    @property
    def n_effective_rows_(self) -> float:
        if "_calibration" not in vars(self):
            raise AttributeError("n_effective_rows_ exists only once the calibrator is fitted.")
        return self._calibration.n_effective or float(self._calibration.n_fixing)

    def __sklearn_clone__(self) -> Self:
        # A plain clone would untrain a fitted embedding, which would then be fitted afresh.
        settings = copy.deepcopy(self.get_params(deep=False))
        return super().__sklearn_clone__().set_params(**settings)


def fit_calibrator(
    calibrator: MOPICalibrator,
    rows: Rows,
    source: Source,
    tasks: Sequence[Task],
    levels: Array,
    is_pooled: bool = False,
    is_missed: Array | None = None,
) -> Array:
    """Calibrate one task, or two tails, and return the rows that were learned from.

    `source` is X with the model's predictions. If `is_pooled`, MAPIE will take one quantile for all
    rows. The rows of `is_missed` count as outside their sets. If the rows are a sample, `renewed`
    must follow.
    """
    distinct = distinct_levels(levels, len(tasks))
    settings = read_settings(calibrator)
    source = _knowing(source, rows, has_true_class=isinstance(tasks[0], ClassTask))
    n_stages = len(tasks) * (len(distinct) + 1)
    with progress_bar(n_stages, "stage", calibrator.verbose) as bar, one_blas_thread():
        job = Job(rows, source, tasks, distinct, settings, bar.update)
        fit = calibrate(job, levels, is_pooled, is_missed)
        bar.update(n_stages - bar.n)

    # Warnings may be raised as errors, so they come before any attribute changes.
    fitted = fit.calibration
    reports = [report for of_task in fit.reports for report in of_task]
    complaint = next((report.complaint for report in reports if report.complaint), None)
    if complaint and settings.equalize == "coverage":
        warn(complaint.text(fitted.per_group, may_lift=not is_pooled), UnevenCoverageWarning)
    if fitted.n_clusters is not None and not rows.is_sample:
        warn_of_few_clusters(fitted.too_few_rows(levels))
    warn_of_burden(fit.parities, levels, settings.equalize)
    if not all(report.converged for report in reports):
        warn("The solver did not converge. Raise penalty or smoothing.", ConvergenceWarning)
    order = [list(distinct).index(level) for level in tail_levels(levels, len(tasks))]
    calibrator.__dict__.update(
        _reported(fit.reports, order),
        confidence_level_=levels,
        size_parity_before_=np.array([before.ratio for before, _ in fit.parities]),
        size_parity_after_=np.array([after.ratio for _, after in fit.parities]),
        _calibration=fitted,
        n_learning_rows_=fitted.n_learning,
        n_holdout_rows_=fitted.n_holdout,
    )
    return fit.learning


def _knowing(source: Source, rows: Rows, has_true_class: bool) -> Source:
    """Tell the encoding of X which groups it must keep, and which column would name a person."""
    z_columns = rows.z_columns[1:] if has_true_class else rows.z_columns
    people = [] if rows.clusters is None else [Column("groups", rows.clusters.astype(object))]
    return replace(source, z_columns=z_columns, forbidden=source.forbidden + people)


def _reported(reports: list[list[Report]], order: list[int]) -> dict[str, Array]:
    """Return the figures as attributes, with the levels in this order and a row for each tail."""
    attributes = {}
    for name in (field.name for field in fields(Report) if field.name != "complaint"):
        values = np.array([[getattr(of_task[k], name) for k in order] for of_task in reports])
        attributes[f"{name}_"] = values[0] if len(values) == 1 else values
    return attributes


def measured_by(
    calibrator: MOPICalibrator,
    rows: Rows,
    source: Source,
    responses: Sequence[Array],
    labels: Array | None = None,
) -> Measures:
    """Return what `renewed` needs to know of some rows."""
    fitted = calibrator._calibration
    if rows.is_stream:
        return measure_stream(fitted, rows, source, responses, has_classes=labels is not None)
    reads_all_of_x = _unless_auto(calibrator.features) is None
    conditioning = _conditioning(calibrator)
    return measure_fresh(fitted, conditioning, rows, source, responses, labels, reads_all_of_x)


def renewed(
    calibrator: MOPICalibrator,
    measures: Measures,
    clusters: Array | None,
    classes: Array | None = None,
) -> MOPICalibrator:
    """Return a calibrator that shares this one's shape, with its levels fixed on other rows."""
    fitted = calibrator._calibration
    rule: Any = calibrator.guarantee
    if not isinstance(rule, LevelRule) or not rule.holds_out:
        # These rows were held out of learning, so the marginal guarantee is free.
        rule = RULES["group" if fitted.per_group else "marginal"]
    # Where sizes were made equal, coverage is uneven on purpose.
    is_coverage = calibrator.equalize == "coverage"
    imbalance = float(np.max(calibrator.imbalance_after_)) if is_coverage else np.inf
    conditioning = _conditioning(calibrator)
    fitted = renew(fitted, rule, conditioning, measures, clusters, classes, imbalance)
    return holding(calibrator, fitted)


def holding(calibrator: MOPICalibrator, fitted: Calibration) -> MOPICalibrator:
    """Return a calibrator like this one, with another calibration."""
    other = object.__new__(type(calibrator))
    other.__dict__.update(vars(calibrator), _calibration=fitted, n_holdout_rows_=fitted.n_holdout)
    return other


def calibration_of(calibrator: MOPICalibrator) -> Calibration:
    return calibrator._calibration


def read_settings(calibrator: MOPICalibrator) -> Settings:
    rule: Any = calibrator.guarantee
    if not isinstance(rule, LevelRule):
        check.check_choice(rule, "guarantee", tuple(RULES))
        rule = RULES[rule]
    if (delta := calibrator.delta) is not None:
        check.check_number(delta, "delta", also=(None,))
        if delta >= 1 or not rule.holds_out:
            raise ValueError(
                f"delta={delta!r} cannot be promised with guarantee={rule.name!r}. It must be "
                "a probability below 1, such as 0.05, with guarantee='marginal' or 'group'."
            )
    check.check_choice(calibrator.surrogate, "surrogate", ("sigmoid", "erf"))
    check.check_choice(calibrator.equalize, "equalize", ("coverage", "size"))
    check.check_flag(calibrator.pilot, "pilot")
    check.check_number(calibrator.max_inflation, "max_inflation", zero=True, also=(None,))
    check.check_number(calibrator.penalty, "penalty", zero=True, also=("auto",))
    check.check_number(calibrator.smoothing, "smoothing", also=("auto",))
    if not check.is_one_of(calibrator.holdout_size, ("auto",)):
        check.check_share(calibrator.holdout_size, "holdout_size")
    if (jobs := calibrator.n_jobs) is not None and (not isinstance(jobs, Integral) or jobs == 0):
        raise ValueError(f"n_jobs must be None or a non-zero integer, not {jobs!r}.")
    if isinstance(calibrator.conditioning, Learner):
        raise ValueError(
            f"conditioning cannot be a {type(calibrator.conditioning).__name__}, whose inner "
            "maximum has no closed form. Use GaussianKernel, and give it as shape_model."
        )
    model = _function_class(calibrator.shape_model, "shape_model", _SHAPE_MODELS)
    return Settings(
        _conditioning(calibrator),
        model if isinstance(model, Learner | None) else SpanLearner(model),
        rule,
        _unless_auto(calibrator.features),
        calibrator.max_inflation,
        bool(calibrator.pilot),
        _unless_auto(calibrator.penalty),
        _unless_auto(calibrator.smoothing),
        calibrator.surrogate,
        _unless_auto(calibrator.holdout_size),
        jobs,
        check.read_seed(calibrator.random_state),
        delta and float(delta),
        calibrator.equalize,
    )


def refuse_calibrator(score: Any, name: str) -> None:
    if isinstance(score, MOPICalibrator):
        raise ValueError(f"{name} is a MOPICalibrator, which is no score. Pass it as calibrator=.")


def fresh_copy(calibrator: Any) -> MOPICalibrator:
    """Return an unfitted copy of the user's calibrator."""
    if not isinstance(calibrator, MOPICalibrator):
        raise ValueError(f"calibrator must be a MOPICalibrator() or None, not {calibrator!r}.")
    return clone(calibrator)


def _conditioning(calibrator: MOPICalibrator) -> FunctionClass:
    return _function_class(calibrator.conditioning, "conditioning", _CONDITIONINGS)


def _unless_auto(value: Any) -> Any:
    return None if check.is_one_of(value, ("auto",)) else value


def _function_class(value: Any, name: str, named: dict[str, Any]) -> Any:
    if not isinstance(value, FunctionClass):
        check.check_choice(value, name, tuple(named), " or a function class such as Groups()")
        value = named[value]()
    if value is not None:
        value._check()
    return value
