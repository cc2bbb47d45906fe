"""Every group of Z is seen if X has it, however many there are."""

import numpy as np
import pandas as pd
import pytest
from kinds import errors_of, kind
from scipy import stats
from support import STRICT, quantile_of

from mapie_mopi import MOPICalibrator, MOPIWarning

pytestmark = STRICT


def stores(n_stores, rows_each):
    """Return each row's store, and its scale. The scales differ by a factor of up to 20."""
    rng = np.random.default_rng(0)
    store = rng.permutation(np.repeat(np.arange(n_stores), rows_each))
    return store, np.exp(rng.uniform(-1, 2, size=n_stores))[store]


@pytest.mark.parametrize("name", ["interval", "box", "labels", "learned_interval"])
def test_each_kind_follows_more_ids_than_an_ordinary_column_keeps(name):
    store, scale = stores(300, 15)
    X = pd.DataFrame({"store": [f"store {j}" for j in store]})
    sets = kind(name).fit(X, errors_of(scale), Z="store").sets(X)
    sizes = sets.sum(axis=1) if name == "labels" else np.ptp(sets, axis=-2)
    # With 128 of the 300 stores told apart, this could not exceed the root of their share, 0.65.
    assert stats.spearmanr(sizes.reshape(len(X), -1)[:, 0], scale).statistic > 0.8


FORMS = {
    "integers": lambda store: store,
    "words": lambda store: [f"store {j}" for j in store],
    "digits": lambda store: store.astype(str),
    "standardised": stats.zscore,
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_all_of_600_groups_are_seen_in_any_form(form):
    store, scale = stores(600, 15)
    X = pd.DataFrame({"store": form(store)})
    Z = X["store"] if form is FORMS["words"] else store
    thresholds = MOPICalibrator().fit(X, np.abs(errors_of(scale)[:, 0]), Z).predict(X)[:, 0]
    assert np.corrcoef(np.log(thresholds), np.log(scale))[0, 1] > 0.9


def test_small_groups_are_shrunk_towards_the_rest():
    store, _ = stores(400, 5)
    scores = np.abs(errors_of(np.ones(len(store)))[:, 0])
    thresholds = MOPICalibrator().fit(store[:, None], scores, store).predict(store[:, None])
    # The stores are all alike. Each one's own mean of three rows would vary by 0.5 in log.
    assert np.log(thresholds).std() < 0.1


@pytest.mark.parametrize("n", [60, 112, 200, 336])
def test_more_rows_of_a_small_panel_never_turn_a_fit_into_a_refusal(n):
    rng = np.random.default_rng(n)
    X = rng.normal(size=(n, 3))
    state = [f"state {j % 48}" for j in range(n)]
    assert np.isfinite(kind("interval").fit(X, errors_of(np.ones(n)), Z=state).sets(X)).all()


@pytest.mark.parametrize("name", ["interval", "box"])
@pytest.mark.parametrize("n", [110, 130, 150, 400])
def test_nor_do_they_under_the_group_guarantee(n, name):
    X = np.random.default_rng(n).normal(size=(n, 2))
    Z = np.arange(n) % 6
    fitted = kind(name, guarantee="group").fit(X, errors_of(np.ones(n)), Z=Z)
    assert np.isfinite(fitted.sets(X)).all()


def test_a_group_that_needs_all_its_rows_gets_them_with_a_warning():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(500, 1))
    scores = rng.exponential(size=500)
    is_rare = np.arange(500) < 10
    with pytest.warns(MOPIWarning, match="no shape is learned"):
        fitted = MOPICalibrator(guarantee="group").fit(X, scores, is_rare)
    assert fitted.predict(X[:1]) == max(quantile_of(scores[is_rare]), quantile_of(scores[~is_rare]))
