"""The groups' mean contributions, the columns that stand in for Z, and their plots."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sized_sets import SizedBy
from support import STRICT, Line, regression_rows

from mapie_mopi import MapieRegressor, MOPICalibrator, explain_size

pytestmark = STRICT

SUM = SizedBy(lambda X: np.asarray(X, dtype=float).sum(axis=1))
# The contributions are the columns less their means, 3 and 5.
X = pd.DataFrame({"hours": [1.0, 1, 5, 5], "age": [0.0, 10, 2, 8]})
SEX = pd.Series(["f", "f", "m", "m"], name="sex")


@pytest.fixture(autouse=True)
def figures():
    plt.switch_backend("Agg")
    yield
    plt.close("all")


def test_a_group_gets_the_mean_of_its_rows():
    expected = pd.DataFrame({"hours": [-2.0, 2], "age": 0.0}, pd.Index(["f", "m"], name="sex"))
    found = explain_size(SUM, X, SEX).by_group
    pd.testing.assert_frame_equal(found, expected, check_index_type=False)


def test_without_z_there_are_no_groups():
    assert explain_size(SUM, X).by_group is None


def test_a_proxy_is_ranked_by_how_it_parts_the_groups():
    proxies = explain_size(SUM, X, SEX).proxies
    assert proxies.index.tolist() == ["hours", "age"]
    assert proxies.loc["hours"].tolist()[:4] == [2, 4, "m", "f"]


def test_a_column_that_parts_no_groups_names_none():
    assert explain_size(SUM, X, SEX).proxies.loc["age", "larger_for"] is None


def test_the_column_that_hints_at_a_masked_z_is_its_proxy():
    rows = regression_rows(3000)
    model = MapieRegressor(Line(), prefit=True, calibrator=MOPICalibrator()).fit(*rows)
    new = regression_rows(300, seed=1)
    proxies = explain_size(model, new.X, new.Z).proxies
    assert proxies.index[proxies["p_value"] < 0.01].tolist() == [1]
    assert proxies.loc[1, "larger_for"]


def test_a_z_unrelated_to_x_seldom_gets_a_proxy():
    rng = np.random.default_rng(0)
    n_trials = 40
    alarms = 0
    for _ in range(n_trials):
        found = explain_size(SUM, rng.exponential(size=(40, 12)), np.arange(40) < 8, n_orders=2)
        alarms += found.proxies["p_value"].min() <= 0.1
    # With no allowance for the twelve columns, 29 trials would raise an alarm.
    assert alarms <= stats.binom.ppf(0.999, n_trials, 0.1)


def test_rounding_error_is_no_proxy():
    rounding = SizedBy(lambda X: 1 + 1e-10 * X[:, 0])
    Z = np.arange(100) % 2
    proxies = explain_size(rounding, np.column_stack([Z, Z]), Z).proxies
    assert proxies["p_value"].tolist() == [1, 1]


DAYS = pd.to_datetime(["2024-01-02", "2024-01-01"] * 2)


@pytest.mark.parametrize(
    ("Z", "groups"),
    [
        ("hours", [1, 5]),
        (np.array([True, False, True, True]), [False, True]),
        (["b", None, "a", "b"], ["a", "b", "(missing)"]),
        (pd.Categorical(list("lhlh"), ["l", "m", "h"]), ["l", "h"]),
        (DAYS, sorted(DAYS[:2])),
        ({"sex": SEX, "old": X["age"] > 1}, [("f", False), ("f", True), ("m", True)]),
    ],
)
def test_groups_come_in_order_under_their_labels(Z, groups):
    assert explain_size(SUM, X, Z).by_group.index.tolist() == groups


def test_a_continuous_z_is_cut_at_its_quartiles():
    Z = np.append(np.arange(8) + 0.5, np.nan)
    found = explain_size(SUM, np.ones((9, 2)), Z).group_rows
    expected = {"[0.5, 1.5]": 2, "[2.5, 3.5]": 2, "[4.5, 5.5]": 2, "[6.5, 7.5]": 2, "(missing)": 1}
    assert found.to_dict() == expected


TWO_LEVELS = SizedBy(lambda X: X[["hours", "age"]].to_numpy(), levels=[0.9, 0.5])


def test_each_level_has_its_own_group_means():
    found = explain_size(TWO_LEVELS, X, SEX).by_group
    assert_allclose(found.loc[0.9], [[-2, 0], [2, 0]])
    assert_allclose(found.loc[0.5], 0)


WITH_INFINITY = SizedBy(lambda X: np.where(X["age"] == 10, np.inf, X["hours"]))


def test_an_infinite_set_reaches_only_its_own_group():
    found = explain_size(WITH_INFINITY, X, SEX).by_group
    assert np.isfinite(found).to_numpy().tolist() == [[True, False], [True, True]]


def tick_labels(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


def test_the_plot_ranks_the_columns_by_mean_magnitude():
    ax = explain_size(SUM, X).plot().ax_
    assert dict(zip(tick_labels(ax), ax.containers[0].datavalues)) == {"age": 4, "hours": 2}


def test_the_plot_with_z_shows_the_means_of_each_group():
    ax = explain_size(SUM, X, SEX).plot().ax_
    assert tick_labels(ax) == ["hours", "age"]
    assert_allclose([line.get_xdata() for line in ax.lines[1:]], [[-2, 0], [2, 0]])


def test_the_plot_of_a_row_runs_from_the_baseline_to_its_size():
    wide = np.random.default_rng(0).uniform(size=(5, 20))
    _, ax = plt.subplots()
    explain_size(SUM, wide, n_orders=2).plot(3, ax=ax)
    first, *_, last = ax.patches
    assert first.get_x() == pytest.approx(wide.sum(axis=1).mean())
    assert last.get_x() + last.get_width() == pytest.approx(wide[3].sum())


def test_the_plot_shows_the_level_that_is_named():
    ax = explain_size(TWO_LEVELS, X).plot(confidence_level=0.5).ax_
    assert ax.containers[0].datavalues.tolist() == [4, 0]


@pytest.mark.parametrize(("Z", "row"), [(None, None), (SEX, None), (None, 1)])
def test_a_plot_marks_an_infinite_contribution(Z, row):
    drawn = explain_size(WITH_INFINITY, X, Z).plot(row)
    drawn.figure_.canvas.draw()
    assert tick_labels(drawn.ax_) == ["age (infinite)", "hours"]


def test_labels_are_drawn_as_they_are_spelt():
    labels = [r"$\oops$", "_low"]
    drawn = explain_size(SUM, X.set_axis(labels, axis=1), labels * 2).plot()
    drawn.figure_.canvas.draw()
    assert [text.get_text() for text in drawn.ax_.get_legend().get_texts()] == labels


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"row": 4}, "from 0 to 3, not 4"),
        ({"row": "first"}, "row must be the position"),
        ({"confidence_level": 0.8}, r"the levels explained are 0\.9"),
    ],
)
def test_a_bad_request_for_a_plot_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        explain_size(SUM, X).plot(**arguments)
