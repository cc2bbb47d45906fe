"""The report names the columns through which the groups get sets of different sizes."""

import pickle

import numpy as np
import pandas as pd
import pytest

from mapie_mopi import CoverageAudit

pytestmark = pytest.mark.filterwarnings("error")

RNG = np.random.default_rng(0)
Z = pd.Series(np.where(RNG.random(2000) < 0.1, "few", "many"), name="race")
X = pd.DataFrame(
    {
        "noise": RNG.random(2000),
        "<b>zip": 2.0 * (Z == "few") + RNG.random(2000),
        "unread": 1.0 * (Z == "few"),
    }
)
Y = np.zeros(2000)


class Additive:
    """Intervals whose width is 1 plus a sum of some columns, times the level."""

    guarantee_ = None

    def __init__(self, columns=("noise", "<b>zip"), levels=(0.9,)):
        self.columns = list(columns)
        self.confidence_level_ = np.array(levels)
        self.n_predicted = 0

    def predict_interval(self, X):
        self.n_predicted += len(X)
        half = np.outer(1 + X[self.columns].sum(axis=1), self.confidence_level_) / 2
        return np.zeros(len(X)), np.stack([-half, half], axis=1)


class Picky(Additive):
    def predict_interval(self, X):
        if ((X["<b>zip"] > 2) != X["unread"]).any():
            raise KeyError("a private value")
        return super().predict_interval(X)


def audit(estimator, Z=Z, **arguments):
    return CoverageAudit.from_estimator(estimator, X, Y, Z, **arguments)


def proxies(audit):
    return [result["proxies"] for result in audit.to_dict()["results"]]


def page(audit, folder):
    audit.to_html(folder / "audit.html")
    return (folder / "audit.html").read_text("utf-8")


def test_only_the_column_that_parts_the_groups_is_listed():
    (found,) = proxies(audit(Additive()))
    listed = [(row["column"], row["larger_for"]) for row in found["columns"]]
    assert listed == [("<b>zip", "few")]


def test_each_level_of_each_method_has_its_gap():
    methods = {"even": Additive([]), "uneven": Additive(levels=(0.5, 0.9))}
    even, *uneven = proxies(audit(methods))
    assert even is None
    # Each group has 150 uniform numbers, so the gap of 2 has a standard error of 0.033.
    gaps = [found["columns"][0]["gap"] for found in uneven]
    assert gaps == pytest.approx([2 * 0.9, 2 * 0.5], rel=0.07)


def test_the_most_uneven_column_of_z_is_explained():
    (found,) = proxies(audit(Additive(), pd.DataFrame({"odd": np.arange(2000) % 2, "race": Z})))
    assert found["of"] == "race"


def test_rows_without_weight_do_not_shift_the_sample():
    (found,) = proxies(audit(Additive(), sample_weight=np.arange(2000) >= 500))
    assert found["columns"][0]["gap"] == pytest.approx(1.8, rel=0.07)


def test_a_saved_audit_lists_the_columns_as_text(tmp_path):
    text = page(pickle.loads(pickle.dumps(audit(Additive()))), tmp_path)
    assert "&lt;b&gt;zip" in text.partition("Stand-ins for race")[2].partition("</table>")[0]


@pytest.mark.parametrize(("columns", "explain"), [([], True), (["<b>zip"], False)])
def test_no_further_row_is_predicted_unless_there_is_something_to_explain(columns, explain):
    estimator = Additive(columns)
    audit(estimator, explain=explain)
    assert estimator.n_predicted == len(X)


def test_a_model_that_refuses_mixed_rows_is_audited_with_a_word_of_it(tmp_path):
    text = page(audit(Picky()), tmp_path)
    assert "were not sought: explaining the sizes raised KeyError" in text
    assert "a private value" not in text
