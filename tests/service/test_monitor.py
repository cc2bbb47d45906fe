"""The monitor of coverage: when it raises an alarm, what that says, and what it takes."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats
from support import STRICT, Line, Plane, regression_rows, regressor, vector_rows

from mapie_mopi import CoverageMonitor, MOPIWarning

pytestmark = STRICT

TOWNS = np.array(["Ayr", "Bath", "Cork", "Derry"])


def feed(monitor, missed, Z=None, groups=None):
    """Give the monitor intervals that miss these rows."""
    y = 5.0 * np.asarray(missed)
    return monitor.update(y, np.tile([-0.5, 0.5], (len(y), 1)), Z, groups)


def batch(rng, in_cork=0.9, n=200):
    Z = rng.choice(TOWNS, n)
    return rng.uniform(size=n) > np.where(Z == "Cork", in_cork, 0.9), Z


def misses(count, n):
    return np.arange(n) < count


def at_most(share, n_runs):
    """Return the count that runs with this chance exceed once in a thousand."""
    return stats.binom.ppf(0.999, n_runs, share)


def test_the_evidence_is_a_fair_bet_at_the_lowest_accepted_coverage():
    # Ville's inequality then bounds the false alarms, however long the stream.
    expected = 0.0
    for first in range(7):
        monitor = feed(CoverageMonitor(false_alarm=0.5), misses(first, 6))
        for second in range(5):
            chance = stats.binom.pmf([first, second], [6, 4], 0.12).prod()
            evidence = feed(copy.copy(monitor), misses(second, 4)).by_group["evidence"].sum()
            expected += chance * evidence
    # The first group has a fifth of the stakes, and ten rows place this share of them.
    assert expected == pytest.approx(0.5 / 5 * (1 - (1 + 10 / 500) ** -0.5))


def test_all_groups_together_stake_no_more_than_the_chance_of_a_false_alarm():
    monitor = CoverageMonitor()
    for first, stop in [(0, 3), (3, 4), (4, 40), (40, 96)]:
        # Each group gets one unit with exactly the allowed share missed, which wins nothing.
        Z = np.arange(first, stop).repeat(25)
        feed(monitor, np.tile(misses(3, 25), stop - first), Z, groups=Z)
    placed = 1 - (1 + 1 / 500) ** -0.5
    assert monitor.by_group["evidence"].sum() / placed == pytest.approx(0.05 * 0.96)


def test_groups_on_the_edge_seldom_raise_a_false_alarm_however_late_they_come():
    rng = np.random.default_rng(0)
    n_runs = 60
    n_alarmed = 0
    for _ in range(n_runs):
        monitor = CoverageMonitor(false_alarm=0.2)
        for number in range(25):
            Z = rng.integers(2 + number, size=1000)
            feed(monitor, rng.uniform(size=1000) < 0.12, Z)
        n_alarmed += len(monitor.alarms) > 0
    assert n_alarmed <= at_most(0.2, n_runs)


def test_people_who_repeat_raise_false_alarms_only_without_groups():
    rng = np.random.default_rng(0)
    person = np.arange(20).repeat(40)
    n_runs = 30

    def n_alarmed(groups):
        monitors = [CoverageMonitor() for _ in range(n_runs)]
        for monitor in monitors * 8:
            feed(monitor, (rng.uniform(size=20) < 0.12)[person], groups=groups)
        return sum(len(monitor.alarms) for monitor in monitors)

    assert n_alarmed(person) <= at_most(0.05, n_runs) < n_alarmed(None)


def test_a_person_counts_once_with_the_share_of_rows_missed():
    monitor = feed(CoverageMonitor(), [1, 0, 0, 0, 0], groups=list("aaaab"))
    assert monitor.by_group.iloc[0][["n", "coverage"]].tolist() == [2, 1 - 0.25 / 2]


def alarm_after_a_fall(monitor, rng):
    while monitor.alarms.empty:
        feed(monitor, *batch(rng, in_cork=0.75))
    return monitor.alarms


@pytest.fixture(scope="module")
def alarms_after_fifty_batches():
    rng = np.random.default_rng(0)
    tables = []
    for _ in range(20):
        monitor = CoverageMonitor()
        for _ in range(50):
            feed(monitor, *batch(rng))
        tables.append(alarm_after_a_fall(monitor, rng))
    return pd.concat(tables)


def test_an_alarm_names_the_group_that_fell(alarms_after_fifty_batches):
    assert set(alarms_after_fifty_batches.index) == {"Cork"}


def test_a_fall_to_three_quarters_is_caught_within_eight_batches(alarms_after_fifty_batches):
    assert alarms_after_fifty_batches["batch"].mean() - 50 <= 8


def test_an_alarm_dates_the_fall(alarms_after_fifty_batches):
    assert alarms_after_fifty_batches["since"].median() == 51


def test_it_still_reacts_after_millions_of_quiet_rows():
    rng = np.random.default_rng(0)
    monitor = CoverageMonitor()
    for _ in range(20):
        feed(monitor, rng.uniform(size=200_000) < 0.1, pd.Categorical(TOWNS).repeat(50_000))
    # About 22 nats are needed, at 3.2 a batch.
    assert alarm_after_a_fall(monitor, rng)["batch"].item() - 20 <= 14


def test_an_alarm_tells_how_far_the_group_fell_short():
    monitor = CoverageMonitor()
    for count in (5, 5, 25, 55, 0, 0):
        feed(monitor, misses(count, 100))
    expected = {"since": 4, "batch": 4, "n": 100, "coverage": 0.45, "shortfall": 0.45}
    assert monitor.alarms.loc["all rows"].to_dict() == pytest.approx(expected)


def test_a_slight_shortfall_is_caught_in_the_end():
    monitor = CoverageMonitor()
    for _ in range(50):
        feed(monitor, misses(140, 1000))
    assert monitor.alarms.loc["all rows", ["since", "coverage"]].tolist() == [1, 0.86]


def test_a_shortfall_within_the_tolerance_raises_no_alarm():
    monitor = CoverageMonitor(tolerance=0.05)
    for _ in range(50):
        feed(monitor, misses(140, 1000))
    assert monitor.alarms.empty


def test_a_group_that_first_appears_late_is_watched():
    rng = np.random.default_rng(0)
    monitor = CoverageMonitor()
    for _ in range(30):
        feed(monitor, *batch(rng))
    feed(monitor, misses(40, 80), ["Ely"] * 80)
    assert monitor.alarms["since"].to_dict() == {"Ely": 31}


def test_rows_may_come_one_at_a_time():
    monitor = CoverageMonitor()
    for number in range(100):
        feed(monitor, [number % 2], ["Ayr"])
    assert monitor.alarms.index.tolist() == ["Ayr"]


def test_an_empty_batch_only_moves_the_count():
    monitor = feed(CoverageMonitor(), [0, 1], ["a", "b"])
    before = monitor.by_group
    feed(monitor, [], [])
    assert_frame_equal(monitor.by_group, before)
    assert monitor.n_batches == 2


def test_the_order_of_a_batch_does_not_matter():
    missed, Z = batch(np.random.default_rng(0))
    order = np.argsort(missed)
    first = feed(CoverageMonitor(), missed, Z).by_group
    second = feed(CoverageMonitor(), missed[order], Z[order]).by_group
    assert_frame_equal(first.sort_index(), second.sort_index())


def test_several_columns_are_watched_alone_as_well_as_crossed():
    Z = pd.DataFrame({"sex": ["f", "f", "m"], "old": [True, False, False]})
    monitor = feed(CoverageMonitor(), [1, 0, 0], Z)
    feed(monitor, [1, 0, 0], pl.from_pandas(Z[["old", "sex"]]))
    assert monitor.by_group["coverage"].to_dict() == {
        "sex=f": 0.5,
        "sex=m": 1,
        "old=True": 0,
        "old=False": 1,
        "sex=f & old=True": 0,
        "sex=f & old=False": 1,
        "sex=m & old=False": 1,
    }


@pytest.mark.parametrize(
    ("first", "later"),
    [
        ([1, None], [1.0, np.nan]),
        ([1, 2], ["1", "2"]),
        (["Z\u00fcrich", "b"], ["Zu\u0308rich", "b"]),
        (pd.cut([1, 3], [0, 2, 4]), pd.cut([3, 1], [0, 2, 4])),
        (pd.to_datetime(["2024-01-01", None]), pd.to_datetime([None, "2024-01-01"])),
    ],
)
def test_a_label_keeps_its_group_from_batch_to_batch(first, later):
    monitor = feed(feed(CoverageMonitor(), [0, 0], first), [0, 0], later)
    assert monitor.by_group["n"].tolist() == [2, 2]


def test_lookalike_labels_get_a_warning():
    with pytest.warns(MOPIWarning, match="case or spaces"):
        feed(CoverageMonitor(), [0, 0], ["Ayr", "ayr"])


def coverage_of(monitor):
    return monitor.by_group["coverage"].item()


@pytest.mark.parametrize("method", ["predict_interval", "predict_frame"])
def test_it_takes_what_an_estimator_serves(method):
    X, y, _ = regression_rows(300, seed=1)
    model = regressor(Line(), calibrator=None).fit(*regression_rows(100)[:2])
    low, high = model.predict_interval(X)[1][:, :, 0].T
    monitor = CoverageMonitor().update(y, getattr(model, method)(X))
    assert coverage_of(monitor) == pytest.approx(np.mean((low <= y) & (y <= high)))


def test_it_takes_regions():
    X, Y, _ = vector_rows(300)
    model = regressor(Plane(), conformity_score="box", calibrator=None).fit(X, Y)
    served = model.predict_region(X)
    monitor = CoverageMonitor().update(Y, served)
    assert coverage_of(monitor) == pytest.approx(served[1].contains(Y).mean())


def test_lists_of_labels_are_read_in_batches_of_one_row():
    monitor = CoverageMonitor()
    for y, labels in [(1, [2]), (1, []), (2, [1, 3]), (0, [0, 1])]:
        monitor.update([y], [labels])
    assert coverage_of(monitor) == 0.25


def test_the_classes_of_the_first_batch_serve_later_ones():
    monitor = CoverageMonitor().update([1, 2, 3], np.eye(3, dtype=bool))
    assert coverage_of(monitor.update([1], np.array([[True, False, False]]))) == 1


def test_classes_name_the_columns_of_flags():
    monitor = CoverageMonitor(classes=["c", "a", "b"])
    assert coverage_of(monitor.update(["a"], np.array([[False, True, False]]))) == 1


def test_a_saved_monitor_goes_on_as_it_would_have():
    rng = np.random.default_rng(0)
    monitor = feed(CoverageMonitor(), *batch(rng, in_cork=0.75))
    reopened = pickle.loads(pickle.dumps(monitor))
    for _ in range(10):
        rows = batch(rng, in_cork=0.75)
        assert_frame_equal(feed(reopened, *rows).by_group, feed(monitor, *rows).by_group)
    assert_frame_equal(reopened.alarms, monitor.alarms)


def test_its_size_stops_growing():
    monitor = CoverageMonitor()
    sizes = []
    for n_batches in (256, 768):
        for _ in range(n_batches):
            feed(monitor, [0, 0])
        sizes.append(len(pickle.dumps(monitor)))
    assert sizes[1] < 1.05 * sizes[0]


def test_updates_from_several_threads_all_count():
    monitor = CoverageMonitor()
    with ThreadPoolExecutor(4) as threads:
        list(threads.map(lambda _: feed(monitor, np.zeros(20_000)), range(40)))
    assert monitor.by_group["n"].item() == 800_000


GOOD = {"y": np.zeros(2), "sets": np.tile([-0.5, 0.5], (2, 1)), "Z": {"town": ["a", "new"]}}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"y": [0, np.nan]}, "y contains NaN"),
        ({"y": np.zeros(3)}, "has 2 rows but y has 3"),
        ({"sets": np.full((2, 2), np.nan)}, "sets contains NaN"),
        ({"sets": np.zeros(2)}, "not point predictions"),
        ({"sets": np.full((2, 2, 3), 0.5)}, "sets for 3 level"),
        ({"Z": None}, "earlier batches had town"),
        ({"Z": {"sex": ["f", "m"]}}, r"column\(s\) sex"),
        ({"Z": {"town": [0.5, 1]}}, "holds fractions"),
        ({"groups": ["a", None]}, "groups is missing"),
        ({"y": np.zeros(6000), "sets": np.full((6000, 2), 0.5), "Z": np.arange(6000)}, "at most"),
    ],
)
def test_a_bad_batch_is_refused_without_a_trace(changes, message):
    monitor = feed(CoverageMonitor(), [0], {"town": ["a"]})
    before = pickle.dumps(monitor)
    with pytest.raises(ValueError, match=message):
        monitor.update(**GOOD | changes)
    assert pickle.dumps(monitor) == before


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("confidence_level", 90),
        ("confidence_level", [0.8, 0.9]),
        ("tolerance", -0.01),
        ("tolerance", 2),
        ("false_alarm", 0),
        ("false_alarm", 5),
    ],
)
def test_a_bad_setting_is_named(name, value):
    with pytest.raises(ValueError, match=name):
        CoverageMonitor(**{name: value})


@pytest.fixture
def figures():
    plt.switch_backend("Agg")
    yield
    plt.close("all")


@pytest.mark.parametrize("n_axes", [None, 1, 2])
def test_the_plot_shows_the_coverage_of_each_batch(figures, n_axes):
    monitor = feed(CoverageMonitor(), [1, 0], ["a", "a"])
    feed(monitor, [0, 1], ["a", "b"])
    monitor.plot(ax=n_axes and plt.subplots(n_axes)[1]).figure_.canvas.draw()
    lines = monitor.ax_.lines[:2]
    assert_allclose([line.get_ydata() for line in lines], [[0.5, 1], [np.nan, 0]])


def test_the_plot_of_a_long_stream_pools_its_batches(figures):
    monitor = CoverageMonitor()
    for number in range(300):
        feed(monitor, misses(number % 2, 10))
    line = monitor.plot().ax_.lines[0]
    assert_allclose(line.get_xydata(), [[end, 0.95] for end in range(2, 301, 2)])


def test_the_plot_of_many_groups_keeps_the_one_with_an_alarm(figures):
    Z = np.arange(30).repeat(50)
    legend = feed(CoverageMonitor(), Z == 29, Z).plot().ax_.get_legend()
    assert "29 (alarm in batch 1)" in [text.get_text() for text in legend.get_texts()]


def test_a_monitor_is_saved_without_its_figure(figures):
    assert b"matplotlib" not in pickle.dumps(feed(CoverageMonitor(), [0]).plot())


def test_a_monitor_with_no_rows_has_nothing_to_plot():
    with pytest.raises(ValueError, match="Call update before plot"):
        CoverageMonitor().plot()
