"""`cross_fit` takes every form of input that works without it, and means the same by it.

Each family holds the same data in several forms, its plainest first. A form is built apart for the
training rows and for the conformalization rows, so their categories and inferred types can differ.
"""

import functools
import itertools
import uuid

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import torch
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.base import BaseEstimator
from support import STRICT, Softmax, conformal_rank, in_intervals, label_rows, regression_rows

import mapie_mopi as mopi

pytestmark = STRICT

N_SITES = 24  # too many for integers to be read as groups, unless they are declared as categories


def draw(n, seed, first_site):
    rng = np.random.default_rng(seed)
    X, y, is_woman = regression_rows(n, seed)
    site = rng.permutation(first_site + np.arange(n) % (N_SITES - first_site))
    return pd.DataFrame(X, columns=["a", "b", "c"]).assign(
        y=y + np.where(site % 8 == 0, rng.integers(-256, 256, size=n) / 64, 0),
        label=label_rows(n, seed).y,
        is_woman=is_woman,
        sex=np.where(is_woman, "f", "m"),
        site=site,
        town=[f"town {k:02}" for k in site],
        day=pd.Timestamp("2024-01-01") + pd.to_timedelta(np.round(300 * X[:, 1]), unit="D"),
        # Only the conformalization rows have blanks, so only they need a type that can hold one.
        visits=np.where((first_site == 0) & (X[:, 2] < 0.1), np.nan, np.round(40 * X[:, 1])),
        person=1000 * seed + np.arange(n) // 2,
    )


# The training rows lack two sites, so the same site has another code among their categories.
TRAINING = draw(160, seed=1, first_site=2)
CONFORMALIZATION = draw(720, seed=2, first_site=0)


def first_column(X):
    if isinstance(X, pd.DataFrame):
        return X.iloc[:, 0].to_numpy(dtype=float)
    if isinstance(X, pl.DataFrame | pa.Table):
        return np.asarray(X["a"], dtype=float)
    return X.toarray()[:, 0] if sparse.issparse(X) else np.array([float(row[0]) for row in X])


class Slope(BaseEstimator):
    def fit(self, X, y):
        self.line_ = np.polyfit(first_column(X), np.asarray(y, dtype=float).ravel(), 1)
        return self

    def predict(self, X):
        return np.polyval(self.line_, first_column(X))


class Peaks(BaseEstimator):
    def fit(self, X, y):
        self.classes_ = np.unique(np.asarray(y).ravel())
        return self

    def predict_proba(self, X):
        return Softmax().predict_proba(first_column(X)[:, None])

    def predict(self, X):
        return self.classes_[self.predict_proba(X).argmax(axis=1)]


def numbers(rows, *others):
    return rows[["a", "b", "c", *others]]


def matrix(rows, *others):
    return numbers(rows, *others).to_numpy()


def arrow_backed(data):
    return data.convert_dtypes(dtype_backend="pyarrow")


def ordered(values):
    return pd.Categorical(values, ordered=True)


def enum(values):
    return pl.Series(values.name, list(values), pl.Enum(sorted(set(values))))


def dictionary(values):
    return pa.array(list(values)).dictionary_encode()


def pets(rows):
    return np.array(["cat", "dog", "eel", "fox"])[rows["label"]]


def whole_if_full(values):
    """Return the type that a reader of files infers."""
    return values if values.isna().any() else values.astype(int)


def forms_of(argument, forms, **others):
    """Return, for each form of one argument, a function from rows to all the arguments."""

    def arguments(form, rows):
        return {name: make(rows) for name, make in (others | {argument: form}).items()}

    return {name: functools.partial(arguments, form) for name, form in forms.items()}


VECTORS = {
    "array": lambda values: values.to_numpy(),
    "list": list,
    "tuple": tuple,
    "column": lambda values: values.to_numpy()[:, None],
    "objects": lambda values: values.to_numpy(dtype=object),
    "series": lambda values: values,
    "frame": lambda values: values.to_frame(),
    "nullable": lambda values: values.convert_dtypes(),
    "arrow-backed": arrow_backed,
    "polars": pl.from_pandas,
    "pyarrow": lambda values: pa.chunked_array([list(values)]),
}
NUMERIC_VECTORS = VECTORS | {"tensor": lambda values: torch.tensor(values.to_numpy())}
LABEL_VECTORS = VECTORS | {
    "categories": lambda values: values.astype("category"),
    "bare categories": pd.Categorical,
    "ordered": ordered,
    "index": pd.Index,
    "polars categories": lambda values: pl.Series(list(values), dtype=pl.Categorical),
    "polars enum": enum,
    "pyarrow dictionary": dictionary,
}


def vectors(column, containers):
    return {name: lambda rows, hold=hold: hold(column(rows)) for name, hold in containers.items()}


FAMILIES = {
    "X": forms_of(
        "X",
        {
            "array": matrix,
            "lists": lambda rows: matrix(rows).tolist(),
            "tuples": lambda rows: tuple(map(tuple, matrix(rows))),
            "objects": lambda rows: matrix(rows).astype(object),
            "float32": lambda rows: matrix(rows).astype(np.float32),
            "tensor": lambda rows: torch.tensor(matrix(rows)),
            "pandas": numbers,
            "repeated index": lambda rows: numbers(rows).set_index(rows["site"]),
            "dates as index": lambda rows: numbers(rows).set_index(rows["day"]),
            "nested index": lambda rows: numbers(rows, "sex", "site").set_index(["sex", "site"]),
            "nested names": lambda rows: pd.concat({"x": numbers(rows)}, axis=1),
            "integer names": lambda rows: numbers(rows).set_axis([2, 1, 0], axis=1),
            "nullable": lambda rows: numbers(rows).convert_dtypes(),
            "arrow-backed": lambda rows: arrow_backed(numbers(rows)),
            "polars": lambda rows: pl.from_pandas(numbers(rows)),
            "pyarrow": lambda rows: pa.table(numbers(rows)),
        },
    ),
    "sparse X": forms_of(
        "X",
        {
            container.__name__: lambda rows, container=container: container(matrix(rows))
            for container in (
                sparse.csr_array,
                sparse.csr_matrix,
                sparse.csc_array,
                sparse.coo_matrix,
                sparse.lil_matrix,
            )
        },
    ),
    "labels in X": forms_of(
        "X",
        {
            "text": lambda rows: numbers(rows, "town"),
            "objects": lambda rows: matrix(rows, "town"),
            "categories": lambda rows: numbers(rows, "town").astype({"town": "category"}),
            "integer categories": lambda rows: numbers(rows, "site").astype({"site": "category"}),
            "ordered": lambda rows: numbers(rows).assign(town=ordered(rows["town"])),
            "arrow-backed": lambda rows: arrow_backed(numbers(rows, "town")),
            "polars": lambda rows: pl.from_pandas(numbers(rows, "town")),
            "polars enum": lambda rows: pl.from_pandas(numbers(rows)).with_columns(
                enum(rows["town"])
            ),
            "pyarrow dictionary": lambda rows: pa.table(numbers(rows)).append_column(
                "town", dictionary(rows["town"])
            ),
            "pyarrow dictionary of integers": lambda rows: pa.table(numbers(rows)).append_column(
                "site", dictionary(rows["site"])
            ),
        },
        Z=lambda rows: 3,
    ),
    "dates in X": forms_of(
        "X",
        {
            "pandas": lambda rows: rows[["a", "day"]],
            "seconds": lambda rows: rows[["a", "day"]].astype({"day": "datetime64[s]"}),
            "zoned": lambda rows: rows[["a"]].assign(day=rows["day"].dt.tz_localize("UTC")),
            "objects": lambda rows: rows[["a"]].assign(day=rows["day"].dt.date),
            "polars": lambda rows: pl.from_pandas(rows[["a", "day"]]).cast({"day": pl.Date}),
            "pyarrow": lambda rows: pa.table(rows[["a", "day"]]),
        },
    ),
    "blanks in X": forms_of(
        "X",
        {
            "floats": lambda rows: rows[["a", "visits"]],
            "inferred": lambda rows: rows[["a"]].assign(visits=whole_if_full(rows["visits"])),
            "nullable": lambda rows: rows[["a", "visits"]].convert_dtypes(),
            "polars": lambda rows: pl.from_pandas(
                rows[["a"]].assign(visits=whole_if_full(rows["visits"]))
            ),
            "pyarrow": lambda rows: pa.table(
                rows[["a"]].assign(visits=whole_if_full(rows["visits"]))
            ),
        },
    ),
    "y": forms_of("y", vectors(lambda rows: rows["y"], NUMERIC_VECTORS)),
    "labels": forms_of(
        "labels", vectors(lambda rows: pd.Series(pets(rows)).rename("pet"), LABEL_VECTORS)
    ),
    "Z": forms_of(
        "Z",
        vectors(lambda rows: rows["town"], LABEL_VECTORS)
        | {
            "integer categories": lambda rows: rows["site"].astype("category"),
            "dictionary": lambda rows: {"site": pd.Categorical(rows["site"])},
            "pyarrow dictionary of integers": lambda rows: dictionary(rows["site"]),
        },
    ),
    "boolean Z": forms_of("Z", vectors(lambda rows: rows["is_woman"], NUMERIC_VECTORS)),
    "table of Z": forms_of(
        "Z",
        {
            "pandas": lambda rows: rows[["town", "sex"]],
            "objects": lambda rows: rows[["town", "sex"]].to_numpy(),
            "lists": lambda rows: rows[["town", "sex"]].to_numpy().tolist(),
            "categories": lambda rows: rows[["site", "sex"]].astype("category"),
            "dictionary": lambda rows: {"town": enum(rows["town"]), "sex": list(rows["sex"])},
            "polars": lambda rows: pl.DataFrame([enum(rows["town"]), enum(rows["sex"])]),
            "pyarrow": lambda rows: pa.table(rows[["site", "sex"]].astype("category")),
        },
    ),
    "Z in X": forms_of(
        "Z",
        {
            "values": lambda rows: rows[["town", "sex"]],
            "names": lambda rows: ["site", "sex"],
            "tuple of names": lambda rows: ("site", "sex"),
            "index of names": lambda rows: pd.Index(["site", "sex"]),
            "positions": lambda rows: [3, 4],
        },
        X=lambda rows: numbers(rows, "site", "sex").astype({"site": "category"}),
    ),
    "true class": forms_of(
        "Z",
        {
            "values": pets,
            "name": lambda rows: "true_class",
            "list": lambda rows: ["true_class"],
            "categories": lambda rows: pd.Categorical(pets(rows)),
            "codes": lambda rows: rows["label"],
        },
        labels=pets,
    ),
    "true class beside a column": forms_of(
        "Z",
        {
            "dictionary": lambda rows: {"pet": pets(rows), "sex": rows["sex"]},
            "names": lambda rows: ["true_class", "sex"],
            "frame": lambda rows: rows[["sex", "label"]].astype("category"),
        },
        X=lambda rows: numbers(rows, "sex"),
        labels=pets,
    ),
    "predicted class": forms_of(
        "Z",
        {
            "values": lambda rows: Softmax().predict(matrix(rows)).astype(str),
            "name": lambda rows: "predicted_class",
        },
        labels=pets,
    ),
    "groups": forms_of(
        "groups",
        vectors(lambda rows: rows["person"], NUMERIC_VECTORS)
        | {
            "text": lambda rows: rows["person"].astype(str),
            "categories": lambda rows: rows["person"].astype("category"),
            "beyond double precision": lambda rows: 2**60 + rows["person"],
            "uuids": lambda rows: [uuid.UUID(int=k) for k in rows["person"]],
            "dates": lambda rows: pd.to_datetime(rows["person"], unit="D"),
        },
    ),
    "groups in X": forms_of(
        "groups",
        {
            "values": lambda rows: rows["person"],
            "name": lambda rows: "person",
            "list": lambda rows: ["person"],
            "position": lambda rows: 3,
        },
        X=lambda rows: numbers(rows, "person").astype({"person": str}),
    ),
}


def arguments_of(family, form, rows):
    plain = {"X": matrix(rows), "y": rows["y"].to_numpy(), "Z": rows["sex"].to_numpy()}
    arguments = plain | FAMILIES[family][form](rows)
    if "labels" in arguments:
        arguments["y"] = arguments.pop("labels")
    return arguments


@functools.cache
def served(family, form, cross_fit):
    """Return a drop-in's sets for its conformalization rows."""
    training = arguments_of(family, form, TRAINING)
    later = arguments_of(family, form, CONFORMALIZATION)
    calibrator = mopi.MOPICalibrator(shape_model="linear", guarantee="group", penalty=0.01)
    settings = {"prefit": False, "calibrator": calibrator, "cross_fit": cross_fit}
    has_labels = "labels" in FAMILIES[family][form](TRAINING)
    if has_labels:
        mapie = mopi.SplitConformalClassifier(Peaks(), 0.8, **settings)
    else:
        mapie = mopi.SplitConformalRegressor(Slope(), 0.8, **settings)
    mapie.fit(training.pop("X"), training.pop("y"), **(training if cross_fit else {}))
    X = later.pop("X")
    mapie.conformalize(X, later.pop("y"), **later)
    return mapie.predict_set(X)[1] if has_labels else mapie.predict_interval(X)[1]


@pytest.mark.parametrize(
    ("family", "form"),
    [(family, form) for family, forms in FAMILIES.items() for form in list(forms)[1:]],
)
def test_forms_that_agree_without_cross_fit_agree_with_it(family, form):
    plainest = next(iter(FAMILIES[family]))
    for cross_fit in (None, 2):
        expected = served(family, plainest, cross_fit)
        assert np.isfinite(expected).all()
        assert_allclose(served(family, form, cross_fit), expected, 1e-5, err_msg=f"{cross_fit=}")


@pytest.mark.parametrize(
    ("family", "form"),
    [("Z", "integer categories"), ("labels in X", "integer categories"), ("Z in X", "names")],
)
def test_every_site_keeps_its_promise_though_training_lacks_some(family, form):
    covered = in_intervals(CONFORMALIZATION["y"].to_numpy(), served(family, form, 2))[:, 0]
    by_site = np.bincount(CONFORMALIZATION["site"], covered)
    assert by_site.min() == conformal_rank(720 // N_SITES, 0.8)


CONTAINERS = {
    "numbers": {
        name: FAMILIES["X"][name]
        for name in ("array", "lists", "tensor", "pandas", "polars", "pyarrow")
    },
    "labels": {
        name: FAMILIES["labels in X"][name]
        for name in ("objects", "categories", "polars enum", "pyarrow dictionary")
    },
    "dates": {name: FAMILIES["dates in X"][name] for name in ("pandas", "polars", "pyarrow")},
    "blanks": {name: FAMILIES["blanks in X"][name] for name in ("nullable", "polars", "pyarrow")},
}
CONTAINERS["numbers"]["sparse"] = FAMILIES["sparse X"]["csr_array"]


@functools.cache
def served_after(content, first, second):
    """Return the intervals of a drop-in that got its two Xs in these containers."""
    X_train = CONTAINERS[content][first](TRAINING)["X"]
    X = CONTAINERS[content][second](CONFORMALIZATION)["X"]
    calibrator = mopi.MOPICalibrator(shape_model="linear", penalty=0.01)
    mapie = mopi.SplitConformalRegressor(Slope(), prefit=False, calibrator=calibrator, cross_fit=2)
    mapie.fit(X_train, TRAINING["y"].to_numpy()).conformalize(X, CONFORMALIZATION["y"].to_numpy())
    return mapie.predict_interval(X)[1]


@pytest.mark.parametrize(
    ("content", "first", "second"),
    [
        (content, *pair)
        for content, containers in CONTAINERS.items()
        for pair in itertools.permutations(containers, 2)
    ],
)
def test_the_container_of_the_training_rows_does_not_matter(content, first, second):
    assert_allclose(
        served_after(content, first, second), served_after(content, second, second), 1e-5
    )
