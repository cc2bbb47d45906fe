"""Labels that look the same to a reader, but are encoded differently."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from mapie_mopi import MOPICalibrator, MOPIWarning
from mapie_mopi._data.codes import Lookup
from mapie_mopi._data.meanings import label_key
from mapie_mopi._data.table import Column

TOWN = "Z\u00fcrich"
SPELLINGS = {
    "decomposed": "Zu\u0308rich",
    "full width": "\uff3a\u00fcrich",
    "zero-width space": "Z\u00fc\u200brich",
    "byte order mark": "\ufeffZ\u00fcrich",
    "soft hyphen": "Z\u00fc\u00adrich",
    "variation selector": "Z\u00fcrich\ufe0f",
    "end-of-file mark": "Z\u00fcrich\x1a",
    "UTF-8 bytes": TOWN.encode(),
    "Latin-1 bytes": TOWN.encode("latin-1"),
    "printed bytes": str(TOWN.encode()),
    "UTF-8 read as Latin-1": TOWN.encode().decode("latin-1"),
}
each_spelling = pytest.mark.parametrize("spelling", SPELLINGS.values(), ids=SPELLINGS)


def towns(*labels):
    return pd.DataFrame({"town": pd.Series(labels, dtype=object)})


def fit(*labels, **options):
    """The errors are four times as large in the first town as in the others."""
    X = towns(*labels * 200)
    scale = np.where(np.arange(len(X)) % len(labels) == 0, 4, 1)
    scores = scale * np.abs(np.random.default_rng(0).normal(size=len(X)))
    return MOPICalibrator(**options).fit(X, scores, X["town"])


@each_spelling
def test_two_encodings_of_one_label_get_a_warning(spelling):
    with pytest.warns(MOPIWarning, match="how their text is encoded") as seen:
        fit(TOWN, spelling, "Bern")
    assert any(f"{TOWN!a} / {spelling!a}" in str(warning.message) for warning in seen)


def test_labels_that_a_reader_can_tell_apart_get_no_warning():
    with warnings.catch_warnings():
        warnings.filterwarnings("error", message="Some labels")
        fit(TOWN, "Zurich", "Z\u00f6rich", "\u5317\u4eac", "\u6771\u4eac", "b'Bern", "Bern")


@each_spelling
@pytest.mark.parametrize("guarantee", ["marginal", "group"])
def test_a_label_encoded_otherwise_at_prediction_finds_its_group(spelling, guarantee):
    for at_fit, later in [(TOWN, spelling), (spelling, TOWN)]:
        calibrator = fit(at_fit, "Bern", "Genf", guarantee=guarantee)
        assert_array_equal(calibrator.predict(towns(later)), calibrator.predict(towns(at_fit)))


def test_a_label_between_two_known_encodings_is_taken_for_neither():
    lookup = Lookup([TOWN, SPELLINGS["decomposed"]])
    labels = np.array([TOWN, SPELLINGS["decomposed"], SPELLINGS["soft hyphen"]], dtype=object)
    assert lookup(Column("town", labels)).tolist() == [0, 1, -1]


@pytest.mark.parametrize("spelling", ["Zu\u0308rich", "Z\u00fc\u200brich"])
def test_the_keys_that_saved_objects_digest_keep_the_encoding(spelling):
    assert label_key(spelling) == spelling.casefold()
