"""Sets of labels."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.utils.multiclass import check_classification_targets

from .._calibration.renewal import refuse_too_few
from .._calibrator import MOPICalibrator, measured_by, read_settings, renewed
from .._data.arguments import read_seed
from .._data.arrays import infer_classes, label_positions, read_labels
from .._data.clusters import draw_rows
from .._data.containers import n_rows, take_rows
from .._data.schema import Z_NOT_NEEDED
from .._mapie.classes_in_z import named_with_classes, read_classes_in_z
from .._mapie.classification_scores import LabelScorer, kind_of, read_last_label, with_probabilities
from .._mapie.learned_score import reusable
from .._mapie.mapie_sets import mapie_scores, mapie_sets, mapie_takes, warn_of_saturation
from .._persistence import record
from .._quantiles import too_few_rows
from .._typing import Array
from .._warnings import warn
from .model import Model
from .predictor import Predictor, Scored, working_copy
from .rows import Batch, Rows


@record("label_model")
class LabelModel:
    """A model whose probabilities come in sorted label order, whatever its own order."""

    model: Model
    classes: Array
    columns: Array  # where each of the model's columns goes

    def probabilities(self, X: Any) -> Array:
        if n_rows(X, "X") == 0:
            return np.zeros((0, len(self.classes)))
        return self.arrange(self.model.probabilities(X))

    def of_fold(self, model: Model, X: Any) -> Array:
        """Return the probabilities of a fold's model, which may have missed some classes."""
        known = getattr(model.estimator, "classes_", self.classes[self.columns])
        columns = label_positions(read_labels(known, "classes_"), self.classes, "classes_")
        return LabelModel(model, self.classes, columns).probabilities(X)

    def arrange(self, own: Array) -> Array:
        if own.shape[1] != len(self.columns):
            raise ValueError(
                f"The model gives {own.shape[1]} probabilities per row but has {len(self.columns)} "
                "classes_. It must give one for each."
            )
        probabilities = np.zeros((len(own), len(self.classes)))
        probabilities[:, self.columns] = own
        return probabilities


@record("set_predictor")
class SetPredictor(Predictor):
    """Label sets, by per-row thresholds or, if `calibrator` is None, by MAPIE's own score.

    If the score `was_tuned`, some rows were set aside for that.
    """

    labeller: LabelModel
    levels: Array
    scores: Array
    calibrator: MOPICalibrator | None
    scorer: Any
    was_tuned: bool = False

    @property
    def model(self) -> Model:  # type: ignore[override]
        return self.labeller.model

    def with_model(self, model: Model) -> "SetPredictor":
        return replace(self, labeller=replace(self.labeller, model=model))

    @classmethod
    def fit(
        cls,
        model: Model,
        score: Any,
        calibrator: Any,
        levels: Array,
        rows: Rows,
        random_state: Any,
        classes: Array | None = None,
    ) -> "SetPredictor":
        """Calibrate. `classes` may list labels that the model never saw in training."""
        X, y = rows.X, read_classes(rows.y)
        own = model.probabilities(rows.parts[-1][1] if rows.parts else X, at_fit=True)
        if hasattr(model.estimator, "classes_"):
            known = read_labels(model.estimator.classes_, "The model's classes_")
        else:
            known = infer_classes(y, own.shape[1], "Give the model a classes_ attribute.")
        classes = np.unique(known) if classes is None else classes
        labeller = LabelModel(model, classes, label_positions(known, classes, "classes_"))
        folds = [labeller.of_fold(*part) for part in rows.parts[:-1]]
        probabilities = np.vstack([*folds, labeller.arrange(own)])
        labels = label_positions(y, classes, "y")
        if not rows.defers:
            _warn_of_absent(labels[rows.n_training :], classes)
        if (
            calibrator is None
            and rows.clusters is None
            and mapie_takes(score, labels, len(classes))
        ):
            predict = labeller.probabilities
            scores = mapie_scores(score, classes, predict, X, probabilities, labels, random_state)
            if not rows.defers:
                warn_of_saturation(score, scores, probabilities, labels, levels)
            # MAPIE's "raps" is tuned afresh on whichever rows fix its level.
            was_tuned = len(scores) < len(labels) and kind_of(score) != "raps"
            return cls(labeller, levels, scores, None, score, was_tuned)

        calibrator = working_copy(calibrator)
        seed = read_settings(calibrator).seed if random_state is None else read_seed(random_state)
        scorer, tuning = LabelScorer.of(score, classes, seed), np.zeros(0, dtype=int)
        predicted = classes[probabilities.argmax(axis=1)]
        Z, by_class = read_classes_in_z(rows.Z, X, y, predicted, calibrator.conditioning)
        if scorer.kind == "raps":
            # Its penalty is tuned on rows of its own, which then play no other part.
            n, size = rows.n_training or len(y), score.size_raps or 0.2
            tuning = draw_rows(n, take_rows(rows.clusters, slice(n)), size, "size_raps", [seed, 1])[
                0
            ]
        if len(tuning) > 0:
            scorer = scorer.tuned(probabilities[tuning], labels[tuning], levels.max())
        task = scorer.task(X, probabilities, labels, by_class, tuning)
        source = with_probabilities(X, probabilities, labels)
        replace(rows, Z=Z).calibrate(calibrator, source, [task], levels)
        scores = task.response[rows.n_training :]
        scores = scores[~np.isnan(scores), None]
        return cls(labeller, levels, scores, calibrator, scorer, len(tuning) > 0)

    @property
    def has_learned(self) -> bool:
        return super().has_learned or self.was_tuned

    def score_rows(self, batch: Batch) -> Scored:
        X, y, classes = self.model.arrange(batch.X), read_classes(batch.y), self.labeller.classes
        probabilities, labels = self.labeller.probabilities(X), label_positions(y, classes, "y")
        if self.calibrator is None and kind_of(self.scorer) in ("aps", "raps"):
            # MAPIE draws and tunes for all the rows at once.
            return Scored(probabilities, None, labels)
        if self.calibrator is None:
            score, scores = self._mapie_scores(X, probabilities, labels)
            return Scored(scores, None, labels, (score,))
        Z = batch.Z
        if batch.names is not None:
            Z = named_with_classes(batch.names, batch.X, y, classes[probabilities.argmax(axis=1)])
        scores = self.scorer.scores(X, probabilities, labels)
        source = with_probabilities(X, probabilities)
        measures = measured_by(self.calibrator, source, Z, [scores], labels)
        return Scored(scores[:, None], measures, labels)

    def renewed(self, scored: Scored, clusters: Array | None) -> "SetPredictor":
        labels = scored.extra
        assert labels is not None
        _warn_of_absent(labels, classes := self.labeller.classes)
        if self.calibrator is not None:
            assert scored.measures is not None
            calibrator = renewed(self.calibrator, scored.measures, clusters, classes)
            return replace(self, scores=scored.scores, calibrator=calibrator)
        if clusters is not None or not mapie_takes(self.scorer, labels, len(classes)):
            what = "classes as rare as those of y" if clusters is None else "groups="
            raise ValueError(
                f"With calibrator=None, MAPIE's own score cannot take {what} from a Dask "
                "collection. Fit with calibrator=MOPICalibrator(shape_model='constant')."
            )
        if scored.state:
            score, scores = scored.state[0], scored.scores
        else:
            score, scores = self._mapie_scores(None, scored.scores, labels)
            warn_of_saturation(score, scores, scored.scores, labels, self.levels)
        refuse_too_few(too_few_rows(len(scores), self.levels.max()))
        return replace(self, scores=scores, scorer=score)

    def as_mapie(self, rows: Rows) -> "SetPredictor":
        if self.calibrator is None:
            score, seed = self.scorer, copy.deepcopy(self.scorer.random_state)
        else:
            score, seed = self.scorer.base, self.scorer.seed
        classes = self.labeller.classes
        new = self.fit(self.model, reusable(score), None, self.levels, rows, seed, classes)
        refuse_too_few(new._too_few_rows(self.levels))
        return new

    def _mapie_scores(self, X: Any, probabilities: Array, labels: Array) -> tuple[Any, Array]:
        score, own = reusable(self.scorer), self.labeller
        known = own.classes, own.probabilities, X, probabilities, labels
        return score, mapie_scores(score, *known, score.random_state)

    def _too_few_rows(self, levels: Array) -> str:
        if self.calibrator is None:
            return too_few_rows(len(self.scores), levels.max())
        return self.calibration.too_few_rows(levels)

    def points(self, X: Any) -> Array:
        probabilities = self.labeller.probabilities(self.model.arrange(X))
        return self.labeller.classes[probabilities.argmax(axis=1)]

    def sets(
        self, X: Any, levels: Array, params: Any = None, allow_empty: bool = True
    ) -> tuple[Array, Array]:
        if params is not None and (
            not isinstance(params, dict) or set(params) - {"include_last_label"}
        ):
            raise ValueError(
                "conformity_score_params takes a dictionary with the one key 'include_last_label'. "
                f"If this is Z: {Z_NOT_NEEDED}"
            )
        last_label = read_last_label((params or {}).get("include_last_label", True))
        probabilities = self.labeller.probabilities(X := self.model.arrange(X))
        top = probabilities.argmax(axis=1)
        sets = np.zeros((*probabilities.shape, len(levels)), dtype=bool)
        if len(top) > 0:
            sets = self._sets(X, probabilities, levels, last_label)
        if not allow_empty:
            # A label added at one level is added at the higher ones too, so that the sets nest.
            is_empty = ~sets.any(axis=1)
            sets[np.arange(len(top)), top] |= is_empty @ (levels[:, None] <= levels)
        return self.labeller.classes[top], sets

    def _sets(self, X: Any, probabilities: Array, levels: Array, last_label: bool | str) -> Array:
        if cause := self._too_few_rows(levels):
            raise ValueError(f"{cause}. Add rows, or lower the level.")
        if self.calibrator is None:
            return mapie_sets(self.scorer, self.scores, X, probabilities, levels, last_label)
        values = self.scorer.values(X, probabilities, last_label)
        return self.calibration.label_sets(with_probabilities(X, probabilities), values, levels)


def _warn_of_absent(labels: Array, classes: Array) -> None:
    if (absent := len(classes) - len(np.unique(labels))) > 0:
        warn(
            f"The conformalization rows have fewer labels than the model: {absent} of its "
            f"{len(classes)} classes never occur, so nothing is known of their coverage."
        )


def read_classes(y: Any) -> Array:
    labels = read_labels(y, "y")
    check_classification_targets(labels)
    return labels
