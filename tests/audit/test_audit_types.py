"""The same sets or attribute, in another type, give the same audit."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from audit_support import audit_of
from pandas.testing import assert_frame_equal

from mapie_mopi import MOPIWarning, audit_coverage

pytestmark = pytest.mark.filterwarnings("error")

RNG = np.random.default_rng(0)
CLASSES = np.array(["high", "low", "mid"])
CODES = RNG.integers(3, size=240)
SETS = RNG.random((240, 3)) < [0.9, 0.6, 0.3]
COVERED = SETS[np.arange(240), CODES]
Z = np.arange(240) % 2
SHUFFLED = pd.DataFrame(SETS, columns=CLASSES)[["mid", "high", "low"]]
LISTS = [CLASSES[row].tolist() for row in SETS]


@pytest.mark.parametrize(
    ("y", "sets", "classes"),
    [
        (CLASSES[CODES], SETS.astype(int), None),
        (CODES, SETS.astype(np.float32), None),
        (CLASSES[CODES], SHUFFLED, None),
        (CLASSES[CODES], SHUFFLED.astype(int), CLASSES),
        (CODES, pl.DataFrame({str(j): SETS[:, j] for j in (2, 0, 1)}), None),
        (CLASSES[CODES], LISTS, None),
        (pd.Categorical(CLASSES[CODES]), pd.Series(map(set, LISTS)), None),
        (pl.Series(CLASSES[CODES]), pl.Series(LISTS), CLASSES),
        (CODES.astype(float), [np.flatnonzero(row) for row in SETS], None),
        (CODES.astype(str), SETS, [0, 1, 2]),
    ],
)
def test_every_form_of_label_sets_gives_the_same_figures(y, sets, classes):
    audit = audit_coverage(y, sets, Z, 0.9, classes)
    assert audit.by_class["coverage"].tolist() == [COVERED[j == CODES].mean() for j in range(3)]
    assert audit.overall["mean_size"].item() == SETS.sum() / 240


def test_a_frame_of_sets_with_a_misspelt_class_is_refused():
    with pytest.raises(ValueError, match="y also holds mid"):
        audit_coverage(CLASSES[CODES], SHUFFLED.rename(columns={"mid": "Mid"}), Z, 0.9)


@pytest.mark.parametrize(
    "convert",
    [
        lambda words, order: pd.Categorical(words, categories=order, ordered=True),
        lambda words, order: pl.Series(words, dtype=pl.Enum(order)),
        lambda words, order: pa.chunked_array([pa.array(pd.Categorical(words, order, True))]),
    ],
)
def test_groups_keep_the_order_of_their_categories(convert):
    table = audit_of(COVERED, convert(CLASSES[CODES], ["low", "mid", "high"])).by_group
    assert list(table["n"].items()) == [(CLASSES[j], (j == CODES).sum()) for j in (1, 2, 0)]


def test_numbers_as_text_keep_the_order_of_numbers():
    assert audit_of(COVERED, np.array(["10", "9"])[Z]).by_group.index.tolist() == ["9", "10"]


def test_dates_are_labelled_in_their_time_zone():
    days = pd.to_datetime(["2024-03-01", "2024-03-02"]).tz_localize("Asia/Tokyo")[Z]
    for column in (
        days,
        days.as_unit("ms"),
        pl.Series(pd.Series(days)),
        pd.Series(days, dtype=object),
    ):
        assert audit_of(COVERED, column).by_group.index.tolist() == ["2024-03-01", "2024-03-02"]


def test_durations_are_labelled_whatever_their_unit():
    waits = pd.to_timedelta([1, 7], unit="D")[Z]
    for column in (waits, waits.as_unit("s"), waits.to_numpy(), pl.Series(pd.Series(waits))):
        assert audit_of(COVERED, column).by_group.index.tolist() == ["1 days", "7 days"]


def test_durations_are_cut_at_durations():
    waits = pd.to_timedelta(np.arange(240), unit="h")
    table = audit_of(COVERED, waits, bins=["0 days", "2 days", "10 days"]).by_group
    assert table["n"].to_dict() == {"[0 days, 2 days)": 48, "[2 days, 10 days]": 192}


MEASURED = pd.Series(RNG.uniform(size=240).round(3))
DAYS = pd.Series(pd.date_range("2024-01-01", periods=240))
TENTHS = pd.Series(np.arange(240) % 10 / 10)


@pytest.mark.parametrize(
    ("values", "other", "bins"),
    [
        (MEASURED, MEASURED.astype(str), None),
        (DAYS, DAYS.astype(str), None),
        (np.arange(240) % 40, (np.arange(240) % 40).astype(str), 4),
        (TENTHS, TENTHS.astype("float32"), [0, 0.7, 1]),
        (Z, np.array([0, 1, "0", "1"] * 60, dtype=object), None),
    ],
)
def test_values_as_text_or_in_single_precision_give_the_same_groups(values, other, bins):
    expected = audit_of(COVERED, values, bins=bins).by_group
    assert_frame_equal(audit_of(COVERED, other, bins=bins).by_group, expected)


def test_text_that_could_be_codes_or_measures_is_announced_unless_categorical():
    codes = pd.Series(np.arange(240) % 24 + 0.5, name="diagnosis").astype(str)
    with pytest.warns(MOPIWarning, match="'diagnosis' of Z holds numbers or dates as text"):
        assert len(audit_of(COVERED, codes).by_group) == 24
    assert len(audit_of(COVERED, codes.astype("category")).by_group) == 24


@pytest.mark.parametrize("spelling", ["0{}.5", "{}e1", "{}_0.5"])
def test_codes_that_could_be_parsed_as_numbers_stay_labels(spelling):
    codes = [spelling.format(j % 120 + 1) for j in range(240)]
    with pytest.raises(ValueError, match="bins"):
        audit_of(COVERED, codes, bins=4)
