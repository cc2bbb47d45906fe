"""`recalibrate` notices when one shift no longer suits the shape that was learned."""

import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from support import STRICT, Line, conformal_rank, in_intervals, regressor, widths

from mapie_mopi import MOPICalibrator, MOPIWarning, UnevenCoverageWarning

pytestmark = STRICT


def rows(n, seed, rise=0.0, scale=1.0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"x": rng.uniform(size=n), "noisy": rng.uniform(size=n) < 0.75})
    noise = scale * rng.normal(size=n) * np.where(X["noisy"], 3, 1)
    return X, Line().predict(X) + rise + noise


@pytest.mark.parametrize("score", ["absolute", "two_sided"])
@pytest.mark.parametrize("is_lazy", [False, True])
def test_a_visible_group_that_falls_short_gets_its_own_quantile(score, is_lazy):
    mapie = regressor(conformity_score=score).fit(*rows(2000, 0), Z="noisy")
    X, y = rows(1000, 1, rise=3)
    given = X, y
    if is_lazy:
        frame = dd.from_pandas(X.assign(y=y), npartitions=3)
        given = frame[["x", "noisy"]], frame["y"]
    with pytest.warns(UnevenCoverageWarning, match="noisy=False is covered 0.[5-7].*enlarged"):
        mapie.recalibrate(*given)
    covered = in_intervals(y, mapie.predict_interval(X)[1])[~X["noisy"]]
    assert covered.sum() == conformal_rank(len(covered))


def test_a_group_that_features_hides_is_named_but_not_read():
    def hint(X):
        return X.assign(x=X["noisy"] + X["x"] / 10)

    X, y = rows(2000, 0)
    mapie = regressor(calibrator=MOPICalibrator(features=["x"])).fit(
        hint(X), y + 1.5 * X["noisy"], "noisy"
    )
    X, y = rows(1000, 1, rise=4)
    with pytest.warns(UnevenCoverageWarning, match=r"noisy=False is covered 0\.\d+ .* 0\.9\. The"):
        mapie.recalibrate(hint(X), y + 1.5 * X["noisy"])
    flipped = hint(X).assign(noisy=~X["noisy"])
    assert (mapie.predict_interval(flipped)[1] == mapie.predict_interval(hint(X))[1]).all()


@pytest.mark.parametrize("score", ["absolute", "residual_normalized"])
@pytest.mark.parametrize("has_z", [False, True])
def test_without_z_the_fresh_rows_are_checked_by_the_size_of_their_sets(has_z, score):
    X, y = rows(3000, 0)
    mapie = regressor(conformity_score=score).fit(X, y, Z=X["noisy"] if has_z else None)
    with pytest.warns(
        UnevenCoverageWarning, match="rows with the smallest sets is covered 0.[5-7]"
    ):
        mapie.recalibrate(*rows(1000, 1, rise=3))


def test_intervals_around_a_stale_centre_are_named_as_far_wider_than_plain():
    mapie = regressor(conformity_score="two_sided").fit(*rows(2000, 0, rise=6))
    X, y = rows(1000, 1, rise=-1, scale=0.5)
    with pytest.warns(MOPIWarning, match="times as wide as plain") as caught:
        mapie.recalibrate(X, y)
    plain = regressor(calibrator=None).fit(X, y)
    ratio = widths(mapie.predict_interval(X)[1]).mean() / widths(plain.predict_interval(X)[1])[0, 0]
    assert any(f"are {ratio:.1f} times" in str(each.message) for each in caught)


@pytest.mark.parametrize("Z", [None, "noisy"])
def test_a_change_of_scale_alone_gives_no_warning(Z):
    mapie = regressor().fit(*rows(3000, 0), Z=Z)
    with warnings.catch_warnings():
        warnings.simplefilter("error", UnevenCoverageWarning)
        for seed in range(1, 11):
            X, y = rows(500, seed, scale=2)
            covered = in_intervals(y, mapie.recalibrate(X, y).predict_interval(X)[1])
            assert covered.sum() == conformal_rank(500)
