"""An audit names what its rows could not show."""

import unicodedata

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from audit_support import audit_of, prose

from mapie_mopi import MOPIWarning, audit_coverage
from mapie_mopi._audit.lazy import passes

pytestmark = pytest.mark.filterwarnings("error")

COVERED = np.ones(400, bool)
AREAS = ["urban", "rural"] * 200
DECLARED = ["urban", "rural", "islands"]
NOT_JUDGED = "have no row, and so are not judged: "


@pytest.mark.parametrize(
    "Z",
    [
        pd.Categorical(AREAS, DECLARED),
        pd.DataFrame({"sex": np.arange(400) // 200, "area": pd.Categorical(AREAS, DECLARED)}),
        pl.Series(AREAS, dtype=pl.Enum(DECLARED)),
    ],
)
def test_a_declared_group_without_rows_is_named(Z):
    assert f"{NOT_JUDGED}islands." in prose(audit_of(COVERED, Z))


def test_a_pass_claims_only_the_groups_that_have_rows():
    assert "every group that has rows" in prose(audit_of(COVERED, pd.Categorical(AREAS, DECLARED)))


def test_the_record_lists_the_groups_without_rows():
    audit = audit_of(COVERED, pd.Series(pd.Categorical(AREAS, DECLARED), name="area"))
    assert audit.to_dict()["facts"]["absent_groups"] == [{"column": "area", "group": "islands"}]


@pytest.mark.parametrize(
    "Z",
    [
        pd.Categorical(AREAS),
        pd.Categorical([1.0, 2.0] * 200),
        pd.Categorical([True, None] * 200),
        pd.cut(np.arange(400), 2),
        ["1", "2", "10", None] * 100,
        np.arange(400) / 7,
    ],
)
def test_no_group_is_called_absent_when_all_have_rows(Z):
    assert "not judged" not in prose(audit_of(COVERED, Z))


def test_an_empty_bin_between_given_edges_is_named():
    audit = audit_of(COVERED, np.linspace(20, 60, 400), bins=[18, 40, 65, 90])
    assert f"{NOT_JUDGED}[65, 90]." in prose(audit)


def test_a_group_without_weight_is_named_in_the_conclusion():
    with pytest.warns(MOPIWarning, match="sample_weight is 0"):
        audit = audit_of(COVERED, AREAS, sample_weight=[1, 0] * 200)
    assert f"{NOT_JUDGED}rural." in prose(audit)


def test_on_dask_only_bins_that_no_partition_fills_are_named(monkeypatch):
    monkeypatch.setattr(passes, "MOST_SAMPLE_ROWS", 5)
    age = np.r_[np.linspace(20, 30, 200), 50, np.linspace(70, 80, 199)]
    rows = dd.from_pandas(pd.DataFrame({"y": 0.0, "low": -1.0, "up": 1.0, "age": age}), 2)
    edges = [0, 18, 40, 65, 90]
    audit = audit_coverage(rows["y"], rows[["low", "up"]], rows["age"], 0.9, bins=edges)
    assert f"{NOT_JUDGED}[0, 18)." in prose(audit)


@pytest.mark.parametrize("blank", [None, np.nan, "", " ", "\u200b"])
def test_a_blank_attribute_is_announced(blank):
    with pytest.warns(MOPIWarning, match="'race' of Z is missing or blank in every row"):
        audit = audit_of(COVERED, pd.DataFrame({"race": [blank] * 400, "area": AREAS}))
    assert "race is missing or blank in every row" in prose(audit)


def test_an_attribute_with_one_value_is_said_to_compare_nothing():
    assert "compares no groups" in prose(audit_of(COVERED, ["urban"] * 400))


def test_an_empty_label_can_be_seen_in_the_text():
    assert "Z = '' (0.0%)" in prose(audit_of([True, False] * 200, ["a", ""] * 200))


def test_labels_that_differ_only_in_encoding_are_named_in_the_conclusion():
    spellings = [unicodedata.normalize(form, "Zürich") for form in ("NFC", "NFD")]
    with pytest.warns(MOPIWarning, match="encoded"):
        audit = audit_of(COVERED, spellings * 200)
    assert r"'Z\xfcrich'" in prose(audit)
    assert r"'Zu\u0308rich'" in prose(audit)
