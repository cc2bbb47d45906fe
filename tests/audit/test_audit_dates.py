"""An audit shows the dates of Z as dates."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from mapie_mopi import audit_coverage

DAYS = pd.Series(pd.date_range("2024-01-01", periods=100), name="day")
Y = np.where(np.arange(100) < 31, 5.0, 0.5)
BOUNDS = [[0.0, 1.0]] * 100


def coverage(Z, **options):
    return audit_coverage(Y, BOUNDS, Z, **options).by_group["coverage"].to_dict()


FORMS_OF_DAYS = [DAYS, DAYS.dt.date, DAYS.dt.tz_localize("Asia/Tokyo"), pl.from_pandas(DAYS)]


@pytest.mark.parametrize("days", FORMS_OF_DAYS)
def test_bins_are_labelled_with_local_dates(days):
    assert coverage(days) == {"[2024-01-01, 2024-02-20)": 19 / 50, "[2024-02-20, 2024-04-09]": 1}


@pytest.mark.parametrize("days", FORMS_OF_DAYS)
def test_edges_may_be_given_as_local_dates(days):
    assert coverage(days, bins=["2024-01-01", "2024-02-01", "2025-01-01"]) == {
        "[2024-01-01, 2024-02-01)": 0,
        "[2024-02-01, 2025-01-01]": 1,
    }


def test_a_few_dates_name_their_groups():
    months = DAYS.dt.to_period("M").dt.start_time.where(DAYS < "2024-03-01")
    assert coverage(months) == {"2024-01-01": 0, "2024-02-01": 1, "(missing)": 1}


def test_local_coverage_runs_along_dates():
    audit = audit_coverage(Y, BOUNDS, DAYS)
    assert audit.local_coverage["day"].index[0] == pd.Timestamp("2024-01-15 12:00")


def test_the_report_writes_dates_as_dates(tmp_path):
    audit = audit_coverage(Y, BOUNDS, DAYS)
    audit.to_html(tmp_path / "audit.html")
    assert "2024-02-20" in (tmp_path / "audit.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("bins", "message"),
    [([0, 1e10], "holds dates"), (["2024-02-01", "2025-01-01"], "runs from 2024-01-01")],
)
def test_bad_edges_are_explained_in_dates(bins, message):
    with pytest.raises(ValueError, match=message):
        coverage(DAYS, bins=bins)
