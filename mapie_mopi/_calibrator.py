"""The calibrator."""

import contextlib
import copy
import functools
from collections.abc import Callable, Sequence
from numbers import Integral
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted
from threadpoolctl import ThreadpoolController

from ._function_classes.classes import FunctionClass, GaussianKernel, Groups, Linear, NeuralNet
from ._inputs.arrays import complement, read_levels, read_vector
from ._inputs.conditioning import read_z
from ._inputs.rows import chunks, count_rows
from ._inputs.schema import Schema, refuses_z
from ._inputs.settings import (
    check_choice,
    check_flag,
    check_number,
    check_share,
    is_one_of,
    read_seed,
    require,
)
from ._inputs.sources import Source, needs_fitting
from ._minimax.calibration import Calibration, Outcome
from ._minimax.guarantee import too_few_rows
from ._minimax.learner import Settings
from ._minimax.solution import Solution
from ._persistence import Persistent
from ._shapes.base import Task
from ._shapes.threshold import Threshold, ThresholdTask
from ._typing import Array
from ._warnings import UnevenCoverageWarning, warn

_CLASSES: dict[str, Callable[[], FunctionClass]] = {
    "groups": Groups,
    "linear": Linear,
    "kernel": GaussianKernel,
    "mlp": NeuralNet,
}
_REPORTED = (
    "imbalance_before",
    "imbalance_after",
    "size_ratio",
    "penalty",
    "smoothing",
    "bandwidth",
    "converged",
    "n_iter",
)


class MOPICalibrator(Persistent, BaseEstimator):
    """Learn the size and shape of each prediction set, so that coverage holds given Z.

    Pass it as `calibrator=` to an estimator, or use it alone on conformity scores. The sets
    depend on X only, so Z may be masked at prediction.

    Parameters
    ----------
    conditioning : str or function class, default="auto"
        The functions of Z across which coverage is evened out: "groups", "kernel", "linear", or
        an object such as `Groups()`. "auto" takes groups for labels, booleans and up to 20
        distinct integers, and a kernel for other numbers.
    shape_model : str or function class, default="auto"
        The functions of X that the sets may follow: "groups", "linear", "kernel", "mlp", or an
        object such as `NeuralNet()`. "auto" finds curves, steps and interactions, and also uses
        an estimate of Z from X. "constant" is plain split conformal.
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
        regions, 45% for a threshold if Z has at most three groups, and half for "group".
    n_jobs : int, default=None
        Number of joblib workers for tuning.
    verbose : int, default=0
        Show a progress bar unless it is 0.
    random_state : int, generator or None, default=0
        Seeds the split of the rows, and any network.

    Attributes
    ----------
    confidence_level_ : ndarray of shape (L,)
        The fitted levels. The arrays below have one entry for each, in a row per tail if the
        score is asymmetric.
    n_learning_rows_, n_holdout_rows_ : int
        Rows that shaped the sets, and rows kept apart to fix the level.
    imbalance_before_, imbalance_after_ : ndarray
        Root mean square difference in coverage across Z, for plain split conformal and for
        these sets, with sampling noise removed. Measured out of fold on the learning rows, so
        0 if there are none. Audit on test rows for an independent figure.
    size_ratio_ : ndarray
        Mean size of the sets over plain split conformal's, on the same rows.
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

    confidence_level_: Array
    _solutions: list[Solution]
    _schema: Schema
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

    def fit(self, X: Any, scores: Any, Z: Any = None, confidence_level: Any = 0.9) -> Self:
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

        Returns
        -------
        self
        """
        count_rows(X, scores=scores)
        values = read_vector(scores, "scores")

        def sizes_of(rows: Array) -> Callable[[Array], float]:
            origin = 0 if values[rows].min() >= 0 else np.median(values[rows])
            return lambda thresholds: float(np.mean((thresholds - origin).clip(min=0)))

        task = ThresholdTask(values, None, sizes_of)
        self._fit(Source(X), Z, [task], read_levels(confidence_level))
        return self

    @refuses_z
    def predict(self, X: Any) -> Array:
        """Return each row's thresholds, of shape (m, L).

        A threshold is infinite where there were too few rows for its level.
        """
        check_is_fitted(self, "confidence_level_")
        if len(self._solutions) > 1:
            raise ValueError(
                "This calibrator holds the two tails of an asymmetric score, not one threshold. "
                "Call the estimator's predict_interval."
            )
        self._schema.check(X, type(self).__name__)
        return self._thresholds(Source(X), self._levels_for(self.confidence_level_))

    def __sklearn_clone__(self) -> Self:
        # A plain clone would untrain a fitted embedding, which would then be fitted afresh.
        settings = copy.deepcopy(self.get_params(deep=False))
        return super().__sklearn_clone__().set_params(**settings)

    def _fit(
        self,
        source: Source,
        Z: Any,
        tasks: Sequence[Task],
        levels: Array,
        pooled: bool = False,
    ) -> Array:
        """Calibrate one task, or two tails, and return the rows that were learned from.

        If `pooled`, groups never get quantiles of their own.
        """
        settings = self._settings()
        z = read_z(Z, source)
        wanted = _tail_levels(levels, len(tasks))
        # The middle level goes first, since it sets the shape that a region's levels share.
        distinct = np.unique(wanted)
        distinct = np.roll(distinct, -((len(distinct) - 1) // 2))
        calibration = Calibration(source, z, tasks, distinct, settings, self.guarantee)
        with self._progress(len(tasks) * (len(distinct) + 1)) as advance, _one_thread():
            if is_one_of(self.shape_model, ("constant",)):
                outcome = calibration.constant()
            else:
                # A transformer that has yet to be fitted must not see the rows that fix the level.
                learns = pooled or needs_fitting(settings.features)
                exact = None if learns else calibration.by_group()
                outcome = exact or calibration.learned(self.holdout_size, advance)
        self._store(outcome, source, levels, [list(distinct).index(level) for level in wanted])
        return outcome.learning

    def _store(self, outcome: Outcome, source: Source, levels: Array, order: list[int]) -> None:
        # Warnings may be raised as errors, so they come before any attribute changes.
        reports = [report for own in outcome.reports for report in own]
        for complaint in [report.complaint for report in reports if report.complaint][:1]:
            warn(complaint, UnevenCoverageWarning)
        if not all(report.converged for report in reports):
            warn("The solver did not converge. Raise penalty or smoothing.", ConvergenceWarning)
        state = {
            "confidence_level_": levels,
            "n_learning_rows_": len(outcome.learning),
            "n_holdout_rows_": outcome.n_holdout,
            "_solutions": outcome.solutions,
            "_schema": Schema.of(source.data),
        }
        for name in _REPORTED:
            values = np.array([[getattr(own[k], name) for k in order] for own in outcome.reports])
            state[f"{name}_"] = values[0] if len(values) == 1 else values
        self.__dict__.update(state)

    def _levels_for(self, levels: Array) -> Array:
        return _tail_levels(levels, len(self._solutions))

    def _thresholds(self, source: Source, levels: Array, tail: int = 0) -> Array:
        solution = self._solutions[tail]
        if not isinstance(solution.shape, Threshold):
            raise ValueError("This calibrator holds regions. Call the estimator's predict_region.")
        thresholds = np.empty((len(source), len(levels)))
        for rows in chunks(len(source), source.chunk_rows):
            thresholds[rows] = solution.shape.decode(
                solution.evaluate(source.take(rows), levels)[1]
            )
        return thresholds

    def _too_few_rows(self, levels: Array) -> str:
        n = self.n_holdout_rows_ or self.n_learning_rows_
        return too_few_rows(n, self._levels_for(levels).max())

    def _settings(self) -> Settings:
        check_choice(self.guarantee, "guarantee", ("marginal", "group", "cross", None))
        check_choice(self.surrogate, "surrogate", ("sigmoid", "erf"))
        check_flag(self.pilot, "pilot")
        check_number(self.max_inflation, "max_inflation", zero=True, also=(None,))
        check_number(self.penalty, "penalty", zero=True, also=("auto",))
        check_number(self.smoothing, "smoothing", also=("auto",))
        if not is_one_of(self.holdout_size, ("auto",)):
            check_share(self.holdout_size, "holdout_size")
        if self.n_jobs is not None and (not isinstance(self.n_jobs, Integral) or self.n_jobs == 0):
            raise ValueError(f"n_jobs must be None or a non-zero integer, not {self.n_jobs!r}.")
        conditioning = _function_class(
            self.conditioning, "conditioning", ("groups", "kernel", "linear")
        )
        if isinstance(conditioning, NeuralNet):
            raise ValueError(
                "conditioning cannot be a NeuralNet, whose inner maximum has no closed form. Use "
                "GaussianKernel, and give the network as shape_model."
            )
        shape_model = _function_class(self.shape_model, "shape_model", ("constant", *_CLASSES))
        if isinstance(shape_model, NeuralNet):
            require("torch", "torch", "A neural shape model")
        return Settings(
            conditioning,
            shape_model,
            _unless_auto(self.features),
            self.max_inflation,
            bool(self.pilot),
            _unless_auto(self.penalty),
            _unless_auto(self.smoothing),
            self.surrogate,
            self.n_jobs,
            read_seed(self.random_state),
        )

    @contextlib.contextmanager
    def _progress(self, total: int) -> Any:
        if not self.verbose:
            yield lambda: None
            return
        from tqdm.auto import tqdm

        with tqdm(total=total, desc="MOPI", unit="stage") as bar:
            yield bar.update
            bar.update(total - bar.n)


def fresh_copy(calibrator: Any) -> MOPICalibrator:
    """Return an unfitted copy of the user's calibrator."""
    if not isinstance(calibrator, MOPICalibrator):
        raise ValueError(f"calibrator must be a MOPICalibrator() or None, not {calibrator!r}.")
    return clone(calibrator)


def _tail_levels(levels: Array, n_tails: int) -> Array:
    """Return each tail's level: two tails share alpha equally, as in MAPIE."""
    alpha = complement(levels)
    # MAPIE's order of operations, so that the ranks round the same way.
    return 1 - alpha if n_tails == 1 else 1 - alpha + alpha / 2


def _unless_auto(value: Any) -> Any:
    return None if is_one_of(value, ("auto",)) else value


def _function_class(value: Any, name: str, options: tuple[str, ...]) -> FunctionClass | None:
    if isinstance(value, FunctionClass):
        value._check()
        return value
    check_choice(value, name, ("auto", *options), " or a function class such as Groups()")
    return _CLASSES[value]() if value in _CLASSES else None


_thread_pools = functools.cache(ThreadpoolController)


def _one_thread() -> Any:
    # The matrices are thin: more BLAS threads cost more to wake than they save.
    return _thread_pools().limit(limits=1, user_api="blas")
